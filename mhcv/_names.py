"""Outputs chosen by name."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from ._errors import listed, printable

_MOST_SUGGESTED = 40


def offered(names: Sequence[str]) -> str:
    """These names for a message, with each array once."""
    stems = dict.fromkeys(name.partition("[")[0] or name for name in names)
    return listed(list(stems), _MOST_SUGGESTED)


def rows_named(wanted: Iterable[str], names: Sequence[str], argument: str) -> list[int]:
    """The rows for each of `wanted`: a name, that of an array, or a pattern with * and ?.

    Spaces do not count, unless they alone tell two names apart.
    """
    bare = [name.replace(" ", "") for name in names]
    exact = {name: [j] for j, name in enumerate(names)}
    scalars, arrays = defaultdict(list), defaultdict(list)
    for j, name in enumerate(bare):
        scalars[name].append(j)
        if name.endswith("]"):
            arrays[name.rpartition("[")[0]].append(j)

    def matches(text: str) -> list[int]:
        key = text.replace(" ", "")
        if rows := exact.get(text) or scalars.get(key) or arrays.get(key):
            return rows
        pattern = key.replace("[", "[[]")
        for form in (pattern, f"{pattern}[[]*]"):
            if rows := [j for j, name in enumerate(bare) if fnmatchcase(name, form)]:
                return rows
        message = f"{argument} {printable(text)} matches no row; the names are {offered(names)}"
        if siblings := [names[j] for j in arrays.get(key.rpartition("[")[0], ())]:
            message += f", and that array has {listed(siblings)}"
        raise ValueError(message)

    return list(dict.fromkeys(j for text in wanted for j in matches(text)))
