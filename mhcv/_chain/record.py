"""The arrays of a run, brought to one shape without a copy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Reals, as_float64, column_names, covariance, float_array, real_array
from .._memory import require
from .._rows import Rows
from .._types import Floats, Indices

Array = TypeVar("Array", bound=Reals)

POINTS = ("states", "proposals", "gradients")
SCALARS = ("log_ratio", "accept_prob", "log_density")


@dataclass(frozen=True)
class Record:
    """Points are (chains, draws, d) and scalars (chains, draws), of any floating type and order."""

    states: Reals
    proposals: Reals | None = None
    log_ratio: Reals | None = None
    accept_prob: Reals | None = None
    log_density: Reals | None = None
    gradients: Reals | None = None

    def arrays(self) -> dict[str, Reals]:
        """What was recorded, by name."""
        return {name: array for name, array in vars(self).items() if array is not None}

    def rows(self, chain: int | Indices, draws: slice | Indices) -> Rows:
        """The chosen draws in float64. A NaN log ratio or probability is a sure rejection."""
        block = {
            name: as_float64(_pick(array, chain, draws)) for name, array in self.arrays().items()
        }
        for name, rejection in (("log_ratio", -np.inf), ("accept_prob", 0.0)):
            if name in block and np.isnan(block[name]).any():
                block[name] = np.where(np.isnan(block[name]), rejection, block[name])
        return Rows(**block)

    def acceptance(self) -> Reals | None:
        """The acceptance probabilities: as recorded, or else from the log ratios."""
        if self.accept_prob is not None or self.log_ratio is None:
            return self.accept_prob
        result = np.minimum(self.log_ratio, 0.0, dtype=np.float64)
        with np.errstate(under="ignore"):
            np.exp(result, out=result)
        return read_only(np.fmax(result, 0.0, out=result))


def _pick(array: Reals, chain: int | Indices, draws: slice | Indices) -> Reals:
    """array[chain, draws], by `take` where it can, which is several times as fast as an index."""
    if isinstance(draws, slice) or not (array.flags.c_contiguous and array.flags.aligned):
        return array[chain, draws]
    rows: Reals = array.reshape(-1, *array.shape[2:]).take(chain * array.shape[1] + draws, axis=0)
    return rows


def read_only(array: Array) -> Array:
    """A view that cannot be written to; the caller's own array stays as it was."""
    view = array.view()
    view.flags.writeable = False
    return view


def shaped_record(given: Mapping[str, object]) -> Record:
    """Give each array the chain axis, and check that they belong together."""
    _check_columns(given)
    original = real_array(given["states"], "states")
    if not 1 <= original.ndim <= 3:
        raise ValueError(
            f"states must have shape (draws,), (draws, d) or (chains, draws, d), not "
            f"{original.shape}; flatten each draw's parameters into one vector"
        )
    states = original[:, None] if original.ndim == 1 else original
    states = states[None] if states.ndim == 2 else states
    if states.shape[0] == 0 or states.shape[2] == 0:
        raise ValueError(f"states is empty: its shape is {original.shape}")
    arrays = {"states": states}
    for name in (*POINTS[1:], *SCALARS):
        if given.get(name) is not None:
            wanted = states.shape if name in POINTS else states.shape[:2]
            arrays[name] = _fit(real_array(given[name], name), name, wanted, original.shape)
    _check_moves_are_whole(arrays)
    return Record(**{name: read_only(array) for name, array in arrays.items()})


def _check_columns(given: Mapping[str, object]) -> None:
    names = column_names(given["states"])
    for name in POINTS[1:]:
        columns = column_names(given.get(name))
        if names and columns and columns != names and sorted(columns) == sorted(names):
            raise ValueError(
                f"{name} has the columns of states in another order; pass {name}[states.columns]"
            )


