"""The choice of a control."""

import importlib
from collections.abc import Sequence

import numpy as np

from .._controls.problem import Correction, Problem

METHODS = ("auto", "paper", "poisson", "stein", "surrogate", "plain")


def choose(problem: Problem, method: str, *, g0: Sequence[float] | None = None) -> Correction:
    """Fit and apply the controls that `method` names."""
    if method == "plain":
        return Correction("plain", np.zeros_like(problem.plain), None)
    if method == "auto":
        return choose(problem, "plain" if problem.chain.proposals is None else "poisson")
    module = importlib.import_module(f"mhcv._controls.{method}")
    correction: Correction = module.correct(problem, *([g0] if method == "paper" else []))
    return correction
