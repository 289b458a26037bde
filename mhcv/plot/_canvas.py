"""The figure, and the colours that all pictures share."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any

from .._errors import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLAIN, REDUCED = "0.35", "tab:blue"


def _axes_class() -> type[Axes]:
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError("mhcv.plot needs matplotlib: pip install matplotlib") from error
    return Axes


def subplots(*shape: int, **options: Any) -> tuple[Any, Any]:
    """A new figure and its axes."""
    _axes_class()
    from matplotlib import pyplot

    return pyplot.subplots(*shape, layout="constrained", **options)


def label(name: str, symbol: str | None = None) -> dict[str, Any]:
    """The properties of a text: the symbol if matplotlib can typeset it; else the bare name."""
    from matplotlib.mathtext import MathTextParser

    if symbol:
        with contextlib.suppress(ValueError):
            MathTextParser("path").parse(f"${symbol}$")
            return {"text": f"${symbol}$", "parse_math": True}
    return {"text": printable(name), "parse_math": False, "usetex": False}


def axes(ax: Axes | None, **figure: Any) -> Axes:
    """These axes, or new ones."""
    ax = subplots(**figure)[1] if ax is None else ax
    if not isinstance(ax, _axes_class()):
        raise TypeError(f"ax must be one matplotlib Axes, or None, not {type(ax).__name__}")
    return ax
