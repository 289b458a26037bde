"""Regressions whose last coordinate is the log of an unknown scale."""

from collections.abc import Iterable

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


class _Scaled(LaplaceModel):
    _start: Floats  # near the mode

    def _find_laplace(self) -> tuple[Floats, Floats]:
        return _search.laplace(self._surface(), self._start)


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
        if left <= _EXACT * np.linalg.norm(triangle[:, dim]) or (flat and total <= dim):
            raise ValueError(
                "X fits y exactly, or the weights add up to no more than its columns, so the "
                "posterior of σ is improper; use more rows or fewer columns"
            )
        fit = np.linalg.lstsq(triangle[:, :dim] @ axes, triangle[:, dim], rcond=None)[0]
        self._start = np.append(axes @ fit, np.log(left / total**0.5))
        self._smooth = flat  # a prior at odds with the data gives a second mode, at a larger σ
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
        self._start = np.append(poisson.laplace()[0], 0)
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
