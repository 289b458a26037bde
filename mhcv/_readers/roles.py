"""What each column of a plain table is for: by the user's word, its name, or its regularity."""

import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._chain.counts import are_whole
from .._chain.other_keys import may_be_weights, names_density, names_log_weights
from .._types import Floats
from .run import listed
from .table import Table, key, require_distinct

# The roles of which a table has one column at the most, and what is said of that column.
SINGLE = {
    "log_density": "the log density",
    "chain": "the chain",
    "draw": "the number of the draw",
    "count": "the steps spent at each row",
    "weight": "the weight",
    "log_weight": "the log weight",
    "divergent": "the divergences",
}
# An "index" says which entry of an array a row of a long table holds, or else nothing.
ROLES = (*SINGLE, "parameter", "output", "index", "ignore")

_NAMED = {name: name for name in ("log_density", "chain", "count", "divergent")}
_NAMED |= {"chain__": "chain", "diverging": "divergent"}
# These are taken at their word only if their numbers are regular too.
_CHAINS = re.compile(r"(chain|walker|run)s?_?(id|no|num|number|index|idx)?")
_DRAWS = ("draw", "iteration", "iter", "iter__", "draw__", "step", "sample", "index", "row")
# Names of weights that parameters have as often, and names that counts may have.
_AMBIGUOUS = ("w", "ws", "wt", "iw", "lw", "mult")
_COUNTS = re.compile(r"n|n_?(steps?|rep(eat)?s?|times)|freq(uency)?|reps?|times|occurrences?")
# So many numbers come this near to a sum of 1 only if they were normalised. As many show a pattern.
_ENOUGH_ROWS, _ROUNDING = 20, 1e-4
# A counter rises at this share of its steps at least. The others are where it starts again.
_RISING = 0.9
_FORMATTING = str.maketrans("", "", ".,' \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}()[]+-%$€£")


def names_chain(name: object) -> bool:
    return _CHAINS.fullmatch(key(str(name))) is not None


def names_draw(name: object) -> bool:
    return key(str(name)) in _DRAWS


def checked_columns(columns: object) -> dict[str, list[str | int]]:
    """The argument of `read`."""
    if not isinstance(columns, Mapping):
        raise TypeError(
            'columns must map roles to names, as in {"log_density": "lnprob"}, not be a '
            f"{type(columns).__name__}"
        )
    given: dict[str, list[Any]] = {}
    for role, names in columns.items():
        if role not in ROLES:
            raise ValueError(f"columns has {role!r:.40}, but the roles are {', '.join(ROLES)}")
        given[role] = [names] if isinstance(names, str | Integral) else list(names)
        if role in SINGLE and len(given[role]) != 1:
            raise ValueError(f"columns must name one column as the {role}, not {names!r:.80}")
    return given


def _given(table: Table, columns: Mapping[str, list[str | int]]) -> dict[int, str]:
    """A column is named exactly, in any spelling, as an array, or by its position."""
    roles: dict[int, str] = {}
    names = table.names
    for role, wanted in columns.items():
        for name in wanted:
            tests = (
                lambda j, name=name: name in (names[j], j),
                lambda j, name=name: key(names[j]) == key(str(name)) or str(j) == name,
                lambda j, name=name: re.split(r"\[|\.(?=\d)", names[j])[0] == name,
            )
            found = next((at for t in tests if (at := list(filter(t, range(len(names)))))), [])
            if not found or (role in SINGLE and len(found) > 1):
                raise ValueError(
                    f"columns= names {name!r:.60} as the {role}, but {table.name} has "
                    f"{len(found) or 'no'} such columns; it has {listed(names, 30)}"
                )
            if twice := [j for j in found if roles.get(j, role) != role]:
                raise ValueError(f"columns= gives {names[twice[0]]!r:.60} two roles")
            roles |= dict.fromkeys(found, role)
    return roles


