"""Targets that break control variates, with exact means and sds, and chains on them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import integrate, special, stats

import mhcv
from bench.random_targets import RandomTarget
from bench.samplers import Density, metropolis
from mhcv._types import Flags, Floats

DIM = 5
LABELS = {
    "rwm": "RWM proposals",
    "mala": "MALA proposals",
    "gradients": "gradients only",
    "densities": "log densities only",
}
KINDS = tuple(LABELS)
OBLIQUE = (3, -1, 2, 1, -2, 4, 1, -3, 2, 1)  # a direction in ten dimensions
_WARMUP = 1000


@dataclass(frozen=True)
class Target:
    density: Density
    mean: Floats
    sd: Floats
    scale: Floats  # of each coordinate, for the proposal
    draws: int = 10_000
    sound: bool = False  # nothing here deserves a warning
    bounds: tuple[Any, Any] | None = None


def _normal(x: Floats) -> tuple[Floats, Floats]:
    return -np.sum(x * x, axis=1) / 2, -x


def gaussian(dim: int = DIM, draws: int = 10_000) -> Target:
    return Target(_normal, np.zeros(dim), np.ones(dim), np.ones(dim), draws)


def student(dof: float) -> Target:
    def density(x: Floats) -> tuple[Floats, Floats]:
        spread = dof + np.sum(x * x, axis=1)
        return -(dof + DIM) / 2 * np.log(spread), -(dof + DIM) * x / spread[:, None]

    return Target(density, np.zeros(DIM), np.full(DIM, stats.t.std(dof)), np.full(DIM, 1.2))


def independent_student(dof: float) -> Target:
    def density(x: Floats) -> tuple[Floats, Floats]:
        return -(dof + 1) / 2 * np.log(dof + x * x).sum(axis=1), -(dof + 1) * x / (dof + x * x)

    return Target(density, np.zeros(DIM), np.full(DIM, stats.t.std(dof)), np.full(DIM, 1.3))


def skew_student(a: float, b: float) -> Target:
    """Jones and Faddy's skew t, with tails of 2a degrees of freedom below and 2b above."""

    def density(x: Floats) -> tuple[Floats, Floats]:
        root = np.sqrt(a + b + x * x)
        level = (a + 0.5) * np.log1p(x / root) + (b + 0.5) * np.log1p(-x / root)
        return level.sum(axis=1), (a - b) / root - (a + b + 1) * x / root**2

    log_ratio = special.betaln(a - 0.5, b - 0.5) - special.betaln(a, b)
    mean = (a - b) * np.sqrt(a + b) / 2 * np.exp(log_ratio) / (a + b - 1)
    sd = np.sqrt((a + b) * ((a - b) ** 2 + a + b - 2) / (4 * (a - 1) * (b - 1)) - mean**2)
    return Target(density, np.full(DIM, mean), np.full(DIM, sd), np.full(DIM, 1.5))


def beta_prime(a: float, b: float) -> Target:
    """Ratios of gamma variables, whose tails fall as the power b."""

    def density(x: Floats) -> tuple[Floats, Floats]:
        inside, y = (x > 0).all(axis=1), np.where(x > 0, x, 1)
        level = np.sum((a - 1) * np.log(y) - (a + b) * np.log1p(y), axis=1)
        return np.where(inside, level, -np.inf), (a - 1) / y - (a + b) / (1 + y)

    law = stats.betaprime(a, b)
    return Target(density, *(np.full(DIM, v) for v in (law.mean(), law.std(), law.median() / 2)))


def log_gamma(shape: float, dim: int = DIM, draws: int = 10_000) -> Target:
    def density(x: Floats) -> tuple[Floats, Floats]:
        return np.sum(shape * x - np.exp(x), axis=1), shape - np.exp(x)

    sd = np.full(dim, np.sqrt(special.polygamma(1, shape)))
    return Target(density, np.full(dim, special.digamma(shape)), sd, sd, draws)


def gamma(shape: float) -> Target:
    """A density that falls to zero at its boundary."""

    def density(x: Floats) -> tuple[Floats, Floats]:
        level = np.sum((shape - 1) * np.log(np.abs(x)) - x, axis=1)
        return np.where((x > 0).all(axis=1), level, -np.inf), (shape - 1) / x - 1

    sd = np.full(DIM, np.sqrt(shape))
    return Target(density, np.full(DIM, shape), sd, sd)


