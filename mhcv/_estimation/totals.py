"""All that an estimate needs to know of a run, stored or streamed."""

from dataclasses import dataclass

from .._controls.outputs import Outputs
from .._types import Floats


@dataclass(frozen=True)
class ChainSums:
    """One chain's batch sums. Each batch has `length` draws; the last may have fewer."""

    draws: int
    length: int
    plain: Floats  # (batches, 2k): sums of `Outputs.columns`
    correction: Floats  # (batches, 2k): what the control adds to them


@dataclass(frozen=True)
class Totals:
    """The batch sums of every chain, and what they are sums of."""

    chains: tuple[ChainSums, ...]
    outputs: Outputs
    method: str
    independent: bool = True  # False: an ensemble's walkers, all of one length
    notes: tuple[str, ...] = ()  # lines for the foot of the table
    inflation: Floats | float = 1.0  # as in `Correction`
    doubt: Floats | float = 0.0
    alarms: tuple[str, ...] = ()  # warnings that the sums alone would not give
