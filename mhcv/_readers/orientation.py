"""Tables in which a row is a variable, and not a draw."""

import re

import numpy as np

from .table import Table

# No run has this many unnamed columns for each of its draws.
_WIDEST = 20
_SUMMARIES = ({"mean", "sd"}, {"mean", "std"}, {"mean", "stddev"})


def _is_numbered(names: list[str]) -> bool:
    """Whether they count the columns, as 0, 1, 2 or V1, V2, V3 do."""
    found = [re.fullmatch(r"(\D*)(\d+)\D?", name) for name in names]
    return all(found) and len({match[1] for match in found if match}) == 1


def upright(table: Table) -> Table:
    """With a row for each draw. One with a name in each row, and numbered columns, is turned."""
    count, width = table.rows.shape
    labels = table.texts.get(0, ())
    named = len(labels) == count > 0
    if named and any(each <= set(table.keys) for each in _SUMMARIES):
        raise ValueError(f"{table.name} is a summary, with a row for each variable; pass the draws")
    if width <= max(count, _WIDEST) or not _is_numbered(table.names[named:]):
        return table
    widest = width > _WIDEST * count > 0
    if named and len(table.texts) == 1 and (widest or not _is_numbered(list(labels))):
        note = "each row of the file is read as a variable, and each column as a draw"
        rows = np.ascontiguousarray(table.rows[:, 1:].T)
        return Table(table.name, list(labels), rows, notes=[*table.notes, note])
    if widest and (table.header is None or table.header[-1].isdecimal()):
        raise ValueError(
            f"{table.name} has {count} rows and {width:,} columns with no names. If a row is a "
            "variable, transpose it; and if it is a draw, write a header"
        )
    return table
