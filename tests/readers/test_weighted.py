"""Runs with weights, as their own packages write them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mhcv
from tests.support import peer

CENTRE, COV = np.array([1.0, -0.5]), np.array([[0.25, 0.1], [0.1, 0.16]])
PRECISION, LOG_NORM = np.linalg.inv(COV), -np.linalg.slogdet(2 * np.pi * COV)[1] / 2


def likelihood(x):
    return LOG_NORM - (x - CENTRE) @ PRECISION @ (x - CENTRE) / 2


def assert_holds(result, truth, gain):
    assert (np.abs(result.mean[: len(truth)] - truth) < 4 * result.mcse[: len(truth)]).all()
    assert (
        np.abs(result.mean[: len(truth)] - truth) < result.plain_mcse[: len(truth)] / gain
    ).all()


def nested(transform):
    sampler = peer("dynesty").NestedSampler(
        likelihood, transform, 2, nlive=200, rstate=np.random.default_rng(0)
    )
    sampler.run_nested(print_progress=False)
    return sampler.results


@pytest.mark.slow
def test_dynesty_in_a_box():
    results = nested(lambda u: 10 * u - 5)
    assert_allclose(mhcv.read(results).bounds, [[-5, -5], [5, 5]])
    result = mhcv.summary(results)
    assert_allclose(result.plain_mean, results.importance_weights() @ results.samples)
    assert_holds(result, CENTRE, 10)
    evidence = mhcv.evidence(results)
    assert abs(evidence.log_evidence + np.log(100)) < min(0.005, 4 * evidence.mcse)


@pytest.mark.slow
def test_dynesty_with_any_prior():
    results = nested(lambda u: 2 * stats.norm.ppf(u))
    assert_holds(
        mhcv.estimate(results), np.linalg.solve(PRECISION + np.eye(2) / 4, PRECISION @ CENTRE), 3
    )
    truth = stats.multivariate_normal(cov=COV + 4 * np.eye(2)).logpdf(CENTRE)
    assert mhcv.evidence(results).log_evidence == pytest.approx(truth, abs=0.005)


@pytest.mark.slow
def test_the_samples_of_getdist():
    x = np.random.default_rng(0).multivariate_normal(CENTRE, 2 * COV, 4000)
    logs = np.array([likelihood(row) for row in x])
    samples = peer("getdist").MCSamples(
        samples=x, weights=np.exp(logs / 2), loglikes=-logs, names=["a", "b"],
        labels=[r"\alpha", r"\beta"], sampler="uncorrelated",
    )  # fmt: skip
    result = mhcv.summary(samples)
    assert_allclose(result.plain_mean, samples.getMeans())
    assert r"$\alpha$" in result.to_latex()


def cobaya_info(**more):
    return {
        "likelihood": {"mine": lambda a, b: likelihood(np.array([a, b]))},
        "params": {k: {"prior": {"min": -5, "max": 5}, "ref": 0, "proposal": 0.5} for k in "ab"},
        "sampler": {
            "mcmc": {"max_samples": 1500, "seed": 1, "Rminus1_stop": 0, "learn_proposal": False}
            | more
        },
        "debug": 50,
    }


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [1, 2])
def test_cobaya_in_memory_and_without_its_settings(tmp_path, temperature):
    info = cobaya_info(temperature=temperature) | {"output": str(tmp_path / "run")}
    _, sampler = peer("cobaya").run(info)
    for source in (sampler, tmp_path / "run"):
        assert_holds(mhcv.estimate(source), CENTRE, 10)
    for settings in tmp_path.glob("*.yaml"):
        settings.unlink()
    for source in (sampler.products()["sample"], tmp_path / "run"):
        assert_allclose(mhcv.summary(source).sd[:2], np.sqrt(np.diag(COV)), rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("changed", [False, True])
def test_the_post_of_cobaya(tmp_path, changed):
    cobaya, root = peer("cobaya"), str(tmp_path / "run")
    cobaya.run(cobaya_info() | {"output": root})
    add = {"params": {"total": {"derived": "lambda a, b: a + b"}}}
    add |= {"likelihood": {"more": "lambda a: -a ** 2 / 2"}} if changed else {}
    cobaya.post({"output": root, "post": {"suffix": "new", "add": add}, "debug": 50})
    chain = mhcv.read(root + ".post.new")
    assert (chain.weights is not None) == changed
    truth = np.linalg.solve(PRECISION + np.diag([changed, 0]), PRECISION @ CENTRE)
    assert_holds(mhcv.estimate(chain), truth, 10)


def cosmosis(sampler, own, rows, settings=""):
    return (
        "#" + "\t".join(["cosmo--omega_m", "cosmo--h0", "COSMO--SIGMA_8", *own]) + "\n"
        f"#sampler={sampler}\n#n_varied=2\n{settings}## START_OF_VALUES_INI\n## [cosmo]\n"
        "## omega_m = -6 0.3 6 ; a comment\n## h0 = -7 0.7 7\n## fixed = 1\n## END_OF_VALUES_INI\n"
    ) + "".join("\t".join(map(str, row)) + "\n" for row in rows)


X = np.random.default_rng(0).normal(size=(400, 3))
POST = -np.sum(X[:, :2] ** 2, axis=1) / 2


def test_the_walkers_and_the_box_of_cosmosis(tmp_path):
    text = cosmosis("emcee", ["prior", "post"], np.c_[X, 0 * POST, POST], "#walkers=8\n")
    (tmp_path / "chain.txt").write_text(text)
    chain = mhcv.read(tmp_path / "chain.txt", discard=0)
    assert (chain.names, len(chain.values)) == (("cosmo--omega_m", "cosmo--h0"), 3)
    assert_array_equal(chain.states[3], X[3::8, :2])
    assert_array_equal(chain.log_density[3], POST[3::8])
    assert_array_equal(chain.bounds, [[-6, -7], [6, 7]])


@pytest.mark.parametrize(("sampler", "own"), [("nautilus", "log_weight"), ("multinest", "weight")])
def test_the_weights_of_cosmosis(tmp_path, sampler, own):
    rows = np.c_[X, POST, POST / 2 if "log" in own else np.exp(POST / 2)]
    (tmp_path / "chain.txt").write_text(cosmosis(sampler, ["post", own], rows))
    result = mhcv.estimate(tmp_path / "chain.txt", "plain")
    assert_allclose(result.mean, np.average(X, axis=0, weights=np.exp(POST / 2)))


def test_a_grid_of_cosmosis_is_no_sample(tmp_path):
    (tmp_path / "chain.txt").write_text(cosmosis("grid", ["post"], np.c_[X, POST]))
    with pytest.raises(ValueError, match="not random draws"):
        mhcv.read(tmp_path / "chain.txt")


@pytest.mark.parametrize("scale", ["polychord", "multinest"])
def test_the_getdist_files_of_nested_samplers(tmp_path, scale):
    """Their second column is −2 log L, with no prior, so it is no density to control with."""
    x = np.random.default_rng(0).normal(0, 2, size=(3000, 2))
    twice = np.sum(x**2, axis=1)
    x, twice = x[order := np.argsort(-twice)], twice[order]
    weights = np.exp(-twice * 3 / 8)
    weights /= weights.max() if scale == "polychord" else weights.sum()
    np.savetxt(tmp_path / "run.txt", np.c_[weights, twice, x])
    (tmp_path / "run.paramnames").write_text("a a\nb b\n")
    result = mhcv.summary(tmp_path / "run")
    assert_allclose(result.plain_mean, np.average(x, axis=0, weights=weights))
    assert (np.abs(result.sd - 1) < 4 * result.sd_mcse).all()
