"""Each way of installing, into a clean environment, runs the main job outside the checkout."""

import json
import re
import shutil
import subprocess
import sys
import tarfile

import pytest

import mhcv
from tests.installs import Environment, interpreter, run
from tests.support import ROOT

PYPROJECT = (ROOT / "pyproject.toml").read_text()
DEPENDENCIES = json.loads(re.search(r"(?m)^dependencies = (.*)", PYPROJECT)[1])
OLDEST = [requirement.replace(">=", "==") for requirement in DEPENDENCIES]

# Every method must agree with the plain mean within 5 of its standard errors.
MAIN_JOB = """
import sys
import numpy as np
import mhcv

assert mhcv.__file__.startswith(sys.prefix)
rng = np.random.default_rng(0)
X = rng.standard_normal((200, 3))
model = mhcv.models.LogisticRegression(X, X[:, 0] + rng.logistic(size=200) > 0)
for kernel, methods in [("rwm", ["surrogate"]), ("mala", ["stein"])]:
    mhcv.sample(model, 3000, kernel=kernel, seed=1).save("chain.npz")
    chain = mhcv.Chain.load("chain.npz")
    for method in ["auto", "paper", "poisson", *methods]:
        result = mhcv.estimate(chain, method)
        assert (abs(result.mean - result.plain_mean) < 5 * result.plain_mcse).all(), result
        assert (result.variance_reduction > 3).all(), result
streamed = mhcv.integrate(model, 20_000, seed=1)
assert (abs(streamed.mean - result.plain_mean) < 5 * result.plain_mcse).all(), streamed
assert np.isclose(mhcv.kernels.ncx2_cdf(3, 2, 1), mhcv.reference.ncx2_cdf(3, 2, 1))
"""

ARVIZ_1 = """
import arviz, mhcv, numpy as np

assert arviz.__version__.startswith("1.")
chain = mhcv.Chain.load("chain.npz")
data = chain.to_arviz()
assert np.array_equal(data.posterior[chain.names[1]], chain.states[..., 1])
assert np.array_equal(data.sample_stats["lp"], chain.log_density)
assert len(arviz.summary(data)) == 3
"""


@pytest.mark.release
@pytest.mark.parametrize(("version", "wheel"), [("3.10", "oldest_wheel"), ("3.13", "newest_wheel")])
def test_a_clean_install(version, wheel, request, tmp_path):
    environment = Environment.create(tmp_path / "venv", interpreter(version))
    environment.install(request.getfixturevalue(wheel), *(OLDEST if version == "3.10" else []))

    environment.run("-W", "error", "-c", MAIN_JOB)
    command = environment.python.with_name("mhcv")
    assert "variance reduction" in run(command, "demo", cwd=tmp_path)
    printed = run(command, "estimate", "chain.npz", "--json", cwd=environment.folder)
    assert json.loads(printed)["draws"] == 12_000
    if version == "3.13":
        environment.install("arviz>=1,<2")
        environment.run("-c", ARVIZ_1)
    shutil.rmtree(environment.folder)


@pytest.mark.slow
def test_the_wheel_ships_types_declarations_and_c_sources(installed):
    (package,) = installed.folder.glob("lib/*/site-packages/mhcv")
    for pattern in ("py.typed", "**/*.pyi", "*.pxd", "**/*.py"):
        wanted = {path.relative_to(ROOT / "mhcv") for path in (ROOT / "mhcv").glob(pattern)}
        assert wanted
        assert wanted == {path.relative_to(package) for path in package.glob(pattern)}
    include = installed.run("-c", "import mhcv; print(mhcv.get_include())").strip()
    assert (package / "include").samefile(include)
    shipped = {path.relative_to(include) for path in (package / "include").rglob("*.[ch]")}
    sources = {path.relative_to(ROOT / "csrc") for path in (ROOT / "csrc").rglob("*.[ch]")}
    assert shipped == {path for path in sources if path.parts[0] not in ("build", "tests")}


@pytest.mark.slow
def test_the_sdist_holds_nothing_built(sdist):
    with tarfile.open(sdist) as archive:
        assert not [name for name in archive.getnames() if re.search(r"/build/|\.(so|o)$", name)]


def test_each_compiled_module_has_a_stub():
    sources = list((ROOT / "mhcv").rglob("*.pyx"))
    assert sources
    assert all(source.with_suffix(".pyi").exists() for source in sources)


def test_the_two_versions_agree():
    assert f'\nversion = "{mhcv.__version__}"\n' in PYPROJECT


def test_an_unbuilt_checkout_says_what_to_run(tmp_path):
    shutil.copytree(ROOT / "mhcv", tmp_path / "mhcv", ignore=shutil.ignore_patterns("*.so"))
    command = [sys.executable, "-c", "import mhcv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert re.search(r"ImportError: mhcv has not been built.*pip install -e \.", done.stderr)
