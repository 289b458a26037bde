"""The Gaussian, and mixtures of Gaussians."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import column_names, coordinate_names, covariance, finite_array, vector
from .._native.densities import MixtureTarget
from .._types import Floats
from . import _search
from ._base import Guess, Model
from ._factor import Factor


def _mixture(means: Floats, factors: Sequence[Factor], weights: Floats) -> MixtureTarget:
    whiteners = {factor: factor.inverse().native for factor in set(factors)}
    log_volumes = np.array([factor.log_determinant() for factor in factors])
    log_peaks = np.log(weights) - log_volumes - means.shape[1] * np.log(2 * np.pi) / 2
    return MixtureTarget(means, tuple(whiteners[factor] for factor in factors), log_peaks)


class Gaussian(Model):
    """The normal distribution N(mean, cov).

    Args:
        mean: (d,).
        cov: a variance, a diagonal (d,) or a matrix (d, d).
        names: one a coordinate; by default the columns of `cov`, if it is a DataFrame.
    """

    __module__ = "mhcv.models"
    _smooth = True

    def __init__(
        self, mean: ArrayLike, cov: ArrayLike, *, names: Iterable[object] | None = None
    ) -> None:
        self._mean = vector(mean, "mean")
        self.dim = len(self._mean)
        self._cov = covariance(cov, "cov", self.dim)
        self.names = coordinate_names(column_names(cov) if names is None else names, self.dim)
        self._factor = Factor.of(self._cov)
        self._target = _mixture(self._mean[None], [self._factor], np.ones(1))

    def laplace(self) -> tuple[Floats, Floats]:
        """The mean and the covariance."""
        return self._mean.copy(), self._cov.copy()

    def _guess(self, start: Floats | None, shape: bool) -> Guess:
        return Guess(self._mean[None], self._factor, good=True)


class GaussianMixture(Model):
    """The mixture of N(means[k], cov) with the given weights.

    Args:
        means: (k, d), one row a component; (k,) in one dimension.
        cov: a variance, a diagonal (d,) or a matrix (d, d) for all components, or (k, d, d).
        weights: (k,), in any units; by default equal.
        names: one a coordinate; by default the columns of `means`, if it is a DataFrame.
    """

    __module__ = "mhcv.models"

    def __init__(
        self,
        means: ArrayLike,
        cov: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        names: Iterable[object] | None = None,
    ) -> None:
        centers = finite_array(means, "means")
        if centers.ndim not in (1, 2) or centers.size == 0:
            raise ValueError(
                f"means must have shape (k, d), one row a component, not {centers.shape}"
            )
        centers = centers.reshape(len(centers), -1)
        count, self.dim = centers.shape
        self.names = coordinate_names(column_names(means) if names is None else names, self.dim)
        factors, shares = _component_factors(cov, count, self.dim), _shares(weights, count)
        order = [k for k in np.argsort(-shares, kind="stable") if shares[k] > 0]
        self._means, self._factor = centers[order], factors[order[0]]
        self._target = _mixture(self._means, [factors[k] for k in order], shares[order])

    def laplace(self) -> tuple[Floats, Floats]:
        """The mode nearest the highest component mean, and the inverse of minus the Hessian."""
        return _search.laplace(self._surface(), self._means[self._values(self._means).argmax()])

    def _guess(self, start: Floats | None, shape: bool) -> Guess:
        # Chains start in different components, so that R-hat shows whether they mix.
        return Guess(self._means, self._factor, good=len(self._means) == 1)


def _component_factors(cov: ArrayLike, count: int, dim: int) -> list[Factor]:
    array = finite_array(cov, "cov")
    if array.ndim < 3:
        return [Factor.of(covariance(array, "cov", dim))] * count
    if len(array) != count:
        raise ValueError(
            f"cov must hold one matrix for each of the {count} means, not {len(array)}"
        )
    return [Factor.of(covariance(matrix, f"cov[{k}]", dim)) for k, matrix in enumerate(array)]


def _shares(weights: ArrayLike | None, count: int) -> Floats:
    shares = np.ones(count) if weights is None else finite_array(weights, "weights")
    if shares.shape != (count,):
        raise ValueError(
            f"weights must have shape ({count},), one for each row of means, not {shares.shape}"
        )
    if shares.min() < 0 or shares.max() == 0:
        raise ValueError(f"weights must not be negative, nor all zero, but they are {shares}")
    shares /= shares.max()
    return shares / float(shares.sum())
