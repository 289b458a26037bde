"""Chains from the real packages, against exact answers.

Each mean must lie within 5 standard errors of the truth, which fails about once in 10⁴ runs.
"""

import numpy as np
import pytest
from scipy.special import digamma

import mhcv
from mhcv import Chain
from tests.chain.runs import each_array, standard_run
from tests.pages import blocks
from tests.support import peer

LOG_GAMMA_MEAN = digamma(5)
# The heading of each recipe: what it needs, and the true means.
RECIPES = {
    "A hand-written loop": ("numpy", LOG_GAMMA_MEAN),
    "BlackJAX RWM and MALA": ("blackjax", LOG_GAMMA_MEAN),
    "BlackJAX NUTS": ("blackjax", 5.0),
    "ArviZ and pandas": ("arviz", [1.0, 2.0]),
}


def assert_right(result, truth):
    error = np.abs(result.mean - truth)
    assert (error <= 5 * result.mcse + 1e-12).all(), result
    assert result.method != "plain"
    assert (error < result.plain_mcse / 3).all(), result


@pytest.fixture
def jax():
    """JAX in its default float32, which a recipe may change for the whole process."""
    jax = peer("jax")
    peer("blackjax")
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", False)
    yield jax
    jax.config.update("jax_enable_x64", before)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::mhcv.DiagnosticWarning")
@pytest.mark.parametrize("block", blocks("docs/samplers.md"), ids=lambda block: block.heading)
def test_the_recipes(block, request):
    package, truth = RECIPES[block.heading]
    peer(package)
    if package == "blackjax":
        request.getfixturevalue("jax")
    assert_right(block.run({})["result"], truth)


def log_gamma(x):
    return np.sum(5 * x - np.exp(x), axis=-1)


def run_emcee(steps, log_density=log_gamma, **options):
    sampler = peer("emcee").EnsembleSampler(16, 2, log_density, **{"vectorize": True} | options)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(1.5 + 0.3 * np.random.default_rng(0).standard_normal((16, 2)), steps)
    return sampler


@pytest.mark.slow
@pytest.mark.parametrize("move", ["DEMove", "KDEMove"])
def test_emcee_with_other_moves(move):
    sampler = run_emcee(1500, moves=getattr(peer("emcee").moves, move)())
    assert_right(mhcv.estimate(Chain.from_emcee(sampler, discard=100)), LOG_GAMMA_MEAN)


@pytest.mark.slow
def test_an_emcee_file(tmp_path):
    peer("h5py")
    backend = peer("emcee").backends.HDFBackend
    sampler = run_emcee(40, backend=backend(tmp_path / "run.h5"))
    stored = backend(tmp_path / "run.h5", read_only=True)
    chain = Chain.from_emcee(stored, discard=10, thin=3, bounds=(-20, 20))
    np.testing.assert_array_equal(chain.states[5], sampler.get_chain()[12::3, 5])
    np.testing.assert_allclose(chain.log_density, log_gamma(chain.states))
    assert not chain.independent
    assert chain.bounds[1].tolist() == [20, 20]
    with pytest.raises(ValueError, match="no steps"):
        Chain.from_emcee(backend(tmp_path / "absent.h5", read_only=True))


@pytest.mark.slow
def test_emcee_names_and_mistakes():
    def named(point):
        return log_gamma(np.array([point["a"], point["b"]]))

    sampler = run_emcee(5, named, parameter_names=["a", "b"], vectorize=False)
    assert Chain.from_emcee(sampler).names == ("a", "b")
    with pytest.raises(ValueError, match="leave none of the 5"):
        Chain.from_emcee(sampler, discard=5)
    with pytest.raises(ValueError, match="thin must be at least 1"):
        Chain.from_emcee(sampler, thin=0)
    with pytest.raises(TypeError, match="HDFBackend"):
        Chain.from_emcee("run.h5")
    sampler.reset()
    with pytest.raises(ValueError, match="no steps"):
        Chain.from_emcee(sampler)


@pytest.mark.slow
def test_emcee_walkers_that_start_outside_the_support():
    with np.errstate(invalid="ignore"):
        sampler = run_emcee(300, lambda x: np.where(x[:, 0] > 1.3, log_gamma(x), -np.inf))
    with pytest.raises(ValueError, match="started outside the support") as refusal:
        Chain.from_emcee(sampler)
    Chain.from_emcee(sampler, discard=int(str(refusal.value).split("discard=")[1].split()[0]))


