"""Realistic posteriors under box priors, on simulated data, and their true summaries."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

import mhcv
from bench.random_targets import PROBABILITIES
from bench.samplers import stretch
from mhcv._densities.mixture import Mixture
from mhcv._densities.nodes import cubes
from mhcv._densities.region import Region
from mhcv._types import Floats

# Independent nets for a truth, and the points in each.
_NETS, _NET = 8, 1 << 18


@dataclass(frozen=True)
class Posterior:
    likelihood: Callable[[Floats], Floats]  # its log, at each row
    low: Floats
    high: Floats
    start: Floats  # a point inside the box, near the mass

    def log_density(self, x: Floats) -> Floats:
        inside = ((x > self.low) & (x < self.high)).all(axis=1)
        levels = np.full(len(x), -np.inf)
        levels[inside] = self.likelihood(x[inside])
        return levels


def _posterior(likelihood: Callable[[Floats], Floats], *rows: tuple[float, ...]) -> Posterior:
    """Each row is a parameter's low bound, high bound and start."""
    return Posterior(likelihood, *np.array(rows, dtype=float).T)


def _normal(residuals: Floats, variance: Floats | float) -> Floats:
    return -np.sum(residuals**2 / variance + np.log(variance), axis=1) / 2


def scatter(rng: np.random.Generator) -> Posterior:
    """A line whose intrinsic scatter is piled at zero."""
    t, sd = rng.uniform(-1, 2, 30), rng.uniform(0.3, 0.8, 30)
    y = 1 + 2 * t + np.hypot(sd, 0.1) * rng.standard_normal(30)
    return _posterior(
        lambda x: _normal(y - x[:, :1] - x[:, 1:2] * t, sd**2 + x[:, 2:] ** 2),
        *[(-10, 10, 1), (-10, 10, 2), (0, 5, 0.2)],
    )


def banana(_: np.random.Generator) -> Posterior:
    """A lensing amplitude σ √Ω, whose banana meets the prior's walls."""

    def likelihood(x: Floats) -> Floats:
        amplitude = x[:, 1] * np.sqrt(x[:, 0] / 0.3)
        return -(((amplitude - 0.8) / 0.04) ** 2 + ((x[:, 0] - 0.25) / 0.12) ** 2) / 2

    return _posterior(likelihood, (0.1, 0.9, 0.3), (0.4, 1.3, 0.8))


def orbit(rng: np.random.Generator) -> Posterior:
    """Radial velocities to first order in a small eccentricity, with a periodic angle."""
    t = rng.uniform(-15, 15, 40)

    def velocity(x: Floats) -> Floats:
        size, rate, phase, eccentricity, angle, offset = x.T[:, :, None]
        longitude = rate * t + phase
        return offset + size * (np.cos(longitude) + eccentricity * np.cos(2 * longitude - angle))

    y = velocity(np.array([[10, 1.3, 1, 0.06, 2.5, 0]]))[0] + 1.5 * rng.standard_normal(40)
    rows = (0, 50, 10), (1.2, 1.4, 1.3), (0, 2, 1), (0, 0.5, 0.06), (0, 2 * np.pi, 2.5), (-9, 9, 0)
    return _posterior(lambda x: _normal(y - velocity(x), 1.5**2), *rows)


