"""A chain in the container of whichever ArviZ is installed."""

from __future__ import annotations

import json
import math
from collections.abc import Container, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._errors import warn
from .._memory import require
from .._types import Indices
from .catalog import Catalog, Variable
from .labels import Labels, entry_name
from .named import pooled
from .values import Values, column_values
from .weights import by_weight, draw_weights

if TYPE_CHECKING:
    from .chain import Chain

# Attributes of the posterior, as text: JSON of each coordinate's [low, high], and "true".
BOUNDS, ENSEMBLE = "mhcv_bounds", "mhcv_ensemble"
# What people call the array of each observation's log likelihood.
_POINTWISE = ("log_lik", "loglik", "log_likelihood")


def inference_data(chain: Chain) -> Any:
    """Copies of the expanded chains. ArviZ's arrays are rectangular, so short chains are padded."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("Chain.to_arviz needs ArviZ: pip install arviz") from error

    record = chain._record
    stats = {
        "lp": record.log_density,
        "acceptance_rate": record.acceptance(),
        "diverging": record.divergent,
    }
    states = column_values(record.states, chain.names)
    groups = {
        "posterior": chain._values or states,
        "unconstrained_posterior": states if chain._values else Values({}),
        "sample_stats": Values({name: rows for name, rows in stats.items() if rows is not None}),
    }
    steps = record.steps()
    width = sum(math.prod(shape) for group in groups.values() for shape in group.shapes.values())
    # The draws are numbered, and so is the row of each.
    require(8 * max(steps) * len(steps) * (width + 3), "exporting to ArviZ", "thin the chain first")
    draws, datasets, box = _draws(chain), {}, {}
    for title, values in groups.items():
        catalog = Catalog.of(values.shapes, chain._labels)
        # Coordinates that nobody has named are not known to be one array.
        if values is states and chain.names == tuple(Labels().names("x", [record.dim])):
            variables = {name: Variable(np.array(j)) for j, name in enumerate(chain.names)}
        else:
            variables = dict(catalog.variables)
        free: dict[str, Variable] = {}
        for name, variable in variables.items():
            free[_free(name, free)] = variable
        arrays = {
            key: _rectangular(values, name, variable, catalog, draws)
            for name, (key, variable) in zip(variables, free.items(), strict=True)
        }
        if arrays:
            datasets[title] = _dataset(arviz, arrays, free)
        if values is states and chain.bounds is not None:
            box = _limits(free, np.transpose(chain.bounds).tolist())

    posterior = datasets["posterior"]
    if not chain.independent:
        posterior.attrs[ENSEMBLE] = "true"
    if box:
        posterior.attrs[BOUNDS] = json.dumps(box)
    if pointwise := [n for n in _POINTWISE if n in posterior.data_vars and posterior[n].ndim > 2]:
        datasets["log_likelihood"] = posterior[pointwise]
        if others := [name for name in posterior.data_vars if name not in pointwise]:
            datasets["posterior"] = posterior[others]
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)
    import xarray

    return xarray.DataTree.from_dict(datasets)


def _draws(chain: Chain) -> Indices:
    """(chains, draws): the stored row of each draw, among those of all chains; −1 after the end."""
    record, steps = chain._record, chain._record.steps()
    rows = np.arange(sum(record.lengths()))
    if record.counts is not None:
        rows = rows.repeat(np.concatenate(list(record.counts)))
    if record.weights is not None:
        warn(
            "ArviZ takes no weights, so the draws are resampled by theirs, and some repeat. Its "
            "summaries and plots are then of the weighted target, but its diagnostics do not hold"
        )
        count = len(rows) // len(steps) * len(steps)
        return rows[by_weight(np.concatenate(draw_weights(record)), count)].reshape(len(steps), -1)
    if min(steps) < max(steps):
        warn(
            f"the chains have from {min(steps):,} to {max(steps):,} draws, and ArviZ needs one "
            "length, so the shorter ones end in NaN. For its summaries and diagnostics, select "
            f"draw=slice(0, {min(steps) - 1}) or one chain at a time"
        )
    draws = np.full((len(steps), max(steps)), -1)
    draws[np.arange(max(steps)) < np.array(steps)[:, None]] = rows
    return draws


def _free(name: str, taken: Container[str]) -> str:
    """xarray reads a slash as a path, and the two axes have taken their names."""
    key = name.replace("/", "_")
    while key in ("", "chain", "draw") or key in taken:
        key += "_"
    return key


def _rectangular(
    values: Values, name: str, variable: Variable, catalog: Catalog, draws: Indices
) -> NDArray[Any]:
    """(chains, draws, ...), in the type that was stored unless there are gaps to fill."""
    present = variable.rows >= 0
    chosen = variable.rows[present].tolist()
    entries = list(values.chosen(chosen, catalog.names).values()) or [values[name]]
    dtype = np.result_type(*{part.dtype for entry in entries for part in entry}).newbyteorder("=")
    flags = name == "diverging" and dtype.kind == "b"
    if dtype.kind != "f" and not (flags or (present.all() and (draws >= 0).all())):
        dtype = np.dtype(np.float64)
    array = np.full((*draws.shape, *present.shape), np.nan if dtype.kind == "f" else 0, dtype)
    array[..., present] = pooled(entries, dtype)[draws]
    if (draws < 0).any():
        array[draws < 0] = False if flags else np.nan
    return array


def _dataset(
    arviz: Any, arrays: Mapping[str, NDArray[Any]], variables: Mapping[str, Variable]
) -> Any:
    dims = {name: [_free(dim, arrays) for dim in v.dims] for name, v in variables.items()}
    coords = {
        dim: list(axis)
        for name, variable in variables.items()
        for dim, axis in zip(dims[name], variable.axes, strict=True)
    }
    return arviz.dict_to_dataset(arrays, dims=dims, coords=coords)


def _limits(variables: Mapping[str, Variable], pairs: list[list[float]]) -> dict[str, list[float]]:
    """Each coordinate's, under the name that `read` will give it."""
    return {
        entry_name(name, [axis[i] for axis, i in zip(v.axes, place, strict=True)]): pairs[row]
        for name, v in variables.items()
        for place, row in np.ndenumerate(v.rows)
        if row >= 0
    }
