"""Posterior means from MCMC with most of the Monte Carlo error removed."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from . import _config, kernels, models
from ._chain import Chain
from ._config import show_config
from ._errors import DiagnosticWarning
from ._estimation.estimate import estimate
from ._estimation.result import Estimate
from ._fit_g0 import fit_g0
from ._include import get_include
from ._sampling.sample import sample
from ._streaming.accumulator import Accumulator
from ._streaming.integrate import integrate

__version__ = "0.1.0"

__all__ = [
    "Accumulator",
    "Chain",
    "DiagnosticWarning",
    "Estimate",
    "estimate",
    "fit_g0",
    "get_include",
    "integrate",
    "kernels",
    "models",
    "sample",
    "show_config",
]

# These load scipy.stats and matplotlib, which take longer than all the rest.
_LAZY_MODULES = ("plot", "reference")


def __getattr__(name: str) -> _ModuleType:
    if name in _LAZY_MODULES:
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


_config.check_isa_request()
