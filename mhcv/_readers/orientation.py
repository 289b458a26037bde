"""Tables in which a row is not one draw of one chain: turned, side by side, or a summary."""

import re
from dataclasses import replace

import numpy as np

from .table import Table, key

# No run has this many unnamed columns for each of its draws.
_WIDEST = 20
# What pandas, R and Julia call a column that has no name, and what people call a draw.
_UNNAMED = re.compile(r"(V|x|X|Column)?\d+|x\[\d+\]")
_DRAW = re.compile(r"\W*\d|.*(draw|iter|sample|step|row)\W?_?\d+$", re.IGNORECASE)
# R flattens an array of draws, chains and variables under names such as 1.mu and chain:1.mu.
_OF_CHAIN = re.compile(r"(?:X|chain[:.])?(\d+)\.(\D.*)")


def upright(table: Table) -> Table:
    """With a row for each draw of each chain."""
    _refuse_summary(table)
    return _stacked(_turned(table))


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
    numeric = [j for j in range(width) if j not in table.texts]
    names = table.names
    if width <= max(count, _WIDEST) or not all(_UNNAMED.fullmatch(names[j]) for j in numeric):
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


def _stacked(table: Table) -> Table:
    """Chains that stand side by side are put one below another."""
    chains: dict[int, dict[str, int]] = {}
    for j, name in enumerate(table.header or ()):
        if found := _OF_CHAIN.fullmatch(name):
            chains.setdefault(int(found[1]), {})[found[2]] = j
        elif j:  # the first may number the rows
            return table
    names = {tuple(own) for own in chains.values()}
    if len(chains) < 2 or len(names) > 1:
        return table
    count = len(table.rows)
    parts = ((np.full(count, c), table.rows[:, list(own.values())]) for c, own in chains.items())
    lines = None if table.lines is None else np.tile(table.lines, len(chains))
    rows = np.vstack(list(map(np.column_stack, parts)))
    return Table(table.name, ["chain", *names.pop()], rows, lines, notes=table.notes)
