"""Where the density stops or may stop, and how far that could move each column.

A control that rests on the density returns the mean of that density as it continues beyond the
draws. No test finds a wall that only a few draws would have crossed. So besides the walls that are
plain to see, this gives the most that any other could do, which the error bars include.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .. import _calibration as tuned
from .._densities.nodes import PILOT_NODES
from .._densities.sample import Sample
from .._fitting.problem import Problem
from .._types import Floats
from .continuation import ByPoints, ByScores, Continuation, Wall, inside
from .directions import declared_walls, named_directions, simplified
from .holes import empty_cells, gaps
from .seen import Frontier, seen_by
from .walls import Cloud, Edges, find_walls

if TYPE_CHECKING:
    from .._densities.fitted import FittedDensity

# The chance of a false wall. One that rules a control out costs all the gain of that run. One at
# which a fitted density is cut costs only the tail beyond.
_FALSE_VETO, _FALSE_CUT = 1e-4, 5e-3
# A bias below this share of the plain error would limit the gain to no less than 10,000.
NOTABLE = 0.01
# The draws nearest to an edge that show how the columns behave there.
_NEAREST = 32
# A budget of work: beyond this many edges, only the quarter with most mass beyond them counts.
_MOST_EDGES = 96


def effects(problem: Problem, sample: Sample, rows: Floats, reach: Floats) -> Floats:
    """(rows, columns): how far each column is from its mean, at a height along each direction."""
    heights, count = rows @ sample.z, min(_NEAREST, len(sample.states) // 2)
    near, factors = np.argpartition(heights, -count, axis=1)[:, -count:], np.zeros_like(heights)
    np.put_along_axis(factors, near, 1 / count, axis=1)
    there = sample.column_sums(problem, factors) - problem.batching.means(problem.plain)
    stretch = np.fmax(reach / np.sum(factors * heights, axis=1), 1)[:, None]
    powers = np.count_nonzero(problem.estimands.factors >= 0, axis=1) * problem.estimands.monomial
    return np.asarray(np.abs(there) * stretch**powers)


@dataclass(frozen=True)
class Support:
    """The biases are in the standard units of each column."""

    walls: tuple[Wall, ...]  # those that are declared or likely, and near enough to matter
    holes: tuple[tuple[int, ...], ...]  # the free coordinates of each that is likely
    frontier: Frontier
    crossing: Floats  # the bias of a control that runs on through those walls
    leak: Floats  # that of one which stops at them, from likely holes and curved walls
    misplaced: Floats  # what may come of a wall that is taken for what or where it is not
    unseen: Floats  # what may come of any wall that the draws do not show
    missed: Floats  # what may come of mass that the sampler cannot reach, whatever the control
    mass: float  # the share of the density that is behind `unseen`


@dataclass(frozen=True)
class Survey:
    """What is gathered once for the search, whichever model of the density it is held against."""

    problem: Problem
    sample: Sample
    cloud: Cloud
    frontier: Frontier
    declared: tuple[Wall, ...]
    by_scores: Support

    @classmethod
    def of(cls, problem: Problem, sample: Sample, scores: Floats, neck: bool) -> "Survey":
        """In a missed `neck` the draws stop short in many directions, and none of them is a wall."""
        (cloud, at), named = seen_by(problem, sample), named_directions(problem, sample)
        model, draws = ByScores(sample.z, scores, sample.shares), problem.draws
        declared = _measured(cloud, model, list(declared_walls(problem, sample)))
        near = [wall for wall in declared if wall.bias > NOTABLE**2 * problem.typical_error]
        # MALA cannot descend a steep side, even of a smooth density.
        trusted = neck or (draws.smooth and not _is_langevin(problem))
        level = np.inf if trusted else -np.log(_FALSE_VETO)
        simplify = None if trusted else partial(simplified, problem, sample)
        walls, edges = find_walls(cloud, model, named, near, level, simplify)
        frontier = Frontier.of(cloud, at, edges)
        walls += [wall for wall in declared if not any(wall is each for each in near)]
        support = _judged(problem, sample, cloud, model, walls, edges, frontier)
        return cls(problem, sample, cloud, frontier, tuple(declared), support)

    def by_density(self, fitted: "FittedDensity") -> tuple[Support, "FittedDensity"]:
        """The support as a fitted density shows it, and that density cut at the likely walls.

        Its first mixture follows the draws, so its nodes may never reach the mass that the fit has
        far out along a thin tail. They serve for the named walls, and a better one's for the rest.
        """
        problem, sample, whiten = self.problem, self.sample, fitted.space.whiten
        cloud = replace(self.cloud, z=whiten @ fitted.seen.u)
        named, walls, rng = named_directions(problem, sample), list(self.declared), fitted.rng(2)
        level = np.inf if problem.draws.smooth else -np.log(_FALSE_CUT)
        for simplify in (None, partial(simplified, problem, sample))[: 2 - problem.draws.smooth]:
            nodes = fitted.nodes(2 * PILOT_NODES, rng)
            model, count = ByPoints(whiten @ nodes.u, nodes.weight), len(walls)
            walls, edges = find_walls(cloud, model, named, walls, level, simplify)
            fitted = fitted.cut(
                (wall.normal, wall.height) for wall in walls[count * bool(simplify) :]
            )
            if len(walls) > count or simplify is None:
                fitted = fitted.adapted(fitted.nodes(2 * PILOT_NODES, rng) if walls else nodes)
        return _judged(problem, sample, cloud, model, walls, edges, self.frontier), fitted.refined()


def _is_langevin(problem: Problem) -> bool:
    return problem.draws.has("proposals") and bool(problem.draws.law and problem.draws.law.langevin)


def _measured(cloud: Cloud, model: ByScores, walls: list[Wall]) -> list[Wall]:
    """Declared walls, with the mass that each cuts off."""
    if not walls:
        return []
    rows, heights = np.array([w.normal for w in walls]), np.array([w.height for w in walls])
    tails = model.along(rows, cloud.peaks(rows)[:, 0], heights)([])
    return [
        replace(wall, beyond=beyond, reach=reach, edge=wall.height)
        for wall, beyond, reach in zip(walls, tails.beyond, tails.reach, strict=True)
    ]


def _judged(
    problem: Problem,
    sample: Sample,
    cloud: Cloud,
    model: Continuation,
    walls: Sequence[Wall],
    edges: Edges,
    frontier: Frontier,
) -> Support:
    draws, none = problem.draws, np.zeros(problem.estimands.width)
    every, walls = walls, [wall for wall in walls if wall.beyond > 0]
    crossing, misplaced, missed, leak, unseen, holes = none, none, none, none, none, []
    mass = float(np.linalg.norm([wall.doubt for wall in walls]))
    if walls:
        rows, reach = np.array([w.normal for w in walls]), np.array([w.reach for w in walls])
        masses = np.array([[w.beyond / (1 + w.beyond), w.doubt] for w in walls]).T
        biases, doubts = masses[..., None] * effects(problem, sample, rows, reach)
        # Where MALA stops and nothing was refused outright, the density may well go on.
        steep = np.array([_is_langevin(problem) and not wall.certain for wall in walls])
        crossing, missed = (np.linalg.norm(biases[at], axis=0) for at in (~steep, steep))
        misplaced = np.linalg.norm(doubts[~steep], axis=0)
    if not draws.smooth:
        # A trajectory diverges at a hard wall, and a finite penalty is written on a named quantity.
        named = np.array(edges.tried.chance) == edges.tried.chance[0]
        beyond = edges.tails.beyond * (named | (not draws.met_no_wall) | (edges.odds > 0))
        at = np.argsort(-beyond, kind="stable")[: max(_MOST_EDGES, len(beyond) // 4)]
        biases = effects(problem, sample, edges.tried.rows[at], edges.tails.reach[at])
        biases *= (beyond / (1 + beyond))[at, None]
        leak = np.linalg.norm(biases[edges.odds[at] > 0], axis=0)
        unseen, mass = tuned.WALL_SHARE * biases.max(axis=0), max(mass, beyond.max())

        axes, found = sample.frame.axes, list(gaps(sample.frame.axes @ sample.z))
        if not draws.met_no_wall:
            nodes, weight = model.points(np.random.default_rng(0))
            weight, seen = weight * inside(every, nodes), np.hstack([cloud.z, cloud.outer])
            refused = cloud.refused[:, inside(every, cloud.refused) > 0]
            points = axes @ sample.z, axes @ seen, axes @ nodes
            found += empty_cells(*points, weight / weight.sum(), axes @ refused)
        for hole in found:
            mean = problem.batching.means(problem.plain) * hole.mass.sum()
            bias = np.abs(sample.column_sums(problem, hole.mass[None])[0] - mean)
            unseen, mass = np.maximum(unseen, bias), max(mass, hole.mass.sum())
            large = np.linalg.norm(sample.z @ hole.mass) > tuned.BEARABLE * problem.typical_error
            if hole.certain or (large and isinstance(model, ByPoints)):
                leak, holes = np.maximum(leak, bias), [*holes, hole.coordinates]
    notable = [
        wall
        for wall in walls
        if wall.bias > NOTABLE * problem.typical_error and (wall.declared or not draws.smooth)
    ]
    unseen = np.maximum(unseen, tuned.WALL_SHARE * misplaced)
    return Support(
        tuple(notable), tuple(holes), frontier, crossing, leak, misplaced, unseen, missed, mass
    )
