"""Keeps the chains and the steps of a run that `drop`, `discard` and `thin` ask for."""

from dataclasses import replace

import numpy as np

from .._chain.per_chain import kept_chains
from .._chain.weights import are_sorted_points
from .._types import Flags
from .burn_in import burn_in
from .run import Run, Trace, listed

_MOVES = ("proposals", "log_ratio", "accept_prob")


def window(run: Run, drop: object, discard: float | None, thin: int) -> Run:
    """`discard` and `thin` count steps, so a row with a count may be kept in part."""
    numbers = kept_chains(drop, len(run.traces), "drop")
    traces = [run.traces[number] for number in numbers]
    longest = max(trace.steps for trace in traces)
    if longest == 0:
        raise ValueError("there are no draws to read; if the sampler is running, wait for some")

    if "weights" in traces[0].rows and any(map(_are_points, traces)):
        run = replace(run, unordered=True)
    if run.unordered and discard:
        raise ValueError(
            "discard is for a Markov chain, and these are weighted points, as of nested sampling. "
            "They have no burn-in, and the first ones are part of the posterior"
        )
    starts, notes = _starts(replace(run, burned_in=run.burned_in or run.unordered), traces, discard)
    # emcee keeps the last step of every `thin`, so that its own summaries agree with ours.
    lag = thin - 1 if run.ensemble else 0
    kept = {n: _cut(t, s + lag, thin) for n, t, s in zip(numbers, traces, starts, strict=True)}
    empty = [number for number, trace in kept.items() if trace.steps == 0]
    if len(empty) == len(kept):
        if discard is None and max(starts) >= longest:
            raise ValueError(f"all {longest:,} stored steps are warm-up; let the sampler run on")
        raise ValueError(f"discard={discard} and thin={thin} leave none of the {longest:,} steps")
    if empty:
        notes.append(f"left out for having no draws after the warm-up: chain {listed(empty)}")
    kept = {number: trace for number, trace in kept.items() if number not in empty}
    if len(kept) < len(run.traces):
        notes.append(f"the {len(kept)} chains that are kept are numbered again from 0")
    _require_support(run, kept)

    settings = dict(run.settings)
    if "proposal_cov" in settings:
        settings["proposal_cov"] = settings["proposal_cov"][list(kept)]
    if thin > 1 and "proposals" in traces[0].rows:
        kept = {number: trace.without(*_MOVES) for number, trace in kept.items()}
        notes.append("thinning left out the proposals, which need every step")
    left_out = [number for number in range(len(run.traces)) if number not in kept]
    if sum(each.steps for each in kept.values()) < sum(each.steps for each in run.traces):
        run = replace(run, log_evidence_ratio=None)  # which was of all the draws
    run = replace(run, traces=list(kept.values()), settings=settings, left_out=left_out)
    return run.noting(*notes)


def _are_points(trace: Trace) -> bool:
    rows = trace.take(trace.rows["weights"] > 0).rows
    return are_sorted_points(
        rows["states"], [rows[k] for k in ("weights", "log_density") if k in rows]
    )


def _starts(run: Run, traces: list[Trace], discard: float | None) -> tuple[list[int], list[str]]:
    """The first step to keep in each chain, and what to say about it."""
    marked = [trace.warmup for trace in traces]
    if discard is not None:
        starts = [int(discard * trace.steps if discard < 1 else discard) for trace in traces]
        left = max(np.subtract(marked, starts))
        return starts, [f"discard={discard} keeps {left:,} steps of marked warm-up"] * int(left > 0)
    found = 0 if run.burned_in else burn_in(traces, run.ensemble)
    half = max(trace.steps for trace in traces) // 2
    starts = [max(steps, min(found, half)) for steps in marked]
    dropped = " to ".join(f"{steps:,}" for steps in sorted({min(starts), max(starts)}))
    if run.burned_in:
        return starts, [f"dropped {dropped} steps of warm-up from each chain"] * any(starts)
    if not any(starts):
        return starts, ["found no burn-in, and dropped no steps; discard sets a number"]
    note = (
        f"dropped the first {dropped} steps of each chain as burn-in; discard sets another number"
    )
    late = "the chains settled late, so more than half of the run may be burn-in; draw more"
    return starts, [note, late] if found > half else [note]


def _cut(trace: Trace, start: int, thin: int) -> Trace:
    """Steps start, start + thin and so on."""
    if "counts" not in trace.rows:
        return trace.take(slice(start, None, thin))
    start, thin = min(start, trace.steps), min(thin, trace.steps + 1)
    # So many of those steps come before the end of each row.
    reached = -(-np.maximum(np.cumsum(trace.rows["counts"]) - start, 0) // thin)
    counts = np.diff(reached, prepend=0)
    return replace(trace, rows=trace.rows | {"counts": counts}).take(counts > 0)


def _outside(trace: Trace) -> Flags:
    return np.isneginf(trace.rows.get("log_density", [0.0])) & (trace.rows.get("weights", 1) > 0)


def _require_support(run: Run, kept: dict[int, Trace]) -> None:
    total, unit = len(run.traces), "walker" if run.ensemble else "chain"
    outside = {number: _outside(trace) for number, trace in kept.items()}
    if stuck := [number for number, flags in outside.items() if flags[-1]]:
        dropped = [number for number in range(total) if number in stuck or number not in kept]
        advice = (
            f"leave out such {unit}s with drop={dropped}" if len(dropped) < total else "run again"
        )
        raise ValueError(
            f"{unit} {stuck[0]} never entered the support (its log density is -inf); {advice}"
        )
    if late := [number for number, flags in outside.items() if flags.any()]:
        entries = []
        for trace in (run.traces[number] for number in late):
            rows = np.flatnonzero(_outside(trace))[-1] + 1
            entries.append(
                int(trace.rows["counts"][:rows].sum() if "counts" in trace.rows else rows)
            )
        raise ValueError(
            f"{unit} {late[np.argmax(entries)]} started outside the support (its log density is "
            f"-inf); pass discard={max(entries)} or more"
        )
