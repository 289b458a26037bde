"""The warning for results that should not be trusted."""

import sys
import warnings
from pathlib import Path

_PACKAGE = Path(__file__).parent


class DiagnosticWarning(UserWarning):
    """A result should not be trusted, or a method was ruled out; the message says why."""

    __module__ = "mhcv"


def warn(message: str) -> None:
    """Issue a `DiagnosticWarning` at the caller's own line, however deep we are."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and _PACKAGE in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DiagnosticWarning, stacklevel=level)
