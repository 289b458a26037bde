"""Posterior means from MCMC with most of the Monte Carlo error removed."""

from . import _config, kernels, models
from ._chain import Chain
from ._config import show_config
from ._errors import DiagnosticWarning
from ._estimation.estimate import estimate
from ._estimation.result import Estimate
from ._fit_g0 import fit_g0
from ._sampling.sample import sample

__version__ = "0.1.0"

__all__ = [
    "Chain",
    "DiagnosticWarning",
    "Estimate",
    "estimate",
    "fit_g0",
    "kernels",
    "models",
    "sample",
    "show_config",
]

_config.check_isa_request()
