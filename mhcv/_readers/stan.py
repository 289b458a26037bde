"""Stan's CSV files.

The output has constrained draws, but its lp__ is the density of the unconstrained ones. So lp__ is
used only with states from the diagnostic file, or from a BridgeStan model.
"""

import contextlib
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._chain.labels import Labels
from .bridgestan import DROPPED_CONSTANTS, bracketed, with_gradients
from .paths import in_order
from .plain import marks
from .run import Arrays, Request, Run, Trace, comes_from, plain_run
from .stacking import Stack
from .table import Table, require_distinct, require_same_columns
from .text import Head, quoted, read_head, read_table

_ADVICE = (
    "left out lp__, which is not the density of these columns; to reduce the error, sample with "
    "diagnostic_file=FILE (CmdStanPy 2: save_diagnostics=True; 1: save_latent_dynamics=True), or "
    "pass a BridgeStan model"
)


def has_columns(keys: Sequence[str]) -> bool:
    return "lp__" in keys


def claims(head: Head) -> bool:
    """A table that R or pandas wrote from Stan's draws has other columns before lp__."""
    return (head.keys[:1] == ["lp__"] and not _is_frame(head.keys)) or (
        "stan_version_major" in _settings(head.comments)
    )


def _is_frame(keys: Sequence[str]) -> bool:
    return "accept_stat__" not in keys or not {"chain", "draw", "iteration"}.isdisjoint(keys)


def is_fit(source: object) -> bool:
    return comes_from(source, "cmdstanpy")


def from_fit(fit: Any, request: Request) -> Run:
    if "CmdStanMCMC" not in (kind.__name__ for kind in type(fit).__mro__):
        raise TypeError(
            f"a {type(fit).__name__} is not a Markov chain; pass the result of sample()"
        )
    paths = getattr(fit, "runset", fit).csv_files  # CmdStanPy 2 has no runset
    return from_files([read_head(Path(path)) for path in paths], request)


def from_files(heads: Sequence[Head], request: Request) -> Run:
    outputs = [head for head in heads if not head.is_stan_diagnostic]
    if not outputs:
        raise ValueError(
            f"{quoted(heads[0].path)} is a diagnostic file, whose draws are unconstrained; pass "
            "Stan's output files, and it will be found beside them"
        )
    for head in outputs:
        method = _settings(head.comments).get("method", "sample").lower()
        if method not in ("sample", "sampling", "generate_quantities"):
            raise ValueError(
                f"{quoted(head.path)} is from Stan's method {method!r:.40}, whose output is not a "
                "Markov chain; use the method 'sample'"
            )
    tables = [part for head in outputs for part in _chains(head)]
    given = [head for head in heads if head.is_stan_diagnostic]
    candidates = [*given, *_diagnostics_beside(outputs)]
    starts = [_start(table.keys, table.rows[:1].flat) for table in tables]
    alike = (head for head in candidates if _start(head.keys, head.first_row) in starts)
    parts = [
        part for head in {h.path.resolve(): h for h in alike}.values() for part in _chains(head)
    ]
    diagnostics = [next((p for p in parts if _belongs(p, table)), None) for table in tables]
    found = [table for table in diagnostics if table is not None]
    if len(found) == len(tables):
        return _with_diagnostics(tables, found)
    require_same_columns(tables)
    notes = [note for table in tables for note in table.notes]
    run = _run(tables, list(map(_outputs, tables)), notes, request)
    named = _settings(outputs[0].comments).get("diagnostic_file")
    if (found or given or named) and request.model is None:
        lacking = tables[diagnostics.index(None)].name
        return run.noting(f"found no readable diagnostic file with the draws of {lacking}")
    return run


def _chains(head: Head) -> list[Table]:
    """Files may have been joined. Stan begins each chain with its settings and its header."""
    table = read_table(head, joined=True)
    starts = {row for row, text in table.comments if "stan_version_major" in text}
    return replace(table, joins=sorted({*table.joins, *starts} - {0, len(table.rows)})).parts()


def from_stack(stack: Stack, request: Request) -> Run:
    """Stan's draws in a table from another program, whose own columns are no variables."""
    kept = [*stack.having("parameter"), *stack.having("output")]
    outputs = (_outputs(table, sorted(kept)) for table in stack.chains)
    traces = [replace(t, rows=t.rows | rows) for t, rows in zip(outputs, marks(stack), strict=True)]
    return _run(stack.chains, traces, [*stack.notes, *stack.role_notes()], request)


def _run(tables: Sequence[Table], traces: list[Trace], notes: list[str], request: Request) -> Run:
    recorded = [t.rows[:, t.keys.index("lp__")] for t in tables if "lp__" in t.keys]
    run = replace(plain_run(traces, *notes), burned_in=all(map(_marks_warmup, tables)))
    if request.model is None:
        return run.noting(_ADVICE)
    return with_gradients(run, request.model, recorded or None)


