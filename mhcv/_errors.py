"""The warning for results that should not be trusted, and how names appear in messages."""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

_PACKAGE = Path(__file__).parent


class DiagnosticWarning(UserWarning):
    """A result should not be trusted, or a method was ruled out; the message says why."""

    __module__ = "mhcv"


class UnsuitableError(Exception):
    """The chain holds what a fit needs, but its draws do not suit it. The message says why."""


def warn(message: str) -> None:
    """Issue a `DiagnosticWarning` at the caller's own line, however deep we are."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and _PACKAGE in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DiagnosticWarning, stacklevel=level)


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def listed(names: Sequence[str], most: int = 8) -> str:
    """Some names, for a message."""
    shown = [printable(name) for name in names[:most]]
    if len(names) > most:
        shown.append(f"{len(names) - most:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
