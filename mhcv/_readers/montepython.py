"""MontePython: GetDist's rows, and the parameters in log.param, which is parsed and never run."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .getdist import UNLIMITED, Limits, named, weighted_run
from .run import Run, listed
from .text import Head, quoted, read_table, read_text

_PARAMETER = re.compile(r"""\s*data\.parameters\[\s*['"]([^'"]+)['"]\s*\]\s*=(.*)""")
# The roles of derived parameters, in the order of their columns.
_DERIVED = ("derived", "derived_lkl")
_CONSTANTS = (
    "MontePython records the likelihood alone, so this lacks the prior's volume; subtract the log "
    "of that volume, in the units of the files, before comparing models"
)


@dataclass(frozen=True)
class _Parameter:
    limits: Limits
    varies: bool
    scale: float
    role: str
    flat: bool


def claims(head: Head) -> bool:
    return head.layout.header is None and head.path.with_name("log.param").is_file()


def from_files(heads: Sequence[Head]) -> Run:
    parameters, *others = map(_parameters, {head.path.with_name("log.param") for head in heads})
    if any(other != parameters for other in others):
        raise ValueError("these chains are not of one posterior: their log.param files differ")
    sampled = {
        name: p.limits for name, p in parameters.items() if p.varies and p.role not in _DERIVED
    }
    names = [*sampled, *(k for role in _DERIVED for k, p in parameters.items() if p.role == role)]
    tables = [named(read_table(head), names) for head in heads]

    shaped = [name for name in sampled if not parameters[name].flat]
    run = weighted_run(
        tables, None if shaped else sampled, {k: p.limits for k, p in parameters.items()}
    )
    if shaped:
        run = run.noting(f"left out the density, which may lack the prior of {listed(shaped)}")
    scales = {name: parameters[name].scale for name in names}
    if scaled := [f"{name} in {scale:g}" for name, scale in scales.items() if scale != 1]:
        run = run.noting(f"units are those of the files: {listed(scaled, len(scaled))}")
    # Until its last update the proposal depends on the past, and MontePython drops those steps too.
    traces = []
    for trace, table in zip(run.traces, tables, strict=True):
        row = max((row for row, text in table.comments if "update proposal" in text), default=0)
        traces.append(replace(trace, warmup=trace.take(slice(row)).steps))
    return replace(run, traces=traces, evidence_notes=[_CONSTANTS])


def _parameters(path: Path) -> dict[str, _Parameter]:
    parameters = {}
    for n, line in enumerate(read_text(path).split("\n"), 1):
        if match := _PARAMETER.match(line):
            try:
                parameters[match[1]] = _parameter(match[2].strip())
            except (SyntaxError, TypeError, ValueError, IndexError, MemoryError, RecursionError):
                raise ValueError(
                    f"{quoted(path)}, line {n}: expected [start, min, max, sigma, scale, role] in "
                    "plain numbers, since the file is never run; write out any expression"
                ) from None
    return parameters


def _parameter(text: str) -> _Parameter:
    _, low, high, sigma, scale, role, *prior = ast.literal_eval(text)
    # None and the integer -1 mean no limit, while -1.0 is one.
    low, high = (
        unlimited if end is None or (isinstance(end, int) and end == -1) else float(end)
        for end, unlimited in zip((low, high), UNLIMITED, strict=True)
    )
    return _Parameter((low, high), sigma != 0, float(scale), role, prior[:1] in ([], ["flat"]))
