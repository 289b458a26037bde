"""PyMC 6, nutpie and ArviZ 1 need a newer Python, so they get an environment of their own."""

import shutil

import pytest

from tests.installs import Environment, interpreter
from tests.support import ROOT


@pytest.mark.release
def test_the_installed_package_reads_them(newest_wheel, tmp_path):
    environment = Environment.create(tmp_path / "venv", interpreter("3.13"))
    environment.install("--no-deps", newest_wheel)
    # Its progress bar imports matplotlib, which it does not ask for.
    environment.install("pymc>=6,<7", "nutpie", "h5netcdf", "h5py", "matplotlib", "pytest")
    for name in ("support.py", "readers/truth.py", "readers/test_pymc.py"):
        (tmp_path / "tests" / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / "tests" / name, tmp_path / "tests" / name)
    # What is left out does not depend on the version, and Numba takes long to compile it.
    chosen = ("tests", "-k", "not (another_model or selection or DEMetropolisZ)")
    printed = environment.run("-m", "pytest", "-q", *chosen, cwd=tmp_path, CI="true")
    assert " skipped" not in printed
    assert "wait[2]" in environment.run(ROOT / "examples/pymc_model.py")
    shutil.rmtree(environment.folder)
