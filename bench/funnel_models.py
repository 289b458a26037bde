"""Random centred funnels, each a function of a seed, with true means by quadrature."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from bench.multilevel import Model
from mhcv._types import Floats

# Log densities of log σ: half-normal, half-Cauchy, two vague gammas on the precision, log-normal
# and exponential.
_PRIORS: tuple[Callable[[Any, Any], Any], ...] = (
    lambda h, xp: h - xp.exp(2 * h) / 8,
    lambda h, xp: h - xp.log1p(xp.exp(2 * h)),
    lambda h, xp: -0.02 * h - 0.01 * xp.exp(-2 * h),
    lambda h, xp: -0.2 * h - 0.003 * xp.exp(-2 * h),
    lambda h, xp: -((h + 1.5) ** 2) / 4.5,
    lambda h, xp: h - xp.exp(h),
)


def gaussian(seed: int) -> Model:
    """y ~ N(Xβ + b, se²) with centred effects b ~ N(0, σ²). The state is log σ, β and b."""
    rng, prior = np.random.default_rng(seed), _PRIORS[seed % len(_PRIORS)]
    groups, k = int(rng.integers(8, 33)), int(rng.integers(1, 5))
    se = np.exp(rng.uniform(-0.7, 0.7, groups))
    design = np.column_stack([np.ones(groups), rng.integers(0, 2, (groups, k - 1))])
    y = rng.normal(design @ rng.standard_normal(k), np.hypot(rng.uniform(0.4, 1), se))

    def log_density(x: Any, xp: Any) -> Any:
        h, beta, b = x[0], x[1 : k + 1], x[k + 1 :]
        errors = (y - design @ beta - b) / se
        squares = b @ b * xp.exp(-2 * h) + beta @ beta / 100 + errors @ errors
        return prior(h, xp) - groups * h - squares / 2

    def mean() -> Floats:
        levels, means = [], []
        for h in np.linspace(-20, 4, 2401):
            weight = 1 / (np.exp(2 * h) + se**2)
            precision = design.T * weight @ design + np.eye(k) / 100
            beta = np.linalg.solve(precision, design.T @ (weight * y))
            volume = np.log(weight).sum() - np.linalg.slogdet(precision)[1]
            levels.append((volume + beta @ precision @ beta - weight @ y**2) / 2 + prior(h, np))
            means.append(np.r_[h, beta, np.exp(2 * h) * weight * (y - design @ beta)])
        return np.asarray(softmax(levels) @ np.array(means))

    return Model(1 + k + groups, log_density, mean)


def counts(seed: int) -> Model:
    """Binomial or Poisson counts on an effect each, with Gaussian, logistic or Student-t effects.

    The state is log σ, the levels of a few cells, and each count's level within its cell.
    """
    rng, prior = np.random.default_rng(seed), _PRIORS[seed % len(_PRIORS)]
    groups, k = int(rng.integers(8, 33)), int(rng.integers(1, 5))
    cell, centres, n = np.arange(groups) % k, rng.normal(0, 0.7, k), rng.integers(5, 60, groups)
    level = rng.normal(centres[cell], rng.uniform(0.2, 0.5))
    binomial, tail = rng.integers(2), rng.integers(4)
    y = (
        rng.binomial(n, 1 / (1 + np.exp(-level)))
        if binomial
        else rng.poisson(n / 4 * np.exp(level))
    )

    def likelihood(level: Any, xp: Any) -> Any:
        return y * level - n * (xp.logaddexp(0, level) if binomial else xp.exp(level) / 4)

    def effect(z: Any, xp: Any) -> Any:
        return [-3 * xp.log1p(z * z / 5), -2 * xp.logaddexp(z, -z), -z * z / 2][min(tail, 2)]

    def log_density(x: Any, xp: Any) -> Any:
        h, c, level = x[0], x[1 : k + 1], x[k + 1 :]
        each = effect((level - c[cell]) * xp.exp(-h), xp) + likelihood(level, xp) - h
        return prior(h, xp) + xp.sum(each) - c @ c / 50

    def mean() -> Floats:
        # Given σ the cells are independent, and given those the counts are.
        t = np.linspace(-3.5, 3.5, 121)[:, None]
        z, c, step = np.sinh(t)[..., None], centres + 0.3 * np.sinh(t), np.log(np.cosh(t))
        masses, means = [], []
        for h in np.arange(-18, 2.5, 0.1):
            level = c[:, cell] + np.exp(h) * z
            joint = likelihood(level, np) + effect(z, np) + step[..., None]
            cells = logsumexp(joint, axis=0) @ np.eye(k)[cell] + step - c * c / 50
            weight, level = softmax(cells, axis=0), np.sum(softmax(joint, axis=0) * level, axis=0)
            masses.append(logsumexp(cells, axis=0).sum() + prior(h, np))
            means.append(
                np.r_[h, np.sum(weight * c, axis=0), np.sum(weight[:, cell] * level, axis=0)]
            )
        return np.asarray(softmax(masses) @ np.array(means))

    return Model(1 + k + groups, log_density, mean)


def crossed(seed: int, ridge: bool = False) -> Model:
    """y ~ N(μ + a + b, 1) with crossed effects. The state is their two log sds, μ, a and b.

    With a `ridge`, each set of effects holds an intercept of its own, and only the sum of the two
    is identified. Half their difference comes last, and NUTS often diverges.
    """
    rng, prior = np.random.default_rng(seed), _PRIORS[seed % len(_PRIORS)]
    sizes = rng.integers(5, 13, 2)
    rows, owner = 3 * sizes.sum(), np.repeat([0, 1], sizes)
    design = np.hstack([np.ones((rows, 1)), *(np.eye(n)[rng.permutation(rows) % n] for n in sizes)])
    y = rng.normal(design @ np.r_[1, rng.normal(0, rng.uniform(0.2, [0.5, 1])[owner])])

    def log_density(x: Any, xp: Any) -> Any:
        errors, z = y - design @ x[2:], x[3:] * xp.exp(-x[owner])
        squares = errors @ errors + z @ z + x[2] ** 2 / 25
        return xp.sum(prior(x[:2], xp)) - sizes @ x[:2] - squares / 2

    def mean() -> Floats:
        h = np.mgrid[-16:2.5:0.15, -16:2.5:0.15].reshape(2, -1).T
        sd = np.column_stack([np.full(len(h), 5), np.exp(h[:, owner])])
        precision = sd[..., None] * (design.T @ design) * sd[:, None] + np.eye(len(design.T))
        pull = sd * (design.T @ y)
        z = np.linalg.solve(precision, pull[..., None])[..., 0]
        masses = (np.sum(z * pull, axis=1) - np.linalg.slogdet(precision)[1]) / 2
        return np.asarray(softmax(masses + prior(h, np).sum(axis=1)) @ np.hstack([h, sd * z]))

    if not ridge:
        return Model(3 + len(owner), log_density, mean)
    shift = np.eye(4 + len(owner))
    shift[3:-1, 2], shift[3:-1, -1] = 1 / 2, 1 - 2 * owner
    back = np.linalg.inv(shift)
    return Model(
        len(shift),
        lambda x, xp: log_density((back @ x)[:-1], xp) - x[-1] ** 2 / 200,
        lambda: shift @ np.append(mean(), 0),
    )


# The mean and the sd of some effects given h, where they do not close in on a point as exp(h) does.
_ODD: tuple[Callable[[Any, Any], Any], ...] = (
    lambda h, xp: (xp.logaddexp(0, h), xp.logaddexp(0, h)),
    lambda h, xp: (xp.sin(h + 1), xp.exp(h / 2)),
    lambda h, xp: (h / 3, xp.exp(h / 2)),
    lambda h, xp: (xp.tanh(h), 0.03 + xp.exp(h)),
)


def odd(seed: int) -> Model:
    """A Gaussian h, and effects whose mean wanders with it or whose sd is of another form."""
    rng, law = np.random.default_rng(seed), _ODD[seed % len(_ODD)]
    effects, width = int(rng.integers(5, 15)), rng.uniform(1.5, 2.5)

    def log_density(x: Any, xp: Any) -> Any:
        centre, sd = law(x[0], xp)
        return -xp.sum(xp.log(sd) + ((x[1:] - centre) / sd) ** 2 / 2) - (x[0] / width) ** 2 / 2

    def mean() -> Floats:
        z = np.linspace(-8, 8, 1601)
        return np.append(0, np.full(effects, softmax(-z * z / 2) @ law(width * z, np)[0]))

    return Model(1 + effects, log_density, mean)