def signs(rng: np.random.Generator, dim: int = 8) -> Posterior:
    """A logistic regression in which half of the effects cannot be negative."""
    design = rng.standard_normal((120, dim)) + 0.5 * rng.standard_normal((120, 1))
    effects = np.where(np.arange(dim) < dim // 2, 0.15, rng.normal(0, 0.5, dim))
    design *= np.sign(design @ effects + rng.logistic(size=120))[:, None]
    rows = [(0 if j < dim // 2 else -10, 10, effects[j]) for j in range(dim)]
    return _posterior(lambda x: -np.log1p(np.exp(-x @ design.T)).sum(axis=1), *rows)


def line(rng: np.random.Generator) -> Posterior:
    """Poisson counts of a spectral line on a sloping background."""
    energy = np.linspace(-3, 3, 40)

    def rate(x: Floats) -> Floats:
        height, centre, width, level, slope = x.T[:, :, None]
        return height * np.exp(-(((energy - centre) / width) ** 2) / 2) + level + slope * energy

    counts = rng.poisson(rate(np.array([[14, 0.2, 0.5, 10, 0.5]]))[0])
    rows = (0, 50, 14), (-1, 1, 0.2), (0.4, 1.5, 0.5), (7, 20, 10), (-2, 2, 0.5)
    return _posterior(lambda x: np.sum(counts * np.log(mu := rate(x)) - mu, axis=1), *rows)


def decay(rng: np.random.Generator) -> Posterior:
    """An exponential decay to a floor that cannot be negative, with unknown noise."""
    t = np.linspace(0, 4, 30)
    y = 5 * np.exp(-0.8 * t) + 0.1 + 0.3 * rng.standard_normal(30)
    return _posterior(
        lambda x: _normal(y - x[:, :1] * np.exp(-x[:, 1:2] * t) - x[:, 2:3], x[:, 3:] ** 2),
        *[(0, 20, 5), (0, 5, 0.8), (0, 3, 0.1), (0.01, 3, 0.3)],
    )


def groups(rng: np.random.Generator) -> Posterior:
    """A hierarchy of eight effects, not centred, with a uniform prior on their scale."""
    sd = rng.uniform(0.7, 1.4, 8)
    y = np.hypot(sd, 0.4) * rng.standard_normal(8)
    return _posterior(
        lambda x: _normal(y - x[:, :1] - x[:, 1:2] * x[:, 2:], sd**2) + _normal(x[:, 2:], 1.0),
        *[(-10, 10, 0), (0, 1.5, 0.4), *[(-10, 10, 0)] * 8],
    )


def templates(rng: np.random.Generator, dim: int = 15) -> Posterior:
    """The amplitudes of overlapping templates, which cannot be negative; some are absent."""
    shapes = np.exp(-((np.linspace(0, dim - 1, 60) - np.arange(dim)[:, None]) ** 2) / 0.8)
    amplitudes = np.where(np.arange(dim) % 3, rng.uniform(1, 3, dim), 0.05)
    y = amplitudes @ shapes + np.sqrt(0.1 + 0.05 * amplitudes @ shapes) * rng.standard_normal(60)
    return _posterior(
        lambda x: _normal(y - (mu := x @ shapes), 0.1 + 0.05 * mu),
        *[(0, 10, each) for each in amplitudes],
    )


POSTERIORS = {
    each.__name__: each for each in (banana, scatter, decay, line, orbit, signs, groups, templates)
}


@cache
def posterior(name: str) -> Posterior:
    return POSTERIORS[name](np.random.default_rng(list(POSTERIORS).index(name)))


def ensembles(
    name: str, runs: int, seed: int, steps: int = 2000, walkers: int = 32, warmup: int = 1500
) -> list[mhcv.Chain]:
    """Runs of emcee's default move, with their bounds."""
    target, rng = posterior(name), np.random.default_rng(seed)
    start = target.start + 1e-3 * rng.standard_normal((runs, walkers, len(target.start)))

    def density(x: Floats) -> tuple[Floats, Floats]:
        return target.log_density(x), x

    start = stretch(density, start, 1, warmup, rng)[0][:, :, -1]
    return [
        mhcv.Chain(states, log_density=levels, bounds=(target.low, target.high), independent=False)
        for states, levels in zip(*stretch(density, start, steps, 1, rng), strict=True)
    ]


def truth(name: str) -> tuple[Floats, Floats]:
    """The means, the quantiles and the log evidence, a row each; and their errors.

    They are by importance sampling of the true density. The proposal is a mixture of the package's
    own cut Gaussians, whose density the tests check against SciPy.
    """
    target, rng = posterior(name), np.random.default_rng(0)
    [chain] = ensembles(name, 1, seed=0, steps=3000)
    x = chain.states[:, ::10].reshape(-1, len(target.start))
    centre, scale = x.mean(axis=0), x.std(axis=0)
    region = Region.box((target.low - centre) / scale, (target.high - centre) / scale)
    u, weight = ((x - centre) / scale).T, np.ones(len(x))
    results = []
    for net in range(1 + _NETS):
        if net < 2:  # the first net only improves the proposal
            mixture = Mixture.fit(u, weight, region, 4, rng)
        chunks = [mixture.points(c) for c in cubes(1 + len(u), _NET if net else _NET // 8, rng)]
        levels = np.hstack([target.log_density(centre + scale * each.T) for each in chunks])
        levels -= mixture.log_density(u := np.hstack(chunks))
        weight = special.softmax(levels)
        order = np.argsort(u, axis=1)
        quantiles = [
            np.interp(PROBABILITIES, np.cumsum(weight[at]) - weight[at] / 2, row[at])
            for row, at in zip(u, order, strict=True)
        ]
        log_evidence = special.logsumexp(levels) + np.log(scale).sum() - np.log(len(levels))
        rows = centre + scale * np.vstack([u @ weight, np.transpose(quantiles)])
        results.append(np.vstack([rows, np.full(len(u), log_evidence)]))
    return np.mean(results[1:], axis=0), np.std(results[1:], axis=0, ddof=1) / np.sqrt(_NETS)
