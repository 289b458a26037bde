"""The columns that are steps in an output, and a linear index of the state for each such output."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads its parts on first use

from ..._densities.sample import Sample
from ..._fitting.least_squares import regress
from ..._fitting.problem import Problem
from ..._saving import saved_as
from ..._types import Flags, Floats, Indices

# An index that puts this share of the draws on the wrong side of the median can gain little.
_MOST_MISPLACED = 0.1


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


def _directions(sample: Sample, values: Floats, low: Flags) -> tuple[Floats, Floats]:
    """Rising directions in the frame for (k, n) values, and the share of `low` that each misses.

    An output follows one coordinate, as a constrained parameter does; or else a sum of them, as it
    is or through a log or a logit.
    """
    z, axes = sample.z, sample.frame.axes
    ranks = (axes @ z).argsort().argsort() - (z.shape[1] - 1) / 2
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


def find_steps(problem: Problem, sample: Sample, fewest: int) -> tuple[Steps, Flags] | None:
    """Those with so many of the sample's states on each side; and which states are below each."""
    estimands, values = problem.estimands, sample.values.T
    binary = ((values == problem.ends[0, :, None]) | (values == problem.ends[1, :, None])).all(1)
    owners, second = estimands.factors.T
    middles = np.where(binary, estimands.outputs.standard(problem.ends).mean(axis=0), np.nan)
    levels = np.where(binary[owners] & (second < 0), middles[owners], estimands.thresholds)
    columns = np.flatnonzero(np.isfinite(levels))
    below = estimands.outputs.standard(sample.values).T[owners[columns]] <= levels[columns, None]
    kept = np.minimum(below.sum(axis=1), (~below).sum(axis=1)) >= fewest
    if not kept.any():
        return None

    # Each output's index is chosen at its most even step.
    columns, below = columns[kept], below[kept]
    order = np.argsort(np.abs(below.mean(axis=1) - 1 / 2), kind="stable")
    outputs, even = np.unique(owners[columns[order]], return_index=True)
    low = below[order[even]]
    directions, misplaced = _directions(sample, values[outputs], low)
    followed = misplaced < _MOST_MISPLACED * 4 * low.var(axis=1)
    if not (kept := np.isin(owners[columns], outputs[followed])).any():
        return None
    columns, below, directions = columns[kept], below[kept], directions[followed]
    own, ranked = outputs[followed].searchsorted(owners[columns]), np.sort(directions @ sample.z)
    cuts = ranked[own, below.sum(axis=1) - np.array([[1], [0]])].mean(axis=0)
    return Steps(sample.frame.center, directions @ sample.frame.whiten, columns, own, cuts), below
