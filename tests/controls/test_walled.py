"""Stein controls that vanish at flat walls."""

import gzip
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mhcv
from bench import awkward
from bench.replicates import observed
from bench.safety import Score
from mhcv._controls.walled.fields import WalledFields, Walls
from mhcv._diagnosis.diagnosis import diagnose
from mhcv._estimation.pose import pose
from tests.controls.conditional.test_fields import funnel
from tests.coverage import assert_covers, runs_needed

BOUNDS = ([0, -1, -np.inf], [np.inf, 2, np.inf])
LAWS = [stats.expon(), stats.truncnorm(-1, 2), stats.loggamma(4)]
MEAN = np.array([law.mean() for law in LAWS])


@cache
def boxed(draws, seed=0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([law.rvs(draws, random_state=rng) for law in LAWS])
    return x, np.column_stack([-np.ones(draws), -x[:, 1], 4 - np.exp(x[:, 2])])


def test_every_feature_has_mean_zero():
    x, gradients = boxed(3000)
    walls = Walls(np.zeros(3), np.eye(3)[:2], np.array([0, -1.0]), np.array([np.inf, 1.5]))
    sample = diagnose(pose(mhcv.Chain(x, gradients=gradients))).examined.sample
    fields = WalledFields.learner(sample, walls)
    features = fields(slice(None)).design(*boxed(100_000, 1))[1:]
    assert np.abs(features.mean(axis=1) / features.std(axis=1)).max() < 4 / np.sqrt(100_000)


def test_declared_bounds_cost_little_and_need_no_warning():
    results = [
        mhcv.estimate(mhcv.Chain(x, gradients=gradients, bounds=BOUNDS))
        for x, gradients in (boxed(3000, seed) for seed in range(4))
    ]
    for result in results:
        assert (
            np.abs(result.mean - MEAN) < np.minimum(4 * result.mcse, result.plain_mcse / 5)
        ).all()


def test_they_stream_and_can_be_saved():
    x, gradients = boxed(3000)
    sums = mhcv.Accumulator.from_pilot(mhcv.Chain(x, gradients=gradients, bounds=BOUNDS))
    sums = pickle.loads(pickle.dumps(sums))
    x, gradients = boxed(100_000, 1)
    sums.update(x, gradients=gradients)
    result = sums.result()
    assert (np.abs(result.mean - MEAN) < np.minimum(4 * result.mcse, result.plain_mcse / 3)).all()


@pytest.mark.parametrize("bounds", [None, ([-3, -9, -9], 50)])
def test_walls_that_are_not_declared_are_named(bounds):
    x, gradients = boxed(3000)
    result = mhcv.estimate(mhcv.Chain(x, gradients=gradients, bounds=bounds), "stein")
    assert all(f"x[{j}]" in str(result).split("taken for a wall, in")[1] for j in (0, 1))
    assert (np.abs(result.mean - MEAN) < 3 * result.mcse).all()
    assert (np.abs(result.mean - MEAN) < result.plain_mcse / 5).all()
    assert (result.variance_reduction > 1).all()


def test_they_vanish_at_an_oblique_wall_beside_a_declared_one():
    x = np.random.default_rng(0).standard_normal((4_000_000, 4))
    x = x[(x[:, 0] > 0) & (x @ [1, 2, -1, 1.5] < 3)]
    result = mhcv.estimate(mhcv.Chain(x[:4000], gradients=-x[:4000], bounds=([0, -9, -9, -9], 9)))
    assert result.controls["mean"][0].label == "vanishing at walls"
    errors = np.abs(result.mean - x.mean(axis=0))
    assert (errors < 3 * result.mcse).all()
    assert np.mean(errors**2) < np.mean(result.plain_mcse**2) / 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["box from -2 to 3 sd", "ordering", "penalty of 1e6 at 2 sd"])
def test_they_gain_and_cover_under_mala(name):
    target = awkward.TARGETS[name]()
    record = awkward.simulate(target, "mala", runs_needed(5), seed=1)
    chains = (awkward.chain_of(target, record, run, "gradients") for run in range(runs_needed(5)))
    runs = [observed(chain)[0] for chain in chains]
    assert Score.of(target, runs).least_gain > 5
    assert_covers(np.array([(r["low"] <= target.mean) & (target.mean <= r["high"]) for r in runs]))


@pytest.mark.parametrize("name", ["walled", "conditional"])
def test_saved_fields_keep_opening(name):
    """The file holds accumulators from `boxed(1500)` with its bounds, and `funnel(1500, 2)`."""
    saved = gzip.decompress(Path(__file__).with_name("fields_format_1.gz").read_bytes())
    sums = pickle.loads(saved)[name]
    (x, gradients), mean = (
        (boxed(20_000, 1), MEAN) if name == "walled" else (funnel(20_000, 2, 1), 0)
    )
    sums.update(x, gradients=gradients)
    result = sums.result()
    assert (np.abs(result.mean - mean) < np.minimum(4 * result.mcse, result.plain_mcse / 3)).all()
