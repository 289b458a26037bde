"""Standard errors, R-hat and warnings, on series whose answers are known."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import mhcv
from mhcv._batches import Batching
from mhcv._error_bar import Allowance, error_bar

quiet = pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")


def autoregression(chains, draws, columns, memory, seed=0):
    """Unit variance, and a long-run variance of `memory`."""
    rho, lead = (memory - 1) / (memory + 1), 10 * memory
    noise = np.random.default_rng(seed).standard_normal((chains, lead + draws, columns))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=1)[:, lead:]


def plain(states, **options):
    return mhcv.estimate(mhcv.Chain(states, check=False, **options), "plain")


@quiet
@pytest.mark.parametrize(
    ("chains", "draws", "memory"), [(1, 3000, 1), (1, 3000, 25), (1, 500, 17), (4, 800, 30)]
)
def test_errors_are_calibrated(chains, draws, memory):
    # 1,000 independent intervals: 3 points is 4.3 standard errors.
    result = plain(autoregression(chains, draws, 1000, memory))
    low, high = result.interval()
    assert np.mean((low < 0) & (high > 0)) == pytest.approx(0.95, abs=0.03)
    assert np.mean(result.mcse**2) * chains * draws / memory == pytest.approx(1, abs=0.15)


def skew_allowance(sums):
    """The factor on the error of (1, batches, columns) sums, whose plain errors are far larger."""
    batching = Batching((sums.shape[1],), (1,))
    plain = batching.errors(1 + 100 * np.random.default_rng(1).normal(size=sums[0].shape))
    wide, usual = (error_bar(batching, sums[0], plain, Allowance(skewed=s)).mcse for s in (1, 0))
    return np.divide(wide, usual, out=1 + wide, where=usual > 0)


def test_the_allowance_for_skew_raises_coverage():
    # Means of 50 gamma(0.1) variables. 20,000 intervals: a standard error of 0.2 points.
    sums = np.random.default_rng(0).gamma(0.1, size=(1, 50, 20_000))
    error = np.abs(sums[0].mean(axis=0) - 0.1) / (sums[0].std(axis=0, ddof=1) / np.sqrt(50))
    assert np.mean(error < 2.01) < 0.86
    assert np.mean(error < 2.01 * skew_allowance(sums)) > 0.89


def test_symmetric_and_constant_series_get_no_allowance_for_skew():
    sums = np.stack([np.linspace(-1, 3, 250), np.ones(250)], axis=1)[None]
    assert skew_allowance(sums) == pytest.approx([1, 1])


@quiet
def test_walkers_that_move_together_count_as_one():
    one = autoregression(1, 4000, 3, 5)
    copies = plain(np.repeat(one, 8, axis=0), independent=False)
    np.testing.assert_allclose(copies.mcse, plain(one).mcse, rtol=1e-9)


@quiet
def test_walkers_that_sit_apart_are_worth_one_draw_each():
    places = np.random.default_rng(0).standard_normal((12, 1, 2))
    x = places + 0.01 * autoregression(12, 500, 2, 5)
    result = mhcv.summary(mhcv.Chain(x, independent=False), method="plain")
    np.testing.assert_allclose(result.mcse, places[:, 0].std(axis=0, ddof=1) / 12**0.5, rtol=0.01)
    assert (result.quantile_mcse > 0.05).all()


def test_two_equal_sources_of_error_have_twice_the_degrees_of_freedom():
    batching, sums = Batching((250,), (1,)), autoregression(1, 250, 1, 9)[0].repeat(3, axis=1)
    errors = batching.errors(sums)
    alone = error_bar(batching, sums, errors, Allowance())
    bar = error_bar(batching, sums, errors, Allowance(bias_bound=alone.mcse * [0, 1, 1e6]))
    np.testing.assert_allclose(bar.dof, alone.dof * [1, 2, 1])


def test_plain_moments_match_their_definitions():
    x = 5 + 3 * autoregression(3, 1024, 2, 2)
    result = plain(x)
    np.testing.assert_allclose(result.mean, x.mean(axis=(0, 1)), rtol=1e-13)
    np.testing.assert_allclose(result.sd, x.std(axis=(0, 1)), rtol=1e-12)
    assert result.draws == 3072


@pytest.mark.parametrize("method", ["auto", "stein", "surrogate", "plain"])
def test_a_constant_column_has_no_error(method):
    x = np.random.default_rng(0).standard_normal((3000, 3))
    level, gradients = -(x[:, ::2] ** 2).sum(1) / 2, -x * [1, 0, 1]
    x[:, 1] = 0.1
    result = mhcv.estimate(mhcv.Chain(x, log_density=level, gradients=gradients), method)
    assert (result.mean[1], result.mcse[1], result.sd[1], result.rhat[1]) == (0.1, 0, 0, 1)
    assert result.variance_reduction[1] == 1
    assert method == "plain" or abs(result.mean[0]) < 1e-9


@pytest.mark.parametrize("gap", [0.5, 4])
def test_chains_that_disagree_warn_and_widen_the_error(gap):
    x = autoregression(4, 4000, 1, 2)
    x[0] += gap
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = plain(x, names=["slope"])
    assert "chains disagree" in str(caught[0].message)
    assert "slope" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert 0.7 < result.mcse[0] / (gap / 4) < 2


@quiet
@pytest.mark.parametrize("still", [slice(None), slice(1000, 1600)])
def test_a_stuck_chain_warns(still):
    x = autoregression(2, 3000, 2, 2)
    x[1, still] = x[1, 1000]
    with pytest.warns(mhcv.DiagnosticWarning, match="chain 1 is stuck"):
        plain(x)


@quiet
@pytest.mark.parametrize("draws", [1, 2, 10, 300])
def test_a_short_chain_warns(draws):
    with pytest.warns(mhcv.DiagnosticWarning, match="too short"):
        plain(autoregression(1, draws, 2, 200))


def test_many_outputs_do_not_warn_by_chance():
    runs = autoregression(60, 4000, 50, 50)  # 80 effective draws each
    warned = [any("warning" in note for note in quietly(run).notes) for run in runs]
    assert np.mean(warned) <= 0.05


def quietly(x):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mhcv.DiagnosticWarning)
        return plain(x)


def test_a_diverged_chain_is_refused():
    x = autoregression(1, 5000, 2, 1)
    x[0, 4001, 1] = 1e200
    with pytest.raises(ValueError, match=r"x\[1\].*diverge"):
        plain(x)
