"""The inputs that the speed benchmarks and the pytest-benchmark suite share."""

from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from scipy.linalg import lstsq

import mhcv
from bench.problems import rwm_c2
from mhcv._fit_g0 import paper_step
from mhcv._types import Floats, Kernel

from .measure import Work

ROWS = ("states", "proposals", "log_ratio", "log_density", "gradients")


def gaussian(dim: int) -> tuple[Floats, Floats]:
    """A mean and a dense covariance, so that no diagonal shortcut applies."""
    rng = np.random.default_rng(dim)
    root = rng.normal(size=(dim, 2 * dim))
    return rng.normal(size=dim), root @ root.T / (2 * dim)


def gaussian_sampling(kernel: Kernel, dim: int, draws: int) -> partial[mhcv.Chain]:
    """Draws one chain from `gaussian(dim)` with the paper's proposal, from a typical point."""
    mean, cov = gaussian(dim)
    return partial(
        mhcv.sample,
        mhcv.models.Gaussian(mean, cov),
        draws,
        kernel=kernel,
        chains=1,
        warmup=0,
        seed=1,
        start=np.random.default_rng(0).multivariate_normal(mean, cov, method="cholesky"),
        proposal_cov=paper_step(kernel, dim) * cov,
        threads=1,
        progress=False,
    )


def recorded(chain: mhcv.Chain) -> dict[str, Any]:
    """The arguments of `Chain` that give this chain again."""
    return {name: getattr(chain, name) for name in (*ROWS, "kernel", "proposal_cov")}


def paper_estimate(kernel: Kernel, dim: int, draws: int, given: str = "chain") -> Work:
    """The paper's method on a "chain", on bare "arrays", or on a "new chain" made of those."""
    chain, (mean, cov) = gaussian_sampling(kernel, dim, draws)(), gaussian(dim)
    estimate = partial(mhcv.estimate, method="paper", mean=mean, cov=cov, threads=1)
    arrays = recorded(chain)
    if given == "new chain":
        return lambda: estimate(mhcv.Chain(**arrays))
    return partial(estimate, {"chain": chain, "arrays": arrays}[given])


def reference_estimate(kernel: Kernel, dim: int, draws: int) -> Work:
    from mhcv import reference

    mean, cov = gaussian(dim)
    return partial(reference.estimate, gaussian_sampling(kernel, dim, draws)(), mean=mean, cov=cov)


def ncx2_arguments(name: str, dim: int | None, size: int) -> tuple[Floats, Floats | int, Floats]:
    """What RWM's mean acceptance passes to "cdf" or "sf"; with no `dim`, all three vary.

    Then df and nc are log-uniform on [1, 100] and [0.1, 1000], and x is drawn from their law.
    """
    rng = np.random.default_rng(0)
    if dim is None:
        df, nc = 10 ** rng.uniform(0, 2, size), 10 ** rng.uniform(-1, 3, size)
        return rng.random(size) if name == "ppf" else rng.noncentral_chisquare(df, nc), df, nc
    nc = rng.chisquare(dim, size) / rwm_c2(dim)
    t = 1 + rwm_c2(dim) if name == "sf" else 1
    return nc * t, dim, nc / t


def ncx2_call(name: str, dim: int | None, size: int, module: ModuleType | None = None) -> Work:
    function = getattr(module or mhcv.kernels, f"ncx2_{name}")
    return partial(function, *ncx2_arguments(name, dim, size))


def stein_corrected(z: Floats, score: Floats) -> Floats:
    """z less its least-squares fit on the controls ΔP + ∇P·score of all P of degree 1 and 2."""
    dim = z.shape[1]
    z_rows, score_rows = np.ascontiguousarray(z.T), np.ascontiguousarray(score.T)
    controls = np.empty((dim * (dim + 3) // 2, len(z)))
    controls[:dim] = score_rows
    for row, i, j in zip(controls[dim:], *np.triu_indices(dim), strict=True):
        row[:] = z_rows[i] * score_rows[j] + z_rows[j] * score_rows[i] + 2 * (i == j)
    center = controls.mean(axis=1)
    gram = controls @ controls.T - len(z) * np.outer(center, center)
    slopes = lstsq(gram, controls @ (z - z.mean(axis=0)))[0]
    return np.asarray(z - controls.T @ slopes)
