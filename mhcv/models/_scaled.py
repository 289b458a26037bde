"""Regressions whose last coordinate is the log of an unknown scale."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import scipy  # which loads its parts on first use
from numpy.typing import ArrayLike

from .._arguments import coordinate_names, finite_array
from .._native.densities import RegressionTarget
from .._types import Floats
from . import _search
from ._data import case_weights, checked_design, inverse_prior_scale, orthonormal_axes, per_row
from ._laplace import LaplaceModel
from ._regression import PoissonRegression, count_data

# Residuals below this share of the response are rounding.
_EXACT = 1e-13


# Steps in log σ at which modes are looked for. The density bends over about one.
_STEP = 0.25
# No chain crosses between two modes that are this many of each one's sds from a point between them.
# That does no harm if one has less than this share of the other's mass.
_APART, _NEGLIGIBLE = 3.0, 1e-6


class _Scaled(LaplaceModel):
    """A prior at odds with the data gives further modes, at which the scale explains the misfit."""

    _starts: Floats  # a row where each mode may be; the first is nearest to the data's own fit

    def _find_laplace(self) -> tuple[Floats, Floats]:
        fits = [_search.laplace(self._surface(), self._starts[0])]
        for start in self._starts[1:]:
            with suppress(ValueError):  # it is too far from any mode
                fits.append(_search.laplace(self._surface(), start))
        masses = np.array([self.log_density(x) + np.linalg.slogdet(cov)[1] / 2 for x, cov in fits])
        scales, sds = np.transpose([(x[-1], cov[-1, -1] ** 0.5) for x, cov in fits])
        best = int(masses.argmax())
        apart = np.abs(scales - scales[best]) > _APART * (sds + sds[best])
        if (rivals := apart & (masses - masses[best] > np.log(_NEGLIGIBLE))).any():
            raise ValueError(
                "the prior is at odds with the data, so the posterior has modes at "
                f"{self.names[-1]} = {scales[best]:.3g} and {scales[rivals][0]:.3g}, between which "
                "no chain can move; give a wider prior_sd"
            )
        return fits[best]

    def _validate(self) -> None:
        if len(self._starts) > 1:
            self.laplace()


def _ridge_path(triangle: Floats, axes: Floats, inverse_scale: Floats, scales: Floats) -> Floats:
    """The best coefficients at each of these log σ, and then that. `triangle` is of (X, y)."""
    left, sizes, right = np.linalg.svd(triangle[:, :-1] @ axes, full_matrices=False)
    axes = axes @ right.T
    prior = np.sum((inverse_scale[:, None] * axes) ** 2, axis=0) ** 0.5
    fits = sizes * (triangle[:, -1] @ left) / (sizes**2 + np.outer(np.exp(scales), prior) ** 2)
    return np.column_stack([fits @ axes.T, scales])


class LinearRegression(_Scaled):
    """The posterior of (β, log σ), where y[i] is N(X[i] @ β, σ²). The prior of log σ is flat.

    Args:
        X: (n, d), used as given: add a column of ones for an intercept.
        y: (n,) numbers.
        weights: (n,) powers of the rows' likelihoods: a row of weight 2 counts as two such rows.
        prior_sd: the standard deviation of each coefficient's N(0, prior_sd²) prior, a number or
            (d,); None for a flat prior.
        names: one a coefficient; by default a DataFrame's columns. "log_sigma" follows them.
    """

    __module__ = "mhcv.models"

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        prior_sd: ArrayLike | None = None,
        names: Iterable[object] | None = None,
    ) -> None:
        design, labels = checked_design(X, names)
        (self._rows, dim), each = design.shape, case_weights(weights, len(design))
        self.dim, self.names = dim + 1, coordinate_names([*labels, "log_sigma"], dim + 1)
        # The likelihood depends on the data through this triangle alone, whatever their number.
        data = np.column_stack([design, per_row(y, "y", len(design))]) * np.sqrt(each)[:, None]
        triangle, total = np.asarray(np.linalg.qr(data, mode="r")), float(each.sum())
        inverse_scale, flat = inverse_prior_scale(prior_sd, dim), prior_sd is None
        axes = orthonormal_axes(triangle[:, :dim], inverse_scale, labels)
        left = float(np.linalg.norm(triangle[dim:, dim]))
        if left <= _EXACT * (size := np.linalg.norm(triangle[:, dim])):
            raise ValueError(
                "X fits y exactly, so the posterior of σ is improper; use more rows or fewer "
                "columns"
            )
        if flat and total <= dim:
            raise ValueError(
                f"the weights add up to {total:.3g}, no more than the columns of X, so the "
                "posterior of σ is improper; a weight counts rows, so scale them to a mean of one"
            )
        self._smooth = flat
        ones = np.ones(len(triangle))
        self._target = RegressionTarget(
            "normal",
            np.column_stack([triangle[:, :dim], 0 * ones]),
            -triangle[:, dim],
            0 * ones,
            np.append(inverse_scale, 0),
            -total * np.log(2 * np.pi) / 2,
            ones,
            (np.zeros(1), np.array([total])),
        )
        scales = np.arange(np.log(left), np.log(size) + _STEP, _STEP) - np.log(total) / 2
        path = _ridge_path(triangle, axes, inverse_scale, scales)
        levels = np.pad(self.log_density(path), 1, constant_values=-np.inf)
        self._starts = path[(levels[1:-1] > levels[:-2]) & (levels[1:-1] >= levels[2:])]


class NegativeBinomialRegression(_Scaled):
    """The posterior of (β, log φ): y has the mean μ = exp(X @ β + offset), and variance μ + μ² / φ.

    Args:
        X: (n, d), used as given: add a column of ones for an intercept.
        y: (n,) counts.
        offset: a number or (n,), such as the log of each row's exposure.
        weights: (n,) powers of the rows' likelihoods: a row of weight 2 counts as two such rows.
        prior_sd: the standard deviation of each coefficient's N(0, prior_sd²) prior, a number or
            (d,); None for a flat prior.
        log_phi_sd: the same for log φ. A flat prior would be improper, since the likelihood levels
            off at Poisson's.
        names: one a coefficient; by default a DataFrame's columns. "log_phi" follows them.
    """

    __module__ = "mhcv.models"

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        prior_sd: ArrayLike | None = None,
        log_phi_sd: float = 3.0,
        names: Iterable[object] | None = None,
    ) -> None:
        if (spread := finite_array(log_phi_sd, "log_phi_sd")).ndim or spread <= 0:
            raise ValueError(f"log_phi_sd must be a positive number, not {log_phi_sd!r}")
        design, labels = checked_design(X, names)
        poisson = PoissonRegression(
            design, y, offset=offset, weights=weights, prior_sd=prior_sd, names=labels
        )
        counts, shift, each, at = count_data(y, offset, weights, len(design))
        self._rows, self.dim = len(counts), poisson.dim + 1
        self.names = coordinate_names([*labels, "log_phi"], self.dim)
        # Where the data put the coefficients, and where any prior does.
        self._starts = np.outer([1] if prior_sd is None else [1, 0], [*poisson.laplace()[0], 0])
        values, places = np.unique(counts, return_inverse=True)
        self._target = RegressionTarget(
            "negative binomial",
            np.column_stack([design[at], -np.ones(self._rows)]),
            shift,
            each * counts,
            np.append(inverse_prior_scale(prior_sd, poisson.dim), 1 / spread),
            -float(each @ scipy.special.gammaln(1 + counts)),
            each,
            (values, np.bincount(places, each).astype(float)),
        )
