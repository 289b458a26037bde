"""Hierarchical models on simulated data, in unconstrained coordinates, and NUTS runs on them.

Sampling needs BlackJAX. Where the effects are Gaussian given the scales, they are integrated out
exactly and the scales by quadrature, which gives the true means.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax

from mhcv._types import Floats

CHAINS, DRAWS, WARMUP = 4, 1000, 1000


@dataclass(frozen=True)
class Model:
    dim: int
    log_density: Callable[[Any, Any], Any]  # of one state, and the array module to compute with
    mean: Callable[[], Floats] | None = None


def _log_half_normal(log_scale: Any, width: float, xp: Any) -> Any:
    return xp.sum(log_scale - xp.exp(2 * log_scale) / (2 * width**2))


def group_means(groups: int, spread: float, centred: bool) -> Model:
    """y_j ~ N(θ_j, se_j²) and θ_j ~ N(μ, τ²). The state is μ, log τ, and θ or (θ − μ) / τ."""
    rng = np.random.default_rng(groups)
    se = np.exp(rng.uniform(-0.5, 0.5, groups))
    y = rng.normal(1, np.hypot(spread, se))

    def log_density(x: Any, xp: Any) -> Any:
        mu, tau = x[0], xp.exp(x[1])
        theta, z = (x[2:], (x[2:] - mu) / tau) if centred else (mu + tau * x[2:], x[2:])
        prior = _log_half_normal(x[1], 2, xp) - mu**2 / 50 - centred * groups * x[1]
        return prior - (z @ z + xp.sum(((y - theta) / se) ** 2)) / 2

    def mean() -> Floats:
        log_tau = np.linspace(-25, 3, 5601)
        tau = np.exp(log_tau)[:, None]
        weight = 1 / (tau**2 + se**2)
        precision = weight.sum(axis=1) + 1 / 25
        mu = weight @ y / precision
        level = np.log(weight).sum(axis=1) - np.log(precision) + precision * mu**2 - weight @ y**2
        mass = softmax(level / 2 + log_tau - np.exp(2 * log_tau) / 8)
        z = tau * weight * (y - mu[:, None])
        return np.r_[mass @ mu, mass @ log_tau, mass @ (mu[:, None] + tau * z if centred else z)]

    return Model(groups + 2, log_density, mean)


def varying_slopes(groups: int = 4, each: int = 12) -> Model:
    """Non-centred intercepts and slopes with an LKJ(2) correlation ρ.

    The state is the logs of their two sds and of the noise's, atanh ρ, two means, and the effects.
    """
    rng = np.random.default_rng(1)
    t = rng.standard_normal((groups, each))
    y = rng.normal(rng.normal(1, 1, (groups, 1)) + rng.normal(0.5, 0.5, (groups, 1)) * t)

    def log_density(x: Any, xp: Any) -> Any:
        scale, z = xp.exp(x[:3]), x[6:].reshape(2, groups, 1)
        slopes = x[5] + scale[1] * (xp.tanh(x[3]) * z[0] + z[1] / xp.cosh(x[3]))
        errors = (y - x[4] - scale[0] * z[0] - slopes * t) / scale[2]
        prior = _log_half_normal(x[:3], 2, xp) - 4 * xp.log(xp.cosh(x[3])) - x[4:6] @ x[4:6] / 50
        return prior - y.size * x[2] - (xp.sum(z**2) + xp.sum(errors**2)) / 2

    return Model(6 + 2 * groups, log_density)


def item_response(items: int = 24, people: int = 100) -> Model:
    """The two-parameter logistic model, centred.

    The state is the logs of three sds, the mean difficulty, and then the log discriminations, the
    difficulties and the abilities.
    """
    rng = np.random.default_rng(2)
    odds = rng.lognormal(0, 0.5, (items, 1)) * (
        rng.normal(0, 1, people) - rng.normal(0, 1.5, (items, 1))
    )
    sign = np.where(rng.logistic(size=odds.shape) < odds, 1.0, -1.0)
    counts = np.array([items, items, people])

    def log_density(x: Any, xp: Any) -> Any:
        a, b, ability = x[4 : 4 + items], x[4 + items : -people], x[-people:]
        squares = xp.stack([a @ a, (b - x[3]) @ (b - x[3]), ability @ ability])
        prior = _log_half_normal(x[:3], 2, xp) - x[3] ** 2 / 50 - counts @ x[:3]
        fit = xp.logaddexp(0, -sign * xp.exp(a)[:, None] * (ability - b[:, None]))
        return prior - squares @ xp.exp(-2 * x[:3]) / 2 - xp.sum(fit)

    return Model(4 + 2 * items + people, log_density)


def counts_by_group(groups: int = 30) -> Model:
    """Poisson counts with centred log rates. The state is their mean, their log sd, and they."""
    rng = np.random.default_rng(3)
    y = rng.poisson(rng.lognormal(1.5, 0.8, groups))

    def log_density(x: Any, xp: Any) -> Any:
        z = (x[2:] - x[0]) / xp.exp(x[1])
        prior = _log_half_normal(x[1], 2, xp) - x[0] ** 2 / 50 - groups * x[1]
        return prior - z @ z / 2 + xp.sum(y * x[2:] - xp.exp(x[2:]))

    return Model(groups + 2, log_density)


def growth_curve(points: int = 14) -> Model:
    """y ~ N(a − b rᵗ, σ²). The state is a, b, logit r and log σ."""
    t = np.arange(1.0, points + 1)
    y = np.random.default_rng(4).normal(2.6 - 0.8**t, 0.1)

    def log_density(x: Any, xp: Any) -> Any:
        log_rate = -xp.logaddexp(0, -x[2])
        errors = (y - x[0] + x[1] * xp.exp(t * log_rate)) / xp.exp(x[3])
        prior = _log_half_normal(x[3], 1, xp) + 4 * log_rate - 2 * x[2] - x[:2] @ x[:2] / 18
        return prior - points * x[3] - errors @ errors / 2

    return Model(4, log_density)


def lasso(columns: int = 16, rows: int = 60) -> Model:
    """A linear regression with β_j = τ √v_j z_j and v_j exponential, and three real effects.

    The state is log τ, log σ, each log v_j, and each z_j.
    """
    rng = np.random.default_rng(5)
    design = rng.standard_normal((rows, columns))
    y = rng.normal(design[:, :3] @ [1.0, -0.6, 0.4])

    def log_density(x: Any, xp: Any) -> Any:
        log_v, z = x[2:].reshape(2, columns)
        errors = (y - design @ (xp.exp(x[0] + log_v / 2) * z)) / xp.exp(x[1])
        prior = _log_half_normal(x[:2], 1, xp) + xp.sum(log_v - xp.exp(log_v))
        return prior - rows * x[1] - (z @ z + errors @ errors) / 2

    return Model(2 + 2 * columns, log_density)


def own_variances(groups: int = 15, each: int = 5) -> Model:
    """Small groups, each with a mean and a log sd of its own. The state is those, in that order."""
    rng = np.random.default_rng(6)
    y = rng.normal(rng.normal(size=(groups, 1)), rng.lognormal(0, 0.5, (groups, 1)), (groups, each))

    def log_density(x: Any, xp: Any) -> Any:
        errors = (y - x[:groups, None]) / xp.exp(x[groups:, None])
        return -x @ x / 8 - each * xp.sum(x[groups:]) - xp.sum(errors**2) / 2

    return Model(2 * groups, log_density)


MODELS: dict[str, Callable[[], Model]] = {
    "growth curve": growth_curve,
    "12 groups": lambda: group_means(12, 0.7, centred=False),
    "LKJ slopes": varying_slopes,
    "20 centred groups": lambda: group_means(20, 0.6, centred=True),
    "Poisson counts": counts_by_group,
    "deep centred funnel": lambda: group_means(43, 0.4, centred=True),
    "60 groups": lambda: group_means(60, 0.8, centred=False),
    "item response": item_response,
    "lasso": lasso,
    "own variances": own_variances,
    "998 groups": lambda: group_means(998, 1, centred=False),
    "4,998 groups": lambda: group_means(4998, 1, centred=False),
}


def nuts(model: Model, runs: int, seed: int = 0) -> dict[str, Any]:
    """Arguments of `Chain`, each shaped (runs, CHAINS, DRAWS, ...), with Stan's default tuning."""
    import blackjax
    import jax

    def log_density(x: Any) -> Any:
        return model.log_density(x, jax.numpy)

    def one_chain(key: Any) -> dict[str, Any]:
        start, warm, keep = jax.random.split(key, 3)
        position = jax.random.uniform(start, (model.dim,), minval=-1, maxval=1)
        adaptation = blackjax.window_adaptation(blackjax.nuts, log_density)
        (state, tuning), _ = adaptation.run(warm, position, WARMUP)

        def step(state: Any, key: Any) -> tuple[Any, dict[str, Any]]:
            state, info = blackjax.nuts(log_density, **tuning).step(key, state)
            return state, {
                "states": state.position,
                "gradients": state.logdensity_grad,
                "log_density": state.logdensity,
                "divergent": info.is_divergent,
            }

        record: dict[str, Any] = jax.lax.scan(step, state, jax.random.split(keep, DRAWS))[1]
        return record

    with jax.enable_x64():
        compiled = jax.jit(one_chain)
        chains = [compiled(key) for key in jax.random.split(jax.random.key(seed), runs * CHAINS)]
    stacked = {name: np.array([each[name] for each in chains]) for name in chains[0]}
    return {name: a.reshape(runs, CHAINS, *a.shape[1:]) for name, a in stacked.items()}
