"""Fields that are products of two short lists, so that their sums are matrix products.

A field φ has the control div φ + φ·s, for the score s. Its component along a direction w is the
same with w in the place of s, and without the divergence. So one definition serves for both: it is
built on scores, a column for each point, or on directions, a column for each sum of fields.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol, TypeAlias

import numpy as np

from ..._types import Floats, Indices

# Functions of the points, (r, n), and their weights in each of m components, (..., r, m).
Terms: TypeAlias = Iterator[tuple[Floats, Floats]]


class Part(Protocol):
    """A list of fields."""

    def __len__(self) -> int: ...

    def controls(self) -> Floats:
        """A row for each, if it was built on scores."""

    def terms(self, coefficients: Floats) -> Terms:
        """If it was built on m directions: the components of (..., fields, m) sums of them."""


@dataclass(frozen=True)
class Straight:
    """Fields Σ a(x) v, with each v constant; or else sums of those, by the rows of `mix`."""

    divergence: Floats | float
    pairs: Sequence[tuple[Floats, Floats]]  # a and v·s: each a row for each field, or one for all
    mix: Floats | None = None

    def __len__(self) -> int:
        return (
            max(map(len, self.pairs[0]), key=lambda n: n != 1)
            if self.mix is None
            else len(self.mix)
        )

    def controls(self) -> Floats:
        total = np.asarray(sum((a * score for a, score in self.pairs), self.divergence))
        return total if self.mix is None else self.mix @ total

    def terms(self, coefficients: Floats) -> Terms:
        mixed = coefficients if self.mix is None else self.mix.T @ coefficients
        for a, direction in self.pairs:
            weights = mixed * direction
            yield a, weights.sum(axis=-2, keepdims=True) if len(a) == 1 else weights


# Each row of the array times each field of the parts. None is a single row of ones.
Product: TypeAlias = tuple[Floats | None, Sequence[Part]]


def linear(u: Floats, s: Floats) -> list[Part]:
    """The fields e_j, and then u_j e_j."""
    return [Straight(0.0, [(np.ones((1, u.shape[1])), s)]), Straight(1.0, [(u, s)])]


def size_of(products: Iterable[Product]) -> int:
    return sum(
        sum(map(len, parts)) * (1 if left is None else len(left)) for left, parts in products
    )


def _controls(parts: Sequence[Part]) -> Floats:
    return np.vstack([part.controls() for part in parts]) if parts[1:] else parts[0].controls()


def design_of(products: Sequence[Product], points: int) -> Floats:
    """A row of ones, and then each control."""
    out, start = np.empty((1 + size_of(products), points)), 1
    out[0] = 1
    for left, parts in products:
        right = _controls(parts)
        for factor in [1.0] if left is None else left:
            np.multiply(factor, right, out=out[start : start + len(right)])
            start += len(right)
    return out


def components_of(products: Iterable[Product], coefficients: Floats) -> Floats:
    """(m, n): each of (fields, m) sums of the fields, along the direction that it was built on."""
    functions, weights, start, count = [], [], 0, coefficients.shape[1]
    for left, parts in products:
        shape = 1 if left is None else len(left), sum(map(len, parts)), count
        own = coefficients[start : (start := start + shape[0] * shape[1])].reshape(shape)
        for part, each in zip(
            parts, np.split(own, np.cumsum(list(map(len, parts))), 1), strict=False
        ):
            for a, weight in part.terms(each):
                functions.append(a if left is None else (left[:, None] * a).reshape(-1, a.shape[1]))
                weights.append(weight.reshape(-1, count))
    return np.asarray(np.vstack(weights).T @ np.vstack(functions))


def sums_of(products: Iterable[Product], edges: Indices) -> Floats:
    """The sums of each control between edges. The products themselves are not formed."""
    lengths, sums = np.diff(edges), []
    # Batches of one length are a stack of matrices. Only the first and the last differ, as a rule.
    runs = np.flatnonzero(np.diff(lengths, prepend=-1, append=-1))
    spans = [(edges[a], edges[b], b - a, lengths[a]) for a, b in pairwise(runs)]
    for left, parts in products:
        right = _controls(parts)
        left = np.ones((1, right.shape[1])) if left is None else left
        stacks = [
            left[:, start:stop].reshape(len(left), count, length).swapaxes(0, 1)
            @ right[:, start:stop].reshape(len(right), count, length).transpose(1, 2, 0)
            for start, stop, count, length in spans
        ]
        sums.append(np.concatenate(stacks).reshape(len(lengths), -1))
    return np.hstack(sums)
