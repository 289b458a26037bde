"""What CosmoSIS, and the PolyChord and MultiNest inside it, have just written; beside GetDist."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mhcv
from tests.installs import once, run
from tests.readers.truth import assert_right
from tests.support import peer, program, shared

FILES = {
    "toy.py": """
def setup(options):
    return {}


def execute(block, config):
    a, b = block["toy", "a"], block["toy", "b"]
    block["toy", "gap"] = b - a
    block["likelihoods", "toy_like"] = -((a - 1) ** 2 + (b - a) ** 2) / 2
    return 0
""",
    "values.ini": "[toy]\na = -6.0 1.0 8.0\nb = -9.0 1.0 11.0\n",
    "params.ini": """
[runtime]
seed = 1
[pipeline]
modules = toy
values = values.ini
extra_output = toy/gap
[toy]
file = toy.py
[metropolis]
samples = 20000
[emcee]
walkers = 16
samples = 1500
nsteps = 500
[multinest]
max_iterations = 50000
live_points = 300
random_seed = 1
multinest_outfile_root = native_multinest
[polychord]
live_points = 200
random_seed = 1
polychord_outfile_root = native_polychord
base_dir = .
[dynesty]
nlive = 300
[apriori]
nsample = 20000
[importance]
input = emcee.txt
""",
}
SAMPLERS = ("metropolis", "emcee", "multinest", "polychord", "dynesty", "apriori", "importance")
TRUTH = {"toy--a": 1, "toy--b": 1, "TOY--GAP": 0}


@pytest.fixture(scope="module")
def runs(builds):
    micromamba = program("micromamba")

    def make(folder):
        run(micromamba, "create", "-yq", "-p", "./env", "-c", "conda-forge", "cosmosis", cwd=folder)
        for name, text in FILES.items():
            (folder / name).write_text(text)
        for name in SAMPLERS:
            options = "-p", f"runtime.sampler={name}", f"output.filename={name}.txt"
            run(micromamba, "run", "-p", "./env", "cosmosis", "params.ini", *options, cwd=folder)

    return once(builds / "cosmosis", make)


def assert_agrees(result, samples):
    """With GetDist's summaries of the same rows."""
    count = len(result.names)
    assert_allclose(result.plain_mean, samples.getMeans()[:count], rtol=1e-9, atol=1e-12)
    assert_allclose(result.sd**2, samples.getVars()[:count], rtol=0.01, atol=1e-12)
    theirs = [samples.confidence(j, result.probabilities) for j in range(count)]
    assert (0.05 * result.sd >= np.abs(result.plain_quantiles.T - theirs).T).all()


def in_getdist(path):
    names = path.read_text().partition("\n")[0].lstrip("#").split()
    table = dict(zip(names, np.loadtxt(path).T, strict=True))
    logs = table.get("log_weight", 0 * table["post"])
    weights = table.get("weight", np.exp(logs - logs.max()))
    columns = np.transpose([column for name, column in table.items() if "--" in name])
    return peer("getdist").MCSamples(samples=columns, weights=weights)


@pytest.mark.release
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_each_sampler(runs, sampler):
    result = mhcv.summary(runs / f"{sampler}.txt")
    assert_right(result, TRUTH, reduced=None)
    assert np.abs(result.mean[:3] - list(TRUTH.values())).max() < 2e-3
    assert "a hole" not in str(result)


@pytest.mark.release
@pytest.mark.parametrize("sampler", ["multinest", "polychord"])
def test_the_nested_samplers_own_files(runs, sampler):
    root = str(runs / f"native_{sampler}")
    table = np.loadtxt(f"{root}.txt")
    result = mhcv.summary(root, only=["x[0]", "x[1]"])
    assert_agrees(result, peer("getdist").MCSamples(samples=table[:, 2:], weights=table[:, 0]))
    evidence = mhcv.evidence(runs / f"{sampler}.txt")
    assert evidence.log_evidence == pytest.approx(np.log(2 * np.pi / (14 * 20)), abs=0.005)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.parametrize("sampler", ["nautilus", "polychord", "emcee"])
def test_the_plain_columns_of_public_files_are_getdists(sampler):
    path = shared(f"data/runs/cosmosis/{sampler}.txt")
    assert_agrees(mhcv.summary(path, method="plain", discard=0), in_getdist(path))
