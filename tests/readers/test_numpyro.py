"""What NumPyro has just sampled, in its default float32."""

import functools

import numpy as np
import pytest

import mhcv
from tests.readers.truth import assert_right
from tests.support import peer

pytestmark = pytest.mark.slow

TRUTH = {"theta": 3 / 12, "rate": 3, "wait": 2 / 5, "shares[2]": 0.5, "below": 3 / 2}


def model(trials, successes=None):
    numpyro, dist = peer("numpyro"), peer("numpyro.distributions")
    theta = numpyro.sample("theta", dist.Beta(1, 1))
    numpyro.sample("successes", dist.Binomial(trials, theta), obs=successes)
    rate = numpyro.sample("rate", dist.Gamma(6, 2))
    numpyro.deterministic("wait", 1 / rate)
    numpyro.sample("shares", dist.Dirichlet(np.array([2.0, 3.0, 5.0])))
    numpyro.sample("below", dist.Uniform(0, rate))


def new_mcmc(kernel, chains=1, draws=3000):
    options = {"num_warmup": 500, "num_samples": draws // chains, "progress_bar": False}
    method = "vectorized" if chains > 1 else "sequential"
    return peer("numpyro.infer").MCMC(kernel, num_chains=chains, chain_method=method, **options)


def run(kernel, *arguments, chains=1, draws=3000, **options):
    mcmc = new_mcmc(kernel, chains, draws)
    mcmc.run(peer("jax").random.PRNGKey(1), *arguments, **options)
    return mcmc


@pytest.mark.parametrize("fields", [(), ("potential_energy", "z_grad")])
def test_nuts(fields):
    trials = np.array(10)
    mcmc = run(peer("numpyro.infer").NUTS(model), trials, successes=2, extra_fields=fields)
    assert_right(mhcv.summary(mcmc), TRUTH)
    if fields:
        idata = peer("arviz").from_numpyro(mcmc, log_likelihood=False)
        assert_right(mhcv.summary(idata, model=functools.partial(model, 10, 2)), TRUTH)
        with pytest.raises(TypeError, match="bind its data"):
            mhcv.read(idata, model=model)
    trials += 1
    with pytest.raises(ValueError, match="not the one that made these draws"):
        mhcv.read(mcmc)


def test_a_potential_in_place_of_a_model():
    jnp = peer("jax.numpy")
    kernel = peer("numpyro.infer").NUTS(potential_fn=lambda x: jnp.sum(jnp.exp(x) - 5 * x))
    mean = peer("scipy.special").digamma(5)
    assert_right(
        mhcv.summary(run(kernel, chains=2, init_params=jnp.ones((2, 3)))),
        {"x[0]": mean, "x[2]": mean},
    )


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
def test_a_wall_that_the_model_does_not_declare():
    jnp = peer("jax.numpy")
    kernel = peer("numpyro.infer").NUTS(potential_fn=lambda x: jnp.where(x > -1, x**2 / 2, jnp.inf))
    chain = mhcv.read(run(kernel, init_params=jnp.zeros(())))
    assert not chain.smooth
    result, law = mhcv.summary(chain), peer("scipy.stats").truncnorm(-1, np.inf)
    assert abs(result.mean - law.mean()) < 5 * result.mcse


def test_discrete_sites():
    numpyro, dist, infer = map(peer, ("numpyro", "numpyro.distributions", "numpyro.infer"))

    def mixed():
        numpyro.sample("rate", dist.Gamma(6, 2))
        numpyro.sample("theta", dist.Beta(3, 9))
        numpyro.sample("x", dist.Normal(numpyro.sample("z", dist.Bernoulli(0.3))))

    # With no flags of divergence, a short run can claim little.
    result = mhcv.summary(run(infer.DiscreteHMCGibbs(infer.NUTS(mixed)), draws=12_000))
    assert_right(result, {"rate": 3, "theta": 0.25})
    assert_right(result, {"z": 0.3, "x": 0.3}, reduced=None)


def test_before_it_has_run():
    with pytest.raises(ValueError, match="no draws"):
        mhcv.read(new_mcmc(peer("numpyro.infer").NUTS(model)))


def test_draws_that_single_precision_rounds_onto_a_constraint():
    jax, numpyro = peer("jax"), peer("numpyro")
    infer, wide = peer("numpyro.infer"), jax.config.jax_enable_x64

    def model():
        numpyro.sample("p", numpyro.distributions.Beta(5.0, 0.2))

    jax.config.update("jax_enable_x64", False)
    try:
        mcmc = infer.MCMC(infer.NUTS(model), num_warmup=300, num_samples=2000, progress_bar=False)
        mcmc.run(jax.random.PRNGKey(0))
        result = mhcv.estimate(mcmc)
    finally:
        jax.config.update("jax_enable_x64", wide)
    assert abs(result.mean[0] - 5 / 5.2) < 4 * result.mcse[0]
    assert any("enable_x64" in note for note in result.notes)
