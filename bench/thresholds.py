"""Two thresholds of the sampler, on regressions that they were not set on.

The first table varies the draws that must agree with the step before a warm-up ends. It gives the
variance of the controlled means times the seconds of sampling, over that of the default. The second
gives the time of `sample` and `summary` in double precision over that in single, on either side of
the size from which single precision is used.
"""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread

if __name__ == "__main__":
    use_one_thread()

import time
from functools import partial
from unittest import mock

import numpy as np

import mhcv
from bench.pages import figure, markdown
from bench.problems import geometric_mean
from bench.timing.measure import race, seconds, silence_diagnostics
from mhcv._sampling import warmup
from mhcv.models import _regression

_SETTLED = (300, 1200, 4800)
_SMALL = ((400, 6), (800, 18), (1500, 35))
_ENTRIES, _DIM = (25_000, 100_000, 400_000), 20


def _model(rows: int, dim: int) -> mhcv.models.Model:
    """A probit regression on correlated covariates."""
    rng = np.random.default_rng([rows, dim])
    design = rng.normal(size=(rows, dim)) + rng.normal(size=(rows, 1))
    y = rng.normal(size=rows) < design @ rng.normal(size=dim) / np.sqrt(2 * dim)
    return mhcv.models.ProbitRegression(design, y)


def _cost(model: mhcv.models.Model, kernel: str, settled: int, runs: int) -> float:
    """The variance of the means, times the seconds of sampling."""
    with mock.patch.dict(warmup._SETTLED_DRAWS, {kernel: settled}):
        started = time.process_time()
        chains = [mhcv.sample(model, 1000, kernel=kernel, seed=n, threads=1) for n in range(runs)]
        taken = time.process_time() - started
    means = [mhcv.estimate(chain, threads=1).mean for chain in chains]
    return geometric_mean(np.var(means, axis=0)) * taken


def _run(entries: int, least: float) -> None:
    with mock.patch.object(_regression, "MANY_ENTRIES", least):
        chain = mhcv.sample(_model(entries // _DIM, _DIM), 1000, kernel="mala", seed=1, threads=1)
    mhcv.summary(chain, threads=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    runs, rows = parser.parse_args().runs, []
    silence_diagnostics()
    for kernel in ("rwm", "mala"):
        for shape in _SMALL:
            costs = np.array([_cost(_model(*shape), kernel, each, runs) for each in _SETTLED])
            rows.append(
                [kernel, "{:,} × {}".format(*shape), *(figure(c, 2) for c in costs / costs[1])]
            )
    print(markdown(["kernel", "design", *map(str, _SETTLED)], rows), end="\n\n")
    rows = []
    for entries in _ENTRIES:
        sides = [partial(seconds, partial(_run, entries, least)) for least in (np.inf, 0)]
        double, single = race(sides, 5)
        rows.append([f"{entries:,}", figure(double / single, 3)])
    print(markdown(["entries", "double over single"], rows))


if __name__ == "__main__":
    main()
