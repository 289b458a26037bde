"""The fields that are tried, and how many of them the draws support."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from ..._densities.frame import Frame
from ..._densities.hermite import basis_size
from ..._densities.scales import BROAD, Scale, find_couples, find_scales, standard_frame
from ..._fitting.subsample import scattered
from ..._saving import saved_as
from ..._types import Floats, Indices
from ..polynomial.features import Features, Polynomials
from .products import (
    Part,
    Product,
    Straight,
    Terms,
    components_of,
    design_of,
    linear,
    size_of,
    sums_of,
)

# A budget of work, about a second for 4,000 draws; and the distinct draws that each feature needs.
_MOST_FEATURES, _DRAWS_PER_FEATURE = 850, 3.0
# Whole degrees of polynomials take at most this share of it, and a cubic a fifth as much.
_POLYNOMIAL_SHARE = 0.5
# Steps in a scale: the most for the fields of each effect, and the many for fields that are few.
# Where the draws stop short in a neck, the many can build a field whose flux is constant. Its
# control has no variance on those draws and any mean at all. Unless an equation fixes that mean,
# the fields are then `coarse`: the fewer steps serve all of them.
_MOST_STEPS, _FINE_STEPS = 4, 7
# The width of the effects' steps in `coarse` fields: they level off before the draws end, and carry
# no slope into the neck.
_SHARP = 0.75
# Radial functions, which are of little use in more dimensions than this.
_CENTRES, _RADIAL_DIM = 150, 8
# An exponent beyond which a step is level, well short of overflow.
_FAR = 100.0


def _steps(u: Floats, count: int, width: float = BROAD) -> tuple[Floats, Floats]:
    """Smooth steps in u, spread over its bulk and further if they are many, and their slopes.

    They are bounded, as the fields must be in the exponential tail that a log transform leaves.
    """
    reach = 3 * (count - 1) / (count + 1)
    middles = np.linspace(-reach, reach, count).reshape(-1, *[1] * u.ndim)
    # tanh((u − middle) / width), from one exponential for all the steps.
    g = np.exp(np.minimum(-2 / width * u, _FAR)) * np.exp(2 / width * middles)
    g += 1
    np.divide(2, g, out=g)
    g -= 1
    return g, (1 - g * g) * (1 / width)


def _linear(u: Floats, s: Floats, without: int | tuple[int, ...]) -> list[Part]:
    return linear(np.delete(u, without, axis=0), np.delete(s, without, axis=0))


@saved_as("conditional fields")
@dataclass(frozen=True)
class Fields:
    """Polynomials, and the fields below. Here g is a step, h a scale and j any other coordinate.

    Always g(h) e_h, and g(h) times the pooled fields. Then, as far as the budget allows:
    """

    polynomials: Features
    frame: Frame  # in standard units
    scales: tuple[Scale, ...]
    steps: int = 0  # g(h) e_j and g(h) u_j e_j, for this many g; and u_j e_j
    skews: bool = False  # g(u_j) e_j
    pairs: bool = False  # g(h) g(h') e_j and g(h) g(h') u_j e_j
    centres: Floats | None = None  # the gradients of multiquadrics, in the polynomials' frame
    shears: bool = False  # g(h) y_i e_j, for all pairs of the scale's axes
    coarse: bool = False
    couples: Indices | None = None  # (2, n) of i and j: g(u_i) e_j, g(u_i)² e_j and g(u_i) u_j e_j

    @classmethod
    def affordable(
        cls,
        frame: Frame,
        standard: Frame,
        scales: tuple[Scale, ...],
        z: Floats,
        draws: int,
        coarse: bool,
        couples: Indices,
    ) -> "Fields":
        """The most that this many distinct draws support. Centres are taken from the points z."""
        budget, dim = min(_MOST_FEATURES, draws / _DRAWS_PER_FEATURE), frame.dim
        limits = {2: _POLYNOMIAL_SHARE * budget, 3: _POLYNOMIAL_SHARE * budget / 5}
        degree = 1 + sum(basis_size(dim, p) <= limit for p, limit in limits.items())
        best = cls(Features(frame, degree), standard, scales, coarse=coarse)
        centres = z[:, scattered(z.shape[1], _CENTRES)] if dim <= _RADIAL_DIM else None
        both = np.hstack([couples, couples[::-1]]) if couples.size else None
        additions: list[dict[str, Any]] = [{"couples": both}, {"steps": 1}, {"skews": True}]
        additions += [{"steps": 2}, {"pairs": True}, {"steps": 3}]
        additions += [{"centres": centres}, {"shears": True}, {"steps": _MOST_STEPS}]
        for addition in additions:
            larger = replace(best, **addition)
            best = larger if larger.size <= budget else best
        return best

    @property
    def size(self) -> int:
        none = np.zeros((self.frame.dim, 1))
        return self.polynomials.size + size_of(self._products(none, none, none, none))

    @property
    def label(self) -> str:
        return "conditional" + " and radial" * (self.centres is not None)

    def _products(self, u: Floats, s: Floats, z: Floats, white: Floats) -> Iterator[Product]:
        """All but the polynomials, at points and scores in standard units and then in theirs.

        Saved coefficients are in this order.
        """
        ones = np.ones((1, u.shape[1]))
        for scale in self.scales:
            h = scale.index
            g, slope = _steps(u[h], _MOST_STEPS if self.coarse else _FINE_STEPS, 1.0)
            yield None, [Straight(slope, [(g, s[[h]])])]
            if len(u) == 1:
                continue
            (y, t), (stretches, shifts) = scale.along_axes(u, s), scale.pooled()
            pooled = Straight(1.0, [(y, t)], stretches), Straight(0.0, [(ones, shifts @ t)])
            yield np.vstack([ones, g[1:-1]]), pooled
            if self.steps:
                width = _SHARP if self.coarse else BROAD
                yield _steps(u[h], self.steps, width)[0], _linear(u, s, h)
            if self.shears:
                i, j = np.triu_indices(len(y), 1)
                yield _steps(u[h], 1)[0], [Straight(0.0, [(y[i], t[j]), (y[j], t[i])])]
        if self.steps:
            yield None, [Straight(1.0, [(u, s)])]
        if self.skews:
            yield (
                None,
                [Straight(slope, [(g, s)]) for g, slope in zip(*_steps(u, 2, 1.0), strict=True)],
            )
        for a, b in combinations([scale.index for scale in self.scales] * self.pairs, 2):
            g, slope = (each[0] for each in _steps(u[[a, b]], 1))
            yield None, [Straight(g[::-1] * slope, [(both := g[:1] * g[1:], s[[a, b]])])]
            yield both, _linear(u, s, (a, b))
        if self.centres is not None:
            yield None, [_Radial(z, white, self.centres)]
        if self.couples is not None:
            g, (u_j, s_j) = (
                _steps(u[self.couples[0]], 1)[0][0],
                (x[self.couples[1]] for x in (u, s)),
            )
            yield None, [Straight(0.0, [(g, s_j)]), Straight(0.0, [(g * g, s_j)])]
            yield None, [Straight(g, [(g * u_j, s_j)])]

    def _at(self, states: Floats, gradients: Floats) -> Iterator[Product]:
        u, s = self.frame.points(states), self.frame.scores(gradients)
        if self.centres is None:
            return self._products(u, s, u, s)
        frame = self.polynomials.frame
        return self._products(u, s, frame.points(states), frame.scores(gradients))

    def design(self, states: Floats, gradients: Floats) -> Floats:
        """A row of ones, then each feature."""
        return design_of(self._all(states, gradients), len(states))

    def components(self, states: Floats, directions: Floats, coefficients: Floats) -> Floats:
        return components_of(self._all(states, directions), coefficients)

    def _all(self, states: Floats, gradients: Floats) -> list[Product]:
        return [
            (None, [Polynomials.at(self.polynomials, states, gradients)]),
            *self._at(states, gradients),
        ]

    def sums(self, states: Floats, gradients: Floats, edges: Indices) -> Floats:
        """The sums of each feature between edges."""
        graded = self.polynomials.sums(states, gradients, None, edges)
        return np.hstack([graded, sums_of(self._at(states, gradients), edges)])


def field_learner(
    frame: Frame,
    states: Floats,
    gradients: Floats,
    weight: Floats,
    known_scales: tuple[int, ...] = (),
    coarse: bool = False,
) -> Callable[[slice], Fields]:
    """What finds the fields from some of these rows."""
    standard = standard_frame(frame)
    u, s = standard.points(states), standard.scores(gradients)
    found = find_scales(u, s, known_scales)
    couples = find_couples(u, s, found)

    def learn(rows: slice) -> Fields:
        own = frame.recentred(
            frame.points(states[rows]), frame.scores(gradients[rows]), weight[rows]
        )
        scales = tuple(Scale.fit(h, u[:, rows], s[:, rows]) for h in found)
        z = own.points(states[rows])
        return Fields.affordable(own, standard, scales, z, len(weight), coarse, couples)

    return learn


@dataclass(frozen=True)
class _Radial:
    """The gradients, up to a factor, of each √(1 + ‖z − centre‖² / d)."""

    z: Floats
    s: Floats
    centres: Floats

    def __len__(self) -> int:
        return len(self.centres.T)

    def _nearness(self) -> Floats:
        near = self.centres.T @ self.z
        near *= -2
        near += np.einsum("dn,dn->n", self.z, self.z) + len(self.z)
        near += np.einsum("dc,dc->c", self.centres, self.centres)[:, None]
        return np.asarray(len(self.z) / near)

    def controls(self) -> Floats:
        near, outward = self._nearness(), np.einsum("dn,dn->n", self.z, self.s) + len(self.z) - 1
        return np.asarray(np.sqrt(near) * (outward - self.centres.T @ self.s + near))

    def terms(self, coefficients: Floats) -> Terms:
        root = np.sqrt(self._nearness())
        yield root, -coefficients * (self.centres.T @ self.s)
        for z, direction in zip(self.z, self.s, strict=True):
            yield root * z, coefficients * direction
