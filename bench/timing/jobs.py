"""Timed jobs that any release of mhcv can run, since they use its public interface alone."""

import time
import warnings
from typing import Any

import numpy as np

import mhcv


def location() -> str:
    return mhcv.__file__


def _outcome(chain: mhcv.Chain, started: float) -> dict[str, Any]:
    with warnings.catch_warnings(record=True):
        result = mhcv.estimate(chain, threads=1)
    seconds = time.process_time() - started
    return {"mean": result.mean, "interval": np.array(result.interval()), "seconds": seconds}


def estimate(arguments: dict[str, Any]) -> dict[str, Any]:
    """`"auto"` on the chain that has these arguments. Building it is not timed."""
    chain = mhcv.Chain(**arguments)
    return _outcome(chain, time.process_time())


def regression(design: tuple[Any, Any], draws: int, seed: int) -> dict[str, Any]:
    """A logistic regression from its data to its means, with every default."""
    started = time.process_time()
    model = mhcv.models.LogisticRegression(*design)
    return _outcome(mhcv.sample(model, draws, seed=seed, threads=1, progress=False), started)
