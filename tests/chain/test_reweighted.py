"""A chain of a standard normal, reweighted to a constraint that moves a mean by one sd."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mhcv
from tests.support import peer

PROBABILITIES = [0.05, 0.5, 0.95]


def normal(seed, **more):
    x = np.random.default_rng(seed).normal(size=(4, 500, 2))
    return mhcv.Chain(x, log_density=-np.sum(x**2, axis=2) / 2, names=["a", "b"], **more)


def constraint(p):
    return -((p["a"] - 2) ** 2) / 2


def test_means_and_quantiles_gain_and_are_covered():
    results = [mhcv.summary(normal(seed).reweighted(constraint)) for seed in range(12)]
    errors = np.array([r.mean - [1, 0] for r in results])
    plain = np.array([r.plain_mean - [1, 0] for r in results])
    assert np.sum(errors**2) < np.sum(plain**2) / 100
    assert np.mean(np.abs(errors) < 2 * np.array([r.mcse for r in results])) >= 0.9
    truth = stats.norm(1, 0.5**0.5).ppf(PROBABILITIES)
    scores = [(r["a"].quantiles - truth) / r["a"].quantile_mcse for r in results]
    assert np.mean(np.abs(scores) < 2) >= 0.9


def test_the_plain_bars_hold_too():
    chains = [normal(seed).reweighted(constraint) for seed in range(100)]
    results = [mhcv.estimate(chain, "plain") for chain in chains]
    assert np.std([(r.mean - [1, 0]) / r.mcse for r in results]) == pytest.approx(1, abs=0.2)


def test_the_ratio_of_evidences():
    (note,) = (n for n in mhcv.estimate(normal(0).reweighted(constraint)).notes if "evidence" in n)
    value, error = map(float, re.search(r"(-[\d.]+) ± ([\d.]+)", note).groups())
    assert abs(value - (-1 - np.log(2) / 2)) < 3 * error < 0.1


def test_an_array_is_as_good_as_a_function_and_the_old_chain_stays():
    chain = normal(0)
    new = chain.reweighted(-((chain.states[..., 0] - 2) ** 2) / 2)
    assert_allclose(new.weights, chain.reweighted(constraint).weights)
    assert chain.weights is None


def test_weights_are_saved(tmp_path):
    chain = normal(0).reweighted(constraint)
    chain.save(tmp_path / "chain.npz")
    again = mhcv.Chain.load(tmp_path / "chain.npz")
    assert_array_equal(mhcv.estimate(again).mean, mhcv.estimate(chain).mean)


def test_uneven_weights_are_named():
    with pytest.warns(mhcv.DiagnosticWarning, match="weights.*Pareto"):
        mhcv.estimate(normal(0).reweighted(lambda p: 5 * p["a"]), "plain")


@pytest.mark.parametrize(
    ("log_ratio", "message"),
    [
        (np.zeros(2000), "for each row of each chain"),
        (np.full((4, 500), np.nan), "NaN"),
        (np.full((4, 500), -np.inf), "no draw is left"),
    ],
)
def test_bad_ratios(log_ratio, message):
    with pytest.raises(ValueError, match=message):
        normal(0).reweighted(log_ratio)


@pytest.mark.slow
def test_the_density_that_emcee_holds_is_called_only_when_asked_for():
    calls = []

    def log_density(x):
        calls.append(1)
        return -x @ x / 2

    sampler = peer("emcee").EnsembleSampler(16, 2, log_density)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(np.random.default_rng(0).normal(size=(16, 2)), 1500)
    before, states = len(calls), sampler.get_chain().copy()
    mhcv.estimate(sampler)
    assert len(calls) == before
    result = mhcv.estimate(sampler, density=True)
    assert len(calls) > before
    assert np.abs(result.mean).max() < 1e-4
    assert_array_equal(sampler.get_chain(), states)
    with pytest.raises(ValueError, match="holds none"):
        mhcv.estimate(normal(0), density=True)


def test_a_parameter_on_a_plateau_is_not_taken_for_an_output():
    """Its density is flat but for a cliff at one end, as the log of a jitter's is."""
    for rng in map(np.random.default_rng, range(4)):
        x = np.column_stack([rng.normal(size=(8000, 2)), rng.uniform(-12, 2, 8000)])
        x = x[rng.exponential(size=len(x)) > np.exp(2 * x[:, 2])]
        level = -np.sum(x[:, :2] ** 2, axis=1) / 2 - np.exp(2 * x[:, 2])
        result = mhcv.estimate(mhcv.Chain(x, log_density=level, bounds=(-12, None)))
        assert not any("treated as an output" in note for note in result.notes)


