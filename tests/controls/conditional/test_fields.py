"""The conditional and radial controls, on exact draws of funnels and on Stan's draws."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest

import mhcv
from mhcv._controls.conditional.family import FieldControl
from mhcv._controls.conditional.fields import field_learner
from mhcv._densities.frame import Frame
from mhcv._fitting.crossfit import fold_moments, replace_features
from mhcv._fitting.subsample import Subsample
from mhcv._rows import Rows
from tests.support import shared


def funnel(draws, dim=5, seed=0, width=1.0):
    """Exact draws and gradients. The last coordinate, v, is the log variance of the others.

    Those have mean sin(v), so that no polynomial control is exact. All means are zero.
    """
    x = np.random.default_rng(seed).standard_normal((draws, dim))
    z, v = x[:, :-1].copy(), width * x[:, -1:]
    pull = z * np.exp(-v / 2)
    own = np.sum((z * z - 1) / 2 + pull * np.cos(v), axis=1, keepdims=True) - v / width**2
    return np.hstack([np.sin(v) + z * np.exp(v / 2), v]), np.hstack([-pull, own])


def chain_of(x, gradients, **options):
    return mhcv.Chain(x, gradients=gradients, **options)


@pytest.fixture(scope="module")
def fields():
    x, gradients, weight = *funnel(4000, 4), np.ones(4000)
    fields = field_learner(Frame.of(x, weight), x, gradients, weight)(slice(None))
    assert fields.scales[0].index == 3
    second = replace(fields.scales[0], index=0)
    more = {"pairs": True, "shears": True, "couples": np.array([[0, 1, 3], [1, 0, 2]])}
    return replace(fields, scales=(fields.scales[0], second), **more)


def test_every_feature_has_mean_zero(fields):
    assert fields.steps and fields.skews and fields.centres is not None  # noqa: PT018
    features = fields.design(*funnel(40_000, 4, seed=1))[1:]
    assert len(features) == fields.size
    assert np.abs(features.mean(axis=1) / features.std(axis=1)).max() < 4.5 / np.sqrt(40_000)


def test_effects_that_each_have_a_scale_of_their_own():
    errors = []
    for run in range(4):
        parts = [funnel(4000, 2, seed=12 * run + k, width=0.7) for k in range(12)]
        result = mhcv.estimate(chain_of(*map(np.hstack, zip(*parts, strict=True))))
        assert (np.abs(result.mean) < 4 * result.mcse).all()
        errors.append([result.plain_mean**2, result.mean**2])
    plain, ours = np.mean(errors, axis=0)
    assert np.exp(np.log(plain / ours).mean()) > 120  # the common scales alone give 47


def test_the_moments_of_one_half_become_those_of_the_other():
    (x, gradients), weight = funnel(6000, 4), np.random.default_rng(0).uniform(1, 3, 6000)
    learn = field_learner(Frame.of(x, weight), x, gradients, weight)
    bases = learn(slice(3000)), learn(slice(3000, None))
    first, second = (lambda rows, b=b: b.design(x[rows], gradients[rows]) for b in bases)
    subsample = Subsample(np.zeros(6000), np.arange(6000), weight, np.array([0, 500, 500, 6000]))
    rest = (lambda rows: x[rows].T), subsample, 1
    parts = fold_moments(first, *rest)
    changed = np.flatnonzero((first(slice(64)) != second(slice(64))).any(axis=1))
    assert 0 < len(changed) < bases[0].size
    replace_features(parts, changed, second, *rest)
    for part, expected in zip(parts, fold_moments(second, *rest), strict=True):
        for own, other in zip((np.tril(part[0]), *part[1:]), expected, strict=True):
            np.testing.assert_allclose(own, other, rtol=1e-7, atol=1e-7)


def test_sums_are_those_of_the_features_however_rows_are_cut(fields):
    x, gradients = funnel(9000, 4, seed=2)
    edges = np.array([0, 3, 10, 17, 17, 24, 8000, 9000])
    matrix = np.random.default_rng(0).standard_normal((fields.size, 2))
    values = fields.design(x, gradients)[1:].T @ matrix
    expected = [part.sum(axis=0) for part in np.split(values, edges[1:-1])]
    sums = FieldControl(fields, matrix).sums(Rows(x, gradients=gradients), edges)
    np.testing.assert_allclose(sums, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(("dim", "runs"), [(5, 3), pytest.param(30, 4, marks=pytest.mark.slow)])
def test_the_scale_gains_too(dim, runs):
    results = [mhcv.estimate(chain_of(*funnel(3000, dim, seed))) for seed in range(runs)]
    assert all("conditional" in result.notes[0] for result in results)
    errors = np.array([result.mean / result.plain_mcse for result in results])
    assert np.mean(errors[:, -1] ** 2) < 1 / 50
    assert np.mean(errors[:, :-1] ** 2) < 1 / 10
    assert all((np.abs(result.mean) < 4 * result.mcse).all() for result in results)


def test_units_and_threads_do_not_matter():
    (x, gradients), units = funnel(2000, 3), np.array([1e-9, 1, 1e9])
    base = mhcv.estimate(chain_of(x, gradients), threads=1)
    assert "conditional" in base.notes[0]
    assert mhcv.estimate(chain_of(x, gradients), threads=3).to_dict() == base.to_dict()
    moved = mhcv.estimate(chain_of((x + 50) * units, gradients / units))
    assert (np.abs(moved.mean / units - 50 - base.mean) < base.mcse / 20).all()


def test_they_stream_and_can_be_saved():
    sums = mhcv.Accumulator.from_pilot(chain_of(*funnel(3000)))
    sums = pickle.loads(pickle.dumps(sums))
    x, gradients = funnel(20_000, seed=1)
    sums.update(x, gradients=gradients)
    result = sums.result()
    assert "conditional" in "".join(result.notes)
    assert (np.abs(result.mean) < np.minimum(4 * result.mcse, result.plain_mcse / 3)).all()


def said_of(chain):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return mhcv.estimate(chain), "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_missed_neck_is_named_and_keeps_the_plain_error_bars(smooth):
    x, gradients = funnel(3000, width=1.5)
    assert said_of(chain_of(x, gradients, smooth=smooth))[1] == ""
    reached = x[:, -1] > np.random.default_rng(0).normal(-2.3, 0.4, len(x))
    result, said = said_of(chain_of(x[reached], gradients[reached], smooth=smooth))
    assert "neck of a funnel, at low values of x[4]" in said
    assert "boundary" not in said
    assert (result.mcse >= result.plain_mcse * (1 - 1e-9)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["seeds", "schools_centred"])
def test_the_necks_that_stan_misses_are_named(name):
    runs = np.load(shared(f"data/nuts/{name}.npz"))
    assert "has missed the neck" in said_of(chain_of(runs["states"][0], runs["gradients"][0]))[1]
