"""R-hat, the bulk and tail ESS, and chains that are not what their number says."""

import numpy as np
import pytest
from scipy.signal import lfilter

import mhcv
from tests.coverage import assert_covers, runs_needed
from tests.error_bars.scoring import heard, normal, walked
from tests.support import peer


def correlated(rho, shape, seed=0):
    noise = np.random.default_rng(seed).standard_normal(shape)
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=1)


CHAINS = {
    "independent": lambda: correlated(0, (4, 1000, 2)),
    "slow, of odd length": lambda: correlated(0.95, (3, 777, 2)),
    "antithetic": lambda: correlated(-0.6, (4, 500, 2)),
    "one is narrow": lambda: (
        correlated(0.3, (4, 1000, 2)) * np.array([0.3, 1, 1, 1])[:, None, None]
    ),
    "heavy tails": lambda: np.tan(1.5 * np.tanh(correlated(0.5, (2, 900, 2)))) ** 3,
    "ties": lambda: np.rint(2 * correlated(0.7, (4, 600, 2))),
    "drifting": lambda: correlated(0.2, (2, 400, 2)) + np.linspace(0, 2, 400)[:, None],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CHAINS)
def test_they_are_those_of_arviz(name):
    arviz, x = peer("arviz"), CHAINS[name]()
    result = heard(mhcv.Chain(x), method="plain")[0]
    for j, column in enumerate(np.moveaxis(x, 2, 0)):
        assert result.rhat[j] == pytest.approx(arviz.rhat(column), rel=1e-9)
        assert result.ess_bulk[j] == pytest.approx(arviz.ess(column, method="bulk"), rel=1e-3)
        assert result.ess_tail[j] == pytest.approx(arviz.ess(column, method="tail"), rel=1e-3)


def test_chains_that_differ_only_in_width_warn():
    result, said = heard(mhcv.Chain(CHAINS["one is narrow"]()))
    assert (result.rhat > 1.1).all()
    assert "disagree" in said


@pytest.mark.parametrize("apart", [0, 150], ids=["copies", "coalesced"])
def test_chains_that_share_a_seed_count_once(apart):
    flags = []
    for one in walked(normal, 2, 1500, 1.7, 0, chains=runs_needed(2, 0.93))["states"]:
        x = np.repeat(one[None], 4, axis=0)
        x[:, :apart] += np.arange(4)[:, None, None] * 0.02 * np.linspace(1, 0, apart)[:, None]
        result, said = heard(mhcv.Chain(x))
        assert "seed" in said
        flags.append(np.prod(result.interval(), axis=0) < 0)
    assert_covers(flags, 0.93)


@pytest.mark.parametrize("rho", [0, 0.5])
def test_many_short_chains_are_neither_refused_nor_warned_of(rho):
    runs = [heard(mhcv.Chain(correlated(rho, (1000, 60, 3), seed)[:, 40:])) for seed in range(28)]
    assert not any(said for _, said in runs)
    assert np.mean([np.prod(result.interval(), axis=0) < 0 for result, _ in runs]) > 0.86
