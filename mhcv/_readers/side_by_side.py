"""Tables that have a column for each variable of each chain, under one line of names."""

import re
from collections.abc import Mapping

import numpy as np

from .run import listed
from .table import Table

_CHAIN, _GAP = r"(?i:(?P<unit>chain|walker))[ _:.]?(?P<chain>\d+)", r"[ _:.-]+"
# People write chain1_mu, mu (chain 1), or just chain1 for one variable. R flattens an array under
# names such as 1.mu, which may also be a network's layers if they begin at 0.
_FORMS = [
    (re.compile(rf"{_CHAIN}(?:{_GAP}(?P<name>\D.*))?"), (0, 1)),
    (re.compile(rf"(?P<name>.+?){_GAP}\(?{_CHAIN}\)?"), (0, 1)),
    (re.compile(r"X?(?P<chain>\d+)\.(?P<name>\D.*)"), (1,)),
]


def _columns_of(table: Table) -> tuple[str, dict[int, dict[str, int]]] | None:
    """What the chains are called, and the column of each one's variables.

    They must be numbered in turn and have the same variables, and no other column may hold any.
    """
    for form, firsts in _FORMS:
        found = {j: m for j, name in enumerate(table.header or ()) if (m := form.fullmatch(name))}
        chains: dict[int, dict[str, int]] = {}
        for j, match in found.items():
            chains.setdefault(int(match["chain"]), {})[match["name"] or "x"] = j
        if len(chains) < 2 or min(chains) not in firsts or np.ptp(list(chains)) >= len(chains):
            continue
        names = set().union(*chains.values())
        others = set(range(table.rows.shape[1])) - found.keys() - table.texts.keys()
        if len(names) * len(chains) == sum(map(len, chains.values())) == len(found) and all(
            (np.diff(table.rows[:, j]) > 0).all() for j in others
        ):
            return next(iter(found.values())).groupdict().get("unit", "chain").lower(), chains
    return None


def stacked(table: Table, given: Mapping[str, list[str | int]]) -> Table:
    """With its chains one below another, unless the user has named one of their columns."""
    if (found := _columns_of(table)) is None:
        return table
    (unit, chains), header = found, table.names
    wide = {header[j] for own in chains.values() for j in own.values()}
    if any(not wide.isdisjoint(named) for named in given.values()):
        return table
    first = chains[min(chains)]
    names = [name for name, j in first.items() if j not in table.texts]
    parts, places = [], []
    for chain, own in sorted(chains.items()):
        rows = table.rows[:, [own[name] for name in names]]
        # A shorter chain ends in empty cells.
        count = np.flatnonzero(~np.isnan(rows).all(axis=1)).max(initial=-1) + 1
        parts.append(np.column_stack([np.full(count, chain), rows[:count]]))
        places.append(np.arange(count))
    note = (
        f"the columns are read as {len(chains)} {unit}s of {listed(names)}, side by side; if each "
        'is a parameter, name one in columns={"parameter": ...}'
    )
    return Table(
        table.name,
        [unit, *names],
        np.vstack(parts),
        None if table.lines is None else table.lines[np.concatenate(places)],
        notes=[*table.notes, note],
        flags=frozenset(j for j, name in enumerate(names, 1) if first[name] in table.flags),
    )
