"""Fields that have no flux through some flat walls."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ..._densities.frame import Frame
from ..._densities.hermite import basis_size
from ..._densities.sample import Sample
from ..._saving import saved_as
from ..._types import Floats, Indices
from ..conditional.products import (
    Product,
    Straight,
    components_of,
    design_of,
    linear,
    size_of,
    sums_of,
)
from ..polynomial.features import Features, Polynomials

# A budget of work, and the distinct draws that each feature needs.
_MOST_FEATURES, _DRAWS_PER_FEATURE = 600, 6.0
# The distances from a wall, in standard deviations, over which a field rises from zero.
_WIDTHS = np.array([2.0, 0.7, 5.0, 0.25])


@saved_as("walls")
@dataclass(frozen=True)
class Walls:
    """low <= normals (x − center) <= high, in standard deviations. An end may be infinite."""

    center: Floats
    normals: Floats
    low: Floats
    high: Floats


@saved_as("walled fields")
@dataclass(frozen=True)
class WalledFields:
    """With t the heights along the walls' normals, and y the rest of the state given those.

    Along the walls there are Stein's polynomials in y. Across them there is b(t_k) e_k, for b zero
    at and beyond the walls of t_k. If `mixed`, fields of each kind depend on the other coordinates.
    """

    walls: Walls
    moves: Floats  # (d, walls): each raises one height by one, and keeps y and the others
    along: Features | None
    mixed: bool
    label = "vanishing at walls"

    @classmethod
    def learner(cls, sample: Sample, walls: Walls) -> Callable[[slice], "WalledFields"]:
        """What finds the fields from some rows of the sample."""
        assert sample.gradients is not None
        scores, count = sample.frame.scores(sample.gradients), len(walls.normals)
        budget = min(_MOST_FEATURES, len(sample.subsample) / _DRAWS_PER_FEATURE)
        dim = sample.frame.dim
        degree = 1 + sum(basis_size(dim - count, p) <= budget / 2 for p in (2, 3))

        def learn(rows: slice) -> WalledFields:
            weight = sample.subsample.weight[rows]
            frame = sample.frame.recentred(sample.z[:, rows], scores[:, rows], weight)
            normals = walls.normals @ frame.factor
            rest = null_space(normals)
            tangent = Frame(walls.center, rest.T @ frame.whiten, frame.factor @ rest)
            along = Features(tangent, degree) if count < dim else None
            moves = frame.factor @ np.linalg.pinv(normals)
            mixed = cls(walls, moves, along, True)
            size = size_of(mixed._products(sample.states[:1], sample.states[:1]))
            return cls(walls, moves, along, size <= budget)

        return learn

    def _across(self, t: Floats) -> tuple[Floats, Floats]:
        """(widths, walls, n): each b(t_k), and its slope."""
        widths, walls = _WIDTHS[:, None, None], self.walls
        above, below = t - walls.low[:, None], walls.high[:, None] - t
        up, down = np.tanh(above / widths), np.tanh(below / widths)
        slope = ((1 - up * up) * down - up * (1 - down * down)) / widths
        inside = (above >= 0) & (below >= 0)
        return np.where(inside, up * down, 0.0), np.where(inside, slope, 0.0)

    def _products(self, states: Floats, gradients: Floats) -> Iterator[Product]:
        t, rising = self.walls.normals @ (states - self.walls.center).T, self.moves.T @ gradients.T
        (b, slope), y = self._across(t), t[:0]
        yield None, [Straight(each, [(a, rising)]) for a, each in zip(b, slope, strict=True)]
        yield None, [Straight(slope[0] * t + b[0], [(b[0] * t, rising)])]
        if self.along is not None:
            yield None, [along := Polynomials.at(self.along, states, gradients)]
            y = along.z
            if self.mixed:
                yield np.vstack([t, t * t]), linear(y, along.s)
        for k in range(len(t) * self.mixed):
            others = np.vstack([np.delete(t, k, axis=0), y])
            for width in range(2):
                yield others, [Straight(slope[width, k], [(b[width, [k]], rising[[k]])])]

    def components(self, states: Floats, directions: Floats, coefficients: Floats) -> Floats:
        return components_of(self._products(states, directions), coefficients)

    def design(self, states: Floats, gradients: Floats) -> Floats:
        """A row of ones, then each feature."""
        return design_of(list(self._products(states, gradients)), len(states))

    def sums(self, states: Floats, gradients: Floats, edges: Indices) -> Floats:
        """The sums of each feature between edges."""
        return sums_of(self._products(states, gradients), edges)
