"""The laws from which new points are drawn, and the number of points that they put anywhere."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import gammaincinv, gammaln, ndtri

from .._types import Floats
from .mixture import Mixture
from .nodes import cubes
from .region import Region

_DOF = 5
# Points that are tried for each one that must fall inside the bounds.
_TRIES = 32


class Law(Protocol):
    def points(self, cube: Floats) -> Floats:
        """(dim, n) points from (1 + dim, n) in the unit cube."""

    def log_density(self, u: Floats) -> Floats: ...


@dataclass(frozen=True)
class Stretched:
    """A mixture, stretched about the mean of the draws, and so beyond its own cuts."""

    mixture: Mixture
    factor: float

    def points(self, cube: Floats) -> Floats:
        return self.factor * self.mixture.points(cube)

    def log_density(self, u: Floats) -> Floats:
        return np.asarray(self.mixture.log_density(u / self.factor) - len(u) * np.log(self.factor))


@dataclass(frozen=True)
class Student:
    centre: Floats
    cov: Floats

    @cached_property
    def _root(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self.cov))

    def points(self, cube: Floats) -> Floats:
        scale = np.sqrt(_DOF / 2 / gammaincinv(_DOF / 2, cube[0]))
        return np.asarray(self.centre[:, None] + self._root @ ndtri(cube[1:]) * scale)

    def log_density(self, u: Floats) -> Floats:
        z, power = np.linalg.inv(self._root) @ (u - self.centre[:, None]), (_DOF + len(u)) / 2
        level = gammaln(power) - gammaln(_DOF / 2) - len(u) / 2 * np.log(_DOF * np.pi)
        level -= np.log(np.diag(self._root)).sum()
        return np.asarray(level - power * np.log1p(np.einsum("dn,dn->n", z, z) / _DOF))


def drawn(law: Law, count: int, box: Region, rng: np.random.Generator) -> tuple[Floats, float]:
    """At most `count` points of a net inside the box, and how many of the law's they stand for."""
    tries = 1 << (_TRIES * count - 1).bit_length()
    cube = np.hstack(list(cubes(1 + len(box.low), tries, rng)))
    share = box.contains(law.points(cube[:, -(-tries // 4) * 3 :])).mean()
    # A start of the net is as even as the whole, and its length must not depend on its own points.
    length = min(int(count / max(share, 1 / _TRIES)), tries)
    u = law.points(cube[:, :length])
    inside = np.flatnonzero(box.contains(u))
    kept = np.sort(rng.permutation(inside)[:count])
    return u[:, kept], length * len(kept) / len(inside) if len(inside) else length
