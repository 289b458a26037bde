"""Rates over seeds, through the public API."""

import warnings

import numpy as np
from scipy import stats

import mhcv
from bench.samplers import metropolis

P = (0.05, 0.5, 0.95)


def normal(x):
    return -np.sum(x * x, axis=-1) / 2


def walked(log_density, dim, draws, step, seed, chains=4):
    """The record of random-walk chains from the origin."""
    start, rng = np.zeros((chains, dim)), np.random.default_rng(seed)
    return metropolis(
        lambda x: (log_density(x), 0 * x), start, np.full(dim, step), "rwm", draws, rng, 300
    )


def heard(source, **options):
    """An estimate, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = mhcv.estimate(source, threads=1, **options)
    return result, " ".join(str(each.message) for each in caught)


def assert_hold(results, truth, of="mean", at=..., most=4.5):
    """No error is beyond `most` bars, and each output could well be covered in 90% of runs."""
    name = {"mean": "mcse", "sd": "sd_mcse", "quantiles": "quantile_mcse"}[of]
    bars = np.array([np.abs(getattr(r, of)[at] - truth) / getattr(r, name)[at] for r in results])
    assert bars.max() < most
    assert np.sum(bars < 2, axis=0).min() >= stats.binom.ppf(0.002 / bars[0].size, len(bars), 0.9)
