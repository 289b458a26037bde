"""`"auto"` on random targets: the gain and the coverage of means, sds and quantiles.

Set constants on the calibration seeds. The held-out seeds are for the report alone.
"""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread

if __name__ in ("__main__", "__mp_main__"):
    use_one_thread()

import math
import warnings
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from scipy import optimize

import mhcv
from bench.awkward import LABELS, chain_of, kernel_of
from bench.pages import figure, markdown
from bench.problems import covered, geometric_mean, least_by_chance, mse
from bench.random_targets import PROBABILITIES, SHAPES, WALLS, RandomTarget, target
from bench.replicates import Record, replicate, with_interval
from bench.samplers import metropolis, stretch
from mhcv._types import Floats

FIRST_SEED = {"calibration": 0, "held-out": 10_000}
# Attributes of both an estimate and a target, with the error of the target's, in sds.
TRUTH_ERROR = {"mean": 1e-11, "sd": 1e-11, "quantiles": 1e-4}
QUANTITIES = tuple(TRUTH_ERROR)
# Fewer runs could not tell one coordinate at 70% from the worst that chance makes.
_TARGETS, _KINDS_EACH, _RUNS = 36, 2, 24
_CHAINS = LABELS | {"ensemble": "ensemble"}
KINDS = tuple(_CHAINS)
_FEATURES = (*WALLS, *SHAPES, "banana", "funnel")
_ACCEPTANCE = {"rwm": 0.3, "mala": 0.574}
_PILOT = 2000  # single steps from exact draws, which set the step and the length
_DRAWS, _LEAST_EFFECTIVE = (2000, 10_000), 200
# A control that is exact gains this much, so that round-off does not rule the averages.
_GREATEST_GAIN = 1e12


def _tuned(problem: RandomTarget, kernel: str, rng: np.random.Generator) -> tuple[Floats, float]:
    """A root of the proposal's covariance, and about how many steps make an effective draw."""
    shape = problem.root * np.exp(0.1 * rng.standard_normal(problem.dim))  # as a warm-up leaves it
    start, seed = problem.draw(rng, _PILOT), rng.integers(2**32)

    def pilot(step: float) -> tuple[Floats, Floats]:
        noise = np.random.default_rng(seed)
        record = metropolis(problem.density, start, step * shape, kernel, 1, noise)
        accepted = np.nan_to_num(np.exp(np.minimum(record["log_ratio"][:, 0], 0)))
        return accepted, (record["proposals"][:, 0] - start) / problem.sd

    step = optimize.brentq(lambda s: pilot(s)[0].mean() - _ACCEPTANCE[kernel], 1e-3, 20, rtol=0.01)
    accepted, jumps = pilot(step)
    # A diffusion whose squared jumps average j variances has an autocorrelation time of 4 / j.
    return step * shape, 4 * _PILOT / (accepted @ jumps**2).min()


def _ensembles(problem: RandomTarget, runs: int, rng: np.random.Generator) -> list[mhcv.Chain]:
    """A stretch move's autocorrelation time grows with d, so its walkers and steps do too."""
    walkers, steps = 2 * (problem.dim + 4), 100 * (problem.dim + 8)
    thin = math.ceil(walkers * steps / _DRAWS[1])
    start = problem.draw(rng, runs * walkers).reshape(runs, walkers, -1)
    return [
        mhcv.Chain(states, log_density=levels, bounds=problem.bounds, independent=False)
        for states, levels in zip(
            *stretch(problem.density, start, steps // thin, thin, rng), strict=True
        )
    ]


def _metropolis_runs(seed: int, kernel: str, runs: int) -> tuple[Record, list[slice]]:
    """The record of all chains, and the one or four of them that make each run."""
    problem, rng = target(seed), np.random.default_rng([seed, 1 + list(_ACCEPTANCE).index(kernel)])
    count, wanted = int(rng.choice([1, 4])), np.exp(rng.uniform(*np.log(_DRAWS)))
    step, autocorr_time = _tuned(problem, kernel, rng)
    draws = int(np.clip(_LEAST_EFFECTIVE * autocorr_time, wanted, _DRAWS[1])) // count
    record = metropolis(problem.density, problem.draw(rng, runs * count), step, kernel, draws, rng)
    return record, [slice(run * count, (run + 1) * count) for run in range(runs)]


def chains_of(seed: int, kind: str, runs: int) -> list[mhcv.Chain]:
    """Independent runs on a target, all started from exact draws."""
    if kind == "ensemble":
        return _ensembles(target(seed), runs, np.random.default_rng([seed, 3]))
    record, rows = _metropolis_runs(seed, kernel_of(kind), runs)
    return [chain_of(target(seed), record, each, kind) for each in rows]


def kinds_of(seed: int, count: int) -> list[str]:
    """Seeds take the kinds of chain in turn. Their number is prime to the targets' cycle of 36."""
    return [KINDS[(seed + 2 * index) % len(KINDS)] for index in range(count)]


def observe(chain: mhcv.Chain, method: str, quantities: Sequence[str] = QUANTITIES) -> Record:
    """The value, low end and high end of each quantity, and the warnings."""
    options = {"quantiles": PROBABILITIES} if "quantiles" in quantities else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mhcv.DiagnosticWarning)
        result = mhcv.estimate(chain, method, threads=1, **options)
    record: Record = {of: with_interval(result, of) for of in quantities}
    return record | {"warnings": [str(each.message) for each in caught]}


@dataclass(frozen=True)
class Cell:
    """One quantity of one coordinate of one target, over the runs of one kind of chain."""

    seed: int
    kind: str
    quantity: str
    index: tuple[int, ...]  # the coordinate, after the probability's place for a quantile
    runs: int
    gain: float
    coverage: float
    plain_coverage: float
    effective: float  # draws that the plain mean of this coordinate is worth
    warned: float


