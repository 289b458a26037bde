"""How the density goes on beyond the draws, if no wall stops it. All points are whitened.

A fitted density says so by weighted points. Without one, the scores of the outermost draws give the
slope of a direction's marginal log density, which is followed past the last of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
from scipy.special import log_ndtr

from .. import _calibration as tuned
from .._types import Floats, Indices

# The draws that describe an edge: at the least, and for each dimension, since a search can crowd as
# many against it. No more than this share of them is a tail.
_NEAREST, _NEAREST_A_DIMENSION, _TAIL = 64, 20, 1 / 16
# A marginal log density is taken to curve by about a standard normal's, give or take the first
# number, and by no less than the second, so that its mass is finite.
_CURVATURE_SD, _FLATTEST = 2.0, 0.1
# A budget of work: each draw takes several steps, with this many coordinates in all.
_ROWS_OF_POINTS = 64
# Two unit normals whose cosine is this close to one are those of one wall.
PARALLEL = 1 - 1e-9
# A direction with less than this share outside the walls' normals ends at their corner.
_CORNERED = 0.1


@dataclass(frozen=True)
class Wall:
    """The density stops at normal·z = height."""

    normal: Floats
    height: float
    name: str  # of its direction; "" if a search found it
    declared: bool
    certain: bool  # it is declared, or proposals were refused behind it
    edge: float = 0.0  # the height of the last draw
    beyond: float = 0.0  # the mass that it cuts off
    reach: float = 0.0  # the mean height of that mass
    doubt: float = 0.0  # the mass by which it may be misplaced or mistaken

    @property
    def bias(self) -> float:
        """That of its own direction's mean, in standard deviations, if it is ignored."""
        return self.beyond / (1 + self.beyond) * self.reach


def inside(walls: Sequence[Wall], z: Floats) -> Floats:
    """1 for each point that is inside all the walls, and 0 for the others."""
    normals = np.reshape([wall.normal for wall in walls], (-1, len(z)))
    heights = np.reshape([wall.height for wall in walls], (-1, 1))
    return np.asarray(np.all(normals @ z <= heights, axis=0), np.float64)


