"""Whether the error bars hold with nothing declared, and what they claim.

A gain is the plain estimate's squared error over that of `"auto"`. A claim is the gain that the
error bars state. Both are geometric means over outputs. The exit status is 1 if a target is missed.
"""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread

if __name__ in ("__main__", "__mp_main__"):
    use_one_thread()

import json
import runpy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

import mhcv
from bench.constraints import KINDS, SHAPES, Constrained, RandomCut, random_cell
from bench.pages import figure, markdown
from bench.problems import DATA, covered, gain, geometric_mean, least_by_chance
from bench.random_targets import PROBABILITIES
from bench.replicates import Record, replicate, with_interval
from mhcv._types import Floats

POSTERIORS = ("rv", "transit", "w0wa", "gp", "banana")
DISTANCES, DIMS = (1.5, 2.2, 2.7, 3.2, 4.0), (2, 6, 20)
LEAST_COVERAGE, MOST_BARS, LEAST_CLAIM = 0.9, 4.5, 15.0
# What is declared of exact Gaussian draws, and the least claim that should follow.
DECLARED = {"nothing": 8.0, "no divergence": 200.0, "smooth": 1e20}
_ERRORS = {"mean": "mcse", "sd": "sd_mcse", "quantiles": "quantile_mcse"}
# How often the worst output of a table fails by chance, if each covers just enough.
_FALSE_ALARM = 0.05
# Gaussian draws cost little and their claim is noisy, so they get this many times the runs.
_CHEAP = 20
# The seeds of random cuts that no constant was chosen on, and how many are tried with `density=`.
_FIRST_CUT, _CUTS, _EVALUATED = 3000, 60, 12


