"""What every model has, and what the sampler asks of one."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import float_array
from .._native.densities import Target
from .._types import Floats
from . import _search
from ._factor import Factor

# The standard deviation of log(target / approximation) over the approximation is estimated from
# this many draws, to about 15%.
_MISFIT_DRAWS = 24


@dataclass(frozen=True)
class Guess:
    """A rough Gaussian picture of a target: where chains start, and the proposal's first shape."""

    centers: Floats  # (k, d); chain i starts near row i modulo k
    factor: Factor
    good: bool  # warm-up is unlikely to find a better shape


class Model:
    """The base class of all models. To sample a density of your own, use `Density`.

    Attributes:
        dim: the number of coordinates.
        names: one string a coordinate.
        has_gradient: whether `gradient` works, and so whether MALA can be used.
    """

    __module__ = "mhcv.models"

    dim: int
    names: tuple[str, ...]
    has_gradient: bool = True
    _smooth: bool = False  # it is known to have no wall, jump or hidden mass
    _target: Target
    _rounding: float = 0.0  # of a gradient in single precision, in standard deviations
    # Whose code the density is. A user's may be slow, wrong, or unsafe in threads.
    _source: ClassVar[Literal["built-in", "python", "pointer"]] = "built-in"

    def log_density(self, x: ArrayLike) -> Any:
        """The log density, up to a constant: a float at a point (d,), or (n,) at points (n, d)."""
        points, single = as_points(x, self.dim)
        values = self._values(points)
        return float(values[0]) if single else values

    def gradient(self, x: ArrayLike) -> Floats:
        """The gradient of the log density at a point (d,), or at points (n, d)."""
        if not self.has_gradient:
            raise TypeError("this model has no gradient; give it one when you create it")
        points, single = as_points(x, self.dim)
        gradients = self._target.evaluate(points, True)[1]
        return gradients[0] if single else gradients

    def laplace(self) -> tuple[Floats, Floats]:
        """The mode, and the inverse of minus the log density's Hessian there."""
        return _search.laplace(self._surface(), _search.find_start(self._surface()))

    def __repr__(self) -> str:
        return f"<mhcv.models.{type(self).__name__}: d = {self.dim}>"

    def _validate(self) -> None:
        """Raise an error if the density is known not to be a distribution."""

    def _fastest(self) -> "Model":
        """The same density in the form in which it is sampled."""
        return self

    def _suits_invariance(self) -> bool:
        """Whether "gi-mala" is known to beat MALA on it."""
        return False

    def _guess(self, start: Floats | None, shape: bool) -> Guess:
        """A first picture, given a (d,) point from the user or None.

        With `shape` False, only its centres and rough scales will be used.
        """
        surface = self._surface()
        point = _search.find_start(surface) if start is None else start
        center, factor = _search.explore(surface, point, shape)
        return Guess(center[None], factor, good=False)

    def _misfit(self, center: Floats, factor: Factor) -> float:
        """The spread of log(target / Gaussian) under that Gaussian: 0 if it is the target."""
        noise = np.random.default_rng(0).standard_normal((_MISFIT_DRAWS, self.dim))
        with np.errstate(all="ignore"):
            spread = np.std(self._values(center + factor.times(noise)) + (noise**2).sum(1) / 2)
        return float(spread) if np.isfinite(spread) else np.inf

    def _surface(self) -> _search.Surface:
        return _search.Surface(self._target, self.has_gradient)

    def _values(self, points: Floats) -> Floats:
        return self._target.evaluate(points, False)[0]


def as_points(x: ArrayLike, dim: int) -> tuple[Floats, bool]:
    """`x` as an (n, dim) array, and whether it was a single point."""
    array = np.atleast_1d(float_array(x, "x"))
    if array.ndim > 2 or array.shape[-1] != dim:
        raise ValueError(f"x must have shape ({dim},) or (n, {dim}), not {array.shape}")
    return array.reshape(-1, dim), array.ndim == 1
