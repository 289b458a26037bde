"""The accumulators of mhcv.h refuse, or allow for, what a stored chain would."""

import numpy as np
import pytest
from scipy import stats

import mhcv
from mhcv._native.accumulator import Core, Stein
from tests.coverage import assert_covers, runs_needed
from tests.error_bars.scoring import normal, walked


@pytest.mark.parametrize("exact", [False, True], ids=["rwm", "exact"])
@pytest.mark.parametrize("dim", [2, 6])
@pytest.mark.parametrize("distance", [1, 2, 2.7])
def test_stein_means_beside_a_wall(distance, dim, exact):
    """A refusal is as good as an interval that holds."""
    across, runs, flags = np.arange(1, dim + 1) / np.linalg.norm(np.arange(1, dim + 1)), 40, []
    truth = across * stats.truncnorm.mean(-np.inf, distance)
    if exact:
        draws = np.random.default_rng(0).standard_normal((runs, 4000, dim))
        chains = [x[x @ across < distance] for x in draws]
    else:

        def density(x):
            return np.where(x @ across < distance, normal(x), -np.inf)

        chains = walked(density, dim, 4000, 2.4 / dim**0.5, 0, runs)["states"]
    for x in chains:
        (stein := Stein.create(dim, 0)).push(x, -x)
        try:
            mean, mcse = stein.read()
        except ValueError:
            mean, mcse = truth, 1
        flags.append(np.abs(mean - truth) < 2 * mcse)
    assert np.mean(flags, axis=0).min() >= stats.binom.ppf(1e-3 / dim, runs, 0.9) / runs


def steps(seed, propose, draws=4000):
    """Metropolis on a half-normal, with a symmetric proposal."""
    rng, x, rows = np.random.default_rng(seed), 1.0, []
    for i, (noise, u) in enumerate(zip(rng.standard_normal(draws), rng.random(draws), strict=True)):
        y = propose(x, noise, i)
        rows.append((x, y, (x * x - y * y) / 2 if y > 0 else -np.inf))
        x = y if np.log(u) < rows[-1][2] else x
    states, proposals, ratios = np.array(rows).T.copy()
    return states[:, None], proposals[:, None], ratios


def accumulated(seed, propose):
    core = Core.create(False, False, np.eye(1), np.full(1, 0.8), np.full((1, 1), 0.36))
    core.append(*steps(seed, propose), None)
    return core


UNLAWFUL = {
    "reflected": lambda x, noise, i: abs(x + noise),
    "adapting": lambda x, noise, i: x + noise * (1 + 0.3 * min(i / 500, 1)),
    "another scale": lambda x, noise, i: x + 0.85 * noise,
}


@pytest.mark.parametrize("name", UNLAWFUL)
def test_proposals_that_break_their_law_are_refused_even_after_saving(name):
    for seed in range(5):
        assert (
            "Freeze the proposal" in Core.load(accumulated(seed, UNLAWFUL[name]).save()).objection
        )


def test_lawful_proposals_at_a_wall_pass_and_cover():
    def propose(x, noise, i):
        return x + noise

    flags = []
    for seed in range(runs_needed(1)):
        assert accumulated(seed, propose).objection is None
        states, proposals, ratios = steps(seed, propose)
        stream = mhcv.Accumulator("rwm", np.eye(1), mean=[0.8], cov=[[0.36]])
        stream.update(states, proposals, log_ratio=ratios)
        flags.append(np.prod(np.subtract(stream.result().interval(), stats.halfnorm.mean())) < 0)
    assert_covers(flags)
