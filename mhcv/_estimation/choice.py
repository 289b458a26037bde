"""From `f`, `only` and `derived` to a chain, or a function of it, that has just those rows."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._chain import Chain, Draws
from .._chain.catalog import Catalog
from .._chain.derived import Derivation, Derived, Formula, checked_functions
from .._chain.labels import Labels
from .._chain.named import NamedFunction, Source, by_chain, table_of
from .._chain.values import Values, column_values
from .._estimands import Outputs
from .._memory import require
from .._names import rows_named
from .._rows import Rows
from .._types import Floats, StateFunction
from .pose import pose
from .result import Estimate

# A budget of work: the recorded values that are followed off the draws, for the formulas' sake.
_MOST_INPUTS = 100
# Columns that are fitted at a time. Each takes about 0.2 MB, and each block repeats the set-up.
_MOST_COLUMNS = 1500
# Draws at which the states are compared with the table, and the rounding of a text file.
_COMPARED, _ROUNDING = 64, 1e-4


@dataclass(frozen=True)
class Choice:
    """The outputs of `chain` and `f` are the rows to compute, which are seldom more than wanted."""

    chain: Chain
    f: StateFunction | None
    catalog: Catalog | None  # of the rows that are wanted; None if their names say it all

    @classmethod
    def of(cls, chain: Any, f: Any, only: Any, derived: Any, method: object = "auto") -> "Choice":
        if not isinstance(chain, Chain) or not (f is None or callable(f)):
            pose(chain, f=f)  # which says what is wrong
        wanted, functions = _checked_names(only), checked_functions(derived)
        if f is not None:
            _require_the_tables_scale(chain)
        if wanted is None and not functions and (f is not None or chain._labels == Labels()):
            return cls(chain, f, None)
        if functions and method == "paper":
            raise ValueError(
                'method="paper" estimates only the means of the coordinates, so it takes no '
                'derived; use method="auto"'
            )
        if f is not None or (functions and chain.values is None):
            return cls._of_states(chain, f, wanted, functions)
        table = table_of(chain)
        if functions:
            results = Derived.of(functions, Source.of(chain), _MOST_INPUTS)
            return cls._recorded(chain, table, wanted, results)
        catalog = Catalog.of(table.shapes, chain._labels)
        rows = _rows(catalog, wanted)
        if method == "paper" or rows == _rows(catalog, None):  # the first needs every coordinate
            return cls(chain, None, catalog if wanted is None else catalog.chosen(rows))
        return cls._recorded(chain, table, wanted, Derived({}, {}, set()))

    @classmethod
    def _of_states(
        cls,
        chain: Chain,
        f: StateFunction | None,
        wanted: list[str] | None,
        functions: Mapping[str, NamedFunction],
    ) -> "Choice":
        """The table is a function of the states. So are the rows, if all else are formulas."""
        draws = Draws(chain)
        outputs = Outputs.of(draws.resampled, f, recorded=False)
        base = Catalog.flat(outputs.names, chain._labels)
        shapes, formula = dict.fromkeys(base.names, tuple[int, ...]()), None
        if functions:
            table = table_of(chain) if f is None else _evaluated(chain, outputs)
            derived = Derived.of(functions, Source.of(chain, table), len(outputs))
            if derived.formulas.keys() != functions.keys():
                return cls._recorded(chain, table, wanted, derived)
            shapes |= {name: result.shape[1:] for name, result in derived.results.items()}
            formula = Formula(functions, base)
        catalog = Catalog.of(shapes, chain._labels)
        rows = _rows(catalog, wanted)

        def chosen(states: Floats) -> Floats:
            values = outputs.of_rows(Rows(states))
            if formula is not None and max(rows) >= len(outputs):
                values = np.hstack([values, formula(states, values)])
            return values[:, rows]

        vars(chosen)["names"] = [catalog.names[j] for j in rows]
        return cls(chain, chosen, catalog.chosen(rows))

    @classmethod
    def _recorded(
        cls, chain: Chain, table: Values, wanted: list[str] | None, derived: Derived
    ) -> "Choice":
        """A chain whose values are views of the rows of the table, and of the derived ones."""
        results = {name: by_chain(result, chain) for name, result in derived.results.items()}
        values = Values({**table, **results})
        catalog = Catalog.of(values.shapes, chain._labels)
        rows = _rows(catalog, wanted)
        # A value's limits are walls, which every row must know of.
        limited = [j for j, name in enumerate(catalog.names) if name in (chain._limits or ())]
        computed = list(dict.fromkeys([*rows, *limited]))
        twin = copy.copy(chain)
        twin._values = values.chosen(computed, catalog.names)

        own = [j for name in derived.formulas for j in catalog.rows(name).ravel().tolist()]
        columns = {row: column for column, row in enumerate(own)}
        if outputs := [j for j, row in enumerate(computed) if row in columns]:
            inputs = sorted(derived.inputs)
            twin._derivation = Derivation(
                Formula(derived.formulas, catalog.chosen(inputs)),
                values.chosen(inputs, catalog.names),
                outputs,
                [columns[computed[j]] for j in outputs],
            )
        return cls(twin, None, catalog.chosen(rows))

    def blocks(self, columns: int) -> Iterator[tuple[Chain, StateFunction | None]]:
        """The chain and f for a few outputs at a time, if each has so many columns.

        The coordinates stay whole, since their work is in the dimension. So do values with limits,
        which are walls for every row.
        """
        chain, draws = self.chain, Draws(self.chain)
        most = max(_MOST_COLUMNS // columns, draws.dim)
        with np.errstate(all="ignore"):
            outputs = Outputs.of(draws.resampled, self.f)
        if len(outputs) <= most or not set(chain._limits or ()).isdisjoint(outputs.names):
            yield chain, self.f
            return
        values = table_of(chain) if self.f is None else _evaluated(chain, outputs)
        # Each block needs an output that can be estimated.
        finite = np.flatnonzero(values.finite())
        starts = [part[0] for part in np.array_split(finite, -(-len(finite) // most) or 1)[1:]]
        for start, stop in pairwise([0, *starts, len(outputs)]):
            twin = copy.copy(chain)
            twin._values = values.chosen(range(start, stop), outputs.names)
            twin._derivation = chain._derivation and chain._derivation.among(range(start, stop))
            yield twin, None

    def named(self, result: Estimate) -> Estimate:
        """The rows that are wanted, with all that is known of their names."""
        if self.catalog is None:
            return result
        if result.names != self.catalog.names:
            result = result._rows(rows_named(self.catalog.names, result.names, "only="))
        return replace(result, _source=self.catalog)


def _checked_names(only: object) -> list[str] | None:
    if only is None:
        return None
    if not isinstance(only, Iterable):
        raise TypeError(f'only must be a list of names, such as ["tau", "theta"], not {only!r}')
    wanted = [only] if isinstance(only, str) else list(map(str, only))
    if not wanted:
        raise ValueError("only= is empty; name the rows that you want, or leave it out")
    return wanted


def _rows(catalog: Catalog, wanted: Sequence[str] | None) -> list[int]:
    if wanted is None:
        return list(range(len(catalog.names)))
    return rows_named(wanted, catalog.names, "only=")


def _evaluated(chain: Chain, outputs: Outputs) -> Values:
    """The outputs of f at every stored row."""
    size = 16 * len(outputs) * sum(map(len, chain.states))
    require(size, "the outputs of f, for derived= to read,", "compute those rows in f itself")
    parts = [outputs.of_rows(Rows(np.array(part, np.float64))) for part in chain.states]
    return column_values(by_chain(np.vstack(parts), chain), outputs.names)


def _require_the_tables_scale(chain: Chain) -> None:
    """f is given bare columns, which anyone would take for the first rows of the table."""
    if not chain._labels.unconstrained or chain.values is None:
        return
    draws = Draws(chain)
    at = draws.spaced(_COMPARED)
    states, table = draws.take("states", *at), draws.values(*at)[:, : draws.dim]
    if table.shape != states.shape or not np.allclose(states, table, _ROUNDING, 0):
        raise ValueError(
            "f would be given the sampler's unconstrained coordinates, which are not the rows of "
            'this run\'s table. Use derived={"name": lambda p: ...}, in which p["sigma"] is a '
            "parameter on its own scale, and p.states is what f would be given"
        )
