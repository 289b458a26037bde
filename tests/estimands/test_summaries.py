"""Standard deviations, quantiles and covariance, against truths and against ArviZ."""

import json
from functools import cache

import numpy as np
import pytest
from scipy import special, stats

import mhcv
from mhcv._estimands import quantiles
from tests import gammas
from tests.coverage import assert_covers, runs_needed
from tests.estimation.test_errors import autoregression
from tests.streaming.feeding import SHAPE, chain_of
from tests.support import peer

pytestmark = pytest.mark.filterwarnings("error")
P = np.array([0.05, 0.5, 0.95])


def covers(result, of, truth):
    low, high = result.interval(of=of)
    return (low <= truth) & (truth <= high)


@pytest.mark.parametrize("autocorr_time", [1, 20])
def test_plain_intervals_cover(autocorr_time):
    # 1,000 independent intervals: 3 points is 4.3 standard errors.
    result = mhcv.summary(mhcv.Chain(autoregression(4, 2000, 1000, autocorr_time)), method="plain")
    assert covers(result, "sd", 1).mean() == pytest.approx(0.95, abs=0.03)
    shares = covers(result, "quantiles", stats.norm.ppf(P)[:, None]).mean(axis=1)
    np.testing.assert_allclose(shares, 0.95, atol=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("autocorr_time", [1, 20])
def test_plain_errors_agree_with_arviz(autocorr_time, monkeypatch):
    arviz = peer("arviz")
    if hasattr(arviz, "Numba"):  # whose route to the error of an sd fails on recent NumPy
        monkeypatch.setattr(arviz.Numba, "numba_flag", False)
    x = np.exp(autoregression(4, 4000, 40, autocorr_time) / 4)
    result = mhcv.summary(mhcv.Chain(x), method="plain")
    columns = np.moveaxis(x, 2, 0)
    pairs = [(result.mcse, {"method": "mean"}), (result.sd_mcse, {"method": "sd"})]
    pairs += [
        (e, {"method": "quantile", "prob": p}) for e, p in zip(result.quantile_mcse, P, strict=True)
    ]
    for ours, options in pairs:
        ratio = ours / np.ravel([arviz.mcse(column, **options) for column in columns])
        assert np.exp(np.log(ratio).mean()) == pytest.approx(1, abs=0.12), options
        assert np.all((ratio > 0.5) & (ratio < 2)), options
    ess = np.ravel([arviz.ess(column, method="mean") for column in columns])
    assert np.median(result.ess / ess) == pytest.approx(1, abs=0.12)


@cache
def controlled():
    runs = (gammas.draws(seed, (2000, 3)) for seed in range(runs_needed(3)))
    chains = (mhcv.Chain(x, gradients=gammas.gradient(x), smooth=True) for x in runs)
    return [mhcv.summary(chain, covariance=True, threads=1) for chain in chains]


@pytest.mark.parametrize(
    ("of", "truth"), [("sd", gammas.SD), ("quantiles", gammas.quantiles(P)[:, None])]
)
def test_controlled_intervals_cover(of, truth):
    assert_covers([covers(each, of, truth) for each in controlled()])


def test_controls_sharpen_quantiles_and_covariance():
    truth = gammas.quantiles(P)[:, None]
    plain, ours = (
        np.mean([(getattr(each, name) - truth) ** 2 for each in controlled()], axis=(0, 2))
        for name in ("plain_quantiles", "quantiles")
    )
    assert np.all(plain / ours > 1.5)
    error = np.mean([(each.cov - gammas.SD**2 * np.eye(3)) ** 2 for each in controlled()], axis=0)
    assert error.max() < gammas.SD**4 / 2000 / 300  # the plain one's is sd⁴ / draws


@pytest.mark.parametrize("f", [None, lambda x: x @ [[1, 1], [1, -1], [0, 2]]])
def test_poisson_controls_the_covariance_and_the_quantiles(f):
    mixing = np.eye(3) if f is None else f(np.eye(3))
    truth = mixing.T @ np.diag(special.polygamma(1, SHAPE)) @ mixing
    errors = {"plain": [], "poisson": []}
    for seed in range(12):
        for method, found in errors.items():
            result = mhcv.summary(
                chain_of("rwm", 3000, 1, seed), method=method, f=f, covariance=True
            )
            found.append([(result.cov - truth)[0, 1] ** 2, np.mean(result.quantile_mcse**2)])
    assert np.all(np.mean(errors["plain"], axis=0) / np.mean(errors["poisson"], axis=0) > [3, 1.3])


def test_asking_for_more_leaves_the_means_as_they_are():
    """A density that is fitted for the quantiles competes for the means, so both have it."""
    for method in ("auto", "poisson"):
        alone = mhcv.estimate(chain_of("rwm"), method, effort=2)
        result = mhcv.summary(chain_of("rwm"), method=method, covariance=True, effort=2)
        assert np.all(np.abs(result.mean - alone.mean) < 1e-6 * alone.mcse)
        np.testing.assert_allclose([result.mcse, result.sd], [alone.mcse, alone.sd], rtol=1e-6)
    assert [alone.probabilities, alone.quantiles, alone.quantile_mcse, alone.cov] == [None] * 4


@pytest.mark.parametrize("outputs", [5, 120])
def test_the_covariance_is_semidefinite_with_the_variances_on_its_diagonal(outputs):
    x, mixing = gammas.draws(), np.random.default_rng(0).normal(size=(3, outputs))
    mixing[:, -1] = 0
    chain = mhcv.Chain(x, gradients=gammas.gradient(x), values={"y": x @ mixing})
    result = mhcv.estimate(chain, covariance=True)
    np.testing.assert_array_equal(np.diag(result.cov), result.sd**2)
    np.testing.assert_array_equal(result.cov, result.cov.T)
    assert np.linalg.eigvalsh(result.cov)[0] > -1e-12
    np.testing.assert_allclose(result.cov, gammas.SD**2 * mixing.T @ mixing, atol=0.05)
    plain = mhcv.estimate(chain, "plain", covariance=True).cov
    np.testing.assert_allclose(
        plain, np.cov(x.reshape(-1, 3) @ mixing, rowvar=0, ddof=0), atol=1e-12
    )


@pytest.mark.parametrize("most_sorted", [1 << 23, 1])
@pytest.mark.parametrize("method", ["plain", "stein"])
def test_quantiles_of_discrete_and_constant_outputs(method, most_sorted, monkeypatch):
    monkeypatch.setattr(quantiles, "_MOST_SORTED", most_sorted)
    x = gammas.draws(shape=(4, 4000, 3))
    rate = np.exp(x[..., 0])
    values = {"count": np.floor(rate / 3), "flag": rate > 11, "fixed": 0 * rate + 0.1}
    values["clipped"] = np.maximum(rate, 7)
    chain = mhcv.Chain(x, gradients=gammas.gradient(x), values=values)
    result = mhcv.summary(chain, method=method)
    exact = stats.gamma.ppf(P, gammas.SHAPE)
    truth = np.column_stack([np.floor(exact / 3), exact > 11, [0.1] * 3])
    np.testing.assert_array_equal(result.quantiles[:, :3], truth)
    assert not result.quantile_mcse[:, :3].any()
    assert (result.quantiles[0, 3], result.quantile_mcse[0, 3]) == (7, 0)
    assert covers(result, "quantiles", exact[:, None])[1:, 3].all()
    assert (result.mean[2], result.sd[2]) == (0.1, 0)


def test_a_quantile_deep_inside_an_atom_is_certain():
    result = mhcv.estimate(chain_of("rwm", 1500, 4), f=lambda x: x[:, 0] > 3.1, quantiles=0.95)
    assert 0 < result.plain_mean < 0.005
    assert (result.quantiles, result.quantile_mcse) == (0, 0)


def test_a_quantile_between_two_atoms_is_in_doubt():
    result = mhcv.estimate(
        mhcv.Chain(np.random.default_rng(0).random((4000, 200)) < 0.5), quantiles=0.5
    )
    assert np.isin(result.quantiles, [0, 1]).all()
    assert np.mean(result.quantile_mcse > 0.3) > 0.9


def test_a_long_chain_is_tallied_as_precisely_as_it_is_sorted(monkeypatch):
    chain = mhcv.Chain(gammas.draws(shape=(4, 20_000, 3)))
    exact = mhcv.summary(chain)
    monkeypatch.setattr(quantiles, "_MOST_SORTED", 1)
    tallied = mhcv.summary(chain)
    assert np.all(np.abs(tallied.quantiles - exact.quantiles) < 0.2 * exact.quantile_mcse)


def test_a_quantile_beyond_the_draws_warns():
    with pytest.warns(mhcv.DiagnosticWarning, match="outer quantiles"):
        mhcv.estimate(mhcv.Chain(gammas.draws()), quantiles=1e-5)


@pytest.mark.parametrize("wanted", [(5, 95), 0, [[0.5]], np.nan])
def test_quantiles_must_be_probabilities(wanted):
    with pytest.raises(ValueError, match="strictly between 0 and 1"):
        mhcv.estimate(mhcv.Chain(gammas.draws()), quantiles=wanted)


def test_every_export_has_every_summary():
    result = mhcv.summary(mhcv.Chain(gammas.draws()), quantiles=(0.9, 0.025), covariance=True)
    np.testing.assert_array_equal(result.probabilities, (0.025, 0.9))
    np.testing.assert_allclose(result.ess, (result.sd / result.mcse) ** 2)
    saved = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    for name in ("sd_mcse", "ess", "plain_ess", "quantiles", "quantile_mcse", "cov"):
        np.testing.assert_array_equal(saved[name], getattr(result, name))
    header = ["mean", "mcse", "sd", "mcse", "2.5%", "mcse", "90%", "mcse", "ess"]
    assert str(result).split()[:9] == header
    assert "cov with x[2]" in str(result)
    assert "Monte Carlo error" in result._repr_html_()
    peer("pandas")
    frame = result.to_pandas()
    np.testing.assert_array_equal(frame["90%_mcse"], result.quantile_mcse[1])
    np.testing.assert_array_equal(frame["sd_mcse"], result.sd_mcse)
    np.testing.assert_array_equal(frame.attrs["cov"], result.cov)


def test_summary_takes_the_options_of_read_and_of_estimate(tmp_path):
    x = gammas.draws()
    mhcv.Chain(x, gradients=gammas.gradient(x)).save(tmp_path / "run.npz")
    result = mhcv.summary(tmp_path / "run.npz", discard=100, method="plain")
    np.testing.assert_allclose(result.mean, x[:, 100:].mean(axis=(0, 1)))
    assert mhcv.estimate(tmp_path / "run.npz").method == "stein"
    with pytest.raises(TypeError, match="burn is not one"):
        mhcv.summary(tmp_path / "run.npz", burn=100)


def test_a_quantile_among_draws_that_single_precision_has_tied_is_not_certain():
    x = np.random.default_rng(0).normal(3e6 + 0.3, 1, (4, 5000, 1)).astype(np.float32)
    result = mhcv.estimate(mhcv.Chain(x), quantiles=[0.5])
    assert abs(result.quantiles[0, 0] - (3e6 + 0.3)) < 2 * result.quantile_mcse[0, 0] < 0.3
