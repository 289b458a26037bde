"""The control and the evidence, from the fit's integrals and its weights at the draws."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import ndtri, stdtrit

from ... import _calibration as tuned
from ..._densities.fitted import CLOSE, FittedDensity, refuse_misfit
from ..._densities.nodes import LONGEST_NET, PILOT_NODES, Nodes, cubes
from ..._densities.training import fit_density
from ..._diagnosis.diagnosis import Diagnosis, Target, diagnose
from ..._error_bar import Allowance
from ..._errors import UnsuitableError
from ..._estimands import Estimands
from ..._fitting.layout import Block
from ..._fitting.problem import Problem
from ..._fitting.subsample import run_starts
from ..._native.mixture import weights_below
from ..._threads import ordered_map
from ..._types import Floats, Indices
from ..method import Candidate, Family
from ..polynomial.surrogate import on_densities
from .quantiles import corrected, edges_of
from .stand_ins import Evaluated, OffTheDrawsError, StandIns, Values

Result = TypeVar("Result")

# Independent nets at the least, whose spread is the error of the integration.
_NETS = 16
# Nodes in all: at the least, for each draw and dimension, and at the most.
_FEWEST_NODES, _NODES_A_NUMBER, _MOST_NODES = 1 << 15, 2.5, 1 << 19
# Nodes with this many coordinates in all cost less than the fit, however short the chain.
_CHEAP_NUMBERS = 1 << 18
# The chain leaves a variance of about misfit / ESS, and nodes one of about 1 / their number. More
# are of no use once that is this many times less.
_ENOUGH = 30
# New evaluations leave less, and are dear. So many of them earn as many nodes again, up to a limit.
_EVALUATIONS_A_SHARE, _MOST_SHARES = 1000, 8
# Each half of the chain is corrected by a fit on the other. At worst their errors are the same, and
# at best independent; the share of the variance that counts twice is taken midway.
_COUPLING = 0.5
# Numbers in the columns that are formed at a time.
_MOST_NUMBERS = 1 << 18


class Outcome(NamedTuple):
    """The evidence Z, and the control."""

    inverse: Floats  # batch sums, whose mean is exp(log_scale) / Z
    log_scale: float
    bias: float  # what those batches cannot show of the error in log Z
    family: Family


def _fitted(problem: Problem, diagnosis: Diagnosis) -> FittedDensity:
    """That of the diagnosis, or else a new fit inside its walls."""
    target = diagnosis.examined
    if diagnosis.obstacle:
        raise UnsuitableError(diagnosis.obstacle)
    if target.density is not None:
        return target.density
    fitted = fit_density(problem, target.sample, target.columns.discrete)
    fitted = fitted.cut((wall.normal, wall.height) for wall in target.support.walls if wall.certain)
    return fitted.adapted(fitted.nodes(2 * PILOT_NODES, fitted.rng(2))).refined()


@dataclass(frozen=True)
class _Integrand:
    """What is integrated: one, then each column, then whether each output is below each edge."""

    estimands: Estimands
    values: Values
    edges: Floats

    @property
    def scored(self) -> int:
        """How many of them, from the first, have an error bar."""
        return 1 + self.estimands.width

    def below(self, t: Floats, weight: Floats) -> Floats:
        return weights_below(self.edges, t, weight).ravel() if self.edges.size else np.empty(0)

    def sums(self, part: int, u: Floats, weight: Floats) -> Floats:
        """Its weighted sum over these points."""
        return self.sums_of(self.values(part, u), weight)

    def sums_of(self, values: Floats, weight: Floats) -> Floats:
        """The same, from the outputs there."""
        estimands = self.estimands
        t = estimands.outputs.standard(values)
        total = np.append(np.zeros(self.scored), self.below(t, weight))
        total[0] = weight.sum()
        for member, own in zip(estimands.members, estimands.groups, strict=True):
            step = max(1, _MOST_NUMBERS // max(own.stop - own.start, 1))
            for at in (slice(start, start + step) for start in range(0, len(t), step)):
                total[1:][own] += member.weighted_sums(t[at], weight[at])
        return total


def _integrals(
    problem: Problem, fitted: FittedDensity, integrand: _Integrand, threads: int
) -> tuple[Floats, Floats]:
    """For each part the integral of π̃ times the integrand; and the variance of the scored means."""
    dim, parts = len(fitted.space.whiten), len(fitted.networks)
    most = min(_NODES_A_NUMBER * problem.draws.total * dim, _MOST_NODES)
    most = max(most, _CHEAP_NUMBERS / dim)
    enough = _ENOUGH / max(fitted.misfit * problem.typical_error**2, 1e-12)
    wanted = max(problem.effort * min(most, enough), _FEWEST_NODES)
    wanted *= np.clip(problem.evaluations / _EVALUATIONS_A_SHARE, 1, _MOST_SHARES)
    length = min(1 << int(np.log2(wanted / _NETS)), LONGEST_NET)
    nets = round(wanted / length / parts)
    problem.progress.restart(parts * nets * length, "integrating it", "points")

    def integral(task: tuple[int, ...]) -> Floats:
        chunks = (fitted.weighted(task[0], c) for c in cubes(1 + dim, length, fitted.rng(3, *task)))
        return np.asarray(sum(integrand.sums(task[0], u, ratio) for u, ratio, _ in chunks) / length)

    total = np.zeros((parts, integrand.scored + integrand.edges.size))
    each_net, tasks = np.empty((parts, nets, integrand.scored)), list(np.ndindex(parts, nets))
    for task, sums in zip(tasks, ordered_map(integral, tasks, threads), strict=True):
        total[task[0]] += sums / nets
        each_net[task] = sums[: integrand.scored]
        problem.progress.add(length)
    mass = total[:, None, :1]
    spread = _centred(each_net / mass, total[:, None, 1 : integrand.scored] / mass).var(1, ddof=1)
    # The spread of a few nets is itself uncertain, as Student's quantile says.
    doubt = stdtrit(parts * (nets - 1), 0.975) / ndtri(0.975)
    return total, spread.mean(axis=0) / (parts * nets) * doubt**2


def _centred(sums: Floats, means: Floats) -> Floats:
    """Weighted sums of one and of the columns, as if those had these means taken off."""
    return np.concatenate([sums[..., :1], sums[..., 1:] - sums[..., :1] * means], axis=-1)


def _weights(
    target: Target, fitted: FittedDensity, part: int, u: Floats, at: tuple[int | Indices, Indices]
) -> Floats:
    """w = π̃ / π at some draws. Where new points share in the sample, it is that much nearer 1."""
    level, group = fitted.draws.take("log_density", *at), fitted.groups[at[0]]
    if (found := target.exploration) is None:
        log_w = fitted.log_density(part, u) + fitted.offsets[part, group] - level
        return np.asarray(np.exp(np.where(level > -np.inf, log_w, -np.inf)))
    level = level + found.shifts[group]
    excess = np.expm1(fitted.log_density(part, u) + fitted.offsets[part, 0] - level)
    trust = found.trust(u, level)
    return np.asarray(1 + np.where(trust > 0, trust * excess, 0))


def _weighted_sums(
    problem: Problem, target: Target, fitted: FittedDensity, integrand: _Integrand, threads: int
) -> tuple[Floats, Floats, Floats]:
    """The batch sums of w and of w times each column.

    Then the sums of w below the edges for each part and group, and the draws below the edges.
    """
    draws, estimands, layout = fitted.draws, problem.estimands, problem.layout

    def sums(block: Block) -> tuple[Floats, Floats, Floats]:
        part = int(fitted.part_of_fold[block.fold])
        states = draws.take("states", block.chain, block.draws)
        starts = run_starts(states, block.edges)
        states, repeats = states[starts[:-1]], np.diff(starts).astype(np.float64)
        if (weights := draws.weights(block.chain, block.draws)) is not None:
            repeats = np.add.reduceat(weights, starts[:-1])
        u, at = fitted.space.points(states), (block.chain, block.draws.start + starts[:-1])
        w = _weights(target, fitted, part, u, at) * repeats
        values, edges = integrand.values(part, u, states), np.searchsorted(starts, block.edges)
        total = np.zeros((len(edges) - 1, integrand.scored))
        total[:, 0] = np.add.reduceat(w, edges[:-1])
        step = max(1, _MOST_NUMBERS // estimands.width)
        for start in range(0, len(w), step):
            rows = slice(start, start + step)
            cuts = np.clip(edges - start, 0, len(w[rows]))
            met, columns = np.flatnonzero(np.diff(cuts)), estimands.columns(values[rows])
            total[met, 1:] += np.add.reduceat(columns * w[rows, None], cuts[met])
        real = t = estimands.outputs.standard(values)
        if integrand.edges.size and isinstance(integrand.values, StandIns):
            real = estimands.outputs.standard(estimands.outputs.at(draws, *at))
        return total, integrand.below(t, w), integrand.below(real, repeats)

    batches = np.zeros((layout.batching.starts[-1], integrand.scored))
    weighted, plain = (
        np.zeros((*fitted.offsets.shape, integrand.edges.size)),
        np.zeros(integrand.edges.size),
    )
    for block, each in zip(layout.blocks, ordered_map(sums, layout.blocks, threads), strict=True):
        batches[block.batch : block.batch + len(each[0])] += each[0]
        weighted[fitted.part_of_fold[block.fold], fitted.groups[block.chain]] += each[1]
        plain += each[2]
    return batches, weighted, plain


def _extrapolation(fitted: FittedDensity, nodes: Nodes) -> tuple[Floats, Floats]:
    """Points that no draw can correct, and the mass by which the parts' fits differ at each."""
    seen = fitted.seen.u
    outside = (nodes.u < seen.min(axis=1)[:, None]) | (nodes.u > seen.max(axis=1)[:, None])
    u, weight = nodes.u[:, outside.any(axis=0)], nodes.weight[outside.any(axis=0)]
    first, second = (fitted.log_density(k, u) + fitted.offsets[k, 0] for k in range(2))
    return u, 2 * np.tanh((first - second) / 2) * weight


