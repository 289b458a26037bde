"""`"auto"` on four NUTS chains of 1,000 draws of hierarchical models, with nothing declared.

Stan's draws of eight real posteriors are read from --data. Without it, the models of
bench/multilevel.py are sampled with BlackJAX.
"""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread

if __name__ in ("__main__", "__mp_main__"):
    use_one_thread()

import time
import tracemalloc
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import mhcv
from bench.multilevel import MODELS, nuts
from bench.pages import figure, markdown
from bench.problems import covered, geometric_mean, mse

FILES = ("garch", "schools", "schools_centred", "gp_poisson", "surgical", "seeds", "radon", "arma")
_HEADER = ("d", "runs", "gain", "worst", "coverage (least)", "wall", "neck", "seconds", "MB")
# Runs of a model that is sampled here, by the most coordinates that it may have.
_RUNS = {100: 12, 500: 5, 5000: 1}


@dataclass(frozen=True)
class Score:
    dim: int
    runs: int
    gain: float  # the geometric mean over outputs
    worst: float  # the largest plain squared error over the largest estimate's, in variances
    coverage: float
    least_coverage: float  # of any one output
    walls: int  # runs in which a method was ruled out
    necks: int  # runs that name a missed neck
    seconds: float  # of one core, in the median run
    megabytes: float  # allocated at the peak of the first

    def cells(self) -> list[str]:
        return [
            *(f"{self.dim:,}", str(self.runs), figure(self.gain, 2), figure(self.worst, 2)),
            *(f"{self.coverage:.0%} ({self.least_coverage:.0%})", str(self.walls), str(self.necks)),
            *(figure(self.seconds, 2), figure(self.megabytes, 2)),
        ]


def chain_of(record: Mapping[str, Any], run: int) -> mhcv.Chain:
    rows = {key: record[key][run] for key in ("states", "gradients", "log_density", "divergent")}
    if np.size(record.get("constrained", ())):
        rows["values"] = {"parameters": rows["states"].copy()}
        rows["values"]["parameters"][..., record["constrained_columns"]] = record["constrained"][
            run
        ]
    return mhcv.Chain(**rows)


def score(record: Mapping[str, Any], most_runs: int | None = None) -> Score:
    """Where the record has no true `mean`, each run is held against the average of the others."""
    results, said, seconds, peak = [], [], [], 0
    for run in range(len(record["states"][:most_runs])):
        chain, start = chain_of(record, run), time.process_time()
        if not run:
            tracemalloc.start()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", mhcv.DiagnosticWarning)
            results.append(mhcv.estimate(chain, threads=1))
        seconds.append(time.process_time() - start)
        peak = peak or tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        said.append(" ".join(str(each.message) for each in caught))
    mean, plain, sd = (
        np.array([getattr(r, a) for r in results]) for a in ("mean", "plain_mean", "sd")
    )
    low, high = np.stack([result.interval() for result in results], axis=1)
    if "mean" in record:
        truth, truth_se = record["mean"], record.get("mean_se", 0.0)
        errors = mse(plain, truth), mse(mean, truth)
    else:
        truth = (mean.sum(axis=0) - mean) / (len(mean) - 1)
        errors = plain.var(axis=0, ddof=1), mean.var(axis=0, ddof=1)
        truth_se = np.sqrt(errors[1] / (len(mean) - 1))
    before, after = errors / sd.mean(axis=0) ** 2
    coverage = covered(mean, low, high, truth, truth_se).mean(axis=0)
    return Score(
        record["states"].shape[-1],
        len(results),
        geometric_mean(before / after),
        before.max() / after.max(),
        coverage.mean(),
        coverage.min(),
        sum("ruled out" in each for each in said),
        sum("missed the neck" in each for each in said),
        float(np.median(seconds)),
        peak / 1e6,
    )


def _sampled(name: str) -> dict[str, Any]:
    model = MODELS[name]()
    record = nuts(model, next(runs for dim, runs in _RUNS.items() if model.dim <= dim))
    return record if model.mean is None else record | {"mean": model.mean()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds nuts/")
    options = parser.parse_args()
    if options.data is None:
        scores = {name: score(_sampled(name)) for name in MODELS}
    else:
        scores = {name: score(dict(np.load(options.data / f"nuts/{name}.npz"))) for name in FILES}
    rows = [[name, *each.cells()] for name, each in scores.items()]
    if options.data is not None:
        seven = [scores[name] for name in FILES[:-1]]
        gains = (geometric_mean([getattr(each, of) for each in seven]) for of in ("gain", "worst"))
        runs, coverage = (str(sum(each.runs for each in seven))), [each.coverage for each in seven]
        pooled = [runs, *(figure(each, 2) for each in gains), f"{np.mean(coverage):.0%}"]
        rows.insert(-1, ["those seven", "", *pooled, *[""] * 4])
    print(markdown(["posterior", *_HEADER], rows))


if __name__ == "__main__":
    main()
