"""The built-in densities beside SciPy's, finite differences and quadrature."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import mhcv
from mhcv import models


def regression_data(rows, dim, seed=0):
    """Dummies, an intercept and continuous columns, so that panels differ in what they skip."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, dim))
    X[:, 0], X[:, 2::2] = 1, X[:, 2::2] > 0.8
    t = X @ rng.standard_normal(dim) / np.sqrt(dim)
    return X, rng.random(rows) < special.expit(t), rng.poisson(np.exp(t))


def random_cov(dim, seed=0):
    root = np.random.default_rng(seed).standard_normal((dim, 2 * dim))
    return root @ root.T / (2 * dim)


def case(name, dim, rows=70):
    """A model, and its log density from SciPy."""
    X, y, counts = regression_data(rows, dim)
    signs, sd, offset = 2 * y - 1, np.linspace(1, 3, dim), np.linspace(-1, 1, rows)
    mean, cov = np.linspace(-1, 1, dim), random_cov(dim)
    if name == "logit":
        model = models.LogisticRegression(X, y, prior_sd=sd)
        return model, lambda b: special.log_expit(signs * (X @ b)).sum() - (b / sd) @ (b / sd) / 2
    if name == "probit":
        return models.ProbitRegression(X, y), lambda b: special.log_ndtr(signs * (X @ b)).sum()
    if name == "poisson":
        model = models.PoissonRegression(X, counts, offset=offset)
        return model, lambda b: stats.poisson.logpmf(counts, np.exp(X @ b + offset)).sum()
    if name == "mixture":
        parts = [stats.multivariate_normal(mean, cov), stats.multivariate_normal(-mean, 2)]
        model = models.GaussianMixture([mean, -mean, mean], [cov, 2 * np.eye(dim), cov], [1, 3, 0])
        return model, lambda x: special.logsumexp([p.logpdf(x) for p in parts], b=[0.25, 0.75])
    if name != "dense":
        cov[dim // 3 if name == "corner" else 0 :] = 0
        cov = np.tril(cov, -1) + np.tril(cov, -1).T + np.diag(sd)
    return models.Gaussian(mean, cov), stats.multivariate_normal(mean, cov).logpdf


NAMES = ["dense", "corner", "diagonal", "mixture", "logit", "probit", "poisson"]


def differences(f, x, step):
    return np.array([f(x + h) - f(x - h) for h in step * np.eye(len(x))]) / (2 * step)


@pytest.mark.parametrize("dim", [1, 3, 8, 13, 37])
@pytest.mark.parametrize("name", NAMES)
def test_values_and_gradients_hold_far_into_the_tails(name, dim):
    model, exact = case(name, dim, rows=150)
    for size in (0.1, 3, 15 if name == "poisson" else 1e4):
        x = size * np.random.default_rng(1).standard_normal(dim)
        assert model.log_density(x) == pytest.approx(exact(x), rel=1e-12)
        gradient = model.gradient(x)
        expected = differences(model.log_density, x, 1e-5)
        np.testing.assert_allclose(gradient, expected, atol=1e-9 * abs(exact(x)) + 1e-8, rtol=1e-7)


@pytest.mark.parametrize("rows", [1, 31, 32, 33, 2048, 9000])
def test_a_likelihood_of_any_length_neither_overflows_nor_counts_its_padding(rows):
    model = models.LogisticRegression(np.ones(rows), np.arange(rows) % 2)
    assert model.log_density([0.0]) == pytest.approx(-rows * np.log(2), rel=1e-14)
    assert model.gradient([0.0]) == pytest.approx(-(rows % 2) / 2, abs=1e-11)


@pytest.mark.parametrize("name", NAMES)
def test_a_point_that_is_not_finite_has_no_finite_density(name):
    model, _ = case(name, 3)
    for bad in (np.nan, np.inf, -np.inf):
        assert not model.log_density([0, bad, 0]) > -np.inf


@pytest.mark.parametrize("name", NAMES)
def test_laplace_gives_the_mode_and_its_curvature(name):
    model, _ = case(name, 4)
    mode, cov = model.laplace()
    assert np.abs(model.gradient(mode) * np.sqrt(np.diag(cov))).max() < 1e-6
    hessian = differences(model.gradient, mode, 1e-5)
    np.testing.assert_allclose(-hessian @ cov, np.eye(4), atol=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_a_pickled_model_gives_the_same_bits(name):
    model, _ = case(name, 5)
    copy = pickle.loads(pickle.dumps(model))
    assert copy.names == model.names
    first, second = (mhcv.sample(m, 20, seed=1, warmup=0, chains=1) for m in (model, copy))
    np.testing.assert_array_equal(first.log_ratio, second.log_ratio)


@pytest.mark.parametrize("kernel", ["rwm", "mala"])
@pytest.mark.parametrize("name", ["dense", "mixture", "logit", "probit", "poisson"])
def test_posteriors_agree_with_quadrature(name, kernel):
    """40 comparisons at five standard errors: a false alarm once in 10,000 runs."""
    model, _ = case(name, 2, rows=25)
    axis = np.linspace(-9, 9, 241)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    weights = special.softmax(model.log_density(grid))

    def moments(x):
        return np.hstack([x, x * x])

    chain = mhcv.sample(model, 15_000, kernel=kernel, seed=2, threads=1)
    result = mhcv.estimate(chain, "plain", f=moments, threads=1)
    assert (np.abs(result.mean - weights @ moments(grid)) < 5 * result.mcse).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.Gaussian([0, 0], [[1, 2], [2, 1]]), "cov must be positive definite"),
        (lambda: models.Gaussian([0, np.nan], 1), "mean must be finite"),
        (lambda: models.GaussianMixture([[0], [1]], 1, [1]), "weights must have shape"),
        (lambda: models.GaussianMixture([[0], [1]], 1, [2, -1]), "weights must not be negative"),
        (lambda: models.GaussianMixture([[0], [1]], np.ones((3, 1, 1))), "each of the 2 means"),
        (lambda: models.Gaussian([0, 0], 1).log_density([0, 0, 0]), r"x must have shape \(2,\)"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
