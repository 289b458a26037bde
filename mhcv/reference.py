"""The paper's estimator and the functions of `mhcv.kernels`, in plain NumPy and SciPy.

This module shares no arithmetic with the compiled code: it is what that code is tested and timed
against. It trusts its arguments, and it has SciPy's range, in which the log of a tail underflows
with the tail itself (for `pg_hat`, from a Mahalanobis radius of about 40).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular
from scipy.stats import ncx2

from ._g0 import check_g0
from ._proposal import law_of
from ._types import Floats, Kernel

if TYPE_CHECKING:
    from ._chain import Chain

__all__ = [
    "estimate",
    "mean_acceptance",
    "ncx2_cdf",
    "ncx2_isf",
    "ncx2_logcdf",
    "ncx2_logpdf",
    "ncx2_logsf",
    "ncx2_pdf",
    "ncx2_ppf",
    "ncx2_sf",
    "pg_hat",
    "tilt",
]

# How far cov⁻¹ proposal_cov may be from c² I: room for a covariance that was stored as float32.
_PROPORTIONAL = 1e-4


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


def ncx2_cdf(x: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Floats:
    """P(X ≤ x) for X non-central χ² with `df` degrees of freedom and non-centrality `nc`."""
    return _floats(ncx2.cdf(x, df, nc))


def ncx2_sf(x: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Floats:
    """P(X > x)."""
    return _floats(ncx2.sf(x, df, nc))


def ncx2_logcdf(x: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Floats:
    """log P(X ≤ x)."""
    with np.errstate(divide="ignore"):
        return np.log(ncx2_cdf(x, df, nc))


def ncx2_logsf(x: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Floats:
    """log P(X > x)."""
    with np.errstate(divide="ignore"):
        return np.log(ncx2_sf(x, df, nc))


def ncx2_pdf(x: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Floats:
    """The density at x."""
    return _floats(ncx2.pdf(x, df, nc))


def ncx2_logpdf(x: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Floats:
    """The log density at x."""
    with np.errstate(divide="ignore"):
        return np.log(ncx2_pdf(x, df, nc))


def ncx2_ppf(p: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Floats:
    """The x at which P(X ≤ x) = p."""
    return _floats(ncx2.ppf(p, df, nc))


def ncx2_isf(p: ArrayLike, df: ArrayLike, nc: ArrayLike) -> Floats:
    """The x at which P(X > x) = p."""
    return _floats(ncx2.isf(p, df, nc))


def mean_acceptance(
    df: ArrayLike, m2: ArrayLike, s2: ArrayLike, rho2: ArrayLike, tau2: ArrayLike
) -> Floats:
    """The mean of min(1, exp(−τ²(‖y‖² − ρ²)/2)) over y ~ N(m, s²I) in `df` dimensions."""
    df, m2, s2, rho2, tau2 = map(_floats, (df, m2, s2, rho2, tau2))
    t = 1 + tau2 * s2
    nc = m2 / s2
    inside = ncx2_cdf(rho2 / s2, df, nc)
    log_factor = tau2 * (rho2 - m2 / t) / 2 - df / 2 * np.log(t)
    return inside + np.exp(log_factor + ncx2_logsf(rho2 * t / s2, df, nc / t))


def tilt(
    k: ArrayLike, c2: float, beta: ArrayLike, gamma: ArrayLike, delta: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """log A, m and s² such that exp(β·y − γ‖y − δ‖²) N(y; k, c²I) = A N(y; m, s²I).

    `k` is (n, d), `beta` and `delta` are (K, d) and `gamma` is (K,). The results are (n, K),
    (n, K, d) and (K,).
    """
    k, beta, gamma, delta = map(_floats, (k, beta, gamma, delta))
    k = k[:, None, :]
    g = gamma[:, None]
    e = 1 + 2 * c2 * gamma
    m = (k + c2 * (beta + 2 * g * delta)) / e[:, None]
    # e × (‖m‖²/(2s²) − ‖k‖²/(2c²) − γ‖δ‖²), with the terms that cancel taken out.
    exponent = beta * (k + 2 * c2 * g * delta + c2 * beta / 2) - g * (k - delta) ** 2
    log_a = exponent.sum(axis=2) / e - k.shape[2] / 2 * np.log1p(2 * c2 * gamma)
    return log_a, m, c2 / e


def pg_hat(
    states: ArrayLike,
    proposals: ArrayLike,
    accept_prob: ArrayLike,
    *,
    mean: ArrayLike,
    cov: ArrayLike,
    c2: float,
    kernel: Kernel,
    gradients: ArrayLike | None = None,
    g0: ArrayLike | None = None,
    threads: int | None = None,
) -> tuple[Floats, Floats]:
    """G(x_i) and the estimate of PG(x_i) for each draw and coordinate of one chain.

    The proposal's covariance is `c2 * cov`. `threads` is ignored.
    """
    states, proposals, alpha, mean, cov = map(_floats, (states, proposals, accept_prob, mean, cov))
    dim = states.shape[1]
    sd = np.sqrt(np.diag(cov))
    factor = cholesky(cov, lower=True)
    drift = law_of(kernel).drift
    tau2 = c2 / 4 if drift else 1.0

    # G₀ for coordinate j has four terms w exp(β·y − γ‖y − δ‖²), with β and δ along that axis.
    b0, b1, b2, c0, c1, shift = check_g0(g0, kernel)
    w = np.array([b0, -b0, c0, -c0])
    gamma = np.array([b2, b2, c1, c1])
    beta = np.array([[b1, 0], [-b1, 0], [0, 0], [0, 0]])
    delta = np.array([[0, 0], [0, 0], [shift, 0], [-shift, 0]])

    def standardise(points: Floats) -> tuple[Floats, Floats]:
        """Each coordinate in standard deviations, and the squared Mahalanobis radius."""
        white = solve_triangular(factor, (points - mean).T, lower=True)
        return (points - mean) / sd, (white**2).sum(axis=0)

    def g_zero(u: Floats, radius2: Floats) -> Floats:
        u, radius2, b, d = u[:, None], radius2[:, None], beta[:, 0], delta[:, 0]
        return _floats(np.exp(b * u - gamma * (radius2 - 2 * d * u + d**2)) @ w)

    # The closed forms depend on the state alone: once for each run of equal states.
    moved = np.r_[True, (states[1:] != states[:-1]).any(axis=1)]
    run = np.cumsum(moved) - 1
    x = states[moved]
    ux, rho2 = standardise(x)
    if drift:
        if gradients is None:
            raise ValueError('kernel="mala" needs gradients')
        uk, k2 = standardise(x + drift * c2 * _floats(gradients)[moved] @ cov)
    else:
        uk, k2 = ux, rho2
    a = mean_acceptance(dim, k2, c2, rho2, tau2)

    # A proposal that is not finite counts as infinitely far away: α̃ = α = 0.
    finite = np.isfinite(proposals).all(axis=1, keepdims=True)
    uy, y2 = standardise(np.where(finite, proposals, states))
    gaussian_alpha = np.ravel(finite) * np.exp(np.minimum(0, -tau2 * (y2 - rho2[run]) / 2))

    g, pg = np.empty_like(states), np.empty_like(states)
    for j in range(dim):
        # Rotated, k lies in a plane with axis j. Each other dimension adds a factor s/c to A.
        k = np.column_stack([uk[:, j], np.sqrt(np.maximum(k2 - uk[:, j] ** 2, 0))])
        log_a, m, s2 = tilt(k, c2, beta, gamma, delta)
        log_a += (dim - 2) / 2 * np.log(s2 / c2)
        tilted = mean_acceptance(dim, (m**2).sum(axis=2), s2, rho2[:, None], tau2)
        a_g = (np.exp(log_a) * tilted) @ w
        gx = g_zero(ux[:, j], rho2)
        g[:, j] = gx[run]
        step = g_zero(uy[:, j], y2) - g[:, j]
        pg[:, j] = (gx + a_g - a * gx)[run] + (alpha - gaussian_alpha) * step
    return g, pg


def estimate(
    chain: Chain, *, mean: ArrayLike, cov: ArrayLike, g0: ArrayLike | None = None
) -> Floats:
    """The paper's estimate (Algorithm 1) of each coordinate's mean.

    Chains pool their sums for one θ̂ a coordinate, with no lag term from one chain to the next.
    """
    if chain.proposals is None or chain.proposal_cov is None or chain.kernel is None:
        raise ValueError("the paper's estimator needs a chain with its proposals")
    assert chain.accept_prob is not None
    mean, cov = _floats(mean), _floats(cov)
    chains, draws, dim = chain.states.shape
    factor = cholesky(cov, lower=True)

    sums = np.zeros((5, dim))
    for i in range(chains):
        half = solve_triangular(factor, chain.proposal_cov[i], lower=True)
        white = solve_triangular(factor, half.T, lower=True)
        c2 = np.trace(white) / dim
        if np.abs(white / c2 - np.eye(dim)).max() > _PROPORTIONAL:
            raise ValueError("cov must be proportional to the chain's proposal_cov")
        g, pg = pg_hat(
            chain.states[i],
            chain.proposals[i],
            chain.accept_prob[i],
            mean=mean,
            cov=cov,
            c2=c2,
            kernel=chain.kernel,
            gradients=None if chain.gradients is None else chain.gradients[i],
            g0=g0,
        )
        f = chain.states[i] - mean
        terms = f, g + pg, f * (g + pg), (g[1:] - pg[:-1]) ** 2, g - pg
        sums += [term.sum(axis=0) for term in terms]

    mean_f, mean_sum, mean_product, lag, control = sums / (chains * draws)
    theta = (mean_product - mean_f * mean_sum) / lag
    return _floats(mean + mean_f - theta * control)
