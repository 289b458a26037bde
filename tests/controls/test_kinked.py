"""Quantiles and tail probabilities from gradients, against their true values."""

import gc
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import mhcv
from bench import quantiles as study
from mhcv._estimation import choice
from tests.support import shared

P = np.array([0.05, 0.5, 0.95])
SHAPE, RUNS = 4.0, range(8)
LAW = stats.loggamma(SHAPE)


def log_gammas(seed, dim=8, draws=1000, **more):
    x = np.log(np.random.default_rng(seed).gamma(SHAPE, size=(4, draws, dim)))
    return mhcv.Chain(x, gradients=SHAPE - np.exp(x), **{k: each(x) for k, each in more.items()})


def assert_gains(results, truth, least, of="quantiles"):
    """In the worst entry; and the intervals cover."""
    ours, plain = (np.array([getattr(r, key) for r in results]) for key in (of, f"plain_{of}"))
    gains = np.mean((plain - truth) ** 2, axis=0) / np.mean((ours - truth) ** 2, axis=0)
    low, high = np.stack([r.interval(of=of) for r in results], axis=1)
    assert gains.min() > least
    assert np.mean((low <= truth) & (truth <= high)) >= 0.92


def test_coordinates():
    assert_gains([mhcv.summary(log_gammas(seed, 3)) for seed in RUNS], LAW.ppf(P)[:, None], 100)


def test_a_bar_that_is_declared_smooth_holds_too():
    results = [mhcv.summary(log_gammas(seed, 3, smooth=lambda x: True)) for seed in RUNS]
    assert_gains(results, LAW.ppf(P)[:, None], 100)
    assert np.median([r.quantile_mcse for r in results]) < 0.003


def test_values_that_follow_a_coordinate_or_a_sum_of_them():
    def run(seed):
        x = np.random.default_rng(seed).normal(size=(4, 1000, 12))
        total = x.sum(axis=2) / 12**0.5
        values = {"bounded": 3 - np.exp(x[..., 1]), "sum": total, "chance": special.expit(total)}
        return mhcv.summary(mhcv.Chain(x, gradients=-x, values=values))

    z = stats.norm.ppf(P)
    assert_gains(list(map(run, RUNS)), np.c_[3 - np.exp(-z), z, special.expit(z)], 100)


def test_tail_probabilities():
    cuts = LAW.ppf([0.1, 0.6])
    results = [mhcv.estimate(log_gammas(seed, 3), f=lambda x: x[:, :2] > cuts) for seed in RUNS]
    assert_gains(results, [0.9, 0.4], 30, "mean")


def test_at_a_wall():
    def run(seed):
        x = stats.truncnorm(-0.5, np.inf).rvs((4, 1000, 2), random_state=seed)
        return mhcv.summary(mhcv.Chain(x, gradients=-x, bounds=(-0.5, None)))

    assert_gains(list(map(run, RUNS)), stats.truncnorm(-0.5, np.inf).ppf(P)[:, None], 10)


def test_in_a_stream():
    def run(seed):
        stream = mhcv.Accumulator.from_pilot(log_gammas(seed, 3), quantiles=P)
        stream, rest = pickle.loads(pickle.dumps(stream)), log_gammas(100 + seed, 3, 2000)
        stream.update(np.vstack(rest.states), gradients=np.vstack(rest.gradients))
        return stream.result()

    assert_gains(list(map(run, RUNS)), LAW.ppf(P)[:, None], 20)


def test_threads_change_nothing():
    one, two = (mhcv.summary(log_gammas(0, 3), threads=n).quantiles for n in (1, 2))
    assert_array_equal(one, two)


def test_no_density_is_fitted_behind_the_fields(monkeypatch):
    monkeypatch.delattr("mhcv._controls.density.control.fit_density")
    monkeypatch.delattr("mhcv._densities.training.fit_density")
    chain = log_gammas(0, log_density=lambda x: np.sum(SHAPE * x - np.exp(x), axis=2))
    assert all("kinked" in use.label for use in mhcv.summary(chain).controls["quantiles"])


def test_nor_is_one_for_the_means_of_values_that_they_follow_poorly(monkeypatch):
    monkeypatch.delattr("mhcv._controls.density.control.fit_density")
    chain = log_gammas(
        0,
        draws=500,
        log_density=lambda x: np.sum(SHAPE * x - np.exp(x), axis=2),
        values=lambda x: {"y": np.sin(9 * x * np.roll(x, 1, axis=2))},
    )
    assert "effort=2 tries it" in str(mhcv.estimate(chain))


