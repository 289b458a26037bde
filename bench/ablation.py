"""What each empirical constant is worth: the scores without it, on the calibration targets.

Those are the random targets and cuts of the calibration seeds, and the small awkward targets.
Every setting sees the same chains, so even a small change is the constant's doing.
"""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread

if __name__ in ("__main__", "__mp_main__"):
    use_one_thread()

from collections.abc import Callable
from functools import partial
from types import ModuleType
from unittest import mock

import numpy as np

import mhcv
from bench import awkward, coverage
from bench.constraints import RandomCut, random_cell
from bench.pages import markdown
from bench.problems import geometric_mean
from bench.random_targets import target
from bench.replicates import Record, replicate
from mhcv import _calibration
from mhcv._types import Floats

# The value at which each has no effect, or is the same as its neighbour.
REMOVED = {
    "TAIL_GROWTH": 1.0,
    "WALL_SHARE": 0.0,
    "LEANING": 0.0,
    "WHOLE": 0.0,
    "CURVE_RIDGE": 0.0,
    "LEFT_IN_TAILS": 0.0,
    "LIKELY_SHARE": 1.0,
    "DEPART": 0.0,
    "BEARABLE": 0.0,
    "CHANCE_PER_DIMENSION": 0.0,
    "VISITS": 48,
    "SATURATION": 1e6,
    "SUSPECT_RISE": np.inf,
    "DERIVED_SHARE": np.inf,
    "DERIVED_VARIANCE": np.inf,
    "NECK_WIDTH": 1.0,
    "BEND_PENALTY": 1e-6,
    "BROAD_TAILS": ((3 / 32, 0.0), (1 / 32, 0.0)),
    "HEADROOM": 1e3,
    "POOR_FIT": 1.0,
}
_QUANTITIES = ("mean", "sd")
_MOST_DIM = 10
# Errors below this many sds are rounding.
_ROUNDING = 1e-8


def constants_read(job: Callable[[], Record]) -> tuple[Record, set[str]]:
    """The result of a job, and the constants that it reads. No other can change that result."""
    names: set[str] = set()

    class Watched(ModuleType):
        def __getattribute__(self, name: str) -> object:
            names.add(name)
            return super().__getattribute__(name)

    _calibration.__class__ = Watched
    try:
        return job(), names
    finally:
        _calibration.__class__ = ModuleType


def _cell(name: int | str | RandomCut, kind: str, runs: int) -> tuple[list[mhcv.Chain], Floats]:
    """Its chains, and the true means and sds."""
    if isinstance(name, RandomCut):
        return name.chains(kind, runs, 1), np.array([name.truth[of] for of in _QUANTITIES])
    if isinstance(name, int):
        truth, chains = target(name), coverage.chains_of(name, kind, runs)
    else:
        truth = awkward.TARGETS[name]()
        record = awkward.simulate(truth, awkward.kernel_of(kind), runs, 1)
        chains = [awkward.chain_of(truth, record, run, kind) for run in range(runs)]
    return chains, np.array([getattr(truth, of) for of in _QUANTITIES])


def perform(
    name: int | str | RandomCut, kind: str, runs: int, constants: tuple[str, ...]
) -> Floats:
    """(settings, 3, quantities, d): the squared error, coverage and warnings of one cell."""
    chains, exact = _cell(name, kind, runs)
    scores = np.zeros((1 + len(constants), 3, *exact.shape))
    for chain in chains:
        observe = partial(coverage.observe, chain, "auto", _QUANTITIES)
        usual, read = constants_read(observe)
        for score, constant in zip(scores, [None, *constants], strict=True):
            seen = usual
            if constant in read:
                with mock.patch.object(_calibration, constant, REMOVED[constant]):
                    seen = observe()
            value, low, high = np.stack([seen[of] for of in _QUANTITIES], axis=1)
            slack = _ROUNDING * exact[1]
            score[0] += np.maximum(((value - exact) / exact[1]) ** 2, _ROUNDING**2)
            score[1] += (low - slack <= exact) & (exact <= high + slack)
            score[2] += bool(seen["warnings"])
    return scores / runs


def row(cells: list[Floats], place: int) -> list[str]:
    """How a setting differs from the first: over all cells, and in the cell that it harms most."""
    gains = [geometric_mean((cell[0, 0] / cell[place, 0]).ravel()) for cell in cells]
    covers, warns = np.transpose([(c[place, 1:] - c[0, 1:]).mean(axis=(1, 2)) for c in cells])
    return [
        f"{geometric_mean(gains):.2f} ({min(gains):.2g})",
        f"{100 * covers.mean():+.1f} ({100 * covers.min():+.0f})",
        f"{100 * warns.mean():+.1f} ({100 * warns[np.abs(warns).argmax()]:+.0f})",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--constant", action="append", choices=REMOVED, help="only these")
    parser.add_argument("--targets", type=int, default=18, help="how many calibration seeds")
    parser.add_argument("--runs", type=int, default=6, help="of each target and kind of chain")
    parser.add_argument("--jobs", type=int, help="processes (default: all cores)")
    options = parser.parse_args()
    constants = tuple(options.constant or REMOVED)
    cells: list[tuple[int | str | RandomCut, str]] = [
        (seed, kind) for seed in range(options.targets) for kind in coverage.kinds_of(seed, 2)
    ]
    small = [name for name, make in awkward.TARGETS.items() if len(make().mean) <= _MOST_DIM]
    cells += [
        (name, kind)
        for i, name in enumerate(small)
        for kind in np.roll(awkward.KINDS, i)[:2].tolist()
    ]
    cells += [random_cell(seed) for seed in range(options.targets // 2)]
    tasks = [(*cell, options.runs) for cell in cells]
    results = replicate("ablation", perform, tasks, options.jobs, constants)
    header = ["without", "gain × (least)", "coverage, points (worst)", "warned, points (most)"]
    rows = [[name, *row(list(results.values()), i)] for i, name in enumerate(constants, 1)]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
