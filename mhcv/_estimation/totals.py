"""All that an estimate needs to know of a run, stored or streamed."""

from dataclasses import dataclass, field
from typing import TypeAlias

from .._batches import Batching
from .._error_bar import Allowance
from .._estimands import Estimands
from .._types import Floats
from .._unseen import Unseen
from .mixing import Mixing

# For each estimand, the method, label and share of each control that it uses.
Uses: TypeAlias = tuple[tuple[tuple[str, str, float], ...], ...]


@dataclass(frozen=True)
class Totals:
    """The batch sums of every chain, and what they are sums of."""

    batching: Batching
    plain: Floats  # of `Estimands.columns`
    correction: Floats  # what the control adds to them
    estimands: Estimands
    method: str
    allowance: Allowance = field(default_factory=Allowance)
    always_valid: bool = True  # no wall or mismatch could bias the control
    on_trial: bool = False  # it was chosen on other draws, and is dropped wherever it does harm
    notes: tuple[str, ...] = ()  # lines for the foot of the table
    alarms: tuple[str, ...] = ()  # warnings that the sums alone would not give
    unseen: Unseen = field(default_factory=Unseen)
    uses: Uses = ()
    mixing: Mixing | None = None  # from the draws themselves, if they were stored
