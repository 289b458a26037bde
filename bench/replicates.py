"""Independent runs of an estimator on several processes, kept on disk so that they resume."""

import inspect
import multiprocessing
import pickle
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy.special import stdtrit

import mhcv
from bench.cache import RESULTS, folder_for
from mhcv._progress import Progress
from mhcv._types import Floats

Record = dict[str, Any]
Result = TypeVar("Result")


def with_interval(result: mhcv.Estimate, of: str) -> Floats:
    """The "mean", "sd" or "quantiles" of an estimate, above the ends of their 95% intervals."""
    return np.array([getattr(result, of), *result.interval(of=of)])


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
        "warned": bool(caught),
    }
    return record, result


def observed_sd(chain: mhcv.Chain, result: mhcv.Estimate) -> Record:
    """The entries of `observed` that differ for the sds of the chain's coordinates."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mhcv.DiagnosticWarning)
        plain, _, plain_high = with_interval(mhcv.estimate(chain, "plain", threads=1), "sd")
    sd, low, high = with_interval(result, "sd")[:, : len(plain)]
    return {"mean": sd, "low": low, "high": high, "plain": plain, "plain_half": plain_high - plain}


def replicate(
    study: str,
    perform: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    jobs: int | None,
    *common: Any,
    files: Sequence[Path] = (),
) -> dict[tuple[Any, ...], Result]:
    """`perform(*task, *common)` for each task. `files` are the data that it reads."""
    source = Path(inspect.getfile(perform))
    folder = folder_for(RESULTS / study, source, perform.__qualname__, repr(common), *files)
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
