"""The named outputs that were recorded beside the states, and their flattened columns."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._memory import require
from .._types import Flags, Floats, Indices
from .labels import Labels
from .per_chain import PerChain, each, is_list, joined, number_array, one_for_each_chain, read_only

# The memory of one short string, and of its place in a tuple and in a count of repeats.
_NAME_BYTES = 150


class Values(Mapping[str, PerChain]):
    """A read-only mapping from a name to its rows. Unlike a mapping proxy, it pickles."""

    def __init__(self, arrays: Mapping[str, PerChain]) -> None:
        self._arrays = {name: read_only(rows) for name, rows in arrays.items()}

    def __getitem__(self, name: str) -> PerChain:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        entries = (f"{name} {shape}" if shape else name for name, shape in self.shapes.items())
        return f"<values: {', '.join(entries)}>"

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """That of one draw of each."""
        return {name: rows[0].shape[1:] for name, rows in self.items()}

    def finite(self) -> Flags:
        """For each column, whether it is so at every row."""
        flags = (
            np.all([np.isfinite(part).all(axis=0) for part in array], axis=0)
            for array in self.values()
        )
        return np.concatenate([each.ravel() for each in flags])

    def chosen(self, columns: Sequence[int], names: Sequence[str]) -> "Values":
        """Views of these columns, of all that have `names`. An array that is whole stays one."""
        shapes = list(self.shapes.items())
        starts = [0, *accumulate(math.prod(shape) for _, shape in shapes)]
        arrays, done = {}, 0
        while done < len(columns):
            owner = bisect_right(starts, first := columns[done]) - 1
            (name, shape), whole = shapes[owner], range(starts[owner], starts[owner + 1])
            if first == whole.start and list(columns[done : done + len(whole)]) == list(whole):
                arrays[name], done = self[name], done + len(whole)
            else:
                index = (..., *map(int, np.unravel_index(first - whole.start, shape)))
                arrays[names[first]], done = each(itemgetter(index), self[name]), done + 1
        return Values(arrays)


def column_values(table: PerChain, names: Sequence[str]) -> Values:
    """Views of the columns of (chains, draws, k) rows."""
    return Values({name: each(itemgetter((..., j)), table) for j, name in enumerate(names)})


def value_names(values: Mapping[str, PerChain], labels: Labels | None = None) -> tuple[str, ...]:
    """A name for each column, in C order: tau, theta[0], L[1, 0]."""
    names = (labels or Labels()).names
    return tuple(one for name, rows in values.items() for one in names(name, rows[0].shape[1:]))


def value_labels(given: Any) -> Labels:
    """Those that `Chain`'s argument carries, if it is xarray's."""
    table = given[0] if is_list(given) and len(given) else given
    return Labels.of(table) if isinstance(table, Mapping) else Labels()


def value_rows(values: Mapping[str, PerChain], index: int, rows: slice | Indices) -> Floats:
    """The chosen rows of chain `index`, as a C-contiguous (n, k) block, perhaps read-only."""
    parts = [entry[index][rows] for entry in values.values()]
    parts = [part.reshape(len(part), math.prod(part.shape[1:])) for part in parts]
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        block = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1, dtype=np.float64)
        return np.require(block, np.float64, ["C", "A"])


def shaped_values(given: Any, lengths: Sequence[int]) -> Values | None:
    """`Chain`'s argument, for chains with these numbers of rows. None if it is empty."""
    if is_list(given) and len(given) and all(map(_is_table, given)):
        entries = _entries_of_chains(given, len(lengths))
        arrays = {name: _from_parts(parts, name, lengths) for name, parts in entries.items()}
    else:
        arrays = {name: _from_entry(e, name, lengths) for name, e in _entries(given).items()}
    if not arrays:
        return None
    columns = sum(math.prod(rows[0].shape[1:]) for rows in arrays.values())
    if columns == 0:
        raise ValueError(
            "values holds no numbers: every entry has an axis of length zero; leave values out"
        )
    require(_NAME_BYTES * columns, f"naming {columns:,} values", "pass only those that you need")
    _check_distinct(value_names(arrays))
    return Values(arrays)


