"""estimate(method="poisson") from end to end.

Gains are asserted at about half or less of those measured on other seeds, and coverage at 3.5
binomial standard errors below the measured one, so each statistical test fails by chance about
once in 1,000 seeds.
"""

import pickle

import numpy as np
import pytest
from scipy import stats

import mhcv
from mhcv._chain import Draws
from mhcv._estimation.pose import pose
from mhcv._estimation.selection import select
from mhcv._saving import pack, unpack
from tests.controls.poisson import runs

pytestmark = pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning", "error::RuntimeWarning")
KERNELS = ["rwm", "mala"]


def poisson(chain, **options):
    return mhcv.estimate(chain, "poisson", **options)


def correct(problem):
    return select(problem, "poisson")


def gain_and_coverage(estimates, truth):
    plain = np.mean([(each.plain_mean - truth) ** 2 for each in estimates])
    reduced = np.mean([(each.mean - truth) ** 2 for each in estimates])
    low, high = np.transpose([each.interval() for each in estimates], (1, 0, 2))
    return plain / reduced, np.mean((low < truth) & (truth < high))


def assert_right(estimate, truth):
    """False alarms: under 1e-4 a row, at 15 degrees of freedom or more."""
    assert np.all(np.abs(estimate.mean - truth) < 5.5 * estimate.mcse)


@pytest.mark.parametrize(
    ("target", "kernel", "draws", "least"),
    [
        pytest.param(runs.gaussian(5), "rwm", 2000, 1e4, id="gaussian-rwm"),
        pytest.param(runs.gaussian(5), "mala", 1000, 1e4, id="gaussian-mala"),
        pytest.param(runs.gaussian(5, 0.5), "rwm", 2000, 100, id="poor-proposal"),
        pytest.param(runs.log_gamma(5, 20), "rwm", 2000, 20, id="skew-rwm"),
        pytest.param(runs.log_gamma(5, 20), "mala", 1000, 10, id="skew-mala"),
        pytest.param(runs.student(5, 8), "rwm", 2000, 4, id="heavy-tails"),
        pytest.param(runs.truncated(5, -1, -1e10), "rwm", 2000, 1.5, id="wall-rwm"),
        pytest.param(runs.truncated(5, -1), "mala", 1000, 1.3, id="wall-mala"),
        pytest.param(runs.flat(5), "rwm", 2000, 1, id="box"),
    ],
)
def test_gain_and_coverage(target, kernel, draws, least):
    estimates = [poisson(chain) for chain in runs.replicates(target, kernel, draws, 30)]
    gain, coverage = gain_and_coverage(estimates, target.mean)
    assert gain > least
    assert coverage > 0.86


def test_a_chain_shorter_than_its_memory_still_gains():
    target = runs.gaussian(80)
    estimates = [poisson(chain) for chain in runs.replicates(target, "rwm", 500, 6)]
    gain, coverage = gain_and_coverage(estimates, target.mean)
    assert gain > 8
    assert coverage > 0.86


def test_functions_and_standard_deviations_gain():
    target = runs.gaussian(4)
    chains = runs.replicates(target, "rwm", 2000, 20)

    def f(x):
        return np.column_stack([x[:, 0] * x[:, 2], np.exp(x[:, 1] / 2), x[:, 3] < 2.5])

    estimates = [poisson(chain, f=f) for chain in chains]
    truth = np.array([0, np.exp(0.625), stats.norm.cdf(-0.5)])
    errors = np.array([[each.plain_mean - truth, each.mean - truth] for each in estimates])
    plain, reduced = np.mean(errors**2, axis=0)
    assert np.all(plain / reduced > [20, 20, 1.3])
    assert gain_and_coverage(estimates, truth)[1] > 0.83

    plain = np.mean([(chain.states[0].std(axis=0) - 1) ** 2 for chain in chains])
    assert plain / np.mean([(poisson(chain).sd - 1) ** 2 for chain in chains]) > 30


@pytest.mark.parametrize("kernel", KERNELS)
def test_each_chain_may_have_its_own_proposal(kernel):
    target = runs.gaussian(3)
    estimate = poisson(runs.chain(target, kernel, 1000, 4, step=[0.3, 1, 1, 2]))
    assert_right(estimate, target.mean)
    assert np.mean((estimate.mean - target.mean) ** 2) < np.mean(estimate.plain_mcse**2) / 1000


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_poor_gaussian_costs_only_precision(kernel):
    target = runs.log_gamma(3, 5)
    chain = runs.chain(target, kernel, 1000, 8)
    for mean, cov in [(target.mean + 1, np.eye(3)), (target.mean - 100, 1e-6 * np.eye(3))]:
        estimate = poisson(chain, mean=mean, cov=cov)
        assert_right(estimate, target.mean)
        assert np.all(estimate.mcse <= 1.001 * estimate.plain_mcse)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("f", [None, "indicator"])
