"""Pictures of estimates beside the plain mean."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _arguments as arguments
from .._chain import Chain
from .._errors import printable
from .._estimation.conclusion import conclude
from .._estimation.estimate import totals_of
from .._estimation.result import Estimate
from .._estimation.totals import Totals
from ._canvas import PLAIN, REDUCED, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A running mean starts once it has enough batches for an error bar, and has at most this many
# points, each of which costs a standard error for every coordinate.
_FIRST_BATCHES, _POINTS = 8, 128
_INCHES_A_ROW, _TALLEST_INCHES = 0.3, 40
# A standard error below this share of an axis is hidden by its own dot.
_LEAST_VISIBLE = 0.005


def _column(coordinate: int | str, names: tuple[str, ...]) -> int:
    if isinstance(coordinate, str):
        return names.index(arguments.choice(coordinate, "coordinate", names))
    index = arguments.count(coordinate, "coordinate", -len(names))
    if index >= len(names):
        raise ValueError(f"coordinate must be a name or an index below {len(names)}, not {index}")
    return index


def _checked(estimate: object, name: str) -> Estimate:
    if not isinstance(estimate, Estimate):
        raise TypeError(f"{name} must come from mhcv.estimate, not be a {type(estimate).__name__}")
    return estimate


def _prefix(totals: Totals, batches: int) -> Totals:
    """The first batches of every chain."""
    old = totals.batching
    draws = tuple(min(n, batches * size) for n, size in zip(old.draws, old.lengths, strict=True))
    plain, correction = (
        np.vstack([sums[:batches] for sums in old.split(each)])
        for each in (totals.plain, totals.correction)
    )
    return replace(totals, batching=replace(old, draws=draws), plain=plain, correction=correction)


def running_mean(
    chain: Chain,
    method: str = "auto",
    *,
    coordinate: int | str = 0,
    level: float = 0.95,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw the plain and the reduced estimate as the draws accumulate, each with its band.

    The controls are fitted once, on the whole run, so the curve ends at `mhcv.estimate`'s result;
    its early part is better than a short run alone would give.

    Args:
        chain: The draws. Several chains are pooled at each length.
        method: As for `mhcv.estimate`.
        coordinate: The index or name of the row of the estimate to draw.
        level: The confidence of the bands at each point.
        ax: The axes to draw on.
        **options: `f`, `mean`, `cov`, `g0` and `threads`, as for `mhcv.estimate`.
    """
    totals = totals_of(chain, method, **options)
    j = _column(coordinate, totals.estimands.outputs.names)
    batches = int(np.diff(totals.batching.starts).max())
    stops = np.linspace(min(_FIRST_BATCHES, batches - 1), batches, _POINTS).round().astype(int)
    steps = [
        conclude(_prefix(totals, stop), quiet=stop < batches)
        for stop in np.unique(np.maximum(stops, 1)).tolist()
    ]
    draws = [step.draws // len(totals.batching.draws) for step in steps]
    curves = [("plain", PLAIN, [step._plain() for step in steps])]
    if steps[-1].method != "plain":
        curves.append((steps[-1].method, REDUCED, steps))
    bands = [np.array([step.interval(level) for step in curve])[:, :, j] for *_, curve in curves]

    ax = axes(ax)
    for (label, color, curve), band in zip(curves, bands, strict=True):
        ax.fill_between(draws, band[:, 0], band[:, 1], color=color, alpha=0.2, linewidth=0)
        ax.plot(draws, [step.mean[j] for step in curve], color=color, label=label)
    ax.set_xlabel("draws" if len(totals.batching.draws) == 1 else "draws in each chain")
    ax.set_ylabel(printable(f"mean of {totals.estimands.outputs.names[j]}"), parse_math=False)
    ax.legend()
    return ax


def intervals(
    estimate: Estimate, *, level: float = 0.95, relative: bool | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the Monte Carlo interval of each mean, under that of the plain mean.

    Args:
        estimate: The result of `mhcv.estimate`.
        level: The confidence of the intervals.
        relative: Measure each row from its estimate, in posterior standard deviations. By default
            it does so if the intervals would be too narrow to see on a shared scale.
        ax: The axes to draw on.
    """
    estimate = _checked(estimate, "estimate")
    rows = np.arange(len(estimate.names))
    origin, unit = np.zeros(len(rows)), np.ones(len(rows))
    if relative is None:
        span = np.nanmax(estimate.mean) - np.nanmin(estimate.mean)
        widths = estimate.plain_mcse[estimate.plain_mcse > 0]
        relative = bool((widths < _LEAST_VISIBLE * span).any())
    if arguments.flag(relative, "relative"):
        origin, unit = estimate.mean, np.where(estimate.sd > 0, estimate.sd, 1.0)
    series = [("plain", PLAIN, -0.15, estimate._plain())]
    if estimate.method != "plain":
        series.append((estimate.method, REDUCED, 0.15, estimate))
    halves = [each.interval(level)[1] - each.mean for *_, each in series]

    ax = axes(ax, figsize=(6.4, min(_TALLEST_INCHES, 1.5 + _INCHES_A_ROW * len(rows))))
    for (label, color, offset, each), half in zip(series, halves, strict=True):
        center = (each.mean - origin) / unit
        ax.errorbar(center, rows + offset, xerr=half / unit, fmt=".", color=color, label=label)
    ax.set_yticks(rows, list(map(printable, estimate.names)), parse_math=False)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    what = "sds from the estimate" if relative else "posterior mean"
    ax.set_xlabel(f"{what},\nwith {100 * level:g}% Monte Carlo interval")
    ax.locator_params(axis="x", nbins=5)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def replicates(
    estimates: Iterable[Estimate] | Mapping[Any, Iterable[Estimate]],
    *,
    coordinate: int | str = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw box plots of the plain and the reduced estimates of independent runs.

    Args:
        estimates: One estimate a run; or a mapping from labels, such as chain lengths, to such
            lists, for a pair of boxes at each label.
        coordinate: The index or name of the row of the estimates to draw.
        ax: The axes to draw on.
    """
    groups = {}
    labelled = estimates if isinstance(estimates, Mapping) else {"": estimates}
    for label, group in labelled.items():
        if not isinstance(group, Iterable):
            raise TypeError(f"estimates must be a list, one a run, not {type(group).__name__}")
        groups[label] = [_checked(each, "each of estimates") for each in group]
    if not groups or not all(groups.values()):
        raise ValueError("estimates is empty; give the estimates of several independent runs")
    runs = [each for group in groups.values() for each in group]
    names = runs[0].names
    if any(each.names != names for each in runs):
        raise ValueError("estimates must all be of the same quantities, but their names differ")
    j = _column(coordinate, names)
    methods = {each.method for each in runs}

    ax = axes(ax)
    _box_pairs(
        ax,
        [printable(str(label)) for label in groups],
        [[each.plain_mean[j] for each in group] for group in groups.values()],
        [[each.mean[j] for each in group] for group in groups.values()],
        methods.pop() if len(methods) == 1 else "reduced",
    )
    ax.set_ylabel(printable(f"mean of {names[j]}"), parse_math=False)
    return ax


def _box_pairs(
    ax: Axes, labels: list[str], plain: Iterable[Any], reduced: Iterable[Any], method: str
) -> None:
    """Two boxes at each label, from one set of values a label in `plain` and in `reduced`."""
    places = np.arange(len(labels))
    sides = (plain, "plain", PLAIN, -0.2), (reduced, method, REDUCED, 0.2)
    for values, label, color, offset in sides:
        line = {"color": color}
        parts = ax.boxplot(
            list(values),
            positions=places + offset,
            widths=0.3,
            manage_ticks=False,
            boxprops=line,
            whiskerprops=line,
            capprops=line,
            medianprops=line,
            flierprops={"marker": ".", "markeredgecolor": color},
        )
        parts["boxes"][0].set_label(label)
    ax.set_xticks(places, labels, parse_math=False)
    ax.set_xlim(-0.5, len(labels) - 0.5)
    ax.legend()
