"""States with columns that are not the sampler's continuous coordinates."""

import warnings

import numpy as np
import pytest
from scipy import stats

import mhcv
from tests import gammas

pytestmark = pytest.mark.filterwarnings("error")
RUNS = 5
# Each function of x, and its mean.
DERIVED = {
    "copy": (lambda x: x[..., 1], gammas.MEAN),
    "sum": (lambda x: x[..., 0] + 2 * x[..., 2], 3 * gammas.MEAN),
    "ratio": (lambda x: np.exp(x[..., 0] - x[..., 1]), 9 / 8),
    "natural": (lambda x: np.exp(x[..., 0]), 9),
    "square": (lambda x: (x[..., 2] - gammas.MEAN) ** 2, gammas.SD**2),
}


def quietly(chain):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mhcv.DiagnosticWarning)
        return mhcv.estimate(chain)


def assert_as_alone(result, columns, x, **arrays):
    alone = mhcv.estimate(mhcv.Chain(x, **arrays))
    own = slice(x.shape[-1])
    assert (np.abs(alone.mean[own] - gammas.MEAN) < alone.plain_mcse[own] / 5).all()
    np.testing.assert_allclose(result.mean[columns], alone.mean[own], rtol=1e-9)
    np.testing.assert_allclose(result.mcse[columns], alone.mcse[own], rtol=0.05)


def assert_named_and_right(results, name, truth):
    for result in results:
        assert f"treated as an output: {name}\n" in f"{result}\n"
        assert "ruled out" not in str(result)
        assert np.all(np.abs(result.mean - truth) < 5 * result.mcse)


@pytest.mark.parametrize("recorded", ["log_density", "gradients", "both"])
@pytest.mark.parametrize("name", DERIVED)
def test_a_derived_column_is_an_output(name, recorded):
    function, mean = DERIVED[name]
    results, truth = [], [*[gammas.MEAN] * 3, mean]
    for x in map(gammas.draws, range(RUNS)):
        arrays = {
            "log_density": gammas.log_density(x),
            "gradients": np.dstack([gammas.gradient(x), np.zeros(x.shape[:2])]),
        }
        arrays = arrays if recorded == "both" else {recorded: arrays[recorded]}
        results.append(quietly(mhcv.Chain(np.dstack([x, function(x)]), **arrays)))
        arrays = {key: a[..., :3] if a.ndim == 3 else a for key, a in arrays.items()}
        outputs = {"all": np.dstack([x, function(x)])}  # each has a say in the choice of control
        assert_as_alone(results[-1], slice(3), x, values=outputs, **arrays)
    assert_named_and_right(results, "x[3]", truth)
    assert gammas.gain(results, truth, 3) > 30


ROUGH = {
    "wave": lambda u: np.sin(20 * u[..., 0]),
    "oblique wave": lambda u: np.sin(5 * (u[..., 0] - u[..., 1])),
    "quotient": lambda u: u[..., 0] / u[..., 1],
    "product": lambda u: u.prod(axis=-1),
}


def with_a_flat_column(x, column, recorded, log_density=0):
    arrays = {
        "log_density": gammas.log_density(x) + log_density,
        "gradients": np.dstack([gammas.gradient(x), 0 * column]),
    }
    return mhcv.Chain(np.dstack([x, column]), **{recorded: arrays[recorded]})


@pytest.mark.usefixtures("no_fitted_density")
@pytest.mark.parametrize("recorded", ["log_density", "gradients"])
@pytest.mark.parametrize("name", ROUGH)
def test_a_function_that_no_polynomial_fits_is_an_output(name, recorded):
    results = [
        quietly(with_a_flat_column(x, ROUGH[name](x - gammas.MEAN), recorded))
        for x in map(gammas.draws, range(RUNS))
    ]
    assert all("treated as an output: x[3]\n" in f"{result}\n" for result in results)
    errors = np.array([[r.plain_mean[:3], r.mean[:3]] for r in results]) - gammas.MEAN
    plain, ours = np.mean(errors**2, axis=0)
    assert (plain / ours).min() > 300


UNIFORM = {"phase": lambda u: (3 * u[..., 0]) % 1, "angle": lambda u: np.arctan2(*u.T[:2]).T}


