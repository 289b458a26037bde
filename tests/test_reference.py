"""The reference against brute-force Monte Carlo and the paper's own definitions."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from mhcv import reference
from mhcv._g0 import check_g0

# Under 50 comparisons at 5 standard errors: a false alarm in fewer than one run in 30,000.
Z = 5
SAMPLES = 100_000


def assert_mean_is(samples, expected):
    error = np.abs(samples.mean(axis=0) - expected)
    assert np.all(error < Z * samples.std(axis=0) / np.sqrt(len(samples)))


def printed_g(points, j, mean, cov, kernel):
    """G as the paper defines it: permute coordinate j to the front, whiten, apply G₀."""
    b0, b1, b2, c0, c1, c2 = check_g0(None, kernel)
    order = np.roll(np.arange(len(mean)), -j)
    z = np.linalg.solve(np.linalg.cholesky(cov[np.ix_(order, order)]), (points - mean).T[order])
    u, rest = z[0], (z[1:] ** 2).sum(axis=0)
    first = b0 * (np.exp(b1 * u) - np.exp(-b1 * u)) * np.exp(-b2 * (u**2 + rest))
    second = c0 * (np.exp(-c1 * (u - c2) ** 2) - np.exp(-c1 * (u + c2) ** 2)) * np.exp(-c1 * rest)
    return first + second


def test_tails_match_sums_of_squared_normals():
    rng = np.random.default_rng(1)
    squares = ((rng.normal(size=(SAMPLES, 3)) + np.array([1, 2, 0])) ** 2).sum(axis=1)
    x = np.array([2.0, 8.0, 20.0])
    assert_mean_is(squares[:, None] <= x, reference.ncx2_cdf(x, 3, 5))
    assert_mean_is(squares[:, None] > x, reference.ncx2_sf(x, 3, 5))
    assert_mean_is(squares[:, None] <= x, np.exp(reference.ncx2_logcdf(x, 3, 5)))
    assert_mean_is(squares[:, None] > x, np.exp(reference.ncx2_logsf(x, 3, 5)))


@pytest.mark.parametrize(
    ("dim", "m2", "s2", "rho2", "tau2"),
    [(1, 0.5, 5.7, 0.5, 1), (2, 0, 1, 3, 0.5), (10, 6, 1.2, 14, 0.3), (30, 33, 0.19, 31, 1)],
)
def test_mean_acceptance_matches_monte_carlo(dim, m2, s2, rho2, tau2):
    y = np.sqrt(m2 / dim) + np.sqrt(s2) * np.random.default_rng(2).normal(size=(SAMPLES, dim))
    accept = np.minimum(1, np.exp(-tau2 * ((y**2).sum(axis=1) - rho2) / 2))
    assert_mean_is(accept, reference.mean_acceptance(dim, m2, s2, rho2, tau2))


def test_tilt_completes_the_square():
    rng = np.random.default_rng(3)
    k, beta, delta, y = (rng.normal(size=(rows, 3)) for rows in (2, 4, 4, 5))
    gamma, c2 = np.array([0, 0.01, 0.3, 2]), 0.7
    log_a, m, s2 = reference.tilt(k, c2, beta, gamma, delta)
    for i, t in np.ndindex(2, 4):
        term = y @ beta[t] - gamma[t] * ((y - delta[t]) ** 2).sum(axis=1)
        np.testing.assert_allclose(
            term + multivariate_normal.logpdf(y, k[i], c2),
            log_a[i, t] + multivariate_normal.logpdf(y, m[i, t], s2[t]),
            rtol=1e-12,
        )


@pytest.mark.parametrize("dim", [1, 4])
@pytest.mark.parametrize("kernel", ["rwm", "mala"])
def test_pg_hat_is_exact_for_the_gaussians_acceptance_and_unbiased_for_any(kernel, dim):
    rng = np.random.default_rng(4)
    root = rng.normal(size=(dim, 2 * dim))
    mean, cov, c2 = rng.normal(size=dim), root @ root.T, 1.3
    x = rng.multivariate_normal(mean, cov)
    gradient = rng.normal(size=dim) / 2  # not the Gaussian's
    center = x + c2 / 2 * cov @ gradient if kernel == "mala" else x
    y = rng.multivariate_normal(center, c2 * cov, size=SAMPLES)
    gaussian = multivariate_normal(mean, cov)
    tau2 = c2 / 4 if kernel == "mala" else 1
    alpha = np.minimum(1, np.exp(tau2 * (gaussian.logpdf(y) - gaussian.logpdf(x))))
    states, gradients = np.tile(x, (SAMPLES, 1)), np.tile(gradient, (SAMPLES, 1))
    options = {"mean": mean, "cov": cov, "c2": c2, "kernel": kernel, "gradients": gradients}

    g, pg = reference.pg_hat(states, y, alpha, **options)
    _, other_pg = reference.pg_hat(states, y, alpha**2, **options)
    for j in range(dim):
        gx, gy = printed_g(x[None], j, mean, cov, kernel), printed_g(y, j, mean, cov, kernel)
        np.testing.assert_allclose(g[:, j], gx[0], rtol=1e-10)
        assert np.ptp(pg[:, j]) < 1e-10
        assert_mean_is(gx + alpha * (gy - gx), pg[0, j])
        assert_mean_is(gx + alpha**2 * (gy - gx) - other_pg[:, j], 0)


def gaussian_rwm(chains, draws, rng, c2=2.38**2 / 2):
    x = rng.normal(size=(chains, 2))
    states, proposals = np.empty((2, chains, draws, 2))
    accept_prob = np.empty((chains, draws))
    for i in range(draws):
        y = x + np.sqrt(c2) * rng.normal(size=x.shape)
        alpha = np.minimum(1, np.exp((x**2 - y**2).sum(axis=1) / 2))
        states[:, i], proposals[:, i], accept_prob[:, i] = x, y, alpha
        x = np.where((rng.random(chains) < alpha)[:, None], y, x)
    return {
        "states": states,
        "proposals": proposals,
        "accept_prob": accept_prob,
        "proposal_cov": np.tile(c2 * np.eye(2), (chains, 1, 1)),
    }


def estimate(arrays, chains, cov=((1, 0), (0, 1))):
    picked = {name: array[chains] for name, array in arrays.items()}
    chain = SimpleNamespace(**picked, kernel="rwm", gradients=None)
    return reference.estimate(chain, mean=np.zeros(2), cov=cov)


def test_estimate_gains_as_the_paper_does():
    # The paper has 93. The log of a ratio of 80 squared errors has a spread near 0.3.
    arrays = gaussian_rwm(40, 1000, np.random.default_rng(5))
    reduced = np.array([estimate(arrays, [i]) for i in range(40)])
    assert np.mean(arrays["states"].mean(axis=1) ** 2) > 20 * np.mean(reduced**2)


def test_chains_pool_with_no_lag_term_between_them():
    arrays = gaussian_rwm(2, 200, np.random.default_rng(6))
    np.testing.assert_allclose(estimate(arrays, [0, 0]), estimate(arrays, [0]), atol=1e-14)
    np.testing.assert_allclose(estimate(arrays, [0, 1]), estimate(arrays, [1, 0]), atol=1e-14)


def test_a_rejected_proposal_that_is_not_finite_counts_as_far_away():
    arrays = gaussian_rwm(1, 200, np.random.default_rng(7))
    row = arrays["accept_prob"][0].argmin()
    arrays["accept_prob"][0, row] = 0
    results = []
    for value in (1e3, np.inf, np.nan):
        arrays["proposals"][0, row] = value
        results.append(estimate(arrays, [0]))
    np.testing.assert_allclose(results[1:], [results[0]] * 2, atol=1e-14)


def test_a_cov_that_is_not_proportional_is_refused():
    with pytest.raises(ValueError, match="proportional"):
        estimate(gaussian_rwm(1, 20, np.random.default_rng(8)), [0], np.diag([1.0, 2.0]))
