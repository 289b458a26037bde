"""What new evaluations find that neither the chain nor its fit has."""

import numpy as np
import pytest
from scipy import stats

import mhcv
from bench import astro
from tests.support import for_release, peer, shared

BOX, FAR = (-8, 8), np.array([5.0, -5.0])


def two_modes(x):
    near, far = (-np.sum((x - centre) ** 2, axis=-1) / 2 / 0.25 for centre in (0, FAR))
    return np.logaddexp(near + np.log(0.7), far + np.log(0.3))


def one_of_them(seed, density=two_modes):
    x = np.random.default_rng(seed).normal(0, 0.5, (4, 500, 2))
    return mhcv.Chain(x, log_density=density(x), bounds=BOX)


@pytest.mark.parametrize("seed", range(3))
def test_a_mode_that_the_chain_missed_is_included_and_named(seed):
    with pytest.warns(mhcv.DiagnosticWarning, match=r"about [23]\d.\d% of the posterior where"):
        result = mhcv.summary(one_of_them(seed), density=two_modes)
    assert (np.abs(result.mean - 0.3 * FAR) < np.minimum(4 * result.mcse, 0.3)).all()
    assert result.quantiles[2, 0] == pytest.approx(stats.norm(5, 0.5).ppf(0.25 / 0.3), abs=0.2)


def test_its_mass_is_in_the_evidence():
    with pytest.warns(mhcv.DiagnosticWarning, match="where the chain has not been"):
        result = mhcv.evidence(one_of_them(0), density=two_modes)
    assert abs(result.log_evidence - np.log(np.pi / 2)) < min(4 * result.mcse, 0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("budget", [50, 100, 1500])
def test_calls_are_batches_inside_the_bounds_and_the_budget(budget):
    calls = []

    def density(x):
        calls.append(x)
        return -2 * np.sum(x**2, axis=-1)

    chain = one_of_them(0, density)
    calls.clear()
    result = mhcv.estimate(chain, density=density, evaluations=budget)
    points = np.vstack(calls)
    assert budget / 2 < len(points) <= budget
    assert len(calls) < 12
    assert max(map(len, calls)) <= 256
    assert np.abs(points).max() <= 8
    assert (np.abs(result.mean) < 4 * result.mcse).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "least"),
    [("2,000 evaluations", 310), for_release("reweighted", 20), for_release("dynesty", 50)],
)
def test_a_posterior_of_astronomy(row, least):
    peer("emcee"), peer("dynesty")
    found = astro.scores(
        [astro.perform(shared("reference"), "gp", row, seed) for seed in range(200, 206)]
    )
    assert found["mean"][0] > least
    assert min(found["mean"][2], found["quantiles"][2]) >= 0.85
