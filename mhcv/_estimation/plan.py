"""The plan: which methods are tried, in what order, and when one is not worth its time.

It is a pure function of the diagnosis and the request.

    gradients ───── polynomials ── conditional fields ─┐
        at walls:   fields that vanish there ──────────┤
    log densities ─ polynomials on a surrogate ────────┼─ a fitted density ── "poisson"
        at walls:   ───────────────────────────────────┘

Each step after the first is skipped if those before it have gained enough. The best fields get
kinks for the quantiles. Whatever is fitted then competes for every column.
"""

from dataclasses import dataclass

import numpy as np

from .._controls import methods
from .._controls.method import Method
from .._diagnosis.diagnosis import Diagnosis
from .._fitting.problem import Problem
from .._types import Floats

# Budgets of work, as errors over the plain ones. With this much, a further method seldom adds any.
_ENOUGH = 0.1
# With this much on average, a method's fit is good and its cruder ones are not tried.
GOOD = 0.2
# Beyond this dimension a second method takes many seconds, and a tenfold gain on average will do.
_COSTLY_DIM = 500
# Beyond this one a fitted density takes seconds, and seldom does better than kinked fields. Below
# it, that is so once they leave this much, which is about what its integration would.
_FEW_DIMS, _PLENTY = 5, 0.02


@dataclass(frozen=True)
class Request:
    method: str
    stored: bool  # the chain will not go on, so a control need not serve later draws
    quick: bool  # only moments are wanted, of outputs that fields can follow, at the usual effort
    uneven: bool  # the outputs are those of an f, where smooth ones may hide an indicator
    dim: int
    thorough: bool  # more than the usual effort was asked for

    @classmethod
    def of(cls, problem: Problem, method: str, stored: bool) -> "Request":
        estimands, outputs, draws = problem.estimands, problem.estimands.outputs, problem.draws
        thorough, uneven = problem.effort > 1, outputs.f is not None
        # In many dimensions a density's stand-ins for recorded values are no better than fields.
        behind_fields = draws.has("gradients") and draws.dim > _FEW_DIMS and not uneven
        followed = outputs.are_coordinates or behind_fields
        quick = followed and estimands.width == estimands.squares.stop and not thorough
        return cls(method, stored, quick, uneven, draws.dim, thorough)

    @property
    def favours_density(self) -> bool:
        return self.dim <= _FEW_DIMS or self.thorough


@dataclass(frozen=True)
class SoFar:
    """The least errors of smooth controls over the plain ones, in the columns that vary."""

    means: Floats
    rough: Floats  # of the columns that are not monomials
    unfollowed: Floats | None  # of those that no kinked field follows, if any was tried
    kinked: Floats  # the same as `rough`, with the kinked fields


def _typical(ratios: Floats) -> float:
    return float(np.exp(np.log(ratios).mean())) if ratios.size else 0.0


@dataclass(frozen=True)
class Step:
    """It is skipped once the errors over the plain ones are below both of its limits."""

    name: str
    method: Method
    worst: float = _ENOUGH  # for every mean
    typical: float = np.inf  # for their geometric mean
    behind_fields: bool = False  # it is only for outputs that kinked fields cannot follow
    plenty: float = 0.0  # it is skipped too once those fields leave so little

    def is_needless(self, so_far: SoFar) -> bool:
        means, rough = so_far.means, so_far.rough
        if (
            so_far.unfollowed is not None
            and max(map(_typical, (means, so_far.kinked))) < self.plenty
        ):
            return True
        if self.behind_fields and so_far.unfollowed is not None:
            # A target that the fields fit poorly is too far from Gaussian for a density too.
            return _typical(so_far.unfollowed) < self.typical or _typical(means) > GOOD
        typical = max(_typical(means), _typical(rough) * self.method.integrates)
        return bool(means.max() < self.worst and typical < self.typical)


def is_valid(method: Method, diagnosis: Diagnosis) -> bool:
    """Whether its input is there and sound, and no wall would bias it."""
    if method.rests_on not in diagnosis.inputs or method.at_walls == "is valid":
        return method.rests_on in diagnosis.inputs
    target = diagnosis.target
    return target is not None and (method.at_walls == "stops" or not target.blocked)


def plan(diagnosis: Diagnosis, request: Request) -> tuple[Step, ...]:
    steps: list[Step] = []
    if diagnosis.target is not None and diagnosis.target.missed:  # no other method knows of it
        return tuple(
            Step(name, method, worst=0.0) for name, method in methods() if method.integrates
        )
    for name, method in methods():
        if not (is_valid(method, diagnosis) and method.suits(diagnosis)):
            continue
        if request.method not in ("auto", name):
            if method.at_walls == "is valid":  # it stands in if nothing else could be fitted
                steps.append(Step(name, method, worst=np.inf, typical=1.0))
        elif method.integrates:
            if request.stored and (diagnosis.examined.density or diagnosis.obstacle):
                steps.append(Step(name, method, worst=0.0))  # its fit has been made, or has failed
            elif request.stored and not request.quick:
                worst = GOOD if request.uneven else np.inf
                behind, plenty = not request.favours_density, _PLENTY * (not request.thorough)
                steps.append(Step(name, method, worst, _ENOUGH, behind, plenty))
        elif request.method == "auto" and method.rests_on == "log_density" and steps:
            continue  # gradients do all that a polynomial in their place can
        elif request.dim > _COSTLY_DIM:
            steps.append(Step(name, method, np.inf, _ENOUGH**0.5))
        else:
            steps.append(Step(name, method))
    return tuple(steps)