@pytest.mark.parametrize("recorded", ["log_density", "gradients"])
@pytest.mark.parametrize("name", UNIFORM)
def test_a_function_that_looks_like_a_flat_coordinate_biases_no_other(name, recorded):
    for x in map(gammas.draws, range(RUNS)):
        result = quietly(with_a_flat_column(x, UNIFORM[name](x - gammas.MEAN), recorded))
        assert (np.abs(result.mean[:3] - gammas.MEAN) < 4 * result.mcse[:3]).all()


@pytest.mark.parametrize("recorded", ["log_density", "gradients"])
def test_a_flat_coordinate_between_moving_walls_leaves_no_bias(recorded):
    """Without it the density is not that of the others: it lacks the log of the width."""
    x = gammas.draws(0)
    column = np.exp(x[..., 0]) * np.random.default_rng(1).random(x.shape[:2])
    chain = with_a_flat_column(x, column, recorded, -x[..., 0])
    if recorded == "gradients":
        chain = mhcv.Chain(chain.states, gradients=chain.gradients - [1, 0, 0, 0])
    result = quietly(chain)
    assert "ruled out" in str(result)
    assert np.all(np.abs(result.mean - [*[gammas.MEAN] * 3, 4.5]) < 4 * result.mcse)


def test_the_density_says_which_column_is_derived_wherever_it_stands():
    function, mean = DERIVED["ratio"]
    results, truth = [], [mean, *[gammas.MEAN] * 3]
    for x in map(gammas.draws, range(RUNS)):
        chain = mhcv.Chain(np.dstack([function(x), x]), log_density=gammas.log_density(x))
        results.append(mhcv.estimate(chain))
        outputs = {"all": np.dstack([x, function(x)])}  # each is searched for a wall
        assert_as_alone(
            results[-1], slice(1, None), x, log_density=chain.log_density, values=outputs
        )
    assert_named_and_right(results, "x[0]", truth)


def test_a_choice_that_the_draws_cannot_settle_is_not_made():
    x = 0.02 * np.random.default_rng(0).standard_normal((4000, 2))
    states = np.column_stack([x, np.exp(x[:, 0])])
    chain = mhcv.Chain(states, log_density=-np.sum((x / 0.02) ** 2, axis=1) / 2)
    with pytest.warns(mhcv.DiagnosticWarning, match=r"which of x\[0\] and x\[2\] is derived"):
        assert mhcv.estimate(chain).method == "plain"


def test_a_derived_column_among_many():
    x = gammas.draws(shape=(4, 1000, 20))
    states = np.dstack([x, DERIVED["ratio"][0](x)])
    result = mhcv.estimate(mhcv.Chain(states, log_density=gammas.log_density(x)))
    assert_named_and_right([result], "x[20]", [*[gammas.MEAN] * 20, 9 / 8])


@pytest.mark.parametrize(
    "cut", [lambda t: t > 2.2, lambda t: t > 2.9, lambda t: np.rint(np.exp(t))]
)
def test_a_threshold_on_a_coordinate_changes_nothing(cut):
    x = gammas.draws()
    arrays = {"log_density": gammas.log_density(x)}
    result = mhcv.estimate(mhcv.Chain(np.dstack([x, cut(x[..., 0])]), **arrays))
    assert_as_alone(result, slice(3), x, **arrays)


def test_a_threshold_does_not_hide_a_jump():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((12_000, 2))
    x = x[(x[:, 0] > 0) | (rng.random(len(x)) < 0.9)]
    above = x[:, :1] > 0
    log_density = -np.sum(x**2, axis=1) / 2 - np.log(0.9) * above[:, 0]
    gradients = np.hstack([-x, 0 * above])
    chain = mhcv.Chain(np.hstack([x, above]), log_density=log_density, gradients=gradients)
    with pytest.warns(mhcv.DiagnosticWarning, match="jump"):
        mhcv.estimate(chain)


