"""Where the density stops or may stop, and how far that could move each column.

A control that rests on the density returns the mean of that density as it continues beyond the
draws. No test finds a wall that only a few draws would have crossed. So besides the walls that are
plain to see, this gives the most that any other could do, which the error bars include.
"""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from .. import _calibration as tuned
from .._densities.sample import Sample
from .._fitting.problem import Problem
from .._types import Floats
from .continuation import Continuation, Wall, nearest
from .holes import Hole, empty_regions, gaps
from .seen import Frontier
from .walls import DISTINCT, SAME, Cloud, Edges

Bias: TypeAlias = Floats | float

# A bias below this share of the plain error would limit the gain to no less than 10,000.
NOTABLE = 0.01
# A budget of work: beyond this many edges, only the quarter with most mass beyond them counts.
_MOST_EDGES = 96


def _moves(problem: Problem, sample: Sample, rows: Floats, reach: Floats) -> Floats:
    """(rows, columns): each column less its mean, at a height along each direction.

    None is smaller than its noise.
    """
    near = nearest(heights := rows @ sample.z, len(sample.z))
    count, factors = near.shape[1], np.zeros_like(heights)
    np.put_along_axis(factors, near, 1 / count, axis=1)
    there = sample.column_sums(problem, factors) - problem.batching.means(problem.plain)
    stretch = np.fmax(reach / np.sum(factors * heights, axis=1), 1)[:, None]
    size = np.hypot(there, count**-0.5) * stretch**problem.estimands.degrees
    return np.asarray(np.copysign(size, there))


def effects(problem: Problem, sample: Sample, rows: Floats, reach: Floats) -> Floats:
    return np.abs(_moves(problem, sample, rows, reach))


def _along_any_axis(problem: Problem, sample: Sample, reach: float = 0.0) -> Floats:
    """The greatest of `effects` at either end of any coordinate."""
    axes = np.vstack([sample.frame.axes, -sample.frame.axes])
    return np.asarray(effects(problem, sample, axes, np.full(len(axes), reach)).max(axis=0))


def _in_any_direction(problem: Problem, sample: Sample, reach: float) -> Floats:
    """The same for a direction that is not known, and leans on no coordinate unduly."""
    lean = min(tuned.LEANING / len(sample.z), 1) ** 0.5
    return np.asarray(lean * _along_any_axis(problem, sample, reach))


@dataclass(frozen=True)
class Support:
    """The biases are in the standard units of each column."""

    frontier: Frontier
    walls: tuple[Wall, ...] = ()  # those that are declared or likely, and near enough to matter
    abrupt: tuple[str, ...] = ()  # edges that are no sure walls, but have much mass beyond them
    holes: tuple[tuple[int, ...], ...] = ()  # the free coordinates of each that is likely
    suspect: bool = False  # there may be a hole, which a fitted density would show
    crossing: Bias = 0.0  # that of a control which runs on through those walls
    leak: Bias = 0.0  # that of one which stops at them, from likely holes and curved walls
    unseen: Bias = 0.0  # what may come of any wall that the draws do not show
    missed: Bias = 0.0  # what may come of mass that the sampler cannot reach, with any control
    mass: float = 0.0  # the share of the density that is behind `unseen`
    trust: float = 1.0  # the chain's share of the sample at the frontier, beside any new points

    def allowing(self, bias: Bias, mass: float, leak: Bias = 0.0) -> "Support":
        """With one more region that may be empty. Only the worst counts, for each column."""
        unseen, leak = np.maximum(self.unseen, bias), np.maximum(self.leak, leak)
        return replace(self, unseen=unseen, leak=leak, mass=max(self.mass, mass))


def _is_langevin(problem: Problem) -> bool:
    return problem.draws.has("proposals") and bool(problem.draws.law and problem.draws.law.langevin)


def _may_curve(sample: Sample, walls: list[Wall]) -> bool:
    """Whether one was found that is on no coordinate, and so may be a tangent."""
    return any(np.abs(sample.frame.axes @ w.normal).max() < SAME for w in walls if not w.declared)


def _at_walls(problem: Problem, sample: Sample, support: Support, walls: list[Wall]) -> Support:
    """With the walls that were declared or found."""
    if not (walls := [wall for wall in walls if wall.beyond > 0]):
        return support
    rows, reach = np.array([w.normal for w in walls]), np.array([w.reach for w in walls])
    masses = np.array([[w.beyond / (1 + w.beyond), w.doubt] for w in walls]).T
    biases, doubts = masses[..., None] * effects(problem, sample, rows, reach)
    # Where MALA stops and nothing was refused outright, the density may well go on.
    steep = np.array([_is_langevin(problem) and not wall.certain for wall in walls])
    near = np.minimum(biases, tuned.VISITS * doubts)  # about the mass just inside the edge
    crossing, missed = (np.linalg.norm(each, axis=0) for each in (biases[~steep], near[steep]))
    if problem.draws.has("gradients"):  # they may be MALA's, with its proposals not recorded
        unsure = np.linalg.norm(near[[not wall.certain for wall in walls]], axis=0)
        missed = np.fmax(missed, tuned.WALL_SHARE * np.fmin(unsure, problem.plain_errors.error))
    # A search puts every wall too far in. In a square those errors add up; elsewhere some cancel.
    squares, least = problem.estimands.degrees > 1, NOTABLE * problem.typical_error
    misplaced = np.where(
        squares, doubts[~steep].sum(axis=0), np.linalg.norm(doubts[~steep], axis=0)
    )
    notable = tuple(w for w in walls if w.bias > least and (w.declared or not problem.draws.smooth))
    support = replace(support, walls=notable, crossing=crossing, missed=missed)
    return support.allowing(tuned.WALL_SHARE * misplaced, float(np.linalg.norm(masses[1])))


