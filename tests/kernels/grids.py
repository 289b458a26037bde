"""Seeded arguments with their exact values, and the error measure of the accuracy contract.

`python -m tests.kernels.grids POINTS` prints the largest errors, for docs/kernels.md.
"""

import functools
import sys

import mpmath as mp
import numpy as np

from mhcv import kernels
from tests import oracle

TOLERANCE = 1e-12
FORMS = (kernels.ncx2_cdf, kernels.ncx2_sf, kernels.ncx2_logcdf, kernels.ncx2_logsf)
DENSITY_FORMS = (kernels.ncx2_pdf, kernels.ncx2_logpdf)
QUANTILE_FORMS = (kernels.ncx2_ppf, kernels.ncx2_isf)
LOG_SMALLEST = np.log(np.finfo(float).tiny)


def _spread(rng, n, low, high):
    return 10 ** rng.uniform(np.log10(low), np.log10(high), n)


def _around_the_mean(rng, df, nc):
    """Points up to about 100 standard deviations out, and near 0 where those would be negative."""
    z = rng.normal(size=len(df)) * rng.choice([1, 4, 40], len(df))
    x = df + nc + z * 2 * np.sqrt(df / 2 + nc)
    return np.where(x > 0, x, (df + nc) * _spread(rng, len(df), 1e-8, 1)), df, nc


def contract(rng, n):
    nc = _spread(rng, n, 1e-3, 1e5) * (rng.random(n) < 0.9)
    return _around_the_mean(rng, _spread(rng, n, 0.1, 1e4), nc)


def seams(rng, n):
    """Where the series hand over to each other and to the contour, at R = 32."""
    df = np.where(rng.random(n) < 0.5, rng.uniform(0.1, 80, n), rng.integers(1, 80, n))
    return _around_the_mean(rng, df, rng.uniform(0, 45, n) * (rng.random(n) < 0.8))


def expansion(rng, n):
    """Around the limits of the contour's expansion: small R, a large phase, 5 sd out."""
    r = 32 * np.exp(rng.exponential(size=n) * rng.choice([0.01, 1], n))
    mu = np.minimum(0.999 * r, 0.033 * r**1.5 * rng.random(n) ** 0.3)
    x = (mu + r) * np.exp(rng.uniform(-6, 6, n) / np.sqrt(r))
    return x, 2 * mu, (r * r - mu * mu) / x


def far_tails(rng, n):
    nc = _spread(rng, n, 1e-8, 1e5)
    x = np.where(rng.random(n) < 0.3, _spread(rng, n, 1e-320, 1), _spread(rng, n, 1e-2, 1e7) / nc)
    return x, _spread(rng, n, 0.1, 1e4), nc


def tiny_df(rng, n):
    return _spread(rng, n, 1e-3, 30), _spread(rng, n, 1e-12, 1), _spread(rng, n, 1e-12, 3)


def huge_nc(rng, n):
    nc = np.where(rng.random(n) < 0.7, _spread(rng, n, 1e5, 1e32), _spread(rng, n, 1e32, 1e300))
    x, df, nc = _around_the_mean(rng, np.ones(n), nc)
    return np.where(rng.random(n) < 0.7, x, nc * _spread(rng, n, 1e-3, 1e3)), df, nc


def huge_df(rng, n):
    df = np.where(rng.random(n) < 0.7, _spread(rng, n, 1e16, 1e32), _spread(rng, n, 1e32, 1e300))
    x, df, nc = _around_the_mean(rng, df, df * _spread(rng, n, 1e-6, 1e3))
    return np.where(rng.random(n) < 0.7, x, x * _spread(rng, n, 1e-3, 1e3)), df, nc


def _one_df(x, df, nc):
    return oracle.tails_one_df(x, nc)


NCX2_GRIDS = {
    contract: oracle.tails,
    seams: oracle.tails,
    expansion: oracle.tails,
    far_tails: oracle.tails,
    tiny_df: oracle.tails,
    huge_nc: _one_df,
    huge_df: oracle.tails_saddlepoint,
}
DENSITIES = {huge_nc: oracle.log_density_one_df, huge_df: oracle.log_density_saddlepoint}


def chains(rng, n):
    """What random walks and MALA give, from the mode to far out in the tails."""
    df = np.ceil(_spread(rng, n, 0.5, 300))
    s2 = _spread(rng, n, 0.3, 3) * 2.38**2 / df
    rho2 = df * _spread(rng, n, 1e-2, 1e1) * (rng.random(n) < 0.95)
    m2 = rho2 * np.exp(rng.normal(size=n) * _spread(rng, n, 1e-3, 1)) + (rng.random(n) < 0.3)
    return df, m2, s2, rho2, np.where(rng.random(n) < 0.5, 1, _spread(rng, n, 1e-8, 1e2))


