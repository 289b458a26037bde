"""A neck is named however few of the coordinates narrow in it, and a wall is not taken for one."""

import warnings

import numpy as np
import pytest

import mhcv
from tests.controls.conditional.groups import Groups


def among_others(x, gradients, others, diverging, seed):
    """The estimate beside unrelated coordinates, and its warnings."""
    rng = np.random.default_rng([seed, others])
    z, divergent = rng.standard_normal((len(x), others)), rng.random(len(x)) < diverging
    chain = mhcv.Chain(np.hstack([x, z]), gradients=np.hstack([gradients, -z]), divergent=divergent)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return mhcv.estimate(chain), " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("missed", "others", "diverging"), [(0.1, 150, 0.0), (0.4, 30, 0.05)], ids=["deep", "mouth"]
)
def test_a_neck_of_a_few_effects_among_many_coordinates(missed, others, diverging, seed):
    model = Groups()
    result, said = among_others(*model.draws(2000, seed, missed), others, diverging, seed)
    assert "missed the neck of a funnel, at low values of x[0]" in said
    assert "ruled out" not in said
    errors = np.abs(result.mean[:8] - model.mean)
    assert (errors < 2 * result.mcse[:8]).all()
    assert errors[0] < abs(result.plain_mean[0] - model.mean[0]) / 2


@pytest.mark.parametrize("others", [1, 5, 30])
def test_a_wall_at_which_the_sampler_diverges_is_no_neck(others):
    for seed in range(5):
        x = np.abs(np.random.default_rng(seed).standard_normal((2000, 1)))
        result, said = among_others(x, -x, others, 0.2, seed)
        assert "missed the neck" not in said
        assert abs(result.mean[0] - np.sqrt(2 / np.pi)) < 4 * result.mcse[0]
