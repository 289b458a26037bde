"""Gains and coverage on the five logistic regressions, against their true moments.

A gain is the plain mean's squared error over the estimator's, both averaged over independent runs;
then a geometric mean over coordinates, and one over data sets.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread

if __name__ in ("__main__", "__mp_main__"):
    use_one_thread()

import numpy as np

import mhcv
from bench.pages import figure, markdown
from bench.problems import DATA, DATASETS, Logistic, covered, data_files, gain, geometric_mean
from bench.replicates import Record, observed, observed_sd, replicate
from mhcv._types import Flags, Floats

_DRAWS = 10_000
_WALKERS, _STEPS, _DISCARDED = 32, 2000, 500


@dataclass(frozen=True)
class Row:
    label: str
    chain: str  # a key of `_EXPERIMENTS`
    key: str  # a result of that experiment
    names: tuple[str, ...] = DATASETS


ROWS = (
    Row('RWM, `"poisson"`', "rwm", "poisson"),
    Row('RWM with a diagonal proposal, `"poisson"`', "diagonal", "poisson"),
    Row('RWM, no gradients, `"auto"`', "rwm", "auto"),
    Row('MALA, `"auto"`', "mala", "auto"),
    Row('RWM, 20,000 draws, `"auto"`: `sd`', "functions", "sd"),
    Row('RWM, 20,000 draws, `"auto"`: tail probabilities', "functions", "tails"),
    Row('emcee, log densities only, `"auto"`', "emcee", "auto", names=DATASETS[:2]),
)


@cache
def _problem(name: str, data: Path) -> Logistic:
    return Logistic(name, data)


def _means(problem: Logistic, chain: mhcv.Chain, method: str) -> Record:
    record, _ = observed(chain, method)
    return record | {"truth": problem.truth.mean, "truth_se": problem.truth.mean_se}


def _rwm(problem: Logistic, seed: Any) -> dict[str, Record]:
    chain = problem.sample("rwm", _DRAWS, seed)
    return {method: _means(problem, chain, method) for method in ("poisson", "auto")}


def _diagonal(problem: Logistic, seed: Any) -> dict[str, Record]:
    diagonal = np.diag(np.diag(problem.proposal_cov("rwm")))
    chain = problem.sample("rwm", _DRAWS, seed, proposal_cov=diagonal, adapt="scale", warmup=5000)
    return {"poisson": _means(problem, chain, "poisson")}


def _mala(problem: Logistic, seed: Any) -> dict[str, Record]:
    return {"auto": _means(problem, problem.sample("mala", _DRAWS, seed), "auto")}


def _functions(problem: Logistic, seed: Any) -> dict[str, Record]:
    """One fit serves both: the coordinates, for their `sd`, and then the indicators."""
    chain, truth, dim = problem.sample("rwm", 2 * _DRAWS, seed), problem.truth, problem.dim
    record, estimate = observed(chain, f=lambda x: np.hstack([x, x < truth.cut]))
    tails = {key: value[dim:] if np.ndim(value) else value for key, value in record.items()}
    return {
        "sd": record | observed_sd(chain, estimate) | {"truth": truth.sd, "truth_se": truth.sd_se},
        "tails": tails | {"truth": truth.below_cut, "truth_se": truth.below_cut_se},
    }


def _emcee(problem: Logistic, seed: Any) -> dict[str, Record]:
    import emcee

    rng, (mode, cov) = np.random.default_rng(seed), problem.laplace
    sampler = emcee.EnsembleSampler(_WALKERS, len(mode), problem.model.log_density, vectorize=True)
    sampler.random_state = np.random.MT19937(seed).state | {"has_gauss": 0, "gauss": 0.0}
    sampler.run_mcmc(rng.multivariate_normal(mode, cov, _WALKERS), _DISCARDED + _STEPS)
    return {"auto": _means(problem, mhcv.Chain.from_emcee(sampler, discard=_DISCARDED), "auto")}


_EXPERIMENTS = {
    "rwm": _rwm,
    "diagonal": _diagonal,
    "mala": _mala,
    "functions": _functions,
    "emcee": _emcee,
}


def perform(chain: str, name: str, run: int, data: Path) -> dict[str, Record]:
    """One run of one experiment on one data set."""
    seed = [list(_EXPERIMENTS).index(chain), DATASETS.index(name), run]
    return _EXPERIMENTS[chain](_problem(name, data), seed)


def score(records: list[Record]) -> tuple[Floats, Flags]:
    """The gain of each coordinate, and (runs, k) flags for the intervals that cover the truth."""
    stack = {key: np.array([record[key] for record in records]) for key in records[0]}
    gains = gain(stack["plain"], stack["mean"], stack["truth"])
    return gains, covered(*(stack[key] for key in ("mean", "low", "high", "truth", "truth_se")))


def _cells(row: Row, runs: dict[str, list[Record]]) -> Iterator[str]:
    gains, flags = zip(*map(score, runs.values()), strict=True)
    factors = dict(zip(runs, map(geometric_mean, gains), strict=True))
    coverage = np.hstack(flags).mean(axis=0)
    warned = [record["warned"] for each in runs.values() for record in each]
    yield row.label
    yield f"{figure(geometric_mean(list(factors.values())))} ({figure(np.hstack(gains).min())})"
    yield from (figure(factors[name]) if name in factors else "" for name in DATASETS)
    yield f"{coverage.mean():.1%} ({coverage.min():.0%})"
    yield f"{np.mean(warned):.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder with logistic/*.csv")
    parser.add_argument("--runs", type=int, default=100, help="independent runs of each cell")
    parser.add_argument("--chain", action="append", choices=_EXPERIMENTS, help="only these rows")
    parser.add_argument("--jobs", type=int, help="processes (default: all cores)")
    options = parser.parse_args()
    rows = [row for row in ROWS if row.chain in (options.chain or _EXPERIMENTS)]
    cells = dict.fromkeys((row.chain, name) for row in rows for name in row.names)
    tasks = [(*cell, run) for run in range(options.runs) for cell in cells]
    files = data_files(options.data)
    results = replicate("gains", perform, tasks, options.jobs, options.data, files=files)

    def runs_of(row: Row) -> dict[str, list[Record]]:
        return {
            name: [results[row.chain, name, run][row.key] for run in range(options.runs)]
            for name in row.names
        }

    names = map(str.title, DATASETS)
    header = ["chain and method", "gain (least)", *names, "coverage (worst)", "warned"]
    text = markdown(header, [list(_cells(row, runs_of(row))) for row in rows])
    print(f"{text}\n\n{options.runs} runs a cell.")


if __name__ == "__main__":
    main()
