"""What Cobaya has just sampled, and GetDist's own reading of it and of real runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mhcv
from tests.readers.truth import assert_right
from tests.support import peer, shared

pytestmark = pytest.mark.slow

TRUTH = {"a": 0, "b": 1, "total": 1}


def run_cobaya(root, **options):
    info = {
        "likelihood": {"toy": "lambda a, b: -(a**2 + (b - 2) ** 2) / 2"},
        "params": {
            "a": {"prior": {"min": -40, "max": 40}, "ref": 25, "proposal": 1},
            "b": {"prior": {"dist": "norm", "loc": 0, "scale": 1}, "proposal": 1},
            "total": {"derived": "lambda a, b: a + b"},
        },
        "sampler": {"mcmc": {"seed": 1, "max_samples": 800} | options},
        "output": str(root),
    }
    peer("cobaya").run(info, no_mpi=True)


def test_cobayas_files_and_getdists_copy_of_them(tmp_path):
    run_cobaya(tmp_path / "run")
    assert_right(mhcv.summary(tmp_path / "run"), TRUTH)
    samples = peer("getdist").loadMCSamples(str(tmp_path / "run"), no_cache=True)
    samples.saveAsText(str(tmp_path / "copy"))
    chain = mhcv.read(tmp_path / "copy")
    assert chain.names == ("a", "b")
    assert_allclose(chain.bounds, [[-40, -np.inf], [40, np.inf]])
    assert_right(mhcv.summary(chain), TRUTH)


def test_a_tempered_run(tmp_path):
    run_cobaya(tmp_path / "run", temperature=2, max_samples=100)
    chain = mhcv.read(tmp_path / "run")
    half = chain.log_density[0] / 2
    np.testing.assert_allclose(chain.weights[0] / chain.weights[0][0], np.exp(half - half[0]))


@pytest.mark.parametrize(
    "root", ["planck/planck", "des/des", "getdist/gd", "montepython/2019-01-24_200000_"]
)
def test_the_plain_columns_are_getdists(root):
    path = str(shared("data/chains") / root)
    theirs = peer("getdist").loadMCSamples(path, no_cache=True, settings={"ignore_rows": 0})
    ours = mhcv.summary(path, discard=0, method="plain")
    names = [name for name in ours.names if name in theirs.index]
    assert len(names) >= len(ours.names) - 1  # GetDist drops a constant column
    rows = [ours.names.index(name) for name in names]
    assert_allclose(ours.plain_mean[rows], [theirs.mean(name) for name in names], rtol=1e-10)
    assert_allclose(ours.sd[rows], [theirs.std(name) for name in names], rtol=1e-3)
    for p, quantiles in zip(ours.probabilities, ours.plain_quantiles, strict=True):
        gaps = quantiles[rows] - [theirs.confidence(name, p) for name in names]
        assert (np.abs(gaps) <= 0.02 * ours.sd[rows]).all()
