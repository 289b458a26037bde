"""Small operations on a block of rows."""

from collections.abc import Sequence

import numpy as np

from .._rows import Rows
from .._types import Floats


def recorded(rows: Rows) -> dict[str, Floats]:
    """The arrays that are there, by name."""
    return {name: array for name, array in vars(rows).items() if array is not None}


def stretch(rows: Rows, start: int, stop: int) -> Rows:
    """A view of rows start:stop."""
    return Rows(**{name: array[start:stop] for name, array in recorded(rows).items()})


def joined(blocks: Sequence[Rows]) -> Rows:
    """A copy of the blocks, one after another, with the arrays that all of them have."""
    parts = [recorded(block) for block in blocks]
    names = [name for name in parts[0] if all(name in part for part in parts)]
    return Rows(**{name: np.concatenate([part[name] for part in parts]) for name in names})


def log_ratios(rows: Rows) -> Floats:
    """The log ratios; from probabilities, those of uphill moves come out as zero."""
    if rows.log_ratio is not None:
        return rows.log_ratio
    with np.errstate(divide="ignore"):
        return np.log(rows.acceptance())
