"""Warm-up reaches its acceptance rates, and finds targets however they lie.

The bands on rates are at least four standard errors wide, and those on shapes and means are wider:
a false alarm in this file less than once in 1,000 runs.
"""

import numpy as np
import pytest
from scipy.linalg import eigvalsh

import mhcv
from bench.problems import DATASETS, Logistic
from mhcv._progress import Progress
from mhcv._sampling.plan import make_plan
from mhcv._sampling.warmup import warm_up
from mhcv.models import Density, Gaussian, PoissonRegression
from tests.models.test_densities import case, regression_data
from tests.support import shared

pytestmark = pytest.mark.filterwarnings("error")
KERNELS = pytest.mark.parametrize("kernel", ["rwm", "mala"])
BANDS = {"rwm": (0.2, 0.27), "mala": (0.55, 0.6)}


def mismatch(chain, cov):
    """The condition number of the proposal's covariance relative to `cov`."""
    units = np.outer(*2 * [np.sqrt(np.diag(cov))])
    values = eigvalsh(chain.proposal_cov[0] / units, cov / units)
    return values[-1] / values[0]


@KERNELS
@pytest.mark.parametrize("name", DATASETS)
def test_real_posteriors_are_sampled_at_the_optimal_rate(name, kernel):
    problem = Logistic(name, shared("data"))
    chain = mhcv.sample(problem.model, 10_000, kernel=kernel, seed=1, threads=1)
    assert BANDS[kernel][0] < chain.accept_prob.mean() < BANDS[kernel][1]
    assert (chain.proposal_cov == chain.proposal_cov[0]).all()
    result = mhcv.estimate(chain, "plain", threads=1)
    assert (np.abs(result.mean - problem.truth.mean) < 5.5 * result.mcse).all()


@KERNELS
@pytest.mark.parametrize("variance", [1e-24, 1e24])
def test_scale_alone_is_tuned_from_any_size(kernel, variance):
    shape = np.diag([1.0, 2.0, 3.0])
    options = {"proposal_cov": variance * shape, "adapt": "scale", "kernel": kernel, "seed": 1}
    chain = mhcv.sample(Gaussian(np.zeros(3), 1), 10_000, **options)
    assert BANDS[kernel][0] < chain.accept_prob.mean() < BANDS[kernel][1]
    assert mismatch(chain, shape) == pytest.approx(1)


@KERNELS
@pytest.mark.parametrize("chains", [1, 4, 11])
def test_the_shape_is_learnt_from_the_draws(kernel, chains):
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
    cov = axes * np.logspace(-4, 2, 6) @ axes.T
    options = {"proposal_cov": 1.0, "adapt": "full", "kernel": kernel, "chains": chains, "seed": 1}
    assert mismatch(mhcv.sample(Gaussian(np.zeros(6), cov), 1, **options), cov) < 5


def test_a_good_shape_survives_too_few_draws():
    options = {"kernel": "rwm", "adapt": "full", "warmup": 2000, "seed": 1}
    assert mismatch(mhcv.sample(Gaussian(np.zeros(60), 1), 1, **options), np.eye(60)) < 10


@KERNELS
@pytest.mark.parametrize("family", ["student", "kink"])
def test_a_density_in_any_units_is_found(kernel, family):
    root = np.logspace(-12, 12, 3)[:, None] * np.linalg.cholesky(0.01 * np.eye(3) + 0.99)
    mean, whiten = 1e6 * root[:, 0], np.linalg.inv(root / root[:, :1]) / root[:, 0]
    value, slope = {
        "student": (lambda z: -5.5 * np.log1p(z @ z / 8), lambda z: -11 * z / (8 + z @ z)),
        "kink": (lambda z: -np.abs(z).sum(), lambda z: -np.sign(z)),
    }[family]
    model = Density(
        lambda x: value(whiten @ (x - mean)),
        3,
        gradient=lambda x: slope(whiten @ (x - mean)) @ whiten,
    )
    chain = mhcv.sample(model, 1000, kernel=kernel, seed=1)
    assert mismatch(chain, root @ root.T) < 6
    assert np.abs(whiten @ (chain.states.mean(axis=(0, 1)) - mean)).max() < 0.6