def test_several_derived_columns():
    x = gammas.draws()
    states = np.dstack([x, *(function(x) for function, _ in DERIVED.values())])
    result = quietly(mhcv.Chain(states, log_density=gammas.log_density(x)))
    truth = [*[gammas.MEAN] * 3, *(mean for _, mean in DERIVED.values())]
    assert_named_and_right([result], "x[3], x[4], x[5], x[6] and x[7]", truth)
    assert_as_alone(result, slice(3), x, log_density=gammas.log_density(x))


@pytest.mark.parametrize("gradients", [None, "of the formula", "of the first two"])
def test_a_whole_simplex_at_six_digits(gradients):
    alpha, results = np.array([20.0, 30.0, 50.0]), []
    for seed in range(RUNS):
        exact = np.random.default_rng(seed).dirichlet(alpha, 4000)
        slopes = (alpha - 1) / exact
        slopes = {None: None, "of the formula": slopes}.get(gradients, slopes - slopes[:, 2:])
        chain = mhcv.Chain(
            exact.round(6), log_density=np.log(exact) @ (alpha - 1), gradients=slopes
        )
        results.append(mhcv.estimate(chain))
    assert_named_and_right(results, "x[2]", alpha / 100)
    assert gammas.gain(results, alpha / 100) > 100


@pytest.mark.parametrize("recorded", ["log_density", "gradients"])
@pytest.mark.parametrize("bend", [0, 1])
def test_a_thin_ridge_is_a_coordinate(bend, recorded):
    u, width = np.random.default_rng(0).standard_normal((2, 4000)), 1e-1 if bend else 1e-4
    states = np.column_stack([u[0], u[0] + bend * u[0] ** 2 + width * u[1]])
    across = -u[1] / width
    arrays = {
        "log_density": -np.sum(u**2, axis=0) / 2,
        "gradients": np.column_stack([-u[0] - across * (1 + 2 * bend * u[0]), across]),
    }
    result = mhcv.estimate(mhcv.Chain(states, **{recorded: arrays[recorded]}, smooth=True))
    assert "treated as an output" not in str(result)
    assert np.all(np.abs(result.mean - [0, bend]) < 4 * result.mcse)
    assert bend or result.variance_reduction.min() > 1e6


@pytest.mark.parametrize("recorded", ["log_density", "gradients", "both"])
def test_a_label_gets_no_control_and_costs_the_others_nothing(recorded):
    results, truth = [], [*[gammas.MEAN] * 3, 0.3]
    for seed in range(RUNS):
        x = gammas.draws(seed)
        label = np.random.default_rng([seed, 1]).random(x.shape[:2]) < 0.3
        arrays = {
            "log_density": gammas.log_density(x) + np.log(np.where(label, 0.3, 0.7)),
            "gradients": np.dstack([gammas.gradient(x), 0 * label]),
        }
        arrays = arrays if recorded == "both" else {recorded: arrays[recorded]}
        results.append(mhcv.estimate(mhcv.Chain(np.dstack([x, label]), **arrays)))
        assert "discrete" in str(results[-1])
        assert results[-1].mean[3] == results[-1].plain_mean[3]
    assert gammas.gain(results, truth, slice(3)) > 100


def test_a_label_that_moves_the_others_leaves_no_bias():
    rng = np.random.default_rng(0)
    label, noise = rng.random(20_000) < 0.3, rng.standard_normal(20_000)
    states = np.column_stack([label + noise, label])
    result = mhcv.estimate(mhcv.Chain(states, gradients=np.column_stack([-noise, 0 * noise])))
    assert np.all(np.abs(result.mean - 0.3) < 4 * result.mcse)
    assert result.variance_reduction[0] > 3


def test_a_flat_coordinate_is_still_a_wall():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(20_000)
    flat = rng.uniform(-3, 3, 20_000)
    states = np.column_stack([x, flat])[x < flat]
    chain = mhcv.Chain(states, gradients=states * [-1, 0])
    result = quietly(chain)
    # The flat coordinate has the density Φ(y) / 3 on (−3, 3).
    y = np.linspace(-3, 3, 6001)
    truth = -np.mean(2 * stats.norm.pdf(y)), np.mean(2 * y * stats.norm.cdf(y))
    assert (np.abs(result.mean - truth) < 3 * result.mcse).all()
