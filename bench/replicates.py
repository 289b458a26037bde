"""Independent runs of an estimator on several processes, kept on disk so that they resume."""

import multiprocessing
import pickle
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any, TypeVar

import numpy as np
from scipy.special import stdtrit

import mhcv
from bench.problems import ROOT
from mhcv._progress import Progress

Record = dict[str, Any]
Result = TypeVar("Result")


def observed(
    chain: mhcv.Chain, method: str = "auto", **options: Any
) -> tuple[Record, mhcv.Estimate]:
    """An estimate on one thread, and what is scored of it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mhcv.DiagnosticWarning)
        result = mhcv.estimate(chain, method, threads=1, **options)
    low, high = result.interval()
    record = {
        "mean": result.mean,
        "low": low,
        "high": high,
        "plain": result.plain_mean,
        "plain_half": np.asarray(stdtrit(result._plain_dof, 0.975) * result.plain_mcse),
        "effective": (result.sd / result.plain_mcse) ** 2,
        "warned": bool(caught),
    }
    return record, result


def replicate(
    study: str,
    perform: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    jobs: int | None,
    *common: Any,
) -> dict[tuple[Any, ...], Result]:
    """`perform(*task, *common)` for each task. Delete bench/results/STUDY to start afresh."""
    folder = ROOT / "bench/results" / study
    folder.mkdir(parents=True, exist_ok=True)
    paths = {task: folder / ("-".join(map(str, task)) + ".pickle") for task in tasks}
    missing = [task for task in tasks if not paths[task].exists()]
    print(
        f"{len(missing):,} of {len(tasks):,} tasks to run; results are kept in {folder}", flush=True
    )
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        futures = {pool.submit(perform, *task, *common): task for task in missing}
        with Progress(len(missing), study, unit="tasks") as bar:
            for future in as_completed(futures):
                path = paths[futures[future]]
                path.with_suffix(".partial").write_bytes(pickle.dumps(future.result()))
                path.with_suffix(".partial").replace(path)
                bar.add(1)
    finally:
        pool.shutdown(cancel_futures=True)
    return {task: pickle.loads(path.read_bytes()) for task, path in paths.items()}
