"""Non-centred coordinates, and the mass down a neck, on exact draws of a hierarchical model."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import mhcv
from mhcv._controls.conditional.beyond import _followed
from mhcv._controls.conditional.noncentring import Noncentring
from mhcv._densities.frame import Frame
from mhcv._diagnosis.necks import Neck
from tests.controls.conditional.groups import PRIORS, Groups

pytestmark = pytest.mark.filterwarnings("ignore:.*missed the neck")


def noncentring(x, gradients):
    neck = Neck("h", 0, -1.0, np.zeros(x.shape[1]), 0.0, True)
    return Noncentring.fit(Frame.of(x, np.ones(len(x))), neck, x, gradients)


def two_necks(count, missed):
    parts = [Groups().draws(count, seed, missed) for seed in (0, 1)]
    return [np.hstack(each) for each in zip(*parts, strict=True)]


def test_the_rate_and_the_effects_are_found():
    change = noncentring(*Groups().draws(2000, missed=0.1))
    (neck,) = change.necks
    assert neck.rate / change.frame.spread[0] == pytest.approx(2, rel=1e-3)
    assert len(neck.shares) == len(Groups.y)


def test_the_new_scores_are_those_of_the_new_points_and_the_change_can_be_undone():
    change = noncentring(*two_necks(3000, 0.1))
    assert [neck.index for neck in change.necks] == [0, 8]
    x, gradients = two_necks(100_000, 0.0)
    bulk = (x[:, [0, 8]] > -6).all(axis=1)  # beyond it, errors in the axes make the scores huge
    u, s = change.rows(x, gradients)
    np.testing.assert_allclose(change.back(u[bulk].T), change.frame.points(x[bulk]), atol=1e-8)
    # Stein's identity, for the fields g u_i e_j with a g that vanishes down both necks.
    depths = np.column_stack([neck.depth(u.T) for neck in change.necks])
    g, slopes = np.exp(-np.exp(depths).sum(axis=1, keepdims=True)), s.copy()
    slopes[:, [0, 8]] += np.exp(depths)
    terms = g[:, None] * (u[:, :, None] * slopes[:, None] + np.eye(16))
    assert (np.abs(terms.mean(axis=0)) < 4.5 * terms.std(axis=0) / np.sqrt(len(u))).all()


@pytest.mark.parametrize("prior", PRIORS)
def test_the_bias_of_a_missed_neck_is_removed_and_stays_in_the_error_bar(prior):
    model = Groups(prior)
    result = model.estimate()
    assert "non-centred, conditional" in result.notes[0]
    errors, plain = result.mean - model.mean, result.plain_mean - model.mean
    assert plain[0] > 5 * result.plain_mcse[0]
    assert abs(errors[0]) < plain[0] / 10
    assert np.abs(errors[1:]).max() < np.abs(plain[1:]).max() / 10
    assert (result.mcse > np.maximum(result.plain_mcse, np.abs(errors - plain) / 2)).all()


def test_recorded_outputs_are_followed_down_the_neck():
    model = Groups("gamma")

    def values(x):
        """A precision, rounded as in a text file; a difference; and the same squared."""
        gap = x[:, 7] - x[:, 1]
        return np.column_stack([np.exp(-2 * x[:, 0]).round(4), gap, gap**2])

    result, exact = model.estimate(values=values), values(model.draws(1_000_000, seed=1)[0])
    truth = exact.mean(axis=0)
    errors, plain = np.abs([result.mean, result.plain_mean] - truth)
    assert (errors[:2] < plain[:2] / 3).all()
    assert (errors < 2 * result.mcse).all()


def test_outputs_that_the_neck_changes_most_are_covered():
    def values(x):
        h = x[:, 0]
        return np.column_stack([h < -1, x[:, 2] > 0, np.floor(h), 1 / (1 + 100 * np.exp(2 * h))])

    model = Groups()
    result, truth = model.estimate(values=values), values(model.draws(1_000_000, 1)[0]).mean(axis=0)
    assert (np.abs(result.plain_mean - truth) > 4 * result.plain_mcse).all()
    assert (np.abs(result.mean - truth) < 2 * result.mcse).all()
    assert (np.abs(result.mean - truth) < np.abs(result.plain_mean - truth) / 2).all()


def test_an_s_shaped_output_does_not_run_away():
    x = np.linspace(-8, -2, 2001)
    assert 0.12 < _followed(x, 1 / (1 + np.exp(-x)), np.array([5.0]))[0] < 1


def test_units_signs_and_threads_do_not_matter():
    (x, gradients), units = Groups().draws(2000, missed=0.12), np.geomspace(1e-6, 1e6, 8)
    units[0] *= -1
    base = mhcv.estimate(mhcv.Chain(x, gradients=gradients), threads=1)
    assert mhcv.estimate(mhcv.Chain(x, gradients=gradients), threads=3).to_dict() == base.to_dict()
    moved = mhcv.estimate(mhcv.Chain((x + 50) * units, gradients=gradients / units))
    assert (np.abs(moved.mean / units - 50 - base.mean) < base.mcse / 20).all()


@pytest.mark.parametrize("function", [np.exp, lambda x: 3 - np.exp(-x / 2), lambda x: 2 * x])
def test_a_constraining_transform_is_followed_past_both_ends(function):
    x, at = np.linspace(-2, 2, 2001), np.array([-6.0, -1, 0.5, 5])
    np.testing.assert_allclose(_followed(x, function(x), at), function(at), rtol=1e-3)


def test_a_step_stays_level_past_the_ends():
    x = np.linspace(-2, 2, 2001)
    for edge in (-1.9, 0.1, 1.2, 1.9):
        assert _followed(x, 1.0 * (x > edge), np.array([-9.0, 9.0])).tolist() == [0, 1]


def test_the_control_streams_in_a_fresh_process():
    model = Groups()
    x, gradients = model.draws(2000, missed=0.12)
    saved = pickle.dumps(mhcv.Accumulator.from_pilot(mhcv.Chain(x, gradients=gradients)))
    program = """
import pickle, sys
saved, x, gradients = pickle.load(sys.stdin.buffer)
sums = pickle.loads(saved)
sums.update(x, gradients=gradients)
pickle.dump(sums.result().mean, sys.stdout.buffer)
"""
    given = pickle.dumps((saved, *model.draws(10_000, seed=1, missed=0.12)))
    done = subprocess.run(
        [sys.executable, "-c", program], input=given, capture_output=True, check=True
    )
    assert abs(pickle.loads(done.stdout)[0] - model.mean[0]) < (x[:, 0].mean() - model.mean[0]) / 10
