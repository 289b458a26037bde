"""Access to the things that tests need from outside the repository."""

import importlib
import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def missing(what):
    """Skip for want of something, except in CI, where everything must be there."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def shared(relative):
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        missing(f"../shared/{relative}")
    return path


def peer(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return missing(f"the package {name}")


def program(name):
    return shutil.which(name) or missing(f"the program {name}")


def for_release(*values):
    """A case of a test that is left to `.ci/release`, since it is long."""
    return pytest.param(*values, marks=pytest.mark.release)