def cells_of(seed: int, kind: str, records: list[Record], plain: list[Record]) -> list[Cell]:
    """Score what `observe` gave for the runs of a target, by "auto" and by "plain"."""
    problem = target(seed)

    def score(runs: list[Record], of: str) -> tuple[Floats, Floats]:
        value, low, high = np.stack([run[of] for run in runs], axis=1)
        truth, truth_se = getattr(problem, of), TRUTH_ERROR[of] * problem.sd
        return mse(value, truth), covered(value, low, high, truth, truth_se).mean(axis=0)

    warned = float(np.mean([bool(record["warnings"]) for record in records]))
    effective, cells = problem.sd**2 / score(plain, "mean")[0], []
    for of in filter(records[0].__contains__, QUANTITIES):
        (error, coverage), (plain_error, plain_coverage) = score(records, of), score(plain, of)
        gain = plain_error / np.maximum(error, plain_error / _GREATEST_GAIN)
        for at in np.ndindex(gain.shape):
            scores = gain[at], coverage[at], plain_coverage[at], effective[at[-1]], warned
            cells.append(Cell(seed, kind, of, at, len(records), *map(float, scores)))
    return cells


def perform(seed: int, kind: str, runs: int, quantities: Sequence[str]) -> list[tuple[Any, ...]]:
    """The cells of a target and kind of chain, as tuples, which any program can unpickle."""
    chains = chains_of(seed, kind, runs)
    auto, plain = ([observe(chain, m, quantities) for chain in chains] for m in ("auto", "plain"))
    return list(map(astuple, cells_of(seed, kind, auto, plain)))


def _summary(cells: Sequence[Cell]) -> list[str]:
    def coverage(values: list[float]) -> str:
        return f"{np.mean(values):.1%} ({min(values):.0%})"

    gains = [cell.gain for cell in cells]
    return [
        str(len({cell.seed for cell in cells})),
        f"{figure(geometric_mean(gains))} ({figure(np.min(gains), 2)})",
        coverage([cell.coverage for cell in cells]),
        coverage([cell.plain_coverage for cell in cells]),
        f"{least_by_chance(cells[0].runs, len(cells)):.0%}",
        f"{np.mean(list({(cell.seed, cell.kind): cell.warned for cell in cells}.values())):.0%}",
    ]


def tables(cells: Sequence[Cell]) -> str:
    """A table for each quantity: all cells, each kind of chain, and each feature of a target."""
    header = ["targets", "gain (least)", "coverage (worst)", "plain (worst)", "worst by chance"]
    texts = []
    for of, title in zip(QUANTITIES, ("means", "sds", "quantiles"), strict=True):
        own = [cell for cell in cells if cell.quantity == of]
        features = {seed: target(seed).features for seed in {cell.seed for cell in own}}
        groups = {"all": own}
        groups |= {name: [c for c in own if c.kind == kind] for kind, name in _CHAINS.items()}
        groups |= {name: [c for c in own if name in features[c.seed]] for name in _FEATURES}
        if rows := [[name, *_summary(group)] for name, group in groups.items() if group]:
            texts.append(markdown([title, *header, "warned"], rows))
    return "\n\n".join(texts)


def worst(cells: Sequence[Cell], count: int) -> str:
    """A table of the cells that cover least."""

    def row(cell: Cell) -> list[str]:
        *place, coordinate = cell.index
        quantity = f"{PROBABILITIES[place[0]]:.0%}" if place else cell.quantity
        return [
            *(str(cell.seed), cell.kind, f"{quantity} of x[{coordinate}]"),
            *(f"{share:.0%}" for share in (cell.coverage, cell.plain_coverage, cell.warned)),
            *(figure(cell.gain, 2), figure(cell.effective, 2), target(cell.seed).description),
        ]

    header = ["seed", "chain", "quantity", "coverage", "plain", "warned", "gain", "ESS", "target"]
    return markdown(header, map(row, sorted(cells, key=lambda cell: cell.coverage)[:count]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", choices=FIRST_SEED, default="calibration")
    parser.add_argument("--targets", type=int, default=_TARGETS, help="how many seeds")
    parser.add_argument(
        "--kinds", type=int, choices=range(1, 6), default=_KINDS_EACH, help="of chain on a target"
    )
    parser.add_argument("--runs", type=int, default=_RUNS, help="of each target and kind of chain")
    parser.add_argument("--means", action="store_true", help="leave out sds and quantiles")
    parser.add_argument("--worst", type=int, metavar="N", help="list the N cells that cover least")
    parser.add_argument("--jobs", type=int, help="processes (default: all cores)")
    options = parser.parse_args()
    if not (0 < options.targets <= FIRST_SEED["held-out"] and options.runs > 0):
        parser.error(f"--runs must be positive, and --targets from 1 to {FIRST_SEED['held-out']:,}")
    first = FIRST_SEED[options.seeds]
    seeds = range(first, first + options.targets)
    tasks = [(seed, kind, options.runs) for seed in seeds for kind in kinds_of(seed, options.kinds)]
    quantities = QUANTITIES[:1] if options.means else QUANTITIES
    results = replicate("coverage", perform, tasks, options.jobs, quantities)
    cells = [Cell(*fields) for task in tasks for fields in results[task]]
    text = f"{tables(cells)}\n\n{options.runs} runs of each target and kind of chain."
    print(text)
    if options.worst:
        print(f"\n{worst(cells, options.worst)}")


if __name__ == "__main__":
    main()
