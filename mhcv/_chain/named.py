"""The draws by name, as the functions of `derived=` and `Chain.reweighted` get them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._memory import require
from .._names import offered
from .._types import Floats, Indices
from .catalog import Catalog
from .per_chain import PerChain, number_array
from .values import Values, column_values

if TYPE_CHECKING:
    from .chain import Chain

Array: TypeAlias = NDArray[Any]


@dataclass(frozen=True)
class Source:
    """n draws, of which only what is asked for is read. Each call gives a new array."""

    catalog: Catalog
    count: int
    columns: Callable[[list[int]], Array]  # (n, m), for m rows of the catalog
    states: Callable[[], Floats]

    @classmethod
    def of(cls, chain: Chain, values: Values | None = None) -> Source:
        """The stored rows of all chains, end to end: of these values, or else of its table."""
        table = table_of(chain) if values is None else values
        catalog = Catalog.of(table.shapes, chain._labels)

        def columns(rows: list[int]) -> Array:
            return pooled(list(table.chosen(rows, catalog.names).values()))

        return cls(catalog, sum(map(len, chain.states)), columns, lambda: pooled([chain.states]))

    @classmethod
    def of_block(cls, catalog: Catalog, table: Floats, states: Floats) -> Source:
        """Draws whose rows of the catalog are the columns of `table`."""
        return cls(catalog, len(states), lambda rows: table[:, rows], states.copy)

    def at(self, draws: Indices) -> Source:
        """Some of the draws."""
        return replace(
            self,
            count=len(draws),
            columns=lambda rows: self.columns(rows)[draws],
            states=lambda: self.states()[draws],
        )


class Named(Mapping[str, Array]):
    """`p[name]` is an (n, ...) array of n draws, on the scale of the table.

    The name is that of a row or of an array, whose positions count from 0 whatever its labels are.
    `p.states` is (n, d), in the sampler's own coordinates.
    """

    def __init__(self, source: Source, earlier: Mapping[str, Array]) -> None:
        self._source, self._earlier = source, earlier
        self._held: dict[str, Array] = {}  # copies, so that a function may write to them

    @cached_property
    def states(self) -> Floats:
        return self._source.states()

    def __getitem__(self, name: str) -> Array:
        if name not in self._held:
            self._held[name] = (
                self._earlier[name].copy() if name in self._earlier else self._read(name)
            )
        return self._held[name]

    def _read(self, name: str) -> Array:
        if name not in self._source.catalog:
            raise KeyError(
                f"there is no {name!r}; the names are {offered(list(self))}, and p.states has the "
                "sampler's coordinates"
            )
        rows, count = self._source.catalog.rows(name), self._source.count
        if rows.size and (rows >= 0).all():
            return self._source.columns(rows.ravel().tolist()).reshape(count, *rows.shape)
        array = np.full((count, *rows.shape), np.nan)
        if rows.size:
            array[:, rows >= 0] = self._source.columns(rows[rows >= 0].tolist())
        return array

    def __iter__(self) -> Iterator[str]:
        return iter([*self._source.catalog.variables, *self._earlier])

    def __len__(self) -> int:
        return len(self._source.catalog.variables) + len(self._earlier)

    def __repr__(self) -> str:
        return f"<{self._source.count:,} draws of {offered(list(self))}>"


NamedFunction: TypeAlias = Callable[[Named], ArrayLike]


def table_of(chain: Chain) -> Values:
    """The chain's values, or else its states under their names."""
    return chain._values or column_values(chain.states, chain.names)


def applied(
    function: NamedFunction, source: Source, label: str, earlier: Mapping[str, Array] | None = None
) -> Array:
    """The (n, ...) result of a function of these draws, and of any earlier results."""
    result = number_array(function(Named(source, earlier or {})), f"the result of {label}")
    if result.shape[:1] != (source.count,) or not result.size:
        raise ValueError(
            f"{label} must return an (n, ...) array with an entry for each draw, but for "
            f"{source.count:,} draws it gave the shape {result.shape}. The draws run along the "
            'first axis: an entry is p["mu"][:, 0], and a sum over entries takes axis=1'
        )
    return result


def by_chain(array: Array, chain: Chain) -> PerChain:
    """Views of an array that has the stored rows of all chains, end to end."""
    lengths = list(map(len, chain.states))
    if len(set(lengths)) > 1:
        return tuple(np.split(array, np.cumsum(lengths[:-1])))
    return array.reshape(len(lengths), lengths[0], *array.shape[1:])


def pooled(entries: Sequence[PerChain], dtype: DTypeLike | None = None) -> Array:
    """(n, m): the columns of these arrays. By default flags stay flags, and integers can index."""
    if dtype is None:
        kinds = {part.dtype.kind for entry in entries for part in entry}
        dtype = np.bool_ if kinds == {"b"} else np.float64 if "f" in kinds else np.int64
    widths = [math.prod(entry[0].shape[1:]) for entry in entries]
    count = sum(map(len, entries[0]))
    require(8 * count * sum(widths), f"{sum(widths):,} values of each draw", "name single entries")
    result, column = np.empty((count, sum(widths)), dtype), 0
    for entry, width in zip(entries, widths, strict=True):
        row = 0
        for part in entry:
            result[row : row + len(part), column : column + width] = part.reshape(len(part), width)
            row += len(part)
        column += width
    return result
