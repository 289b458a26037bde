"""Builds that slow tests share. Each is made once, whichever process asks first."""

import os
import signal
import sys

import pytest

from tests.installs import Environment, interpreter, once, run, snapshot


@pytest.fixture(scope="session")
def builds(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session")
def repository(builds):
    """A git repository of the checkout."""
    return once(builds / "repository", lambda folder: snapshot(folder / "mhcv")) / "mhcv"


@pytest.fixture(scope="session")
def sdist(builds, repository):
    def make(folder):
        run(sys.executable, "-m", "build", "--sdist", "-o", folder, repository, cwd=folder)

    return next(once(builds / "sdist", make).glob("*.tar.gz"))


def wheel_of(source, version, folder):
    def make(folder):
        environment = Environment.create(folder / "venv", interpreter(version))
        # pip's cache knows an sdist by its path alone, and would hand back an older build.
        environment.run("-m", "pip", "wheel", "--no-cache-dir", "--no-deps", "-w", folder, source)

    return next(once(folder, make).glob("*.whl"))


@pytest.fixture(scope="session")
def oldest_wheel(builds, sdist):
    """Built from the sdist by Python 3.10."""
    return wheel_of(sdist, "3.10", builds / "oldest")


@pytest.fixture(scope="session")
def newest_wheel(builds, repository):
    """Built from git by Python 3.13."""
    return wheel_of(f"git+{repository.as_uri()}", "3.13", builds / "newest")


@pytest.fixture(scope="session")
def installed(builds, sdist):
    """An environment with the wheel built from the sdist, and the tests' other packages."""

    def make(folder):
        environment = Environment.create(folder / "venv")
        environment.install("--no-deps", "--no-cache-dir", sdist)
        environment.borrow_packages()

    return Environment(once(builds / "installed", make) / "venv")


@pytest.fixture
def no_fitted_density(monkeypatch):
    """A stored chain is then offered only the controls that a stream is."""
    monkeypatch.setattr("mhcv._densities.training._MOST_DIM", 0)


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_raises():
    """A shell starts a background job with SIGINT ignored, and the tests of Ctrl-C need it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
