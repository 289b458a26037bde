"""Large regressions are sampled in single precision, which must not show beyond the error bars."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mhcv
from mhcv.models import LogisticRegression, PoissonRegression, ProbitRegression

ROWS, DIM = 20_011, 7  # neither fills its last panel or tile


def regression(kind="logit", shift=0.0):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(ROWS), rng.normal(size=(ROWS, DIM - 1))])
    t, weights = X @ np.linspace(-1, 1, DIM), rng.uniform(0.5, 2, ROWS)
    X[:, 1] += shift
    if kind == "poisson":
        return PoissonRegression(X, rng.poisson(np.exp(t / 2)), weights=weights, offset=0.1)
    model = ProbitRegression if kind == "probit" else LogisticRegression
    options = {"weights": weights} if kind == "weighted" else {}
    return model(X, t + rng.logistic(size=ROWS) > 0, prior_sd=3, **options)


def in_double(model):
    twin = copy.copy(model)
    vars(twin)["_single"] = None
    return twin


@pytest.mark.parametrize("kind", ["logit", "weighted", "probit", "poisson"])
def test_what_is_recorded_is_the_models_density(kind):
    model = regression(kind)
    chain, root = mhcv.sample(model, 50, chains=7, seed=0), np.linalg.cholesky(model.laplace()[1])
    x = chain.states.reshape(-1, DIM)
    errors = (chain.gradients.reshape(-1, DIM) - model.gradient(x)) @ root
    assert 1e-9 < errors.std() < 1e-6
    assert_allclose(chain.log_density.ravel(), model.log_density(x), rtol=0, atol=2e-5)


def test_means_differ_from_those_in_double_precision_by_less_than_their_bars():
    model = regression()
    for seed in range(3):
        single, double = (
            mhcv.summary(mhcv.sample(each, 2000, seed=seed)) for each in (model, in_double(model))
        )
        assert (single.variance_reduction > 1e6).all()  # a rounding of 1e-5 sd would show
        for of, bar in (("mean", "mcse"), ("sd", "sd_mcse"), ("quantiles", "quantile_mcse")):
            gap = np.abs(getattr(single, of) - getattr(double, of))
            assert (gap < 4 * np.hypot(getattr(single, bar), getattr(double, bar))).all()


def test_the_rounding_is_in_the_bar_of_a_chain_that_is_saved_or_read_again(tmp_path):
    model = regression()
    chain = mhcv.sample(model, 1000, seed=0)
    assert 1e-8 < chain._rounding < 1e-6
    chain._rounding = 1e-4
    chain.save(tmp_path / "chain.npz")
    for each in (chain, mhcv.read(tmp_path / "chain.npz", discard=10), chain.drop([0])):
        result = mhcv.estimate(each)
        assert_allclose(result.mcse / result.sd, 1e-4, rtol=0.2)


def test_an_ill_conditioned_design_stays_in_double_precision():
    model = regression(shift=1e5)
    chain = mhcv.sample(model, 20, seed=0)
    assert_array_equal(chain.gradients[0], model.gradient(chain.states[0]))


def test_a_start_beyond_the_reach_of_single_precision():
    model = regression()
    start = model.laplace()[0] + 50
    chain = mhcv.sample(model, 1, start=start, warmup=0, kernel="mala", seed=0)
    assert_array_equal(chain.gradients[:, 0], np.tile(model.gradient(start), (4, 1)))


def test_a_goal_below_the_rounding_is_met_in_double_precision():
    model = regression()
    sd = np.sqrt(np.diag(model.laplace()[1]))
    fine, twin = (
        mhcv.integrate(each, 300, mcse=1e-8 * sd, seed=0) for each in (model, in_double(model))
    )
    assert_array_equal(fine.mean, twin.mean)


@pytest.mark.parametrize("kernel", ["rwm", "mala"])
def test_the_draws_depend_neither_on_threads_nor_on_a_pickle(kernel):
    rng = np.random.default_rng(0)
    model = LogisticRegression(rng.normal(size=(40_000, 30)), rng.random(40_000) < 0.5)
    first = mhcv.sample(model, 30, chains=5, kernel=kernel, seed=0, threads=1)
    for threads, each in ((2, model), (5, pickle.loads(pickle.dumps(model)))):
        again = mhcv.sample(each, 30, chains=5, kernel=kernel, seed=0, threads=threads)
        assert_array_equal(again.log_ratio, first.log_ratio)


def large_counts(level):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(7000), rng.normal(size=(7000, 15))])
    return PoissonRegression(X, rng.poisson(np.exp(level + X[:, 1:] @ rng.normal(0, 0.2, 15))))


@pytest.mark.parametrize(
    ("level", "start", "warmup"), [(7, 0, None), (7, 0, 3000), (1, 2, None), (1, 6, None)]
)
def test_chains_reach_the_bulk_from_a_flat_side_and_from_a_steep_one(level, start, warmup):
    model = large_counts(level)
    mode, cov = model.laplace()
    chain = mhcv.sample(model, 1, start=np.full(16, start), warmup=warmup, seed=0)
    assert chain.kernel == "gi-mala"
    assert np.abs((chain.states - mode) / np.sqrt(np.diag(cov))).max() < 5