def laplace() -> Target:
    def density(x: Floats) -> tuple[Floats, Floats]:
        return -np.abs(x).sum(axis=1), -np.sign(x)

    return Target(density, np.zeros(DIM), np.full(DIM, np.sqrt(2)), np.full(DIM, 1.4))


def banana(bend: float = 0.5) -> Target:
    def density(x: Floats) -> tuple[Floats, Floats]:
        straight = x.copy()
        straight[:, 1] -= bend * (x[:, 0] ** 2 - 1)
        level, gradient = _normal(straight)
        gradient[:, 0] -= 2 * bend * x[:, 0] * gradient[:, 1]
        return level, gradient

    return Target(density, np.zeros(DIM), np.sqrt(1 + 2 * bend**2 * np.eye(DIM)[1]), np.ones(DIM))


def two_modes(gap: float = 4.0, share: float = 0.3) -> Target:
    def density(x: Floats) -> tuple[Floats, Floats]:
        level, gradient = _normal(x)
        odds = np.log(share / (1 - share)) + gap * x[:, 0] - gap**2 / 2
        gradient[:, 0] += gap * special.expit(odds)
        return level + np.logaddexp(0, odds), gradient

    first = np.eye(DIM)[0]
    sd = np.sqrt(1 + share * (1 - share) * gap**2 * first)
    return Target(density, share * gap * first, sd, 1 + first)


def funnel(width: float = 1.5) -> Target:
    def density(x: Floats) -> tuple[Floats, Floats]:
        v, precision = x[:, 0], np.exp(-x[:, 0])
        squares = precision * np.sum(x[:, 1:] ** 2, axis=1)
        gradient = -x * precision[:, None]
        gradient[:, 0] = -v / width**2 + (squares - (DIM - 1)) / 2
        return -((v / width) ** 2 + squares + (DIM - 1) * v) / 2, gradient

    sd = np.append(width, np.full(DIM - 1, np.exp(width**2 / 4)))
    return Target(density, np.zeros(DIM), sd, np.full(DIM, width))


def _reweighted(
    normal: Floats, factor: Callable[[Floats], tuple[Floats, Floats]], at: float
) -> Target:
    """A standard Gaussian times a factor (its log and slope) of normal·x, which changes at `at`."""
    normal = normal / np.linalg.norm(normal)

    def density(x: Floats) -> tuple[Floats, Floats]:
        (level, gradient), (change, slope) = _normal(x), factor(x @ normal)
        return level + change, gradient + slope[:, None] * normal

    def moment(power: int) -> float:
        def integrand(t: float) -> float:
            return float(t**power * np.exp(factor(np.array(t))[0] - t * t / 2))

        cuts = [-12, at - 0.1, at, 12]
        return sum(integrate.quad(integrand, a, b)[0] for a, b in pairwise(cuts))

    mean, square = moment(1) / moment(0), moment(2) / moment(0)
    sd = np.sqrt(1 + (square - mean**2 - 1) * normal**2)
    return Target(density, mean * normal, sd, np.ones(len(normal)))


def wall(
    distance: float, normal: tuple[float, ...] = (1, 0, 0, 0, 0), depth: float = np.inf
) -> Target:
    """The log density falls by `depth` where normal·x < −distance."""
    return _reweighted(
        np.array(normal, float), lambda t: (np.where(t < -distance, -depth, 0.0), 0 * t), -distance
    )


def penalty(distance: float, stiffness: float) -> Target:
    def factor(t: Floats) -> tuple[Floats, Floats]:
        depth = np.maximum(-distance - t, 0)
        return -stiffness * depth**2, 2 * stiffness * depth

    return _reweighted(np.eye(DIM)[0], factor, -distance)


def ramp(distance: float, slope: float, normal: tuple[float, ...]) -> Target:
    """A penalty that keeps the chain out, though it is no steeper than a skewed density's side."""

    def factor(t: Floats) -> tuple[Floats, Floats]:
        return -slope * np.maximum(-distance - t, 0), slope * (t < -distance)

    return _reweighted(np.array(normal, float), factor, -distance)


def box(low: float, high: float) -> Target:
    """Every coordinate is cut off at both ends."""

    def density(x: Floats) -> tuple[Floats, Floats]:
        inside: Flags = ((x > low) & (x < high)).all(axis=1)
        return np.where(inside, _normal(x)[0], -np.inf), -x

    cut = stats.truncnorm(low, high)
    mean, sd = np.full(DIM, cut.mean()), np.full(DIM, cut.std())
    return Target(density, mean, sd, sd)