def _at_frontier(
    problem: Problem, target: Target, fitted: FittedDensity, values: Values, means: Floats
) -> Floats:
    """The control at the outermost draws, where a weight beyond 2 would be the fit's own fault."""
    at = target.support.frontier.at
    states, part = (
        problem.draws.take("states", *at),
        fitted.part_of_fold[problem.layout.fold_of(*at)],
    )
    u, parts = fitted.space.points(states), range(len(fitted.networks))
    w = np.choose(part, [_weights(target, fitted, k, u, at) for k in parts])
    followed = np.choose(part[:, None], [values(k, u, states) for k in parts])
    return np.asarray(np.minimum(w, 2)[:, None] * (means - problem.estimands.columns(followed)))


def _outcome(problem: Problem, target: Target, fitted: FittedDensity, values: Values) -> Outcome:
    estimands, nodes = problem.estimands, fitted.nodes(2 * PILOT_NODES, fitted.rng(7))
    offsets, found = fitted.offsets, target.exploration
    threads = problem.threads if estimands.outputs.f is None else 1  # f need not be safe in threads
    if found and target.missed:
        weight = np.append(nodes.weight, found.missed[far := found.missed > 0])
        nodes = replace(
            nodes, u=np.hstack([nodes.u, found.u[:, far]]), weight=weight / weight.sum()
        )
    edges = edges_of(problem, values(0, nodes.u), nodes.weight, target.missed)
    integrand = _Integrand(estimands, values, edges)
    # Errors are kept for log Z first, and then for each column.
    integrals, variance = _integrals(problem, fitted, integrand, threads)
    mass, means = integrals[:, 0], integrals[:, 1:] / integrals[:, :1]
    parts, width = len(mass), estimands.width
    if found is None:
        beyond = integrand.sums(0, *_extrapolation(fitted, nodes))
        variance += _centred(beyond, means[0])[: 1 + width] ** 2
    if isinstance(values, StandIns):
        own, rival = (integrand.sums_of(v, nodes.weight) for v in values.rivals(nodes.u))
        variance += (own - rival)[: 1 + width] ** 2
    if found:
        residual = found.left(fitted)
        for k in range(parts):
            # Each part has its share of the points, in units of its own fit's mass.
            left = residual * (found.part == k) * parts
            left *= np.exp(found.log_mass - offsets[k, 0]) / mass[k]
            u, left = found.u[:, left != 0], left[left != 0]
            if len(left):
                change = integrand.sums(k, u, left)
                mass[k] *= 1 + change[0]
                means[k] = (means[k] + change[1:]) / (1 + change[0])
                terms = np.column_stack(
                    [np.ones(len(left)), estimands.columns(values(k, u)) - means[k, :width]]
                )
                variance += left**2 @ terms**2 / (parts + parts * change[0]) ** 2

    sums, weighted, plain = _weighted_sums(problem, target, fitted, integrand, threads)
    batching, batches = problem.batching, np.diff(problem.layout.fold_batches).ravel()
    part = np.repeat(np.tile(fitted.part_of_fold, len(fitted.groups)), batches)
    cell = part * offsets.shape[1] + np.repeat(fitted.groups, np.diff(batching.starts))
    counts = np.bincount(cell, problem.layout.batch_weights, offsets.size)
    scales = np.divide(
        counts, np.bincount(cell, sums[:, 0], offsets.size), 0 * counts, where=counts > 0
    )
    control = -_centred(sums, means[part, :width])[:, 1:] * scales[cell, None]
    control = problem.layout.linearised(control)
    below = plain - scales @ weighted.reshape(offsets.size, -1)
    below += counts.reshape(offsets.shape).sum(axis=1) @ means[:, width:]

    there = _at_frontier(problem, target, fitted, values, means[0, :width])
    tails = target.support.frontier.tails(problem, there, control)
    bias = np.hypot(np.sqrt(variance[1:]), target.bias(stops_at_walls=True))
    label = f"a density fitted to ±{fitted.misfit**0.5:.1g}"
    removes = np.abs(batching.means(control)) * (target.missed > 0)
    family = Family(
        (Candidate(control, Allowance(_COUPLING, tails, bias), label, removes),),
        estimands=partial(corrected, edges, below.reshape(edges.shape) / batching.total),
    )
    log_mass = np.log(mass) + np.log(fitted.space.frame.spread).sum() + offsets[:, 0]
    scale = float(log_mass.mean())
    inverse = problem.layout.linearised(sums[:, :1] * np.exp(scale - log_mass)[part, None])
    return Outcome(inverse, scale, float(np.sqrt(variance[0])), family)


