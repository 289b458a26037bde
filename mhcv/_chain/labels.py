"""What a source says about its variables, beyond their numbers."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import product
from typing import Any, TypeAlias

import numpy as np

Label: TypeAlias = str | int | float


@dataclass(frozen=True)
class Labels:
    """Anything here may be missing, and what belongs to no variable of the chain is ignored.

    Attributes:
        dims: for each array among the values, the names of its axes after the chain and the draw.
        coords: for each of those axes, a label for each position; see `axis_labels`.
        latex: for each row or array, its symbol, without dollar signs.
        unconstrained: True if the states are the sampler's own coordinates, which a transform may
            separate from the values.
    """

    dims: Mapping[str, Sequence[str]] = field(default_factory=dict)
    coords: Mapping[str, Sequence[Label]] = field(default_factory=dict)
    latex: Mapping[str, str] = field(default_factory=dict)
    unconstrained: bool = False

    @classmethod
    def of(cls, variables: Mapping[Any, Any]) -> "Labels":
        """Those of an xarray Dataset, or of whatever entries of a mapping are xarray's."""
        dims: dict[str, Sequence[str]] = {}
        coords: dict[str, Sequence[Label]] = {}
        for name in variables:
            entry = variables[name]
            if own := [dim for dim in getattr(entry, "dims", ()) if dim not in ("chain", "draw")]:
                dims[str(name)] = tuple(map(str, own))
                coords |= {str(d): axis_labels(entry[d].values) for d in own if d in entry.coords}
        return cls(dims, coords)

    def axes(self, name: str, shape: Sequence[int]) -> list[Sequence[Label]]:
        """The labels along each axis of a variable. Positions stand in for any that do not fit."""
        dims = self.dims.get(name, ())
        given = [self.coords.get(dim, ()) for dim in dims] if len(dims) == len(shape) else []
        return [
            labels if len(labels) == len({str(each) for each in labels}) == n else range(n)
            for n, labels in zip(shape, given or [()] * len(shape), strict=True)
        ]

    def names(self, name: str, shape: Sequence[int]) -> list[str]:
        """A name for each entry of a variable, in C order: tau, L[1, 0], theta[Choate]."""
        return [entry_name(name, index) for index in product(*self.axes(name, shape))]

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Labels":
        parts = dict(json.loads(text))
        return cls(
            {name: tuple(map(str, dims)) for name, dims in dict(parts["dims"]).items()},
            {dim: axis_labels(labels) for dim, labels in dict(parts["coords"]).items()},
            {name: str(symbol) for name, symbol in dict(parts["latex"]).items()},
            bool(parts["unconstrained"]),
        )


def entry_name(variable: str, index: Sequence[Label]) -> str:
    return f"{variable}[{', '.join(map(str, index))}]" if index else variable


def axis_labels(labels: Iterable[Any]) -> tuple[Label, ...]:
    """Numbers stay numbers, and anything else becomes text. A date has no more digits than due."""
    if isinstance(labels, np.ndarray) and labels.dtype.kind == "M":
        labels = np.datetime_as_string(labels, unit="auto")
    return tuple(map(_label, labels))


def _label(label: Any) -> Label:
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    if isinstance(label, float | np.floating):
        return float(str(label))  # so that float32's 0.1 stays 0.1
    whole = isinstance(label, int | np.integer) and not isinstance(label, np.timedelta64)
    return int(label) if whole and not isinstance(label, bool) else str(label)
