"""Numbers in named columns, from a text file or from a DataFrame."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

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

    def finite(self, columns: Sequence[int], names: Sequence[str]) -> Floats:
        """These columns, in which every row must have a number."""
        block = self.rows[:, columns]
        wrong = ~np.isfinite(block).all(axis=0) | np.isin(columns, list(self.texts))
        for j in np.flatnonzero(wrong).tolist():
            advice = "every draw needs a finite number there"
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


def frame_table(frame: Any) -> Table:
    """A DataFrame's columns, after the levels of its index that have names."""
    index = getattr(frame, "index", None)
    labels = list(frame.columns)
    if getattr(frame.columns, "nlevels", 1) > 1 and len({n[0] for n in labels}) == len(labels):
        names = [str(label[0]) for label in labels]  # the other levels only describe them
    else:
        names = list(map(str, labels))
    require_distinct("the DataFrame", names)
    columns = {
        str(name): frame.index.get_level_values(level)
        for level, name in enumerate(getattr(index, "names", ()))
        if name is not None and key(str(name)) not in map(key, names)
    }
    levels = frozenset(range(len(columns)))
    columns |= {name: frame[label] for name, label in zip(names, labels, strict=True)}
    rows, texts, flags = np.empty((len(frame), len(columns))), {}, set()
    for j, (name, column) in enumerate(columns.items()):
        entries = np.asarray(column)
        kinds = set(map(type, entries)) if entries.dtype.kind == "O" else {entries.dtype.type}
        if kinds & {bool, np.bool_}:
            flags.add(j)
        try:
            if entries.dtype.kind in "cmM":
                raise TypeError(f"its type is {entries.dtype}")
            rows[:, j] = entries
        except (TypeError, ValueError) as error:
            words = [each for each in entries if isinstance(each, str | np.datetime64)]
            if not words or 2 * len(words) < np.count_nonzero(entries == entries):
                raise ValueError(
                    f"the DataFrame's column {name!r} must hold a real number in every row "
                    f"({error})"
                ) from None
            codes: dict[str, int] = {}
            rows[:, j] = [codes.setdefault(str(x), len(codes)) if x == x else x for x in entries]
            texts[j] = list(codes)
    return Table(
        "the DataFrame", list(columns), rows, None, (), (), texts, frozenset(flags), levels
    )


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
