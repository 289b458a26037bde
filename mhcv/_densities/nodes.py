"""Sobol points, and weighted points from a density."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._chain.weights import by_weight
from .._types import Floats, Indices

# The points of one net at the most, and of those that are worked on at a time.
LONGEST_NET, _CHUNK = 1 << 16, 1 << 12
_BITS = 30
# Nodes that show where a fit's mass is.
PILOT_NODES = 1 << 13


@lru_cache(maxsize=12)
def _net(dim: int, count: int) -> NDArray[np.uint32]:
    from scipy.stats.qmc import Sobol  # which takes most of a second

    points = Sobol(dim, bits=_BITS, seed=0).random(count)
    return np.ascontiguousarray((points.T * 2**_BITS).astype(np.uint32))


def cubes(dim: int, count: int, rng: np.random.Generator) -> Iterator[Floats]:
    """A scrambled net of `count` points, a power of two, in (dim, n) chunks.

    A random digital shift makes each point uniform, so the means of two calls are independent.
    """
    net, shift = _net(dim, count), rng.integers(2**_BITS, size=(dim, 1), dtype=np.uint32)
    for start in range(0, count, _CHUNK):
        yield ((net[:, start : start + _CHUNK] ^ shift) + 0.5) * 2.0**-_BITS


def resampled(weight: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Systematic resampling."""
    return by_weight(weight, count, rng.random())


@dataclass(frozen=True)
class Nodes:
    """Points that stand for a density."""

    u: Floats  # (dim, n)
    weight: Floats  # their sum is one
    level: Floats  # the log density at each, but for a constant
