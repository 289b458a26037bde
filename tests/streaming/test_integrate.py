import signal
import threading
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest

import mhcv
from mhcv._error_bar import Allowance
from mhcv._estimation.selection import select
from mhcv._streaming import fitting, rounds
from tests.streaming.feeding import COV, MODEL, SHAPE, TRUTH, assert_near, assert_same_bits

pytestmark = pytest.mark.filterwarnings("error")

QUICK = {"proposal_cov": 1.7 * COV, "warmup": 100, "seed": 1}


@pytest.mark.parametrize(
    ("kernel", "method"),
    [
        ("rwm", "plain"),
        ("rwm", "paper"),
        ("rwm", "poisson"),
        ("rwm", "auto"),
        ("mala", "stein"),
        ("mala", "auto"),
    ],
)
def test_it_uses_every_draw_that_sample_would_make(kernel, method):
    options = QUICK | {"kernel": kernel, "chains": 2}
    streamed = mhcv.integrate(MODEL, 10_001, method=method, **options)
    stored = mhcv.estimate(mhcv.sample(MODEL, 10_001, **options), method)
    assert streamed.draws == 20_002
    assert streamed.names == stored.names
    np.testing.assert_allclose(streamed.plain_mean, stored.plain_mean, rtol=1e-13)
    assert_near(streamed)
    assert (streamed.mcse < 3 * stored.mcse).all()


@pytest.mark.parametrize("method", ["paper", "poisson"])
def test_neither_threads_nor_the_clock_change_a_bit(method, monkeypatch):
    options = QUICK | {"mcse": 4e-4, "method": method, "chains": 3}
    expected = mhcv.integrate(MODEL, threads=1, **options)
    monkeypatch.setattr(rounds, "_THREAD_ROUND", 0.002)
    assert_same_bits(mhcv.integrate(MODEL, threads=2, **options), expected)


def test_f_is_never_called_from_two_threads_at_once():
    busy = threading.Lock()

    def f(x):
        assert busy.acquire(blocking=False)
        try:
            return np.exp(x)
        finally:
            busy.release()

    assert_near(mhcv.integrate(MODEL, 30_000, method="plain", f=f, threads=4, **QUICK), SHAPE)


def test_it_stops_at_whichever_comes_first():
    options = QUICK | {"method": "plain"}
    precise = mhcv.integrate(MODEL, 10**9, mcse=1e-3, **options)
    assert 0.7e-3 < precise.mcse.max() <= 1e-3
    assert mhcv.integrate(MODEL, 3000, mcse=1e-3, **options).draws == 12_000
    each = mhcv.integrate(MODEL, mcse=[1, 1, 1e-3], **options)
    assert each.mcse[2] <= 1e-3 < each.mcse[0]


def test_a_loose_target_still_waits_for_an_error_bar_that_means_something():
    slow = QUICK | {"proposal_cov": 0.01 * COV, "kernel": "rwm", "warmup": 5000}
    estimate = mhcv.integrate(MODEL, mcse=100.0, method="plain", **slow)
    assert ((estimate.sd / estimate.plain_mcse) ** 2 >= 200).all()


@pytest.mark.parametrize("draws", [1, 2, 101, 250])
def test_short_runs(draws):
    warnings.simplefilter("ignore", mhcv.DiagnosticWarning)
    assert mhcv.integrate(MODEL, draws, **QUICK).draws == 4 * draws


@pytest.mark.slow
def test_intervals_cover_when_it_stops_on_mcse():
    """Of 900 intervals 855 ± 6.5 should cover; the limits are four standard deviations away."""
    hits = 0
    for seed in range(300):
        options = QUICK | {"seed": seed, "kernel": "rwm", "chains": 2, "threads": 1}
        low, high = mhcv.integrate(MODEL, mcse=2e-3, method="paper", **options).interval()
        hits += np.sum((low <= TRUTH) & (high >= TRUTH))
    assert 0.92 <= hits / 900 <= 0.98


def test_memory_does_not_grow_with_the_draws():
    peaks = []
    for draws in (100_000, 1_000_000):
        tracemalloc.start()
        mhcv.integrate(MODEL, draws, method="plain", threads=1, **QUICK)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize("mcse", [1e-12, 1e-300])
