"""The columns that are steps in an output, and a linear index of the state for each such output."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads its parts on first use

from .._densities.frame import unit_rows
from .._densities.sample import Sample
from .._fitting.least_squares import regress
from .._fitting.problem import Problem
from .._saving import saved_as
from .._types import Flags, Floats, Indices
from .continuation import PARALLEL

# An index that puts this share of the draws on the wrong side of the median can gain little.
_MOST_MISPLACED = 0.1
# The distinct states that a step needs on each side: half as many again as it has features.
_FEWEST_STATES = 30
# The flanks of a step, in normal scores: beyond most plain errors, and near enough for a parabola.
_FLANK = 0.2


@saved_as("steps")
@dataclass(frozen=True)
class Steps:
    """Column `columns[i]` jumps, or nearly, where index `owners[i]` crosses `cuts[i]`."""

    center: Floats
    directions: Floats  # (indices, d): each index has a variance of one
    columns: Indices
    owners: Indices
    cuts: Floats

    def indices(self, states: Floats) -> Floats:
        return self.directions @ (states - self.center).T


def _cuts(index: Floats, counts: Indices) -> Floats:
    """For each row, the point with so many of its values below."""
    ends = np.take_along_axis(np.sort(index), np.column_stack([counts - 1, counts]), axis=1)
    return np.asarray(ends.mean(axis=1))


def _standard(rows: Floats) -> Floats:
    return unit_rows(rows - rows.mean(axis=1, keepdims=True))


def _directions(sample: Sample, values: Floats, low: Flags) -> tuple[Floats, Floats]:
    """Rising directions in the frame for (k, n) values, and the share of `low` that each misses.

    An output follows one coordinate, as a constrained parameter does; or else a sum of them, as it
    is or through a log or a logit.
    """
    z, axes = sample.z, sample.frame.axes
    ranks = np.empty_like(z)
    np.put_along_axis(ranks, (axes @ z).argsort(), np.arange(len(z.T)) - (len(z.T) - 1) / 2, axis=1)
    agreement = -(low.astype(float) @ ranks.T)
    nearest = np.abs(agreement).argmax(axis=1)
    best = axes[nearest] * np.sign(agreement[np.arange(len(low)), nearest, None])

    def misplaced(directions: Floats, low: Flags) -> Floats:
        index = directions @ z
        return np.asarray(np.mean((index < _cuts(index, low.sum(axis=1))[:, None]) != low, axis=1))

    least, design = misplaced(best, low), np.vstack([np.ones(z.shape[1]), z])
    for link in (np.positive, np.log, scipy.special.logit):
        linked = link(values[at := np.flatnonzero(least > 0)])
        at = at[finite := np.isfinite(linked).all(axis=1)]
        if len(at):
            slopes = regress(design, linked[finite])[1:].T
            slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
            better = (own := misplaced(slopes, low[at])) < least[at]
            best[at[better]], least[at[better]] = slopes[better], own[better]
    return best, least


@dataclass(frozen=True)
class Sides:
    """Of the sample's states, at each step and then on its lower and its upper flank."""

    levels: Floats  # (3, steps): of the output, in standard units
    cuts: Floats  # the same of the index
    below: Flags  # (3, steps, n)
    linear: Flags  # for each index: its output is the same but for its units

    @classmethod
    def of(cls, values: Floats, index: Floats, owners: Indices, levels: Floats) -> "Sides":
        """From the (k, n) outputs and their indices. A cut has the same rank as its level."""
        every, cuts = np.empty((2, 3, len(levels)))
        for j, (own, ranked) in enumerate(zip(np.sort(values), np.sort(index), strict=True)):
            at, places = owners == j, np.arange(len(own))
            scores = scipy.special.ndtri(own.searchsorted(levels[at], "right") / len(own))
            ranks = scipy.special.ndtr(scores + _FLANK * np.array([[-1], [1]])) * len(own)
            every[:, at] = np.vstack([levels[at], np.interp(ranks - 1 / 2, places, own)])
            cuts[:, at] = np.interp(every[:, at], own, ranked)
        cosines = np.sum(_standard(values) * _standard(index), axis=1)
        return cls(every, cuts, values[owners] <= every[..., None], cosines > PARALLEL)


def _levels(problem: Problem, sample: Sample) -> tuple[Floats, Indices, Flags]:
    """Where each column steps, in its output's standard units; those that do; and who is below."""
    estimands, values = problem.estimands, sample.values.T
    binary = ((values == problem.ends[0, :, None]) | (values == problem.ends[1, :, None])).all(1)
    owners, second = estimands.factors.T
    middles = np.where(binary, estimands.outputs.standard(problem.ends).mean(axis=0), np.nan)
    levels = np.where(binary[owners] & (second < 0), middles[owners], estimands.thresholds)
    columns, outputs = np.flatnonzero(np.isfinite(levels)), estimands.outputs
    cuts = outputs.center[owners] + outputs.scale[owners] * levels
    return levels, columns, values[owners[columns]] <= cuts[columns, None]


def _is_rare(below: Flags) -> Flags:
    return np.asarray(np.minimum(below.sum(axis=1), (~below).sum(axis=1)) < _FEWEST_STATES)


def rare_steps(problem: Problem, sample: Sample) -> Indices:
    """The columns that step with too few states on one side for their residuals to be a guide."""
    _, columns, below = _levels(problem, sample)
    return np.asarray(columns[_is_rare(below)])


def find_steps(problem: Problem, sample: Sample) -> tuple[Steps, Sides] | None:
    """Those that an index follows, and that are not rare."""
    estimands, values, owners = problem.estimands, sample.values.T, problem.estimands.factors[:, 0]
    levels, columns, below = _levels(problem, sample)
    if not (kept := ~_is_rare(below)).any():
        return None

    # Each output's index is chosen at its most even step.
    columns, below = columns[kept], below[kept]
    order = np.argsort(np.abs(below.mean(axis=1) - 1 / 2), kind="stable")
    outputs, even = np.unique(owners[columns[order]], return_index=True)
    directions, misplaced = _directions(sample, values[outputs], low := below[order[even]])
    if not (followed := misplaced < _MOST_MISPLACED * 4 * low.var(axis=1)).any():
        return None
    outputs, directions = outputs[followed], directions[followed]
    columns = columns[np.isin(owners[columns], outputs)]
    own = outputs.searchsorted(owners[columns])
    sides = Sides.of(
        estimands.outputs.standard(sample.values).T[outputs],
        directions @ sample.z,
        own,
        levels[columns],
    )
    frame = sample.frame
    return Steps(frame.center, directions @ frame.whiten, columns, own, sides.cuts[0]), sides
