"""Posterior means from MCMC with most of the Monte Carlo error removed."""

from ._chain import Chain
from ._errors import DiagnosticWarning

__version__ = "0.1.0"

__all__ = [
    "Chain",
    "DiagnosticWarning",
]
