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
from bench.problems import DATASETS, ROOT, Logistic, covered, gain, gain_interval, geometric_mean

from . import jobs
from .measure import Settings, at_least, duration
from .workloads import recorded

RELEASE = "dc96a17"
_RUNS = 32
# On Australian a few runs, which stall on its steep side, hold most of the squared error.
_RUNS_IF_STEEP = 256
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


def _row(problem: Logistic, theirs: list[Any], ours: list[Any], faster: float = 0) -> list[str]:
    """The cells for two sides' outcomes. The target is for speed if `faster` is given."""
    truth = problem.truth
    means = [np.array([run["mean"] for run in side]) for side in (theirs, ours)]
    before, after = (float(np.median([run["seconds"] for run in side])) for side in (theirs, ours))
    gains = gain(means[0], means[1], truth.mean)
    ends = (figure(end, 2) for end in gain_interval(means[0], means[1], truth.mean))
    low, high = np.stack([run["interval"] for run in ours], axis=1)
    coverage = covered(means[1], low, high, truth.mean, truth.mean_se).mean(axis=0)
    speed, product = before / after, geometric_mean(gains) * before / after
    least = 5 if problem.name == "australian" else 1
    return [
        *(str(len(ours)), duration(before), duration(after), f"{figure(speed, 2)}×"),
        f"{figure(geometric_mean(gains), 2)}× ({' to '.join(ends)})",
        f"{figure(gains.min(), 2)}×",
        f"{figure(product, 2)}×",
        f"{coverage.mean():.0%} ({coverage.min():.0%})",
        f"speed {at_least(speed, faster)[1]}" if faster else f"both {at_least(product, least)[1]}",
    ]


def release(settings: Settings) -> str:
    def seeds(runs: int) -> range:
        return range(_FIRST_SEED, _FIRST_SEED + (2 if settings.quick else runs))

    german = Logistic("german", settings.data)
    chains = (german.sample("rwm", settings.size(10_000), seed) for seed in seeds(_RUNS))
    theirs, ours = in_turn(jobs.estimate, ((recorded(chain),) for chain in chains))
    rows = [['German, `"auto"` on RWM', *_row(german, theirs, ours, faster=3)]]
    for name in DATASETS:
        problem = Logistic(name, settings.data)
        runs = seeds(_RUNS_IF_STEEP if name == "australian" else _RUNS)
        cases = ((problem.design, settings.size(25_000), seed) for seed in runs)
        theirs, ours = in_turn(jobs.regression, cases)
        rows.append([name.title(), *_row(problem, theirs, ours)])
    header = ["work", "runs", RELEASE, "now", "speed", "precision", "worst", "both"]
    return markdown([*header, "coverage (worst)", "target"], rows)