def test_points_that_remember_each_other_are_not_held_against_the_control():
    """Each of 40 independent points has left 100 others near it, in no order."""
    errors, bars = [], []
    for rng in map(np.random.default_rng, range(6)):
        x = 0.8 * rng.normal(size=(40, 1, 3)) + 0.6 * rng.normal(size=(40, 100, 3))
        x = rng.permutation(x.reshape(-1, 3))
        chain = mhcv.Chain(x, log_density=-np.sum(x**2, axis=1) / 2, weights=1 + rng.random(4000))
        chain._unordered = True
        result = mhcv.estimate(chain)
        errors.append(result.mean), bars.append(result.mcse)
    assert (np.abs(errors) < 3 * np.array(bars)).all()
    assert np.abs(errors).max() < 0.03


@pytest.mark.slow
def test_the_density_of_lmfit_leaves_its_parameters():
    lmfit, t = peer("lmfit"), np.linspace(-1, 1, 20)
    peer("emcee")
    parameters = lmfit.create_params(
        a={"value": 1, "min": -5, "max": 5}, b={"value": 0.1, "min": -5, "max": 5}
    )
    fitter = lmfit.Minimizer(lambda p: p["a"] * t + p["b"] - t, parameters)
    fit = fitter.emcee(steps=400, burn=100, nwalkers=12, seed=1, progress=False)
    before = fit.params.valuesdict()
    result = mhcv.estimate(fitter, density=True, evaluations=200)
    assert_allclose(result.mean, [1, 0], atol=1e-3)
    assert fit.params.valuesdict() == before


@pytest.mark.filterwarnings("error")
def test_recorded_outputs_do_not_change_what_weighted_points_are_worth():
    """Most of these points lie far outside the posterior, and say nothing of its scale."""
    x = np.random.default_rng(0).uniform(-9, 9, (20_000, 2))
    level = -np.sum(x * x, axis=1) / 2
    options = {"log_density": level, "weights": np.exp(level), "bounds": (-9, 9)}
    bare, named = (
        mhcv.summary(mhcv.Chain(x, values=values, **options))
        for values in (None, {"a": x[:, 0], "b": x[:, 1]})
    )
    np.testing.assert_allclose(named.mcse, bare.mcse, rtol=0.2)


def test_the_ratio_of_evidences_is_a_number_that_is_saved(tmp_path):
    chain = normal(0)
    assert chain.log_evidence_ratio is None
    new = chain.reweighted(lambda p: -(p["a"] ** 2) / 2)
    value, error = new.log_evidence_ratio
    assert abs(value + np.log(2) / 2) < 4 * error < 0.1
    new.save(tmp_path / "new.npz")
    again = mhcv.read(tmp_path / "new.npz", names=["c", "d"])
    assert again.log_evidence_ratio == (value, error)
    assert "the log of the evidence over the one before is -0.3" in str(mhcv.estimate(again))


def test_a_ratio_of_evidences_is_not_kept_for_fewer_draws():
    new = normal(0).reweighted(constraint)
    assert new.drop(0).log_evidence_ratio is None
    assert mhcv.read(new, discard=0.5).log_evidence_ratio is None


def test_a_ratio_of_evidences_from_a_few_heavy_draws_warns():
    with pytest.warns(mhcv.DiagnosticWarning, match="too uneven"):
        normal(0).reweighted(lambda p: 5 * p["a"])


def test_a_chain_that_a_cut_leaves_no_weight_is_left_out(tmp_path):
    x = np.random.default_rng(0).normal(size=(4, 500, 1)) - [[[10]], [[0]], [[0]], [[0]]]
    new = mhcv.Chain(x).reweighted(np.where(x[..., 0] > -5, 0, -np.inf))
    assert new.log_evidence_ratio[0] == pytest.approx(np.log(3 / 4))
    assert "no weight: chain 0" in str(mhcv.estimate(new))
    new.save(tmp_path / "new.npz")
    assert_array_equal(mhcv.Chain.load(tmp_path / "new.npz").states, x[1:])


def nested_run(seed, dim, live=200):
    """Exact nested sampling of a standard normal in a ball of radius 8."""
    rng, count = np.random.default_rng(seed), 6 * dim * live
    radii = 8 * np.exp(-rng.exponential(1 / live, count).cumsum() / dim)
    directions = rng.normal(size=(count, dim))
    x = radii[:, None] * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return mhcv.Chain(x, weights=np.exp(-(radii**2) / 2 - np.arange(count) / live))


@pytest.mark.parametrize("dim", [3, 8])
def test_errors_of_nested_points_include_the_noise_of_their_volumes(dim):
    runs = [nested_run(seed, dim) for seed in range(60)]
    tighter = [run.reweighted(-np.sum(run.states**2, axis=2) / 4) for run in runs]
    value, error = np.transpose([each.log_evidence_ratio for each in tighter])
    scores = (value + dim / 2 * np.log(1.5)) / error
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=0.3)
    squares = [mhcv.estimate(run, f=lambda x: np.sum(x**2, axis=1)) for run in runs]
    assert np.sqrt(np.mean([((r.mean - dim) / r.mcse) ** 2 for r in squares])) < 1.3
