"""This checkout beside the last release, which is built from the repository's history."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from bench.environment import import_from
from bench.pages import figure, markdown
from bench.problems import DATASETS, ROOT, Logistic, geometric_mean

from . import jobs
from .measure import Settings, at_least, duration
from .regressions import simulated

RELEASE = "2524d38"
_RUNS, _DRAWS = 12, 1000
# The rows and columns of each large regression, and its targets for means and for quantiles.
_LARGE = {(30_000, 40): (6, 6), (3000, 200): (6, 100)}
# Seeds that no constant was chosen on.
_FIRST_SEED = 10_000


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


def _process(folder: Path) -> ProcessPoolExecutor:
    """A fresh process that imports mhcv from this folder."""
    process = ProcessPoolExecutor(1, get_context("spawn"), import_from, (str(folder),))
    found = Path(process.submit(jobs.location).result())
    if found.parents[1] != folder:
        process.shutdown()
        raise RuntimeError(f"mhcv was to come from {folder}, and came from {found}")
    return process


def in_turn(job: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> list[list[Any]]:
    """The outcomes of each case under the release, and under this checkout."""
    with _process(_built()) as old, _process(ROOT) as new:
        runs = [[side.submit(job, *case).result() for side in (old, new)] for case in cases]
    return [list(side) for side in zip(*runs, strict=True)]


def _row(design: tuple[Any, Any], settings: Settings, targets: tuple[int, int]) -> list[str]:
    """Squared errors are by the spread over runs. A bias would part the two sides' averages."""
    seeds = range(_FIRST_SEED, _FIRST_SEED + (2 if settings.quick else _RUNS))
    sides = in_turn(jobs.regression, ((design, _DRAWS, seed) for seed in seeds))
    before, after = (float(np.median([run["seconds"] for run in side])) for side in sides)
    cells = [duration(before), duration(after)]
    for key, target in zip(("mean", "quantiles"), targets, strict=True):
        old, new = (np.array([run[key] for run in side]) for side in sides)
        gains = np.atleast_2d(old.var(axis=0) / new.var(axis=0)) * before / after
        worst = np.exp(np.log(gains).mean(axis=0)).min()
        ratio, verdict = at_least(geometric_mean(gains), target)
        cells += [f"{ratio} ({figure(worst, 2)})", verdict]
    old, new = (np.array([run["mean"] for run in side]) for side in sides)
    noise = (old.var(axis=0, ddof=1) + new.var(axis=0, ddof=1)) / len(seeds)
    return [*cells, figure(np.mean((old - new).mean(axis=0) ** 2 / noise) ** 0.5, 2)]


def release(settings: Settings) -> str:
    """Squared error times seconds of `sample` and `summary`: the release's over ours."""
    rows = [
        [f"{n:,} × {dim}", *_row(simulated(n, dim), settings, targets)]
        for (n, dim), targets in _LARGE.items()
        if not settings.quick
    ]
    for name in DATASETS[: 1 if settings.quick else None]:
        rows.append([name.title(), *_row(Logistic(name, settings.data).design, settings, (1, 1))])
    header = ["data", RELEASE, "now", "means (worst)", "target", "quantiles (worst)", "target"]
    return markdown([*header, "gap, in its errors"], rows)