def test_an_absurd_target_is_reported_early(mcse):
    with pytest.raises(ValueError, match="out of reach") as caught:
        mhcv.integrate(MODEL, mcse=mcse, method="poisson", **QUICK)
    assert caught.value.estimate.draws <= 4000
    with pytest.warns(mhcv.DiagnosticWarning, match="will stop at draws=2,000"):
        assert mhcv.integrate(MODEL, 2000, mcse=mcse, method="poisson", **QUICK).draws == 8000


def test_a_run_whose_error_stops_falling_ends_and_says_so():
    model = mhcv.models.GaussianMixture([[-50.0], [50.0]], 1.0)
    options = {"start": [[-50.0], [50.0]], "chains": 2, "proposal_cov": 4.0, "seed": 1}
    with pytest.warns(mhcv.DiagnosticWarning) as caught:
        mhcv.integrate(model, mcse=10.0, method="plain", **options)
    assert any("stopped falling" in str(each.message) for each in caught)


@pytest.mark.parametrize(("bias", "method"), [(1e-9, "stein"), (0.1, "poisson")])
def test_a_control_whose_possible_bias_exceeds_the_target_is_replaced(bias, method, monkeypatch):
    def biased(problem, name):
        return replace(
            select(problem, name), allowance=Allowance(bias_bound=bias * (name == "auto"))
        )

    monkeypatch.setattr(fitting, "select", biased)
    estimate = mhcv.integrate(MODEL, mcse=1e-3, **QUICK)
    assert estimate.method == method
    assert estimate.mcse.max() <= 1e-3


def _failing_after(calls, fail):
    count = [0]

    def log_density(x):
        count[0] += 1
        if count[0] == calls:
            fail()
        return -0.5 * x[0] ** 2

    return mhcv.models.Density(log_density, 1)


def _ctrl_c():
    signal.raise_signal(signal.SIGINT)


PYTHON = {"proposal_cov": 5.0, "warmup": 0, "start": [0.0], "chains": 1, "seed": 1}


@pytest.mark.parametrize(("calls", "method"), [(3000, "plain"), (9000, "paper")])
def test_ctrl_c_returns_the_estimate_so_far(calls, method):
    with pytest.warns(mhcv.DiagnosticWarning, match="interrupted"):
        estimate = mhcv.integrate(_failing_after(calls, _ctrl_c), 10_000, method="paper", **PYTHON)
    assert estimate.method == method
    assert 500 < estimate.draws < 10_000
    assert_near(estimate, 0.0)


def test_ctrl_c_before_any_draw_comes_through():
    with pytest.raises(KeyboardInterrupt):
        mhcv.integrate(_failing_after(50, _ctrl_c), 1000, **PYTHON | {"warmup": 1000})


def test_an_error_in_the_density_comes_through_with_the_estimate_so_far():
    with pytest.raises(ZeroDivisionError) as caught:
        mhcv.integrate(_failing_after(1500, lambda: 1 / 0), 2000, method="plain", **PYTHON)
    assert 1000 <= caught.value.estimate.draws < 1500


def test_progress(capsys):
    mhcv.integrate(MODEL, 2000, method="plain", **QUICK)
    assert capsys.readouterr() == ("", "")
    mhcv.integrate(MODEL, mcse=2e-3, method="plain", progress=True, **QUICK)
    assert "100%" in capsys.readouterr().err.split("\r")[-1]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, ValueError, "draws, mcse or both"),
        ({"draws": 0}, ValueError, "draws must be"),
        ({"mcse": 0}, ValueError, "mcse must be"),
        ({"mcse": np.nan}, ValueError, "mcse must be"),
        ({"mcse": [1, 1]}, ValueError, "each of the 3 means"),
        ({"draws": 10, "method": "best"}, ValueError, "method must be"),
        ({"draws": 10, "method": "paper", "f": np.exp}, ValueError, "takes no f"),
        ({"draws": 10, "method": "stein", "kernel": "rwm"}, ValueError, "needs gradients"),
        ({"draws": 10, "f": 3}, TypeError, "f must be"),
        ({"draws": 10, "executor": "dask"}, TypeError, "executor must be"),
        ({"draws": 10, "chain": 2}, TypeError, "chain is not one"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        mhcv.integrate(MODEL, **options)


def test_a_rare_event_that_has_not_happened_is_not_known_exactly():
    model = mhcv.models.Gaussian([0.0], [[1.0]])
    with pytest.raises(ValueError, match="out of reach"):
        mhcv.integrate(model, mcse=1e-9, f=lambda x: x[:, 0] > 6.5, seed=1)
