"""When the density is fitted, and which controls are then built on it."""

import numpy as np
import pytest
from scipy.special import digamma

import mhcv
from mhcv._controls.density import control
from mhcv._errors import UnsuitableError
from tests.coverage import assert_covers, runs_needed

HINT, POLYNOMIALS = "effort=2 tries it", "on a fitted density"
DIM = 5


def skewed(seed=0, **options):
    """Logs of exponential variables, which a polynomial fits poorly.

    With more draws or fewer coordinates, the fitted density's integral leaves nothing to add.
    """
    x = np.log(np.random.default_rng(seed).exponential(size=(1500, DIM)))
    return mhcv.Chain(x, log_density=np.sum(x - np.exp(x), axis=1), **options)


def fitted(result):
    return "a density fitted" in str(result) or POLYNOMIALS in str(result)


@pytest.mark.parametrize("method", ["auto", "surrogate"])
def test_means_alone_on_an_unbounded_target_fit_no_density_and_say_so(method):
    result = mhcv.estimate(skewed(smooth=True), method)
    assert HINT in str(result)
    assert not fitted(result)


def test_nothing_is_said_where_the_polynomials_gain_enough():
    x = np.random.default_rng(0).standard_normal((4000, 2))
    assert HINT not in str(mhcv.estimate(mhcv.Chain(x, log_density=-np.sum(x**2, axis=1) / 2)))


@pytest.mark.parametrize(
    "call",
    [
        lambda: mhcv.estimate(skewed(), effort=2),
        lambda: mhcv.summary(skewed()),
        lambda: mhcv.estimate(skewed(), covariance=True),
    ],
)
def test_any_other_call_fits_it(call):
    result = call()
    assert fitted(result)
    assert HINT not in str(result)
    assert (np.abs(result.mean - digamma(1)) < 3 * result.mcse).all()
    assert np.median(np.abs(result.mean - digamma(1)) / result.plain_mcse) < 1 / 5


def test_a_wall_leaves_only_the_integral():
    x = np.random.default_rng(0).exponential(size=(4000, 2))
    for bounds in None, (0, np.inf):
        result = mhcv.estimate(mhcv.Chain(x, log_density=-x.sum(axis=1), bounds=bounds))
        assert fitted(result)
        assert POLYNOMIALS not in str(result)


def test_the_polynomials_on_it_do_not_depend_on_threads_or_on_a_derived_column():
    chain = skewed()
    one, two = (mhcv.estimate(chain, effort=2, threads=threads) for threads in (1, 2))
    assert POLYNOMIALS in str(one)
    np.testing.assert_array_equal(one.mean, two.mean)
    states = np.dstack([chain.states, np.sum(chain.states, axis=2)])
    wider = mhcv.estimate(mhcv.Chain(states, log_density=chain.log_density), effort=2)
    assert POLYNOMIALS in str(wider)
    truth = digamma(1) * np.append(np.ones(DIM), DIM)
    assert np.abs(wider.mean - truth).max() < wider.plain_mcse.min() / 5


@pytest.mark.release
def test_the_polynomials_on_it_cover_and_cut_the_error_of_its_integral(monkeypatch):
    def refuse(*_):
        raise UnsuitableError("left out")

    chains = [skewed(seed) for seed in range(runs_needed(DIM))]
    both = [mhcv.estimate(chain, effort=2) for chain in chains]
    low, high = np.stack([result.interval() for result in both], axis=1)
    assert_covers((low < digamma(1)) & (digamma(1) < high))
    monkeypatch.setattr(control, "on_densities", refuse)
    alone = [mhcv.estimate(chain, effort=2) for chain in chains]
    errors = [np.mean([(r.mean - digamma(1)) ** 2 for r in each]) for each in (both, alone)]
    assert errors[0] < errors[1]
