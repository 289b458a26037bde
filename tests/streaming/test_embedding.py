"""The examples of docs/embedding.md, built and run outside the checkout on an installed wheel."""

import io
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.special import polygamma

import mhcv
from tests.installs import once, run
from tests.pages import blocks
from tests.streaming.feeding import COV, MODE, SHAPE, TRUTH
from tests.support import ROOT, peer, program


def test_the_header_has_the_packages_version():
    header = Path(mhcv.get_include(), "mhcv.h").read_text()
    parts = re.findall(r"#define MHCV_VERSION_(?:MAJOR|MINOR|PATCH) (\d+)", header)
    assert parts == mhcv.__version__.split(".")[:3]


@pytest.fixture(scope="module")
def examples(builds, installed):
    """A copy of examples/ in which the page's commands have been run."""
    peer("Cython")
    for name in ("c++", "cmake", "pkg-config"):
        program(name)

    def make(folder):
        shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
        path = f"{installed.python.parent}{os.pathsep}{os.environ['PATH']}"
        for block in blocks("docs/embedding.md"):
            if block.language == "sh":
                run("sh", "-ec", block.text, cwd=folder, PATH=path)

    return once(builds / "embedding", make) / "examples"


def table(output):
    return np.loadtxt(io.StringIO(output), skiprows=1).T


def assert_right(mean, mcse, plain_mcse, truth=TRUTH):
    """Five standard errors: one false alarm in 200,000 means."""
    assert (np.abs(np.subtract(mean, truth)) < np.multiply(5, mcse)).all()
    assert (np.multiply(2, mcse) < plain_mcse).all()


@pytest.mark.slow
def test_the_c_example_agrees_with_python_on_its_chain(examples, tmp_path):
    mean, mcse, plain_mean, plain_mcse = table(run(examples / "sampler_c", "chain", cwd=tmp_path))
    assert_right(mean, mcse, plain_mcse)
    steps = np.fromfile(tmp_path / "chain").reshape(-1, 7)
    accumulator = mhcv.Accumulator("rwm", 2 * COV, mean=MODE, cov=COV)
    accumulator.update(steps[:, :3], steps[:, 3:6], log_ratio=steps[:, 6])
    estimate = accumulator.result()
    assert (np.abs(mean - estimate.mean) < 1e-9 * estimate.sd).all()
    assert (np.abs(plain_mean - estimate.plain_mean) < 1e-9 * estimate.sd).all()
    np.testing.assert_allclose([mcse, plain_mcse], [estimate.mcse, estimate.plain_mcse], rtol=1e-3)


@pytest.mark.release
def test_the_c_example_is_clean_under_the_sanitizers(installed, tmp_path):
    include = Path(installed.run("-c", "import mhcv; print(mhcv.get_include())").strip())
    assert installed.folder in include.parents
    flags = "-O1 -fsanitize=address,undefined -fno-sanitize-recover=all -Wall -Wextra -Werror"
    flags += " -DMHCV_NO_AVX512"  # `make -C csrc check` has those kernels, which are slow to build
    sources = [shutil.copy(ROOT / "examples/sampler.c", tmp_path), *include.glob("*.c")]
    run(program("cc"), *flags.split(), f"-I{include}", *sources, "-lm", cwd=tmp_path)
    mean, mcse, _, plain_mcse = table(run(tmp_path / "a.out", cwd=tmp_path))
    assert_right(mean, mcse, plain_mcse)


def assert_hmc_is_right(hmc):
    mean, mcse, _, plain_mcse = table(run(hmc, cwd=hmc.parent))
    assert_right(mean, mcse, plain_mcse / 10, [*TRUTH, *TRUTH**2 + polygamma(1, SHAPE)])


@pytest.mark.slow
@pytest.mark.parametrize("built", ["build/hmc", "hmc"], ids=["find_package", "pkg-config"])
def test_the_hmc_example_on_the_installed_library(examples, built):
    assert_hmc_is_right(examples.parent / built)


@pytest.mark.slow
def test_the_hmc_example_on_vendored_sources_under_a_parents_fast_math(examples, tmp_path):
    vendored = shutil.copytree(mhcv.get_include(), tmp_path / "vendored")
    options = ["-DCMAKE_BUILD_TYPE=Debug", "-DCMAKE_C_FLAGS=-ffast-math -DMHCV_NO_AVX512"]
    run("cmake", examples, f"-DMHCV_SOURCES={vendored}", "-B", "build", *options, cwd=tmp_path)
    run("cmake", "--build", "build", cwd=tmp_path)
    assert_hmc_is_right(tmp_path / "build/hmc")


@pytest.mark.slow
def test_the_cpp_example(examples):
    mean, mcse, _, plain_mcse = table(run(examples / "sampler_cpp", cwd=examples))
    assert_right(mean, mcse, plain_mcse)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "needs", "truth"),
    [
        ("cython_sampler", "Cython", TRUTH),
        ("numba_sampler", "numba", TRUTH),
        ("pymc_model", "pymc", 5 / (1 + np.array([14, 30, 52]))),
    ],
)
def test_the_python_examples(installed, examples, name, needs, truth):
    peer(needs)
    code = f"import json, {name}; print(json.dumps({name}.run().to_dict()))"
    result = json.loads(installed.run("-c", code, cwd=examples).splitlines()[-1])
    assert_right(result["mean"], result["mcse"], result["plain_mcse"], truth)


@pytest.mark.slow
def test_the_recorder_example(examples, tmp_path):
    run(examples / "record", "run_1.npy", cwd=tmp_path)
    records = np.load(tmp_path / "run_1.npy")
    result = mhcv.summary(tmp_path, bounds={"rate": (0, None), "share": (0, 1)})
    assert (result.names, len(records)) == (("rate", "share", "product"), 20_000)
    assert_right(result.mean, result.mcse, result.plain_mcse, [3, 2 / 7, 6 / 7])
    assert (np.abs(result.mean - [3, 2 / 7, 6 / 7]) < result.plain_mcse / 10).all()
    with pytest.raises(AssertionError, match="exists already"):
        run(examples / "record", "run_1.npy", cwd=tmp_path)


@pytest.mark.slow
def test_a_recorder_that_is_killed_leaves_its_steps(examples, tmp_path):
    path = tmp_path / "run.npy"
    with subprocess.Popen([examples / "record", path, "3000000"]) as sampler:
        while sampler.poll() is None and not (path.exists() and path.stat().st_size > 100_000):
            pass
        sampler.kill()
    os.truncate(path, 100_003)
    chain = mhcv.read(path, discard=0)
    assert chain.kernel == "rwm"
    assert chain.states.shape[1] in range(1750, 1786)
    path.with_name("run.npy.law").unlink()
    assert mhcv.read(path).proposals is None