TARGETS: dict[str, Callable[[], Target]] = {
    "Gaussian": lambda: replace(gaussian(), sound=True),
    "mild skew": lambda: replace(log_gamma(20), sound=True),
    "Student t, 3 dof": lambda: student(3),
    "Student t, 5 dof": lambda: student(5),
    "independent t, 3 dof": lambda: independent_student(3),
    "independent t, 5 dof": lambda: independent_student(5),
    "log-gamma(3)": lambda: log_gamma(3),
    "log-gamma(1)": lambda: log_gamma(1),
    "gamma(3)": lambda: gamma(3),
    "banana": banana,
    "two modes": two_modes,
    "kink (Laplace)": laplace,
    "funnel": funnel,
    **{f"wall at {a} sd": (lambda a=a: wall(a)) for a in (0, 1, 2, 2.5, 3)},
    "declared wall at 3 sd": lambda: replace(wall(3), bounds=([-3] + [-50] * 4, 50)),
    "box from -2 to 3 sd": lambda: box(-2, 3),
    "ordering": lambda: wall(0, (-1, 0, 1, 0, 0)),
    "ordering at 2 sd": lambda: wall(2, (-1, 0, 1, 0, 0)),
    "oblique wall at 1.5 sd": lambda: wall(1.5, (1, 2, -1, 1, 3)),
    "wall on the sum at 2 sd": lambda: wall(2, (1, 1, 1, 1, 1)),
    "wall of -1e10 at 2 sd": lambda: wall(2, depth=1e10),
    "penalty of 1e6 at 2 sd": lambda: penalty(2, 1e6),
    "penalty of 1e3 at 1.5 sd": lambda: penalty(1.5, 1e3),
    "penalty of 50 at 1 sd": lambda: penalty(1, 50),
    "500 draws": lambda: log_gamma(3, draws=500),
    "500 draws, log-gamma(1), d = 2": lambda: log_gamma(1, 2, 500),
    "500 draws, t with 5 dof": lambda: replace(student(5), draws=500),
    "500 draws, wall at 1 sd": lambda: replace(wall(1), draws=500),
    "d = 30": lambda: log_gamma(5, 30),
    "d = 100": lambda: log_gamma(20, 100),
    "d = 500": lambda: log_gamma(20, 500, 4000),
    "skew t, 8 and 4 dof": lambda: skew_student(4, 2),
    "oblique ramp at 1.5 sd, d = 10": lambda: ramp(1.5, 20, OBLIQUE),
    "oblique step at 2 sd, d = 10": lambda: wall(2, OBLIQUE, depth=30),
    "beta prime(3, 3.5)": lambda: beta_prime(3, 3.5),
    "skew t, 3.5 and 6 dof": lambda: skew_student(1.75, 3),
    "beta prime(6, 4)": lambda: beta_prime(6, 4),
}


def simulate(target: Target, kernel: str, runs: int, seed: Any) -> dict[str, Any]:
    """The records of `metropolis` after a warm-up, with a diagonal proposal."""
    rng, dim = np.random.default_rng(seed), len(target.mean)
    step = target.scale * (2.38 / dim**0.5 if kernel == "rwm" else 1.2 / dim ** (1 / 6))
    x = np.tile(target.mean, (runs, 1))
    if dim >= 100:  # RWM would need far longer than the warm-up to reach the bulk
        x += target.scale * rng.standard_normal(x.shape)
    return metropolis(target.density, x, step, kernel, target.draws, rng, _WARMUP)


def kernel_of(kind: str) -> str:
    return "mala" if kind in ("mala", "gradients") else "rwm"


def chain_of(
    target: Target | RandomTarget, record: dict[str, Any], run: int | slice, kind: str
) -> mhcv.Chain:
    """One run, or several as its chains, with only what this kind of user would have."""
    keys = {
        "rwm": ("proposals", "log_ratio"),
        "mala": ("proposals", "log_ratio", "gradients", "log_density"),
        "gradients": ("gradients",),
        "densities": ("log_density",),
    }[kind]
    options = {key: record[key][run] for key in keys}
    if "proposals" in keys:
        options |= {"kernel": kind, "proposal_cov": record["proposal_cov"]}
    return mhcv.Chain(record["states"][run], bounds=target.bounds, **options)
