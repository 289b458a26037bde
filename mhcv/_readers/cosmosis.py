"""CosmoSIS: the names are in the first comment, and the settings and the box in those after it.

A row has the varied parameters, any derived ones, and then the sampler's own columns.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._chain.weights import from_logs
from .._types import Floats
from .getdist import UNLIMITED, Limits
from .layout import number
from .run import Arrays, Run, Trace
from .stacking import interleaved_walkers
from .table import Table, require_distinct, require_same_columns
from .text import Head, quoted, read_table

_CHAINS = ("metropolis", "emcee", "zeus", "kombine", "nuts", "pymc", "cobaya", "importance")
_POINTS = (
    "multinest",
    "polychord",
    "nautilus",
    "dynesty",
    "poco",
    "pocomc",
    "pmc",
    "abc",
    "apriori",
)
# These may write their points several times over, and say at the end how many are the last.
_REWRITING = ("multinest", "polychord", "pmc")


def _settings(comments: Sequence[str]) -> dict[str, str]:
    pairs = (re.match(r"#(\w+)=(\S*)", text) for text in comments)
    return {pair[1].lower(): pair[2] for pair in pairs if pair}


def claims(head: Head) -> bool:
    return "sampler" in _settings(head.comments) and "--" in head.comments[0]


def _section(comments: Sequence[str], title: str) -> dict[str, list[str]]:
    """The words of each entry of an .ini file that was copied into the comments."""
    found = re.search(rf"START_OF_{title}_INI(.*)END_OF_{title}_INI", "\n".join(comments), re.S)
    entries, section = {}, ""
    for line in found[1].lower().split("\n") if found else ():
        line = re.split("[;#]", line.lstrip("# "))[0].strip()
        if line.startswith("["):
            section = line.strip("[]")
        elif match := re.fullmatch(r"([^=:]+?)\s*[=:](.*)", line):
            entries[f"{section}--{match[1]}"] = match[2].split()
    return entries


def _box(comments: Sequence[str], names: Sequence[str]) -> Floats:
    """A value is "low start high". A uniform prior may narrow that."""
    values, priors = _section(comments, "VALUES"), _section(comments, "PRIORS")

    def ends(words: Sequence[str]) -> Limits:
        low, high = (number(words[0]), number(words[-1])) if len(words) > 1 else (None, None)
        return UNLIMITED if low is None or high is None or not low < high else (low, high)

    def limits(name: str) -> Limits:
        prior = priors.get(name, [""]) or [""]
        both = ends(values.get(name, ())), ends(prior[1:] * prior[0].startswith("uni"))
        return max(both[0][0], both[1][0]), min(both[0][1], both[1][1])

    return np.transpose([limits(name.lower()) for name in names])


def _table(head: Head, sampler: str) -> Table:
    table = read_table(head)
    header = head.comments[0].lstrip("#").split()
    if len(header) != table.rows.shape[1]:
        raise ValueError(
            f"{table.name} names {len(header)} columns, but its rows have {table.rows.shape[1]}"
        )
    last = _settings([text for _, text in table.comments]).get("nsample", "")
    if sampler in _REWRITING and last.isdigit():
        table = table.at(slice(-int(last), None))
    return replace(table, header=header)


def _log_weights(table: Table, own: dict[str, int], sampler: str) -> Floats | None:
    """Importance sampling keeps the weights of the run that it reweights as old ones."""
    with np.errstate(all="ignore"):
        logs = [np.log(table.rows[:, own[k]]) for k in ("weight", "old_weight") if k in own]
        logs += [table.rows[:, own[k]] for k in ("log_weight", "old_log_weight") if k in own]
        if sampler == "apriori":
            logs.append(table.rows[:, own["post"]] - table.rows[:, own["prior"]])
        # A point at which the pipeline failed has no density.
        return np.fmax(np.sum(logs, axis=0), -np.inf) if logs else None


def from_files(heads: Sequence[Head]) -> Run:
    settings = _settings(heads[0].comments)
    sampler = settings["sampler"].lower()
    if sampler not in (*_CHAINS, *_POINTS):
        raise ValueError(
            f"{quoted(heads[0].path)} is from CosmoSIS's sampler {sampler!r:.40}, whose points are "
            "not random draws of the posterior, with or without weights"
        )
    tables = [_table(head, sampler) for head in heads]
    require_same_columns(tables)
    header = tables[0].names
    outputs = [j for j, name in enumerate(header) if "--" in name]
    require_distinct(tables[0].name, [header[j] for j in outputs])
    own = {name.lower(): j for j, name in enumerate(header) if "--" not in name}
    # Old versions do not say how many were varied, but write derived names in capitals.
    count = settings.get("n_varied", "")
    state = (
        outputs[: int(count)] if count.isdigit() else [j for j in outputs if header[j].islower()]
    )
    names, notes = [header[j] for j in state], [note for table in tables for note in table.notes]
    if not state or (sampler == "apriori" and not {"post", "prior"} <= own.keys()):
        raise ValueError(f"{tables[0].name} lacks the columns that its sampler writes")

    # Added to an old posterior, the new one may depend on parameters that are no longer varied.
    added = settings.get("add_to_likelihood", "f").lower().startswith("t") and outputs != state
    if "post" not in own or added:
        notes.append("left out the density, since no column is known to be that of the parameters")
    logs = [each for t in tables if (each := _log_weights(t, own, sampler)) is not None]
    traces = []
    for table, weights in zip(
        tables, from_logs(logs) if logs else [None] * len(tables), strict=True
    ):
        rows: Arrays = {"states": table.finite(state, names)}
        if weights is not None:
            rows["weights"] = weights
        if "post" in own and not added:
            rows["log_density"] = table.log_density(own["post"], weights=weights)
        values = {header[j]: table.rows[:, j] for j in outputs if outputs != state}
        traces.append(Trace(rows, values))

    said = settings.get("walkers", "")
    walkers = int(said) if said.isdigit() else 1
    if sampler == "importance":
        walkers = interleaved_walkers(traces[0].rows["states"])
    if walkers > 1:
        end = min(trace.steps for trace in traces) // walkers * walkers
        traces = [trace.take(slice(w, end, walkers)) for trace in traces for w in range(walkers)]
    unordered = sampler in _POINTS or "old_log_weight" in own or "old_weight" in own
    box = _box(heads[0].comments, names)
    return Run(traces, names, box, ensemble=walkers > 1, unordered=unordered, notes=notes)
