"""A random-walk Metropolis sampler in Numba, which pushes its steps to an accumulator.

Coordinate j is the log of a Gamma(SHAPE[j]) variable, so its mean is digamma(SHAPE[j]).
"""

import numba
import numpy as np

import mhcv
import mhcv.numba_api

SHAPE = np.array([10.0, 20.0, 40.0])


@numba.njit
def log_density(x: np.ndarray) -> float:
    return np.sum(SHAPE * x - np.exp(x))


@numba.njit
def sample(
    accumulator: mhcv.Accumulator,
    x: np.ndarray,
    step: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> None:
    for _ in range(draws):
        y = x + step * rng.standard_normal(len(x))
        log_ratio = log_density(y) - log_density(x)
        accumulator.push(x, y, log_ratio)
        if np.log(rng.random()) < log_ratio:
            x = y


def run(draws: int = 100_000, seed: int = 1) -> mhcv.Estimate:
    mode, variance = np.log(SHAPE), 1 / SHAPE  # the Laplace approximation
    accumulator = mhcv.Accumulator("rwm", 2 * variance, mean=mode, cov=variance)
    sample(accumulator, mode, np.sqrt(2 * variance), draws, np.random.default_rng(seed))
    return accumulator.result()


if __name__ == "__main__":
    print(run())
