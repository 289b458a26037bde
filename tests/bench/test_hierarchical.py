"""Small forms of bench/hierarchical.py."""

import numpy as np
import pytest
from scipy.special import softmax

from bench import funnel_models, hierarchical, multilevel
from tests.support import peer, shared


@pytest.mark.parametrize("centred", [False, True])
def test_the_true_means_agree_with_importance_sampling(centred):
    model, plain = (multilevel.group_means(2, 3.0, each) for each in (centred, False))
    rng = np.random.default_rng(0)
    x = rng.standard_t(4, (40_000, 4)) * [2, 1, 1, 1] + plain.mean()
    log_proposal = -2.5 * np.log1p(((x - plain.mean()) / [2, 1, 1, 1]) ** 2 / 4).sum(axis=1)
    if centred:
        x[:, 2:] = x[:, :1] + np.exp(x[:, 1:2]) * x[:, 2:]
        log_proposal -= 2 * x[:, 1]
    weight = softmax([model.log_density(each, np) for each in x] - log_proposal)
    error = np.sqrt(weight**2 @ (x - weight @ x) ** 2)
    assert (np.abs(weight @ x - model.mean()) < 4 * error).all()


@pytest.mark.release
def test_the_true_means_of_a_random_funnel_agree_with_nuts_on_its_non_centred_form():
    peer("blackjax")
    model = funnel_models.gaussian(1)
    effect = np.arange(model.dim) > 3  # this one has three coefficients

    def log_density(x, xp):
        return model.log_density(x * xp.exp(effect * x[0]), xp) + effect.sum() * x[0]

    x = multilevel.nuts(multilevel.Model(model.dim, log_density), 6)["states"]
    means = (x * np.exp(effect * x[..., :1])).mean(axis=2).reshape(-1, model.dim)
    error = means.std(axis=0, ddof=1) / len(means) ** 0.5
    assert (np.abs(means.mean(axis=0) - model.mean()) < 4.5 * error).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "least"),
    [("garch", 150), ("schools", 150), ("gp_poisson", 20), ("radon", 20), ("arma", 1e6)],
)
def test_gains_on_stans_draws(name, least):
    score = hierarchical.score(dict(np.load(shared(f"data/nuts/{name}.npz"))), most_runs=3)
    assert score.gain > least
    assert score.worst > 3
    assert score.coverage > 0.85
    assert score.walls == score.necks == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["seeds", "schools_centred"])
def test_gains_where_stan_misses_a_neck(name):
    score = hierarchical.score(dict(np.load(shared(f"data/nuts/{name}.npz"))), most_runs=4)
    assert score.gain > 20
    assert score.worst > 15
    assert score.coverage > 0.9
    assert (score.walls, score.necks) == (0, 4)


@pytest.mark.release
@pytest.mark.parametrize("kind", [funnel_models.counts, funnel_models.crossed])
def test_gains_on_funnels_that_are_not_just_gaussian(kind):
    peer("blackjax")
    model = kind(1)
    score = hierarchical.score(multilevel.nuts(model, 3) | {"mean": model.mean()})
    assert score.gain > 5
    assert score.coverage > 0.9


@pytest.mark.release
def test_nuts_on_varying_slopes_shows_no_wall():
    peer("blackjax")
    score = hierarchical.score(multilevel.nuts(multilevel.varying_slopes(), 3))
    assert score.walls == score.necks == 0
    assert score.gain > 1


@pytest.mark.release
def test_a_neck_that_nuts_samples_thinly_is_in_the_error_bar():
    peer("blackjax")
    model = multilevel.MODELS["20 centred groups"]()
    # The coordinates of a run miss together, so it takes many runs to measure coverage.
    score = hierarchical.score(multilevel.nuts(model, 16) | {"mean": model.mean()})
    assert score.coverage > 0.9
    assert score.gain > 20
