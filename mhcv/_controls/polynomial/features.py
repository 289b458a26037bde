"""The zero-mean functions ΔP + ∇P·s, for a score s and a nested list of polynomials P."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._densities.frame import Frame
from ..._densities.hermite import basis, basis_size, with_ones
from ..._densities.sample import MOST_FEATURES, Sample
from ..._errors import UnsuitableError
from ..._fitting.least_squares import regress
from ..._native.stein import FeatureSums
from ..._saving import saved_as
from ..._types import Floats, Indices

# Above a cubic, the controls have no variance on tails as heavy as a Student's t with 5 dof.
_HIGHEST_DEGREE = 3
# With fewer distinct draws than this for each feature, the held-out fit is mostly noise. The
# linear controls are tried with fewer, since on a Gaussian they are exact.
_DRAWS_PER_FEATURE = 2.0
_DRAWS_PER_LINEAR_FEATURE = 1.25
# Hubs, where a quadratic is too large: a hierarchical model has a few scales and correlations.
_HUBS = 3
# In those few coordinates alone, higher degrees cost next to nothing.
_CORE_DEGREE = 4
# A chain with gradients gets that degree in full if it has so many distinct draws for each feature.
_DRAWS_PER_QUARTIC = 6.0


def _least_linear(frame: Frame, z: Floats, gradients: Floats) -> tuple[int, ...]:
    """The free coordinates whose gradients, in standard units, stray most from a linear fit."""
    scores = (frame.along_free(gradients) * frame.spread).T
    rest = scores - regress(z, scores).T @ z
    return tuple(np.argsort(-rest.var(axis=1), kind="stable")[:_HUBS].tolist())


@saved_as("stein features")
@dataclass(frozen=True)
class Features:
    """Every polynomial up to `degree`; then, where a cubic is too large, its most useful parts.

    With u the original coordinates, those are the squares u_j², the products u_h z_j for a few
    hubs h, the cubics u_j³ and z_j ‖z‖², and all cubics and quartics in a `core` of coordinates.
    """

    frame: Frame
    degree: int
    squares: bool = False
    hubs: tuple[int, ...] = ()
    cubes: bool = False
    core: tuple[int, ...] = ()

    @classmethod
    def affordable(cls, sample: Sample) -> "Features":
        """The largest set that the sample's distinct draws support. Only gradients give hubs."""
        frame, draws, gradients = sample.frame, len(sample.subsample), sample.gradients
        if draws < _DRAWS_PER_LINEAR_FEATURE * (frame.dim + 2):
            raise UnsuitableError("there are too few distinct draws for its fit")
        hubs = () if gradients is None else _least_linear(frame, sample.z, gradients)
        options = [cls(frame, degree) for degree in range(1, _HIGHEST_DEGREE + 1)]
        if hubs and _DRAWS_PER_QUARTIC * basis_size(frame.dim, _CORE_DEGREE) <= draws:
            options.append(cls(frame, _CORE_DEGREE))
        if frame.dim > 3:
            options += [cls(frame, 1, True), cls(frame, 1, True, (), True)]
            options += [cls(frame, 1, True, hubs, True), cls(frame, 2, cubes=True)]
        budget = min(MOST_FEATURES, draws / _DRAWS_PER_FEATURE)
        best = max(
            (option for option in options if option.size <= budget),
            key=lambda option: (option.degree, option.size),
            default=options[0],
        )
        if not best.partial or basis_size(frame.dim, _HIGHEST_DEGREE) <= MOST_FEATURES:
            return best
        larger = replace(best, core=hubs)
        return larger if larger.size < draws / _DRAWS_PER_FEATURE else best

    @property
    def nested(self) -> list[tuple[str, int]]:
        """A name for each of the nested sets, and its size."""
        dim = self.frame.dim
        nested = [(f"degree {p}", basis_size(dim, p) - 1) for p in range(1, self.degree + 1)]
        parts = {
            "squares": self.squares * dim,
            "some products": len(self.hubs) * dim,
            "some cubics": 2 * self.cubes * dim,
            "some quartics": basis_size(len(self.core), _CORE_DEGREE) - 1 - self._core_start,
        }
        for name, count in parts.items():
            if count:
                nested.append((f"degree {self.degree} with {name}", nested[-1][1] + count))
        return nested

    @property
    def size(self) -> int:
        return self.nested[-1][1]

    def first(self, size: int) -> "Features":
        """The nested set of that size."""
        options = [Features(self.frame, degree) for degree in range(1, self.degree + 1)]
        for part in ("squares", "hubs", "cubes", "core"):
            options.append(replace(options[-1], **{part: getattr(self, part)}))
        return next(each for each in options if each.size == size)

    @property
    def partial(self) -> bool:
        """Whether a degree is only partly there, so that the span depends on the frame."""
        return self.squares or self.cubes

    @property
    def _core_start(self) -> int:
        """The first feature of the core that is above a quadratic."""
        return basis_size(len(self.core), 2) - 1

    @cached_property
    def _core(self) -> "Features":
        return Features(self.frame.marginal(self.core), _CORE_DEGREE)

    def _extras(self, z: Floats, s: Floats) -> list[Floats]:
        if not self.partial:
            return []
        axes = self.frame.axes
        u, along = axes @ z, axes @ s
        product = u * along
        extras = [product + 1] * self.squares
        extras += [u[h] * s + along[h] * z + 2 * axes[h, :, None] for h in self.hubs]
        if self.cubes:
            radial = 2 * np.einsum("dn,dn->n", z, s) + (2 * len(z) + 4)
            extras += [u * (product + 2), z * radial + s * np.einsum("dn,dn->n", z, z)]
        if self.core:
            extras.append(self._core.design(*self._in_core(z, s))[1 + self._core_start :])
        return extras

    def _in_core(self, z: Floats, s: Floats) -> tuple[Floats, Floats]:
        frame, own = self.frame, self._core.frame
        return own.whiten @ frame.factor @ z, (frame.whiten @ own.factor).T @ s

    def graded_terms(self, z: Floats, w: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Functions and weights, whose product is `components` for the whole degrees alone."""
        polynomials = basis(self.frame.dim, self.degree)
        lower = polynomials.values(z, self.degree - 1)
        return lower, polynomials.stein.components(b, w, len(lower))

    def components(self, z: Floats, w: Floats, coefficients: Floats) -> Floats:
        """(m, n): each of m sums of the features' fields, along its own column of w."""
        dim, axes = self.frame.dim, self.frame.axes
        ends = (
            basis_size(dim, self.degree)
            - 1
            + dim * np.arange(1 + self.squares + len(self.hubs) + 2 * self.cubes)
        )
        graded, *blocks, core = np.split(coefficients, ends)
        lower, weights = self.graded_terms(z, w, graded)
        total = weights.T @ lower
        if not self.partial:
            return np.asarray(total)
        u, along = axes @ z, axes @ w
        if self.squares:
            total += (blocks.pop(0) * along).T @ u
        for h, b in zip(self.hubs, blocks, strict=False):
            total += np.outer(np.sum(b * w, axis=0), u[h]) + (b * along[h]).T @ z
        if self.cubes:
            own, radial = blocks[-2:]
            total += (own * along).T @ u**2 + 2 * (radial.T @ z) * (w.T @ z)
            total += np.outer(np.sum(radial * w, axis=0), np.einsum("dn,dn->n", z, z))
        if self.core:
            whole = np.pad(core, [(self._core_start, 0), (0, 0)])
            total += self._core.components(*self._in_core(z, w), whole)
        return np.asarray(total)

    def design(self, z: Floats, s: Floats) -> Floats:
        """A row of ones, then each feature, at (dim, n) points with these scores."""
        polynomials = basis(self.frame.dim, self.degree)
        graded = basis_size(self.frame.dim, self.degree)
        out = np.empty((1 + self.size, z.shape[1]))
        out[0] = 1
        lower = polynomials.values(z, self.degree - 1)
        polynomials.stein.fill(out[1:graded], lower, np.ascontiguousarray(with_ones(s)))
        if extras := self._extras(z, s):
            np.concatenate(extras, out=out[graded:])
        return out

    def sums(
        self, states: Floats, gradients: Floats, weights: Floats | None, edges: Indices
    ) -> Floats:
        """Weighted sums of each feature between edges. The features themselves are not formed."""
        sums = self._compiled(states, gradients, weights, edges)
        if not self.core:
            return sums
        core = self._core.sums(states, gradients, weights, edges)
        return np.hstack([sums, core[:, self._core_start :]])

    @cached_property
    def _compiled(self) -> FeatureSums:
        dim = self.frame.dim
        polynomials, lower = basis(dim, self.degree), basis_size(dim, self.degree - 1)
        return FeatureSums(self.frame, polynomials, lower, self.squares, self.hubs, self.cubes)


@dataclass(frozen=True)
class Polynomials:
    """Whole degrees of the features at some points, as a part of a longer list of fields."""

    features: Features
    z: Floats
    s: Floats

    @classmethod
    def at(cls, features: Features, states: Floats, gradients: Floats) -> "Polynomials":
        return cls(features, features.frame.points(states), features.frame.scores(gradients))

    def __len__(self) -> int:
        return self.features.size

    def controls(self) -> Floats:
        return self.features.design(self.z, self.s)[1:]

    def terms(self, coefficients: Floats) -> Iterator[tuple[Floats, Floats]]:
        yield self.features.graded_terms(self.z, self.s, coefficients[0])


@saved_as("polynomial fields")
@dataclass(frozen=True)
class PolynomialFields:
    """The features, at states and gradients in their own units."""

    features: Features

    def design(self, states: Floats, gradients: Floats) -> Floats:
        frame = self.features.frame
        return self.features.design(frame.points(states), frame.scores(gradients))

    def components(self, states: Floats, directions: Floats, coefficients: Floats) -> Floats:
        frame = self.features.frame
        return self.features.components(
            frame.points(states), frame.scores(directions), coefficients
        )
