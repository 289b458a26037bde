"""What a reader is asked for, and what it hands back."""

import importlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._chain.labels import Labels
from .._errors import printable
from .._types import Floats, StateFunction

Arrays: TypeAlias = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Request:
    """The arguments of `read` that only some formats use."""

    model: Any = None
    group: str | None = None
    columns: Mapping[str, list[str | int]] = field(default_factory=dict)

    def refuse_model(self, source: str) -> None:
        if self.model is not None:
            raise TypeError(f"model is for draws of Stan, PyMC or NumPyro, not for {source}")

    def refuse_columns(self, source: str) -> None:
        if self.columns:
            raise TypeError(
                f"columns= is for plain tables, and {source} says what its own columns are; to "
                "choose rows, pass only="
            )

    def refuse_group(self, source: str) -> None:
        if self.group is not None:
            raise TypeError(f"group= picks a run from emcee's HDF5 file, and {source} is not one")


@dataclass(frozen=True)
class Trace:
    """One chain. Every array has one row for each stored draw.

    Attributes:
        rows: the row arguments of `Chain`: states, and perhaps log_density, counts and so on.
        values: the named outputs, if they are not the states.
        warmup: how many of its first steps the format marks as warm-up.
    """

    rows: Arrays
    values: Arrays = field(default_factory=dict)
    warmup: int = 0

    @property
    def steps(self) -> int:
        counts = self.rows.get("counts")
        return len(self.rows["states"]) if counts is None else int(counts.sum())

    def take(self, index: slice | NDArray[Any]) -> "Trace":
        return Trace(
            {name: array[index] for name, array in self.rows.items()},
            {name: array[index] for name, array in self.values.items()},
        )

    def without(self, *names: str) -> "Trace":
        return replace(self, rows={k: array for k, array in self.rows.items() if k not in names})


@dataclass(frozen=True)
class Run:
    """The chains of one run, with their warm-up still in.

    Attributes:
        names: of the states' coordinates.
        bounds: (2, d): the low and the high end of each coordinate.
        limits: those of derived outputs, by name, if the files state the whole prior.
        burned_in: True if whatever is not marked as warm-up is known to come after it.
        ensemble: True if the chains are walkers that move by each other's positions.
        check: False if `Chain`'s statistical checks could only raise a false alarm.
        settings: further arguments of `Chain`.
        notes: what the user should know about the reading.
        warnings: why an estimate may be wrong.
        evidence_notes: the constants that the log density may lack.
        left_out: the chains of the source that are not among the traces.
        unordered: True if the rows are independent weighted points, and no steps in time.
        rounding: in standard deviations, of a density that was sampled in single precision.
        density: the log density of the states, if the source holds it as a function.
    """

    traces: Sequence[Trace]
    names: Sequence[str] | None = None
    bounds: Floats | None = None
    burned_in: bool = False
    ensemble: bool = False
    check: bool = True
    settings: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    evidence_notes: Sequence[str] = ()
    left_out: Sequence[int] = ()
    limits: Mapping[str, tuple[float, float]] | None = None
    unordered: bool = False
    rounding: float = 0.0
    log_evidence_ratio: tuple[float, float] | None = None
    labels: Labels = field(default_factory=Labels)
    density: StateFunction | None = None

    def noting(self, *notes: str) -> "Run":
        return replace(self, notes=[*self.notes, *notes])

    def at(
        self, points: Sequence[Arrays], names: Sequence[str], bounds: Floats | None = None
    ) -> "Run":
        """The same draws in the sampler's own coordinates, with their density or gradients."""
        traces = [
            replace(trace, rows=trace.rows | rows)
            for trace, rows in zip(self.traces, points, strict=True)
        ]
        # Given discrete variables, gradients change while the state stays put.
        check, labels = "log_density" in points[0], replace(self.labels, unconstrained=True)
        return replace(self, traces=traces, names=names, bounds=bounds, check=check, labels=labels)


def flattened(values: Arrays, labels: Labels | None = None) -> tuple[list[str], NDArray[Any]]:
    """The names and the (draws, k) matrix of all the entries of `values`."""
    entries = (labels or Labels()).names
    names = [name for key, array in values.items() for name in entries(key, array.shape[1:])]
    parts = [array.reshape(len(array), int(np.prod(array.shape[1:]))) for array in values.values()]
    return names, np.concatenate(parts, axis=1)


def plain_run(outputs: Sequence[Trace], *notes: str, labels: Labels | None = None) -> Run:
    """A run of which only the `values` are known. Those that are finite stand in as the states."""
    flat = [flattened(trace.values, labels) for trace in outputs]
    finite = np.all([np.isfinite(matrix).all(axis=0) for _, matrix in flat], axis=0)
    if not finite.any():
        raise ValueError("no variable is finite in every draw, so there is nothing to estimate")
    traces = [
        replace(trace, rows=trace.rows | {"states": matrix if finite.all() else matrix[:, finite]})
        for trace, (_, matrix) in zip(outputs, flat, strict=True)
    ]
    names = [name for name, kept in zip(flat[0][0], finite, strict=True) if kept]
    return Run(traces, names, burned_in=True, check=False, notes=notes, labels=labels or Labels())


def comes_from(thing: object, package: str) -> bool:
    """Whether a class of `thing` is `package`'s, which is not imported to find out."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(thing).__mro__)


def optional(module: str, purpose: str, install: str | None = None) -> Any:
    """Import a package that mhcv does not depend on."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = install or module.partition(".")[0]
        raise ImportError(
            f"reading {purpose} needs {package} ({error}): pip install {package}"
        ) from error


def listed(names: Iterable[object], most: int = 6) -> str:
    """A few names, for a message."""
    texts = [printable(f"{name!s:.60}") for name in names]
    return ", ".join(texts[:most]) + f" and {len(texts) - most:,} more" * (len(texts) > most)
