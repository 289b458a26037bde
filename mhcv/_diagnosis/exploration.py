"""New evaluations of the density, where neither the chain nor the fit has been.

The chain and the new points are one sample (the balance heuristic of Veach and Guibas, 1995). With
N the chain's ESS, m q the intensity of the points, and π̃ any fit,

    ∫ π f = ∫ π̃ f + Σ (π − π̃) f / (N c + m q)

over both, with each of n draws counting N c / (n π). Here c is π as far as an envelope of the draws
allows, so that mass which the chain has missed is left to the points. These come from wide laws at
first, and then from kernels round those that add most to the variance. Each belongs to one part of
the chain, and trains the fits of the others.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logsumexp

from .._densities.fitted import FittedDensity, Seen
from .._densities.laws import Law, Stretched, Student, drawn
from .._densities.nodes import PILOT_NODES, cubes, resampled
from .._densities.sample import Sample
from .._errors import UnsuitableError
from .._fitting.problem import Problem
from .._types import Floats, Indices
from .probes import Probe

# The shares of the evaluations that the rounds take, and the kernels in each but the first.
_ROUNDS, _KERNELS = (0.3, 0.2, 0.25, 0.25), 10
# A kernel has the shape of this share of the points, among those that are not far lighter than its
# centre. It is widened by this factor in variance, and by this share of the draws' own.
_NEIGHBOURS, _LIGHTER, _WIDER, _FLOOR = 1 / 30, 1e-3, 1.5, 1e-3
# A point whose log density is this far below the fitted one, which no chain would ever reach.
_BEHIND_A_WALL = 20.0
_FEWEST = 16
# A fit may be this many times its mixture, so that no one node of its integral counts for much.
_HEAVIEST = 500.0

# From a fit, and more points, to a fit that has seen those too.
Refit = Callable[[FittedDensity, Seen], FittedDensity]


@dataclass(frozen=True)
class Exploration:
    """Log densities have the constant of the first group of recorded ones."""

    first: FittedDensity  # on the chain alone
    shifts: Floats  # see `Probe`
    effective: float  # N
    log_mass: float  # of π, where the chain has been
    laws: tuple[tuple[Law, float], ...]  # each with its number of points
    u: Floats
    level: Floats
    part: Indices
    steering: bool = False  # a point with a kernel round it needs no other

    def at_draws(self, chain: Indices, draw: Indices) -> tuple[Floats, Floats]:
        """Their points and log densities."""
        first = self.first
        level = first.draws.take("log_density", chain, draw) + self.shifts[first.groups[chain]]
        return first.space.points(first.draws.take("states", chain, draw)), level

    def _envelope(self, u: Floats) -> Floats:
        first = self.first
        return np.asarray(first.mixture.log_density(u) + first.cap + first.offsets[:, 0].mean())

    def _intensities(self, u: Floats, level: Floats) -> tuple[Floats, Floats]:
        """The logs of N c and of m q.

        In many dimensions a kernel takes nearly all the weight off the point that is its centre.
        Behind a wall that point stands for a wide region, of which the kernel explores little, so
        there it keeps the weight that it would have without it.
        """
        envelope = self._envelope(u)
        chain = np.fmin(level, envelope) - self.log_mass + np.log(self.effective)
        behind = np.flatnonzero((level < envelope - _BEHIND_A_WALL) & (not self.steering))
        levels = [law.log_density(u) + np.log(n) for law, n in self.laws]
        for own, (law, _) in zip(levels, self.laws, strict=True):
            if isinstance(law, Student):
                own[behind[(law.centre == u[:, behind].T).all(axis=1)]] = -np.inf
        return chain, logsumexp(levels, axis=0)

    def trust(self, u: Floats, level: Floats) -> Floats:
        """The chain's share of the sample at these points."""
        return np.asarray(expit(np.subtract(*self._intensities(u, level))))

    def _masses(self, fitted: FittedDensity, u: Floats, level: Floats, part: Indices) -> Floats:
        """What each point stands for of π and of its own part's π̃, as shares of the whole."""
        fit = np.empty(len(level))
        for k, offset in enumerate(fitted.offsets[:, 0]):
            fit[part == k] = fitted.log_density(k, u[:, part == k]) + offset
        return np.asarray(
            np.exp([level, fit] - np.logaddexp(*self._intensities(u, level)) - self.log_mass)
        )

    def trimmed(self, fitted: FittedDensity) -> FittedDensity:
        """Without the peaks that its integral would seldom meet. The points make up for those."""
        most = self.log_mass - fitted.offsets[:, 0].mean() + np.log(_HEAVIEST)
        return replace(fitted, cap=min(fitted.cap, most))

    def left(self, fitted: FittedDensity) -> Floats:
        """The mass of π − π̃ at each new point."""
        return np.asarray(np.subtract(*self._masses(fitted, self.u, self.level, self.part)))

    def hidden(self, fitted: FittedDensity) -> Floats:
        """The mass of π̃ at each that is behind a wall."""
        true, fit = self._masses(fitted, self.u, self.level, self.part)
        return np.asarray(fit * (true < fit * np.exp(-_BEHIND_A_WALL)))

    @cached_property
    def missed(self) -> Floats:
        """The mass of π at each that the chain has not reached."""
        true = self._masses(self.first, self.u, self.level, self.part)[0]
        return np.asarray(true * (self.level > self._envelope(self.u)))

    def unseen(self, fitted: FittedDensity, walled: bool) -> float:
        """The mass that one point stands for, on average over the fit.

        If the fit is `walled`, and runs on through a wall, no draw can show what it has there.
        """
        nodes = fitted.nodes(PILOT_NODES, fitted.rng(8))
        level = nodes.level + fitted.offsets[:, 0].mean()
        chain, points = self._intensities(nodes.u, level)
        intensity = points if walled else np.logaddexp(chain, points)
        return float(nodes.weight @ np.exp(level - self.log_mass - intensity))

    def added(
        self, laws: list[Law], count: int, probe: Probe, rng: np.random.Generator
    ) -> "Exploration":
        space, parts = self.first.space, len(self.first.networks)
        box = space.box
        batches = [drawn(law, count // len(laws), box, rng) for law in laws]
        u = np.hstack([points for points, _ in batches])
        return replace(
            self,
            laws=(*self.laws, *((law, n) for law, (_, n) in zip(laws, batches, strict=True))),
            u=np.hstack([self.u, u]),
            level=np.append(self.level, probe(u)),
            part=np.append(self.part, (np.arange(u.shape[1]) + len(self.part)) % parts),
        )


def _wide_laws(fitted: FittedDensity) -> list[Law]:
    """The fit's own mixture, a wider one, the draws' spread doubled, and the prior's box."""
    space = fitted.space
    cov, dim = space.frame.axes @ space.frame.axes.T, space.frame.dim
    low, high = space.points(np.array([space.low, space.high])).T
    boxed = np.isfinite(high - low)
    # An open side is searched to a few times the reach of the draws.
    low, high = (np.where(boxed, end, np.clip(end, -10, 10)) for end in (low, high))
    return [
        Stretched(fitted.mixture, 1.0),
        Stretched(fitted.mixture, 1 + dim**-0.5),
        Student(np.zeros(dim), 4 * cov),
        Student((low + high) / 2, np.diag(high - low) ** 2 / 12),
    ]


@dataclass(frozen=True)
class _Steering:
    """The sample's draws beside the new points."""

    u: Floats
    share: Floats  # of one point
    mass: Floats
    need: Floats  # what each adds to the variance of the means

    @classmethod
    def of(cls, found: Exploration, fitted: FittedDensity, sample: Sample) -> "_Steering":
        rows, found = sample.subsample, replace(found, steering=True)
        u, level = found.at_draws(*rows.at)
        part = np.append(np.repeat(fitted.part_of_fold, np.diff(rows.folds)), found.part)
        u = np.hstack([u, found.u])
        true, fit = found._masses(fitted, u, np.append(level, found.level), part)
        share = np.append(found.effective * sample.shares, np.ones(len(found.level)))
        reach = 1 + np.mean((fitted.space.whiten @ u) ** 2, axis=0)
        return cls(u, share, true, np.nan_to_num(share * (true - fit) ** 2 * reach, posinf=0))

    def kernels(self, fitted: FittedDensity, count: int, rng: np.random.Generator) -> Iterator[Law]:
        z, axes = fitted.space.whiten @ self.u, fitted.space.frame.axes
        some = max(int(_NEIGHBOURS * len(self.mass)), 4 * len(z))
        # The root spreads them, where a few points have most of the need.
        for i in resampled(np.sqrt(self.share * self.need) + np.finfo(float).tiny, count, rng):
            distances = np.sum((z - z[:, i, None]) ** 2, axis=0)
            near = np.lexsort([distances, self.mass < _LIGHTER * self.mass[i]])[:some]
            cov = _WIDER * np.atleast_2d(np.cov(self.u[:, near])) + _FLOOR * axes @ axes.T
            yield Student(self.u[:, i], cov)


def explore(
    problem: Problem, sample: Sample, first: FittedDensity, refit: Refit
) -> tuple[Exploration, FittedDensity]:
    """The new points, and the fit that leaves least of them and of the draws."""
    probe, rng, dim = Probe.checked(problem, first, _FEWEST), first.rng(4), first.space.frame.dim
    ratios = [first.weighted(0, cube)[1].sum() for cube in cubes(1 + dim, PILOT_NODES, rng)]
    log_mass = first.offsets[0, 0] + np.log(sum(ratios) / PILOT_NODES)
    none = np.empty((dim, 0)), np.empty(0), np.empty(0, np.intp)
    found = Exploration(first, probe.shifts, problem.typical_error**-2, log_mass, (), *none)
    fitted = first
    for turn, share in enumerate(np.cumsum(_ROUNDS)):
        count = min(int(share * probe.budget), probe.budget) - len(found.level)
        laws = (
            list(_Steering.of(found, fitted, sample).kernels(fitted, min(_KERNELS, count), rng))
            if turn
            else _wide_laws(first)
        )
        found = found.added(laws, count, probe, rng)
        if turn % 2:
            # A fit is integrated from where the chain has been, so it must not learn of more.
            near = np.isfinite(found.level) & (found.missed == 0)
            with suppress(UnsuitableError):
                other = refit(
                    fitted, first.seen.joined(found.u[:, near], found.level[near], found.part[near])
                )
                needs = [_Steering.of(found, each, sample).need.sum() for each in (fitted, other)]
                fitted = other if needs[1] < needs[0] else fitted
    return found, fitted