def _round_walls(
    problem: Problem, sample: Sample, cloud: Cloud, model: Continuation, walls: list[Wall]
) -> tuple[Floats, float]:
    """The bias from what planes leave of a curved wall, and the mass behind it.

    That is about what they cut off, unless the draws fill the band just inside them. A search makes
    them crowd against an oblique one, so there they show nothing.
    """
    rows, reach = np.array([w.normal for w in walls]), np.array([w.reach for w in walls])
    low, edge = cloud.peaks(rows)[:, 0], np.array([w.edge for w in walls])
    filled = (rows @ sample.z >= low[:, None]) @ sample.shares * [bool(w.name) for w in walls]
    vacant = np.fmax(model.along(rows, low, edge)(walls).within - filled, 0)
    left = np.minimum([w.beyond * (not w.certain) for w in walls], tuned.WHOLE * vacant)
    anywhere = left.max() * _in_any_direction(problem, sample, reach.min())
    return np.fmax(left @ effects(problem, sample, rows, reach), anywhere) / 2, left.sum()


def _all_round(rows: Floats, moves: Floats) -> Floats:
    """What walls on all sides add up to, in a column that they move alike, such as a distance."""
    overlaps, apart = rows @ rows.T > DISTINCT, list[int]()
    for i in range(len(rows)):
        apart += [i] * (not overlaps[i, apart].any())
    return np.asarray(np.abs(moves[apart].sum(axis=0)) * np.sign(moves[apart]).mean(axis=0) ** 4)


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
    moves = _moves(problem, sample, edges.tried.rows[at], edges.tails.reach[at])
    biases = np.abs(moves := moves * (beyond / (1 + beyond))[at, None])
    grave = edges.tails.beyond * edges.tails.reach > tuned.BEARABLE * problem.typical_error
    names = np.array(edges.tried.names)[grave & (edges.odds + edges.level > 0)]
    support = replace(support, abrupt=tuple(names.tolist()))
    leak = np.linalg.norm(biases[edges.odds[at] > 0], axis=0)
    bias = biases.max(axis=0)
    if (oblique := np.nan_to_num(beyond) * ~named).any():
        # The search may have missed a direction as empty as its worst.
        worst = oblique.argmax()
        mass, reach = oblique[worst] / (1 + oblique[worst]), edges.tails.reach[worst]
        bias = np.fmax(bias, mass * _in_any_direction(problem, sample, reach))
        # A plane finds half of what a curved wall cuts off, and a 95% interval is two errors wide.
        bias = np.fmax(bias, biases[at == worst].sum(axis=0) / tuned.WALL_SHARE)
    if not draws.met_no_wall:
        # A wall may curve round to the other side, which cancels in a mean and adds in a square.
        # Planes find about half of what it cuts off.
        bias *= np.where(problem.estimands.degrees > 1, 2, 1)
        bias = np.fmax(bias, 2 * _all_round(edges.tried.rows[at], moves))
    return support.allowing(tuned.WALL_SHARE * bias, beyond.max(), leak)


def _in_holes(
    problem: Problem, sample: Sample, support: Support, holes: list[Hole], curved: bool
) -> Support:
    """With each of these, and one like them in any plane. A hull may lie along a `curved` wall."""
    if masses := [hole.mass.sum() for hole in holes if hole.kind == "shape"]:
        mass = float(np.mean(masses))
        support = support.allowing(tuned.WALL_SHARE * mass * _along_any_axis(problem, sample), mass)
    for hole in holes:
        mass, mean = hole.mass.sum(), problem.batching.means(problem.plain)
        bias = np.abs(sample.column_sums(problem, hole.mass[None])[0] - mass * mean)
        bias *= hole.stretch**problem.estimands.degrees
        unseen = bias * (2 if hole.kind == "hull" and curved else tuned.WALL_SHARE)
        if hole.large or hole.kind == "ball":  # it is a part, and the rest may move any column
            unseen = tuned.WHOLE * np.hypot(bias, mass / 2)
        support = replace(
            support.allowing(unseen, mass * (1 + hole.large), 2 * bias * hole.certain),
            holes=support.holes + (hole.coordinates,) * hole.certain,
            suspect=support.suspect or hole.large,
        )
    return support


def judged(
    problem: Problem,
    sample: Sample,
    cloud: Cloud,
    model: Continuation,
    walls: list[Wall],
    edges: Edges,
) -> Support:
    support = _at_walls(problem, sample, Support(Frontier.of(cloud, edges)), walls)
    if curved := _may_curve(sample, walls):
        support = support.allowing(*_round_walls(problem, sample, cloud, model, walls))
    if problem.draws.smooth:
        return support
    support = _at_edges(problem, sample, support, edges)
    visit = np.nanmax(edges.tails.within) / edges.peaks.shape[1]
    shapes = () if problem.draws.met_no_wall else empty_regions(sample, cloud, model, walls, visit)
    named = edges.tried.rows[edges.tried.chance == edges.tried.chance[0]]
    holes = [*gaps(sample, named[: len(named) // 2], not problem.draws.met_no_wall), *shapes]
    return _in_holes(problem, sample, support, holes, curved)
