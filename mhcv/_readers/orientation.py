"""Tables in which a row is not one draw of one chain: turned, side by side, or a summary."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .side_by_side import stacked
from .table import Table, key

# No run has this many unnamed columns for each of its draws.
_WIDEST = 20
# What pandas, R and Julia call a column that has no name, and what people call a draw.
_UNNAMED = re.compile(r"(V|x|X|Column)?\d+|x\[\d+\]")
_DRAW = re.compile(r"\W*\d|.*(draw|iter|sample|step|row)\W?_?\d+$", re.IGNORECASE)


def upright(table: Table, given: Mapping[str, list[str | int]]) -> Table:
    """With a row for each draw of each chain. The user has `given` some columns their roles."""
    _refuse_summary(table)
    return stacked(_turned(table), given)


def _names_rows(table: Table, column: int) -> bool:
    labels = table.texts.get(column, ())
    return len(labels) >= max(len(table.rows) - 1, 1) and not _DRAW.match(labels[-1])


def _refuse_summary(table: Table) -> None:
    for j, labels in table.texts.items():
        for names in (
            set(map(key, labels[-50:])),
            set(table.keys) if _names_rows(table, j) else (),
        ):
            if "mean" in names and not {"sd", "std", "stddev"}.isdisjoint(names):
                raise ValueError(f"{table.name} has a summary of a run; pass the draws alone")


def _turned(table: Table) -> Table:
    """A wide table with a name in each row, and none for its columns, has a variable in each."""
    count, width = table.rows.shape
    if width <= max(count, _WIDEST):
        return table
    names, numeric = table.names, [j for j in range(width) if j not in table.texts]
    if not all(_UNNAMED.fullmatch(names[j]) for j in numeric):
        return table
    if _names_rows(table, 0):
        note = "each row of the table is read as a variable, and each column as a draw"
        rows = table.rows[~np.isnan(table.rows[:, 0])]  # one with no name numbers the draws
        return Table(table.name, table.texts[0], rows.T[numeric], notes=[*table.notes, note])
    if width > _WIDEST * count > 0:
        raise ValueError(
            f"{table.name} has {count} rows and {width:,} columns with no names. If a row is a "
            "variable, transpose it; and if it is a draw, name the columns"
        )
    note = "the table has more columns than rows; if a row is a variable, transpose it"
    return replace(table, notes=[*table.notes, note])
