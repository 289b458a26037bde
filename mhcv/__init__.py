"""Posterior means from MCMC with most of the Monte Carlo error removed."""

from . import _config, kernels
from ._chain import Chain
from ._config import show_config
from ._errors import DiagnosticWarning
from ._estimation.estimate import estimate
from ._estimation.result import Estimate

__version__ = "0.1.0"

__all__ = [
    "Chain",
    "DiagnosticWarning",
    "Estimate",
    "estimate",
    "kernels",
    "show_config",
]

_config.check_isa_request()
