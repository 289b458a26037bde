"""NumPyro's MCMC object. It holds its model and data, so nothing more need be recorded."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from .pairing import paired
from .run import Arrays, Run, Trace, comes_from, flattened, listed, optional, plain_run

# The kernels whose target is the model's own density. HMCECS's and HMCGibbs's need not be.
_EXACT = {"HMC", "NUTS", "BarkerMH", "SA", "AIES", "ESS", "DiscreteHMCGibbs", "MixedHMC"}
_ENSEMBLES = {"AIES", "ESS"}
# Draws that are evaluated together. Each holds a copy of whatever the model computes.
_BATCH = 32
# How far one potential energy may be from another in float32, relatively and absolutely.
_ROUNDING, _NEGLIGIBLE = 1e-4, 1e-2

# A draw is lost if its last digit is worth this many sds of the unconstrained ones.
_BLUR = 0.05

# From one draw to its unconstrained variables, and minus the log density as a function of those.
Pullback = Callable[[Arrays], tuple[Any, Callable[[Any], Any]]]


def is_mcmc(source: object) -> bool:
    return comes_from(source, "numpyro") and hasattr(source, "get_extra_fields")


def from_mcmc(mcmc: Any) -> Run:
    last = mcmc.last_state
    if last is None or np.max(getattr(last, "i", np.inf)) <= mcmc.num_warmup:
        raise ValueError("the MCMC object has no draws after its warm-up; call its run() first")
    jax = optional("jax", "NumPyro's draws")
    samples, extra = mcmc.get_samples(True), mcmc.get_extra_fields(True)
    leaves, tree = jax.tree_util.tree_flatten_with_path(samples)
    values = {_name(path): np.asarray(leaf) for path, leaf in leaves}
    flags = {"divergent": np.asarray(extra["diverging"])} if "diverging" in extra else {}
    run = plain_run(
        [
            Trace({k: a[c] for k, a in flags.items()}, {k: a[c] for k, a in values.items()})
            for c in range(len(leaves[0][1]))
        ]
    )

    kernel, kind = mcmc.sampler, type(mcmc.sampler).__name__
    run = replace(run, ensemble=kind in _ENSEMBLES)
    if kind not in _EXACT or mcmc.postprocess_fn is not None:
        cause = f"{kind} may have another target" if kind not in _EXACT else "of postprocess_fn"
        return run.noting(f"left out the model's density, because {cause}")
    energy = extra.get("potential_energy")
    recorded = None if energy is None else list(np.asarray(energy))
    model = getattr(kernel, "model", None)
    if model is None:

        def unchanged(draw: Arrays) -> tuple[Any, Callable[[Any], Any]]:
            return draw, lambda z: kernel._potential_fn(tree.unflatten([z[k] for k in values]))

        return _evaluated(run, list(values), unchanged, recorded)
    bound = functools.partial(model, *mcmc._args, **mcmc._kwargs)
    return with_gradients(run, bound, recorded, getattr(last, "potential_energy", None))


def _name(path: Sequence[Any]) -> str:
    """Draws are a dict of sites, or any tree of arrays if the kernel was given a potential_fn."""
    keys = (getattr(step, "key", getattr(step, "name", getattr(step, "idx", ""))) for step in path)
    return ".".join(map(str, keys)) or "x"


def with_gradients(
    run: Run, model: Callable[[], Any], recorded: Sequence[NDArray[Any]] | None, last: Any = None
) -> Run:
    """`last` is the potential energy that the sampler had at the end of each chain."""
    handlers, util = (
        optional(f"numpyro.{m}", "NumPyro's draws") for m in ("handlers", "infer.util")
    )
    stored = run.traces[0].values
    seeded = handlers.seed(model, 0)
    try:
        first = {name: array[0] for name, array in stored.items()}
        sites = handlers.trace(
            handlers.substitute(seeded, substitute_fn=_latent(first))
        ).get_trace()
    except TypeError as error:
        raise TypeError(
            f"model could not be run on these draws ({error}); for NumPyro, bind its data, as in "
            "model=functools.partial(model, x, y=y)"
        ) from error
    latent = {k: s for k, s in sites.items() if s["type"] == "sample" and not s["is_observed"]}
    continuous = [name for name, site in latent.items() if not site["fn"].support.is_discrete]
    discrete = [name for name in latent if name not in continuous and name in stored]
    if not continuous or (absent := [name for name in continuous if name not in stored]):
        cause = f"the draws lack {listed(absent)}" if continuous else "it has no continuous site"
        return run.noting(f"left out the model's density, since {cause}")

    summed = None
    if len(continuous) + len(discrete) < len(latent):  # NUTS sums over discrete sites
        key = optional("jax", "NumPyro's draws").random.PRNGKey(0)
        summed = util.initialize_model(key, model).potential_fn

    def pullback(draw: Arrays) -> tuple[Any, Callable[[Any], Any]]:
        given = handlers.seed(handlers.condition(model, {k: draw[k] for k in discrete}), 0)
        z = util.unconstrain_fn(given, (), {}, {name: draw[name] for name in continuous})
        return z, summed or functools.partial(util.potential_energy, given, (), {})

    return _evaluated(run, continuous, pullback, recorded, discrete, last)


def _latent(draw: Arrays) -> Callable[[dict[str, Any]], Any]:
    return lambda site: draw.get(site["name"]) if site["type"] == "sample" else None


def _evaluated(
    run: Run,
    continuous: Sequence[str],
    pullback: Pullback,
    recorded: Sequence[NDArray[Any]] | None,
    discrete: Sequence[str] = (),
    last: Any = None,
) -> Run:
    jax = optional("jax", "NumPyro's draws")

    def at(draw: Arrays) -> Any:
        z, potential = pullback(draw)
        # How far the last digit of a constrained draw moves the unconstrained one.
        nudged = {k: draw[k] * (1 - jax.numpy.finfo(draw[k].dtype).eps) for k in continuous}
        return z, pullback(draw | nudged)[0], *jax.value_and_grad(potential)(z)

    evaluate = jax.jit(lambda draws: jax.lax.map(at, draws, batch_size=_BATCH))
    pooled = {
        name: np.concatenate([trace.values[name] for trace in run.traces])
        for name in (*continuous, *discrete)
    }
    try:
        z, nudged, energy, slope = jax.tree_util.tree_map(np.asarray, evaluate(pooled))
    except ValueError as error:
        if "Reverse-mode differentiation" not in str(error) and "JVP" not in str(error):
            raise
        return run.noting("left out the model's density, since JAX cannot find its gradient")
    names, states = flattened({f"unconstrained {name}": z[name] for name in continuous})
    blur = np.abs(flattened({name: nudged[name] for name in continuous})[1] - states)
    if lost := np.flatnonzero(~(blur <= _BLUR * states.std(axis=0)).all(axis=0)).tolist():
        return run.noting(
            f"left out the model's density, since some draws of {listed(names[j] for j in lost)} "
            "were rounded onto a constraint; sample after numpyro.enable_x64()"
        )
    rows = {"states": states, "gradients": -flattened({k: slope[k] for k in continuous})[1]}
    if not discrete:
        rows["log_density"] = -energy
    ends = np.cumsum([trace.steps for trace in run.traces])
    if last is not None and not discrete and np.isfinite(energy).all():
        agree = np.isclose(energy[ends - 1], np.ravel(last), _ROUNDING, _NEGLIGIBLE)
        if not agree.any():
            raise ValueError(
                "the MCMC object's model is not the one that made these draws: have its data been "
                "changed in place since the run?"
            )
    parts = zip(*(np.split(array, ends[:-1]) for array in rows.values()), strict=True)
    points = [dict(zip(rows, arrays, strict=True)) for arrays in parts]
    # CircularReparam samples an angle on the whole line, and records it wrapped as well.
    angles = {f"{name}_unwrapped" for name in run.traces[0].values}
    periodic = [name in angles for name in continuous for _ in np.ndindex(*z[name].shape[1:])]
    potential = pullback({name: array[0] for name, array in pooled.items()})[1]
    energies = jax.jit(lambda draws: jax.lax.map(potential, draws, batch_size=_BATCH))
    splits = np.cumsum([z[name][0].size for name in continuous])[:-1]

    def log_density(x: Floats) -> Floats:
        pieces = zip(continuous, np.split(x, splits, axis=1), strict=True)
        draws = {k: part.reshape(len(x), *z[k].shape[1:]).astype(z[k].dtype) for k, part in pieces}
        return -np.asarray(energies(draws), dtype=float)

    return paired(run, points, names, None if discrete else recorded, periodic, log_density)