def observe(source: Any, **options: Any) -> Record:
    """What is scored of an estimate."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mhcv.DiagnosticWarning)
        result = mhcv.estimate(source, threads=1, **options)
    record: Record = {"plain": result.plain_mean, "claim": result.variance_reduction}
    for of, error in _ERRORS.items():
        if getattr(result, of) is not None:
            record |= {of: with_interval(result, of), error: getattr(result, error)}
    return record | {"warned": bool(caught), "notes": result.notes}


@dataclass(frozen=True)
class Score:
    gain: Floats  # of each mean
    claim: float
    coverage: dict[str, Floats]  # of each mean, sd and quantile
    bars: float  # the largest error in a run that gave no warning
    warned: float

    @classmethod
    def of(
        cls, records: Sequence[Record], truth: Mapping[str, Floats], errors: Mapping[str, Any]
    ) -> "Score":
        """`errors` are those of the truths."""
        runs = {key: np.array([r[key] for r in records]) for key in records[0] if key != "notes"}
        coverage, bars = {}, 0.0
        for of in filter(runs.__contains__, _ERRORS):
            value, low, high = runs[of].swapaxes(0, 1)
            coverage[of] = covered(value, low, high, truth[of], errors[of]).mean(axis=0)
            off = np.abs(value - truth[of]) / np.hypot(runs[_ERRORS[of]], errors[of])
            bars = max(bars, off[~runs["warned"]].max(initial=0))
        gains = gain(runs["plain"], runs["mean"][:, 0], truth["mean"])
        return cls(gains, geometric_mean(runs["claim"]), coverage, bars, runs["warned"].mean())


def astro_run(name: str, run: int, reference: Path) -> Record:
    """An emcee run as its owner would make it and hand it over: burn-in and all, and no box."""
    sampler = runpy.run_path(str(reference / "astro.py"))["T"][name].emcee(run)
    return observe(sampler, quantiles=PROBABILITIES)


def astro_score(name: str, records: Sequence[Record], reference: Path) -> Score:
    known = json.loads((reference / "astro.json").read_text())[name]
    rows = [known["probabilities"].index(p) for p in PROBABILITIES]
    truth, errors = (
        {
            "mean": np.array(known["mean" + end]),
            "sd": np.array(known["sd" + end]),
            "quantiles": np.array(known["q" + end])[rows],
        }
        for end in ("", "_se")
    )
    return Score.of(records, truth, {of: e + 0.0005 * truth["sd"] for of, e in errors.items()})


@cache
def _target(shape: str, distance: float, dim: int) -> Constrained:
    return (Constrained if shape in SHAPES else RandomCut)(shape, distance, dim)


def constrained_runs(
    shape: str,
    distance: float,
    dim: int,
    kind: str,
    runs: int,
    quantiles: bool = False,
    evaluated: bool = False,
) -> list[Record]:
    target = _target(shape, distance, dim)
    options = {"density": lambda x: target.density(x)[0]} if evaluated else {}
    wanted = PROBABILITIES if quantiles else None
    return [
        observe(chain, quantiles=wanted, **options) for chain in target.chains(kind, runs, seed=1)
    ]


def constrained_score(shape: str, distance: float, dim: int, records: Sequence[Record]) -> Score:
    errors = dict.fromkeys(_ERRORS, 5e-5 if shape in SHAPES else 2e-4)
    return Score.of(records, _target(shape, distance, dim).truth, errors)


def gaussian_claim(declared: str, runs: int) -> float:
    """On 4,000 exact draws in ten dimensions, with gradients."""
    options = {"divergent": np.zeros(4000, dtype=bool)} if declared == "no divergence" else {}
    draws = np.random.default_rng(0).standard_normal((runs, 4000, 10))
    chains = (mhcv.Chain(x, gradients=-x, smooth=declared == "smooth", **options) for x in draws)
    return geometric_mean([observe(chain)["claim"] for chain in chains])


def _coverage(values: Floats) -> str:
    return f"{values.mean():.0%} ({values.min():.0%})"


def _astro(options: argparse.Namespace) -> tuple[str, bool]:
    reference, runs = options.data.parent / "reference", range(options.runs)
    results = replicate(
        "astro", astro_run, list(product(POSTERIORS, runs)), options.jobs, reference
    )
    scores = {n: astro_score(n, [results[n, run] for run in runs], reference) for n in POSTERIORS}
    rows = [
        [
            *(name, f"{figure(geometric_mean(s.gain), 2)} ({figure(s.gain.min(), 2)})"),
            *(figure(s.claim, 2), *map(_coverage, s.coverage.values())),
            *(f"{s.bars:.1f}", f"{s.warned:.0%}"),
        ]
        for name, s in scores.items()
    ]
    header = ["posterior", "gain (least)", "claim", "means", "sds", "quantiles", "most bars"]
    return markdown([*header, "warned"], rows), all(
        s.bars <= MOST_BARS and min(c.mean() for c in s.coverage.values()) >= LEAST_COVERAGE
        for s in scores.values()
    ) and geometric_mean([s.claim for s in scores.values()]) >= LEAST_CLAIM


def _constraints(
    options: argparse.Namespace, held_out: bool = False, evaluated: bool = False
) -> tuple[str, bool]:
    quantiles = options.quantiles and not held_out
    if held_out:
        cells = map(random_cell, range(_FIRST_CUT, _FIRST_CUT + _CUTS))
        tasks = [(*astuple(cut), kind, options.runs) for cut, kind in cells]
        if evaluated:
            tasks = [task for task in tasks if task[3] in ("densities", "ensemble")][:_EVALUATED]
    else:
        # Each gets two kinds of chain, which take turns so that each meets every distance and d.
        targets = product(*map(enumerate, (SHAPES, DISTANCES, DIMS)))
        tasks = [
            (shape, distance, dim, KINDS[(i + j + 2 * k + more) % len(KINDS)], options.runs)
            for (i, shape), (j, distance), (k, dim) in targets
            for more in (0, 2)
        ]
    results = replicate("constraints", constrained_runs, tasks, options.jobs, quantiles, evaluated)
    scores = {task: constrained_score(*task[:3], results[task]) for task in tasks}

    def row(name: str) -> list[str]:
        own = [score for task, score in scores.items() if name in task or name == "all"]
        cells = (np.hstack([s.coverage[of].ravel() for s in own]) for of in own[0].coverage)
        gains = np.hstack([s.gain for s in own])
        claim = geometric_mean([s.claim for s in own])
        return [name, figure(np.median(gains), 2), figure(claim, 2), *map(_coverage, cells)]

    every = np.hstack([each.ravel() for s in scores.values() for each in s.coverage.values()])
    least = least_by_chance(options.runs, len(every), LEAST_COVERAGE, _FALSE_ALARM)
    header = ["", "median gain", "claim", "means", "sds", *["quantiles"] * quantiles]
    names = [name for name in (*SHAPES, *KINDS) if any(name in task for task in tasks)]
    text = markdown(header, map(row, ("all", *names)))
    chance = f"If every output covered 90%, chance could take the worst down to {least:.0%}."
    return f"{text}\n\n{chance}", bool(every.min() >= least)


def _claims(options: argparse.Namespace) -> tuple[str, bool]:
    claims = {declared: gaussian_claim(declared, _CHEAP * options.runs) for declared in DECLARED}
    text = markdown(["declared", "claim"], ([name, figure(c, 2)] for name, c in claims.items()))
    text += f"\n\nEach has {_CHEAP} times the runs of a cell."
    return text, all(claims[name] >= least for name, least in DECLARED.items())


_TABLES: dict[str, Any] = {
    "astro": _astro,
    "constraints": _constraints,
    "held-out": partial(_constraints, held_out=True),
    "evaluated": partial(_constraints, held_out=True, evaluated=True),
    "claims": _claims,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder beside reference/")
    parser.add_argument("--table", action="append", choices=_TABLES, help="only these tables")
    parser.add_argument("--runs", type=int, default=12, help="independent runs of each cell")
    parser.add_argument("--quantiles", action="store_true", help="under constraints too; slow")
    parser.add_argument("--jobs", type=int, help="processes (default: all cores)")
    options, met = parser.parse_args(), True
    for name in options.table or _TABLES:
        text, good = _TABLES[name](options)
        print(f"{text}\n\n{options.runs} runs a cell.", flush=True)
        met &= good
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
