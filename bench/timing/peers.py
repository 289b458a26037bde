"""BlackJAX on the logistic regressions: float64, jitted whole, and compiled before it is timed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

from bench.problems import Logistic
from mhcv._types import Floats, Kernel

jax.config.update("jax_enable_x64", True)

_NUTS_WARMUP = 1000


def _log_density(problem: Logistic) -> Callable[[Any], Any]:
    """The posterior of z, where the coefficients are mode + L z and Σ = L L'.

    A unit proposal in z is the paper's proposal, with no product by L at each step.
    """
    (design, y), (mode, cov) = problem.design, problem.laplace
    signed = (1 - 2 * y)[:, None] * design
    offset, matrix = jnp.array(signed @ mode), jnp.array(signed @ np.linalg.cholesky(cov))
    return lambda z: -jnp.log1p(jnp.exp(offset + matrix @ z)).sum()


def _compiled(run: Callable[[Any], Any]) -> Callable[[], Any]:
    key = jax.random.key(1)
    program = jax.jit(run).lower(key).compile()
    return lambda: jax.block_until_ready(program(key))


def _scan(step: Any, state: Any, key: Any, draws: int, keep: Callable[[Any], Any]) -> Any:
    def advance(state: Any, key: Any) -> tuple[Any, Any]:
        state, _ = step(key, state)
        return state, keep(state)

    return jax.lax.scan(advance, state, jax.random.split(key, draws))[1]


def _sampler(log_density: Callable[[Any], Any], kernel: Kernel, c2: float, dim: int) -> Any:
    if kernel == "mala":
        return blackjax.mala(log_density, c2 / 2)
    sigma = jnp.full(dim, np.sqrt(c2))
    return blackjax.additive_step_random_walk.normal_random_walk(log_density, sigma)


def metropolis(problem: Logistic, kernel: Kernel, draws: int) -> Callable[[], Any]:
    """Draws one chain of z with the paper's proposal, and keeps only its states."""
    sampler = _sampler(_log_density(problem), kernel, problem.c2(kernel), problem.dim)
    start = sampler.init(jnp.zeros(problem.dim))
    return _compiled(lambda key: _scan(sampler.step, start, key, draws, lambda s: s.position))


def vmapped(
    offset: Floats, matrix: Floats, kernel: Kernel, c2: float, chains: int, draws: int, kind: Any
) -> list[Callable[[], Any]]:
    """Chains of z under `vmap`, for the likelihood of `_log_density`, in four arrangements.

    The matrix lies by rows or by columns, and is an argument or a constant of the program. Which is
    fastest depends on its shape. `kind` is the type of all the numbers.
    """
    dim, key = matrix.shape[1], jax.random.key(1)
    offset, matrix = offset.astype(kind), matrix.astype(kind)

    def run(by_columns: bool, state: Any, data: Any, key: Any) -> Any:
        def log_density(z: Any) -> Any:
            return -jnp.log1p(jnp.exp(offset + (z @ data if by_columns else data @ z))).sum()

        sampler = _sampler(log_density, kernel, c2, dim)
        if state is None:
            return jax.vmap(sampler.init)(jnp.zeros((chains, dim), kind))

        def step(key: Any, state: Any) -> Any:
            return jax.vmap(sampler.step)(jax.random.split(key, chains), state)

        return _scan(step, state, key, draws, lambda s: s.position)

    def finish(program: Any, *arguments: Any) -> Any:
        return jax.block_until_ready(program(*arguments))

    works: list[Callable[[], Any]] = []
    for by_columns in (False, True):
        data = jnp.array(np.ascontiguousarray(matrix.T if by_columns else matrix))
        chain = partial(run, by_columns, run(by_columns, None, data, key))
        works.append(partial(finish, jax.jit(chain).lower(data, key).compile(), data, key))
        works.append(_compiled(partial(chain, data)))
    return works


def nuts(problem: Logistic, draws: int) -> Callable[[], Any]:
    """Warms up and draws one chain of z, with its gradients."""
    log_density = _log_density(problem)

    def run(key: Any) -> Any:
        first, second = jax.random.split(key)
        warmup = blackjax.window_adaptation(blackjax.nuts, log_density)
        (state, parameters), _ = warmup.run(first, jnp.zeros(problem.dim), num_steps=_NUTS_WARMUP)
        step = blackjax.nuts(log_density, **parameters).step
        return _scan(step, state, second, draws, lambda s: (s.position, s.logdensity_grad))

    return _compiled(run)


def coefficients(problem: Logistic, z: Floats) -> Floats:
    mode, cov = problem.laplace
    return np.asarray(mode + z @ np.linalg.cholesky(cov).T)
