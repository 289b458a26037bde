"""Warm-up narrows MALA's proposal across a steep side, and nowhere else."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh

import mhcv
from mhcv._sampling.steep import SteepSides
from mhcv.models import Density, Gaussian
from mhcv.models._factor import Factor

NORMAL = np.array([0.6, 0.0, 0.8, 0.0])


def steep_side(normal=NORMAL, stiffness=100.0):
    """A standard Gaussian, with a quadratic penalty from one sd along `normal`."""

    def depth(x):
        return max(x @ normal - 1, 0)

    return Density(
        lambda x: -(x @ x + stiffness * depth(x) ** 2) / 2,
        len(normal),
        gradient=lambda x: -x - stiffness * depth(x) * normal,
    )


def proposal(model, **options):
    return mhcv.sample(model, 1, seed=1, **options).proposal_cov[0]


def longest_stall(chain):
    moved = np.flatnonzero(np.diff(chain.states[..., 0].ravel()))
    return np.diff(moved).max()


def test_the_proposal_narrows_across_the_side_alone():
    variances, axes = np.linalg.eigh(proposal(steep_side()))
    assert abs(axes[:, 0] @ NORMAL) > 0.98
    assert variances[0] < variances[1] / 3
    assert variances[1] == pytest.approx(variances[-1], rel=0.3)


def test_the_chain_no_longer_stalls_there():
    tuned, scaled = (mhcv.sample(steep_side(), 20_000, seed=1, adapt=a) for a in ("auto", "scale"))
    assert longest_stall(tuned) < longest_stall(scaled) / 3


@pytest.mark.parametrize("warmup", [None, 5000])
def test_the_narrowed_proposal_is_accepted_at_the_optimal_rate(warmup):
    chain = mhcv.sample(steep_side(), 10_000, seed=1, warmup=warmup)
    assert np.linalg.cond(chain.proposal_cov[0]) > 3
    assert chain.accept_prob.mean() == pytest.approx(0.574, abs=0.03)


def test_a_fixed_shape_is_left_alone():
    assert np.linalg.cond(proposal(steep_side(), adapt="scale")) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("dim", [1, 2, 30])
def test_a_gaussian_keeps_its_shape(dim):
    cov = np.eye(dim) + 0.5
    model = Gaussian(np.zeros(dim), cov)
    assert eigvalsh(proposal(model), proposal(model, adapt="scale")) == pytest.approx(1, rel=1e-9)


def test_a_diagonal_part_of_the_factor_stays_diagonal():
    points = np.zeros((1, 10, 4))
    points[..., 3] = 1.1
    sides = SteepSides()
    ratios = np.full((1, 10), -50.0)
    sides.add({"proposals": points, "log_ratio": ratios, "log_density": np.zeros((1, 10))})
    factor = sides.narrowed(steep_side(np.eye(4)[3]), Factor(np.eye(2), np.ones(2)))
    assert factor.corner == pytest.approx(np.eye(2))
    assert factor.tail == pytest.approx([1, 0.1**0.5])
