"""The fit of a density to a chain: its points, its size and its steps."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._errors import UnsuitableError
from .._fitting.problem import Problem
from .._fitting.subsample import scattered
from .._threads import ordered_map
from .._types import Flags, Floats, Indices
from .descent import Equations, descent, parameter_count
from .fitted import (
    GAUSSIANS,
    MIXTURE_POINTS,
    USELESS,
    FittedDensity,
    Seen,
    Space,
    refuse_misfit,
)
from .mixture import Mixture
from .network import Network
from .observations import Observations, with_log_density
from .sample import Sample

# Beyond this dimension the quadratic alone takes many seconds to fit.
_MOST_DIM = 50
# Each half of the chain is corrected by a fit on the other.
_PARTS = 2
# The points that are read, and the equations that train a network, for each parameter.
_MOST_OBSERVED, _EQUATIONS_A_PARAMETER, _FEWEST_EQUATIONS = 32768, 6, 1500
# With fewer equations than this for each parameter, a network would follow them, not the density.
_LEAST_A_PARAMETER = 2.0
_FEWEST_BENDS, _USUAL_BENDS, _MOST_BENDS = 2, 8, 40
# The multiplications in all the normal equations of one step: for each draw and dimension; for a
# second fit, where the first is rough; and at the most.
_WORK_A_NUMBER, _SECOND_WORK, _MOST_WORK = 4000, 3e9, 1e10
# The chain leaves a variance of about misfit / ESS, and an integration one over this many nodes. A
# fit is rough while the first is the larger, or while it would gain less than a hundredfold.
_USUAL_NODES, _ROUGH = 1 << 17, 0.01
# The steps of a fit, and those after which it is given up if it is still far off at most points.
_STEPS, _TRIAL_STEPS = 10, 3


@dataclass(frozen=True)
class _Training:
    problem: Problem
    sample: Sample
    seen: Seen
    z: Floats  # its points, whitened
    values: Floats  # its log densities, less a typical one
    groups: int
    part_of_fold: Indices
    seed: int

    def equations(self, bends: int) -> int:
        """How many train each network: log densities, and slopes where those are too few."""
        sample, size = self.sample, parameter_count(len(self.z), bends)
        points = int(np.bincount(self.seen.part, minlength=_PARTS).min()) - self.groups
        slopes = 0 if sample.gradients is None else sample.z.size // _PARTS
        available = max(points, min(points + slopes, int(_MOST_WORK / (_PARTS * size**2))))
        return min(available, max(_FEWEST_EQUATIONS, _EQUATIONS_A_PARAMETER * size))

    def bends(self, work: float) -> int:
        """As many as the equations support and this work allows."""
        sizes = {b: parameter_count(len(self.z), b) for b in range(_FEWEST_BENDS, _MOST_BENDS + 1)}
        counts = {bends: self.equations(bends) for bends in sizes}
        supported = [b for b, size in sizes.items() if _LEAST_A_PARAMETER * size <= counts[b]]
        if not supported:
            raise UnsuitableError(
                f"there are too few distinct draws to fit {len(self.z)} dimensions"
            )
        work *= self.problem.effort
        affordable = [b for b in supported if _PARTS * sizes[b] ** 2 * counts[b] <= work]
        return max([min(supported[-1], _USUAL_BENDS), *affordable])

    def _descent(self, part: int, bends: int, start: Network | None) -> Iterator[Network]:
        seen, sample = self.seen, self.sample
        rng, at = np.random.default_rng([self.seed, 0, part]), np.flatnonzero(seen.part != part)
        count = self.equations(bends) + self.groups
        # Far points are rare and decide how the fit extrapolates, so they are all taken.
        urgency = _outlying(self.z[:, at], self.values[at]) / rng.random(len(at))
        at = at[np.sort(np.argsort(-urgency)[:count])]
        marks = (seen.group[at] == np.arange(1, self.groups)[:, None]).astype(np.float64)
        equations = Equations(self.z[:, at], self.values[at], seen.weight[at], marks)
        if sample.gradients is not None and len(at) < count:
            others = np.repeat(self.part_of_fold, np.diff(sample.subsample.folds)) != part
            scores = sample.frame.scores(sample.gradients[others])
            equations = equations.with_slopes(sample.z[:, others], scores, count - len(at), rng)
        return descent(equations, bends, rng, start)

    def networks(
        self, bends: int, starts: tuple[Network | None, ...] = (None,) * _PARTS
    ) -> tuple[tuple[Network, ...], Floats]:
        """One for each part, and their `FittedDensity.offsets`."""
        problem, seen = self.problem, self.seen
        steps = int(np.ceil(_STEPS * problem.effort**0.25))
        problem.progress.restart(_PARTS * steps, "fitting the density", "steps")
        descents = [self._descent(part, bends, start) for part, start in enumerate(starts)]
        networks = tuple(next(each) for each in descents)
        members = seen.group == np.arange(self.groups)[:, None]

        def levelled(network: Network) -> tuple[Floats, Floats]:
            """Its offsets, and what they leave of the log densities."""
            left = seen.values - network(self.z)
            offsets = np.array(
                [_median(left[m], seen.weight[m]) if m.any() else 0.0 for m in members]
            )
            return offsets, left - offsets[seen.group]

        for step in range(1, steps + 1):
            pairs = zip(descents, networks, strict=True)  # a descent that has ended keeps its last
            networks = tuple(ordered_map(lambda pair: next(*pair), pairs, problem.threads))
            problem.progress.add(_PARTS)
            if step == _TRIAL_STEPS:
                refuse_misfit(_median(levelled(networks[0])[1] ** 2, seen.weight), USELESS)
        return networks, np.array([levelled(network)[0] for network in networks])


def _median(values: Floats, weight: Floats) -> float:
    """Most points of a nested run lie far below the posterior, and weigh next to nothing."""
    order = np.argsort(values)
    return float(values[order[np.cumsum(weight[order]).searchsorted(weight.sum() / 2)]])


def _outlying(z: Floats, values: Floats) -> Floats:
    """One over the root of the share of points that are further out, or of lower density."""
    ranks = [np.argsort(np.argsort(each)) for each in (values, -np.einsum("dn,dn->n", z, z))]
    return np.asarray((1 + np.minimum(*ranks)) ** -0.5)


def refitted(
    problem: Problem, sample: Sample, first: FittedDensity, fitted: FittedDensity, seen: Seen
) -> FittedDensity:
    """A fit that goes on from `fitted`, on more points than the `first`, and with no cut."""
    values = seen.values - seen.reference[seen.group]
    z, groups = first.space.whiten @ seen.u, first.offsets.shape[1]
    training = _Training(problem, sample, seen, z, values, groups, first.part_of_fold, first.seed)
    bends = max(len(fitted.networks[0].inner), training.bends(_SECOND_WORK))
    networks, offsets = training.networks(bends, fitted.networks)
    return replace(first, seen=seen, networks=networks, offsets=offsets).capped_by(first.mixture)


def fit_density(problem: Problem, sample: Sample, discrete: Flags) -> FittedDensity:
    """The fit inside the declared bounds."""
    if problem.draws.dim > _MOST_DIM:
        raise UnsuitableError(f"it is limited to {_MOST_DIM} dimensions")
    if discrete.any():
        raise UnsuitableError("it cannot integrate over discrete coordinates")
    draws = with_log_density(problem.draws)
    space = Space.of(sample.frame, draws)
    observed = Observations.of(problem, draws, _MOST_OBSERVED)
    rows, folds = observed.subsample, problem.layout.folds
    part_of_fold = np.arange(folds) * _PARTS // folds
    group = observed.groups[rows.chain]
    seen = Seen(
        space.points(observed.points),
        observed.values + observed.reference[group],
        np.repeat(part_of_fold, np.diff(rows.folds)),
        group,
        rows.weight,
        observed.reference,
    )
    # The ranks do not change with the units, and differ between runs, as their errors then do.
    seed = zlib.crc32(np.argsort(observed.values[:64], kind="stable").astype("<i8").tobytes())
    z, groups = space.whiten @ seen.u, len(observed.reference)
    training = _Training(problem, sample, seen, z, observed.values, groups, part_of_fold, seed)
    bends = training.bends(min(_WORK_A_NUMBER * draws.total * len(z), _MOST_WORK))

    region = space.box
    some, rng = scattered(len(sample.states), MIXTURE_POINTS), np.random.default_rng([seed, 0])
    u, weight = space.points(sample.states[some]), sample.subsample.weight[some]
    mixture = Mixture.fit(u, weight, region, GAUSSIANS, rng)
    chain = draws, space, seen, part_of_fold, observed.groups
    fitted = FittedDensity(*chain, *training.networks(bends), region, mixture, np.inf, seed)
    enough = min(_ROUGH, 1 / (_USUAL_NODES * problem.typical_error**2))
    if fitted.misfit > enough and (more := training.bends(_SECOND_WORK)) > bends:
        networks, offsets = training.networks(more, fitted.networks)
        larger = replace(fitted, networks=networks, offsets=offsets)
        fitted = min(fitted, larger, key=lambda each: each.misfit)
    refuse_misfit(fitted.misfit, USELESS)
    return fitted.capped_by(mixture)
