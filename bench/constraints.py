"""Targets under a constraint that is not declared, with their true summaries."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import digamma, ndtr, polygamma

import mhcv
from bench.awkward import chain_of, kernel_of
from bench.random_targets import PROBABILITIES
from bench.samplers import metropolis, stretch
from mhcv._types import Flags, Floats

# Whether (a, b) is allowed. The nearest point that is not lies at the given distance.
SHAPES: dict[str, Callable[[Floats, Floats, float], Flags]] = {
    "flat": lambda a, b, distance: 0.8 * a + 0.6 * b < distance,
    "curved": lambda a, b, distance: np.hypot(a + 0.8, b + 0.6) < distance + 1,
    "corner": lambda a, b, distance: np.minimum(a / 0.8, b / 0.6) < distance,
}
KINDS = ("rwm", "mala", "gradients", "densities", "ensemble")
_DRAWS, _CHAINS = 2500, 4
# The quadrature's step, and how many it takes on each side.
_STEP, _STEPS = 0.005, 1400


@dataclass(frozen=True)
class Constrained:
    """A standard Gaussian. The truths are by quadrature on the plane of the constraint."""

    shape: str
    distance: float
    dim: int
    bounds = None

    @cached_property
    def plane(self) -> Floats:
        """(dim, 2). A flat wall is oblique, and the others are on two of the coordinates."""
        if self.shape != "flat":
            return np.eye(self.dim, 2)
        return np.linalg.qr(np.random.default_rng(self.dim).standard_normal((self.dim, 2)))[0]

    def allows(self, x: Floats) -> Flags:
        return SHAPES[self.shape](*(x @ self.plane).T, self.distance)

    def density(self, x: Floats) -> tuple[Floats, Floats]:
        return np.where(self.allows(x), -np.sum(x * x, axis=1) / 2, -np.inf), -x

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Exact, independent draws."""
        x = rng.standard_normal((2 * count + 100, self.dim))
        return x[self.allows(x)][:count]

    @cached_property
    def truth(self) -> dict[str, Floats]:
        """By the names of an estimate's attributes. They are good to about 1e-4."""
        grid = _STEP * np.arange(-_STEPS, _STEPS + 1)
        a, b = (each.ravel() for each in np.meshgrid(grid + _STEP / 3, grid + _STEP / 7))
        mass = np.exp(-(a * a + b * b) / 2) * SHAPES[self.shape](a, b, self.distance)
        mass /= mass.sum()
        found = {}
        for row in set(map(tuple, self.plane)):
            along, rest = row[0] * a + row[1] * b, max(1 - np.dot(row, row), 0)
            place = np.clip(along / _STEP + _STEPS, 0, 2 * _STEPS - 1)
            upper = np.bincount(place.astype(int), mass * (place % 1), len(grid))
            law = np.bincount(place.astype(int), mass, len(grid)) - upper + np.roll(upper, 1)
            law = gaussian_filter1d(law, max(rest**0.5 / _STEP, 1e-3), truncate=7)
            mean, quantiles = mass @ along, np.interp(PROBABILITIES, law.cumsum() - law / 2, grid)
            found[row] = [mean, np.sqrt(mass @ along**2 - mean**2 + rest), *quantiles]
        mean, sd, *quantiles = np.transpose([found[tuple(row)] for row in self.plane])
        return {"mean": mean, "sd": sd, "quantiles": np.array(quantiles)}

    @property
    def root(self) -> Floats:
        return np.ones(self.dim)

    def chains(self, kind: str, runs: int, seed: int) -> list[mhcv.Chain]:
        """Independent runs of 10,000 draws, or of an ensemble that is worth as much."""
        rng, dim = np.random.default_rng([seed, self.dim, int(100 * self.distance)]), self.dim
        if kind == "ensemble":
            walkers = 2 * (dim + 4)
            start = self.draw(rng, runs * walkers).reshape(runs, walkers, dim)
            records = zip(*stretch(self.density, start, 500, dim, rng), strict=True)
            return [mhcv.Chain(x, log_density=level, independent=False) for x, level in records]
        kernel = kernel_of(kind)
        step = self.root * (2.38 / dim**0.5 if kernel == "rwm" else 1.4 / dim ** (1 / 6))
        record = metropolis(self.density, self.draw(rng, runs * _CHAINS), step, kernel, _DRAWS, rng)
        rows = (slice(run * _CHAINS, (run + 1) * _CHAINS) for run in range(runs))
        return [chain_of(self, record, each, kind) for each in rows]


