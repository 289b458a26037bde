"""The fitted density: a network for each part of the chain, fitted on the other parts."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import _calibration as tuned
from .._chain import Draws
from .._errors import UnsuitableError
from .._fitting.subsample import scattered
from .._types import Floats, Indices
from .frame import Frame
from .mixture import Mixture
from .network import Network
from .nodes import PILOT_NODES, Nodes, cubes, resampled
from .observations import weights_in_fit
from .region import Region

# Gaussians in a mixture, points that fit those, and nodes for each entry of their covariances.
GAUSSIANS, MIXTURE_POINTS, _NODES_A_COVARIANCE = 4, 3000, 64
# Limits on the misfit. Up to the first, the fit is a better picture of the posterior than the draws
# are. Beyond the second the weights vary by more than their mean, and it gives no evidence.
CLOSE, USELESS = 0.05, 1.0


def refuse_misfit(misfit: float, most: float) -> None:
    if not misfit < most:
        raise UnsuitableError(f"it fits the log densities poorly, to about ±{misfit**0.5:.2g}")


@dataclass(frozen=True)
class Space:
    """The free coordinates in standard units u, and whitened as z."""

    frame: Frame
    whiten: Floats
    low: Floats  # of the states
    high: Floats

    @classmethod
    def of(cls, frame: Frame, draws: Draws) -> "Space":
        unbounded = np.full(draws.dim, np.inf)
        whiten = np.asarray(np.linalg.inv(frame.axes))
        return cls(frame, whiten, *(draws.bounds or (-unbounded, unbounded)))

    def points(self, states: Floats) -> Floats:
        """(n, d) states as (dim, n) points u."""
        free = self.frame.free
        return (states.T[free] - self.frame.center[free, None]) / self.frame.spread[:, None]

    @property
    def box(self) -> Region:
        """The declared bounds, in u."""
        return Region.box(*self.points(np.array([self.low, self.high])).T)

    def free_states(self, u: Floats) -> Floats:
        """(dim, n) points in their own units, and inside the bounds whatever their rounding."""
        free = self.frame.free, None
        states = u * self.frame.spread[:, None] + self.frame.center[free]
        return np.asarray(states.clip(self.low[free], self.high[free], out=states))

    def states(self, u: Floats) -> Floats:
        """The inverse of `points`, with the other columns held at their centres."""
        states = np.tile(self.frame.center.clip(self.low, self.high), (u.shape[1], 1))
        states[:, self.frame.free] = self.free_states(u).T
        return states


@dataclass(frozen=True)
class Seen:
    """Points at which the sampler found the density positive, and its log there."""

    u: Floats
    values: Floats
    part: Indices
    group: Indices  # which unknown constant the value has
    weight: Floats  # in the fit
    reference: Floats  # for each group: a typical value

    def joined(self, u: Floats, values: Floats, part: Indices) -> "Seen":
        """With more points, which have the first group's constant."""
        at = (weight := weights_in_fit(values - self.reference[0])) > 0
        return Seen(
            np.hstack([self.u, u[:, at]]),
            np.append(self.values, values[at]),
            np.append(self.part, part[at]),
            np.append(self.group, 0 * part[at]),
            np.append(self.weight, weight[at]),
            self.reference,
        )


