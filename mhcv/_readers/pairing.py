"""Joins draws to the density of a model that the user names, if it is the one that made them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import StateFunction
from .run import Arrays, Run

# Stored numbers have at least six digits, and a sum over many of them loses some.
_ROUNDING = 1e-5
# Densities that differ by this much give means that differ by at most about as many sd.
_NEGLIGIBLE = 1e-3
# Stein's identities are tested on this many batches of draws. Student's t with 19 degrees of
# freedom passes this limit with a chance of 2e-7, which leaves room for skew and many coordinates.
_BATCHES, _LIMIT = 20, 8.0


def paired(
    run: Run,
    points: Sequence[Arrays],
    names: Sequence[str],
    recorded: Sequence[NDArray[Any]] | None,
    periodic: Sequence[bool] = (),
    density: StateFunction | None = None,
) -> Run:
    """`run` on the model's own coordinates, or as it is if that cannot be trusted.

    Args:
        points: the states, and the model's log_density or gradients there, for each chain.
        recorded: the log density that the sampler stored, up to a constant and its sign.
        periodic: which coordinates are angles. The sampler passes from π to −π without diverging,
            but the density ends there as at a wall.
        density: the model's log density at any states.
    """
    bounds = None
    if any(periodic):
        bounds = np.outer([-1, 1], np.where(periodic, np.pi, np.inf))
        points = [rows | {"states": _wrapped(rows["states"], periodic)} for rows in points]
    kept = [
        {name: array[trace.warmup :] for name, array in rows.items()}
        for trace, rows in zip(run.traces, points, strict=True)
    ]
    pooled = {name: np.concatenate([rows[name] for rows in kept]) for name in kept[0]}
    if not all(np.isfinite(array).all() for rows in points for array in rows.values()):
        return run.noting(
            "left out the model's density, which is not finite at every draw: the draws were "
            "rounded onto a constraint, or are another model's"
        )
    if recorded is not None and len(pooled["states"]):
        stored = [each[trace.warmup :] for trace, each in zip(run.traces, recorded, strict=True)]
        _require_same_density(pooled, np.concatenate(stored))
    elif "gradients" in pooled and not _obeys_stein(pooled):
        return run.noting(
            "left out the model's density, since its gradients do not average out over the draws: "
            "they are from other data or an approximation, have not mixed, or meet a hard edge"
        )
    return replace(
        run.at(points, names, bounds), density=density if "log_density" in pooled else None
    )


def _wrapped(states: NDArray[Any], periodic: Sequence[bool]) -> NDArray[Any]:
    beyond = np.array(periodic) & (np.abs(states) > np.pi)
    return np.where(beyond, (states + np.pi) % (2 * np.pi) - np.pi, states)


def _require_same_density(points: Arrays, recorded: NDArray[Any]) -> None:
    computed = points["log_density"]
    size = np.abs(recorded)
    if "gradients" in points:
        size = size + np.abs(points["states"] * points["gradients"]).sum(axis=1)
    gaps = (computed - recorded, computed + recorded)
    mismatch = min(np.median(np.abs(gap - np.median(gap))) for gap in gaps)
    if not mismatch <= _NEGLIGIBLE + _ROUNDING * np.median(size):
        raise ValueError(
            f"model is not the one that made these draws: its log density differs from the stored "
            f"one by about {mismatch:.2g} from draw to draw. Pass it with the data and the "
            "transforms that it was sampled with, or leave it out"
        )


def _obeys_stein(points: Arrays) -> bool:
    """Whether the means of g and of (x − x̄) g + 1 are zero, as they are under the density."""
    states, gradients = points["states"], points["gradients"]
    if len(states) < _BATCHES:
        return True
    terms = np.hstack([gradients, (states - states.mean(axis=0)) * gradients + 1])
    means = np.array([batch.mean(axis=0) for batch in np.array_split(terms, _BATCHES)])
    error = means.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
    return bool((np.abs(means.mean(axis=0)) <= _LIMIT * error).all())