def _is_table(given: object) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "columns")


def _entries(table: Any) -> dict[str, Any]:
    if not _is_table(table):
        raise TypeError(
            "values must be a mapping from names to arrays, a DataFrame or an xarray Dataset, or a "
            f"list with one of those for each chain, not {type(table).__name__}; pass "
            "{'name': array}"
        )
    keys = list(table if isinstance(table, Mapping) else table.columns)
    _check_distinct(map(str, keys))
    return {str(key): _in_order(table[key], str(key)) for key in keys}


def _entries_of_chains(tables: Sequence[Any], chains: int) -> dict[str, list[Any]]:
    if len(tables) != chains:
        raise ValueError(
            f"values is a list of {len(tables):,} tables, but it needs one for each chain, and "
            f"states has {chains}"
        )
    entries = [_entries(table) for table in tables]
    for c, entry in enumerate(entries):
        if odd := entry.keys() ^ entries[0].keys():
            raise ValueError(
                f"values must have the same names in every chain, but only one of chains 0 and {c} "
                f"has {min(odd)!r}; select the names that all chains share"
            )
    return {name: [entry[name] for entry in entries] for name in entries[0]}


def _check_distinct(names: Iterable[str]) -> None:
    for name, repeats in Counter(names).most_common(1):
        if repeats > 1:
            raise ValueError(
                f"values must have distinct names, but {name!r} comes {repeats} times; rename one"
            )


def _in_order(entry: Any, name: str) -> Any:
    """An xarray variable with its chain and draw dimensions first; anything else as it is."""
    first = [dim for dim in ("chain", "draw") if dim in getattr(entry, "dims", ())]
    if first == ["chain"]:
        raise ValueError(
            f"values[{name!r}] has no dimension 'draw', only {entry.dims}; rename the dimension "
            "along which the draws run, or leave this variable out"
        )
    return entry.transpose(*first, ...) if first else entry


def _from_entry(entry: Any, name: str, lengths: Sequence[int]) -> PerChain:
    label, wanted = f"values[{name!r}]", (len(lengths), lengths[0])
    if len(set(lengths)) > 1:
        return _from_parts(one_for_each_chain(entry, label, len(lengths)), name, lengths)
    array, dims = number_array(entry, label), getattr(entry, "dims", ())
    if "draw" in dims and "chain" not in dims:  # its next axis must not be taken for the draws
        if len(lengths) > 1:
            raise ValueError(
                f"{label} has no dimension 'chain', only {dims}, but states has {len(lengths)} "
                "chains; pass the values of them all"
            )
        array = array[None]
    if array.shape[:2] == wanted:
        return array
    if (1, *array.shape[:1]) == wanted and "chain" not in dims and "draw" not in dims:
        return array[None]
    if array.shape[:2] == wanted[::-1]:
        cause = "its chain and draw axes are swapped"
    elif array.shape[:1] == (math.prod(wanted),):
        cause = "split it by chain, as an array with a chain axis or a list of tables, one a chain"
    else:
        cause = "every array needs one row for each state, with the same warm-up dropped"
    raise ValueError(
        f"{label} has shape {array.shape}, but states calls for (chains, draws, ...) = "
        f"({wanted[0]}, {wanted[1]}, ...): {cause}"
    )


def _from_parts(entries: Sequence[Any], name: str, lengths: Sequence[int]) -> PerChain:
    parts: list[NDArray[Any]] = []
    for c, (entry, length) in enumerate(zip(entries, lengths, strict=True)):
        label = f"values[{name!r}] of chain {c}"
        part = number_array(_in_order(entry, name), label)
        if "chain" in getattr(entry, "dims", ()):
            if len(part) != 1:
                raise ValueError(
                    f"{label} holds {len(part)} chains; select one, by isel(chain=...)"
                )
            part = part[0]
        wanted = (length, *(parts[0] if parts else part).shape[1:])
        if part.shape != wanted:
            raise ValueError(
                f"{label} has shape {part.shape}, not {wanted}: it needs one row for each state, "
                "of one shape in all chains"
            )
        parts.append(part)
    return joined(parts)
