"""`mhcv.read`: any sampler's output as a `Chain`."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import coordinate_names, count, flag
from .._chain import Chain
from .._chain.held import Held
from .._chain.per_chain import joined
from .._errors import warn
from .._names import rows_named
from .._types import Floats
from . import native
from .run import Arrays, Request, Run
from .text import is_decoded
from .window import window


def read(
    source: Any,
    *,
    discard: float | None = None,
    thin: int = 1,
    drop: int | Iterable[int] = (),
    model: Any = None,
    bounds: Sequence[Any] | Floats | Mapping[str, Any] | None = None,
    smooth: bool = False,
    names: Iterable[object] | None = None,
    group: str | None = None,
    columns: Mapping[str, Any] | None = None,
    check: bool = True,
) -> Chain:
    """Read the output of a sampler, from files or from memory.

    A log density or gradient is kept only if it is known to belong to the states. Nothing that is
    read is run or unpickled.

    Args:
        source: a path, a glob, a list of paths, a folder or the root name of a set of files, from
            Stan, JAGS, Cobaya, CosmoSIS, GetDist, CosmoMC, MontePython, PolyChord, MultiNest,
            emcee, ArviZ or `Chain.save`, or holding a plain table; or a DataFrame, a `Chain` or a
            dict of its arguments, or the result of ArviZ, PyMC, nutpie, NumPyro, CmdStanPy, emcee,
            zeus, lmfit, dynesty, bilby, Cobaya or GetDist.
        discard: the steps to drop from the start of each chain, or their share if below 1. None
            drops what the format marks as warm-up, or else the burn-in that the draws show.
        thin: keep one step in this many.
        drop: the chains to leave out, counted from 0.
        model: the PyMC, NumPyro or BridgeStan model, for draws that were stored without gradients.
        bounds: (low, high) of a box prior on the states, in place of any that the files give; or
            a mapping from the names of some coordinates to their own (low, high).
        smooth: True declares that the density has no wall, jump or hidden mass inside the bounds.
        names: of the states' coordinates, in place of any that the source gives.
        group: which run to read from an emcee file that holds several.
        columns: the roles of a table's columns, as in {"log_density": "lnprob", "ignore": ["y"]}.
            One column each may be the "log_density", "chain", "draw", "count", "weight",
            "log_weight" or "divergent". Any number may be a "parameter", an "output" that is not
            in the density, an "index" of a long table, or one to "ignore".
        check: False skips the statistical checks of the input.

    Example:
        >>> chain = mhcv.read("chains/planck", discard=0.3)
        >>> chain = mhcv.read(idata, model=model)
    """
    discard, thin, check = _discard(discard), count(thin, "thin"), flag(check, "check")
    smooth, drop = flag(smooth, "smooth"), list(drop) if isinstance(drop, Iterable) else [drop]
    # The formats are loaded on first use, for a quick import.
    from .formats import load
    from .roles import checked_columns

    run = load(source, Request(model, group, checked_columns(columns or {})), check)
    if isinstance(run, Chain):
        if not (discard or thin > 1 or drop or smooth) and bounds is None and names is None:
            return run
        run = native.as_run(run)
    run = window(run, drop, discard, thin)
    smooth = smooth or run.settings.get("smooth", False)
    run = replace(run, settings={**run.settings, "smooth": smooth})
    for message in run.warnings:
        warn(message)
    chain = _chain(run, bounds, names, check)
    chain._notes = tuple(dict.fromkeys([*run.notes, *(f"warning: {w}" for w in run.warnings)]))
    chain._evidence_notes, chain._left_out = tuple(run.evidence_notes), tuple(run.left_out)
    return chain


def _discard(value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"discard must be a number of steps or a fraction, not {value!r}")
    number = float(value)
    if not (0 <= number < 1 or (number >= 1 and number.is_integer())):
        raise ValueError(
            f"discard must be a whole number of steps, or a fraction from 0 to below 1, not {value}"
        )
    return int(number) if number.is_integer() else number


def _chain(run: Run, bounds: Any, names: Iterable[object] | None, check: bool) -> Chain:
    values = _by_name([trace.values for trace in run.traces])
    if bounds is None and run.bounds is not None and np.isfinite(run.bounds).any():
        bounds = tuple(run.bounds)
    dim = run.traces[0].rows["states"].shape[1]
    names = None if names is None else coordinate_names(names, dim)
    if isinstance(bounds, Mapping):
        bounds = _named_bounds(bounds, names or coordinate_names(run.names, dim), run.bounds)
    renamed = dict(zip(run.names or (), names or (), strict=False))
    labels = replace(run.labels, latex={renamed.get(k, k): s for k, s in run.labels.latex.items()})
    if names is not None and values:
        # An output that is a coordinate under its old name takes the new one.
        if clash := (values.keys() - renamed.keys()) & set(names):
            raise ValueError(f"names has {min(clash)!r}, which is the name of another output")
        values = {renamed.get(name, name): rows for name, rows in values.items()}
    chain = Chain(
        **_by_name([trace.rows for trace in run.traces]),
        **run.settings,
        values=values or None,
        bounds=bounds,
        independent=not run.ensemble,
        names=run.names if names is None else names,
        check=check and run.check,
    )
    chain._limits, chain._labels, chain._unordered = run.limits, labels, run.unordered
    chain._rounding, chain.log_evidence_ratio = run.rounding, run.log_evidence_ratio
    chain._density = None if run.density is None else Held(run.density)
    for name in (*chain.names, *values):
        if not is_decoded(name):
            raise ValueError(
                f"the name {name!r:.60} is not in UTF-8, and its encoding cannot be told; save the "
                "file as UTF-8, or pass names="
            )
    return chain


def _named_bounds(
    given: Mapping[str, Any], names: Sequence[str], known: Floats | None
) -> tuple[Floats, Floats]:
    """The coordinates that are not named keep the bounds that the source gives."""
    unlimited = (-np.inf, np.inf)
    box = np.transpose([unlimited] * len(names)) if known is None else np.array(known, float)
    for name, pair in given.items():
        try:
            ends = zip(pair, unlimited, strict=True)
            low, high = (far if end is None else float(end) for end, far in ends)
            valid = low < high
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise ValueError(f"the bounds of {name!r} must be a low and a higher end, not {pair!r}")
        box[:, rows_named([str(name)], names, "bounds=")] = [[low], [high]]
    return box[0], box[1]


def _by_name(chains: list[Arrays]) -> dict[str, Any]:
    """Each name's arrays with a chain axis, or in a list if their lengths differ."""
    return {name: joined([chain[name] for chain in chains]) for name in chains[0]}
