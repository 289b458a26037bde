"""`"auto"` on awkward targets, for each kind of chain: the gain and coverage of means and sds.

It must not lose to the plain estimate (a gain of 0.9), and its intervals must cover 90% wherever
the plain ones do. That holds for the worst coordinate too. There it allows for chance. The
exit status is 1 if a cell misses it.
"""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread

if __name__ in ("__main__", "__mp_main__"):
    use_one_thread()

from dataclasses import dataclass, replace

import numpy as np

import mhcv
from bench.awkward import KINDS, LABELS, TARGETS, Target, chain_of, kernel_of, simulate
from bench.pages import figure, markdown
from bench.problems import gain, geometric_mean, least_by_chance
from bench.replicates import Record, observed, observed_sd, replicate

LEAST_GAIN, LEAST_COVERAGE = 0.9, 0.9
# How often the worst coordinate of a cell fails by chance, if each covers just that much.
_FALSE_ALARM = 0.01
# Numbers in one array of the runs that are simulated together.
_NUMBERS = 4_000_000
# A run of many coordinates gives many intervals, so it is repeated this much less often.
_LARGE_DIM, _LARGE_SHARE = 100, 5


@dataclass(frozen=True)
class Score:
    gain: float  # the geometric mean over coordinates
    least_gain: float  # of any one
    coverage: float
    least_coverage: float
    plain_coverage: float
    least_plain_coverage: float
    least_allowed: float  # of one coordinate, in so many runs
    warned: float

    @classmethod
    def of(cls, target: Target, records: list[Record]) -> "Score":
        runs = {key: np.array([record[key] for record in records]) for key in records[0]}
        gains = gain(runs["plain"], runs["mean"], target.mean)
        inside = (runs["low"] <= target.mean) & (target.mean <= runs["high"])
        plain_inside = np.abs(runs["plain"] - target.mean) <= runs["plain_half"]
        return cls(
            geometric_mean(gains),
            gains.min(),
            inside.mean(),
            inside.mean(axis=0).min(),
            plain_inside.mean(),
            plain_inside.mean(axis=0).min(),
            least_by_chance(*inside.shape, LEAST_COVERAGE, _FALSE_ALARM),
            runs["warned"].mean(),
        )

    @property
    def covers(self) -> bool:
        return not (
            self.coverage < LEAST_COVERAGE <= self.plain_coverage
            or self.least_coverage < self.least_allowed <= self.least_plain_coverage
        )

    @property
    def safe(self) -> bool:
        return self.gain >= LEAST_GAIN and self.covers

    def __str__(self) -> str:
        text = f"{figure(self.gain, 2)}/{figure(self.least_gain, 2)}"
        text += f"; {100 * self.coverage:.0f}/{self.least_coverage:.0%}"
        text += f" ({100 * self.plain_coverage:.0f}/{self.least_plain_coverage:.0%})"
        text += f"; warns {self.warned:.0%}" if self.warned else ""
        return text if self.safe else f"**{text}**"


def _observed(chain: mhcv.Chain) -> Record:
    record, result = observed(chain)
    return {"means": record, "sds": record | observed_sd(chain, result)}


def perform(index: int, kernel: str, runs: int, seed: int = 0) -> dict[str, list[Record]]:
    """The runs of one target and kernel, as each kind of chain that the kernel gives."""
    target = list(TARGETS.values())[index]()
    together = max(1, _NUMBERS // (target.draws * len(target.mean)))
    records: dict[str, list[Record]] = {kind: [] for kind in KINDS if kernel_of(kind) == kernel}
    for start in range(0, runs, together):
        count = min(together, runs - start)
        record = simulate(target, kernel, count, [seed, index, start])
        for kind, results in records.items():
            results += [_observed(chain_of(target, record, run, kind)) for run in range(count)]
    return records


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="independent runs of each cell")
    parser.add_argument("--target", action="append", choices=TARGETS, help="only these targets")
    parser.add_argument("--jobs", type=int, help="processes (default: all cores)")
    options = parser.parse_args()
    targets = {name: TARGETS[name]() for name in options.target or TARGETS}

    def task(name: str, kernel: str) -> tuple[int, str, int]:
        share = _LARGE_SHARE if len(targets[name].mean) >= _LARGE_DIM else 1
        return list(TARGETS).index(name), kernel, max(2, options.runs // share)

    tasks = [task(name, kernel) for name in targets for kernel in ("rwm", "mala")]
    results = replicate("safety", perform, tasks, options.jobs)

    def score(of: str, name: str, kind: str) -> Score:
        target = targets[name] if of == "means" else replace(targets[name], mean=targets[name].sd)
        return Score.of(target, [run[of] for run in results[task(name, kernel_of(kind))][kind]])

    tables, safe = [], True
    for of in ("means", "sds"):
        scores = {name: [score(of, name, kind) for kind in KINDS] for name in targets}
        rows = [[name, *map(str, row)] for name, row in scores.items()]
        tables.append(markdown([of, *LABELS.values()], rows))
        safe &= all(cell.safe for row in scores.values() for cell in row)
    text = "\n\n".join(tables)
    print(f"{text}\n\n{options.runs} runs a cell, and a fifth as many for d ≥ {_LARGE_DIM}.")
    return 0 if safe else 1


if __name__ == "__main__":
    sys.exit(main())
