"""Numbers in named columns, from a text file or from a DataFrame."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._chain.counts import are_whole
from .._types import Flags, Floats, Indices
from .run import Arrays, listed


def key(name: str) -> str:
    """A column's name without regard to letter case and spelling: "Log density", ".chain"."""
    return re.sub(r"[\s.-]+", "_", name.strip().lstrip(".")).casefold()


@dataclass(frozen=True)
class Table:
    """Text is held as numbers too, and what is missing as NaN.

    Attributes:
        lines: where each row is in the file; None for a DataFrame.
        comments: each with the number of rows that come before it.
        texts: for each column of text, the label that each of its numbers stands for.
        flags: the columns of True and False.
        index: the columns that were levels of a DataFrame's index.
        joins: the rows before which the header comes again, as in files that were joined.
    """

    name: str
    header: Sequence[str] | None
    rows: Floats
    lines: Indices | None = None
    comments: Sequence[tuple[int, str]] = ()
    notes: Sequence[str] = ()
    texts: Mapping[int, Sequence[str]] = field(default_factory=dict)
    flags: frozenset[int] = frozenset()
    index: frozenset[int] = frozenset()
    joins: Sequence[int] = ()

    @property
    def keys(self) -> list[str]:
        return [key(name) for name in self.header or ()]

    @property
    def names(self) -> list[str]:
        """The header, with a name by position for any column that has none."""
        header = self.header or [""] * self.rows.shape[1]
        return [name or f"x[{j}]" for j, name in enumerate(header)]

    def at(self, rows: slice | Indices) -> "Table":
        lines = None if self.lines is None else self.lines[rows]
        return replace(self, rows=self.rows[rows], lines=lines)

    def parts(self) -> list["Table"]:
        """The files that were joined. The comments at a join are the head of the next."""
        starts, parts = [0, *self.joins], []
        for start, stop in zip(starts, [*self.joins, len(self.rows) + 1], strict=True):
            own = [(row - start, text) for row, text in self.comments if start <= row < stop]
            notes = self.notes if start == starts[-1] else ()
            parts.append(replace(self.at(slice(start, stop)), comments=own, notes=notes, joins=()))
        return parts

    def refuse_joins(self) -> None:
        """A new header may begin another chain, or more of the same one."""
        if self.joins and self.lines is not None:
            raise ValueError(
                f"{self.name}, line {self.lines[self.joins[0]] - 1}: the header comes again; give "
                "each chain its own file, or add a column 'chain'"
            )

    def refuse(self, wrong: Flags, column: int, what: str, advice: str) -> None:
        """Raise an error that points to the first of the `wrong` rows, if there is one."""
        if wrong.any():
            row = int(wrong.argmax())
            place = f"row {row}" if self.lines is None else f"line {self.lines[row]}"
            value = self.rows[row, column]
            shown = "missing or NaN" if np.isnan(value) else f"{value:.10g}"
            shown = "text" if column in self.texts else shown
            raise ValueError(f"{self.name}, {place}: {listed([what])} is {shown}; {advice}")

    def _numbers(self, column: int) -> Floats:
        return self.rows[:, column] * (np.nan if column in self.texts else 1)

    def finite(self, columns: Sequence[int], names: Sequence[str], instead: str = "") -> Floats:
        """These columns, in which every row must have a number."""
        block = self.rows[:, columns]
        wrong = ~np.isfinite(block).all(axis=0) | np.isin(columns, list(self.texts))
        for j in np.flatnonzero(wrong).tolist():
            advice = "every draw needs a finite number there" + instead
            self.refuse(~np.isfinite(self._numbers(columns[j])), columns[j], names[j], advice)
        return block

    def log_density(self, column: int, sign: int = 1, weights: Floats | None = None) -> Floats:
        """It may be -inf, where a chain started outside the support; and anything at no weight."""
        density = sign * self._numbers(column)
        density = density if weights is None else np.where(weights > 0, density, -np.inf)
        self.refuse(~(density < np.inf), column, "the log density", "every draw needs a number")
        return density

    def counts(self, column: int) -> Indices:
        """How many steps the chain stayed at each row."""
        counts = self.finite([column], ["the count"])[:, 0]
        self.refuse(
            (counts < 0) | ~are_whole(counts),
            column,
            "the count",
            "it must be a whole number of steps. For importance or nested-sampling weights, name "
            "the column weight",
        )
        too_many = np.cumsum(np.minimum(counts, 2.0**53)) >= 2.0**53
        self.refuse(too_many, column, "the count", "no chain has so many steps")
        return np.rint(counts).astype(np.int64)


def weighting(tables: Sequence[Table], column: int) -> list[Arrays]:
    """Each table's column, as `counts` if all are whole numbers, and else as `weights`."""
    columns = [table.finite([column], ["the weight"])[:, 0] for table in tables]
    for table, weights in zip(tables, columns, strict=True):
        table.refuse(weights < 0, column, "the weight", "it must be zero or more")
    if not are_whole(np.concatenate(columns)).all():
        return [{"weights": weights} for weights in columns]
    return [{"counts": table.counts(column)} for table in tables]


def require_distinct(source: str, names: Sequence[str]) -> None:
    for name, repeats in Counter(names).most_common(1):
        if repeats > 1:
            raise ValueError(f"{source} has {repeats} columns named {name!r:.60}; rename them")


def require_same_columns(tables: Sequence[Table]) -> None:
    first = tables[0]
    for table in tables:
        if table.keys != first.keys or table.rows.shape[1] != first.rows.shape[1]:
            odd = sorted(set(table.header or ()) ^ set(first.header or ()))
            how = f"only one has {listed(odd)}" if odd else "their order or number differs"
            raise ValueError(
                f"{first.name} and {table.name} are not chains of one run, since they do not have "
                f"the same columns: {how}"
            )
