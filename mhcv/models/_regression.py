"""Logistic, probit and Poisson regression, which differ only in their link and their response."""

import math
from collections.abc import Iterable
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_factor, cho_solve, qr, solve_triangular

from .._arguments import column_names, coordinate_names, finite_array, float_array
from .._native.densities import RegressionTarget
from .._types import Floats, Indices
from ._base import Guess, Model
from ._factor import Factor

# A column is collinear if less than this share of its length lies outside the span of those before
# it: the posterior covariance would then be singular in double precision.
_COLLINEAR = 1e-7
# Newton's method has converged when no linear predictor moves by more than this, relatively. The
# error after that last step is its square.
_CONVERGED = 1e-6
# It takes about ten steps, and one more for each e-fold by which a wide prior outweighs the data.
_NEWTON_STEPS = 300
# A direction separates the data if no row goes against it by more than this share of the largest
# that goes with it.
_SEPARATING = 1e-10
# Laplace's covariance is kept while its misfit is below this times sqrt(d), which is what
# variances that are all wrong by a factor of about 1.7 would give.
_MISFIT = 0.5
# Rows that rank the columns by entropy, and the columns to sort by: more leave no long runs.
_ENTROPY_ROWS = 2000
_SORT_KEYS = 24
# The compiled likelihood gains from a column that is constant for this many rows.
_RUN = 32
# Columns are scaled to length one. If their products then have a condition below this, Cholesky's
# factor of those is as good as a QR decomposition, in a fifth of the time.
_WELL_CONDITIONED = 1e8
# Numbers in a block of rows that stays in cache.
_BLOCK_NUMBERS = 1 << 15


class _Regression(Model):
    """Row i adds l(t_i) to the log density, for the linear predictor t = design β + offset."""

    _smooth = True  # each is log-concave

    _link: ClassVar[str]
    _improper: ClassVar[str]

    def _set_up(
        self,
        design: Floats,
        names: tuple[str, ...],
        prior_sd: ArrayLike | None,
        offset: Floats,
        counts: Floats,
        constant: float = 0.0,
        signs: Floats | None = None,
    ) -> None:
        """`design` may be the user's own array. Its copy has each row times its sign."""
        self.dim, self.names = design.shape[1], names
        order = _grouping_order(design, np.ones(len(design)) if signs is None else signs)
        self._design, self._offset, self._counts = (
            design.take(order, 0),
            offset[order],
            counts[order],
        )
        if signs is not None:
            self._design *= signs[order, None]
        self._flat = prior_sd is None
        self._inverse_scale = _inverse_prior_scale(prior_sd, self.dim)
        self._target = RegressionTarget(
            self._link, self._design, self._offset, self._counts, self._inverse_scale, constant
        )
        self._unmix = self._orthonormal_axes()
        self._fit: tuple[Floats, Floats] | None = None

    def _derivatives(self, t: Floats) -> tuple[Floats, Floats]:
        """l'(t) and -l''(t)."""
        raise NotImplementedError

    def _setback(self, change: Floats) -> Floats:
        """Positive for the rows whose likelihood falls to zero as t moves on by `change`."""
        return -change

    def _first_predictor(self) -> Floats:
        """The t that Newton's method starts nearest to."""
        return self._offset

    def laplace(self) -> tuple[Floats, Floats]:
        """The posterior mode, and the inverse of minus the log density's Hessian there."""
        if self._fit is None:
            with np.errstate(all="ignore"):
                self._fit = self._newton()
        return self._fit[0].copy(), self._fit[1].copy()

    def _validate(self) -> None:
        if self._flat:
            self.laplace()

    def _guess(self, start: Floats | None, shape: bool) -> Guess:
        mode, cov = self.laplace()
        factor = Factor.of(cov)
        return Guess(mode[None], factor, self._misfit(mode, factor) < _MISFIT * self.dim**0.5)

    def _orthonormal_axes(self) -> Floats:
        """The U that makes A U orthonormal, where A is the design above diag(1 / prior_sd)."""
        with np.errstate(all="ignore"):
            products = self._design.T @ self._design + np.diag(self._inverse_scale**2)
            lengths = np.sqrt(np.diag(products))
            products /= np.outer(lengths, lengths)
        if np.isfinite(products).all() and lengths.min() ** 2 > np.finfo(float).tiny ** 0.5:
            spectrum = np.linalg.eigvalsh(products)
            if spectrum[-1] < _WELL_CONDITIONED * spectrum[0]:
                triangle = np.linalg.cholesky(products).T
                return np.asarray(solve_triangular(triangle, np.eye(self.dim)) / lengths[:, None])
        stacked = np.vstack([self._design, np.diag(self._inverse_scale)])
        sizes = np.abs(stacked).max(axis=0)
        sizes[sizes == 0] = 1
        stacked /= sizes
        lengths = np.linalg.norm(stacked, axis=0)
        triangle = qr(stacked, mode="raw", overwrite_a=True, check_finite=False)[1]
        dependent = np.flatnonzero(np.abs(np.diag(triangle)) <= _COLLINEAR * lengths)
        if dependent.size:
            j = dependent[0]
            cause = "is all zeros" if lengths[j] == 0 else "is a combination of earlier columns"
            if len(self._design) < self.dim:
                cause += f" (X has only {len(self._design)} rows)"
            prior = "under the flat prior" if self._flat else "with so wide a prior"
            raise ValueError(
                f"X has collinear columns: column {j} ({self.names[j]!r}) {cause}, so {prior} its "
                "coefficient is not identified; drop the column, centre it if it is almost "
                f"constant, or give {'a' if self._flat else 'a smaller'} prior_sd"
            )
        return np.asarray(solve_triangular(triangle, np.eye(self.dim)) / sizes[:, None])

    def _newton(self) -> tuple[Floats, Floats]:
        """The mode and the covariance, by Newton's method along orthonormal axes."""
        axes = self._unmix
        design, prior = self._design @ axes, self._inverse_scale[:, None] * axes
        place = design.T @ (self._first_predictor() - self._offset)
        value, converged = self.log_density(axes @ place), False
        t = design @ place + self._offset
        for _ in range(_NEWTON_STEPS):
            gradient, curvature = _sums(design, *self._derivatives(t))
            try:
                hessian = cho_factor(curvature + prior.T @ prior)
            except ValueError:  # also LinAlgError
                break
            if converged:
                half = solve_triangular(hessian[0], axes.T, trans="T")
                return axes @ place, half.T @ half
            step = cho_solve(hessian, gradient - prior.T @ (prior @ place))
            change = design @ step
            converged = bool((np.abs(change) <= _CONVERGED * (1 + np.abs(t))).all())
            separates = self._setback(change).max() <= _SEPARATING * np.abs(change).max()
            if self._flat and separates and not converged:
                break
            # Halve the step until it loses no more than rounding could.
            floor = value - 1e-9 * (abs(value) + np.abs(self._counts * t).sum() + 1)
            while not (trial := self.log_density(axes @ (place + step))) >= floor and step.any():
                step, change = np.nan_to_num(step) / 2, None
            place, value = place + step, trial
            t = design @ place + self._offset if change is None else t + change
        if self._flat:
            raise ValueError(
                f"{self._improper}, so the likelihood has no maximum and the posterior under the "
                "flat prior is improper; give prior_sd, such as 2.5 for standardised covariates"
            )
        raise ValueError(
            "the posterior's mode is beyond double precision; rescale X or give a smaller prior_sd"
        )