def is_regular(column: Floats) -> bool:
    """Whether it counts or cycles, perhaps in runs of one length, as no parameter does."""
    column = np.nan_to_num(column, nan=-1.0)
    starts = np.flatnonzero(np.diff(column, prepend=np.nan))
    values, runs = column[starts], np.diff(starts, append=len(column))
    if len(values) < 2 or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    if (values != np.floor(values)).any():  # such as a time
        return len(values) >= _ENOUGH_ROWS and bool(np.allclose(steps, steps[0], 1e-3, 0))
    even = runs[:-1].min() == runs[:-1].max() >= runs[-1] and (len(runs) > 2 or runs[0] == runs[1])
    if len(values) >= _ENOUGH_ROWS and max(np.mean(steps > 0), np.mean(steps < 0)) > _RISING:
        return bool(even or (steps > 0).all())
    period = int(np.argmax(np.append(values[1:], values[0]) == values[0])) + 1
    repeats = (values[period:] == values[:-period]).all() and (np.diff(values[:period]) > 0).all()
    return bool(even and repeats and len(column) >= _ENOUGH_ROWS)


def _is_normalised(column: Floats) -> bool:
    if len(column) < _ENOUGH_ROWS or not 0 <= column.min() < column.max():
        return False
    return bool(abs(column.sum() - 1) < _ROUNDING)


def _are_formatted(labels: Sequence[str]) -> bool:
    """Whether they are fractions as a spreadsheet or a list shows them, not dates or indices."""
    fractions = [each for each in labels if "." in each or ("," in each and ", " not in each)]
    shown = sum(each.translate(_FORMATTING).isdigit() for each in fractions)
    return 2 * shown > max(len(labels), 2 * _ENOUGH_ROWS)


def _role(table: Table, j: int, name: str) -> str:
    """`name` is the column's key."""
    column, labels = table.rows[:, j], j in table.texts or j in table.index
    if _are_formatted(texts := table.texts.get(j, ())):
        raise ValueError(
            f"{table.name} has numbers such as {texts[0]!r:.40} as text, in the column "
            f"{table.names[j]!r:.40}; save one to a column, with no grouping, brackets or "
            f'units, or leave the column out with columns={{"ignore": {j}}}'
        )
    if name in _NAMED:
        return _NAMED[name]
    weighs = j not in table.texts and may_be_weights(name, column)
    if weighs and (name not in _AMBIGUOUS or _is_normalised(column)):
        return "log_weight" if names_log_weights(name) else "weight"
    whole = bool((np.isnan(column) | (column == np.floor(column))).all())
    if table.header and whole and (not name or name.startswith("unnamed:")):
        return "index"
    if whole and names_draw(name) and j not in table.texts and is_shuffled(column):
        return "draw"
    named = whole and (names_draw(name) or names_chain(name))
    if named and (labels or _is_sorted(column) or is_regular(column)):
        if names_chain(name):
            return "chain"
        if np.mean(np.diff(column) >= 0) >= 1 / 2 and np.ptp(column) > 0 and j not in table.texts:
            return "draw"
    if labels or ((whole or _starts_evenly(column)) and is_regular(column)):
        return "index"
    if _is_clock(column) and not names_density(name):
        return "index"
    return "output" if j in table.flags else "parameter"


def is_shuffled(column: Floats) -> bool:
    """Whether it is a counter out of order. Each value is then as common as the next, or more."""
    if _is_sorted(column):
        return False
    values, counts = np.unique(column, return_counts=True)
    even = len(values) >= _ENOUGH_ROWS and np.ptp(np.diff(values)) == 0
    return bool(even and (np.diff(counts) <= 0).all())


