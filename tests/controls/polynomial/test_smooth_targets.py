"""Steep sides, thin valleys and funnels are not walls."""

import warnings

import numpy as np
import pytest

import mhcv
from tests.support import for_release, shared


def log_gammas(rng, shape, dim):
    x = np.log(rng.gamma(shape, size=(4, 250, dim)))
    return mhcv.Chain(x, gradients=shape - np.exp(x))


def banana(rng, width):
    along, across = rng.standard_normal((2, 4, 250))
    gradients = np.dstack([2 * along * across / width - along, -across / width])
    return mhcv.Chain(np.dstack([along, along**2 + width * across]), gradients=gradients)


def sees_a_wall(chain):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mhcv.estimate(chain, threads=1)
    return any("ruled out" in str(each.message) for each in caught)


@pytest.mark.parametrize("runs", [10, for_release(100)])
def test_exact_draws_seldom_show_a_wall(runs):
    rng = np.random.default_rng(runs)
    walls = sum(
        sees_a_wall(chain)
        for _ in range(runs)
        for chain in (
            log_gammas(rng, 1, 2),
            log_gammas(rng, 2, 4),
            banana(rng, 0.03),
            banana(rng, 0.3),
        )
    )
    assert walls <= np.ceil(4 * runs / 100)


@pytest.mark.slow
def test_stans_draws_of_a_gaussian_process_show_no_wall():
    runs = np.load(shared("data/nuts/gp_poisson.npz"))
    for states, gradients in zip(runs["states"][:3], runs["gradients"], strict=False):
        assert not sees_a_wall(mhcv.Chain(states, gradients=gradients))