class _BinaryRegression(_Regression):
    _improper = (
        "the data are separable: a combination of the columns of X predicts y perfectly, in all "
        "rows or in all where it is not zero"
    )

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        prior_sd: ArrayLike | None = None,
        names: Iterable[object] | None = None,
    ) -> None:
        design, labels = _design(X, names)
        response = _per_row(y, "y", len(design))
        if (wrong := np.flatnonzero((response != 0) & (response != 1))).size:
            raise ValueError(
                f"y must be binary, 0 or 1, but y[{wrong[0]}] is {response[wrong[0]]:g}; recode "
                "it, for example as y == y.max()"
            )
        zeros = np.zeros(len(design))
        self._set_up(design, labels, prior_sd, zeros, zeros, signs=2 * response - 1)


class LogisticRegression(_BinaryRegression):
    """The posterior of β, where y[i] is 1 with probability 1 / (1 + exp(-X[i] @ β)).

    Args:
        X: (n, d), used as given: add a column of ones for an intercept.
        y: (n,) zeros and ones, or booleans.
        prior_sd: the standard deviation of each coefficient's N(0, prior_sd²) prior, a number or
            (d,); None for a flat prior.
        names: one a coefficient; by default a DataFrame's columns.
    """

    __module__ = "mhcv.models"
    _link = "logit"

    def _derivatives(self, t: Floats) -> tuple[Floats, Floats]:
        small = np.exp(-np.abs(t))
        return np.where(t < 0, 1, small) / (1 + small), small / (1 + small) ** 2


class ProbitRegression(_BinaryRegression):
    """The posterior of β, where y[i] is 1 with probability Φ(X[i] @ β).

    The arguments are those of `LogisticRegression`.
    """

    __module__ = "mhcv.models"
    _link = "probit"

    def _derivatives(self, t: Floats) -> tuple[Floats, Floats]:
        from scipy.special import erfcx

        slope = np.sqrt(2 / np.pi) / erfcx(-t / np.sqrt(2))  # φ(t) / Φ(t)
        return slope, np.clip(slope * (slope + t), 0, 1)


