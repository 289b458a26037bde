"""The arrays of a run, brought to one shape without a copy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments import Reals, as_float64, column_names, covariance, float_array, real_array
from .._memory import require
from .._rows import Rows
from .._types import Floats, Indices
from .counts import whole_counts
from .per_chain import (
    PerChain,
    each,
    first_row,
    is_list,
    number_array,
    one_for_each_chain,
    read_only,
    unequal_chains,
)

POINTS = ("states", "proposals", "gradients")
SCALARS = ("log_ratio", "accept_prob", "log_density")
MARKS = ("counts", "weights", "divergent")
_REJECTION = {"log_ratio": -np.inf, "accept_prob": 0.0}


@dataclass(frozen=True)
class Record:
    """Points are (chains, draws, d) and the others (chains, draws), or tuples if lengths differ.

    Points and scalars are of any floating type and order. `counts` are int64, and `divergent` is
    boolean.
    """

    states: PerChain
    proposals: PerChain | None = None
    log_ratio: PerChain | None = None
    accept_prob: PerChain | None = None
    log_density: PerChain | None = None
    gradients: PerChain | None = None
    counts: PerChain | None = None
    weights: PerChain | None = None
    divergent: PerChain | None = None

    @property
    def dim(self) -> int:
        return int(self.states[0].shape[1])

    def lengths(self) -> list[int]:
        """The number of rows in each chain."""
        return [len(part) for part in self.states]

    def steps(self) -> list[int]:
        """The length of each chain once its rows are repeated by their counts."""
        return self.lengths() if self.counts is None else [int(n.sum()) for n in self.counts]

    def arrays(self) -> dict[str, PerChain]:
        """What was recorded, by name."""
        return {name: array for name, array in vars(self).items() if array is not None}

    def take(self, name: str, chain: int | Indices, draws: slice | Indices) -> Floats:
        """The chosen rows of one array in float64. A NaN ratio or probability is a rejection."""
        rows = as_float64(_pick(getattr(self, name), chain, draws))
        if name in _REJECTION and np.isnan(rows).any():
            rows = np.where(np.isnan(rows), _REJECTION[name], rows)
        return rows

    def rows(self, chain: int | Indices, draws: slice | Indices) -> Rows:
        """The chosen rows of every point and scalar, as `take` gives them."""
        names = [name for name in self.arrays() if name not in MARKS]
        return Rows(**{name: self.take(name, chain, draws) for name in names})

    def acceptance(self) -> PerChain | None:
        """The acceptance probabilities: as recorded, or else from the log ratios."""
        if self.accept_prob is not None or self.log_ratio is None:
            return self.accept_prob
        return read_only(each(_probabilities, self.log_ratio))


def _probabilities(log_ratio: Reals) -> Floats:
    result: Floats = np.minimum(log_ratio, 0.0, dtype=np.float64)
    with np.errstate(under="ignore"):
        np.exp(result, out=result)
    np.fmax(result, 0.0, out=result)
    return result


def _pick(array: PerChain, chain: int | Indices, draws: slice | Indices) -> Reals:
    """array[chain, draws], by `take` where it can, which is several times as fast as an index."""
    rows: Reals
    if isinstance(draws, slice):
        rows = array[chain][draws]
    elif isinstance(array, tuple):
        chain = np.broadcast_to(chain, draws.shape)
        rows = np.empty((*draws.shape, *array[0].shape[1:]))
        for c in np.unique(chain):
            rows[chain == c] = array[c][draws[chain == c]]
    elif array.flags.c_contiguous and array.flags.aligned:
        rows = array.reshape(-1, *array.shape[2:]).take(chain * array.shape[1] + draws, axis=0)
    else:
        rows = array[chain, draws]
    return rows


def shaped_record(given: Mapping[str, Any]) -> Record:
    """Give each array the chain axis, and check that they belong together."""
    _check_columns(given)
    others = {name: rows for name, rows in given.items() if name != "states" and rows is not None}
    parts = unequal_chains(given["states"])
    if parts is None:
        arrays = _equal_chains(real_array(given["states"], "states"), others)
    else:
        _check_same_columns(given["states"])
        arrays = _unequal_chains(parts, others)
    _check_moves_are_whole(arrays)
    if "counts" in arrays:
        arrays["counts"] = whole_counts(arrays["counts"])
    if "divergent" in arrays:
        arrays["divergent"] = _flags(arrays["divergent"])
    return Record(**{name: read_only(array) for name, array in arrays.items()})


def _equal_chains(original: Reals, others: Mapping[str, object]) -> dict[str, PerChain]:
    if not 1 <= original.ndim <= 3:
        raise ValueError(
            f"states must have shape (draws,), (draws, d) or (chains, draws, d), not "
            f"{original.shape}; flatten each draw's parameters into one vector"
        )
    states = original[:, None] if original.ndim == 1 else original
    states = states[None] if states.ndim == 2 else states
    if states.shape[0] == 0 or states.shape[2] == 0:
        raise ValueError(f"states is empty: its shape is {original.shape}; pass at least one draw")
    arrays = {"states": states}
    for name in (*POINTS[1:], *SCALARS, *MARKS):
        if name in others:
            array = (number_array if name in MARKS else real_array)(others[name], name)
            wanted = states.shape if name in POINTS else states.shape[:2]
            arrays[name] = _fit(array, name, wanted, original.shape)
    return arrays


def _unequal_chains(states: list[Reals], others: Mapping[str, object]) -> dict[str, PerChain]:
    entries = {name: one_for_each_chain(rows, name, len(states)) for name, rows in others.items()}
    for c, part in enumerate(states):
        if part.size == 0:
            raise ValueError(f"states[{c}] is empty; was all of that chain dropped as warm-up?")
        if part.ndim > 2 or part[0].size != states[0][0].size:
            first = f" and states[0] {states[0].shape}" if c else ""
            raise ValueError(
                "chains of unequal length must each have shape (draws, d), with one d, but "
                f"states[{c}] has shape {part.shape}{first}; pass the same coordinates of each"
            )
    chains: list[dict[str, PerChain]] = []
    for c, part in enumerate(states):
        try:
            chains.append(_equal_chains(part, {name: rows[c] for name, rows in entries.items()}))
        except (TypeError, ValueError) as error:
            raise type(error)(f"in chain {c}, {error}") from None
    return {name: tuple(chain[name][0] for chain in chains) for name in chains[0]}


def _flags(divergent: PerChain) -> PerChain:
    if found := first_row(divergent, lambda flags: (flags != 0) & (flags != 1)):
        raise ValueError(
            f"divergent must be True or False, or 1 or 0, for each draw, but {found[0]} has "
            f"{found[1]}; pass a comparison, such as divergences > 0"
        )
    return each(lambda flags: flags.astype(bool, copy=False), divergent)


def _check_columns(given: Mapping[str, Any]) -> None:
    """Columns are taken by position, so every DataFrame must have them in one order."""
    tables = {}
    for name in POINTS:
        value: Any = given.get(name)
        if is_list(value) and len(value) and column_names(value[0]):
            tables.update({f"{name}[{c}]": column_names(part) for c, part in enumerate(value)})
        else:
            tables[name] = column_names(value)
    first, names = next(iter(tables.items()))
    for name, columns in tables.items():
        if names and columns and columns != names and sorted(columns) == sorted(names):
            raise ValueError(
                f"{name} has the columns of {first} in another order; pass {name}[{first}.columns]"
            )


def _check_same_columns(tables: Any) -> None:
    """The first chain's DataFrame names the coordinates of all."""
    names = column_names(tables[0])
    for c, table in enumerate(tables):
        if names and (odd := set(column_names(table) or ()) - set(names)):
            raise ValueError(
                f"states[{c}] has the column {min(odd)!r}, which states[0] lacks; select the same "
                "columns from every chain"
            )


def _fit(
    array: NDArray[Any], name: str, wanted: tuple[int, ...], states: tuple[int, ...]
) -> NDArray[Any]:
    """`array` with shape `wanted`, from which it may differ only by axes of length one."""
    found, needed = ([n for n in shape if n != 1] for shape in (array.shape, wanted))
    if found == needed:
        return array.reshape(wanted)
    if name not in POINTS and array.ndim == 2 and array.shape == states:
        cause = "if these are chains of one coordinate, pass states[..., None]"
    elif sorted(found) == sorted(needed) or (name not in POINTS and _is_part(found, states)):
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


def _check_moves_are_whole(arrays: Mapping[str, PerChain]) -> None:
    if "counts" in arrays and "proposals" in arrays:
        raise ValueError(
            "counts cannot go with proposals, since each rejected proposal has a row of its own; "
            "pass every step without counts, or leave out proposals and their ratios"
        )
    if "weights" in arrays and "proposals" in arrays:
        raise ValueError(
            "weights cannot go with proposals, whose controls are for the density that was "
            "sampled; leave out proposals and their ratios, and pass the weighted log_density"
        )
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