def test_a_parameter_on_another_scale_gains_alike_among_few_outputs_or_many():
    def run(copies):
        def values(x):
            return {"x": x[..., 0], "exp": np.exp(x[..., [1] * copies]), "other": x[..., 2]}

        return mhcv.summary(log_gammas(0, 3, 500, values=values))

    few, truth = run(1), np.c_[LAW.ppf(P), np.exp(LAW.ppf(P)), LAW.ppf(P)]
    errors = [np.linalg.norm(each - truth, axis=0) for each in (few.quantiles, few.plain_quantiles)]
    assert (errors[0] < errors[1] / 10).all()
    assert_allclose(run(150).quantiles[:, [0, 1, -1]], few.quantiles, rtol=1e-6)


def predictions(count):
    slopes = np.random.default_rng(0).normal(size=(3, count))
    return log_gammas(0, 3, 250, values=lambda x: {"y": x @ slopes}), slopes


def test_blocks_of_outputs_make_one_table(monkeypatch):
    chain, slopes = predictions(25)
    spoilt = np.array(chain.values["y"])
    spoilt[0, 0, :12] = np.nan
    chain = mhcv.Chain(chain.states, gradients=chain.gradients, values={"y": spoilt})
    monkeypatch.setattr(choice, "_MOST_COLUMNS", 25)
    with pytest.warns(mhcv.DiagnosticWarning, match="and 4 more are NaN") as caught:
        result = mhcv.summary(chain, derived={"twice": lambda p: 2 * p["y"][:, -1]})
    assert len(caught) == 1
    assert sum(note.startswith("controls") for note in result.notes) == 1
    assert result["y"].quantiles.shape == (3, 25)
    assert_allclose(result["y"].plain_mean, spoilt.mean(axis=(0, 1)))
    assert (np.abs(result["y"].mean - LAW.mean() * slopes.sum(0)) < 4 * result["y"].mcse)[12:].all()
    assert result["twice"].mean == pytest.approx(2 * result["y"].mean[-1], abs=1e-3)
    assert_allclose(
        mhcv.estimate(chain, f=lambda x: x @ slopes).mean[12:], result.mean[12:25], atol=5e-3
    )


def test_memory_does_not_grow_with_the_outputs_and_none_is_held(monkeypatch):
    monkeypatch.setattr(choice, "_MOST_COLUMNS", 100)
    mhcv.summary(predictions(3)[0])
    peaks = []
    for chain in (predictions(20)[0], predictions(200)[0]):
        gc.disable()
        tracemalloc.start()
        mhcv.summary(chain, threads=1)
        held, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        gc.enable()
        assert held < peak / 20
        peaks.append(peak)
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.slow
def test_real_posteriors():
    for name, least in {"surgical": 36, "lotka_volterra": 62}.items():
        assert study.posterior(shared(f"data/nuts/{name}.npz"), 5)["quantiles"] > least


@pytest.mark.slow
def test_random_targets():
    found = study.random_targets(range(60_000, 60_006), 4)
    assert found["quantiles"] > 50
    assert found["coverage, %"] >= 92


@pytest.mark.parametrize(
    ("dof", "draws", "smooth"), [(3, 250, False), (3, 250, True), (5, 1000, True)]
)
def test_the_bars_hold_on_heavy_tails(dof, draws, smooth):
    scores = []
    for seed in range(20):
        x = np.random.default_rng(seed).standard_t(dof, (4, draws, 1))
        result = mhcv.summary(mhcv.Chain(x, gradients=-(dof + 1) * x / (dof + x**2), smooth=smooth))
        scores.append((result.quantiles[:, 0] - stats.t(dof).ppf(P)) / result.quantile_mcse[:, 0])
    assert np.mean(np.abs(scores) < 2) >= 0.9
    assert np.abs(scores).max() < 4


def test_the_bar_of_a_rare_event_holds():
    scores = []
    for seed in range(40):
        x = np.random.default_rng(seed).normal(size=(2, 500, 2))
        result = mhcv.estimate(mhcv.Chain(x, gradients=-x), f=lambda x: x > 2.1)
        assert (np.abs(result.mean - result.plain_mean) < 4 * result.mcse).all()
        scores.append((result.mean - stats.norm.sf(2.1)) / result.mcse)
    assert np.mean(np.abs(scores) < 2) >= 0.9
