"""Timed jobs that any release of mhcv can run, since they use its public interface alone."""

import time
import warnings
from typing import Any

import mhcv


def location() -> str:
    return mhcv.__file__


def regression(design: tuple[Any, Any], draws: int, seed: int) -> dict[str, Any]:
    """A logistic regression from its data to its summary, with every default."""
    started = time.process_time()
    model = mhcv.models.LogisticRegression(*design)
    with warnings.catch_warnings(record=True):
        chain = mhcv.sample(model, draws, seed=seed, threads=1, progress=False)
        result = mhcv.summary(chain, threads=1)
    seconds = time.process_time() - started
    record: dict[str, Any] = {"seconds": seconds}
    for of in ("mean", "quantiles"):
        record |= {of: getattr(result, of), f"{of} interval": result.interval(of=of)}
    return record
