"""How many steps a chain stayed at each row."""

import numpy as np

from .._types import Flags, Floats, Indices
from .per_chain import PerChain, each, first_row

# Estimates sweep the expanded chain, which takes minutes at this many steps. No sampler stays so
# long in place; weights that were scaled up to whole numbers do.
_MOST_STEPS = 10**9

_NOT_A_CHAIN = "Importance or nested-sampling weights, at any scale, go in weights="

# Counts that went through a reweighting by a constant are whole to about a text file's digits.
_ROUNDING = 1e-5


def are_whole(weights: Floats) -> Flags:
    return np.asarray(np.isclose(weights, np.rint(weights), _ROUNDING, 0))


def whole_counts(counts: PerChain) -> PerChain:
    """`counts` in int64. A row with a count of zero is not in the expanded chain."""
    for fault, test in (
        ("finite", lambda n: ~np.isfinite(n)),
        ("zero or more", lambda n: n < 0),
        ("whole numbers", lambda n: (n.dtype.kind == "f") & (n != np.floor(n))),
    ):
        if found := first_row(counts, test):
            raise ValueError(
                f"counts must be {fault}, since each is the number of steps spent at a row, but "
                f"{found[0]} has {found[1]}. {_NOT_A_CHAIN}"
            )
    with np.errstate(over="ignore"):
        totals = [float(part.sum(dtype=np.float64)) for part in counts]
    if sum(totals) > max(_MOST_STEPS, sum(map(len, counts))):
        raise ValueError(
            f"counts add up to {sum(totals):.3g} steps, and at most {_MOST_STEPS:.0e} can be "
            f"swept; if they are steps, thin the chain. {_NOT_A_CHAIN}"
        )
    if 0 in totals and len(counts[0]):
        raise ValueError(
            f"counts are all zero in chain {totals.index(0)}, so it has no draws; leave it out"
        )
    return each(lambda n: n.astype(np.int64, copy=False), counts)


def rows_at(counts: PerChain | None, chain: Indices, step: Indices) -> Indices:
    """The row that holds each of these steps of the expanded chains."""
    if counts is None:
        return step
    rows = np.empty_like(step)
    for c in np.unique(chain):
        rows[chain == c] = np.searchsorted(np.cumsum(counts[c]), step[chain == c], side="right")
    return rows
