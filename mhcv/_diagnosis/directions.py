"""The directions on which people write constraints, and the walls that they have declared."""

from collections.abc import Iterator

import numpy as np

from .._densities.frame import unit_rows
from .._densities.sample import Sample
from .._fitting.problem import Problem
from .._fitting.subsample import scattered
from .._types import Floats
from .continuation import Wall
from .walls import SAME, Directions

# A budget of work: the outputs whose directions are examined, besides those with limits.
_MOST_OUTPUTS = 128


def _both_ways(rows: Floats, names: list[str]) -> Directions:
    return Directions(
        np.vstack([rows, -rows]), names * 2, np.full(2 * len(rows), np.log(2 * len(rows) or 1))
    )


def _output_rows(problem: Problem, sample: Sample, some: list[int]) -> Floats:
    """The direction in which each of these outputs rises, or zeros if it is constant."""
    t = problem.estimands.outputs.standard(sample.values)[:, some]
    slopes = (sample.z * sample.shares) @ (t - sample.shares @ t)
    return np.asarray(np.nan_to_num(unit_rows(slopes.T)))


def named_directions(problem: Problem, sample: Sample) -> Directions:
    """The coordinates, and the outputs that are not just one of those."""
    frame, outputs = sample.frame, problem.estimands.outputs
    rows, names = frame.axes, [problem.draws.names[j] for j in frame.free]
    if not outputs.are_coordinates or frame.dim < len(outputs):
        some = scattered(len(outputs), _MOST_OUTPUTS).tolist()
        more = _output_rows(problem, sample, some)
        new = np.flatnonzero((np.abs(more @ rows.T).max(axis=1) < SAME) & more.any(axis=1))
        rows, names = np.vstack([rows, more[new]]), names + [outputs.names[some[j]] for j in new]
    return _both_ways(rows, names)


def simplified(problem: Problem, sample: Sample, rows: Floats) -> Directions:
    """The sum or difference of the two coordinates that weigh most in each row; the sum of all."""
    frame = sample.frame
    weights, moves = rows @ frame.whiten[:, frame.free] * frame.spread, frame.factor[frame.free]
    pairs = np.sort(np.argsort(np.abs(weights), axis=1)[:, -2:], axis=1)
    signs = np.sign(np.take_along_axis(weights, pairs, axis=1)).astype(int)
    found, names = [moves.sum(axis=0), -moves.sum(axis=0)], ["the sum of the coordinates"] * 2
    for i, j, a, b in np.unique(np.hstack([pairs, signs]), axis=0).tolist():
        first, second = (problem.draws.names[frame.free[each]] for each in (i, j))
        found.append(a * moves[i] + b * moves[j])
        names.append(f"{first} {'+' if a == b else '-'} {second}")
    return Directions(
        unit_rows(np.array(found)), names, np.full(len(found), np.log(2 * frame.dim**2))
    )


def declared_walls(problem: Problem, sample: Sample) -> Iterator[Wall]:
    """The bounds; and for a limit on a recorded value, a plane across its direction."""
    draws, frame = problem.draws, sample.frame
    for side, heights in zip(
        (-1, 1), frame.standard_bounds(draws.bounds) * [[-1], [1]], strict=True
    ):
        for j in np.flatnonzero(np.isfinite(heights)):
            yield Wall(side * frame.axes[j], heights[j], draws.names[frame.free[j]], True, True)
    if draws.limits:
        values, shares = draws.values(*sample.subsample.at).T, sample.shares
        for name, column in zip(draws.value_names or (), values, strict=True):
            if name not in draws.limits or not 0 < column.std() < np.inf:
                continue
            row = unit_rows((sample.z @ (shares * (column - shares @ column)))[None])[0]
            for side, limit in zip((-1, 1), draws.limits[name], strict=True):
                # Its quantiles are matched with those of the heights, and carried on straight.
                t, y = (np.quantile(side * each, [0.95, 1]) for each in (row @ sample.z, column))
                if np.isfinite(height := t[1] + (side * limit - y[1]) * np.ptp(t) / np.ptp(y)):
                    yield Wall(side * row, max(height, t[1]), name, True, True)
