"""From the rows of a table, however they are stacked, to chains with a column for each variable."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # which loads its parts on first use

from .._chain.labels import entry_name
from .._memory import require
from .._types import Floats, Indices
from .orientation import upright
from .roles import SINGLE, is_regular, is_shuffled, roles_of
from .run import listed
from .table import Table, key, require_same_columns

# What a long table calls its one column of numbers.
_VALUES = ("value", "values", "val")
# A budget of work: the rows and the columns in which walkers are looked for, and their number.
_ROWS, _COLUMNS, _MOST_WALKERS = 1 << 16, 8, 4096
# A walker has this many steps at the least; and the standard errors by which its pattern must show.
_FEWEST_STEPS, _CERTAIN = 10, 6.0
# The chance of taking one chain for several that lie end to end.
_FALSE_JOINS = 1e-6


@dataclass(frozen=True)
class Stack:
    """Chains with the same columns, and the role of each column."""

    chains: list[Table]
    roles: list[str]
    columns: Mapping[str, list[str | int]]  # those that the user gave
    notes: list[str]
    ensemble: bool = False

    @classmethod
    def of(cls, tables: Sequence[Table], columns: Mapping[str, list[str | int]]) -> "Stack":
        require_same_columns(tables := [upright(table, columns) for table in tables])
        longest = max(tables, key=lambda table: len(table.rows))
        roles, notes = roles_of(longest, columns), [note for t in tables for note in t.notes]
        for table in tables:
            if table.joins and not _placing(table, roles):
                table.refuse_joins()
        if "draw" in roles and is_shuffled(longest.rows[:, roles.index("draw")]):
            tables = [
                t.at(np.argsort(_groups(t, _placing(t, roles)), kind="stable")) for t in tables
            ]
            longest = max(tables, key=lambda table: len(table.rows))
            roles = roles_of(longest, columns)
            notes.append("the rows are sorted by the number of the draw")
        if indices := _indices(longest, roles):
            named = listed(longest.names[j] for j in indices)
            notes.append(
                f"read as a long table, with a variable for each {named}; if that is a chain or a "
                'walker, name it in columns={"chain": ...}'
            )
            tables = [_widened(table, roles, indices) for table in tables]
            require_same_columns(tables)
            longest, columns = tables[0], _among(columns, tables[0])
            roles = roles_of(longest, columns)
        chains = [part for table in tables for part in _chains(table, roles)]
        walkers = "chain" in roles and "walker" in longest.names[roles.index("chain")].lower()
        walkers &= len({len(part.rows) for part in chains}) == 1
        self = cls(chains, roles, columns, notes, walkers)
        # Weighted rows need not be steps in time.
        if len(self.chains) > 1 or not {"weight", "log_weight", "count"}.isdisjoint(roles):
            return self
        return self.with_walkers(longest.rows[:, self.having("parameter")])

    def having(self, role: str) -> list[int]:
        return [j for j, each in enumerate(self.roles) if each == role]

    def with_walkers(self, states: Floats) -> "Stack":
        """Its one chain as several, if these columns show that it holds walkers with no labels."""
        (table,) = self.chains
        if (count := interleaved_walkers(states)) > 1:
            end, how = len(table.rows) // count * count, "take turns"
            parts = [slice(w, end, count) for w in range(count)]
        elif (count := _joined_walkers(states)) > 1:
            steps, how = len(table.rows) // count, "lie end to end"
            parts = [slice(w * steps, (w + 1) * steps) for w in range(count)]
        else:
            return self
        note = f"the rows are read as those of {count} walkers that {how}"
        chains = [table.at(part) for part in parts]
        return replace(self, chains=chains, notes=[*self.notes, note], ensemble=True)

    def role_notes(self) -> list[str]:
        """Which column took which role."""
        names, said = self.chains[0].names, []
        for role, meaning in SINGLE.items():
            said += [f"{listed([names[j]])} is {meaning}" for j in self.having(role)]
        for role, fate in (("output", "not in the density"), ("index", "left out, as labels")):
            if own := [names[j] for j in self.having(role)]:
                said.append(f"{fate}: {listed(own)}")
        if own := [names[j] for j in self.having("ignore")]:
            said.append(f"ignored: {listed(own)}")
        return [f"columns: {'; '.join(said)}"] * bool(said)


def _among(columns: Mapping[str, list[str | int]], table: Table) -> dict[str, list[str | int]]:
    stems = {name.partition("[")[0] for name in table.names} | set(table.names)
    return {role: [name for name in names if name in stems] for role, names in columns.items()}


def _groups(table: Table, columns: Sequence[int]) -> Indices:
    """A number for each row, the same where these columns are; in the order of their values."""
    groups = np.zeros(len(table.rows), dtype=np.intp)
    for j in columns:
        codes = np.unique(table.rows[:, j], return_inverse=True)[1]
        groups = np.unique(groups * len(codes) + codes, return_inverse=True)[1]
    return groups


def _distinct(table: Table, columns: Sequence[int]) -> int:
    return int(_groups(table, columns).max(initial=-1)) + 1


def _placing(table: Table, roles: list[str]) -> list[int]:
    """The columns that say which draw a row is of. An unnamed counter has the most values."""
    chain = [j for j, role in enumerate(roles) if role == "chain"]
    if "draw" in roles:
        return [*chain, roles.index("draw")]
    sizes = {j: _distinct(table, [j]) for j, role in enumerate(roles) if role == "index"}
    counters = [j for j, n in sizes.items() if j not in table.texts and n < len(table.rows)]
    long = [j for j in counters if sizes[j] >= _FEWEST_STEPS * 2 and is_regular(table.rows[:, j])]
    return chain + sorted(long, key=sizes.__getitem__)[-1:]


def _indices(table: Table, roles: list[str]) -> list[int]:
    """The columns that tell apart the rows of one draw, if a draw has several."""
    place, count = _placing(table, roles), len(table.rows)
    others = [j for j, role in enumerate(roles) if role == "index" and j not in place]
    others = [j for j in others if 1 < _distinct(table, [j]) < count]
    if len(place) == ("chain" in roles):  # nothing numbers the draws
        return [j for j in others if _divides_evenly(table, j, place)]
    draws = _distinct(table, place)
    return [j for j in others if draws < count and _distinct(table, [*place, j]) > draws]


def _divides_evenly(table: Table, column: int, chain: list[int]) -> bool:
    """As the names of a long table do, and a label that was drawn at random does not."""
    sizes = np.bincount(_groups(table, [column]))
    within = _distinct(table, [*chain, column]) > _distinct(table, chain)
    return within and sizes.min() == sizes.max() and is_regular(table.rows[:, column])


def _widened(table: Table, roles: list[str], indices: list[int]) -> Table:
    """With a row for each draw. A variable is an array only along the indices that it varies on."""
    place, entry = _placing(table, roles), _groups(table, indices)
    if len(place) > ("chain" in roles):
        draw = _groups(table, place)
    else:  # the rows of each entry are in order
        order, draw = np.argsort(entry, kind="stable"), np.empty_like(entry)
        draw[order] = np.arange(len(entry)) - np.searchsorted(entry[order], entry[order])
    shape = int(draw.max()) + 1, int(entry.max()) + 1
    repeated = np.bincount(cell := draw * shape[1] + entry)[cell] > 1
    advice = "another row has the same draw and labels. Add a column 'chain', if there are several"
    table.refuse(repeated, indices[0], table.names[indices[0]], advice)
    require(8 * shape[0] * shape[1] * len(roles), f"widening {table.name}", "save it wide")

    first, row_of = (np.unique(each, return_index=True)[1] for each in (entry, draw))
    columns = {table.names[j]: table.rows[row_of, j] for j in place}
    varied = [
        j for j, role in enumerate(roles) if j not in place and role not in ("index", "ignore")
    ]
    for j in varied:
        grid = np.full(shape, np.nan)
        grid[draw, entry] = table.rows[:, j]
        own = list(indices)
        for index in indices:
            fewer = [each for each in own if each != index]
            _, like, group = np.unique(_groups(table, fewer)[first], True, True)
            own = fewer if np.array_equal(grid, grid[:, like[group]], equal_nan=True) else own
        for e in np.unique(_groups(table, own)[first], return_index=True)[1]:
            if not np.isnan(grid[:, e]).all():
                columns[_entry(table, j, own, first[e])] = grid[:, e]
    lines = None if table.lines is None else table.lines[row_of]
    texts = {i: table.texts[j] for i, j in enumerate(place) if j in table.texts}
    rows, levels = np.column_stack(list(columns.values())), frozenset(range(len(place)))
    return Table(table.name, list(columns), rows, lines, (), (), texts, index=levels)


def _entry(table: Table, column: int, indices: list[int], row: int) -> str:
    """Such as theta[2]. If the column is just "value", its variable is named by the first text."""
    cells = {j: table.rows[row, j] for j in indices if not np.isnan(table.rows[row, j])}
    labels = {
        j: table.texts[j][int(x)] if j in table.texts else f"{x:.15g}" for j, x in cells.items()
    }
    name, texts = table.names[column], [j for j in labels if j in table.texts]
    if key(name) in _VALUES and texts:
        named = [j for j in texts if key(table.names[j]).startswith(("var", "par", "name", "term"))]
        name = labels.pop((named or texts)[0])
    return entry_name(name, list(labels.values()))


def _chains(table: Table, roles: list[str]) -> list[Table]:
    """They may be interleaved. With no labels, each begins where a counter starts again."""
    place, parts = _placing(table, roles) if len(table.rows) else [], [table]
    if "chain" in roles and place:
        labels = table.rows[:, chain := place.pop(0)]
        table.refuse(
            labels != np.floor(labels), chain, "the chain", "it must be a label or an integer"
        )
        order = np.argsort(labels, kind="stable")
        parts = list(map(table.at, np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)))
    elif place and (counter := table.rows[:, place[0]])[1:2] != counter[0]:
        starts = np.flatnonzero(counter == counter[0])[1:]
        parts = list(map(table.at, np.split(np.arange(len(counter)), starts)))
    for part in parts if place else ():
        wrong = np.diff(part.rows[:, place[0]], prepend=-np.inf) <= 0
        advice = "it does not follow the row before. Sort the draws, or add a column 'chain'"
        part.refuse(wrong, place[0], "the number of the draw", advice)
    return [replace(part, notes=()) for part in parts]


def _ranks(states: Floats) -> Floats:
    """Of a few columns, with mean zero and variance one."""
    states = states[:, np.isfinite(states).all(axis=0)]
    states = states[:, np.ptp(states, axis=0) > 0][:, :_COLUMNS]
    ranks = np.array([np.sort(column).searchsorted(column) for column in states.T], float).T
    return (ranks - ranks.mean(axis=0)) / ranks.std(axis=0) if ranks.size else states


def interleaved_walkers(states: Floats) -> int:
    """How many take turns: a row is then more like the one so far back than like any between."""
    if (most := min(_MOST_WALKERS, len(states[-_ROWS:]) // _FEWEST_STEPS)) < 2:
        return 1
    if not (ranks := _ranks(states[-_ROWS:])).size:
        return 1
    size = scipy.fft.next_fast_len(2 * len(ranks), real=True)
    power = np.abs(scipy.fft.rfft(ranks, size, axis=0)) ** 2
    lags = np.arange(1, most + 1)[:, None]
    alike = scipy.fft.irfft(power, size, axis=0)[1 : most + 1] / (len(ranks) - lags)
    between = np.maximum.accumulate(np.abs(alike))[:-1]
    excess = np.median((alike[1:] - between) / np.maximum(1 - between, 1e-12), axis=1)
    lag = int(excess.argmax())
    # A chain that drifts may be a little more like itself at any lag, but not far more.
    return lag + 2 if excess[lag] > max(_CERTAIN / len(ranks) ** 0.5, 1 / _FEWEST_STEPS) else 1


def _joined_walkers(states: Floats) -> int:
    """How many of one length lie end to end: every step between two is then among the largest."""
    if len(states) < 2 * _FEWEST_STEPS or not (ranks := _ranks(states)).size:
        return 1
    steps = np.sum(np.diff(ranks, axis=0) ** 2, axis=1)
    surprise = -np.log1p(-np.sort(steps).searchsorted(steps) / len(steps))
    counts = np.arange(2, min(_MOST_WALKERS, len(ranks) // _FEWEST_STEPS) + 1)
    # At joins that are none, the surprises are independent and exponential.
    chances = {
        count: scipy.special.gammaincc(count - 1, surprise[length - 1 :: length].sum())
        for count in counts[len(ranks) % counts == 0].tolist()
        for length in [len(ranks) // count]
    }
    count = min(chances, key=lambda n: (chances[n], -n), default=1)
    return count if count > 1 and chances[count] * len(chances) < _FALSE_JOINS else 1
