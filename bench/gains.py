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
from bench.pages import figure, fill, markdown
from bench.problems import DATA, DATASETS, ROOT, Logistic, covered, gain, geometric_mean
from bench.replicates import Record, observed, replicate
from mhcv._types import Floats

_DRAWS = 10_000
_WALKERS, _STEPS, _DISCARDED = 32, 2000, 500


@dataclass(frozen=True)
class Row:
    label: str
    chain: str  # a key of `_EXPERIMENTS`
    key: str  # a result of that experiment
    target: float
    each: float | None = None  # the target for every data set
    names: tuple[str, ...] = DATASETS


ROWS = (
    Row('RWM, `"poisson"`', "rwm", "poisson", 80),
    Row('RWM with a diagonal proposal, `"poisson"`', "diagonal", "poisson", 10),
    Row('RWM, no gradients, `"auto"`', "rwm", "auto", 1200, 300),
    Row('MALA, `"auto"`', "mala", "auto", 4000, 1000),
    Row('RWM, 20,000 draws, `"auto"`: `sd`', "functions", "sd", 40),
    Row('RWM, 20,000 draws, `"auto"`: tail probabilities', "functions", "tails", 4),
    Row('emcee, log densities only, `"auto"`', "emcee", "auto", 1000, names=DATASETS[:2]),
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
        "sd": {"mean": estimate.sd[:dim], "plain": chain.states[0].std(axis=0), "truth": truth.sd},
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


def score(records: list[Record]) -> tuple[float, Floats]:
    """The gain of a data set's runs, and a flag for each interval that covers the truth."""
    stack = {key: np.array([record[key] for record in records]) for key in records[0]}
    factor = geometric_mean(gain(stack["plain"], stack["mean"], stack["truth"]))
    if "low" not in stack:
        return factor, np.zeros(0)
    parts = (stack[key] for key in ("mean", "low", "high", "truth", "truth_se"))
    return factor, covered(*parts).ravel().astype(float)


def _cells(row: Row, runs: dict[str, list[Record]]) -> Iterator[str]:
    scores = {name: score(records) for name, records in runs.items()}
    flags = np.concatenate([flags for _, flags in scores.values()])
    warned = [record["warned"] for each in runs.values() for record in each if "warned" in record]
    target = f"{row.target:,}" + (f"; {row.each:,} each" if row.each else "")
    yield from (row.label, target, figure(geometric_mean([g for g, _ in scores.values()])))
    yield from (figure(scores[name][0]) if name in scores else "" for name in DATASETS)
    yield f"{flags.mean():.1%} of {len(flags):,}" if len(flags) else "no interval"
    yield f"{np.mean(warned):.1%}" if warned else ""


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
    results = replicate("gains", perform, tasks, options.jobs, options.data)

    def runs_of(row: Row) -> dict[str, list[Record]]:
        return {
            name: [results[row.chain, name, run][row.key] for run in range(options.runs)]
            for name in row.names
        }

    header = ["chain and method", "target", "gain", *map(str.title, DATASETS), "coverage", "warned"]
    text = markdown(header, [list(_cells(row, runs_of(row))) for row in rows])
    print(text := f"{text}\n\n{options.runs} runs a cell.")
    if not options.chain:
        fill(ROOT / "docs/accuracy.md", "gains", text)


if __name__ == "__main__":
    main()
