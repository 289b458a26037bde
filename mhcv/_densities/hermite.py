"""Products of Hermite polynomials, which are orthonormal under a standard Gaussian.

In one variable, √n h_n = z h_(n-1) - √(n-1) h_(n-2) and h_n' = √n h_(n-1). A product is named by
the sorted tuple of its variables, and products are ordered by degree, so that the basis of a lower
degree is a prefix of that of a higher one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np
import scipy  # which loads its parts on first use

from .._native.products import sum_products
from .._types import Floats, Indices

_Product = tuple[int, ...]
_Term = tuple[float, int, int]


def basis_size(dim: int, degree: int) -> int:
    """The number of products of degree `degree` or less, the constant included."""
    return math.comb(dim + degree, degree)


def with_ones(points: Floats) -> Floats:
    """(d, n) points above a row of ones."""
    return np.vstack([points, np.ones(points.shape[1])])


@dataclass(frozen=True)
class Terms:
    """For each product but the constant, a sum of weight × a lower product × a factor.

    The factor is a row of `with_ones` of a vector: row d stands for 1.
    """

    start: Indices
    weight: Floats
    lower: Indices
    factor: Indices

    @classmethod
    def of(cls, sums: Sequence[Sequence[_Term]]) -> "Terms":
        weight, lower, factor = zip(*(term for terms in sums for term in terms), strict=True)
        start = np.cumsum([0, *map(len, sums)], dtype=np.intp)
        return cls(start, np.array(weight), np.array(lower, np.intp), np.array(factor, np.intp))

    def fill(self, out: Floats, lower: Floats, factors: Floats) -> None:
        """Write the first len(out) sums at each point."""
        sum_products(out, lower, factors, self.start, self.weight, self.lower, self.factor)

    def components(self, coefficients: Floats, vectors: Floats, lower: int) -> Floats:
        """For (sums, m) coefficients and (d, m) vectors: the weights of so many lower products.

        They give each of the m combinations of the sums at its own vector, less its value at zero.
        """
        own, sums = self.factor < len(vectors), np.arange(len(coefficients))
        rows = np.repeat(sums, np.diff(self.start))[own]
        places = self.lower[own], np.arange(len(rows))
        gather = scipy.sparse.csr_array((self.weight[own], places), shape=(lower, len(rows)))
        return np.asarray(gather @ (coefficients[rows] * vectors[self.factor[own]]))

    def combine(self, coefficients: Floats, shape: tuple[int, int]) -> Floats:
        """The matrix C, of `shape`, for which Σ coefficient × sum = factors' C lower products."""
        matrix = np.zeros(shape)
        weights = self.weight * np.repeat(coefficients, np.diff(self.start))
        np.add.at(matrix, (self.factor, self.lower), weights)
        return matrix


@dataclass(frozen=True)
class Basis:
    dim: int
    degree: int
    recurrence: Terms  # H, with z as the vector
    stein: Terms  # ΔH + ∇H·s, with the score s as the vector

    def values(self, z: Floats, degree: int) -> Floats:
        """The products of up to `degree` at (d, n) points, one a row."""
        out = np.empty((basis_size(self.dim, degree), z.shape[1]))
        out[0] = 1
        self.recurrence.fill(out[1:], out, np.ascontiguousarray(with_ones(z)))
        return out


def _without(product: _Product, variable: int) -> _Product:
    at = product.index(variable)
    return product[:at] + product[at + 1 :]


@lru_cache(maxsize=16)
def basis(dim: int, degree: int) -> Basis:
    """The basis in `dim` variables, up to `degree` (at least 1)."""
    products = [
        product
        for order in range(degree + 1)
        for product in combinations_with_replacement(range(dim), order)
    ]
    index = {product: i for i, product in enumerate(products)}

    def recurrence(product: _Product) -> Iterator[_Term]:
        n = product.count(product[-1])
        yield 1 / math.sqrt(n), index[product[:-1]], product[-1]
        if n > 1:
            yield -math.sqrt((n - 1) / n), index[product[:-2]], dim

    def stein(product: _Product) -> Iterator[_Term]:
        for variable in dict.fromkeys(product):
            n, lower = product.count(variable), _without(product, variable)
            yield math.sqrt(n), index[lower], variable
            if n > 1:
                yield math.sqrt(n * (n - 1)), index[_without(lower, variable)], dim

    return Basis(
        dim,
        degree,
        Terms.of([list(recurrence(product)) for product in products[1:]]),
        Terms.of([list(stein(product)) for product in products[1:]]),
    )