def _is_clock(column: Floats) -> bool:
    """It rises at about one rate, or starts again. A parameter that is sorted rises unevenly."""
    rises = (steps := np.diff(column))[steps > 0]
    if len(rises) < max(_RISING * len(steps), _ENOUGH_ROWS):
        return False
    steady = 3 * rises[len(rises) // 4 : -len(rises) // 4].sum() > rises.sum()
    return bool(steady and (steps[steps < 0] < -rises.max()).all())


def _is_sorted(column: Floats) -> bool:
    """But for a few places, as where a counter starts again."""
    steps = np.diff(column)
    return bool(np.sum(steps < 0) <= (1 - _RISING) * np.count_nonzero(steps))


def _starts_evenly(column: Floats) -> bool:
    """A quick look, which spares most columns the whole one."""
    steps = np.diff(column[:3])
    return len(steps) == 2 and bool(abs(steps[1] - steps[0]) <= 1e-3 * abs(steps[0]))


def roles_of(table: Table, columns: Mapping[str, list[str | int]]) -> list[str]:
    """One for each column. A role that the user has given is not looked for."""
    given, keys = _given(table, columns), table.keys or [""] * table.rows.shape[1]
    require_distinct(table.name, [k for j, k in enumerate(keys) if k in _NAMED and j not in given])
    if len(table.rows) < 2:
        return [given.get(j, _NAMED.get(k, "parameter")) for j, k in enumerate(keys)]
    with np.errstate(all="ignore"):
        roles = [given.get(j) or _role(table, j, k) for j, k in enumerate(keys)]
    # pandas joins chains under keys that have no name. No array has a log density for each entry.
    keyed = roles[:2] == ["index"] * 2 and not any(keys[:2]) and 0 not in given
    keyed &= "log_density" in roles or "lp__" in keys
    if keyed and "chain" not in roles and _is_sorted(table.rows[:, 0]):
        roles[0] = "chain"
    for role in SINGLE:
        own = [j for j, each in enumerate(roles) if each == role]
        # Of two counters, the one that starts again in each chain says more.
        own.sort(key=lambda j: (j not in given, keys[j] != role or role == "draw", _most(table, j)))
        for j in own[1:]:
            if "weight" in role and own[0] not in given:
                raise ValueError(
                    f"{table.name} has {listed(table.names[i] for i in own)}, which all seem to "
                    f'weight the draws; name one, as in columns={{"{role}": "{table.names[j]}"}}'
                )
            roles[j] = "index" if role in ("chain", "draw") else "output"
    if {"weight", "log_weight"} <= set(roles):  # one is the log of the other, as a rule
        first, second = roles.index("weight"), roles.index("log_weight")
        if not (first in given and second in given):
            roles[first if second in given else second] = "ignore"
    return roles


def _most(table: Table, column: int) -> int:
    return len(np.unique(table.rows[:, column]))


def doubts(table: Table, roles: list[str], columns: Mapping[str, list[str | int]]) -> Iterator[str]:
    """Warnings for parameters that may be something else. Weights with no name are refused."""
    given = _given(table, columns)
    for j, name in enumerate(table.names):
        column, meant = table.rows[:, j], ""
        if roles[j] != "parameter" or j in given or not len(column):
            continue
        counts = bool((are_whole(column) & (column >= 0)).all()) and np.ptp(column) > 0
        if table.header is None:
            # PolyChord scales its weights to a largest one of 1.
            scaled = len(column) >= _ENOUGH_ROWS and column.min() >= 0 and column.max() == 1
            if _is_normalised(column) or (j == 0 and len(roles) > 2 and (scaled or counts)):
                raise ValueError(
                    f"{table.name} has no header, and its column {j} (counted from 0) seems to "
                    "weight the draws. Put the run's .paramnames file beside it, or name the "
                    f'column\'s role: columns={{"weight": {j}}} or columns={{"parameter": {j}}}'
                )
        elif names_density(name) and "log_density" not in roles:
            meant = "log_density"
        elif names_chain(name) and "chain" not in roles:
            meant = "chain"
        elif may_be_weights(name, column):
            meant = "log_weight" if names_log_weights(name) else "weight"
        elif counts and _COUNTS.fullmatch(key(name)) and "count" not in roles:
            meant = "count"
        if meant:
            yield (
                f"the column {name!r} is read as a parameter; if it is {SINGLE[meant]}, say "
                f'columns={{"{meant}": "{name}"}}, and if not, columns={{"parameter": "{name}"}}'
            )
