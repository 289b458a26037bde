"""Blocks of draws in the form that compiled code takes, from a chain or from a user."""

from .._arguments import real_array
from .._native.moves import BROKEN, classify
from .._rows import Rows
from .._types import Kernel
from .chain import Chain
from .checks.acceptance import check_outcomes_are_possible
from .checks.exact import scan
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
    """The next block of one chain, which may be empty, after every check that is not statistical.

    `others` are the remaining row arguments of `Chain`. `previous` ends with the draw before this
    block, and `offset` counts the draws so far, for messages.
    """
    shape = real_array(states, "states").shape
    if shape[1:] != (dim,) and not (dim == len(shape) == 1):
        raise ValueError(
            f"states must be a block of one chain, of shape (n, {dim}), not {shape}; a single "
            "step is state[None], and other chains have accumulators of their own"
        )
    record = shaped_record({"states": states, "proposals": proposals, **others})
    if kernel == "mala" and proposals is not None and record.gradients is None:
        raise ValueError("kernel='mala' needs gradients: that of the log density at each state")
    rows = record.rows(0, slice(None))
    if len(rows):
        check_outcomes_are_possible(scan(record, None, offset), rows)
        if previous is not None and len(previous):
            _check_join(previous, rows, offset)
    return rows


def _check_join(previous: Rows, rows: Rows, offset: int) -> None:
    if previous.proposals is None:
        return
    if classify(previous.states[-1:], previous.proposals[-1:], rows.states[:1])[0] == BROKEN:
        raise ValueError(
            f"states must go on from the last block, but row {offset} is neither the state nor the "
            "proposal before it: a block was skipped or repeated, the proposals are shifted by a "
            "row, or this is another chain, which needs an accumulator of its own"
        )
