"""Stochastic volatility beside the model as it is written, with no change of variables."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import mhcv
from mhcv.models import StochasticVolatility
from tests.models.test_densities import differences
from tests.support import shared

RETURNS = np.array([0.3, -1.2, 0.0, 2.5, -0.4, 0.05, 0.9])
PRIORS = [
    {"m_prior": (0, 10), "phi_prior": (20, 1.5), "s2_prior": (0.5, 0.5)},
    {"m_prior": (-1, 2), "phi_prior": (5, 0.7), "s2_prior": (0.3, 4)},
]


def written_density(natural, m_prior, phi_prior, s2_prior):
    (m, phi, s2), h = natural[:3], natural[3:]
    return (
        stats.norm.logpdf(m, m_prior[0], m_prior[1] ** 0.5)
        + stats.beta.logpdf((1 + phi) / 2, *phi_prior)
        + stats.gamma.logpdf(s2, s2_prior[0], scale=1 / s2_prior[1])
        + stats.norm.logpdf(h[0], m, (s2 / (1 - phi**2)) ** 0.5)
        + stats.norm.logpdf(h[1:], m + phi * (h[:-1] - m), s2**0.5).sum()
        + stats.norm.logpdf(RETURNS, 0, np.exp(h[1:] / 2)).sum()
    )


@pytest.mark.parametrize("priors", PRIORS)
def test_the_density_is_the_written_one_times_the_jacobian(priors):
    model = StochasticVolatility(RETURNS, **priors)
    gaps = []
    for x in np.random.default_rng(0).standard_normal((8, model.dim)):
        jacobian = np.linalg.slogdet(differences(model.natural, x, 1e-4))[1]
        gaps.append(model.log_density(x) - written_density(model.natural(x), **priors) - jacobian)
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("priors", PRIORS)
@pytest.mark.parametrize("size", [0.1, 1, 4, 12])
def test_the_gradient_holds_far_into_the_tails(priors, size):
    model = StochasticVolatility(RETURNS, **priors)
    points = size * np.random.default_rng(1).uniform(-1.5, 1.5, (8, model.dim))
    points = points[model.log_density(points) > -np.inf]  # exp(-h) overflows below h = -709
    assert len(points) >= 4
    for x in points:
        expected = differences(model.log_density, x, 1e-6)
        np.testing.assert_allclose(model.gradient(x), expected, atol=1e-6 * np.abs(expected).max())


def test_the_posterior_agrees_with_importance_sampling_from_the_prior():
    """Eleven comparisons at five standard errors: a false alarm once in 100,000 runs."""
    rng, n = np.random.default_rng(0), 300_000
    m, phi, s2 = rng.normal(0, 10**0.5, n), 2 * rng.beta(20, 1.5, n) - 1, rng.gamma(0.5, 2, n)
    h = [rng.normal(m, np.sqrt(s2 / (1 - phi**2)))]
    for _ in RETURNS:
        h.append(rng.normal(m + phi * (h[-1] - m), np.sqrt(s2)))
    draws = np.column_stack([m, phi, s2, *h])
    path = np.maximum(draws[:, 4:], -600)
    weights = special.softmax(-(path + RETURNS**2 * np.exp(-path)).sum(axis=1) / 2)
    mean = weights @ draws
    error = np.sqrt(weights**2 @ (draws - mean) ** 2)

    model = StochasticVolatility(RETURNS)
    result = mhcv.estimate(mhcv.sample(model, 20_000, seed=1), "plain", f=model.natural)
    assert result.names[:5] == ("m", "phi", "s2", "h[0]", "h[1]")
    assert (np.abs(result.mean - mean) < 5 * np.hypot(error, result.mcse)).all()


@pytest.mark.parametrize("units", [1, 0.01])
def test_it_mixes_on_real_returns_with_an_exact_zero(units):
    returns = np.loadtxt(shared("data/returns/sp500.csv"), skiprows=1)
    zero = np.flatnonzero(returns == 0)[0]
    model = StochasticVolatility(units * returns[zero - 48 : zero + 48])
    result = mhcv.estimate(mhcv.sample(model, 4000, seed=1), "plain", f=model.natural)
    # Effective draws of 16,000: MALA gets about 1,800 from a standard Gaussian of this dimension.
    assert result.ess_bulk.min() > 300
    assert result.rhat.max() < 1.05


def test_so_many_zeros_that_the_posterior_runs_away_are_reported():
    with pytest.warns(mhcv.DiagnosticWarning, match="40 of the 100 returns are exactly zero"):
        StochasticVolatility(np.tile([0.3, 0, 0, -1, 0.5], 20))


def test_the_model_and_its_natural_scale_pickle():
    model = StochasticVolatility(RETURNS)
    copy, natural = pickle.loads(pickle.dumps((model, model.natural)))
    mode, cov = copy.laplace()
    assert np.abs(model.gradient(mode)).max() < 1e-6
    assert 0.1 < np.linalg.eigvalsh(cov).min() < np.linalg.eigvalsh(cov).max() < 10
    np.testing.assert_array_equal(natural(mode), model.natural(mode))
    assert len(natural.names) == len(copy.names) == model.dim == len(RETURNS) + 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"returns": [0.1, np.nan]}, r"returns\[1\] is nan"),
        ({"returns": np.ones((3, 2))}, "one series"),
        ({"returns": []}, "one series"),
        ({"returns": np.zeros(5)}, "all zero"),
        ({"phi_prior": (20, 0)}, "phi_prior must be two numbers"),
        ({"m_prior": 10}, "m_prior must be two numbers"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        StochasticVolatility(**{"returns": RETURNS} | arguments)
