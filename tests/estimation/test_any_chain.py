"""Recorded values, counts and chains of unequal length."""

import numpy as np
import pytest
from scipy import stats

import mhcv
from tests import gammas
from tests.coverage import assert_covers, runs_needed
from tests.streaming.feeding import TRUTH, chain_of

pytestmark = pytest.mark.filterwarnings("error")
EVERYTHING = {"quantiles": (0.1, 0.5), "covariance": True}
ARRAYS = ("mean", "mcse", "sd", "sd_mcse", "rhat", "quantiles", "quantile_mcse", "cov")
X = gammas.draws()


def assert_same(first, second, columns=slice(None), rtol=0.0):
    for name in ARRAYS:
        ours, theirs = getattr(first, name)[..., columns], getattr(second, name)
        np.testing.assert_allclose(ours[columns] if name == "cov" else ours, theirs, rtol, 0, name)


def test_values_are_the_rows_and_f_overrides_them():
    values = {"rate": np.exp(X[..., 0]), "pair": np.exp(X[..., 1:])}
    chain = mhcv.Chain(X, gradients=gammas.gradient(X), values=values)
    result = mhcv.estimate(chain, **EVERYTHING)
    assert result.names == ("rate", "pair[0]", "pair[1]")
    assert_same(result, mhcv.estimate(chain, f=np.exp, **EVERYTHING))
    np.testing.assert_allclose(result.mean, gammas.SHAPE, rtol=1e-9)
    assert mhcv.estimate(chain, f=lambda x: x[:, 0]).mean == pytest.approx([gammas.MEAN], 1e-3)


def test_paper_refuses_values():
    run = chain_of("rwm")
    arrays = {name: getattr(run, name) for name in ("log_ratio", "kernel", "proposal_cov")}
    chain = mhcv.Chain(run.states, run.proposals, **arrays, values={"a": run.states})
    assert mhcv.estimate(chain, "poisson").variance_reduction.min() > 10
    with pytest.raises(ValueError, match="no values"):
        mhcv.estimate(chain, "paper")


@pytest.mark.parametrize("method", ["plain", "stein", "surrogate"])
def test_counts_give_the_result_of_the_expanded_chain(method):
    counts = np.random.default_rng(1).geometric(0.3, X.shape[:2])
    arrays = {"gradients": gammas.gradient(X), "log_density": gammas.log_density(X)}

    def expanded(array):
        return [np.repeat(rows, n, axis=0) for rows, n in zip(array, counts, strict=True)]

    short = mhcv.Chain(X, counts=counts, values={"a": np.exp(X / 2)}, **arrays)
    long = mhcv.Chain(
        expanded(X),
        values={"a": expanded(np.exp(X / 2))},
        **{name: expanded(array) for name, array in arrays.items()},
    )
    result = mhcv.estimate(short, method, **EVERYTHING)
    assert (result.method, result.draws) == (method, counts.sum())
    assert_same(result, mhcv.estimate(long, method, **EVERYTHING))


@pytest.mark.parametrize("method", ["plain", "paper", "poisson", "stein", "surrogate"])
def test_every_draw_of_unequal_chains_is_used(method):
    run, lengths = chain_of("mala", chains=4), (6000, 2500, 40, 3)
    arrays = {
        name: [rows[:n] for rows, n in zip(getattr(run, name), lengths, strict=True)]
        for name in ("states", "proposals", "log_ratio", "log_density", "gradients")
    }
    chain = mhcv.Chain(**arrays, kernel="mala", proposal_cov=run.proposal_cov)
    result = mhcv.estimate(chain, method, **EVERYTHING)
    pooled = np.vstack(arrays["states"])
    assert (result.method, result.draws) == (method, sum(lengths))
    np.testing.assert_allclose(result.plain_mean, pooled.mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(result.plain_quantiles, np.quantile(pooled, (0.1, 0.5), axis=0))
    assert np.all(np.abs(result.mean - TRUTH) < 5 * result.mcse)
    assert method == "plain" or result.variance_reduction.min() > 3


def test_unequal_chains_have_honest_errors():
    flags = []
    for seed in range(runs_needed(3)):
        parts = np.split(gammas.draws(seed, (3000, 3)), [2000, 2700])
        chain = mhcv.Chain(parts, gradients=list(map(gammas.gradient, parts)), check=False)
        low, high = mhcv.estimate(chain, threads=1).interval()
        flags.append((low < gammas.MEAN) & (high > gammas.MEAN))
    assert_covers(flags)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("where", [np.s_[:, ::2], np.s_[3, 997]], ids=["half", "once"])
def test_an_output_that_is_not_finite_spoils_only_its_own_row(where, bad):
    spoilt = X[..., 0].copy()
    spoilt[where] = bad
    arrays = {"states": X, "gradients": gammas.gradient(X)}
    with pytest.warns(mhcv.DiagnosticWarning, match="odd is NaN or infinite") as caught:
        result = mhcv.estimate(mhcv.Chain(**arrays, values={"x": X, "odd": spoilt}), **EVERYTHING)
    assert len(caught) == 1
    for name in (*ARRAYS, "plain_mean", "plain_mcse", "plain_quantiles", "ess"):
        assert np.isnan(getattr(result, name)[..., 3]).all(), name
    assert_same(result, mhcv.estimate(mhcv.Chain(**arrays), **EVERYTHING), slice(3), 1e-6)
    assert result.to_dict()["mean"][3] is None


def test_a_smooth_chain_is_not_searched_for_walls_but_keeps_its_bounds():
    x = np.random.default_rng(0).standard_normal((8000, 2))
    x = x[x[:, 0] < 2.4]
    assert "taken for a wall, in x[0]" in str(mhcv.estimate(mhcv.Chain(x, gradients=-x)))
    # Taken at its word, it gives the mean of the whole Gaussian.
    unwalled = mhcv.estimate(mhcv.Chain(x, gradients=-x, smooth=True))
    np.testing.assert_allclose(unwalled.mean, 0, atol=1e-6)
    bounded = mhcv.estimate(mhcv.Chain(x, gradients=-x, smooth=True, bounds=(None, [2.4, None])))
    truth = stats.truncnorm.mean(-np.inf, 2.4)
    assert abs(bounded.mean[0] - truth) < 4 * bounded.mcse[0] < abs(truth)
