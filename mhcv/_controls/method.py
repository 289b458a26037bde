"""What a method declares, and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from .._error_bar import Allowance
from .._estimands import Estimands
from .._fitting.problem import Problem
from .._types import Flags, Floats
from .control import Control

if TYPE_CHECKING:
    from .._diagnosis.diagnosis import Diagnosis


@dataclass(frozen=True)
class Candidate:
    """One control on the stored chain, with each fold corrected by a fit on the others."""

    sums: Floats  # batch sums, to be added to `Problem.plain`
    allowance: Allowance = field(default_factory=Allowance)
    label: str = ""
    removes: Floats | float = 0.0  # a bias of the plain mean


@dataclass(frozen=True)
class Family:
    """Candidates that came from one fit."""

    candidates: tuple[Candidate, ...]
    # From (candidates, columns) weights to their sum as one control; None if they cannot stream.
    control: Callable[[Floats], Control] | None = None
    notes: tuple[str, ...] = ()  # lines for the foot of the table
    extrapolated: Floats | float = 0.0  # a least `Allowance.bias_bound`, whichever is chosen
    # From estimands, and the columns in which it is used, to ones that know what more it can tell.
    estimands: Callable[[Estimands, Flags], Estimands] | None = None
    # From the place of a candidate to any families for steps that are built on its fit.
    for_steps: Callable[[int], Iterator["Family"]] | None = None


@dataclass(frozen=True)
class Method:
    """A way to find controls. It is given the diagnosis, and neither examines nor warns."""

    # Its fits, the most promising first. It raises `UnsuitableError` if the draws support none.
    families: Callable[[Problem, "Diagnosis"], Iterator[Family]]
    rests_on: Literal["gradients", "log_density", "proposals"]
    # What it does at a wall. One that rests on proposals is valid at any, and needs to do nothing.
    at_walls: Literal["runs on", "stops", "is valid"] = "runs on"
    # Whether it is of any use on a target that does not rule it out.
    suits: Callable[["Diagnosis"], bool] = lambda diagnosis: True
    # It integrates numerically. That is slow, so it is tried only where the others leave much; and
    # its error stays as draws are added, so it serves stored chains alone.
    integrates: bool = False
    # Its fields are steps and bumps, which level off beyond the draws.
    local: bool = False
