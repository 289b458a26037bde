"""The corner plot, of one run or of several."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from itertools import combinations, cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from .._chain.chain import are_arguments
from .._errors import printable
from .._estimation import latex
from .._readers.run import comes_from
from .._types import Floats
from ._canvas import PLAIN, REDUCED, subplots
from ._densities import Contours
from ._posterior import Posterior, Source, bare, caption, checked_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Outputs that are drawn unless others are named.
_MOST = 6
# Okabe and Ito's, which stay apart with any colour vision.
_COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
# Points from one line of a title to the next.
_LINE = 16


def _runs(source: Any) -> dict[str, Any]:
    """A list of paths is the files of one run."""
    one = are_arguments(source) or any(comes_from(source, p) for p in ("arviz", "xarray"))
    if isinstance(source, Mapping) and not one:
        runs = {printable(str(name)): run for name, run in source.items()}
    elif isinstance(source, list | tuple) and not all(
        isinstance(s, str | os.PathLike) for s in source
    ):
        runs = {f"run {n}": run for n, run in enumerate(source, 1)}
    else:
        return {"": source}
    if not runs:
        raise ValueError("source is empty; give a run, or a mapping from labels to runs")
    return runs


def _value(posterior: Posterior, j: int) -> str:
    """The median and its distances from the ends of the narrowest interval, to two digits."""
    median = float(posterior.quantiles(j, np.array([0.5]))[0])
    below, above = np.abs(posterior.interval(j, posterior.levels[0]) - median)
    if not (least := min(filter(None, (below, above)), default=0)) > 0:
        return f"${median:g}$"
    place = latex.last_places(np.array([least]), 2)[0]
    power = latex.power_of(max(abs(median), least))
    middle, low, high = (latex.rounded(each, place, power) for each in (median, below, above))
    text = rf"{middle} \pm {low}" if low == high else f"{middle}^{{+{high}}}_{{-{low}}}"
    return rf"$({text}) \times 10^{{{power}}}$" if power else f"${text}$"


def _overlay(ax: Axes, posterior: Posterior, j: int, color: str) -> None:
    """The density of one run among several, shaded over its narrowest interval."""
    if (curve := posterior.curve(j)) is None:
        ax.stairs(*posterior.histogram(j), color=color)
        return
    ax.plot(*curve, color=color)
    x = np.linspace(*posterior.interval(j, posterior.levels[0]))
    ax.fill_between(x, np.interp(x, *curve), color=color, alpha=0.25, linewidth=0)


def _contours(
    ax: Axes,
    posterior: Posterior,
    fitted: tuple[Floats, Floats] | None,
    pair: list[int],
    color: str | None,
) -> None:
    from matplotlib.colors import to_rgba

    points, weights = posterior.values, np.ones(len(posterior.values))
    effective = min(len(points), *np.nan_to_num(posterior.estimate.plain_ess[pair], nan=1.0))
    if reduced := fitted is not None and np.isfinite(fitted[0][:, pair]).all():
        assert fitted is not None
        points, weights = fitted
        effective = 1 / np.sum(weights**2)
    color = color or (REDUCED if reduced else PLAIN)
    ranges = np.array(list(map(posterior.span, pair)))
    found = Contours.of(points[:, pair], weights, ranges, effective, np.array(posterior.levels))
    bands = [*found.levels, 2 * found.density.max()]
    shades = [to_rgba(color, alpha) for alpha in np.linspace(0.55, 0.2, len(found.levels))[::-1]]
    ax.contourf(found.x, found.y, found.density, bands, colors=shades)
    ax.contour(found.x, found.y, found.density, found.levels, colors=color, linewidths=1)


def _diagonal(ax: Axes, runs: list[tuple[Posterior, str | None]], j: int) -> Floats:
    """Draw the marginals of one output under their values, and return the range of its axis."""
    finite = [(each, color) for each, color in runs if np.isfinite(each.estimate.mean[j])]
    if len(runs) == 1:
        runs[0][0].draw(ax, j)
    elif bare(ax, bool(finite)):
        for each, color in finite:
            _overlay(ax, each, j, color or PLAIN)
        ax.set_ylim(bottom=0)
    for line, (each, color) in enumerate(reversed(finite)):
        place = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "center"}
        if line:
            ax.annotate(_value(each, j), (0.5, 1), (0, 6 + _LINE * line), color=color, **place)  # type: ignore[arg-type]
        else:
            ax.set_title(_value(each, j), fontsize="medium", color=color or "black")
    spans = np.array([each.span(j) for each, _ in finite] or [np.array([0.0, 1.0])])
    return np.array([spans.min(), spans.max()])


def _fit_titles(figure: Any, diagonal: list[Axes]) -> None:
    """Make the values small enough for their panels, since the layout ignores their width."""
    figure.get_layout_engine().execute(figure)
    texts = [text for ax in diagonal for text in (ax.title, *ax.texts)]
    excess = max(text.get_window_extent().width for text in texts) / diagonal[0].bbox.width
    for text in texts:
        text.set_fontsize(float(text.get_fontsize()) / max(excess, 1))


def corner(
    source: Any,
    *,
    only: Iterable[str] | None = None,
    level: float | Iterable[float] = (0.68, 0.95),
    **options: Any,
) -> Figure:
    """Draw the contours of each pair of outputs, with their marginals on the diagonal.

    Above each marginal are its median and the distances to the ends of its narrowest interval.

    Args:
        source: As for `marginals`; or a mapping from labels to such runs, which are overlaid.
        only: As for `marginals`. By default, the first 6 outputs that all the runs have.
        level: The masses of the contours, and of the central intervals on the diagonal.
        **options: As for `mhcv.summary`.
    """
    levels, only = checked_levels(level), [only] if isinstance(only, str) else only and list(only)
    sources = {name: Source.of(run, options) for name, run in _runs(source).items()}
    first, *others = (each.names(only) for each in sources.values())
    if not (names := [name for name in first if all(name in each for each in others)]):
        raise ValueError("the runs have no output in common; name theirs alike with names=")
    count = len(names) if only is not None else min(len(names), _MOST)
    posteriors = [Posterior.of(each, names[:count], levels) for each in sources.values()]
    runs = list(zip(posteriors, cycle(_COLORS if others else [None])))
    side = max(1.7 * count, 5)
    figure, grid = subplots(count, count, squeeze=False, sharex="col", figsize=(side, side))

    spans = [_diagonal(grid[j, j], runs, j) for j in range(count)]
    for j in range(count):
        labels = [each.label(j) for each in posteriors]
        text = next((each for each in labels if each["parse_math"]), labels[0])
        grid[-1, j].xaxis.label.set(**text)
        grid[-1, j].tick_params(axis="x", labelrotation=45)
        grid[j, 0].yaxis.label.set(**text, visible=j > 0)
    fits = [each.fitted_points() if count > 1 else None for each in posteriors]
    for i, j in combinations(range(count), 2):
        grid[i, j].remove()
        ax = grid[j, i]
        ax.locator_params(axis="y", nbins=3)
        ax.tick_params(labelleft=i == 0)
        for (each, color), fitted in zip(runs, fits, strict=True):
            if (each.estimate.sd[[i, j]] > 0).all():
                _contours(ax, each, fitted, [i, j], color)
        ax.set_ylim(*spans[j])
    for j in range(count):
        grid[j, j].set_xlim(*spans[j])
    figure.align_labels()
    _fit_titles(figure, list(grid.diagonal()))
    if not others:
        caption(figure, "upper right", 1, len(names) - count, "titles give the medians")
        return figure  # type: ignore[no-any-return]
    handles = [grid[0, 0].plot([], [], color=color, lw=6)[0] for _, color in runs]
    title = " and ".join(f"{100 * each:g}%" for each in levels) + " contours"
    legend = figure.legend(
        handles, ["."] * len(runs), loc="upper right", frameon=False, title=title
    )
    for entry, name in zip(legend.get_texts(), sources, strict=True):
        entry.set(text=name, parse_math=False)
    return figure  # type: ignore[no-any-return]
