"""The arguments of `Chain` from a run of BlackJAX's own RWM or MALA kernel.

Neither kernel reports its proposal: RWM's `info.proposal` is the state after the accept step.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import count, covariance, finite_array
from .._memory import require
from .._types import Floats

Density: TypeAlias = Callable[[Any], Any]
# (state, key) -> (next state, row of the chain)
Step: TypeAlias = Callable[[Any, Any], tuple[Any, dict[str, Any]]]

# A repeated computation may round differently, by a few float32 errors of its largest term.
_ROUNDING = 1e-4


def blackjax_arguments(
    log_density: Density,
    start: Any,
    draws: int,
    key: Any,
    sigma: ArrayLike | None,
    step_size: float | None,
    chains: int,
    warmup: int,
) -> dict[str, Any]:
    """Run the chains side by side, in one compiled loop."""
    try:
        import blackjax
        import jax
        from jax.flatten_util import ravel_pytree
    except ImportError as error:
        raise ImportError("Chain.from_blackjax needs BlackJAX: pip install blackjax") from error
    draws, chains, warmup = (
        count(draws, "draws"),
        count(chains, "chains"),
        count(warmup, "warmup", 0),
    )
    if (sigma is None) == (step_size is None):
        raise TypeError("pass exactly one of sigma, for RWM, and step_size, for MALA")
    if isinstance(start, list) and all(np.isscalar(entry) for entry in start):
        start = np.array(start)
    start = jax.tree_util.tree_map(lambda leaf: jax.numpy.asarray(leaf) * 1.0, start)
    position, unravel = ravel_pytree(start)
    dim = len(position)
    require(8 * chains * draws * (3 * dim + 2), "this run", "ask for fewer draws")

    def flat_density(x: Any) -> Any:
        return log_density(unravel(x))

    value = np.asarray(flat_density(position))
    if value.shape != () or not np.isfinite(value):
        raise ValueError(f"log_density must be one finite number at start, not {value}")
    if sigma is not None:
        root = finite_array(sigma, "sigma")
        cov = covariance(root @ root.T if root.ndim == 2 else root**2, "sigma squared", dim)
        state = blackjax.mcmc.random_walk.init(position, flat_density)
        step = _rwm_step(flat_density, root.astype(position.dtype))
    else:
        size = finite_array(step_size, "step_size")
        if size.ndim or size <= 0:
            raise ValueError(f"step_size must be a positive number, not {step_size!r}")
        cov = 2 * size * np.eye(dim)
        state = blackjax.mala.init(position, flat_density)
        step = _mala_step(flat_density, float(size))

    def run(chain_key: Any) -> Any:
        keys = jax.random.split(chain_key, warmup + draws)
        warm, _ = jax.lax.scan(lambda s, k: (step(s, k)[0], None), state, keys[:warmup])
        return jax.lax.scan(step, warm, keys[warmup:])[1]

    recorded = jax.jit(jax.vmap(run))(jax.random.split(key, chains))
    rows = {name: np.asarray(values) for name, values in recorded.items()}
    if step_size is not None:
        _reconcile(rows, np.sqrt(np.diag(cov)))
    kernel = "mala" if sigma is None else "rwm"
    return rows | {"kernel": kernel, "proposal_cov": cov, "names": _names(start)}


def _rwm_step(log_density: Density, sigma: Any) -> Step:
    """The proposal is the point at which the kernel asks for the density."""
    import blackjax

    def step(state: Any, key: Any) -> tuple[Any, dict[str, Any]]:
        row = {"states": state.position, "log_density": state.logdensity}

        def watched(proposal: Any) -> Any:
            value = log_density(proposal)
            row.update(proposals=proposal, log_ratio=value - state.logdensity)
            return value

        walk = blackjax.mcmc.random_walk.normal_random_walk(watched, sigma)
        return walk.step(key, state)[0], row

    return step


def _mala_step(log_density: Density, step_size: float) -> Step:
    """The proposal is BlackJAX's Langevin step, repeated with the key that the kernel gives it."""
    import blackjax
    import jax

    mala = blackjax.mala(log_density, step_size)
    langevin = blackjax.mcmc.diffusions.overdamped_langevin(jax.value_and_grad(log_density))

    def step(state: Any, key: Any) -> tuple[Any, dict[str, Any]]:
        following, info = mala.step(key, state)
        return following, {
            "states": state.position,
            "proposals": langevin(jax.random.split(key)[0], state, step_size).position,
            "accept_prob": info.acceptance_rate,
            "log_density": state.logdensity,
            "gradients": state.logdensity_grad,
            "accepted": info.is_accepted,
        }

    return step


def _reconcile(rows: dict[str, Any], sd: Floats) -> None:
    """Check the repeated proposals against the accepted ones, and take the kernel's rounding."""
    accepted = rows.pop("accepted")[:, :-1]
    proposals = rows["proposals"] = np.array(rows["proposals"])
    before, reached = rows["states"][:, :-1][accepted], rows["states"][:, 1:][accepted]
    allowed = _ROUNDING * (sd + np.abs(before) + np.abs(reached))
    if (np.abs(proposals[:, :-1][accepted] - reached) > allowed).any():
        raise RuntimeError(
            "this version of BlackJAX draws MALA's proposals in a way that mhcv cannot follow; "
            "run it yourself, and pass its positions and gradients to Chain without proposals"
        )
    proposals[:, :-1][accepted] = reached


def _names(start: Any) -> list[str]:
    """A name for each number of a pytree, in the order in which it is flattened."""
    from jax.tree_util import tree_flatten_with_path

    names = []
    for path, leaf in tree_flatten_with_path(start)[0]:
        parts = [str(getattr(part, "key", part)).strip(".") for part in path]
        stem = ".".join(parts) or "x"
        names += [stem + (str(list(index)) if index else "") for index in np.ndindex(leaf.shape)]
    return names
