"""Logistic, probit and Poisson regression, which differ only in their link and their response."""

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy  # which loads its parts on first use
from numpy.typing import ArrayLike
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from .._native.densities import RegressionTarget, SingleTarget
from .._types import Floats, Indices
from ._base import Model
from ._data import (
    case_weights,
    checked_counts,
    checked_design,
    for_each_row,
    grouping_order,
    inverse_prior_scale,
    orthonormal_axes,
    per_row,
)
from ._laplace import MANY_ENTRIES, LaplaceModel

# Newton's method has converged when no linear predictor moves by more than this, relatively. The
# error after that last step is its square.
_CONVERGED = 1e-6
# It takes about ten steps, and one more for each e-fold by which a wide prior outweighs the data.
_NEWTON_STEPS = 300
# A direction separates the data if no row goes against it by more than this share of the largest
# that goes with it.
_SEPARATING = 1e-10
# Numbers in a block of rows that stays in cache.
_BLOCK_NUMBERS = 1 << 15
# Single precision is given up if it errs by this many standard deviations, at this many points.
# That is added to every bar, and is the error left by a gain of 10,000 on a million draws.
_MOST_ROUNDING, _ROUNDING_POINTS = 1e-5, 16


class _Regression(LaplaceModel):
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
        weights: Floats | None = None,
    ) -> None:
        """`design` may be the user's own array. Its copy has each row times its sign."""
        (self._rows, self.dim), self.names = design.shape, names
        order = grouping_order(design, np.ones(len(design)) if signs is None else signs)
        self._design, self._offset, self._counts = (
            design.take(order, 0),
            offset[order],
            counts[order],
        )
        if signs is not None:
            self._design *= signs[order, None]
        self._weights = None if weights is None else weights[order]
        self._flat = prior_sd is None
        self._inverse_scale = inverse_prior_scale(prior_sd, self.dim)
        self._target = RegressionTarget(
            self._link,
            self._design,
            self._offset,
            self._counts,
            self._inverse_scale,
            constant,
            self._weights,
        )
        self._unmix = orthonormal_axes(self._design, self._inverse_scale, names)

    def _derivatives(self, t: Floats) -> tuple[Floats, Floats]:
        """l'(t) and -l''(t)."""
        raise NotImplementedError

    def _setback(self, change: Floats) -> Floats:
        """Positive for the rows whose likelihood falls to zero as t moves on by `change`."""
        return -change

    def _first_predictor(self) -> Floats:
        """The t that Newton's method starts nearest to."""
        return self._offset

    def _find_laplace(self) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            return self._newton()

    def _validate(self) -> None:
        if self._flat:
            self.laplace()

    def _fastest(self) -> Model:
        if self._single is None or not self._single[1] < _MOST_ROUNDING:
            return self
        twin = copy.copy(self)
        twin._target, twin._rounding = self._single
        return twin

    @cached_property
    def _single(self) -> tuple[SingleTarget, float] | None:
        """It in single precision, with its rounding; unless it is small or mostly dummies."""
        exact = self._target
        assert isinstance(exact, RegressionTarget)
        if exact.entries < max(MANY_ENTRIES, self._design.size / 2) or self._rows < self.dim:
            return None
        try:
            mode, cov = self.laplace()
            root, rng = np.linalg.cholesky(cov), np.random.default_rng(0)
        except ValueError:  # which is for the sampler to report, if it needs the mode
            return None
        points = mode + rng.standard_normal((_ROUNDING_POINTS, self.dim)) @ root.T
        with np.errstate(all="ignore"):
            slopes = self._derivatives(self._design @ mode + self._offset)[0]
            single = SingleTarget(exact, mode, slopes * self._row_weights)
            # A control moves the means by the covariance times the gradient's mean error.
            shifts = (single.evaluate(points, True)[1] - self.gradient(points)) @ cov
            return single, float(np.sqrt(np.mean(shifts**2, axis=0) / np.diag(cov)).max())

    @property
    def _row_weights(self) -> Floats | float:
        return 1.0 if self._weights is None else self._weights

    def _newton(self) -> tuple[Floats, Floats]:
        """The mode and the covariance, by Newton's method along orthonormal axes."""
        axes, weights = self._unmix, self._row_weights
        design, prior = self._design @ axes, self._inverse_scale[:, None] * axes
        place = design.T @ (self._first_predictor() - self._offset)
        value, converged = self.log_density(axes @ place), False
        t = design @ place + self._offset
        for _ in range(_NEWTON_STEPS):
            gradient, curvature = _sums(design, *(weights * each for each in self._derivatives(t)))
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
        trials: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        prior_sd: ArrayLike | None = None,
        names: Iterable[object] | None = None,
    ) -> None:
        design, labels = checked_design(X, names)
        rows, response = len(design), per_row(y, "y", len(design))
        if trials is None and (wrong := np.flatnonzero((response != 0) & (response != 1))).size:
            raise ValueError(
                f"y must be binary, 0 or 1, but y[{wrong[0]}] is {response[wrong[0]]:g}; recode "
                "it, for example as y == y.max(), or pass trials= if it counts successes"
            )
        if trials is None and weights is None:
            zeros = np.zeros(rows)
            self._set_up(design, labels, prior_sd, zeros, zeros, signs=2 * response - 1)
            return
        total = checked_counts(for_each_row(trials, "trials", rows, 1.0), "trials", rows)
        response = checked_counts(response, "y", rows, "; pass the successes, and not their share")
        if (wrong := np.flatnonzero(response > total)).size or not total.any():
            raise ValueError(
                f"y must not exceed trials, as in row {wrong[0]}"
                if wrong.size
                else "trials are all zero"
            )
        # The successes and the failures are a weighted row each.
        both = (each := case_weights(weights, rows)) * [response, total - response]
        (failed, at), ways = (
            np.nonzero(both),
            -scipy.special.betaln(1 + response, 1 + total - response),
        )
        zeros, constant = np.zeros(len(at)), float(each @ (ways - np.log1p(total)))
        self._set_up(
            design[at],
            labels,
            prior_sd,
            zeros,
            zeros,
            constant,
            np.where(failed, -1.0, 1.0),
            np.asarray(both[failed, at], np.float64),
        )


