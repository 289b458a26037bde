"""Gaussian-invariant MALA, and all that its chains are passed on to."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import mhcv
from mhcv import kernels, models, reference

pytestmark = pytest.mark.filterwarnings("error")

ROWS = ("states", "proposals", "log_ratio", "log_density", "gradients")


@cache
def regression():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(2000, 50))
    return models.LogisticRegression(design, rng.logistic(size=2000) < design.sum(axis=1) / 7)


@cache
def run():
    return mhcv.sample(regression(), 1000, seed=0)


def test_it_never_rejects_on_a_gaussian():
    model = models.Gaussian([1.0, 2.0, 3.0], [[2, 1, 0], [1, 2, 0], [0, 0, 9]])
    chain = mhcv.sample(model, 2000, kernel="gi-mala", seed=0)
    assert chain.kernel == "gi-mala"
    assert np.abs(chain.log_ratio).max() < 1e-9
    assert stats.kstest(chain.states[..., 2].ravel(), stats.norm(3, 3).cdf).pvalue > 0.001


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e3])
def test_it_finds_the_shape_and_size_of_any_density(scale):
    model = models.Density(
        lambda x: np.sum(3 * x / scale - np.exp(x / scale)),
        3,
        gradient=lambda x: (3 - np.exp(x / scale)) / scale,
    )
    chains = [mhcv.sample(model, 1500, kernel="gi-mala", seed=seed) for seed in range(7)]
    results = [mhcv.estimate(chain, "plain") for chain in chains]
    assert all((np.abs(r.mean - scale * special.digamma(3)) < 4 * r.mcse).all() for r in results)
    assert np.median([result.ess.min() for result in results]) > 1000


def test_it_is_the_default_where_it_mixes_faster():
    mala = mhcv.sample(regression(), 1000, kernel="mala", seed=0)
    assert run().kernel == "gi-mala"
    assert mhcv.estimate(run(), "plain").ess.mean() > 2 * mhcv.estimate(mala, "plain").ess.mean()
    assert mhcv.sample(models.LogisticRegression([1, 2, 3], [0, 1, 0]), 10, seed=0).kernel == "mala"


def test_threads_change_no_bit():
    assert_array_equal(mhcv.sample(regression(), 1000, seed=0, threads=1).states, run().states)


@pytest.mark.parametrize("method", ["paper", "poisson"])
def test_the_controls_on_proposals_are_unbiased(method):
    truth, result = mhcv.estimate(run(), "stein"), mhcv.estimate(run(), method)
    scores = (result.mean - truth.mean) / np.hypot(result.mcse, truth.mcse)
    assert np.mean(scores**2) < 1.5
    assert (
        np.mean((result.mean - truth.mean) ** 2)
        < np.mean((result.plain_mean - truth.mean) ** 2) / 2
    )


def test_its_kernel_carries_gamma_wherever_it_goes(tmp_path):
    chain = run()
    rows = {name: getattr(chain, name) for name in ROWS}
    chain.save(tmp_path / "chain.npz")
    expected = mhcv.estimate(chain, "paper").mean
    for again in (
        mhcv.Chain(**rows, kernel=chain.kernel, proposal_cov=chain.proposal_cov, smooth=True),
        mhcv.Chain.load(tmp_path / "chain.npz"),
        mhcv.read(chain, discard=0),
        pickle.loads(pickle.dumps(chain)),
    ):
        assert again.kernel == "gi-mala"
        assert_allclose(mhcv.estimate(again, "paper").mean, expected, rtol=1e-9)
    with pytest.raises(ValueError, match="needs its γ"):
        mhcv.Chain(**rows, kernel="gi-mala", proposal_cov=chain.proposal_cov)


def test_streams_and_the_papers_kernel():
    chain, (mean, cov) = run(), regression().laplace()
    known = mhcv.Accumulator(chain.kernel, chain.proposal_cov[0], mean=mean, cov=cov)
    for stream in (known, mhcv.Accumulator.from_pilot(chain, "poisson")):
        stream = pickle.loads(pickle.dumps(stream))
        stream.update(**{name: getattr(chain, name)[0] for name in ROWS})
        result = stream.result()
        assert result.method == "poisson"
        assert np.mean(((result.mean - mhcv.estimate(chain).mean) / result.mcse) ** 2) < 1.5
    given = {
        "mean": mean,
        "cov": cov,
        "c2": chain.proposal_cov[0, 0, 0] / cov[0, 0],
        "kernel": chain.kernel,
    }
    moves = chain.states[0, :50], chain.proposals[0, :50], chain.accept_prob[0, :50]
    ours, theirs = (
        each.pg_hat(*moves, **given, gradients=chain.gradients[0, :50])
        for each in (kernels, reference)
    )
    assert_allclose(ours, theirs, atol=1e-8)


def test_a_run_goes_on_from_its_covariance():
    chain = run()
    more = mhcv.sample(
        regression(),
        300,
        start=chain.states[:, -1],
        proposal_cov=chain.proposal_cov,
        warmup=0,
        seed=1,
    )
    assert more.accept_prob.mean() == pytest.approx(chain.accept_prob.mean(), abs=0.05)
    assert mhcv.integrate(regression(), 500, seed=0).draws == 2000
