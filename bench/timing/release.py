"""This checkout beside the last release, which is built from the repository's history."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import mhcv
from bench.environment import import_from
from bench.pages import figure, markdown
from bench.problems import DATASETS, ROOT, Logistic, covered, geometric_mean
from mhcv._native.special import available_isas
from mhcv._types import Floats

from . import jobs
from .measure import Settings, at_least, duration
from .regressions import simulated

RELEASE = "2524d38"
_RUNS, _DRAWS = 12, 1000
# The rows and columns of each large regression, and its targets for means and for quantiles.
_LARGE = {(30_000, 40): (6, 6), (3000, 200): (6, 100)}
# Seeds that no constant was chosen on.
_FIRST_SEED = 10_000
# The runs that give the truth, and the draws of each of their chains.
_TRUTH_RUNS, _TRUTH_DRAWS = 16, 6000


def in_history() -> bool:
    command = ["git", "-C", str(ROOT), "cat-file", "-e", f"{RELEASE}^{{commit}}"]
    try:
        return subprocess.run(command, capture_output=True, check=False).returncode == 0
    except FileNotFoundError:
        return False


def _built() -> Path:
    """The folder that holds the release's package. It uses this environment's NumPy and SciPy."""
    folder = ROOT / "build" / f"{RELEASE}-{sys.implementation.cache_tag}"
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as work:
            source, target = Path(work, "source.tar.gz"), Path(work, "site")
            archive = ["git", "archive", "--prefix=mhcv/", "-o", str(source), RELEASE]
            subprocess.run(archive, cwd=ROOT, check=True)
            install = ["pip", "install", "-q", "--no-deps", "--target", str(target), str(source)]
            subprocess.run([sys.executable, "-m", *install], check=True)
            target.rename(folder)
    return folder


def _process(folder: Path, isa: str) -> ProcessPoolExecutor:
    """A fresh process that imports mhcv from this folder, and runs this instruction set."""
    process = ProcessPoolExecutor(1, get_context("spawn"), import_from, (str(folder),))
    with mock.patch.dict(os.environ, MHCV_ISA=isa):
        found = Path(process.submit(jobs.location).result())
    if found.parents[1] != folder:
        process.shutdown()
        raise RuntimeError(f"mhcv was to come from {folder}, and came from {found}")
    return process


def in_turn(job: Callable[..., Any], cases: Iterable[tuple[Any, ...]], isa: str) -> list[list[Any]]:
    """The outcomes of each case under the release, and under this checkout."""
    with _process(_built(), isa) as old, _process(ROOT, isa) as new:
        runs = [[side.submit(job, *case).result() for side in (old, new)] for case in cases]
    return [list(side) for side in zip(*runs, strict=True)]


def _truth(design: tuple[Any, Any], settings: Settings) -> tuple[dict[str, Floats], float]:
    """From far longer runs on other seeds, of MALA in double precision.

    They have controls too, since no plain mean is precise enough. So this also gives their distance
    from the plain estimates, as a root mean square in the errors of those.
    """
    model = mhcv.models.LogisticRegression(*design)
    with mock.patch.object(type(model), "_fastest", lambda same: same):
        chains = (
            mhcv.sample(model, settings.size(_TRUTH_DRAWS), kernel="mala", seed=seed)
            for seed in range(2 if settings.quick else _TRUTH_RUNS)
        )
        results = [mhcv.summary(chain, method="stein", progress=False) for chain in chains]
    truth, gaps = {}, []
    for key in ("mean", "quantiles"):
        ours, plain = (np.array([getattr(r, k) for r in results]) for k in (key, f"plain_{key}"))
        truth[key], shifts = ours.mean(axis=0), ours - plain
        gaps.append(np.mean(shifts.mean(axis=0) ** 2) * len(ours) / shifts.var(0, ddof=1).mean())
    return truth, float(np.mean(gaps) ** 0.5)


def _rows(
    name: str, design: tuple[Any, Any], settings: Settings, targets: tuple[int, int]
) -> Iterator[list[str]]:
    """One for each instruction set. The truth's own error counts against the better side."""
    seeds = range(_FIRST_SEED, _FIRST_SEED + (2 if settings.quick else _RUNS))
    wide = [each for each in available_isas()[::-1] if each != "baseline"] or ["baseline"]
    truth, gap = _truth(design, settings)
    for isa in wide[: 1 if settings.quick else None]:
        sides = in_turn(jobs.regression, ((design, _DRAWS, seed) for seed in seeds), isa)
        before, after = (float(np.median([run["seconds"] for run in side])) for side in sides)
        cells = [name, isa, duration(before), duration(after)]
        for key, target in zip(truth, targets, strict=True):
            old, new = (np.mean([(run[key] - truth[key]) ** 2 for run in s], axis=0) for s in sides)
            gains = np.atleast_2d(old / new) * before / after
            worst = np.exp(np.log(gains).mean(axis=0)).min()
            ratio, verdict = at_least(geometric_mean(gains), target)
            held = np.mean(
                [covered(run[key], *run[f"{key} interval"], truth[key]) for run in sides[1]], axis=0
            )
            cells += [f"{ratio} ({figure(worst, 2)})", verdict]
            cells.append(f"{held.mean():.0%} ({held.min():.0%})")
        yield [*cells, figure(gap, 2)]


def release(settings: Settings) -> str:
    """Squared error times seconds of `sample` and `summary`: the release's over ours."""
    rows: list[list[str]] = []
    for (n, dim), targets in () if settings.quick else _LARGE.items():
        rows += _rows(f"{n:,} × {dim}", simulated(n, dim), settings, targets)
    for name in DATASETS[: 1 if settings.quick else None]:
        rows += _rows(name.title(), Logistic(name, settings.data).design, settings, (1, 1))
    header = ["data", "", RELEASE, "now"]
    for name in ("means", "quantiles"):
        header += [f"{name} (worst)", "target", "coverage (worst)"]
    return markdown([*header, "truth from plain, in its errors"], rows)
