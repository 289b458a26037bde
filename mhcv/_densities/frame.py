"""Coordinates in which a cloud of points has mean zero and unit covariance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from .._errors import UnsuitableError
from .._saving import saved_as
from .._types import Flags, Floats, Indices

# A coordinate that keeps less than this share of its variance, given the others, is a linear
# function of them up to rounding.
EXACTLY_DEPENDENT = 1e-13
# Keeps the covariance of a part of the points definite, in a frame where all of them have I.
_FALLBACK_RIDGE = 1e-3


def unit_rows(matrix: Floats) -> Floats:
    """Each nonzero row at length one, whatever its magnitude."""
    scaled = matrix / np.abs(matrix).max(axis=1, keepdims=True)
    return np.asarray(scaled / np.linalg.norm(scaled, axis=1, keepdims=True))


@saved_as("frame")
@dataclass(frozen=True)
class Frame:
    """z = whiten (x - center), and a change of z moves x by `factor` times as much.

    z depends on the free coordinates alone. The others stay still, unless they follow those.
    """

    center: Floats
    whiten: Floats  # (dim, d)
    factor: Floats  # (d, dim)

    @classmethod
    def of(cls, points: Floats, weights: Floats, among: Flags | bool = True) -> "Frame":
        """The frame of weighted (n, d) points, in those coordinates of `among` that vary."""
        weights = weights / weights.sum()
        gaps = points - points[0]
        size = np.abs(gaps).max(axis=0)
        free = np.flatnonzero((size > 0) & among)
        if size.any() and not len(free):
            raise UnsuitableError("no coordinate is continuous")
        if not 0 < len(free) < len(points):
            raise UnsuitableError("there are too few distinct draws for its fit")
        scaled = gaps[:, free] / size[free]
        mean = weights @ scaled
        scaled = (scaled - mean) * np.sqrt(weights)[:, None]
        cov = scaled.T @ scaled
        try:
            root = np.linalg.cholesky(cov)
        except np.linalg.LinAlgError:
            root = np.zeros_like(cov)
        if (np.diag(root) ** 2 <= EXACTLY_DEPENDENT * np.diag(cov)).any():
            raise UnsuitableError("the draws lie in a plane: one coordinate follows from others")
        center = points[0].copy()
        center[free] += mean * size[free]
        factor = np.zeros((len(size), len(free)))
        whiten = np.zeros((len(free), len(size)))
        factor[free] = root * size[free, None]
        whiten[:, free] = solve_triangular(root, np.eye(len(free)), lower=True) / size[free]
        return cls(center, whiten, factor)

    @property
    def dim(self) -> int:
        return len(self.whiten)

    @cached_property
    def free(self) -> Indices:
        """The coordinates on which z depends."""
        return np.flatnonzero(self.whiten.any(axis=0))

    @cached_property
    def axes(self) -> Floats:
        """Unit rows: axes @ z is those coordinates in standard units."""
        return unit_rows(self.factor[self.free])

    @cached_property
    def spread(self) -> Floats:
        """The standard deviations of those coordinates."""
        return np.asarray(np.sum(self.axes * self.factor[self.free], axis=1))

    def marginal(self, some: tuple[int, ...]) -> "Frame":
        """The frame of some of the free coordinates, in which the others count as constant."""
        at = list(some)
        root, spread = np.linalg.cholesky(self.axes[at] @ self.axes[at].T), self.spread[at]
        whiten, factor = (
            np.zeros((len(at), len(self.center))),
            np.zeros((len(self.center), len(at))),
        )
        whiten[:, self.free[at]] = np.linalg.inv(root) / spread
        factor[self.free[at]] = root * spread[:, None]
        others = np.ones(len(factor), dtype=bool)
        others[self.free] = False
        factor[others] = self.factor[others] @ self.whiten @ factor
        return Frame(self.center, whiten, factor)

    def recentred(self, z: Floats, s: Floats, weights: Floats) -> "Frame":
        """The frame of some (dim, n) points in this one, whose scores are s.

        As E[s z'] = −I, the covariance is also minus the inverse of the score's slope on z. That
        has far less noise than the sample covariance, and on a Gaussian it has none.
        """
        weights = weights / weights.sum()
        mean = z @ weights
        gaps = (z - mean[:, None]) * weights
        cov = gaps @ z.T
        try:
            inverse_slope = np.linalg.solve(gaps @ s.T, cov)
            root = np.linalg.cholesky(-(inverse_slope + inverse_slope.T) / 2)
            mean = mean + root @ (root.T @ (s @ weights))
        except np.linalg.LinAlgError:
            root = np.linalg.cholesky(cov + _FALLBACK_RIDGE * np.eye(self.dim))
        whiten = solve_triangular(root, self.whiten, lower=True, check_finite=False)
        return Frame(self.center + self.factor @ mean, whiten, self.factor @ root)

    def points(self, states: Floats) -> Floats:
        """(n, d) states as (dim, n) points."""
        return self.whiten @ (states - self.center).T

    def standard_bounds(self, bounds: tuple[Floats, Floats] | None) -> Floats:
        """(2, dim): those of the free coordinates, in standard deviations from the centre."""
        ends = np.array(bounds or [[-np.inf], [np.inf]]) - self.center
        return np.asarray(ends[:, self.free] / self.spread)

    def along_free(self, gradients: Floats) -> Floats:
        """(n, d) gradients as (n, dim) ones in the free coordinates, by the chain rule."""
        others = np.setdiff1d(np.flatnonzero(self.factor.any(axis=1)), self.free)
        slopes = self.factor[others] @ self.whiten[:, self.free]
        return np.asarray(gradients[:, self.free] + gradients[:, others] @ slopes)

    def scores(self, gradients: Floats) -> Floats:
        """(n, d) gradients as (dim, n) gradients with respect to z."""
        return self.factor.T @ gradients.T