def _settings(comments: Sequence[str]) -> dict[str, str]:
    """The first value of each key in lines such as "#  thin = 1 (Default)"."""
    pairs = (re.match(r'[\s"#]*(\w+)\s*=\s*([^\s,;|"(]*)', text) for text in reversed(comments))
    return {pair[1].lower(): pair[2] for pair in pairs if pair}


def _marks_warmup(table: Table) -> bool:
    return "save_warmup" in _settings([text for _, text in table.comments])


def _warmup(table: Table) -> int:
    for row, text in table.comments:
        if "adaptation terminated" in text.lower():
            return row
    settings = _settings([text for _, text in table.comments])
    saved = settings.get("save_warmup", "0").lower() in ("1", "true")
    if not saved or settings.get("algorithm", "").lower() == "fixed_param":
        return 0
    try:
        steps = settings.get("num_warmup") or settings["warmup"]
        return math.ceil(int(steps) / int(settings.get("thin", 1)))
    except (KeyError, ValueError, ZeroDivisionError):
        raise ValueError(f"{table.name} has warm-up, but does not say how much") from None


def _outputs(table: Table, among: Sequence[int] | None = None) -> Trace:
    """The model's variables. The sampler's columns end in __."""
    header = table.header or ()
    among = range(len(header)) if among is None else among
    columns = [(bracketed(header[j]), j) for j in among if header[j] and header[j][-2:] != "__"]
    if not columns:
        raise ValueError(f"{table.name} has no header that names a variable of the model")
    require_distinct(table.name, [name for name, _ in columns])
    rows: Arrays = {}
    if "divergent__" in table.keys:
        rows["divergent"] = table.rows[:, table.keys.index("divergent__")] > 0
    return Trace(rows, {name: table.rows[:, j] for name, j in columns}, _warmup(table))


def _diagnostics_beside(outputs: Sequence[Head]) -> Iterator[Head]:
    """Those in the outputs' folders that have the name in the settings, or the usual word."""
    paths = set()
    for head in outputs:
        stem = Path(_settings(head.comments).get("diagnostic_file", "")).stem
        for path in head.path.parent.iterdir():
            if "diag" in path.name.lower() or (stem and path.name.startswith(stem)):
                paths.add(path)
    for path in in_order(filter(Path.is_file, paths)):
        with contextlib.suppress(OSError, ValueError):  # then it is no diagnostic file
            if (head := read_head(path)).is_stan_diagnostic:
                yield head


def _start(keys: Sequence[str], row: Iterable[float | None]) -> dict[str, float | None]:
    """The sampler's own columns of a first row."""
    return {k: x for k, x in zip(keys, row, strict=False) if k.endswith("__")}


def _belongs(diagnostic: Table, output: Table) -> bool:
    """Whether their sampler columns are the same in every row that both have."""
    shared = min(len(diagnostic.rows), len(output.rows))
    ours, theirs = (
        t.rows[:shared, [t.keys.index(name) for name in sorted(t.keys) if name.endswith("__")]]
        for t in (output, diagnostic)
    )
    return shared > 0 and np.array_equal(ours, theirs, equal_nan=True)


def _with_diagnostics(outputs: Sequence[Table], diagnostics: Sequence[Table]) -> Run:
    require_same_columns(outputs)
    require_same_columns(diagnostics)
    header = diagnostics[0].header or ()
    state, _, potential = np.split(np.flatnonzero([not n.endswith("__") for n in header]), 3)
    names = [f"unconstrained {bracketed(header[j])}" for j in state]
    notes = [note for table in (*outputs, *diagnostics) for note in table.notes]
    traces = []
    for output, table in zip(outputs, diagnostics, strict=True):
        # While Stan runs, one file is ahead of the other.
        shared = slice(min(len(output.rows), len(table.rows)))
        if len(output.rows) > shared.stop:
            notes.append(f"kept the {shared.stop:,} draws of {output.name} that {table.name} has")
        whole = _outputs(output)
        trace = whole.take(shared)
        rows = {
            "states": table.finite(state.tolist(), names)[shared],
            "gradients": -table.rows[shared, potential],
            "log_density": table.log_density(table.keys.index("lp__"))[shared],
        }
        traces.append(Trace(trace.rows | rows, trace.values, whole.warmup))
    marked = all(map(_marks_warmup, outputs))
    run = Run(traces, names, burned_in=marked, notes=notes, evidence_notes=[DROPPED_CONSTANTS])
    return replace(run, labels=Labels(unconstrained=True))