@dataclass(frozen=True, eq=False)
class FittedDensity:
    """For each part of the chain: its network, capped by the mixture and the other networks."""

    draws: Draws  # with log densities
    space: Space
    seen: Seen
    part_of_fold: Indices
    groups: Indices  # for each chain: which unknown constant its log densities have
    networks: tuple[Network, ...]
    offsets: Floats  # (parts, groups): log π̃ + offset is fitted to the recorded log densities
    region: Region
    mixture: Mixture
    cap: float
    seed: int

    def rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose])

    def log_density(self, part: int, u: Floats, log_mixture: Floats | None = None) -> Floats:
        log_mixture = self.mixture.log_density(u) if log_mixture is None else log_mixture
        z, shifts = self.space.whiten @ u, self.offsets[:, 0] - self.offsets[part, 0]
        level = log_mixture + self.cap
        for k, network in enumerate(self.networks):
            level = np.fmin(level, network(z) + shifts[k] + tuned.HEADROOM * (k != part))
        return np.where(self.region.contains(u), level, -np.inf)

    def on_states(self, part: int, states: Floats) -> tuple[Floats, Floats]:
        """A network's log density and its gradient. Nothing is integrated, so it needs no cap."""
        z, network = self.space.whiten @ self.space.points(states), self.networks[part]
        return network(z), network.gradient(z).T @ self.space.frame.whiten

    def weighted(self, part: int, cube: Floats) -> tuple[Floats, Floats, Floats]:
        """The mixture's points at which π̃ is positive, π̃ over the mixture there, and log π̃."""
        u = self.mixture.points(cube)
        log_mixture = self.mixture.log_density(u)
        level = self.log_density(part, u, log_mixture)
        ratio = np.exp(level - log_mixture)
        inside = ratio > 0
        if inside.all():
            return u, ratio, level
        return u.compress(inside, axis=1), ratio[inside], level[inside]

    def nodes(self, count: int, rng: np.random.Generator, part: int | None = None) -> Nodes:
        """About `count` points for the density of one part, or for the average of all."""
        parts = range(len(self.networks)) if part is None else [part]
        dim, each = 1 + len(self.space.whiten), count // len(parts)
        chunks = [self.weighted(k, cube) for k in parts for cube in cubes(dim, each, rng)]
        u, ratio, level = map(np.hstack, zip(*chunks, strict=True))
        if not ratio.sum() > 0:
            raise UnsuitableError("the fitted density has no mass near the draws")
        return Nodes(u, ratio / ratio.sum(), level)

    @cached_property
    def misfit(self) -> float:
        """The variance of w at held-out points, but for its wildest values."""
        seen, squares = self.seen, 0.0
        some = scattered(len(seen.values), PILOT_NODES)
        for part, offsets in enumerate(self.offsets):
            at = some[seen.part[some] == part]
            # The network alone: the other part's has seen these points, and would flatter it.
            level = self.networks[part](self.space.whiten @ seen.u[:, at])
            log_w = level + offsets[seen.group[at]] - seen.values[at]
            squares += seen.weight[at] ** 2 @ np.expm1(np.minimum(log_w, 2)) ** 2
        return float(squares / np.sum(seen.weight[some] ** 2))

    def capped_by(self, mixture: Mixture) -> "FittedDensity":
        some = scattered(len(self.seen.values), PILOT_NODES)
        u, values = self.seen.u[:, some], self.seen.values[some]
        excess = values - self.offsets.mean(axis=0)[self.seen.group[some]] - mixture.log_density(u)
        return replace(self, mixture=mixture, cap=float(excess.max()) + tuned.HEADROOM)

    def cut(self, planes: Iterable[tuple[Floats, float]]) -> "FittedDensity":
        """The part of it in which normal·z ≤ height, for each normal and height."""
        region = self.region
        for normal, height in planes:
            region = region.cut(normal @ self.space.whiten, height)
        return replace(self, region=region)

    def refined(self) -> "FittedDensity":
        """A covariance in many dimensions takes more nodes, which an adapted mixture can give."""
        if (count := _NODES_A_COVARIANCE * self.space.frame.dim**2) <= 2 * PILOT_NODES:
            return self
        return self.adapted(self.nodes(1 << int(np.log2(count)), self.rng(6)))

    def adapted(self, nodes: Nodes) -> "FittedDensity":
        """With the mixture that integrates best, from nodes that are worth far more than draws."""
        # A point adds to the error of a mean by its distance, as well as by its weight.
        rng, reach = self.rng(1), 1 + np.mean(nodes.u**2, axis=0)
        some = nodes.u[
            :, resampled(nodes.weight * reach, max(MIXTURE_POINTS, len(nodes.weight) // 4), rng)
        ]
        options = [
            Mixture.fit(nodes.u, nodes.weight, self.region, 1, rng),
            Mixture.fit(some, np.ones(some.shape[1]), self.region, GAUSSIANS, rng),
        ]

        def cost(mixture: Mixture) -> float:
            ratios = np.exp(nodes.level - mixture.log_density(nodes.u))
            return float(nodes.weight @ (ratios * reach**2) * np.sqrt(len(mixture.parts)))

        return self.capped_by(min(options, key=cost))
