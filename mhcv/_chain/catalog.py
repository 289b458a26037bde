"""The rows of a table, and the arrays whose entries they are."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._names import offered
from .._types import Indices
from .labels import Label, Labels

Shape = tuple[int, ...]
Index = tuple[Label, ...]

_ENTRY = re.compile(r"([^\[\]]+)\[([^\[\]]+)\]")
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
# Entries that fill less than this share of their grid, as nested groups do, are not one array.
_SPARSEST = 0.05


@dataclass(frozen=True)
class Variable:
    """A scalar or an array."""

    rows: Indices  # the row of each entry, in the variable's shape; −1 where there is none
    dims: tuple[str, ...] = ()
    axes: tuple[Sequence[Label], ...] = ()  # the labels along each dimension


@dataclass(frozen=True)
class Catalog:
    """Each row is an entry of one variable."""

    names: tuple[str, ...]
    variables: Mapping[str, Variable]
    latex: Mapping[str, str]  # see `Labels`

    @classmethod
    def of(cls, shapes: Mapping[str, Shape], labels: Labels) -> "Catalog":
        """Of quantities with these shapes. Scalars such as mu[1] and mu[2] are joined as mu."""
        names: list[str] = []
        variables: dict[str, Variable] = {}
        for name, shape in shapes.items():
            rows = len(names) + np.arange(math.prod(shape)).reshape(shape)
            variables[name] = Variable(rows, axes=tuple(labels.axes(name, shape)))
            names += labels.names(name, shape)
        return cls(tuple(names), _with_dims(_joined(variables), labels), labels.latex)

    @classmethod
    def flat(cls, names: Iterable[str], labels: Labels | None = None) -> "Catalog":
        """Of rows with these names."""
        return cls.of(dict.fromkeys(names, ()), labels or Labels())

    @cached_property
    def _numbers(self) -> dict[str, int]:
        """Spaces in a name are optional, as in L[1,0]."""
        exact = {name: j for j, name in enumerate(self.names)}
        return {name.replace(" ", ""): j for name, j in exact.items()} | exact

    @cached_property
    def _owners(self) -> dict[int, str]:
        return {j: name for name, v in self.variables.items() for j in v.rows.ravel().tolist()}

    def __contains__(self, name: object) -> bool:
        if not isinstance(name, str):
            return False
        return name in self.variables or name.replace(" ", "") in self._numbers

    def rows(self, name: str) -> Indices:
        """Those of a variable, or of one entry; see `Variable.rows`."""
        if name not in self:
            raise KeyError(f"there is no {name!r}; the names are {offered(self.names)}")
        if name in self.variables:
            return self.variables[name].rows
        return np.array(self._numbers.get(name, self._numbers[name.replace(" ", "")]))

    def chosen(self, rows: Sequence[int]) -> "Catalog":
        """Of these rows alone. An array keeps its shape, so that a position keeps its meaning."""
        new = np.full(len(self.names) + 1, -1)  # the last is for the entries that have no row
        new[list(rows)] = np.arange(len(rows))
        kept = {
            name: replace(self.variables[name], rows=np.asarray(new[self.variables[name].rows]))
            for name in dict.fromkeys(self._owners[j] for j in rows)
        }
        return Catalog(tuple(self.names[j] for j in rows), kept, self.latex)

    def symbols(self, given: Mapping[str, str]) -> list[str | None]:
        """Each row's own symbol among these, or its array's with a subscript of whole numbers."""
        symbols = [given.get(name) for name in self.names]
        for name in given.keys() & self.variables.keys():
            variable = self.variables[name]
            for place, row in np.ndenumerate(variable.rows):
                index = [axis[i] for axis, i in zip(variable.axes, place, strict=True)]
                if row >= 0 and not symbols[row] and all(isinstance(i, int) for i in index):
                    symbols[row] = f"{{{given[name]}}}_{{{','.join(map(str, index))}}}"
        return symbols


def _joined(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """With each array in the place of the scalars that are named as its entries."""
    entries: dict[str, list[tuple[Index, int]]] = defaultdict(list)
    stems = {}
    for name, variable in variables.items():
        if not variable.rows.ndim and (match := _ENTRY.fullmatch(name)):
            texts = map(str.strip, match[2].split(","))
            index = tuple(int(text) if _WHOLE.fullmatch(text) else text for text in texts)
            entries[match[1]].append((index, int(variable.rows)))
            stems[name] = match[1]
    arrays = {
        stem: array
        for stem, own in entries.items()
        if stem not in variables and (array := _array(own))
    }
    return dict(
        (stems[name], arrays[stems[name]]) if stems.get(name) in arrays else (name, variable)
        for name, variable in variables.items()
    )


def _array(entries: Sequence[tuple[Index, int]]) -> Variable | None:
    """Whole numbers are put in order, and any other labels stay in theirs."""
    indices = [index for index, _ in entries]
    if len({len(index) for index in indices}) > 1 or len(set(indices)) < len(indices):
        return None
    seen = [list(dict.fromkeys(labels)) for labels in zip(*indices, strict=True)]
    axes = [
        sorted(labels, key=int)
        if all(isinstance(label, int) for label in labels)
        else [str(label) for label in labels]
        for labels in seen
    ]
    shape = tuple(map(len, axes))
    if len(entries) < _SPARSEST * math.prod(shape):
        return None
    places = [{str(label): i for i, label in enumerate(labels)} for labels in axes]
    rows = np.full(shape, -1)
    for index, row in entries:
        rows[tuple(at[str(label)] for at, label in zip(places, index, strict=True))] = row
    return Variable(rows, axes=tuple(map(tuple, axes)))


def _with_dims(variables: Mapping[str, Variable], labels: Labels) -> dict[str, Variable]:
    """Arrays share a dimension only if they have the same labels along it."""
    taken: dict[str, list[Label] | None] = dict.fromkeys([*variables, "chain", "draw"])
    named = {}
    for name, variable in variables.items():
        dims: list[str] = []
        given = labels.dims.get(name, ())
        for k, axis in enumerate(map(list, variable.axes)):
            dim = given[k] if len(given) == len(variable.axes) else f"{name}_dim_{k}"
            while dim in dims or taken.setdefault(dim, axis) != axis:
                dim += "_"
            dims.append(dim)
        named[name] = replace(variable, dims=tuple(dims)) if dims else variable
    return named