def _on_outputs(
    problem: Problem, target: Target, fitted: FittedDensity, work: Callable[[Values], Result]
) -> Result:
    """Work on the outputs themselves if they can be evaluated anywhere, or else on stand-ins."""
    if not (problem.estimands.outputs.recorded or target.columns.derived.any()):
        with suppress(OffTheDrawsError):
            return work(Evaluated(problem, fitted))
    return work(StandIns.fit(problem, target.sample, fitted))


def outcome(problem: Problem, diagnosis: Diagnosis, fitted: FittedDensity | None = None) -> Outcome:
    target, fitted = diagnosis.examined, fitted or _fitted(problem, diagnosis)
    return _on_outputs(problem, target, fitted, partial(_outcome, problem, target, fitted))


def families(problem: Problem, diagnosis: Diagnosis) -> Iterator[Family]:
    """The control from its integral; then the polynomial ones on it, if they are safe and of use.

    Those need no integration, whose error is most of what is left where the fit is close. But they
    are biased at a wall, and follow only smooth outputs.
    """
    target, fitted = diagnosis.examined, _fitted(problem, diagnosis)
    if target.exploration is None:  # which makes the most of any fit
        refuse_misfit(fitted.misfit, tuned.POOR_FIT)
    yield (integral := outcome(problem, diagnosis, fitted).family)
    if (
        target.support.walls
        or target.blocked
        or target.exploration
        or "gradients" in diagnosis.inputs
    ):
        return
    parts, least = fitted.part_of_fold, integral.candidates[0].allowance
    folds, offsets = (
        [partial(fitted.on_states, k) for k in parts],
        fitted.offsets[parts][:, fitted.groups],
    )
    family, _ = on_densities(
        problem.reading(fitted.draws), target, folds, offsets, "on a fitted density"
    )

    def shared(own: Allowance) -> Allowance:
        """The integral's coupling and tails are the fit's, so they hold here too."""
        tails = np.maximum(own.tails, least.tails)
        return replace(own, coupling=np.maximum(own.coupling, least.coupling), tails=tails)

    yield Family(tuple(replace(c, allowance=shared(c.allowance)) for c in family.candidates))


def weighted_points(problem: Problem, count: int = 1 << 17) -> tuple[Floats, Floats] | None:
    """The (n, k) outputs at about `count` points of the fitted density, and weights that sum to 1.

    They are not corrected by the draws, so this is None unless the fit is close. An output is NaN
    if it is recorded, and no function of the state follows it closely. `count` is a power of two.
    """
    with np.errstate(all="ignore"):
        diagnosis = diagnose(problem, "always")
        target = diagnosis.target
        if target is None or (fitted := target.density) is None or fitted.misfit > CLOSE:
            return None
        nodes, sample = fitted.nodes(count, fitted.rng(5)), target.sample

        def outputs(values: Values) -> Floats:
            left = values(0, fitted.space.points(sample.states), sample.states) - sample.values
            close = np.mean((left / problem.estimands.outputs.scale) ** 2, axis=0) < CLOSE**2
            return np.where(close, values(0, nodes.u), np.nan)

        return _on_outputs(problem, target, fitted, outputs), nodes.weight
