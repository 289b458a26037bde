"""What PyMC and nutpie have just sampled. test_pymc_6.py runs this file again under PyMC 6."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mhcv
from tests.readers.truth import assert_right
from tests.support import peer

pytestmark = pytest.mark.slow

SMALL = {"theta": 3 / 12, "rate": 6 / 2, "wait": 2 / 5}
LARGE = SMALL | {
    **{"shares[0]": 0.2, "shares[2]": 0.5, "below": 3 / 2, "m[0, 1]": 2, "m[1, 0]": 3},
    **{"chol_stds[1]": 2, "chol_corr[0, 2]": 0},
}


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def small_model():
    pm = peer("pymc")
    with pm.Model() as model:
        theta = pm.Beta("theta", 1, 1)
        pm.Binomial("successes", pm.Data("trials", 10), theta, observed=2)
        pm.Deterministic("wait", 1 / pm.Gamma("rate", 6, 2))
    return model


def large_model():
    pm = peer("pymc")
    with small_model() as model:
        pm.Dirichlet("shares", [2, 3, 5])
        pm.Uniform("below", 0, model["rate"])  # its transform depends on another variable
        pm.Normal("m", [[1, 2], [3, 4]])
        pm.LKJCholeskyCov("chol", n=3, eta=4, sd_dist=pm.Gamma.dist(8, 4, shape=3))
    return model


def sample(model, draws=1000, **options):
    settings = {"tune": 500, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    with model:
        return peer("pymc").sample(draws, compute_convergence_checks=False, **settings | options)


@pytest.fixture(scope="module")
def default_run():
    """PyMC 6 hands this to nutpie."""
    model = large_model()
    return model, sample(model)


def test_the_default_sampler_in_memory_and_as_netcdf(default_run, tmp_path):
    model, idata = default_run
    result = mhcv.summary(idata, model=model)
    assert_right(result, LARGE)
    assert not [name for name in result.names if "__" in name]
    idata.to_netcdf(tmp_path / "run.nc")
    assert_allclose(mhcv.summary(tmp_path / "run.nc", model=model).mean, result.mean)


def test_without_the_model_the_summary_is_arvizs_own(default_run):
    _, idata = default_run
    result = mhcv.summary(idata)
    assert_right(result, LARGE, reduced=False)
    assert any("model=" in note for note in result.notes)
    theirs = peer("arviz").summary(idata, ["theta", "m"], kind="stats", round_to=12)
    assert_allclose(
        result.plain_mean[[result.names.index(n) for n in theirs.index]], theirs["mean"]
    )
    assert_array_equal(mhcv.summary(idata.posterior).mean, result.mean)


def test_a_selection_of_the_draws(default_run):
    model, idata = default_run
    whole, part = (mhcv.read(d, model=model) for d in (idata, idata.isel(draw=slice(400, None))))
    assert_array_equal(part.gradients, whole.gradients[:, 400:])


def test_another_model_is_refused(default_run):
    pm = peer("pymc")
    with large_model() as other:
        pm.Potential("tilt", -other["rate"] / 10)
    with pytest.raises(ValueError, match="not the one that made these draws"):
        mhcv.read(default_run[1], model=other)
    with small_model() as other:
        pm.Normal("extra")
    with pytest.raises(ValueError, match="lack the model's free variables extra"):
        mhcv.read(default_run[1], model=other)


def test_pymcs_own_nuts_with_transformed_values_kept():
    model = small_model()
    idata = sample(model, nuts_sampler="pymc", idata_kwargs={"include_transformed": True})
    result = mhcv.summary(idata, model=model)
    assert_right(result, SMALL)
    assert set(result.names) == set(SMALL)


@pytest.mark.parametrize("step", ["Metropolis", "DEMetropolisZ"])
def test_steps_that_store_no_density(step):
    pm = peer("pymc")
    with small_model() as model:
        idata = sample(model, 4000, step=getattr(pm, step)())
        assert_right(mhcv.summary(idata, model=model), SMALL)
        pm.set_data({"trials": 11})
        with pytest.raises(ValueError, match="'trials' have changed"):
            mhcv.read(idata, model=model)
        pm.set_data({"trials": 10})
        pm.Potential("tilt", -model["rate"])
    assert_right(mhcv.summary(idata, model=model), SMALL, reduced=False)


def test_discrete_variables():
    pm = peer("pymc")
    with small_model() as model:
        pm.Normal("x", pm.Bernoulli("z", 0.3))
    result = mhcv.summary(sample(model, 2000), model=model)
    assert_right(result, SMALL)
    assert_right(result, {"z": 0.3, "x": 0.3}, reduced=None)


def test_a_likelihood_that_has_no_gradient():
    pm, pt = peer("pymc"), peer("pytensor.tensor")

    class BlackBox(peer("pytensor.graph").Op):
        itypes, otypes = [pt.dscalar], [pt.dscalar]

        def perform(self, node, inputs, outputs):
            outputs[0][0] = np.array(-((inputs[0] - 2) ** 2) / 2)

    with pm.Model() as model:
        pm.Potential("likelihood", BlackBox()(pm.Normal("x")))
        chain = mhcv.read(sample(model, 3000, step=pm.Metropolis()), model=model)
    assert chain.gradients is None
    assert_right(mhcv.summary(chain), {"x": 1})


def test_nutpie_with_its_own_gradients(tmp_path):
    if peer("pymc").__version__.startswith("5."):
        pytest.skip("nutpie is tested beside PyMC 6")
    nutpie = peer("nutpie")
    compiled = nutpie.compile_pymc_model(small_model())
    options = {"chains": 2, "seed": 1, "progress_bar": False}
    trace = nutpie.sample(compiled, store_gradient=True, store_unconstrained=True, **options)
    assert_right(mhcv.summary(trace), SMALL)
    trace.to_netcdf(tmp_path / "run.nc")
    assert_right(mhcv.summary(tmp_path / "run.nc"), SMALL)
    assert_right(mhcv.summary(nutpie.sample(compiled, **options)), SMALL, reduced=False)


def test_nutpies_gradients_of_an_angle_are_not_used_without_the_model():
    pm = peer("pymc")
    if pm.__version__.startswith("5."):
        pytest.skip("nutpie is tested beside PyMC 6")
    with pm.Model() as model:
        pm.VonMises("phi", mu=1, kappa=2)
    nutpie, truth = peer("nutpie"), {"phi": stats.vonmises(2).expect(lambda x: wrapped(x + 1))}
    options = {"store_gradient": True, "store_unconstrained": True, "progress_bar": False}
    trace = nutpie.sample(nutpie.compile_pymc_model(model), chains=2, seed=1, **options)
    assert_right(mhcv.summary(trace), truth, reduced=False)
    assert_right(mhcv.summary(trace, model=model), truth)


def test_an_angle_has_its_bounds():
    pm = peer("pymc")
    with pm.Model() as model:
        pm.VonMises("phi", mu=0, kappa=3)
    phi = np.random.default_rng(0).vonmises(0, 3, (2, 200))
    draws = peer("xarray").Dataset({"phi_circular__": (("chain", "draw"), phi + 2 * np.pi)})
    with peer("pytensor").config.change_flags(mode="FAST_COMPILE"):
        chain = mhcv.read(draws, model=model)
    assert_array_equal(chain.bounds, [[-np.pi], [np.pi]])
    assert_allclose(chain.states[..., 0], phi)


def test_a_step_that_is_not_known_is_not_paired_with_the_models_density():
    pm = peer("pymc")
    with pm.Model() as model:
        pm.Normal("x")
        data = pm.sample(300, tune=100, chains=2, cores=1, step=pm.DEMetropolisZ(), random_seed=1)
    assert mhcv.read(data, model=model).log_density is not None
    data.sample_stats["variable_inclusion"] = data.sample_stats["accepted"]
    chain = mhcv.read(data, model=model)
    assert chain.log_density is None
    assert chain.gradients is None
    assert any("variable_inclusion" in note for note in chain._notes)