def test_units_do_not_matter(kernel, f):
    arrays = runs.record(runs.log_gamma(3, 5), kernel, 1000)
    scale = np.array([1e-12, 1, 1e12])
    shift = 1e6 * scale / 2
    moved = {
        "states": arrays["states"] * scale + shift,
        "proposals": arrays["proposals"] * scale + shift,
        "log_ratio": arrays["log_ratio"],
        "gradients": arrays["gradients"] / scale,
        "proposal_cov": arrays["proposal_cov"] * np.outer(scale, scale),
    }
    before, after = (
        poisson(mhcv.Chain(**each, kernel=kernel, check=False), f=f and (lambda x, c=cut: x < c))
        for each, cut in [(arrays, 1.5), (moved, 1.5 * scale + shift)]
    )
    scale, shift = (1, 0) if f else (scale, shift)
    assert np.all(np.abs((after.mean - shift) / scale - before.mean) < 1e-4 * before.mcse)
    np.testing.assert_allclose(after.mcse / scale, before.mcse, rtol=1e-4)
    np.testing.assert_allclose(after.sd / scale, before.sd, rtol=1e-6)


def test_threads_do_not_change_a_bit():
    chain = runs.chain(runs.log_gamma(12, 5), "rwm", 600, 3, step=[1, 0.5, 1])
    one, many = (correct(pose(chain, threads=threads)).sums for threads in (1, 3))
    assert one.any()
    np.testing.assert_array_equal(one, many)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_control_pickles_and_serves_another_proposal(kernel):
    target = runs.gaussian(3, 0.3)
    problem = pose(runs.chain(target, kernel, 1000))
    control = correct(problem).control
    other = runs.chain(target, kernel, 1000, seed=1, step=0.4)
    rows, edges = Draws(other).rows(0, slice(0, 1000)), np.arange(0, 1001, 50)
    control.sums(rows, edges)  # its compiled plan now exists, and must stay out of the pickle
    control = unpack(pickle.loads(pickle.dumps(pack(control)))).for_proposal(other.proposal_cov[0])
    sums = problem.estimands.sums(rows.states, edges) + control.sums(rows, edges)
    means = problem.estimands.outputs.center + problem.estimands.outputs.scale * sums[:, :3] / 50
    assert np.abs(means - target.mean).max() < 0.2
    assert np.abs(rows.states.reshape(20, 50, 3).mean(axis=1) - target.mean).max() > 0.4


def test_proposals_overwritten_at_a_wall_do_not_bias_the_mean():
    target = runs.truncated(2, -0.5)
    arrays = runs.record(target, "rwm", 1000, 100)
    arrays["proposals"][np.isinf(arrays["log_ratio"])] = np.nan
    estimate = poisson(mhcv.Chain(**arrays, kernel="rwm", check=False))
    assert_right(estimate, target.mean)
    assert "not finite" in str(estimate)


def test_one_lost_proposal_keeps_most_of_the_gain():
    arrays = runs.record(runs.gaussian(2), "rwm", 1000, 4)
    arrays["proposals"][0, np.argmin(arrays["log_ratio"][0])] = np.inf
    estimate = poisson(mhcv.Chain(**arrays, kernel="rwm", smooth=True, check=False))
    assert_right(estimate, [0, 1])
    assert estimate.variance_reduction.min() > 100


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    "options",
    [
        {"draws": 2},
        {"draws": 16},
        {"draws": 41},
        {"draws": 300, "step": 1e8},
        {"draws": 300, "step": 100},
        {"draws": 300, "step": 1e-14},
        {"draws": 300, "start": [1e3, -1e3, 0]},
    ],
    ids=str,
)
def test_hopeless_chains_get_finite_answers(kernel, options):
    chain = runs.chain(runs.gaussian(3), kernel, **options)
    for f in None, lambda x: np.column_stack([x[:, 0] > 0, np.ones(len(x))]):
        estimate = poisson(chain, f=f)
        assert np.isfinite([estimate.mean, estimate.sd]).all()
    assert estimate.mean[1] == 1


def test_a_chain_without_proposals_is_refused():
    with pytest.raises(ValueError, match="needs the proposals"):
        correct(pose(mhcv.Chain(np.random.default_rng(0).normal(size=(100, 2)))))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("name", ["proposals", "log_ratio", "gradients"])
@pytest.mark.parametrize("value", [1e308, -1e160, 1e19])
def test_one_wild_number_gives_a_finite_answer(kernel, name, value):
    arrays = runs.record(runs.gaussian(3), kernel, 150, 2)
    arrays[name][0, np.argmin(arrays["log_ratio"][0])] = value
    for f in None, np.sin:
        problem = pose(mhcv.Chain(**arrays, kernel=kernel, check=False), f=f)
        assert np.isfinite(correct(problem).sums).all()
