"""Quantities that a user derives from the named values.

Each function is called once on all the draws, so it may also draw a prediction, or centre a value
on its mean. One that treats each draw alone is a formula, which holds at points that are not
draws too. A fitted density can then integrate it, as it does an `f`.
"""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .._types import Floats
from .catalog import Catalog
from .named import Array, NamedFunction, Source, applied
from .values import Values

# Draws on which a function is tried again, and how far its results may then be, for their size.
_TRIED, _ROUNDING = 16, 1e-9


def flattened(results: Mapping[str, Array]) -> list[Array]:
    """Each as an (n, k) block."""
    return [result.reshape(len(result), -1) for result in results.values()]


@dataclass(frozen=True)
class Formula:
    """Derived quantities as a function of the states and of the values that they read."""

    functions: Mapping[str, NamedFunction]
    inputs: Catalog
    _lock: threading.Lock = field(default_factory=threading.Lock)  # they need not be thread-safe

    def __call__(self, states: Floats, inputs: Floats) -> Floats:
        """(n, k), from the (n, d) states and (n, m) inputs."""
        with self._lock, np.errstate(all="ignore"):
            results = _results(self.functions, Source.of_block(self.inputs, inputs, states))
        return np.hstack(flattened(results), dtype=np.float64)


@dataclass(frozen=True)
class Derivation:
    """How some of a chain's values follow from others, which need not be among them."""

    formula: Formula
    inputs: Values
    outputs: list[int]  # columns of the chain's values
    columns: list[int]  # and those of the formula that they are

    def among(self, kept: range) -> "Derivation | None":
        """For a chain that has only these of the values."""
        own = [i for i, column in enumerate(self.outputs) if column in kept]
        outputs, columns = (
            [self.outputs[i] - kept.start for i in own],
            [self.columns[i] for i in own],
        )
        return Derivation(self.formula, self.inputs, outputs, columns) if own else None


@dataclass(frozen=True)
class Derived:
    results: dict[str, Array]  # at every stored row
    formulas: dict[str, NamedFunction]  # the functions that treat each draw alone
    inputs: set[int]  # the rows of the table that those read

    @classmethod
    def of(cls, functions: Mapping[str, NamedFunction], source: Source, most: int) -> "Derived":
        """Each function may use the results of those before it. Formulas have `most` inputs."""
        for name in functions:
            if name in source.catalog:
                raise ValueError(f"derived has {name!r}, which is already in the table; rename it")
        self = cls(_results(functions, source), {}, set())
        for name, function in functions.items():
            rows = self._reads(name, function, source)
            if rows is not None and len(self.inputs | rows) <= most:
                self.formulas[name] = function
                self.inputs.update(rows)
        return self

    def _reads(self, name: str, function: NamedFunction, source: Source) -> set[int] | None:
        """None unless it gives the same again for just the highest draws, and for the lowest."""
        result, read = self.results[name].astype(np.float64), set[int]()
        finite = np.nan_to_num(result.reshape(len(result), -1), posinf=0, neginf=0)
        order, slack = np.argsort(finite[:, 0]), _ROUNDING * np.abs(finite).max()

        def columns(rows: list[int]) -> Array:
            read.update(rows)
            return source.columns(rows)

        watched = replace(source, columns=columns)
        for draws in order[:_TRIED], order[-_TRIED:]:
            earlier = {each: self.results[each][draws] for each in self.formulas}
            try:
                with np.errstate(all="ignore"):
                    again = applied(function, watched.at(draws), "", earlier)
            except Exception:  # it needs all the draws, or a result that is no formula
                return None
            if again.shape != result[draws].shape or not np.allclose(
                again, result[draws], _ROUNDING, slack, equal_nan=True
            ):
                return None
        return read


def checked_functions(derived: object) -> dict[str, NamedFunction]:
    """The argument `derived`."""
    if derived is None:
        return {}
    example = '{"gap": lambda p: p["a"] - p["b"]}'
    if not isinstance(derived, Mapping):
        raise TypeError(
            f"derived must map names to functions, as in {example}, not be a "
            f"{type(derived).__name__}"
        )
    for name, function in derived.items():
        if not (isinstance(name, str) and callable(function)):
            raise TypeError(
                f"derived must map names to functions, as in {example}, but it maps {name!r} to a "
                f"{type(function).__name__}"
            )
    return dict(derived)


def _results(functions: Mapping[str, NamedFunction], source: Source) -> dict[str, Array]:
    results: dict[str, Array] = {}
    for name, function in functions.items():
        results[name] = applied(function, source, f"derived[{name!r}]", dict(results))
    return results