def nearest(heights: Floats, dim: int) -> Indices:
    """For each row of heights, the draws that are nearest to its edge."""
    total = heights.shape[1]
    count = min(max(_NEAREST, min(_NEAREST_A_DIMENSION * dim, int(_TAIL * total))), total // 2)
    return np.argpartition(heights, -count, axis=1)[:, -count:]


class Tails(NamedTuple):
    """For each of some directions."""

    beyond: Floats  # the mass beyond the edge
    within: Floats  # that between a lower height and the edge
    reach: Floats  # the mean height of the first
    least: Floats  # the least ratio of the first to the second that is plausible


# From the walls that are known to what is left of the tails.
Measure: TypeAlias = Callable[[Sequence[Wall]], Tails]


@dataclass(frozen=True)
class ByPoints:
    reaches: ClassVar[float] = 1.0  # the share of the mass in a hole that `points` put there

    z: Floats
    weight: Floats

    def points(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self.z, self.weight

    def among(self, walls: Sequence[Wall], wall: Wall) -> Wall:
        """An edge may be just the corner of other walls. What it alone cuts off is in doubt."""
        kept = self.weight * inside([each for each in walls if each is not wall], self.z)
        return replace(wall, doubt=min(wall.doubt, 1 - kept @ inside([wall], self.z) / kept.sum()))

    def along(self, rows: Floats, low: Floats, edge: Floats) -> Measure:
        heights = rows @ self.z
        row, node = np.divmod(at := np.flatnonzero(heights > low[:, None]), len(self.weight))
        outside = (heights := heights.take(at)) > edge[row]

        def measure(walls: Sequence[Wall]) -> Tails:
            weight = self.weight * inside(walls, self.z)
            weight = weight[node] / weight.sum()
            beyond, within, moment = (
                np.bincount(row, weight * each, len(rows)).astype(np.float64)
                for each in (outside, ~outside, outside * heights)
            )
            within = np.maximum(within, 1 / len(self.weight))
            return Tails(beyond, within, np.fmax(moment / beyond, edge), beyond / within)

        return measure


def tangent_space(walls: Sequence[Wall], dim: int) -> tuple[Floats, Floats]:
    """The walls' normals, of which opposite ones count once, and the dual basis of those."""
    normals = np.reshape([wall.normal for wall in walls], (-1, dim))
    normals = normals[~np.tril(np.abs(normals @ normals.T) > PARALLEL, -1).any(axis=1)]
    return normals, np.linalg.pinv(normals).T if len(normals) else normals


def _log_mass(low: Floats, high: Floats, slope: Floats, curvature: Floats) -> Floats:
    """That of exp(slope t − curvature t² / 2) between two heights, but for a common factor."""
    first, last = ((curvature * t - slope) / np.sqrt(curvature) for t in (low, high))
    first, last = np.where(first > 0, [-last, -first], [first, last])  # the accurate side
    return np.asarray(log_ndtr(last) + np.log(-np.expm1(log_ndtr(first) - log_ndtr(last))))


@dataclass(frozen=True)
class ByScores:
    reaches: ClassVar[float] = 0.5  # since the rest would have started in it

    z: Floats
    s: Floats
    weight: Floats  # their sum is one

    def points(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The draws after a Langevin step that keeps a Gaussian and knows of no wall."""
        drift = (1 - 0.5**0.5) * self.s
        drift *= np.minimum(np.sqrt(np.sum(self.z**2, axis=0) / np.sum(self.s**2, axis=0)) * 2, 1)
        times = max(_ROWS_OF_POINTS // len(self.z), 1)
        centres = np.tile(self.z + drift, times)
        return centres + 0.5**0.5 * rng.standard_normal(centres.shape), np.tile(self.weight, times)

    def along(self, rows: Floats, low: Floats, edge: Floats) -> Measure:
        near = nearest(heights := rows @ self.z, len(self.z))
        count = near.shape[1]
        t = np.take_along_axis(heights, near, axis=1) - edge[:, None]
        share, depth, spread = self.weight[near].sum(axis=1), t.mean(axis=1), t.var(axis=1)
        span = -t.min(axis=1)
        steepest = (12 * (depth / span + 0.5) + 2 * np.sqrt(12 / tuned.VISITS)) / span

        def measure(walls: Sequence[Wall]) -> Tails:
            # The marginal slope is the mean score along any move that no wall obstructs.
            normals, duals = tangent_space(walls, len(self.z))
            cosines = rows @ normals.T
            parallel = cosines * (np.abs(cosines) > PARALLEL)
            free = rows - cosines @ duals + parallel @ duals
            size = np.sum(free * rows, axis=1)
            slopes = np.take_along_axis(free @ self.s, near, axis=1) / size[:, None]
            limit = np.full(len(rows), np.inf)
            for wall in walls:
                own = rows @ wall.normal > PARALLEL
                limit[own] = np.minimum(limit[own], np.maximum(wall.height - edge[own], 0))

            mean, cross = slopes.mean(axis=1), np.mean(slopes * (t - depth[:, None]), axis=1)
            noise = np.fmax(slopes.var(axis=1) - cross**2 / spread, 0) / count
            prior = noise / _CURVATURE_SD**2
            curvature = np.fmax((prior - cross) / (prior + spread), _FLATTEST)
            slope, zero = mean + curvature * depth, np.zeros(len(rows))

            def odds(start: Floats, slope: Floats) -> Floats:
                outside = _log_mass(zero, limit, slope, curvature)
                between = _log_mass(start, zero, slope, curvature)
                return np.asarray(np.nan_to_num(np.exp(outside - between)))

            beyond, ratio = share * odds(t.min(axis=1), slope), odds(low - edge, slope)
            # The slope has the benefit of the doubt, by two standard errors at the edge.
            error = np.sqrt(noise * (1 + depth**2 / (prior + spread)))
            # Nor may the density fall more slowly than the draws plainly do, as a poor fit's can.
            error = np.maximum(2 * error, mean - steepest)
            within = np.fmin(beyond / ratio, share)
            tails = Tails(
                np.minimum(beyond, 1),
                within,
                edge + 1 / np.fmax(-slope, 1),
                odds(low - edge, slope - error),
            )
            # At a corner the scores say nothing, and a search would find a draw for each dimension.
            unknown = [share * len(self.z) / count, share, edge, zero]
            return Tails(*np.where(size > _CORNERED, tails, unknown))

        return measure


Continuation: TypeAlias = ByPoints | ByScores
