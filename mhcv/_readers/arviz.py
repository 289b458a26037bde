"""ArviZ's InferenceData, xarray's DataTree and their netCDF files, as PyMC and nutpie fill them.

The schema does not say on which scale `lp` is, nor which variables are free. So a density is used
only with nutpie's own record of its coordinates, or with a model that is given.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._chain.labels import Labels
from .._chain.other_keys import may_be_weights, names_log_weights
from .._chain.to_arviz import BOUNDS, ENSEMBLE
from .._chain.weights import from_logs
from . import bridgestan, hdf5, numpyro, pymc
from .run import Arrays, Request, Run, Trace, comes_from, listed, plain_run

_DRAWN = ("posterior", "unconstrained_posterior", "sample_stats")
_FIXED = ("observed_data", "constant_data")
# Statistics that PyMC's other steps record. NUTS's lp is stale once one of them has moved, and its
# divergences say nothing of walls in their variables.
_OTHER_STEPS = {"accepted", "nstep_in", "p_jump"}
_LIBRARY = "inference_library"
_ATTRIBUTES = (_LIBRARY, BOUNDS, ENSEMBLE)
_ADVICE = (
    "to reduce the error, pass the PyMC, NumPyro or BridgeStan model as model=, or have nutpie "
    "store_gradient and store_unconstrained"
)


@dataclass(frozen=True)
class Groups:
    """The numeric variables of each group. Those that are drawn are (chains, draws, ...)."""

    arrays: Mapping[str, Arrays]
    attributes: Mapping[str, str]  # of the posterior
    notes: list[str] = field(default_factory=list)
    labels: Labels = field(default_factory=Labels)


def is_container(source: object) -> bool:
    return comes_from(source, "arviz") or comes_from(source, "xarray")


def from_container(source: Any, request: Request) -> Run:
    """A Dataset stands for the posterior, and so does a tree's node that has no children."""
    if hasattr(source, "posterior"):
        datasets: dict[str, Any] = {
            name: getattr(source, name, None) for name in (*_DRAWN, *_FIXED)
        }
    elif len(getattr(source, "data_vars", ())):
        datasets = {"posterior": source}
    else:
        raise ValueError(f"this {type(source).__name__} has no group 'posterior'")
    groups = Groups({}, {})
    arrays: dict[str, Arrays] = {}
    for group, dataset in datasets.items():
        variables = getattr(dataset, "data_vars", {}).items()
        labelled = {str(name): (each.dims, np.asarray(each)) for name, each in variables}
        arrays[group] = _numeric(group, labelled, groups.notes)
    _require_same_draws(datasets["posterior"], datasets, arrays)
    attributes = {key: str(datasets["posterior"].attrs.get(key, "")) for key in _ATTRIBUTES}
    labels = Labels.of(datasets["posterior"].data_vars)
    return from_groups(Groups(arrays, attributes, groups.notes, labels), request)


def _require_same_draws(
    posterior: Any, datasets: Mapping[str, Any], arrays: dict[str, Arrays]
) -> None:
    """Leave out a group from which other draws were selected than from the posterior."""
    for group in _DRAWN[1:]:
        if arrays.get(group) and not all(
            np.array_equal(posterior[dim], datasets[group][dim])
            for dim in ("chain", "draw")
            if dim in posterior.coords and dim in datasets[group].coords
        ):
            del arrays[group]


def load_groups(file: Any, request: Request) -> Groups:
    notes: list[str] = []
    wanted = _DRAWN if request.model is None else (*_DRAWN, *_FIXED)
    arrays = {g: _numeric(g, hdf5.variables(file, g), notes) for g in wanted if g in file}
    attributes = {key: hdf5.text(file["posterior"].attrs.get(key, "")) for key in _ATTRIBUTES}
    return Groups(arrays, attributes, notes, hdf5.labels(file, "posterior"))


def _numeric(
    group: str, variables: Mapping[str, tuple[tuple[Any, ...], NDArray[Any]]], notes: list[str]
) -> Arrays:
    arrays = {}
    for name, (dims, array) in variables.items():
        if array.dtype.kind not in "biuf":
            continue
        if group in _FIXED:
            arrays[name] = array
        elif "draw" in dims and "chain" in dims:
            arrays[name] = np.moveaxis(array, [dims.index("chain"), dims.index("draw")], [0, 1])
        elif "draw" in dims:
            arrays[name] = np.moveaxis(array, dims.index("draw"), 0)[None]
    if group == "posterior" and (others := [name for name in variables if name not in arrays]):
        notes.append(f"left out for not being numbers with a dimension 'draw': {listed(others)}")
    return arrays


