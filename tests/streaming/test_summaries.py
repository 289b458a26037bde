"""A stream has the summaries, the error bar and the guards of a stored run."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import mhcv
from bench import awkward
from mhcv._controls.control import WeightedSum
from tests import gammas
from tests.streaming.feeding import COV, MODEL, SHAPE, chain_of, feed

EVERYTHING = {"quantiles": (0.05, 0.5), "covariance": True}
QUANTILES = np.log(stats.gamma.ppf([[0.05], [0.5]], SHAPE))


def assert_right(result):
    assert np.all(np.abs(result.quantiles - QUANTILES) < 5 * result.quantile_mcse)
    assert np.all(np.abs(result.sd - np.sqrt(special.polygamma(1, SHAPE))) < 5 * result.sd_mcse)
    np.testing.assert_allclose(result.cov, np.diag(result.sd**2), atol=5e-3)


@pytest.mark.parametrize("method", ["plain", "poisson", "stein", "surrogate"])
@pytest.mark.usefixtures("no_fitted_density")
def test_quantiles_and_covariance_stream_merge_and_pickle(method):
    empty = mhcv.Accumulator.from_pilot(chain_of("mala", seed=2), method, **EVERYTHING)
    chain, results = chain_of("mala", 15_000), []
    for cuts in ((), (1, 700, 12_000)):
        first, second = (feed(copy.copy(empty), chain, cuts, index=i) for i in (0, 1))
        first.merge(pickle.loads(pickle.dumps(second)))
        results.append(first.result())
    assert_right(results[0])
    assert str(results[0]) == str(results[1])
    stored = mhcv.estimate(chain, method, **EVERYTHING)
    assert np.all(np.abs(results[0].plain_quantiles - stored.plain_quantiles) < 1e-3)
    if method == "stein":  # its cuts are the pilot's, and the step from there is most of the error
        plain = mhcv.estimate(chain, "plain", **EVERYTHING)
        assert (results[0].quantile_mcse < plain.quantile_mcse / 3).all()
    else:
        np.testing.assert_allclose(results[0].quantile_mcse, stored.quantile_mcse, rtol=0.5)


def test_integrate_counts_the_pilot_in_its_quantiles():
    options = {"proposal_cov": 1.7 * COV, "warmup": 100, "seed": 1}
    result = mhcv.integrate(MODEL, 6000, **options, **EVERYTHING)
    assert_right(result)
    states = mhcv.sample(MODEL, 6000, **options).states
    exact = np.quantile(states, result.probabilities, axis=(0, 1))
    np.testing.assert_allclose(result.plain_quantiles, exact, atol=1e-3)


@pytest.mark.parametrize("law", ["standard_cauchy", "lognormal", "poisson"])
def test_quantiles_beyond_the_range_of_the_pilot(law):
    options = {"lognormal": {"sigma": 2}, "poisson": {"lam": 300}}.get(law, {})
    y = getattr(np.random.default_rng(1), law)(**options, size=(200_300, 1)).astype(float)
    wanted = {"quantiles": (0.0005, 0.999)}
    accumulator = mhcv.Accumulator.from_pilot(mhcv.Chain(y[:300]), **wanted)
    accumulator.update(y[300:])
    result, stored = accumulator.result(), mhcv.estimate(mhcv.Chain(y[300:]), **wanted)
    assert np.all(np.abs(result.quantiles - stored.quantiles) <= 2 * result.quantile_mcse)
    np.testing.assert_allclose(result.quantiles, stored.quantiles, rtol=0.8)
    assert law != "poisson" or not (result.quantiles % 1).any()


def test_paper_streams_only_means():
    with pytest.raises(ValueError, match="no f, quantiles or covariance"):
        mhcv.Accumulator.from_pilot(chain_of("rwm"), "paper", quantiles=0.5)


def test_accumulators_for_other_quantiles_do_not_merge():
    first, second = (
        mhcv.Accumulator.from_pilot(chain_of("rwm"), "plain", quantiles=p) for p in (0.5, 0.6)
    )
    with pytest.raises(ValueError, match="quantiles"):
        first.merge(second)


def test_values_stream_by_name_and_may_go_missing():
    def arrays(x):
        return {"states": x, "gradients": gammas.gradient(x)}

    pilot, x = gammas.draws(0, (4000, 3)), gammas.draws(1, (4000, 3))
    chain = mhcv.Chain(**arrays(pilot), values={"rate": np.exp(pilot[:, 0]), "x": pilot})
    accumulator = mhcv.Accumulator.from_pilot(chain, **EVERYTHING)
    with pytest.raises(ValueError, match="only one of the two has rate"):
        accumulator.update(**arrays(x), values={"x": x})
    spoilt = x.copy()
    spoilt[17, 2] = np.nan
    accumulator.update(**arrays(x), values={"x": spoilt, "rate": np.exp(x[:, 0])})
    with pytest.warns(mhcv.DiagnosticWarning, match=r"x\[2\] is NaN"):
        result = accumulator.result()
    np.testing.assert_allclose(result.mean, [9, gammas.MEAN, gammas.MEAN, np.nan], rtol=1e-4)
    with pytest.raises(ValueError, match="does not estimate values"):
        mhcv.Accumulator.from_pilot(mhcv.Chain(pilot)).update(x, values={"x": x})


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.parametrize(
    ("name", "allowance"),
    [("log-gamma(1)", "tails"), ("ordering", "skewed")],
)
@pytest.mark.usefixtures("no_fitted_density")
def test_a_stream_of_the_pilot_has_its_allowances(name, allowance):
    target = awkward.TARGETS[name]()
    chain = awkward.chain_of(target, awkward.simulate(target, "mala", 1, 0), 0, "mala")
    stored, stream = mhcv.estimate(chain), feed(mhcv.Accumulator.from_pilot(chain), chain)
    np.testing.assert_allclose(stream.result().mcse, stored.mcse, rtol=0.4)
    fit = stream._sums.fit
    stream._sums.fit = replace(fit, unseen=replace(fit.unseen, smooth=True, missed=0.0))
    whole = stream.result().mcse
    fit = stream._sums.fit
    stream._sums.fit = replace(fit, allowance=replace(fit.allowance, **{allowance: 0.0}))
    assert np.max(whole / stream.result().mcse) > 1.02


def test_a_stream_is_guarded_whatever_the_share_of_the_part_that_may_be_biased():
    pilot = chain_of("rwm", seed=2)
    accumulator = mhcv.Accumulator.from_pilot(pilot, check=False)
    other = mhcv.Accumulator.from_pilot(pilot, "poisson")._sums.fit.control
    fit, ones = accumulator._sums.fit, np.ones(6)
    control = WeightedSum(((other, 0.6 * ones), (fit.control, 0.4 * ones)))
    accumulator._sums.fit = replace(fit, method="poisson", control=control)

    def walled(x):
        return MODEL.log_density(x) if x[0] > np.log(SHAPE[0]) else -np.inf

    model = mhcv.models.Density(walled, 3)
    options = {"chains": 1, "seed": 1, "proposal_cov": 1.7 * COV, "start": np.log(SHAPE) + 0.1}
    feed(accumulator, mhcv.sample(model, 10_000, **options))
    with pytest.warns(mhcv.DiagnosticWarning, match="differ beyond chance"):
        result = accumulator.result()
    np.testing.assert_array_equal(result.mean, result.plain_mean)