# Exact draws that give the moments of what is cut off, in so many batches.
_BATCH, _BATCHES = 250_000, 16


@dataclass(frozen=True)
class Skewed(Constrained):
    """Correlated sums of the logs of gamma variables.

    The shape is an oblique "plane", or a "ball" in three coordinates. It cuts off as much as a
    plane at that distance would of a Gaussian.
    """

    @cached_property
    def _shapes(self) -> Floats:
        return np.geomspace(4, 60, self.dim)

    @cached_property
    def root(self) -> Floats:
        matrix = np.eye(self.dim) + np.random.default_rng(self.dim).normal(size=(self.dim,) * 2) / (
            2 * self.dim**0.5
        )
        return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))

    def _heights(self, x: Floats) -> Floats:
        if self.shape == "plane":
            return np.asarray(x @ np.cos(np.arange(self.dim) * self.distance))
        return np.asarray(np.sum((x[:, :3] - [-1, 0, 0]) ** 2, axis=1))

    def _uncut(self, rng: np.random.Generator, count: int) -> Floats:
        k = self._shapes
        logs = np.log(rng.gamma(k, size=(count, self.dim)))
        return np.asarray((logs - digamma(k)) / polygamma(1, k) ** 0.5 @ self.root.T)

    @cached_property
    def _limit(self) -> float:
        heights = self._heights(self._uncut(np.random.default_rng(0), _BATCH))
        return float(np.quantile(heights, ndtr(self.distance)))

    def allows(self, x: Floats) -> Flags:
        return self._heights(x) < self._limit

    def density(self, x: Floats) -> tuple[Floats, Floats]:
        k = self._shapes
        unmix = np.linalg.inv(self.root).T * polygamma(1, k) ** 0.5
        logs = x @ unmix + digamma(k)
        level = np.sum(k * logs - np.exp(logs), axis=1)
        return np.where(self.allows(x), level, -np.inf), (k - np.exp(logs)) @ unmix.T

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        x = self._uncut(rng, 2 * count + 100)
        return x[self.allows(x)][:count]

    @cached_property
    def truth(self) -> dict[str, Floats]:
        """The known moments, less those of what is cut off. They are good to about 3e-4."""
        rng = np.random.default_rng(1)
        batches = (self._uncut(rng, _BATCH) for _ in range(_BATCHES))
        lost = np.vstack([x[~self.allows(x)] for x in batches])
        kept = _BATCH * _BATCHES - len(lost)
        mean, square = -lost.sum(axis=0) / kept, 1 - np.sum(lost**2 - 1, axis=0) / kept
        return {"mean": mean, "sd": np.sqrt(square - mean**2)}


@dataclass(frozen=True)
class RandomCut(Skewed):
    """The same, cut by a random quadric. The shape is its seed.

    It is flat, convex or a saddle, in two to five variables that are coordinates or oblique.
    """

    @cached_property
    def _quadric(self) -> tuple[Floats, Floats, Floats]:
        rng = np.random.default_rng(int(self.shape))
        count = min(rng.integers(2, 6), self.dim)
        rows = rng.permutation(np.eye(self.dim))[:count]
        if rng.random() < 1 / 3:
            rows = np.linalg.qr(rng.normal(size=(self.dim, count)))[0].T
        curvatures = rng.choice([0, 0.15, 0.5], p=[0.2, 0.4, 0.4]) * rng.uniform(-0.3, 1, count)
        return rows, rng.normal(size=count) / np.sqrt(count), curvatures

    def _heights(self, x: Floats) -> Floats:
        rows, slopes, curvatures = self._quadric
        u = x @ rows.T
        return np.asarray(u @ slopes + u**2 @ curvatures)


def random_cell(seed: int) -> tuple[RandomCut, str]:
    """A target and a kind of chain. The lengths of the lists have no common factor."""
    distance, dim = (1.5, 2.0, 2.5)[seed % 3], (5, 10, 14, 8)[seed % 4]
    return RandomCut(str(seed), distance, dim), KINDS[-1 - seed % len(KINDS)]
