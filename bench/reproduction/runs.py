"""The independent runs behind the tables: one file for each case, run and column."""

import multiprocessing
import signal
import time
import warnings
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import mhcv
from mhcv._progress import Progress
from mhcv._types import Floats

from .cases import BURN_IN, Case, cases

# "truth" is "auto" on chains of their own, for cases whose true means are not known.
COLUMNS = ("paper", "auto", "truth")
# The quick form keeps the smallest size of each table, and cuts it and the burn-in to this.
_QUICK_DRAWS = 2000


@dataclass(frozen=True)
class Study:
    """How much to run, and where the results are kept."""

    data: Path
    results: Path
    runs: dict[str, int]  # for each of `COLUMNS`
    quick: bool = False

    def sizes(self, case: Case) -> tuple[int, ...]:
        return (min(case.sizes[0], _QUICK_DRAWS),) if self.quick else case.sizes

    def path(self, table: str, case: Case, column: str, run: int) -> Path:
        return self.results / table / case.name / f"{column}-{run}.npz"

    def load(self, table: str, case: Case, column: str) -> dict[str, Floats]:
        """The finished runs of a column, as arrays of shape (runs, sizes, ...)."""
        records = []
        for run in range(self.runs[column]):
            if (path := self.path(table, case, column, run)).exists():
                with np.load(path) as record:
                    records.append(dict(record))
        return {key: np.array([r[key] for r in records]) for key in records[0]} if records else {}

    def forget(self, table: str, column: str) -> None:
        for path in (self.results / table).glob(f"*/{column}-*.npz"):
            path.unlink()


@dataclass(frozen=True)
class _Task:
    """One chain, and the columns that still need it."""

    table: str
    case: int
    run: int
    columns: tuple[str, ...]


def draw(case: Case, draws: int, seed: Any, burn_in: int = BURN_IN) -> mhcv.Chain:
    return mhcv.sample(
        case.model,
        draws,
        chains=1,
        warmup=burn_in,
        seed=seed,
        threads=1,
        progress=False,
        **case.sampling,
    )


def _prefix(chain: mhcv.Chain, draws: int) -> mhcv.Chain:
    names = ("states", "proposals", "log_ratio", "log_density", "gradients")
    arrays = {name: getattr(chain, name) for name in names}
    rows: dict[str, Any] = {name: a[:, :draws] for name, a in arrays.items() if a is not None}
    return mhcv.Chain(**rows, kernel=chain.kernel, proposal_cov=chain.proposal_cov, check=False)


def _estimate(case: Case, chain: mhcv.Chain, column: str) -> dict[str, Any]:
    options: dict[str, Any] = {"f": case.f}
    if column == "paper":
        options = {"method": "paper", **case.gaussian}
    elif column == "truth" and (f := case.f) is not None:
        options = {"f": lambda x: np.hstack([x, f(x)])}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mhcv.DiagnosticWarning)
        result = mhcv.estimate(chain, threads=1, **options)
    low, high = result.interval()
    return {
        "plain": result.plain_mean,
        "mean": result.mean,
        "low": low,
        "high": high,
        "warned": bool(caught),
    }


def _perform(study: Study, task: _Task) -> None:
    case = cases(task.table, study.data)[task.case]
    is_truth = task.columns == ("truth",)
    sizes = study.sizes(case)[-1:] if is_truth else study.sizes(case)
    seed = [zlib.crc32(f"{task.table}/{case.name}".encode()), int(is_truth), task.run]
    started = time.process_time()
    chain = draw(case, sizes[-1], seed, _QUICK_DRAWS if study.quick else BURN_IN)
    prefixes = [*(_prefix(chain, size) for size in sizes[:-1]), chain]
    sampled = time.process_time() - started
    for column in task.columns:
        started = time.process_time()
        results = [_estimate(case, prefix, column) for prefix in prefixes]
        record: dict[str, Any] = {key: [result[key] for result in results] for key in results[0]}
        record["seconds"] = sampled, time.process_time() - started
        path = study.path(task.table, case, column, task.run)
        path.parent.mkdir(parents=True, exist_ok=True)
        # Renamed into place, so that an interruption leaves no half of a file.
        partial = path.with_suffix(".partial")
        with partial.open("wb") as file:
            np.savez(file, **record)
        partial.replace(path)


def _pending(study: Study, tables: Sequence[str]) -> Iterator[_Task]:
    """What is not yet on disk, run by run, so that all cells grow together."""
    for run in range(max(study.runs.values())):
        for table in tables:
            for index, case in enumerate(cases(table, study.data)):
                missing = [
                    column
                    for column in COLUMNS
                    if run < study.runs[column]
                    and not study.path(table, case, column, run).exists()
                ]
                if "truth" in missing and case.truth is None:
                    yield _Task(table, index, run, ("truth",))
                if columns := tuple(column for column in missing if column != "truth"):
                    yield _Task(table, index, run, columns)


def _stop_on_interrupt() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def complete(study: Study, tables: Sequence[str], jobs: int) -> None:
    """Perform the runs that are missing, on `jobs` processes."""
    tasks = list(_pending(study, tables))
    print(f"Chains to run: {len(tasks):,}. Results are kept in {study.results}", flush=True)
    if not tasks:
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _stop_on_interrupt)
    try:
        futures = [pool.submit(_perform, study, task) for task in tasks]
        with Progress(len(tasks), "running", show=True, unit="chains") as bar:
            for future in as_completed(futures):
                future.result()
                bar.add(1)
    finally:
        pool.shutdown(cancel_futures=True)