class PoissonRegression(_Regression):
    """The posterior of β, where y[i] is Poisson with mean exp(X[i] @ β + offset[i]).

    Args:
        X: (n, d), used as given: add a column of ones for an intercept.
        y: (n,) counts.
        offset: a number or (n,), such as the log of each row's exposure.
        prior_sd: the standard deviation of each coefficient's N(0, prior_sd²) prior, a number or
            (d,); None for a flat prior.
        names: one a coefficient; by default a DataFrame's columns.
    """

    __module__ = "mhcv.models"
    _link = "log"
    _improper = (
        "the data are separable: a combination of the columns of X picks out rows whose counts are "
        "all zero"
    )

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        offset: ArrayLike | None = None,
        prior_sd: ArrayLike | None = None,
        names: Iterable[object] | None = None,
    ) -> None:
        design, labels = _design(X, names)
        counts = _per_row(y, "y", len(design))
        if (wrong := np.flatnonzero((counts < 0) | (counts != np.round(counts)))).size:
            raise ValueError(
                f"y must hold counts, integers that are not negative, but y[{wrong[0]}] is "
                f"{counts[wrong[0]]:g}; for a rate, pass the count and offset=log(exposure)"
            )
        shift = finite_array(0.0 if offset is None else offset, "offset")
        shift = _per_row(
            shift if shift.ndim else np.full(len(design), shift), "offset", len(design)
        )
        distinct, repeats = np.unique(counts, return_counts=True)
        log_factorials = float(np.dot([math.lgamma(k + 1) for k in distinct], repeats))
        self._set_up(design, labels, prior_sd, shift, counts, -log_factorials)

    def _derivatives(self, t: Floats) -> tuple[Floats, Floats]:
        rate = np.exp(t)
        return self._counts - rate, rate

    def _setback(self, change: Floats) -> Floats:
        return np.where(self._counts > 0, np.abs(change), change)

    def _first_predictor(self) -> Floats:
        return np.log(self._counts + 0.5)


def _design(X: ArrayLike, names: Iterable[object] | None) -> tuple[Floats, tuple[str, ...]]:
    design = float_array(X, "X")
    if not np.isfinite(design).all():
        finite_array(design, "X")  # names the entry
    if design.ndim not in (1, 2) or design.size == 0:
        raise ValueError(f"X must have shape (n, d), one row an observation, not {design.shape}")
    design = design.reshape(len(design), -1)
    return design, coordinate_names(column_names(X) if names is None else names, design.shape[1])


def _grouping_order(design: Floats, signs: Floats) -> Indices:
    """An order of the signed rows in which columns stay constant for long runs, which cost less.

    It sorts by the columns of least entropy, such as rare dummies, first.
    """
    every = 1 + len(design) // _ENTROPY_ROWS
    sample = design[::every] * signs[::every, None]
    tallies = (np.unique(column, return_counts=True)[1] for column in sample.T)
    keys = np.argsort([-(tally * np.log(tally)).sum() for tally in tallies], kind="stable")
    groups = np.zeros(len(design), np.intp)
    for key in keys[:_SORT_KEYS]:
        ranks = np.unique(design[:, key] * signs, return_inverse=True)[1]
        _, finer, sizes = np.unique(
            groups * len(design) + ranks, return_inverse=True, return_counts=True
        )
        if sizes.max() < _RUN:
            break
        groups = finer
    return np.argsort(groups, kind="stable")


def _sums(design: Floats, slope: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """design' slope and design' diag(weight) design, in one pass over memory."""
    dim, root = design.shape[1], np.sqrt(weight)[:, None]
    first, second, size = np.zeros(dim), np.zeros((dim, dim)), max(_BLOCK_NUMBERS // dim, dim)
    for start in range(0, len(design), size):
        block = slice(start, start + size)
        first += slope[block] @ design[block]
        rows = design[block] * root[block]
        second += rows.T @ rows
    return first, second


def _per_row(value: ArrayLike, name: str, rows: int) -> Floats:
    array = finite_array(value, name)
    if array.shape not in ((rows,), (rows, 1)):
        raise ValueError(
            f"{name} must have length {rows}, one entry for each row of X, but its shape is "
            f"{array.shape}"
        )
    return array.reshape(rows)


def _inverse_prior_scale(prior_sd: ArrayLike | None, dim: int) -> Floats:
    if prior_sd is None:
        return np.zeros(dim)
    scale = finite_array(prior_sd, "prior_sd")
    if scale.shape not in ((), (dim,)):
        raise ValueError(f"prior_sd must be a number or have shape ({dim},), not {scale.shape}")
    if scale.min() < np.finfo(float).tiny:
        raise ValueError(f"prior_sd must be positive, or None for a flat prior, not {scale.min()}")
    return np.ones(dim) / scale
