"""The methods by name. Each is imported when it is first used, which keeps `import mhcv` quick."""

from collections.abc import Sequence

import numpy as np

from .._controls.problem import Correction, Problem

METHODS = ("auto", "paper", "poisson", "stein", "surrogate", "plain")


def choose(problem: Problem, method: str, *, g0: Sequence[float] | None = None) -> Correction:
    """Fit and apply the control that `method` names, or a safe one in its place with a warning."""
    if method == "plain":
        return Correction("plain", np.zeros_like(problem.plain), None)
    if method == "paper":
        from .._controls import paper

        return paper.correct(problem, g0)
    if method == "poisson":
        from .._controls import poisson

        return poisson.correct(problem)
    from .contest import best

    # A control may overflow on a wild draw. Its error is then infinite, and it loses.
    with np.errstate(all="ignore"):
        return best(problem, method)
