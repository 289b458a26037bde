"""Regressions with a scale, trials or case weights, beside SciPy and exact posteriors."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import mhcv
from mhcv import models

RNG = np.random.default_rng(0)
N = 70
X = np.column_stack([np.ones(N), RNG.normal(size=N)])
T, W, OFFSET = X @ [0.5, 0.7], RNG.integers(0, 4, N) / 1.5, RNG.normal(size=N) / 3
TRIALS = RNG.integers(0, 9, N)
HITS, REAL = RNG.binomial(TRIALS, special.expit(T)), RNG.normal(T, 2)
COUNTS = RNG.negative_binomial(2, 2 / (2 + np.exp(T + OFFSET)))


def negative_binomial(x, counts=COUNTS):
    phi, mean = np.exp(x[..., 2:]), np.exp(x[..., :2] @ X.T + OFFSET)
    return stats.nbinom.logpmf(counts, phi, phi / (phi + mean)) @ W - x[..., 2] ** 2 / 18


CASES = {
    "binomial": (
        lambda: models.LogisticRegression(X, HITS, trials=TRIALS, weights=W),
        lambda x: stats.binom.logpmf(HITS, TRIALS, special.expit(x @ X.T)) @ W,
    ),
    "probit": (
        lambda: models.ProbitRegression(X, HITS, trials=TRIALS),
        lambda x: stats.binom.logpmf(HITS, TRIALS, special.ndtr(x @ X.T)).sum(axis=-1),
    ),
    "binary": (
        lambda: models.LogisticRegression(X, REAL > 0, weights=W),
        lambda x: stats.bernoulli.logpmf(REAL > 0, special.expit(x @ X.T)) @ W,
    ),
    "poisson": (
        lambda: models.PoissonRegression(X, COUNTS, offset=OFFSET, weights=W),
        lambda x: stats.poisson.logpmf(COUNTS, np.exp(x @ X.T + OFFSET)) @ W,
    ),
    "linear": (
        lambda: models.LinearRegression(X, REAL, weights=W, prior_sd=2),
        lambda x: (
            stats.norm.logpdf(REAL, x[..., :2] @ X.T, np.exp(x[..., 2:])) @ W
            - np.sum(x[..., :2] ** 2, axis=-1) / 8
        ),
    ),
    "negative binomial": (
        lambda: models.NegativeBinomialRegression(X, COUNTS, offset=OFFSET, weights=W),
        negative_binomial,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_density_and_its_gradient(name):
    model, exact = pickle.loads(pickle.dumps(CASES[name][0]())), CASES[name][1]
    x, steps = np.random.default_rng(1).normal(size=(7, model.dim)) / 2, 1e-5 * np.eye(model.dim)
    assert_allclose(model.log_density(x), exact(x), rtol=1e-11)
    slopes = (exact(x[:, None] + steps) - exact(x[:, None] - steps)) / 2e-5
    assert_allclose(model.gradient(x), slopes, rtol=1e-6, atol=1e-5)
    assert_array_equal(model.gradient(x[2]), model.gradient(x)[2])


@pytest.mark.parametrize("name", CASES)
def test_the_means_agree_with_quadrature(name):
    model, exact = CASES[name][0](), CASES[name][1]
    (mode, cov), ticks = model.laplace(), np.linspace(-8, 8, 33)
    axes = [ticks] * 2 + [np.linspace(-8, 32, 81)] * (model.dim - 2)
    grid = (
        np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, model.dim) @ np.linalg.cholesky(cov).T
        + mode
    )
    truth = special.softmax(exact(grid)) @ grid
    result = mhcv.estimate(mhcv.sample(model, 2000, seed=0))
    assert (np.abs(result.mean - truth) < 4 * result.mcse + 1e-6).all()
    assert (result.mcse < result.plain_mcse / 3).all()


def test_a_huge_shape_is_poissons():
    model = CASES["negative binomial"][0]()
    point = np.array([0.4, 0.6, 25.0])
    assert model.log_density(point) + 25**2 / 18 == pytest.approx(
        CASES["poisson"][1](point[:2]), abs=1e-7
    )
    assert model.gradient(point)[2] == pytest.approx(-25 / 9, abs=1e-7)


def test_large_counts():
    counts = COUNTS * 12_345
    model = models.NegativeBinomialRegression(X, counts, offset=OFFSET, weights=W)
    mode = model.laplace()[0]
    assert model.log_density(mode) == pytest.approx(negative_binomial(mode, counts), rel=1e-9)


def test_a_linear_regression_in_awkward_units():
    design, y = X * [1e-4, 1e5] + [0, 1e7], 1e6 + 1e3 * REAL
    result = mhcv.estimate(mhcv.sample(models.LinearRegression(design, y), 2000, seed=0))
    slope, level = np.polyfit(X[:, 1], y, 1)
    squares = np.sum((y - level - slope * X[:, 1]) ** 2)
    truth = [
        (level - 100 * slope) * 1e4,
        slope / 1e5,
        (np.log(squares / 2) - special.digamma(N / 2 - 1)) / 2,
    ]
    assert result.names[-1] == "log_sigma"
    assert (np.abs(result.mean - truth) < 4 * result.mcse + 1e-7 * result.sd).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: models.LinearRegression(X, T), "fits y exactly"),
        (lambda: models.LinearRegression(X, REAL, weights=W / W.sum()), "a mean of one"),
        (lambda: models.LinearRegression(X[:, [0, 1, 1]], REAL), "collinear"),
        (lambda: models.LinearRegression(X, REAL, weights=-W), "negative"),
        (lambda: models.LogisticRegression(X, HITS, trials=1), "exceed trials"),
        (lambda: models.LogisticRegression(X, HITS / 9, trials=9), "not their share"),
        (lambda: models.LogisticRegression(X, HITS), "trials="),
        (lambda: models.NegativeBinomialRegression(X, REAL), "counts"),
        (lambda: models.NegativeBinomialRegression(X, 0 * COUNTS), "separable"),
        (lambda: models.NegativeBinomialRegression(X, COUNTS, log_phi_sd=0), "positive"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def by_quadrature(model, low, high):
    axes = np.linspace(low, high, 1500).T
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    return special.softmax(model.log_density(points)) @ points


@pytest.mark.parametrize(
    "model",
    [
        models.LinearRegression(np.ones((40, 1)), 1000 + REAL[:40], prior_sd=10),
        models.LinearRegression(np.ones((20, 1)), 37 + REAL[:20] / 4, prior_sd=2.5),
        models.NegativeBinomialRegression(np.ones((8, 1)), 1e6 + 99 * COUNTS[:8], prior_sd=0.5),
    ],
)
def test_a_prior_at_odds_with_the_data_gives_the_mode_that_has_the_mass(model):
    result = mhcv.estimate(mhcv.sample(model, 2000, seed=1))
    truth = by_quadrature(model, [-60, -20], [60, 10])
    assert (np.abs(result.mean - truth) < 4 * result.mcse + 1e-4 * result.sd).all()


def test_two_modes_that_share_the_mass_are_refused():
    model = models.LinearRegression(np.ones((20, 1)), 32 + REAL[:20] / 4, prior_sd=2.5)
    with pytest.raises(ValueError, match="modes at log_sigma"):
        mhcv.sample(model, 100, seed=1)
