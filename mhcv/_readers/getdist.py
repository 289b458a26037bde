"""GetDist's and CosmoMC's layout, which Cobaya and MontePython share.

A row is a count, minus the log posterior, and the parameters. The density is a function of the
sampled parameters; the derived ones are only outputs.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .layout import number
from .paths import beside
from .run import Run, Trace
from .table import require_distinct, require_same_columns
from .text import Head, Table, quoted, read_table, read_text

Limits = tuple[float, float]
UNLIMITED: Limits = (-math.inf, math.inf)

# Printed densities this far apart say little about moves, which change them by about 1. It takes
# this many rows to tell.
_COARSE, _FEWEST_ROWS = 0.5, 100
_CONSTANTS = (
    "CosmoMC's second column leaves out the prior's volume, and the evidence lacks whatever that "
    "column does; if so, subtract the log of that volume before comparing models"
)


def claims(head: Head) -> bool:
    return head.layout.header is None and beside(head.path, ".paramnames") is not None


def from_files(heads: Sequence[Head]) -> Run:
    path = heads[0].path
    tables = [named(read_table(head), parameter_names(head.path)) for head in heads]
    settings = _settings(beside(path, ".inputparams")) | _settings(beside(path, ".properties.ini"))
    require_untempered(settings.get("temperature", 1), tables[0].name)
    ranges = beside(path, ".ranges")
    limits = _ranges(ranges)
    sampled = [name for name in parameter_names(path) if not name.endswith("*")]
    run = weighted_run(
        tables, {name: limits.get(name, UNLIMITED) for name in sampled}, limits if ranges else None
    )
    burned_in = settings.get("burn_removed", "f").lower().startswith("t")
    return replace(run, burned_in=burned_in, evidence_notes=[_CONSTANTS])


def parameter_names(chain: Path) -> list[str]:
    """The first word of each line. A star ends those of derived parameters."""
    path = beside(chain, ".paramnames")
    if path is None:
        raise ValueError(f"{quoted(chain)} has no .paramnames file beside it, as the others have")
    return [words[0] for words in _lines(path)]


def named(table: Table, names: Sequence[str]) -> Table:
    """The table under a header with these parameters."""
    if table.rows.shape[1] != len(names) + 2:
        raise ValueError(
            f"{table.name} has {table.rows.shape[1]} columns, but its run lists {len(names)} "
            "parameters, which should follow the weight and minus the log posterior"
        )
    return replace(table, header=["weight", "minuslogpost", *(n.rstrip("*") for n in names)])


def require_untempered(temperature: object, source: str) -> None:
    if not isinstance(temperature, str | int | float) or number(str(temperature)) != 1:
        shown = f"{temperature!s:.20}" if isinstance(temperature, str | int | float) else "unknown"
        raise ValueError(
            f"{source} was sampled at temperature {shown}, so its draws are not from the "
            "posterior, and reweighted draws are not a Markov chain; sample at temperature 1"
        )


def weighted_run(
    tables: Sequence[Table],
    sampled: Mapping[str, Limits] | None,
    limits: Mapping[str, Limits] | None = None,
) -> Run:
    """The run with these sampled parameters. If they are not known, the density is left out.

    `limits` are given if the files state the whole prior, and may be those of derived parameters.
    """
    require_same_columns(tables)
    names = list(tables[0].header or ())[2:]
    require_distinct(tables[0].name, names)
    columns = {name: j for j, name in enumerate(names, 2)}
    if absent := (sampled or {}).keys() - columns.keys():
        raise ValueError(f"{tables[0].name} has no column for the parameter {min(absent)!r:.60}")
    if sampled is None:
        finite = np.all([np.isfinite(table.rows).all(axis=0) for table in tables], axis=0)
        state = [name for name in names if finite[columns[name]]]
    else:
        state = [name for name in names if name in sampled and sampled[name][0] < sampled[name][1]]
    if not state:
        raise ValueError(f"{tables[0].name} has no sampled parameter")

    notes = [note for table in tables for note in table.notes]
    traces = [
        Trace(
            {
                "counts": table.counts(0),
                "states": table.finite([columns[name] for name in state], state),
                "log_density": table.log_density(1, -1),
            },
            {name: table.rows[:, j] for name, j in columns.items()},
        )
        for table in tables
    ]
    if sampled is None:
        return Run([trace.without("log_density") for trace in traces], state, notes=notes)
    densities = np.concatenate([trace.rows["log_density"] for trace in traces])
    gaps = np.diff(np.unique(densities))
    if not len(gaps) or (len(densities) >= _FEWEST_ROWS and gaps.min() >= _COARSE):
        traces = [trace.without("log_density") for trace in traces]
        notes.append(
            "left out the second column, which is constant or has too few digits; to reduce the "
            "error, record minus the log posterior there"
        )
    if limits is not None:
        limits = {
            k: limits[k]
            for k in names
            if k not in sampled and limits.get(k, UNLIMITED) != UNLIMITED
        }
    bounds = np.transpose([sampled[name] for name in state])
    return Run(traces, state, bounds, notes=notes, limits=limits)


def _lines(path: Path) -> list[list[str]]:
    lines = (line.split() for line in read_text(path).splitlines())
    return [words for words in lines if words and not words[0].startswith("#")]


def _ranges(path: Path | None) -> dict[str, Limits]:
    """A periodic parameter has its period as its range, and those ends are walls like any other."""
    limits = {}
    for name, *words in _lines(path) if path else ():
        ends = [
            unlimited if word.upper() in ("N", "NONE") else number(word)
            for word, unlimited in zip(words, UNLIMITED, strict=False)
        ]
        low, high = (*ends, None, None)[:2]
        if low is None or high is None or not low <= high:
            raise ValueError(
                f"{str(path)!r}: the range of {name!r:.60} must be a low and a high end, each a "
                "number or N"
            )
        limits[name] = (low, high)
    return limits


def _settings(path: Path | None) -> dict[str, str]:
    text = read_text(path) if path else ""
    return dict(re.findall(r"(?m)^[ \t]*(\w+)[ \t]*=[ \t]*(\S+)", text))
