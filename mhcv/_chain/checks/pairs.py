"""The bounded subsample that the statistical checks read, and their common level."""

import math
from dataclasses import dataclass

import numpy as np

from ..._rows import Rows
from ..._types import Indices
from ..record import Record

# Pairs read: enough to see a variance that is 20% out in one dimension.
_MOST_PAIRS = 2048
# Wide chains get fewer, down to a floor, since whitening a row costs d². With proposals, every
# number read is fresh evidence, and a quarter as many will do.
_MOST_NUMBERS, _MOST_PROPOSED, _FEWEST_PAIRS = 1 << 17, 1 << 15, 256
# The first moves are all read: a proposal that was still adapting is furthest out there.
_OPENING = 128
# The chance that one family of tests refuses a valid chain. There are fewer than ten families.
_FALSE_ALARM = 1e-7

OVERRIDE = "(check=False skips this check)"


def log_level(tests: int = 1) -> float:
    """-log of the tail probability at which each of `tests` tests raises the alarm."""
    return math.log(tests / _FALSE_ALARM)


@dataclass(frozen=True)
class Pairs:
    """Rows and the rows after them, in order of time, at places that depend on the shape alone."""

    chain: Indices
    draw: Indices
    now: Rows
    after: Rows
    population: int  # the draws that they were taken from

    @classmethod
    def of(cls, record: Record) -> "Pairs":
        chains, draws, dim = record.states.shape
        moves = draws - 1
        numbers = _MOST_NUMBERS if record.proposals is None else _MOST_PROPOSED
        size = min(max(min(_MOST_PAIRS, numbers // dim), _FEWEST_PAIRS), chains * moves)
        draw = np.arange(size) * moves // size
        if record.proposals is not None:
            # No time is read twice, so the proposals are independent even if chains share a seed.
            draw = np.concatenate([np.arange(min(_OPENING, moves)), draw[draw >= _OPENING]])
            draw = draw[np.diff(draw, prepend=-1) > 0]
        chain = np.arange(len(draw)) % chains
        return cls(
            chain, draw, record.rows(chain, draw), record.rows(chain, draw + 1), chains * draws
        )

    def __len__(self) -> int:
        return len(self.draw)
