"""Where the density stops or may stop, and how far that could move each column.

A control that rests on the density returns the mean of that density as it continues beyond the
draws. No test finds a wall that only a few draws would have crossed. So besides the walls that are
plain to see, this gives the most that any other could do, which the error bars include.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .. import _calibration as tuned
from .._densities.nodes import PILOT_NODES, Nodes
from .._densities.sample import Sample
from .._fitting.problem import Problem
from .._types import Floats
from .continuation import ByPoints, ByScores, Continuation, Wall, nearest
from .directions import declared_walls, named_directions, simplified
from .holes import empty_shapes, gaps
from .seen import Frontier, seen_by
from .walls import Cloud, Edges, find_walls

if TYPE_CHECKING:
    from .._densities.fitted import FittedDensity

Bias: TypeAlias = Floats | float

# The chance of a false wall. One that rules a control out costs all the gain of that run. One at
# which a fitted density is cut costs only the tail beyond.
_FALSE_VETO, _FALSE_CUT = 1e-4, 5e-3
# A bias below this share of the plain error would limit the gain to no less than 10,000.
NOTABLE = 0.01
# A budget of work: beyond this many edges, only the quarter with most mass beyond them counts.
_MOST_EDGES = 96


def effects(problem: Problem, sample: Sample, rows: Floats, reach: Floats) -> Floats:
    """(rows, columns): how far each column is from its mean, at a height along each direction."""
    near = nearest(heights := rows @ sample.z, len(sample.z))
    count, factors = near.shape[1], np.zeros_like(heights)
    np.put_along_axis(factors, near, 1 / count, axis=1)
    there = sample.column_sums(problem, factors) - problem.batching.means(problem.plain)
    stretch = np.fmax(reach / np.sum(factors * heights, axis=1), 1)[:, None]
    return np.asarray(np.hypot(there, count**-0.5) * stretch**problem.estimands.degrees)


@dataclass(frozen=True)
class Support:
    """The biases are in the standard units of each column."""

    frontier: Frontier
    walls: tuple[Wall, ...] = ()  # those that are declared or likely, and near enough to matter
    holes: tuple[tuple[int, ...], ...] = ()  # the free coordinates of each that is likely
    suspect: bool = False  # there may be a hole, which a fitted density would show
    crossing: Bias = 0.0  # that of a control which runs on through those walls
    leak: Bias = 0.0  # that of one which stops at them, from likely holes and curved walls
    misplaced: Bias = 0.0  # what may come of a wall that is taken for what or where it is not
    unseen: Bias = 0.0  # what may come of any wall that the draws do not show
    missed: Bias = 0.0  # what may come of mass that the sampler cannot reach, with any control
    mass: float = 0.0  # the share of the density that is behind `unseen`

    def allowing(self, bias: Bias, mass: float, leak: Bias = 0.0) -> "Support":
        """With one more region that may be empty. Only the worst counts, for each column."""
        unseen, leak = np.maximum(self.unseen, bias), np.maximum(self.leak, leak)
        return replace(self, unseen=unseen, leak=leak, mass=max(self.mass, mass))


@dataclass(frozen=True)
class Survey:
    """What is gathered once for the search, whichever model of the density it is held against."""

    problem: Problem
    sample: Sample
    cloud: Cloud
    declared: tuple[Wall, ...]
    by_scores: Support
    oblique: Floats  # the directions that the search with scores has found

    @classmethod
    def of(cls, problem: Problem, sample: Sample, scores: Floats, neck: bool) -> "Survey":
        """In a missed `neck` the draws stop short in many directions, and none of them is a wall."""
        cloud, named = seen_by(problem, sample), named_directions(problem, sample)
        model, draws = ByScores(sample.z, scores, sample.shares), problem.draws
        declared = _measured(cloud, model, list(declared_walls(problem, sample)))
        near = [wall for wall in declared if wall.bias > NOTABLE**2 * problem.typical_error]
        # MALA cannot descend a steep side, even of a smooth density.
        trusted = neck or (draws.smooth and not _is_langevin(problem))
        level = np.inf if trusted else -np.log(_FALSE_VETO)
        simplify = None if trusted else partial(simplified, problem, sample)
        walls, edges = find_walls(cloud, model, named, near, level, simplify)
        walls += [wall for wall in declared if not any(wall is each for each in near)]
        support = _judged(problem, sample, cloud, model, walls, edges)
        oblique = [wall.normal for wall in walls if not wall.name]
        oblique += list(edges.tried.rows[np.array(edges.tried.names) == ""])
        oblique = np.reshape(oblique, (-1, len(sample.z)))
        return cls(problem, sample, cloud, tuple(declared), support, oblique)

    def by_density(self, fitted: "FittedDensity") -> tuple[Support, "FittedDensity"]:
        """The support as a fitted density shows it, and that density cut at the likely walls.

        Its first mixture follows the draws, so its nodes may never reach the mass that the fit has
        far out along a thin tail. They serve for the named walls, and a better one's for the rest.
        """
        problem, sample, whiten = self.problem, self.sample, fitted.space.whiten
        cloud = replace(self.cloud, z=whiten @ fitted.seen.u)
        named, walls, rng = named_directions(problem, sample), list(self.declared), fitted.rng(2)
        level = np.inf if problem.draws.smooth else -np.log(_FALSE_CUT)

        def points(nodes: Nodes) -> ByPoints:
            return ByPoints(whiten @ nodes.u, nodes.weight)

        model = uncut = points(nodes := fitted.nodes(2 * PILOT_NODES, rng))
        walls, edges = find_walls(cloud, model, named, walls, level)
        fitted = fitted.cut((wall.normal, wall.height) for wall in walls)
        fitted = fitted.adapted(fitted.nodes(2 * PILOT_NODES, rng) if walls else nodes)
        if not problem.draws.smooth:
            model, count = points(fitted.nodes(2 * PILOT_NODES, rng)), len(walls)
            simplify = partial(simplified, problem, sample)
            walls, edges = find_walls(cloud, model, named, walls, level, simplify, self.oblique)
            if len(walls) > count:
                fitted = fitted.cut((wall.normal, wall.height) for wall in walls[count:])
                fitted = fitted.adapted(fitted.nodes(2 * PILOT_NODES, rng))
            walls[:count] = (uncut.among(walls, wall) for wall in walls[:count])
        return _judged(problem, sample, cloud, model, walls, edges), fitted.refined()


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


def _at_walls(problem: Problem, sample: Sample, support: Support, walls: list[Wall]) -> Support:
    """With the walls that were declared or found."""
    if not (walls := [wall for wall in walls if wall.beyond > 0]):
        return support
    rows, reach = np.array([w.normal for w in walls]), np.array([w.reach for w in walls])
    masses = np.array([[w.beyond / (1 + w.beyond), w.doubt] for w in walls]).T
    biases, doubts = masses[..., None] * effects(problem, sample, rows, reach)
    # Where MALA stops and nothing was refused outright, the density may well go on.
    steep = np.array([_is_langevin(problem) and not wall.certain for wall in walls])
    crossing, missed = (np.linalg.norm(biases[at], axis=0) for at in (~steep, steep))
    if problem.draws.has("gradients"):  # they may be MALA's, with its proposals not recorded
        near = np.minimum(biases, tuned.VISITS * doubts)  # about the mass just inside the edge
        unsure = np.linalg.norm(near[[not wall.certain for wall in walls]], axis=0)
        missed = np.fmax(missed, tuned.WALL_SHARE * np.fmin(unsure, problem.plain_errors.error))
    misplaced, least = np.linalg.norm(doubts[~steep], axis=0), NOTABLE * problem.typical_error
    notable = tuple(w for w in walls if w.bias > least and (w.declared or not problem.draws.smooth))
    support = replace(support, walls=notable, crossing=crossing, misplaced=misplaced, missed=missed)
    return support.allowing(tuned.WALL_SHARE * misplaced, float(np.linalg.norm(masses[1])))


def _at_edges(problem: Problem, sample: Sample, support: Support, edges: Edges) -> Support:
    """With a wall just beyond any of the other edges."""
    draws, named = problem.draws, np.array(edges.tried.chance) == edges.tried.chance[0]
    # A trajectory diverges at a hard wall, and a finite penalty is written on a named quantity.
    beyond = edges.tails.beyond * (named | (not draws.met_no_wall) | (edges.odds > 0))
    # An edge rests on a draw, or on one for each dimension, and takes in as many more than a wall.
    beyond -= np.fmin(np.where(named, 1, len(sample.z)) / draws.total, beyond / 2)
    # A tail in which each visit holds more mass than usual has had fewer than the ESS says.
    visits = edges.tails.within * named
    beyond = np.fmax(beyond, visits / np.nanmean(visits[named]) * problem.typical_error**2)
    at = np.argsort(-beyond, kind="stable")[: max(_MOST_EDGES, len(beyond) // 4)]
    biases = effects(problem, sample, edges.tried.rows[at], edges.tails.reach[at])
    biases *= (beyond / (1 + beyond))[at, None]
    leak = np.linalg.norm(biases[edges.odds[at] > 0], axis=0)
    return support.allowing(tuned.WALL_SHARE * biases.max(axis=0), beyond.max(), leak)


def _judged(
    problem: Problem,
    sample: Sample,
    cloud: Cloud,
    model: Continuation,
    walls: list[Wall],
    edges: Edges,
) -> Support:
    support = _at_walls(problem, sample, Support(Frontier.of(cloud, edges)), walls)
    if problem.draws.smooth:
        return support
    support = _at_edges(problem, sample, support, edges)
    shapes = () if problem.draws.met_no_wall else empty_shapes(sample, cloud, model, walls)
    for hole in (*gaps(sample.frame.axes @ sample.z), *shapes):
        mass, mean = hole.mass.sum(), problem.batching.means(problem.plain)
        bias = np.abs(sample.column_sums(problem, hole.mass[None])[0] - mass * mean)
        bias *= hole.stretch**problem.estimands.degrees
        # A step from the draws of a curved ridge leaves it, so scores alone prove no hole.
        likely = hole.certain or (hole.large and isinstance(model, ByPoints))
        holes, suspect = support.holes + (hole.coordinates,) * likely, support.suspect or hole.large
        support = replace(
            support.allowing(bias * tuned.WALL_SHARE, mass, bias * likely),
            holes=holes,
            suspect=suspect,
        )
    return support
