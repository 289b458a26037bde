"""Chains on simple targets, from a plain NumPy sampler that starts at stationarity."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

import mhcv


def square(x):
    return np.sum(x * x, axis=-1)


@dataclass(frozen=True)
class Target:
    log_density: Callable
    gradient: Callable
    draw: Callable  # (rng, n) -> exact draws
    mean: np.ndarray
    scale: np.ndarray  # the variances that shape the proposal


def gaussian(dim, correlation=0.0):
    cov = correlation ** np.abs(np.subtract.outer(np.arange(dim), np.arange(dim)))
    precision, root, mean = np.linalg.inv(cov), np.linalg.cholesky(cov), np.arange(float(dim))
    return Target(
        lambda x: -np.sum((x - mean) @ precision * (x - mean), axis=1) / 2,
        lambda x: (mean - x) @ precision,
        lambda rng, n: mean + rng.normal(size=(n, dim)) @ root.T,
        mean,
        1 / np.diag(precision),
    )


def log_gamma(dim, shape):
    return Target(
        lambda x: np.sum(shape * x - np.exp(x), axis=1),
        lambda x: shape - np.exp(x),
        lambda rng, n: np.log(rng.gamma(shape, size=(n, dim))),
        np.full(dim, special.digamma(shape)),
        np.full(dim, special.polygamma(1, shape)),
    )


def student(dim, df):
    return Target(
        lambda x: -(df + dim) / 2 * np.log1p(square(x) / df),
        lambda x: -(df + dim) * x / (df + square(x))[:, None],
        lambda rng, n: rng.normal(size=(n, dim)) / np.sqrt(rng.chisquare(df, (n, 1)) / df),
        np.zeros(dim),
        np.ones(dim),
    )


def truncated(dim, low, wall=-np.inf):
    law = stats.truncnorm(low, np.inf)
    return Target(
        lambda x: np.where((x > low).all(axis=1), -square(x) / 2, wall),
        lambda x: -x,
        lambda rng, n: law.rvs((n, dim), random_state=rng),
        np.full(dim, law.mean()),
        np.full(dim, law.var()),
    )


def flat(dim):
    return Target(
        lambda x: np.where((np.abs(x) < 1).all(axis=1), 0.0, -np.inf),
        np.zeros_like,
        lambda rng, n: rng.uniform(-1, 1, (n, dim)),
        np.zeros(dim),
        np.full(dim, 0.2),
    )


def record(target, kernel, draws, chains=1, *, seed=0, step=1.0, start=None):
    """The arguments of `Chain`. `step` scales the proposal's variance, for all chains or each."""
    rng, dim, mala = np.random.default_rng(seed), len(target.mean), kernel == "mala"
    usual = 1.2 / dim ** (1 / 3) if mala else 2.38**2 / dim
    variances = usual * np.outer(np.broadcast_to(step, chains), target.scale)
    x = target.draw(rng, chains) if start is None else np.tile(start, (chains, 1))
    density, gradient, rows = target.log_density(x), target.gradient(x), []
    for _ in range(draws):
        z = rng.normal(size=x.shape)
        y = x + np.sqrt(variances) * z + mala * variances * gradient / 2
        new_density, new_gradient = target.log_density(y), target.gradient(y)
        back = (x - y - variances * new_gradient / 2) / np.sqrt(variances)
        log_ratio = new_density - density + mala * (square(z) - square(back)) / 2
        rows.append((x, y, log_ratio, gradient))
        moved = np.log(rng.random(chains)) < log_ratio
        x, density = np.where(moved[:, None], y, x), np.where(moved, new_density, density)
        gradient = np.where(moved[:, None], new_gradient, gradient)
    names = "states", "proposals", "log_ratio", "gradients"
    arrays = {name: np.stack([row[i] for row in rows], axis=1) for i, name in enumerate(names)}
    return {**arrays, "proposal_cov": variances[:, :, None] * np.eye(dim)}


def chain(target, kernel, draws, chains=1, **options):
    arrays = record(target, kernel, draws, chains, **options)
    return mhcv.Chain(**arrays, kernel=kernel, check=False)


def replicates(target, kernel, draws, count):
    """Independent runs of one chain each."""
    arrays = record(target, kernel, draws, count)
    return [
        mhcv.Chain(**{name: array[i] for name, array in arrays.items()}, kernel=kernel, check=False)
        for i in range(count)
    ]
