"""The targets and proposals of the paper's five tables."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import invwishart

import mhcv
from bench.problems import DATASETS, KERNELS, Logistic, rwm_c2
from mhcv._types import Floats, Kernel, StateFunction

from . import published
from .published import Figure

BURN_IN = 10_000
# Enough to find the median separation of the mixture's modes to a few percent.
_WISHART_DRAWS = 101
# The paper's values of m, φ and s for simulated returns.
_LEVEL, _PERSISTENCE, _VOLATILITY = -0.85, 0.98, 0.15


@dataclass(frozen=True)
class Group:
    """Coordinates that share a cell of a table."""

    label: str
    columns: slice
    published: tuple[Figure, ...]  # one for each size; a pair asks for a range, a number for a pool


@dataclass(frozen=True)
class Case:
    """One target with one kernel. A run is one chain, and each size is a prefix of it."""

    name: str
    label: str
    model: Any
    sampling: dict[str, Any]  # for `mhcv.sample`
    sizes: tuple[int, ...]
    groups: tuple[Group, ...]
    truth: tuple[Floats, Floats] | None  # the means and their errors; None: from further runs
    gaussian: dict[str, Any] = field(default_factory=dict)  # the `mean` and `cov` of "paper"
    f: StateFunction | None = None  # for "auto"; "paper" can only estimate the coordinates


def _proposal(kernel: Kernel, cov: Floats) -> dict[str, Any]:
    """c²Σ, with c² fixed for RWM and tuned during the burn-in for MALA."""
    if kernel == "rwm":
        return {"kernel": kernel, "proposal_cov": rwm_c2(len(cov)) * cov, "adapt": "none"}
    return {"kernel": kernel, "proposal_cov": cov, "adapt": "scale"}


def gaussian_case(kernel: Kernel, dim: int) -> Case:
    mean, cov = np.zeros(dim), np.eye(dim)
    return Case(
        name=f"{kernel}-{dim}",
        label=f"{kernel.upper()}, d = {dim}",
        model=mhcv.models.Gaussian(mean, cov),
        sampling=_proposal(kernel, cov),
        sizes=published.GAUSSIAN_SIZES,
        groups=(Group("", slice(None), published.GAUSSIAN[kernel][dim]),),
        truth=(mean, np.zeros(dim)),
        gaussian={"mean": mean, "cov": cov},
    )


def _mixture_cov(dim: int) -> Floats:
    """A typical inverse Wishart draw: of many, the one that sets the modes a median way apart."""
    rng = np.random.default_rng(0)
    covs = invwishart.rvs(2 * dim, np.eye(dim), size=_WISHART_DRAWS, random_state=rng)
    covs *= 25 / np.linalg.eigvalsh(covs)[:, -1:, None]
    return np.asarray(covs[np.argsort(np.linalg.inv(covs)[:, 0, 0])[_WISHART_DRAWS // 2]])


def mixture_case(dim: int, h: int) -> Case:
    cov = _mixture_cov(dim)
    separation = h * np.sqrt(np.linalg.inv(cov)[0, 0])
    mode = h / 2 * np.eye(dim)[0]
    return Case(
        name=f"{dim}-{h}",
        label=f"d = {dim}, h = {h} (Δ = {separation:.2f})",
        model=mhcv.models.GaussianMixture([mode, -mode], cov),
        sampling=_proposal("rwm", cov),
        sizes=published.MIXTURE_SIZES,
        groups=(Group("", slice(1), (published.MIXTURE[dim][h],)),),
        truth=(np.zeros(dim), np.zeros(dim)),
        gaussian={"cov": cov},
    )


def logistic_case(kernel: Kernel, name: str, data: Path) -> Case:
    problem = Logistic(name, data)
    mode, cov = problem.laplace
    known = problem.truth_file.exists()
    return Case(
        name=name,
        label=f"{name.title()}, d = {problem.dim}",
        model=problem.model,
        sampling=_proposal(kernel, cov) | {"start": mode},
        sizes=published.LOGISTIC_SIZES,
        groups=(Group("", slice(None), published.LOGISTIC[kernel][name]),),
        truth=(problem.truth.mean, problem.truth.mean_se) if known else None,
        gaussian={"cov": cov},
    )


def simulate_returns(days: int) -> Floats:
    rng = np.random.default_rng(0)
    h = [rng.normal(0, _VOLATILITY / np.sqrt(1 - _PERSISTENCE**2))]
    for _ in range(days):
        h.append(rng.normal(_PERSISTENCE * h[-1], _VOLATILITY))
    return np.asarray(rng.normal(0, np.exp((_LEVEL + np.array(h[1:])) / 2)))


def volatility_case(days: int) -> Case:
    model = mhcv.models.StochasticVolatility(simulate_returns(days))
    columns = {"h": slice(3, None), "m": slice(0, 1), "φ": slice(1, 2), "s²": slice(2, 3)}
    return Case(
        name=str(days),
        label=f"d = {days}",
        model=model,
        sampling={"kernel": "mala"},
        sizes=published.VOLATILITY_SIZES,
        groups=tuple(
            Group(label, columns[label], figures)
            for label, figures in published.VOLATILITY[days].items()
        ),
        truth=None,
        f=model.natural,
    )


_TABLES: dict[str, Callable[[Path], list[Case]]] = {
    "gaussian": lambda _: [gaussian_case(k, d) for k in KERNELS for d in published.GAUSSIAN[k]],
    "mixture": lambda _: [mixture_case(d, h) for d, row in published.MIXTURE.items() for h in row],
    "logistic-rwm": lambda data: [logistic_case("rwm", name, data) for name in DATASETS],
    "logistic-mala": lambda data: [logistic_case("mala", name, data) for name in DATASETS],
    "volatility": lambda _: [volatility_case(days) for days in published.VOLATILITY],
}
TABLES = tuple(_TABLES)


@cache
def cases(table: str, data: Path) -> list[Case]:
    return _TABLES[table](data)
