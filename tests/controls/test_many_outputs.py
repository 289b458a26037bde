"""Hundreds of outputs share one fit, and each gets what it would get among a few."""

import numpy as np
import pytest
from scipy.special import gammaln

import mhcv
from mhcv._fitting import targets
from mhcv._fitting.wide import Unsolved
from tests.coverage import assert_covers

pytestmark = pytest.mark.usefixtures("no_fitted_density")
SLOPES = np.random.default_rng(0).uniform(-1, 1, size=(3, 300))


def chain(seed, shape, recorded):
    """Logs of gamma variables, and products of their powers."""
    x = np.log(np.random.default_rng(seed).gamma(shape, size=(2, 1500, 3)))
    arrays = {"gradients": shape - np.exp(x), "log_density": np.sum(shape * x - np.exp(x), axis=2)}
    return mhcv.Chain(x, values={"y": np.exp(x @ SLOPES)}, **{recorded: arrays[recorded]})


@pytest.mark.parametrize(
    ("shape", "recorded", "control"),
    [(30, "gradients", "stein (degree"), (3, "gradients", "conditional"), (30, "log_density", "")],
)
def test_solving_for_the_batches_gives_the_same_means(shape, recorded, control, monkeypatch):
    calls, solve = [], Unsolved.__call__
    monkeypatch.setattr(Unsolved, "__call__", lambda *given: calls.append(1) or solve(*given))
    wide = mhcv.estimate(chain(0, shape, recorded), threads=1)
    assert calls
    assert control in str(wide)
    np.testing.assert_array_equal(
        mhcv.estimate(chain(0, shape, recorded), threads=2).mean, wide.mean
    )
    monkeypatch.setattr(targets, "is_wide", lambda problem, groups: False)
    narrow = mhcv.estimate(chain(0, shape, recorded))
    # A few outputs may choose another control, since their coupling is only estimated.
    gaps = np.abs(wide.mean - narrow.mean) / narrow.mcse
    assert np.quantile(gaps, 0.9) < 1e-3
    assert np.quantile(np.abs(np.log(wide.mcse / narrow.mcse)), 0.9) < 0.1


@pytest.mark.slow
def test_their_intervals_cover():
    truth = np.exp(np.sum(gammaln(9 + SLOPES) - gammaln(9), axis=0))
    results = [mhcv.estimate(chain(seed, 9, "gradients")) for seed in range(30)]
    low, high = np.stack([result.interval() for result in results], axis=1)
    assert_covers(((low < truth) & (truth < high))[:, ::60])
    errors = np.array([[result.plain_mean, result.mean] for result in results]) - truth
    plain, ours = np.mean(errors**2, axis=0)
    assert (plain / ours).min() > 100
