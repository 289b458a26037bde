"""Unconstrained states and gradients for PyMC's draws, whichever step made them.

Discrete variables stay out of the states. Stein's identity holds for the continuous ones at each
value of the discrete ones, and so it holds for all the draws together.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._chain.labels import Labels
from .._types import Floats
from .pairing import paired
from .run import Arrays, Run, listed, optional

# The end of the name of an angle, which PyMC samples on the whole line and then wraps.
CIRCULAR = "_circular__"
# Statistics that it renames for ArviZ, and those of its steps that it does not choose by itself.
_RENAMED = ("lp", "acceptance_rate", "tree_depth", "n_steps", "lambda", "accepted", "path_length")


def with_gradients(
    run: Run,
    draws: Sequence[Arrays],
    model: Any,
    recorded: Sequence[NDArray[Any]] | None,
    data: Arrays,
) -> Run:
    """`draws` has every stored variable of each chain, and `data` what it was sampled with."""
    if not hasattr(model, "free_RVs"):
        raise TypeError(f"model must be a pymc.Model, not {type(model).__name__}")
    _require_same_data(model, data)
    values = [model.rvs_to_values[rv] for rv in model.free_RVs]
    continuous = [j for j, value in enumerate(values) if value.dtype.startswith("float")]
    if not continuous:
        return run.noting("the model has no continuous variable, so no gradient can be used")

    stored, unconstrain = values, None
    if any(value.name not in draws[0] for value in values):
        stored = model.free_RVs
        if absent := [rv.name for rv in stored if rv.name not in draws[0]]:
            raise ValueError(
                f"the draws lack the model's free variables {listed(absent)}; pass the model that "
                "made them, and sample without var_names"
            )
        try:
            unconstrain = _unconstraining(model)
        except NotImplementedError:
            return run.noting(
                "left out the model's density, since PyMC cannot undo one of its transforms; "
                "sample with idata_kwargs={'include_transformed': True}"
            )
    evaluate = _density(model, values, [values[j] for j in continuous])

    points, shapes = [], []
    for chain in draws:
        columns = [np.array(chain[each.name], each.dtype) for each in stored]
        rows: list[NDArray[Any]] = []
        for i in range(len(columns[0])):
            # A rejected move repeats the row before.
            if not rows or any((column[i] != column[i - 1]).any() for column in columns):
                point = [column[i, ...] for column in columns]
                try:
                    point = unconstrain(*point) if unconstrain else point
                    density, *gradient = evaluate(*point)
                except (AssertionError, IndexError, TypeError, ValueError) as error:
                    cause = str(error).strip().partition("\n")[0]
                    raise ValueError(
                        f"model is not the one that made these draws: {cause:.200}"
                    ) from error
                row = [density, *(point[j] for j in continuous), *gradient]
                shapes = [np.shape(point[j]) for j in continuous]
            rows.append(np.concatenate(row, axis=None))
        points.append(rows)

    names = [
        name
        for j, shape in zip(continuous, shapes, strict=True)
        for name in Labels().names(values[j].name, shape)
    ]
    dim, width = len(names), max(len(rows[0]) for rows in points if rows)
    parts: dict[str, int | slice] = {"states": slice(1, 1 + dim)}
    if width > 1 + dim:
        parts["gradients"] = slice(1 + dim, None)
    if len(continuous) == len(values):
        parts["log_density"] = 0
    if len(parts) == 1:
        return run.noting("left out the model's density: it has discrete variables and no gradient")
    tables = [np.reshape(rows, (-1, width)) for rows in points]
    chains = [{name: table[:, part] for name, part in parts.items()} for table in tables]
    periodic = [
        values[j].name.endswith(CIRCULAR)
        for j, shape in zip(continuous, shapes, strict=True)
        for _ in np.ndindex(*shape)
    ]
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1]

    def log_density(state: Floats) -> float:
        pieces = zip(np.split(state, ends), shapes, values, strict=True)
        return float(evaluate(*(x.reshape(shape).astype(v.dtype) for x, shape, v in pieces))[0])

    run = replace(run, evidence_notes=list(_constants(model)))
    recorded = recorded if "log_density" in parts else None
    return paired(run, chains, names, recorded, periodic, lambda x: list(map(log_density, x)))


def _constants(model: Any) -> Iterator[str]:
    """What PyMC leaves unnormalised."""
    for rv, transform in model.rvs_to_transforms.items():
        parts = getattr(transform, "transform_list", [transform])
        if any(type(part).__name__ == "Ordered" for part in parts):
            yield (
                f"the transform 'ordered' cuts the prior of {listed([rv.name])} and does not "
                "normalise it; for k like entries, add log k! to the log evidence"
            )
    if model.potentials:
        names = listed(each.name for each in model.potentials)
        yield f"a Potential ({names}) counts as it was written, with or without its constant"


def unknown_statistics(statistics: Iterable[str]) -> list[str]:
    """Those that none of PyMC's own steps records. Another step may have its own prior."""
    steps = optional("pymc.step_methods", "PyMC's draws").STEP_METHODS
    own = [step for step in steps if step.__module__.partition(".")[0] == "pymc"]
    known = {*_RENAMED, *(name for step in own for name in step.stats_dtypes_shapes)}
    return [name for name in statistics if name not in known]


def _require_same_data(model: Any, data: Arrays) -> None:
    """After pm.set_data, the model is another one. Metropolis stores no density to show it."""
    export = optional("pymc.backends.arviz", "PyMC's draws")
    for name, now in (export.find_observations(model) | export.find_constants(model)).items():
        if name in data and np.asarray(now).dtype.kind in "biuf":
            then = data[name].ravel()
            if then.size != np.size(now) or not np.allclose(then, np.ravel(now), 1e-6, 0, True):
                raise ValueError(
                    f"model is not the one that made these draws: its data {name!r} have changed. "
                    "Set them back with pm.set_data, or leave model out"
                )


def _unconstraining(model: Any) -> Callable[..., Any]:
    """From the free variables to the sampler's. A transform may depend on other variables."""
    graphs = optional("pytensor.graph.replace", "PyMC's draws")
    given = {rv: rv.type() for rv in model.free_RVs}
    outputs = [
        given[rv] if transform is None else transform.forward(given[rv], *rv.owner.inputs)
        for rv in model.free_RVs
        for transform in [model.rvs_to_transforms[rv]]
    ]
    outputs = graphs.clone_replace(outputs, given)
    return _compiled([*given.values()], outputs)


def _density(model: Any, values: list[Any], continuous: list[Any]) -> Callable[..., Any]:
    """The log density, and then its gradient in each continuous variable if it has one."""
    calculus = optional("pytensor.gradient", "PyMC's draws")
    density = optional("pymc.pytensorf", "PyMC's draws").rewrite_pregrad(model.logp())
    try:
        gradients = calculus.grad(density, continuous, disconnected_inputs="ignore")
    except (NotImplementedError, calculus.NullTypeGradError):
        gradients = []
    return _compiled(values, [density, *gradients])


def _compiled(inputs: list[Any], outputs: list[Any]) -> Callable[..., Any]:
    tools = optional("pymc.pytensorf", "PyMC's draws")
    build = getattr(tools, "compile", None) or tools.compile_pymc
    function: Callable[..., Any] = build(inputs, outputs, on_unused_input="ignore")
    return function
