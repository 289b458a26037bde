"""Log densities, gradients and draws that are not those of one density."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import digamma

import mhcv
from tests.error_bars.scoring import assert_hold
from tests.support import peer


def log_gammas(shape=100.0, dim=2, seed=0, draws=1000):
    """Exact draws, their log densities and their gradients."""
    x = np.log(np.random.default_rng(seed).gamma(shape, size=(4, draws, dim)))
    return x, np.sum(shape * x - np.exp(x), axis=-1), shape - np.exp(x)


def without_prior(x, log_density, gradients):
    return x, log_density, gradients + x / 25


def forward_differences(x, log_density, gradients):
    return x, log_density, gradients + np.exp(x) * (1 - np.expm1(1e-3) / 1e-3)


def constrained(x, log_density, gradients):
    return np.exp(x), log_density, gradients


def tempered_gradient(x, log_density, gradients):
    return x, log_density, 0.98 * gradients


@pytest.mark.parametrize(
    ("mistake", "shape", "dim"),
    [
        (without_prior, 100, 2),
        (without_prior, 100, 20),
        (without_prior, 100, 60),
        (without_prior, 10, 5),
        (forward_differences, 100, 30),
        (forward_differences, 100, 2),
        (tempered_gradient, 100, 2),
        (constrained, 100, 2),
        (constrained, 2, 3),
    ],
)
def test_a_gradient_of_another_density_is_named_and_neither_is_used(mistake, shape, dim):
    x, log_density, gradients = mistake(*log_gammas(shape, dim))
    with pytest.warns(mhcv.DiagnosticWarning, match="not those of the log density"):
        result = mhcv.estimate(mhcv.Chain(x, log_density=log_density, gradients=gradients))
    assert result.method == "plain"


def lacking_its_prior(dim, draws, seed):
    """A regression, and a chain of it whose gradients are only those of the likelihood."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, dim))
    model = mhcv.models.LogisticRegression(X, X.sum(1) + rng.logistic(size=300) > 0, prior_sd=5)
    run = mhcv.sample(model, draws, seed=seed)
    gradients = run.gradients + run.states / 25
    return model, mhcv.Chain(run.states, log_density=run.log_density, gradients=gradients)


@pytest.mark.parametrize("dim", [3, 10])
def test_a_regressions_gradient_that_lacks_its_prior_is_named(dim):
    for seed in range(4):
        with pytest.warns(mhcv.DiagnosticWarning, match="not those of the log density"):
            mhcv.estimate(lacking_its_prior(dim, 2000, seed)[1])


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
def test_a_run_that_is_too_short_to_be_sure_of_that_allows_for_it():
    models, chains = zip(*(lacking_its_prior(10, 200, seed) for seed in range(12)), strict=True)
    truth = mhcv.integrate(models[0], 20_000, seed=0).mean
    assert_hold(list(map(mhcv.estimate, chains)), truth)


def test_a_slight_mismatch_widens_the_error_bar():
    x, log_density, gradients = log_gammas()
    chain = mhcv.Chain(x, log_density=log_density, gradients=gradients + 0.002, smooth=True)
    result = mhcv.estimate(chain)
    assert (np.abs(result.mean - digamma(100)) < 2 * result.mcse).all()
    assert (result.mcse < result.plain_mcse / 10).all()


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.parametrize(("dim", "draws", "seeds"), [(2, 5000, 4), (20, 1000, 2)])
def test_coarse_differences_do_not_pass_on_a_long_tail(dim, draws, seeds):
    """One far draw, where every polynomial is wrong, must not blind the check."""
    for seed in range(seeds):
        x, log_density, gradients = forward_differences(*log_gammas(3, dim, seed, draws))
        result = mhcv.estimate(mhcv.Chain(x, log_density=log_density, gradients=gradients))
        assert (np.abs(result.mean - digamma(3)) < 4 * result.mcse).all()


def six_digits(a):
    return np.char.mod("%.6g", a).astype(float)


@pytest.mark.parametrize("constant", [0, -234567])
@pytest.mark.parametrize("rounded", [six_digits, np.float32])
def test_rounding_is_no_mismatch(rounded, constant):
    x, log_density, gradients = log_gammas()
    x, log_density, gradients = map(rounded, (x, log_density + constant, gradients))
    result = mhcv.estimate(mhcv.Chain(x, log_density=log_density, gradients=gradients, smooth=True))
    assert (result.variance_reduction > 1e4).all()


@pytest.mark.parametrize("given", ["log_density", "gradients"])
def test_draws_narrower_than_their_density_are_noticed(given):
    x, log_density, gradients = log_gammas(5, 3)
    tempered = {"log_density": 0.6 * log_density, "gradients": 0.6 * gradients}[given]
    with pytest.warns(mhcv.DiagnosticWarning) as caught:
        assert mhcv.estimate(mhcv.Chain(x, **{given: tempered})).method == "plain"
    assert "narrower" in str(caught[0].message)
    assert "tempering" in str(caught[0].message)


def test_a_heavy_tail_is_not_called_narrow():
    x = np.random.default_rng(0).standard_cauchy((4, 1000, 1))
    result = mhcv.estimate(mhcv.Chain(x, log_density=-np.log1p(x[..., 0] ** 2)))
    assert not [note for note in result.notes if "narrower" in note]


@pytest.mark.filterwarnings("ignore:.*hard boundary")
def test_an_ordering_is_no_funnel():
    x = np.sort(np.random.default_rng(0).normal(size=(4, 1000, 3)))
    result = mhcv.estimate(mhcv.Chain(x, gradients=-x))
    assert not [note for note in result.notes if "funnel" in note]
    assert result.method == "stein"
    assert (np.abs(result.mean - np.array([-1.5, 0, 1.5]) / np.sqrt(np.pi)) < 3 * result.mcse).all()


def test_controls_that_grow_in_a_tail_are_not_used_at_a_bound_that_the_draws_touch():
    law = stats.vonmises(3, loc=0.8)
    for seed in range(4):
        x = law.rvs((2000, 1), random_state=seed)
        chain = mhcv.Chain(x, gradients=-3 * np.sin(x - 0.8), bounds=(-np.pi, np.pi))
        result = mhcv.estimate(chain)
        truth = law.expect(lb=-np.pi, ub=np.pi)
        assert abs(result.mean[0] - truth) < 3 * result.mcse[0]
        assert not [note for note in result.notes if "conditional" in note]


@pytest.mark.slow
def test_emcees_snooker_move_is_noticed():
    emcee = peer("emcee")
    sampler = emcee.EnsembleSampler(
        32,
        3,
        lambda x: np.sum(5 * x - np.exp(x), axis=1),
        vectorize=True,
        moves=emcee.moves.DESnookerMove(),
    )
    start = emcee.State(
        log_gammas(5, 3)[0][0, :32], random_state=np.random.RandomState(0).get_state()
    )
    sampler.run_mcmc(start, 500)
    with pytest.warns(mhcv.DiagnosticWarning) as caught:
        mhcv.estimate(mhcv.Chain.from_emcee(sampler, discard=100))
    assert any("DESnookerMove" in str(each.message) for each in caught)
