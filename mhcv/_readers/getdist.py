"""GetDist's and CosmoMC's layout, which Cobaya and MontePython share.

A row is a count or a weight, minus the log posterior, and the parameters. The density is a
function of the sampled parameters; the derived ones are only outputs.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from .._chain.labels import Labels
from .._chain.weights import are_sorted_points, from_logs
from .layout import number
from .paths import beside, root_of
from .run import Run, Trace
from .table import Table, require_distinct, require_same_columns, weighting
from .text import Head, quoted, read_table, read_text

Limits = tuple[float, float]
UNLIMITED: Limits = (-math.inf, math.inf)

# Printed densities this far apart say little about moves, which change them by about 1. It takes
# this many rows to tell.
_COARSE, _FEWEST_ROWS = 0.5, 100
_CONSTANTS = (
    "CosmoMC's second column leaves out the prior's volume, and the evidence lacks whatever that "
    "column does; if so, subtract the log of that volume before comparing models"
)


# What PolyChord and MultiNest write beside ROOT.txt.
_NESTED = (
    ".stats",
    "_dead.txt",
    "_dead-birth.txt",
    "stats.dat",
    "ev.dat",
    "post_equal_weights.dat",
)
_LIKELIHOOD = (
    "left out the second column, which a nested sampler fills with the likelihood alone; to reduce "
    "the error, add the log prior and pass the arrays to Chain, with weights= and log_density="
)


def _is_nested(path: Path) -> bool:
    return any(
        path.with_name(root + end).is_file()
        for root in (path.stem, root_of(path))
        for end in _NESTED
    )


def claims(head: Head) -> bool:
    described = beside(head.path, ".paramnames") is not None or _is_nested(head.path)
    return head.layout.header is None and head.layout.width > 2 and described


def from_files(heads: Sequence[Head]) -> Run:
    path, ranges = heads[0].path, beside(heads[0].path, ".ranges")
    tables = [named(read_table(head), list(_symbols(head))) for head in heads]
    settings = _settings(beside(path, ".inputparams")) | _settings(beside(path, ".properties.ini"))
    if _is_nested(path):
        settings["sampler"] = "nested"
    return _run(tables, _symbols(heads[0]), _ranges(ranges) if ranges else None, settings)


def from_samples(samples: Any) -> Run:
    """GetDist's MCSamples."""
    if getattr(samples, "samples", None) is None or not hasattr(samples, "paramNames"):
        raise TypeError("this object of GetDist holds no samples; pass an MCSamples")
    parameters, count = samples.paramNames.names, len(samples.samples)
    symbols = {each.name + "*" * bool(each.isDerived): each.label or "" for each in parameters}
    weights = np.ones(count) if samples.weights is None else samples.weights
    levels = np.zeros(count) if samples.loglikes is None else samples.loglikes
    whole = Table("the MCSamples", None, np.column_stack([weights, levels, samples.samples]))
    ends = getattr(samples, "chain_offsets", None)
    ends = [0, count] if ends is None or ends[-1] != count else ends
    tables = [named(whole.at(slice(*each)), list(symbols)) for each in pairwise(ends)]
    limits = {}
    for name in (each.name for each in parameters):
        low, high = samples.ranges.getLower(name), samples.ranges.getUpper(name)
        limits[name] = (-math.inf if low is None else low, math.inf if high is None else high)
    settings = {k: str(v) for k, v in getattr(samples.properties, "params", {}).items()}
    run = _run(tables, symbols, limits, settings | {"sampler": samples.sampler})
    return run if set(limits.values()) - {UNLIMITED} else replace(run, limits=None)