def _fit(array: Reals, name: str, wanted: tuple[int, ...], states: tuple[int, ...]) -> Reals:
    """`array` with shape `wanted`, from which it may differ only by axes of length one."""
    found, needed = ([n for n in shape if n != 1] for shape in (array.shape, wanted))
    if found == needed:
        return array.reshape(wanted)
    if name in SCALARS and array.ndim == 2 and array.shape == states:
        cause = "if these are chains of one coordinate, pass states[..., None]"
    elif sorted(found) == sorted(needed) or (name in SCALARS and _is_part(found, states)):
        cause = (
            "one of the two is transposed, or has its chain and draw axes swapped; the axes are "
            "(chains, draws, d)"
        )
    elif len(found) == len(needed) and np.abs(np.subtract(found, needed)).sum() == 1:
        cause = "row i of every array belongs to state i, so leave out a state that has no such row"
    else:
        cause = "every array needs one row for each state, with the same warm-up dropped"
    expected = states if name in POINTS else states[:-1] or states
    raise ValueError(
        f"{name} has shape {array.shape}, but states has shape {states}, which calls for "
        f"{expected}: {cause}"
    )


def _is_part(lengths: list[int], shape: tuple[int, ...]) -> bool:
    """Whether `lengths` are those of `shape` with one axis left out."""
    whole = [n for n in shape if n != 1]
    return any(sorted(whole[:k] + whole[k + 1 :]) == sorted(lengths) for k in range(len(whole)))


def _check_moves_are_whole(arrays: Mapping[str, Reals]) -> None:
    ratios = [name for name in ("log_ratio", "accept_prob") if name in arrays]
    if "proposals" in arrays and not ratios:
        raise ValueError(
            "proposals need log_ratio (or accept_prob): the Metropolis-Hastings log ratio of each "
            "move, accepted or not"
        )
    if ratios and "proposals" not in arrays:
        raise ValueError(
            f"{ratios[0]} describes the move to each proposal, but there are no proposals; pass "
            f"them too, or leave {ratios[0]} out"
        )


def proposal_covariances(value: ArrayLike, chains: int, dim: int) -> Floats:
    """A (chains, d, d) array from one covariance for all chains, or from one matrix for each."""
    array = float_array(value, "proposal_cov")
    if array.ndim < 2:  # the one case in which a small argument becomes a large array
        require(8 * dim * dim, f"proposal_cov for d = {dim:,}", "are the states transposed?")
    if array.ndim < 3:
        matrices = covariance(array, "proposal_cov", dim)
    elif array.shape in ((chains, dim, dim), (1, dim, dim)):
        matrices = np.stack([covariance(m, f"proposal_cov[{c}]", dim) for c, m in enumerate(array)])
    else:
        raise ValueError(
            f"proposal_cov must have shape {(chains, dim, dim)} to give each chain its own matrix, "
            f"not {array.shape}; it must not change from draw to draw, and the axes of states are "
            "(chains, draws, d)"
        )
    return np.broadcast_to(matrices, (chains, dim, dim))


def box(bounds: Any, dim: int) -> tuple[Floats, Floats]:
    """`bounds` as two (d,) arrays; None, for a side or an entry, means no limit."""
    form = f"bounds must be a pair (low, high), each a number or {dim} numbers"
    if isinstance(bounds, str | Mapping) or not np.iterable(bounds):
        raise TypeError(f"{form}, not {bounds!r}")
    sides = list(bounds)
    if len(sides) != 2:
        raise ValueError(f"{form}; for one pair a coordinate, pass np.transpose(bounds)")
    limits = []
    for side, unlimited in zip(sides, (-np.inf, np.inf), strict=True):
        entries = np.asarray(side, dtype=object)
        if entries.shape not in ((), (dim,)):
            raise ValueError(f"{form}, but one side has shape {entries.shape}")
        filled = [unlimited if entry is None else entry for entry in entries.ravel()]
        limits.append(np.broadcast_to(float_array(filled, "bounds").ravel(), dim))
    low, high = limits
    if not (low < high).all():
        j = int(np.argmin(low < high))
        raise ValueError(f"{form} with low < high, but coordinate {j} has ({low[j]}, {high[j]})")
    return read_only(low.copy()), read_only(high.copy())