def narrow_steps(rng, n):
    """Huge noncentralities, where the second term's scale overflows or t rounds to 1."""
    m2, tau2 = _spread(rng, n, 1e2, 1e8), _spread(rng, n, 1e-6, 1e2)
    s2 = m2 / _spread(rng, n, 1e6, 1e24)
    return np.ones(n), m2, s2, (np.sqrt(m2) + 3 * rng.normal(size=n) * np.sqrt(s2)) ** 2, tau2


ACCEPTANCE_GRIDS = {chains: oracle.tails, narrow_steps: _one_df}


@functools.cache
def ncx2_case(grid, n):
    """The arguments, and the exact log cdf and log sf."""
    arguments = grid(np.random.default_rng(2), n)
    exact = [oracle.logs(*NCX2_GRIDS[grid](*point)) for point in zip(*arguments, strict=True)]
    return arguments, np.array(exact, dtype=float).T


@functools.cache
def density_case(grid, n):
    """The arguments, and the exact log density."""
    arguments, exact = grid(np.random.default_rng(2), n), DENSITIES.get(grid, oracle.log_density)
    return arguments, np.array([exact(*point) for point in zip(*arguments, strict=True)], float)


@functools.cache
def acceptance_case(grid, n):
    """The arguments, and the exact log M."""
    arguments = grid(np.random.default_rng(3), n)
    points = zip(*arguments, strict=True)
    exact = [mp.log(oracle.mean_acceptance(*point, ACCEPTANCE_GRIDS[grid])) for point in points]
    return arguments, np.array(exact, dtype=float)


def log_error(value, exact_log):
    return np.max(np.abs(value - exact_log) / np.maximum(1, np.abs(exact_log)))


def probability_error(value, exact_log):
    """The largest relative error over max(1, |log p|). What underflows must come out tiny."""
    normal = exact_log > LOG_SMALLEST
    assert np.all((value[~normal] >= 0) & (value[~normal] <= np.finfo(float).tiny))
    return log_error(np.log(value[normal]), exact_log[normal])


def ncx2_error(values, exact):
    """The largest error of the results of the four FORMS."""
    values = np.array(values)
    return np.max([probability_error(values[:2], exact), log_error(values[2:], exact)])


def density_error(grid, n, evaluate=lambda form, *arguments: form(*arguments)):
    """The same for the density and its log."""
    arguments, exact = density_case(grid, n)
    values, logs = (evaluate(form, *arguments) for form in DENSITY_FORMS)
    finite = exact < np.log(np.finfo(float).max)
    return max(probability_error(values[finite], exact[finite]), log_error(logs, exact))


def quantile_error(grid, n, evaluate=lambda form, *arguments: form(*arguments)):
    """The error in log p, over max(1, |log p|), that explains all but 2 ulp of a quantile's error.

    The probabilities are the exact tails at the grid's points, so those points are the quantiles.
    """
    (x, df, nc), tails = ncx2_case(grid, n)
    log_density, errors = density_case(grid, n)[1], []
    for form, log_p in zip(QUANTILE_FORMS, tails, strict=True):
        kept = (log_p > LOG_SMALLEST) & (log_p < -1e-3)
        found = evaluate(form, np.exp(log_p[kept]), df[kept], nc[kept])
        gap = np.maximum(np.abs(found - x[kept]) - 2 * np.spacing(x[kept]), 0)
        with np.errstate(divide="ignore"):
            error = np.exp(np.log(gap) + (log_density - log_p)[kept])
        errors.append(np.max(error / np.maximum(1, -log_p[kept])))
    return max(errors)


if __name__ == "__main__":
    points = int(sys.argv[1])
    print(f"{'':13}tails    density  quantiles")
    for grid in NCX2_GRIDS:
        arguments, exact = ncx2_case(grid, points)
        error = ncx2_error([form(*arguments) for form in FORMS], exact)
        others = f"{density_error(grid, points):.1e}  {quantile_error(grid, points):.1e}"
        print(f"{grid.__name__:13}{error:.1e}  {others}")
    for grid in ACCEPTANCE_GRIDS:
        arguments, exact = acceptance_case(grid, points)
        print(
            f"{grid.__name__:13}{probability_error(kernels.mean_acceptance(*arguments), exact):.1e}"
        )
