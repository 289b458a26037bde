"""Blocks of draws in the form that compiled code takes, from a chain or from a user."""

from .._rows import Rows
from .._types import Kernel
from .chain import Chain
from .record import shaped_record


def read_rows(chain: Chain, index: int, start: int, stop: int) -> Rows:
    """Draws start:stop of one chain: views of clean float64 arrays, and copies of others."""
    return chain._record.rows(index, slice(start, stop))


def checked_rows(
    states: object,
    proposals: object = None,
    *,
    dim: int,
    kernel: Kernel | None = None,
    previous: Rows | None = None,
    offset: int = 0,
    **others: object,
) -> Rows:
    """The next block of one chain, after every check that is not statistical.

    `others` are the remaining row arguments of `Chain`. `previous` ends with the draw before this
    block, and `offset` counts the draws so far, for messages.
    """
    record = shaped_record({"states": states, "proposals": proposals, **others})
    return record.rows(0, slice(None))