class Stored:
    """What `from_emcee` reads of a backend: ten walkers of 50 steps."""

    def __init__(self):
        self.states = np.random.default_rng(0).uniform([-4, 1], [-1, 9], (50, 10, 2))
        self.log_density = np.zeros((50, 10))

    def get_chain(self, **window):
        return self.states

    def get_log_prob(self, **window):
        return self.log_density


def test_emcee_walkers_are_dropped_before_the_checks():
    stored = Stored()
    stored.log_density[:, [3, 8]] = -np.inf
    stored.states[40:, 1] = np.inf
    with pytest.raises(ValueError, match=r"walker 3 never entered the support.*drop=\[1, 3, 8\]"):
        Chain.from_emcee(stored, drop=1)
    chain = Chain.from_emcee(stored, drop=[1, 3, 8], smooth=True)
    assert chain.smooth
    np.testing.assert_array_equal(chain.states[2], stored.states[:, 4])
    assert (chain.log_density.shape, chain.independent) == ((7, 50), False)
    stored.log_density[:4, 9] = -np.inf
    with pytest.raises(ValueError, match=r"walker 9 started outside.*discard=4"):
        Chain.from_emcee(stored, drop=[1, 3, 8])


def test_emcee_bounds_that_read_both_ways():
    with pytest.warns(mhcv.DiagnosticWarning, match="a pair for each coordinate") as caught:
        Chain.from_emcee(Stored(), bounds=[(-5, 0.5), (0, 10)])
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.slow
def test_blackjax_bounds_that_read_both_ways(jax):
    options = {"key": jax.random.key(0), "sigma": 0.01, "bounds": [(-5, 0.5), (0, 10)]}
    with pytest.warns(mhcv.DiagnosticWarning, match="a pair for each coordinate"):
        chain = Chain.from_blackjax(lambda x: -(x @ x), [-2.0, 3.0], 9, smooth=True, **options)
    assert chain.smooth


@pytest.mark.slow
@pytest.mark.parametrize("option", [{"sigma": [[0.8, 0], [0.3, 0.7]]}, {"step_size": 0.15}])
def test_blackjax_in_float32_on_a_pytree(jax, option):
    def log_density(position):
        x = jax.numpy.append(position["a"], position["b"])
        return jax.numpy.sum(5 * x - jax.numpy.exp(x))

    start = {"a": 1, "b": np.ones(1)}
    chain = Chain.from_blackjax(log_density, start, 4000, key=jax.random.key(0), **option)
    assert chain.names == ("a", "b[0]")
    assert (chain.states.shape, chain.states.dtype) == ((4, 4000, 2), np.float32)
    # "poisson" is right only if the rejected proposals are the ones that the kernel saw.
    result = mhcv.estimate(chain, "poisson")
    assert (np.abs(result.mean - LOG_GAMMA_MEAN) < 5 * result.mcse).all()
    if chain.kernel == "rwm":
        ratios = log_gamma(chain.proposals.astype(float)) - log_gamma(chain.states.astype(float))
        np.testing.assert_allclose(chain.log_ratio, ratios, rtol=1e-4, atol=1e-4)


@pytest.mark.slow
def test_blackjax_mistakes(jax):
    def run(start=(1.0, 1.0), **options):
        key = jax.random.key(0)
        return Chain.from_blackjax(
            lambda x: jax.numpy.log(x).sum(), list(start), 9, key=key, **options
        )

    with pytest.raises(TypeError, match="exactly one of sigma"):
        run()
    with pytest.raises(ValueError, match="step_size must be a positive"):
        run(step_size=0)
    with pytest.raises(ValueError, match="finite number at start"):
        run((-1.0, 1.0), sigma=1)


@pytest.mark.slow
def test_jax_arrays(jax):
    run = each_array(standard_run("mala"), lambda a: a.astype(np.float32))
    means = [
        mhcv.estimate(Chain(**r), "paper").mean for r in (run, each_array(run, jax.numpy.array))
    ]
    np.testing.assert_array_equal(*means)