class LogisticRegression(_BinaryRegression):
    """The posterior of β, where y[i] is 1 with probability 1 / (1 + exp(-X[i] @ β)).

    Args:
        X: (n, d), used as given: add a column of ones for an intercept.
        y: (n,) zeros and ones, or booleans; with `trials`, the numbers of successes.
        trials: a number or (n,), for a binomial response.
        weights: (n,) powers of the rows' likelihoods: a row of weight 2 counts as two such rows.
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
        weights: (n,) powers of the rows' likelihoods: a row of weight 2 counts as two such rows.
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
        weights: ArrayLike | None = None,
        prior_sd: ArrayLike | None = None,
        names: Iterable[object] | None = None,
    ) -> None:
        design, labels = checked_design(X, names)
        counts, shift, each, at = count_data(y, offset, weights, len(design))
        # A weight scales both the count and the rate.
        constant = -each @ (scipy.special.gammaln(1 + counts) + counts * np.log(each))
        self._set_up(design[at], labels, prior_sd, shift + np.log(each), each * counts, constant)

    def _derivatives(self, t: Floats) -> tuple[Floats, Floats]:
        rate = np.exp(t)
        return self._counts - rate, rate

    def _setback(self, change: Floats) -> Floats:
        return np.where(self._counts > 0, np.abs(change), change)

    def _first_predictor(self) -> Floats:
        return np.log(self._counts + 0.5)


def count_data(
    y: ArrayLike, offset: ArrayLike | None, weights: ArrayLike | None, rows: int
) -> tuple[Floats, Floats, Floats, Indices | slice]:
    """The counts, offsets and weights of the rows that have any weight; and which those are."""
    counts = checked_counts(y, "y", rows, "; for a rate, pass the count and offset=log(exposure)")
    shift, each = for_each_row(offset, "offset", rows, 0.0), case_weights(weights, rows)
    at = slice(None) if each.all() else np.flatnonzero(each)
    return counts[at], shift[at], each[at], at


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