def _run(
    tables: Sequence[Table],
    symbols: Mapping[str, str],
    limits: Mapping[str, Limits] | None,
    settings: Mapping[str, str],
) -> Run:
    """A star ends the name of a derived parameter."""
    rows, sampler = tables[0].rows, settings.get("sampler", "mcmc").lower()
    # Cobaya's names go with minus the log posterior, whichever sampler it ran.
    nested = sampler == "nested" or are_sorted_points(rows[:, 2:], [rows[:, 1]])
    unknown = nested and "minuslogprior*" not in symbols
    sampled = {k: (limits or {}).get(k, UNLIMITED) for k in symbols if not k.endswith("*")}
    run = weighted_run(tables, None if unknown else sampled, limits)
    run = cooled(run, tables, settings.get("temperature", 1))
    if points := nested or sampler == "uncorrelated":
        weights = [t.rows[:, 0] for t in tables]
        traces = [
            replace(t, rows=t.without("counts").rows | {"weights": w})
            if "weights" not in t.rows
            else t
            for t, w in zip(run.traces, weights, strict=True)
        ]
        run = replace(run, traces=traces).noting(*[_LIKELIHOOD] * unknown)
    return replace(
        run,
        burned_in=settings.get("burn_removed", "f").lower().startswith("t"),
        unordered=points,
        evidence_notes=[_CONSTANTS],
        labels=Labels(latex={k.rstrip("*"): symbol for k, symbol in symbols.items() if symbol}),
    )


def _symbols(head: Head) -> dict[str, str]:
    """The first word of each line of the .paramnames file, and the LaTeX after it."""
    path = beside(head.path, ".paramnames")
    if path is None and _is_nested(head.path):
        return {f"x[{j}]": "" for j in range(head.layout.width - 2)}
    if path is None:
        raise ValueError(f"{quoted(head.path)} has no .paramnames file beside it, as others have")
    require_distinct(quoted(path), [words[0] for words in _lines(path)])
    # CosmoMC writes ! for a backslash, and a comment after #.
    return {
        n: " ".join(rest).partition("#")[0].replace("!", "\\").strip() for n, *rest in _lines(path)
    }


def named(table: Table, names: Sequence[str]) -> Table:
    """The table under a header with these parameters."""
    if table.rows.shape[1] != len(names) + 2:
        raise ValueError(
            f"{table.name} has {table.rows.shape[1]} columns, but its run lists {len(names)} "
            "parameters, which should follow the weight and minus the log posterior"
        )
    return replace(table, header=["weight", "minuslogpost", *(n.rstrip("*") for n in names)])


def cooled(run: Run, tables: Sequence[Table], temperature: object) -> Run:
    """A run at temperature T sampled the posterior to the power 1 / T, and has minus its log."""
    heat = number(str(temperature)) if isinstance(temperature, str | int | float) else None
    if heat == 1:
        return run
    levels = [table.log_density(1, -1) for table in tables]
    if (
        heat is None
        or not 1 < heat < math.inf
        or not any(each.size and np.ptp(each) for each in levels)
    ):
        shown = "unknown" if heat is None else f"{heat:g}"
        raise ValueError(
            f"{tables[0].name} was sampled at temperature {shown}, so its draws are not from the "
            "posterior. Only a run above temperature 1, with its densities, can be reweighted"
        )
    traces = []
    for trace, weights in zip(run.traces, from_logs([(heat - 1) * x for x in levels]), strict=True):
        rows = trace.rows | {"weights": weights * trace.rows.get("weights", 1)}
        rows |= {name: heat * rows[name] for name in rows.keys() & {"log_density"}}
        traces.append(replace(trace, rows=rows))
    return replace(run, traces=traces).noting(f"reweighted from temperature {heat:g} to 1")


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
            marks
            | {
                "states": table.finite([columns[name] for name in state], state),
                "log_density": table.log_density(1, -1, marks.get("weights")),
            },
            {name: table.rows[:, j] for name, j in columns.items()},
        )
        for table, marks in zip(tables, weighting(tables, 0), strict=True)
    ]
    if sampled is None:
        return Run([trace.without("log_density") for trace in traces], state, notes=notes)
    densities = np.concatenate([trace.rows["log_density"] for trace in traces])
    gaps = np.diff(np.unique(densities[np.isfinite(densities)]))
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
