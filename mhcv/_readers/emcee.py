"""Ensembles of walkers: emcee's samplers and HDF5 files, zeus's samplers and lmfit's results.

All store (steps, walkers, d) with the burn-in, and the log density of those same coordinates.
"""

import contextlib
import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Floats, StateFunction
from .hdf5 import member, require_room
from .run import Arrays, Request, Run, Trace, comes_from, listed

_CONSTANTS = (
    "lmfit's log probability lacks the volume of its bounds, and with weighted residuals the "
    "constant of their Gaussian too; add those before comparing models"
)


def is_sampler(source: object) -> bool:
    return hasattr(source, "get_chain") and hasattr(source, "get_log_prob")


def from_sampler(sampler: Any) -> Run:
    try:
        states, log_density = sampler.get_chain(), sampler.get_log_prob()
    except AttributeError as error:
        raise ValueError("the sampler has stored no steps; call run_mcmc first") from error
    if comes_from(sampler, "zeus"):
        # It fills its arrays with zeros before it runs, and has no blobs unless they were given.
        steps = sampler.samples.index
        blobs = sampler.get_blobs()[:steps] if hasattr(sampler.samples, "blobs") else None
        run = _ensemble(states[:steps], log_density[:steps], blobs, None)
    else:
        blobs = sampler.get_blobs() if hasattr(sampler, "get_blobs") else None
        run = _ensemble(states, log_density, blobs, _parameter_names(sampler, states.shape[-1]))
    return replace(run, density=_held(sampler))


def from_lmfit(source: Any) -> Run:
    """A Minimizer and a ModelResult hold their sampler. What `minimize` returns does not."""
    result = source if hasattr(source, "lnprob") else getattr(source, "result", None)
    if getattr(result, "lnprob", None) is None:
        raise TypeError("this object of lmfit holds no chain; pass the result of method='emcee'")
    assert result is not None
    limits = [(result.params[name].min, result.params[name].max) for name in result.var_names]
    run = _ensemble(result.chain, result.lnprob, None, result.var_names)
    density = _held(getattr(source, "sampler", None))
    return replace(run, bounds=np.transpose(limits), density=density, evidence_notes=[_CONSTANTS])


def _parameter_names(sampler: Any, dim: int) -> list[str] | None:
    """emcee maps each name to one index or to a list of them."""
    names = {}
    for name, indices in (getattr(sampler, "parameter_names", None) or {}).items():
        if np.ndim(indices) == 0:
            names[int(indices)] = str(name)
        else:
            names.update({int(index): f"{name}[{k}]" for k, index in enumerate(indices)})
    return [names.get(j, f"x[{j}]") for j in range(dim)] if names else None


def _held(sampler: Any) -> StateFunction | None:
    """The sampler's own function, called as it calls it. Neither is changed or copied."""
    wrapper = getattr(sampler, "log_prob_fn", getattr(sampler, "logprob_fn", None))
    if wrapper is None:
        return None

    def log_density(states: Floats) -> Floats:
        points = list[Any](states)
        if places := getattr(sampler, "parameter_names", None):
            points = [{name: row[at] for name, at in places.items()} for row in states]
        if comes_from(getattr(wrapper.f, "__self__", None), "lmfit"):
            results = list(map(_apart_from_lmfit(wrapper), points))
        elif sampler.vectorize:
            results = wrapper(points if places else states)
        else:
            results = list(_mapper(sampler.pool)(wrapper, points))
        # Blobs follow the density.
        firsts = (each[0] if isinstance(each, tuple | list) else each for each in results)
        return np.array([np.ravel(each)[0] for each in firsts], dtype=float)

    return log_density


def _mapper(pool: Any) -> Callable[..., Any]:
    """The pool's, unless it has been closed, as it is after its `with` block."""
    with contextlib.suppress(AttributeError, ValueError, RuntimeError, AssertionError, OSError):
        list(pool.map(abs, [0]))
        return pool.map  # type: ignore[no-any-return]
    return map


def _apart_from_lmfit(wrapper: Any) -> Callable[[Floats], Any]:
    """lmfit's function writes each point into the parameters of the result, and counts it there."""
    twin = object.__new__(type(wrapper.f.__self__))
    vars(twin).update(vars(wrapper.f.__self__), iter_cb=None)
    twin.result = copy.copy(twin.result)
    residual, parameters, *rest = wrapper.args
    arguments = residual, copy.deepcopy(parameters), *rest
    return lambda point: wrapper.f.__func__(twin, point, *arguments, **wrapper.kwargs)


def groups(file: Any) -> list[str]:
    """The groups of an open HDF5 file that emcee wrote."""
    found = []

    def visit(name: str, node: Any) -> None:
        if "iteration" in node.attrs and hasattr(node, "keys") and {"chain", "log_prob"} <= {*node}:
            found.append(name)

    visit("/", file)
    file.visititems(visit)
    return found


def from_hdf5(file: Any, request: Request) -> Run:
    request.refuse_model("an ensemble's draws")
    names = groups(file)
    chosen = [n for n in names if request.group is None or n.strip("/") == request.group.strip("/")]
    if len(chosen) != 1:
        raise ValueError(f"{file.filename!r} has the runs {listed(names)}; choose one with group=")
    group = file[chosen[0]]
    keys = ["chain", "log_prob"] + ["blobs"] * bool(group.attrs.get("has_blobs"))
    datasets = [member(group, key) for key in keys]
    # The rows beyond are allocated but not written.
    steps = int(group.attrs["iteration"])
    if not 0 < steps <= min(map(len, datasets)):
        raise ValueError(f"{file.filename!r} has stored no steps, or fewer than it claims")
    require_room(datasets, steps)
    states, log_density, *blobs = (data[:steps] for data in datasets)
    return _ensemble(states, log_density, blobs[0] if blobs else None, None)


def _ensemble(
    states: NDArray[Any],
    log_density: NDArray[Any],
    blobs: NDArray[Any] | None,
    names: Sequence[str] | None,
) -> Run:
    if states.ndim != 3 or log_density.shape != states.shape[:2]:
        raise ValueError(
            f"expected a chain of shape (steps, walkers, d) with a log density for each draw, not "
            f"{states.shape} and {log_density.shape}"
        )
    names = names or [f"x[{j}]" for j in range(states.shape[2])]
    fields: Arrays = {}
    if blobs is not None:
        fields = {name: blobs[name] for name in blobs.dtype.names or ()} or {"blobs": blobs}
    others = [name for name, array in fields.items() if array.dtype.kind not in "biuf"]
    values = {name: states[..., j] for j, name in enumerate(names)} if fields else {}
    for name, array in fields.items():
        if name not in others:
            values[f"blobs.{name}" if name in values else name] = array
    traces = [
        Trace(
            {"states": states[:, w], "log_density": log_density[:, w]},
            {name: array[:, w] for name, array in values.items()},
        )
        for w in range(states.shape[1])
    ]
    notes = [f"left out blobs that are not numbers: {listed(others)}"] if others else []
    return Run(traces, names, ensemble=True, notes=notes)
