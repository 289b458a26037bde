"""What "gi-mala" gains over MALA on logistic regressions, at several acceptance rates.

A gain is a ratio of variances over runs, after "stein", for means and then for sds. None of these
designs is among those whose speed is reported.
"""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread

if __name__ in ("__main__", "__mp_main__"):
    use_one_thread()

import warnings
from unittest import mock

import numpy as np

import mhcv
from bench.pages import figure, markdown
from bench.problems import geometric_mean
from bench.replicates import replicate
from mhcv._sampling import tuning

RATES = (0.55, 0.7, 0.8, 0.9)
# Rows, columns and the intercept, of which a low one makes events rare and the posterior skewed.
DESIGNS = (
    (1500, 100, 0),
    (2500, 60, 0),
    (1000, 120, 0),
    (8000, 16, -4),
    (30_000, 5, 0),
    (30_000, 5, -7),
)


def perform(rows: int, dim: int, intercept: float, runs: int) -> list[str]:
    rng = np.random.default_rng(1)
    design = np.column_stack([np.ones(rows), rng.normal(size=(rows, dim - 1))])
    y = rng.logistic(size=rows) < intercept + design @ rng.normal(size=dim) / np.sqrt(dim)
    model = mhcv.models.LogisticRegression(design, y)

    def variances(kernel: str, rate: float) -> list[float]:
        with mock.patch.dict(tuning.TARGET, {"gi-mala": rate}), warnings.catch_warnings():
            warnings.simplefilter("ignore", mhcv.DiagnosticWarning)
            chains = (
                mhcv.sample(model, 1000, kernel=kernel, seed=n, threads=1) for n in range(runs)
            )
            results = [mhcv.estimate(chain, "stein", threads=1) for chain in chains]
        return [
            geometric_mean(np.var([getattr(r, of) for r in results], axis=0))
            for of in ("mean", "sd")
        ]

    mala = variances("mala", 0)
    gains = (np.divide(mala, variances("gi-mala", rate)) for rate in RATES)
    cells = [", ".join(figure(each, 2) for each in pair) for pair in gains]
    return [f"{rows:,} × {dim}", f"{y.sum():,}", mhcv.sample(model, 1).kernel or "", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    rows = replicate("invariant", perform, DESIGNS, None, parser.parse_args().runs)
    print(markdown(["design", "events", "default", *map(str, RATES)], rows.values()))


if __name__ == "__main__":
    main()
