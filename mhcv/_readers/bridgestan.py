"""Unconstrained states and gradients for Stan's draws, from a BridgeStan model."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from .pairing import paired
from .run import Arrays, Run, listed

DROPPED_CONSTANTS = (
    "Stan drops the constants of every statement written with ~ or _lupdf, and the evidence lacks "
    "them too; to compare models, write each as target += ..._lpdf(...), and normalise any prior "
    "that a constraint truncates"
)


def is_model(model: object) -> bool:
    return hasattr(model, "param_unconstrain") and hasattr(model, "log_density_gradient")


def bracketed(name: str) -> str:
    """Stan's own spelling: eta.2.1 is eta[2,1], and the slot of a tuple t:1 is t.1."""
    name = re.sub(r"(?:\.\d+)+", lambda dots: f"[{dots[0][1:].replace('.', ',')}]", name)
    return name.replace(":", ".")


def with_gradients(run: Run, model: Any, recorded: Sequence[NDArray[Any]] | None) -> Run:
    """`recorded` is lp__ in each chain."""
    if not is_model(model):
        raise TypeError(
            f"model must be a bridgestan.StanModel for Stan's draws, not {type(model).__name__}"
        )
    names = model.param_names()
    if absent := [name for name in names if _column(run.traces[0].values, name) is None]:
        lacking = listed(map(bracketed, absent))
        raise ValueError(f"model is not the one that made these draws: they lack {lacking}")
    points = []
    for trace in run.traces:
        draws = np.column_stack([_column(trace.values, name) for name in names])
        states, gradients = np.empty((2, len(draws), model.param_unc_num()))
        log_density = np.empty(len(draws))
        try:
            for i, draw in enumerate(np.ascontiguousarray(draws, np.float64)):
                states[i] = model.param_unconstrain(draw)
                log_density[i], gradients[i] = model.log_density_gradient(
                    states[i], propto=True, jacobian=True
                )
        except RuntimeError as error:
            return run.noting(
                f"left out the model's density, since it rejects a draw ({str(error).strip():.200})"
                "; if the draws were rounded off a constraint, sample with sig_figs=18"
            )
        points.append({"states": states, "log_density": log_density, "gradients": gradients})
    coordinates = [f"unconstrained {bracketed(name)}" for name in model.param_unc_names()]
    run = replace(run, evidence_notes=[DROPPED_CONSTANTS])

    def log_density_at(state: Floats) -> float:
        try:
            return float(model.log_density(np.ascontiguousarray(state), propto=True, jacobian=True))
        except RuntimeError:  # the model rejects it
            return -np.inf

    return paired(
        run, points, coordinates, recorded, density=lambda x: list(map(log_density_at, x))
    )


def _column(values: Arrays, name: str) -> Any:
    """The draws of eta.2.1, from a CSV file's own column or from ArviZ's array; or else None."""
    if bracketed(name) in values:
        column = values[bracketed(name)]
    else:
        stem, *indices = name.split(".")
        try:
            place: Any = (slice(None), *(int(index) - 1 for index in indices))
            column = values[stem][place]
        except (LookupError, ValueError):
            return None
    return column if column.ndim == 1 else None
