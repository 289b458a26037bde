"""Builds of the package and environments to install them in, all outside the checkout."""

import fcntl
import os
import shutil
import site
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from tests.support import ROOT, missing


def run(*command, cwd, **variables):
    """Run a program that cannot see the checkout, and return what it prints."""
    env = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")}
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=env | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{command}\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done.stdout


def interpreter(version):
    """A working Python such as "3.10", from the PATH or from pyenv."""
    name = f"python{version}"
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for python in (shutil.which(name), *pyenv.glob(f"versions/{version}.*/bin/{name}")):
        if python and subprocess.run([python, "-V"], capture_output=True).returncode == 0:
            return python
    return missing(f"Python {version}")


@dataclass(frozen=True)
class Environment:
    """A virtual environment."""

    folder: Path

    @classmethod
    def create(cls, folder, python=sys.executable):
        run(python, "-m", "venv", "--clear", folder, cwd=folder.parent)
        return cls(folder)

    @property
    def python(self):
        return self.folder / "bin" / "python"

    def run(self, *arguments, cwd=None, **variables):
        """Run its Python with these arguments, and return what it prints."""
        path = f"{self.python.parent}{os.pathsep}{os.environ['PATH']}"
        return run(self.python, *arguments, cwd=cwd or self.folder, PATH=path, **variables)

    def install(self, *requirements):
        self.run("-m", "pip", "install", "-q", "--no-compile", *requirements)

    def borrow_packages(self):
        """Let it import the packages of the tests' own environment, after its own."""
        own = self.run("-c", "import site; print(site.getsitepackages()[0])").strip()
        Path(own, "borrowed.pth").write_text("\n".join(site.getsitepackages()))


def once(folder, make):
    """Call `make(folder)` in one test process only; the others wait for it."""
    folder.mkdir(exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "made").exists():
            make(folder)
            (folder / "made").touch()
    return folder


def snapshot(folder):
    """A git repository of the checkout as it stands, committed or not."""
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    identity = ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Snapshot"]):
        run("git", *command, cwd=folder)
