"""Arrays whose rows or axes are not what `Chain` takes them for."""

import numpy as np

from ..._arguments import Reals, as_float64
from ..._native.moves import BROKEN, classify
from ..._types import Floats
from ..record import Record
from .confinement import WITHOUT_PROPOSALS

# Rows read along an axis to find a cause: enough to hold several accepted and rejected moves.
_WINDOW = 256
# Entries read along the other axes.
_BREADTH = 16
# Standard errors by which neighbouring chains must be alike if that is time: a chance of 1e-9.
_BEYOND_CHANCE = 6.0
# Below this many entries along the longer axis, a shape says nothing.
_LONG = 100
# Draws with no serial dependence (NUTS) show their axes only by their shape: many times more
# coordinates than draws, and more of them than samplers commonly have.
_LOPSIDED, _MANY_COORDINATES = 20, 1000
# The share of neighbouring columns that are copies, above which they are rejected moves.
_REPEATED_COLUMNS = 0.05
# With fewer broken moves than this share, the rest of the chain is in order.
_ISOLATED = 0.02

_SWAPPED = (
    "the chain and draw axes seem swapped; the order is (chains, draws, d), so pass "
    "np.swapaxes(array, 0, 1) for every array"
)
_TRANSPOSED = (
    "the arrays seem transposed; the order is (draws, d) or (chains, draws, d), with a last axis "
    "of length one for several chains of a scalar"
)


def _broken_share(states: Reals, proposals: Reals) -> float:
    """The share of moves that do not join up."""
    x, y = as_float64(states), as_float64(proposals)
    return float(np.mean(classify(x, y, x[1:]) >= BROKEN)) if len(x) > 1 else 1.0


def _is_wrapped(states: Reals, proposals: Reals) -> bool:
    """Whether each broken move misses its proposal by the same length."""
    x, y = as_float64(states), as_float64(proposals)
    broken = classify(x, y, x[1:]) == BROKEN
    misses = np.abs(x[1:][broken] - y[:-1][broken]).max(axis=1)
    return len(misses) > 1 and bool(np.allclose(misses, misses[0], atol=0))


def broken_move_cause(record: Record, chain: int, row: int) -> str:
    """The likely reason why the state after `row` is neither that row's state nor its proposal."""
    assert record.proposals is not None
    states, proposals = record.states, record.proposals
    window = slice(max(0, row - _BREADTH), row + _WINDOW)
    x, y = states[chain][window], proposals[chain][window]
    if not isinstance(states, tuple):  # a list of unequal chains leaves no doubt about its axes
        chains, draws, dim = states.shape
        if chains > draws and not _broken_share(states[:_WINDOW, 0], proposals[:_WINDOW, 0]):
            return _SWAPPED
        corner = np.s_[:_BREADTH, :_WINDOW]
        if dim > draws and not _broken_share(states[0][corner].T, proposals[0][corner].T):
            return _TRANSPOSED
    if np.array_equal(x, y):
        return (
            "proposals is a copy of states, as when only accepted moves, or the states after the "
            "accept step, are stored; record each proposed point, accepted or not"
        )
    if not _broken_share(x[:-1], y[1:]):
        return (
            "proposals are shifted by a row: row i holds the proposal that led to state i, not the "
            "one made from it. Record the state before the accept step, or pass states[:-1] with "
            "proposals[1:] and log_ratio[1:]"
        )
    if not _broken_share(x[1:], y[:-1]):
        return (
            "proposals are shifted by a row: row i holds the proposal made from state i + 1; pass "
            "states[1:] with proposals[:-1]"
        )
    if _is_wrapped(x, y):
        return (
            "it is the proposal moved by a fixed length, as if wrapped round a period. "
            f"{WITHOUT_PROPOSALS}"
        )
    if _broken_share(x, y) < _ISOLATED:
        return (
            "are several runs joined end to end, or rows missing (thinned or shifted)? Give each "
            "run its own entry on the chain axis"
        )
    return (
        "the chain seems thinned, or its rows are shifted or out of order. Pass every step, or "
        "leave out proposals and log_ratio: thinned states with gradients or log_density will do"
    )


def check_axes(states: Reals) -> None:
    """Refuse states whose time runs along another axis. With proposals, `scan` sees it exactly."""
    chains, draws, dim = states.shape
    if dim > max(draws, _LONG):
        corner = as_float64(states[0, :_BREADTH, :_WINDOW])
        copies = (corner[:, 1:] == corner[:, :-1]).all(axis=0) & (corner[0, 1:] != corner[-1, 1:])
        if copies.mean() > _REPEATED_COLUMNS or dim >= max(_MANY_COORDINATES, _LOPSIDED * draws):
            raise ValueError(
                f"states has {draws} draws of {dim} coordinates: {_TRANSPOSED}. If the shape is "
                "right, pass check=False"
            )
    if chains > max(draws, _LONG):
        corner = as_float64(states[-_WINDOW:, -_BREADTH:, :_BREADTH])
        # Independent draws are as good along either axis, so only dependence across chains counts.
        (across, error), (along, _) = (_correlation(corner, axis) for axis in (0, 1))
        if across > max(along, _BEYOND_CHANCE * error):
            raise ValueError(
                f"states has {chains} chains of {draws} draws: {_SWAPPED}. If the shape is right, "
                "pass check=False"
            )


def _correlation(corner: Floats, axis: int) -> tuple[float, float]:
    """How often neighbours along an axis share a side of the median, from −1 to 1; its error."""
    sides = np.moveaxis(np.sign(corner - np.median(corner, axis=0, keepdims=True)), axis, 0)
    if len(sides) < 2:
        return 0.0, 0.0
    products = np.mean(sides[1:] * sides[:-1], axis=(1, 2))
    return float(products.mean()), float(np.sqrt(np.mean(products**2) / len(products)))
