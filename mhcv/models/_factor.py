"""The Cholesky factor of a covariance, with a short cut for coordinates that are uncorrelated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from .._native.densities import Triangle
from .._types import Floats


@dataclass(frozen=True, eq=False)
class Factor:
    """A lower triangular matrix L: a dense square `corner`, and then the rest of its diagonal."""

    corner: Floats
    tail: Floats

    @classmethod
    def of(cls, cov: Floats) -> "Factor":
        """The L with L L' = cov."""
        dense = np.flatnonzero(np.tril(cov, -1).any(axis=1))
        size = dense[-1] + 1 if dense.size else 0
        try:
            corner = np.linalg.cholesky(cov[:size, :size])
        except np.linalg.LinAlgError:
            raise ValueError(
                "the target's covariance is singular to working precision: some coordinates are "
                "almost combinations of others; centre and rescale them, or narrow the prior"
            ) from None
        return cls(np.asarray(corner, dtype=np.float64), np.sqrt(np.diag(cov)[size:]))

    @classmethod
    def diagonal(cls, scales: Floats) -> "Factor":
        return cls(np.empty((0, 0)), scales)

    @cached_property
    def native(self) -> Triangle:
        return Triangle(self.corner, self.tail)

    def matrix(self) -> Floats:
        return self._join(self.corner, self.tail)

    def cov(self) -> Floats:
        """L L'."""
        return self._join(self.corner @ self.corner.T, self.tail**2)

    def log_determinant(self) -> float:
        return float(np.log(np.diag(self.corner)).sum() + np.log(self.tail).sum())

    def inverse(self) -> "Factor":
        size = len(self.corner)
        corner = solve_triangular(self.corner, np.eye(size), lower=True) if size else self.corner
        return Factor(corner, 1 / self.tail)

    def times(self, vectors: Floats) -> Floats:
        """L v for each v along the last axis."""
        size = len(self.corner)
        parts = vectors[..., :size] @ self.corner.T, vectors[..., size:] * self.tail
        return np.concatenate(parts, axis=-1)

    @staticmethod
    def _join(corner: Floats, tail: Floats) -> Floats:
        whole = np.diag(np.concatenate([np.diag(corner), tail]))
        whole[: len(corner), : len(corner)] = corner
        return whole
