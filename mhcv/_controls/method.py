"""What a method declares, and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Flag, auto

from .._error_bar import Allowance
from .._estimands import Estimands
from .._fitting.problem import Problem
from .._types import Flags, Floats
from .control import Control


class Hazard(Flag):
    """What can give a control a mean other than zero."""

    NONE = 0
    WALL = auto()  # the density stops
    JUMP = auto()  # it changes by more than its gradient says
    ANY = WALL | JUMP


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
    warnings: tuple[str, ...] = ()
    missed: float = 0.0  # `Allowance.missed`, for whichever control is chosen
    unseen: Floats | float = 0.0  # a least `Allowance.bias_bound`, for whichever control is chosen
    hazards: Hazard = Hazard.NONE  # those that it has seen, and others might not
    explains_walls: bool = False  # it knows where they are, so they deserve no warning
    # From the columns in which it is used to estimands that know what more it can tell of those.
    estimands: Callable[[Flags], Estimands] | None = None


@dataclass(frozen=True)
class Method:
    """A way to find controls."""

    # Its fits, the most promising first. Later ones are not asked for once one is good.
    families: Callable[[Problem], Iterator[Family]]
    # What it needs and this problem lacks, to follow 'method="name" ' in a message; or None.
    lacks: Callable[[Problem], str | None]
    valid_at: Hazard
    # "auto" skips it if this other method has been tried and not ruled out.
    stands_in_for: str | None = None
    # False: its one candidate is used as it is, and only when it is asked for.
    competes: bool = True
    # Its later fits are richer, not cruder, so they are asked for until every mean is good.
    refines: bool = False
    # It integrates numerically. That is slow, so it is tried only where the others leave much; and
    # its error stays as draws are added, so it serves stored chains alone.
    integrates: bool = False


class UnsuitableError(Exception):
    """The chain holds what a method needs, but its draws do not suit it. The message says why."""


class RuledOutError(UnsuitableError):
    """The method would be biased on this target, which deserves a warning."""

    def __init__(self, message: str, hazard: Hazard = Hazard.NONE) -> None:
        super().__init__(message)
        self.hazard = hazard  # the cause, if it is known


class MismatchError(RuledOutError):
    """The log densities and the gradients disagree, so no method may rest on either."""

    def __init__(self, message: str) -> None:
        super().__init__(message, Hazard.ANY)
