"""Pictures of the marginal posteriors."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .._chain import Draws
from .._errors import DiagnosticWarning
from .._estimands import Outputs
from .._estimation import latex
from .._estimation.choice import Choice
from .._estimation.estimate import estimate, read_with
from .._estimation.pose import pose
from .._estimation.result import Estimate
from .._names import rows_named
from .._types import Floats
from ._canvas import PLAIN, REDUCED, label, subplots
from ._densities import PROBABILITIES, density_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Outputs that are drawn unless others are named.
_MOST_MARGINALS = 30
_MOST_DRAWS, _BINS = 200_000, 40
# An axis ends at this many times its highest bar, since a density may be infinite at a wall.
_TALLEST = 5


def checked_levels(level: float | Iterable[float]) -> list[float]:
    levels = list(level) if isinstance(level, Iterable) else [level]
    if not levels or not all(isinstance(each, Real) and 0 < each < 1 for each in levels):
        raise ValueError(f"level must lie strictly between 0 and 1, such as 0.9, not {level!r}")
    return sorted(set(map(float, levels)))


@dataclass(frozen=True)
class Source:
    """A chain, and the options of its estimate."""

    chain: Any
    options: dict[str, Any]

    @classmethod
    def of(cls, source: Any, options: dict[str, Any]) -> Source:
        return cls(*read_with(source, options, "a plot"))

    def choice(self, only: str | Iterable[str] | None) -> Choice:
        return Choice.of(self.chain, self.options.get("f"), only, self.options.get("derived"))

    def names(self, only: str | Iterable[str] | None) -> Sequence[str]:
        choice = self.choice(only)
        return (choice.catalog or Outputs.of(Draws(choice.chain).resampled, choice.f)).names


@dataclass(frozen=True)
class Posterior:
    """Some outputs of a chain."""

    choice: Choice
    columns: list[int]  # theirs, among the choice's
    values: Floats  # at evenly spaced draws
    estimate: Estimate  # with the quantiles at `PROBABILITIES`, and at the ends of the intervals
    levels: list[float]

    @classmethod
    def of(cls, source: Source, names: Sequence[str], levels: list[float]) -> Posterior:
        ends = (1 + np.outer([-1, 1], levels)) / 2
        with warnings.catch_warnings():  # the far ends of a curve may rest on few draws
            warnings.filterwarnings("ignore", ".*beyond the outer quantiles", DiagnosticWarning)
            options: dict[str, Any] = {"quantiles": np.append(PROBABILITIES, ends), "only": names}
            result = estimate(source.chain, **source.options | options)
        choice = source.choice(names)
        outputs = Outputs.of((draws := Draws(choice.chain)).resampled, choice.f)
        columns = rows_named(names, outputs.names, "only=")
        values = outputs.at(draws, *draws.spaced(_MOST_DRAWS))[:, columns]
        return cls(choice, columns, values, result, levels)

    @property
    def color(self) -> str:
        return PLAIN if self.estimate.method == "plain" else REDUCED

    def label(self, j: int) -> dict[str, Any]:
        return label(self.estimate.names[j], latex.symbols(self.estimate._catalog, None)[j])

    def quantiles(self, j: int, probabilities: Floats, key: str = "quantiles") -> Floats:
        assert self.estimate.probabilities is not None
        at = np.searchsorted(self.estimate.probabilities, probabilities)
        return np.asarray(getattr(self.estimate, key)[at, j])

    def interval(self, j: int, level: float) -> Floats:
        return self.quantiles(j, (1 + np.array([-1, 1]) * level) / 2)

    def curve(self, j: int) -> tuple[Floats, Floats] | None:
        errors = self.quantiles(j, PROBABILITIES, "quantile_mcse")
        return density_curve(self.quantiles(j, PROBABILITIES), errors)

    def fitted_points(self) -> tuple[Floats, Floats] | None:
        """The outputs at weighted points of a density that fits closely, if there is one."""
        from .._controls.density.control import weighted_points

        if self.estimate.method == "plain":
            return None
        found = weighted_points(pose(self.choice.chain, f=self.choice.f))
        return found and (found[0][:, self.columns], found[1])

    def span(self, j: int) -> Floats:
        """The range of an axis: all but the farthest draws."""
        low, high = self.quantiles(j, PROBABILITIES[[0, -1]])
        margin, values = 0.1 * (high - low), self.values[:, j]
        low, high = max(low - margin, values.min()), min(high + margin, values.max())
        return np.array([low, high] if low < high else [low - 0.5, low + 0.5])

    def histogram(self, j: int) -> tuple[Floats, Floats]:
        values, span = self.values[:, j], self.span(j)
        bins = np.linspace(span[0], span[1], _BINS + 1)
        if (values == np.rint(values)).all():
            step = math.ceil((span[1] - span[0] + 1) / _BINS)
            bins = np.arange(math.floor(span[0]) - 0.5, span[1] + step, step)
        return np.histogram(values, bins)[0] / len(values) / np.diff(bins), bins

    def draw(self, ax: Axes, j: int) -> None:
        """The histogram, the density and the intervals of one output."""
        if not bare(ax, bool(np.isfinite(self.estimate.mean[j]))):
            return
        heights, bins = self.histogram(j)
        ax.stairs(heights, bins, fill=True, color=PLAIN, alpha=0.2, label="draws")
        if curve := self.curve(j):
            ax.plot(*curve, color=self.color, label=f"density ({self.estimate.method})")
        for rank, level in enumerate(self.levels):
            ax.plot(
                self.interval(j, level),
                [0, 0],
                color=self.color,
                lw=(3 + len(self.levels)) / 2**rank,
                solid_capstyle="butt",
                clip_on=False,
                zorder=3,
                label=f"{100 * level:g}% credible interval" + ", and mean" * (rank == 0),
            )
        mean = self.estimate.mean[j]
        ax.plot(mean, 0, "o", color=self.color, mfc="white", clip_on=False, zorder=4)
        ax.set_xlim(bins[0], bins[-1])
        ax.set_ylim(0, min(ax.get_ylim()[1], _TALLEST * heights.max() or np.inf))


def bare(ax: Axes, finite: bool) -> bool:
    """Make these the axes of a density, and return whether there is one to draw."""
    ax.set_yticks([])
    ax.spines[["left", "right", "top"]].set_visible(False)
    ax.locator_params(axis="x", nbins=3)
    if not finite:
        ax.text(0.5, 0.5, "not finite", ha="center", transform=ax.transAxes)
    return finite


def caption(figure: Figure, place: Any, columns: int, left_out: int, *notes: str) -> None:
    entries = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    title = "\n".join([*notes, *[f"{left_out:,} more outputs are not shown"] * (left_out > 0)])
    figure.legend(entries.values(), entries, loc=place, ncols=columns, frameon=False, title=title)


def marginals(
    source: Any, *, only: Iterable[str] | None = None, level: float = 0.9, **options: Any
) -> Figure:
    """Draw each output's variance-reduced density over the histogram of its draws.

    Args:
        source: A `Chain`, or anything that `mhcv.read` takes.
        only: Names such as "tau", "theta" or "the*". By default, the first 30 outputs.
        level: The mass of the central credible interval that is marked.
        **options: As for `mhcv.summary`.
    """
    levels, read = checked_levels(level), Source.of(source, options)
    names = read.names(only)
    count = len(names) if only is not None else min(len(names), _MOST_MARGINALS)
    posterior = Posterior.of(read, names[:count], levels)
    columns = min(count, max(3, math.ceil(math.sqrt(count))))
    lines = math.ceil(count / columns)
    size = max(2.3 * columns, 6.5), 1.6 * lines + 0.6
    figure, grid = subplots(lines, columns, squeeze=False, figsize=size)
    for j in range(count):
        posterior.draw(grid.flat[j], j)
        grid.flat[j].xaxis.label.set(**posterior.label(j))
    for ax in grid.flat[count:]:
        ax.remove()
    caption(figure, "outside upper center", 3, len(names) - count)
    return figure  # type: ignore[no-any-return]
