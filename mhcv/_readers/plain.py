"""Plain tables, in which every column that has no other role is a parameter."""

from .._chain.weights import from_logs
from . import frames
from .roles import doubts
from .run import Arrays, Request, Run, Trace
from .stacking import Stack
from .table import Table, require_distinct, weighting
from .text import Head, quoted, read_table

_IF_DERIVED = ', unless the sampler did not move it: then name it in columns={"output": ...}'


def table_of(head: Head) -> Table:
    if head.is_json:
        return frames.json_table(head)
    if frames.is_pivoted(head):
        return frames.pivoted_table(head)
    if head.layout.header is None and head.layout.skipped:
        raise ValueError(
            f"{quoted(head.path)}, line {head.layout.skipped[-1]}: this is neither a row of "
            f"numbers nor a header for the {head.layout.width} columns below it"
        )
    return read_table(head, joined=True)


def marks(stack: Stack) -> list[Arrays]:
    """The counts, the weights and the divergences of each chain, as far as it has them."""
    chains, found = stack.chains, [Arrays() for _ in stack.chains]
    for j in stack.having("weight"):
        found = weighting(chains, j)
    for j in stack.having("count"):
        for rows, table in zip(found, chains, strict=True):
            if "counts" in rows:
                rows["weights"] = rows["counts"].astype(float)
            rows["counts"] = table.counts(j)
    for j in stack.having("log_weight"):
        for rows, weights in zip(found, from_logs([t.rows[:, j] for t in chains]), strict=True):
            rows["weights"] = weights * rows.get("weights", 1)
    for j in stack.having("divergent"):
        for rows, table in zip(found, chains, strict=True):
            rows["divergent"] = table.rows[:, j] > 0
    return found


def from_stack(stack: Stack, request: Request) -> Run:
    first, state = max(stack.chains, key=lambda t: len(t.rows)), stack.having("parameter")
    if not state:
        raise ValueError(f"{first.name} has no column that holds a parameter")
    every, outputs = first.names, stack.having("output")
    names = [every[j] for j in state]
    require_distinct(first.name, [*names, *(every[j] for j in outputs)])
    warnings = list(doubts(first, stack.roles, stack.columns))

    traces = []
    for table, rows in zip(stack.chains, marks(stack), strict=True):
        rows["states"] = table.finite(state, names, _IF_DERIVED)
        for j in stack.having("log_density"):
            rows["log_density"] = table.log_density(j, weights=rows.get("weights"))
        shown = sorted([*state, *outputs]) if outputs else []
        traces.append(Trace(rows, {every[j]: table.rows[:, j] for j in shown}))

    notes = [*stack.notes, *stack.role_notes()]
    unnamed = first.header is None and len(every) > 2 and not request.columns
    if unnamed and state[0] == 0 and (first.rows[:, 0] >= 0).all():
        notes.append(
            "with no header, the first column is read as a parameter; if it holds weights, every "
            'mean is wrong: say columns={"weight": 0}'
        )
    if "log_density" not in stack.roles:
        notes.append("to reduce the error, record each draw's log density in a column log_density")
    return Run(traces, names, ensemble=stack.ensemble, notes=notes, warnings=warnings)