@pytest.mark.parametrize("wall", [-np.inf, np.nan, -1e10])
def test_a_start_is_found_inside_a_constraint(wall):
    chain = mhcv.sample(Density(lambda x: 0.0 if 0 < x[0] < x[1] < 1 else wall, 2), 2000, seed=1)
    np.testing.assert_allclose(chain.states.mean(axis=(0, 1)), [1 / 3, 2 / 3], atol=0.05)


def test_chains_do_not_start_in_the_neck_of_a_funnel():
    def funnel(x):
        return -(x[0] ** 2) / 18 - 4.5 * x[0] - x[1:] @ x[1:] * np.exp(-x[0]) / 2

    # Its mode is at x[0] = -40.5, where there is no mass.
    assert mhcv.sample(Density(funnel, 10), 1, warmup=0, seed=1).states[..., 0].min() > -12


@KERNELS
@pytest.mark.parametrize("name", ["logit", "poisson"])
def test_chains_come_in_from_far_away(kernel, name):
    X, _, counts = regression_data(200, 3)
    model = PoissonRegression(X, counts) if name == "poisson" else case("logit", 3)[0]
    mode, cov = model.laplace()
    start = mode + np.array([[0], [10], [-10], [3]])
    chain = mhcv.sample(model, 1, kernel=kernel, start=start, seed=1)
    assert (np.abs(chain.states - mode) < 6 * np.sqrt(np.diag(cov))).all()


def test_a_fixed_proposal_is_still_burnt_in():
    chain = mhcv.sample(Gaussian(0, 1), 1, kernel="rwm", start=3000, proposal_cov=1.0, seed=1)
    assert np.abs(chain.states).max() < 6
    assert (chain.proposal_cov == 1).all()


@pytest.mark.parametrize("warmup", [1, 2, 9, 70, 131])
def test_a_given_warm_up_is_exactly_that_long(warmup):
    calls = []
    model = Density(lambda x: calls.append(0) or -x @ x, 2)
    options = {"chains": 1, "start": [0, 0], "proposal_cov": 1.0, "adapt": "full", "seed": 1}
    mhcv.sample(model, 1, warmup=0, **options)
    overhead = len(calls)
    mhcv.sample(model, 1, warmup=warmup, **options)
    assert len(calls) == 2 * overhead + warmup


def test_an_improper_density_is_reported():
    with pytest.raises(ValueError, match="improper"):
        mhcv.sample(Density(lambda x: 0.0, 2), 10, seed=1)
    with pytest.warns(mhcv.DiagnosticWarning, match="improper"):
        mhcv.sample(Density(lambda x: -(x[0] ** 2), 2), 10, seed=1)
    with pytest.warns(mhcv.DiagnosticWarning, match="still rising"):
        mhcv.sample(Gaussian(0, 1), 1, kernel="rwm", start=1e9, proposal_cov=1.0, chains=1)


@pytest.mark.parametrize("options", [{}, {"proposal_cov": 0.3}])
def test_no_scattered_start_stays_on_a_steep_side(options):
    # One far covariate makes a near wall at zero, 1.5 standard deviations below the mode.
    x = np.append(np.resize([1.0, -1.0], 40), 60.0)[:, None]
    y = np.append(np.resize([1, 0, 1, 0, 1, 0, 0, 1, 0, 1], 40), 1)
    model = mhcv.models.LogisticRegression(x, y)
    grid = np.linspace(-1, 3, 4001)
    mass = np.exp(model.log_density(grid[:, None]))
    edge = grid[np.searchsorted(np.cumsum(mass), 1e-3 * mass.sum())]
    chain = mhcv.sample(model, 1, chains=500, seed=0, **options)
    assert np.count_nonzero(chain.states < edge) <= 5  # half a chain is expected


@KERNELS
def test_with_a_known_shape_it_ends_once_the_step_has_settled(kernel):
    """Each step takes the same random bits, so their count tells the length of the warm-up."""
    model, rates = Gaussian(np.zeros(10), 1), []
    for seed in range(10):
        plan = make_plan(model, kernel=kernel, seed=seed)
        steps = (
            warm_up(plan, Progress(None, "", show=False))[0].bits.state["state"]["state"][3] / 11
        )
        assert 250 < steps < 900
        rates.append(mhcv.sample(model, 10_000, kernel=kernel, seed=seed).accept_prob.mean())
    assert BANDS[kernel][0] < min(rates) < max(rates) < BANDS[kernel][1]