def from_groups(groups: Groups, request: Request) -> Run:
    posterior = groups.arrays["posterior"]
    shapes = {array.shape[:2] for array in posterior.values()}
    if len(shapes) != 1:
        raise ValueError(
            "the posterior must have variables with the dimensions 'chain' and 'draw'; if they "
            "were stacked, as az.extract does, pass the draws as they were before"
        )
    stats, unconstrained = (
        {name: a for name, a in groups.arrays.get(group, {}).items() if a.shape[:2] in shapes}
        for group in ("sample_stats", "unconstrained_posterior")
    )
    if "log_marginal_likelihood" in groups.arrays.get("sample_stats", {}):
        raise ValueError(
            "these are the particles of sequential Monte Carlo, not a Markov chain, and its error "
            "bars would be wrong for them"
        )
    weights = [name for name, array in stats.items() if may_be_weights(name, array)]
    if len(weights) > 1 or any(stats[name].ndim != 2 for name in weights):
        raise ValueError(
            f"sample_stats has {listed(weights)}, which may weight the draws; keep only the one "
            "weight of each draw there, or none"
        )
    lengths = _lengths(posterior)

    def by_chain(arrays: Arrays) -> list[Arrays]:
        return [{name: a[c, :n] for name, a in arrays.items()} for c, n in enumerate(lengths)]

    # PyMC's transformed variables, such as tau_log__, are not the user's.
    natural = {name: a for name, a in posterior.items() if not name.endswith("__")} or posterior
    flags: dict[str, Any] = {}
    if "diverging" in stats:  # it has an axis of steps if PyMC ran several
        flags["divergent"] = (stats["diverging"] > 0).any(
            axis=(*range(2, stats["diverging"].ndim),)
        )
    for name in weights:
        array = np.nan_to_num(
            stats[name], nan=-np.inf if names_log_weights(name) else 0, neginf=-np.inf
        )
        flags["weights"] = from_logs([array])[0] if names_log_weights(name) else array
        groups.notes.append(f"the draws are weighted by {listed([name])}, of sample_stats")
    outputs = [Trace(*parts) for parts in zip(by_chain(flags), by_chain(natural), strict=True)]
    run = _as_exported(plain_run(outputs, *groups.notes, labels=groups.labels), groups)
    if "lambda" in stats and len(set(lengths)) == 1:  # DEMetropolis moves by the other chains
        run = replace(run, ensemble=True)
    if weights:  # the model and the sampler's records are of the target before it was weighted
        return run

    if groups.attributes[_LIBRARY] in ("emcee", "zeus"):
        request.refuse_model("an ensemble's draws")
        advice = "to reduce the error, pass the sampler itself or its file"
        return replace(run, ensemble=True, burned_in=False).noting(advice)
    # nutpie's record does not say which of its coordinates are angles, and a model does.
    angles = any(name.endswith(pymc.CIRCULAR) for name in (*posterior, *unconstrained))
    if {"unconstrained_draw", "gradient", "logp"} <= stats.keys() and not angles:
        keys = {"states": "unconstrained_draw", "gradients": "gradient", "log_density": "logp"}
        points = by_chain({name: stats[key] for name, key in keys.items()})
        # Unless they were asked for, some versions of nutpie fill these with NaN.
        if all(np.isfinite(array).all() for rows in points for array in rows.values()):
            caveat = f"if the model is Stan's: {bridgestan.DROPPED_CONSTANTS}"
            return replace(run, evidence_notes=[caveat]).at(
                points, [f"unconstrained[{j}]" for j in range(stats["gradient"].shape[2])]
            )
    if request.model is None:
        return run.noting(_ADVICE)

    density = stats.get("lp", stats.get("logp"))
    recorded = None
    if not _OTHER_STEPS.isdisjoint(stats):
        # The other steps may meet a wall with no divergence, so the lack of any shows nothing.
        if not any(np.any(trace.rows.get("divergent", False)) for trace in run.traces):
            run = replace(run, traces=[trace.without("divergent") for trace in run.traces])
    elif density is not None and density.ndim == 2:
        recorded = [density[c, :n] for c, n in enumerate(lengths)]
    if comes_from(request.model, "pymc"):
        if groups.attributes[_LIBRARY] == "pymc" and (
            unknown := pymc.unknown_statistics(groups.arrays.get("sample_stats", ()))
        ):
            return run.noting(
                f"left out the model's density, since a step that is not PyMC's own recorded "
                f"{listed(unknown)}, and may have a prior of its own, as BART does"
            )
        data = {name: a for group in _FIXED for name, a in groups.arrays.get(group, {}).items()}
        draws = by_chain(unconstrained | posterior)
        return pymc.with_gradients(run, draws, request.model, recorded, data)
    if bridgestan.is_model(request.model):
        return bridgestan.with_gradients(run, request.model, recorded)
    if callable(request.model):
        return numpyro.with_gradients(run, request.model, recorded)
    raise TypeError(
        "model must be a pymc.Model, a bridgestan.StanModel or a NumPyro model with its arguments "
        f"bound, not {type(request.model).__name__}"
    )


def _as_exported(run: Run, groups: Groups) -> Run:
    """With what `Chain.to_arviz` keeps in the attributes."""
    run = replace(run, ensemble=groups.attributes[ENSEMBLE] == "true")
    if not groups.attributes[BOUNDS]:
        return run
    if groups.arrays.get("unconstrained_posterior"):
        return run.noting("left out the bounds, which are not those of the posterior's variables")
    try:
        limits = json.loads(groups.attributes[BOUNDS])
        pairs = [limits.get(name, (-np.inf, np.inf)) for name in run.names or ()]
        return replace(run, bounds=np.array(pairs, float).reshape(len(pairs), 2).T)
    except (AttributeError, TypeError, ValueError, RecursionError):
        return run.noting(f"left out the bounds, since the attribute {BOUNDS} is damaged")


def _lengths(posterior: Arrays) -> list[int]:
    """The draws of each chain. One that stopped early is padded with NaN."""
    chains, draws = next(iter(posterior.values())).shape[:2]
    floats = [array for array in posterior.values() if array.dtype.kind == "f" and array.size]
    drawn = np.full((chains, draws), not floats)
    for array in floats:
        drawn |= ~np.isnan(array).all(axis=(*range(2, array.ndim),))
    lengths: list[int] = (drawn * np.arange(1, draws + 1)).max(axis=1, initial=0).tolist()
    if not any(lengths):
        raise ValueError("the posterior has no draws")
    return lengths
