"""The mixture of Gaussians from which the fitted density is integrated, and which caps it.

Each Gaussian is drawn a coordinate at a time, and a coordinate near a bound from its conditional
law cut to the box. That is the scheme of Geweke, Hajivassiliou and Keane: no point is wasted, and
the map from the unit cube is smooth, as Sobol points need.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from .. import _calibration as tuned
from .._native.mixture import cut_log_density, cut_points
from .._types import Floats, Indices
from .nodes import cubes
from .region import Region

# Bounds further than this many sds from the mean cut off too little to be worth following.
_NEAR = 4.5
# Each Gaussian keeps this share of every point, so that none is left empty.
_LEAST_SHARE = 1e-12
_EM_STEPS = 12
# Rounds that make up for what the box cuts off each Gaussian, and their points for each covariance.
_MATCHING_STEPS, _MATCHING_POINTS = 3, 16
# Every Gaussian is this much broader than fitted, over √dim: too narrow a proposal costs more than
# too broad a one.
_BROADER = 0.2


@dataclass(frozen=True)
class _Gaussian:
    """u = mean + root e. `root` is triangular, and its first coordinates are cut to the limits."""

    mean: Floats
    root: Floats
    low: Floats
    high: Floats

    def points(self, cube: Floats) -> Floats:
        return cut_points(self.mean, self.root, self.low, self.high, cube)

    def log_density(self, u: Floats) -> Floats:
        return cut_log_density(self.mean, self.root, self.low, self.high, u)

    def matched(self, cube: Floats) -> "_Gaussian":
        """One that has about this one's mean and covariance once it is cut."""
        each = self
        for _ in range(_MATCHING_STEPS if len(self.low) else 0):
            u = each.points(cube)
            stretch = self.root @ np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(u))))
            mean = self.mean + stretch @ (each.mean - u.mean(axis=1))
            each = replace(self, mean=mean, root=np.tril(stretch @ each.root))
        return each


def _log_sum(levels: Floats) -> Floats:
    top = levels.max(axis=0)
    return np.asarray(top + np.log(np.exp(levels - top).sum(axis=0)))


def _clusters(
    u: Floats, weight: Floats, count: int, rng: np.random.Generator
) -> list[tuple[float, _Gaussian]]:
    """Shares and Gaussians, by the EM algorithm. Each is shrunk towards the whole covariance."""
    dim, weight, no_limits = len(u), weight / weight.sum(), np.empty(0)
    whole = np.atleast_2d(np.cov(u, aweights=weight, ddof=0))
    prior = 2 * (dim + 2) * float(weight @ weight)
    random = rng.standard_normal((count, dim)).T / np.sqrt(dim)
    rows = solve_triangular(np.linalg.cholesky(whole), random, trans="T", lower=True).T
    levels = rows @ u - rows @ (u @ weight)[:, None]
    for _ in range(_EM_STEPS if count > 1 else 1):
        parts = []
        for own in np.exp(levels - _log_sum(levels)) * weight + _LEAST_SHARE * weight:
            share = float(own.sum())
            gaps = u - (mean := u @ own / share)[:, None]
            root = np.linalg.cholesky(((gaps * own) @ gaps.T + prior * whole) / (share + prior))
            parts.append((share, _Gaussian(mean, np.ascontiguousarray(root), no_limits, no_limits)))
        levels = np.array([np.log(share) + each.log_density(u) for share, each in parts])
    return parts


@dataclass(frozen=True)
class Mixture:
    order: Indices  # of the coordinates in its Gaussians: the nearest to a bound first
    shares: Floats
    parts: tuple[_Gaussian, ...]

    @classmethod
    def fit(
        cls, u: Floats, weight: Floats, region: Region, count: int, rng: np.random.Generator
    ) -> "Mixture":
        """`count` Gaussians for these weighted (dim, n) points, and the broad ones."""
        room = np.minimum(-region.low, region.high)
        order, scale = np.argsort(room, kind="stable"), 1 / np.sqrt(len(u))
        near = order[room[order] < _NEAR]
        low = np.where(region.low > -_NEAR, region.low, -np.inf)[near]
        high = np.where(region.high < _NEAR, region.high, np.inf)[near]
        # Their noise costs dim² / size, in logs, of the mixture's efficiency.
        size = 1 << int(np.clip(np.log2(_MATCHING_POINTS * len(u) ** 2), 10, 13))
        cube, rest = (
            np.hstack(list(cubes(len(u), size, rng))),
            1 - sum(s for s, _ in tuned.BROAD_TAILS),
        )

        def fitted(count: int) -> list[tuple[float, _Gaussian]]:
            parts = _clusters(np.ascontiguousarray(u[order]), weight, count, rng)
            return [(s, replace(each, low=low, high=high).matched(cube)) for s, each in parts]

        whole = fitted(1)
        parts = [(rest * s, each, _BROADER) for s, each in (fitted(count) if count > 1 else whole)]
        parts += [(share, whole[0][1], more) for share, more in tuned.BROAD_TAILS]
        shares = np.array([share for share, _, _ in parts])
        broader = (replace(each, root=each.root * (1 + more * scale)) for _, each, more in parts)
        return cls(order, shares / shares.sum(), tuple(broader))

    def points(self, cube: Floats) -> Floats:
        """(dim, n) points, in no order, from (1 + dim, n) in the unit cube."""
        part = np.cumsum(self.shares[:-1]).searchsorted(cube[0])
        u = [each.points(cube[1:].compress(part == i, 1)) for i, each in enumerate(self.parts)]
        return np.hstack(u)[np.argsort(self.order)]

    def log_density(self, u: Floats) -> Floats:
        u = np.ascontiguousarray(u[self.order])
        levels = np.array([each.log_density(u) for each in self.parts])
        return _log_sum(levels + np.log(self.shares)[:, None])
