"""The Stein accumulator of mhcv.h, against known means. csrc/tests has its argument checks."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from scipy.special import digamma, polygamma

from bench.problems import DATASETS, Logistic, geometric_mean, mse
from bench.timing.embedding import compare
from mhcv._native.accumulator import Stein
from tests.streaming.feeding import SHAPE, TRUTH, chain_of
from tests.support import shared


def fed(states, gradients, values=None, smooth=True):
    stein = Stein.create(states.shape[1], 0 if values is None else values.shape[1])
    if smooth:
        stein.declare_smooth()
    stein.push(states, gradients, values)
    return stein


def log_gamma(seed, draws, dim=3, shape=10.0):
    y = np.random.default_rng(seed).gamma(shape, size=(draws, dim))
    return np.log(y), shape - y


def test_blocks_do_not_change_the_bits():
    x, gradients = log_gamma(0, 20_000)
    stein = Stein.create(3, 0)
    for part in np.split(np.arange(len(x)), [1, 2, 300, 8191, 8200]):
        stein.push(x[part], gradients[part])
        stein.read()
    assert stein.save() == fed(x, gradients, smooth=False).save()


@pytest.mark.parametrize(("dim", "draws", "runs"), [(3, 300, 400), (10, 300, 120), (50, 1000, 24)])
def test_the_intervals_cover_the_truth(dim, draws, runs):
    """1,200 intervals measure the coverage to 0.7%, and the root mean square to 2.5%."""
    results = np.array([fed(*log_gamma(seed, draws, dim)).read() for seed in range(runs)])
    error, mcse = results[:, 0] - digamma(10), results[:, 1]
    assert np.mean(np.abs(error) < 1.96 * mcse) > 0.925
    assert 0.8 < np.sqrt(np.mean((error / mcse) ** 2)) < 1.1
    assert np.mean(error**2) < polygamma(1, 10) / draws / 300


@pytest.mark.parametrize("kernel", ["rwm", "mala"])
def test_merged_chains_share_a_fit_and_cover_the_truth(kernel):
    """Each is too short for a fit of its own. They are far-apart stretches of one long chain."""
    errors, scores = [], []
    for run in chain_of(kernel, 400_000, 1).states.reshape(200, 20, 100, 3)[:, :, :15]:
        stein = Stein.create(3, 0)
        stein.declare_smooth()
        for x in run:
            stein.merge(fed(x, SHAPE - np.exp(x)))
        mean, mcse = stein.read()
        errors.append([mean - TRUTH, stein.read(plain=True)[0] - TRUTH])
        scores.append((mean - TRUTH) / mcse)
    ours, plain = np.mean(np.square(errors), axis=0)
    assert (ours < plain / 300).all()
    # RWM's runs have about 100 distinct draws, and cover 90%. With each chain cut into folds: 77%.
    assert np.mean(np.abs(scores) < 1.96) > {"rwm": 0.85, "mala": 0.9}[kernel]


def updated_singly(seed, draws, rates):
    """Gibbs updates of `log_gamma`, in which each coordinate is redrawn at its own rate."""
    x, gradients = log_gamma([seed, 0], draws, len(rates))
    redrawn = np.random.default_rng([seed, 1]).random(x.shape) < rates
    latest = np.maximum.accumulate(redrawn * np.arange(draws)[:, None])
    return (np.take_along_axis(each, latest, axis=0) for each in (x, gradients))


@pytest.mark.parametrize("moves", [3, 10, 20, 100])
def test_a_coordinate_that_seldom_moves_is_covered_as_well_as_its_plain_mean(moves):
    """Its controls can interpolate its few values. 400 runs measure the gap to 2 points."""
    steins = (fed(*updated_singly(seed, 1000, [moves / 1000, 0.5, 0.5])) for seed in range(400))
    results = np.array([(stein.read(), stein.read(plain=True)) for stein in steins])[..., 0]
    ours, plain = np.mean(np.abs(results[..., 0] - digamma(10)) < 1.96 * results[..., 1], axis=0)
    assert ours > plain - 0.06


def test_a_coordinate_that_never_moved_has_no_error_bar():
    x, gradients = updated_singly(0, 1000, [0, 1, 1])
    for values in (None, np.exp(x)):
        mcse = fed(x, gradients, values).read()[1]
        assert np.isnan(mcse).tolist() == [True, False, False]


@pytest.mark.parametrize(("dim", "draws"), [(25, 600), (43, 1500)])
def test_draws_too_few_for_all_products_still_fit_the_squares(dim, draws):
    """Degree 1 alone gains about 20."""
    results = np.array([fed(*log_gamma(seed, draws, dim)).read() for seed in range(30)])
    error, mcse = results[:, 0] - digamma(10), results[:, 1]
    assert np.mean(error**2) < polygamma(1, 10) / draws / 300
    assert np.mean(np.abs(error) < 1.96 * mcse) > 0.925


def test_units_and_correlations_do_not_matter():
    x, gradients = log_gamma(0, 2000)
    mix, units = np.array([[1, 1, 1], [0, 1e-3, 1], [0, 0, 1]]), np.array([1e-150, 1, 1e150])
    mean, mcse = fed(x, gradients, x).read()
    moved = fed(x @ mix * units, gradients @ np.linalg.inv(mix).T / units, 1e200 * x).read()
    np.testing.assert_allclose(moved[0] / 1e200, mean, atol=1e-3 * mcse.min(), rtol=0)
    np.testing.assert_allclose(moved[1] / 1e200, mcse, rtol=1e-3)


def test_beyond_500_dimensions_a_gaussian_is_still_exact():
    x = np.random.default_rng(0).normal(size=(1100, 501))
    mean, mcse = fed(x, -x, x[:, :2] + 1).read()
    assert (np.abs(mean - 1) < 5 * mcse).all()
    assert (mcse < 1e-12).all()


def test_an_output_that_no_control_explains_loses_nothing():
    x, gradients = log_gamma(0, 1000)
    stein = fed(x, gradients, np.random.default_rng(1).normal(size=(1000, 20)))
    assert (stein.read()[1] <= stein.read(plain=True)[1]).all()


@pytest.mark.parametrize("fault", ["wall", "sign", "jacobian"])
def test_gradients_that_break_the_identity_are_refused(fault):
    x, gradients = log_gamma(0, 5000)
    inside = x[:, 0] > np.log(7)
    wrong = {"wall": (x[inside], gradients[inside]), "sign": (x, -gradients)}
    x, gradients = wrong.get(fault, (x, gradients - 1))
    stein = fed(x, gradients)
    with pytest.raises(ValueError, match="boundary"):
        stein.read()
    np.testing.assert_allclose(stein.read(plain=True)[0], x.mean(axis=0), rtol=1e-13)


def test_chains_from_one_start_merge_but_each_only_once():
    (x, gradients), (y, others) = log_gamma(0, 100), log_gamma(1, 100)
    y[0], others[0] = x[0], gradients[0]
    stein = fed(x, gradients)
    stein.merge(fed(y, others))
    with pytest.raises(ValueError, match="only once"):
        stein.merge(fed(y[:50], others[:50]))


@pytest.mark.parametrize("number", [1, 2])
def test_every_format_still_loads(number):
    """Each holds two chains of 300 and 100 draws of `log_gamma` with dim=2, and x[0]² as output."""
    saved = gzip.decompress(Path(__file__).with_name(f"stein_format_{number}.gz").read_bytes())
    stein = Stein.load(saved)
    assert (stein.dim, stein.outputs, stein.draws) == (2, 1, 400)
    if number == 1:  # the other was declared before it was saved
        stein.declare_smooth()
    np.testing.assert_allclose(stein.read(plain=True)[0], 4.995774592875692, rtol=1e-13)
    mean, mcse = stein.read()
    assert abs(mean[0] - digamma(10) ** 2 - polygamma(1, 10)) < 4 * mcse[0] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", DATASETS)
def test_it_keeps_half_the_gain_of_a_fit_to_the_stored_chain(name):
    """20,000 draws overfill the accumulator's sample. Both sides see the same chains."""
    problem = Logistic(name, shared("data"))
    _, stored, streamed, _ = compare(problem, 20_000, 6)
    truth = problem.truth.mean
    assert geometric_mean(mse(stored, truth) / mse(streamed, truth)) > 0.5
