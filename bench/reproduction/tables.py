"""The tables of gains, from whatever runs have finished."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.pages import figure, markdown
from bench.problems import covered, gain, gain_interval
from mhcv._types import Floats

from .cases import Case, Group, cases
from .published import Figure
from .runs import COLUMNS, Study

_HEADER = ("target", "n", "published", '"paper" [95%]', "", '"auto"', "covers", "warns")
# A larger gain means errors under 1e-7 of the plain mean's: the control is exact but for rounding
# and the fit's tolerance.
_EXACT = 1e14
# A cell is marked when it is further than this factor from the published one.
_AGREEMENT = 2


@dataclass(frozen=True)
class _Cell:
    """One estimator's errors against the truth, shaped (runs, coordinates)."""

    plain: Floats
    reduced: Floats
    coverage: float
    warned: float
    ends: tuple[Callable[[Floats], float], ...]  # what is shown of the coordinates' gains

    def gains(self) -> list[float]:
        return [end(gain(self.plain, self.reduced, 0)) for end in self.ends]

    def intervals(self) -> list[tuple[float, float]]:
        """Those of the coordinates at the ends."""
        gains = gain(self.plain, self.reduced, 0)
        ends = ([int(np.argmax(gains == end(gains)))] for end in self.ends)
        return [gain_interval(self.plain[:, at], self.reduced[:, at], 0) for at in ends]


def _truth(study: Study, table: str, case: Case, column: str) -> tuple[Floats, Floats] | None:
    """The true means of what a column estimates, and their standard errors."""
    if case.truth is not None:
        return case.truth
    runs = study.load(table, case, "truth").get("mean", np.empty(0))
    if len(runs) < 2:
        return None
    # With an f, a truth run estimates the coordinates and then f.
    dim = case.model.dim
    means = runs[:, 0, dim:] if column == "auto" and case.f is not None else runs[:, 0, :dim]
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(len(means))


def _cell(runs: dict[str, Floats], truth: tuple[Floats, Floats], group: Group, size: int) -> _Cell:
    true, true_se = (array[group.columns] for array in truth)
    plain, mean, low, high = (
        runs[key][:, size, group.columns] for key in ("plain", "mean", "low", "high")
    )
    coverage = float(covered(mean, low, high, true, true_se).mean())
    warned = float(runs["warned"][:, size].mean())
    if isinstance(group.published[size], tuple):
        return _Cell(plain - true, mean - true, coverage, warned, (np.min, np.max))
    # One number for coordinates that are alike: pool their squared errors within each run.
    plain, mean = (np.linalg.norm(a - true, axis=1, keepdims=True) for a in (plain, mean))
    return _Cell(plain, mean, coverage, warned, (np.min,))


def _paper_columns(cell: _Cell, published: Figure | None) -> list[str]:
    gains = cell.gains()
    shown = " – ".join(
        f"{figure(value)} [{figure(low, 2)}, {figure(high, 2)}]"
        for value, (low, high) in zip(gains, cell.intervals(), strict=True)
    )
    ratios = np.divide(gains, gains if published is None else published)
    return [shown, "↓" * any(ratios < 1 / _AGREEMENT) + "↑" * any(ratios > _AGREEMENT)]


def _auto_columns(cell: _Cell) -> list[str]:
    gains = cell.gains()
    shown = "exact" if min(gains) > _EXACT else " – ".join(figure(value) for value in gains)
    return [shown, f"{cell.coverage:.0%}", f"{cell.warned:.0%}"]


def _span(counts: list[int]) -> str:
    return str(counts[0]) if len(set(counts)) == 1 else f"{min(counts)} to {max(counts)}"


def render(study: Study, table: str) -> str:
    """One table in Markdown, with the runs that it rests on and what they cost."""
    rows, notes = [], []
    counts: dict[str, list[int]] = {column: [] for column in COLUMNS}
    seconds = dict.fromkeys(("sampling", *COLUMNS), 0.0)
    for case in cases(table, study.data):
        runs = {column: study.load(table, case, column) for column in COLUMNS}
        truths = {column: _truth(study, table, case, column) for column in ("paper", "auto")}
        for column, record in runs.items():
            spent = record.get("seconds", np.empty((0, 2)))
            counts[column].append(len(spent))
            seconds[column] += spent[:, 1].sum()
            if column != "auto":  # which shares its chains with "paper"
                seconds["truth" if column == "truth" else "sampling"] += spent[:, 0].sum()

        for group in case.groups:
            for i, size in enumerate(study.sizes(case)):
                published = group.published[i] if size == case.sizes[i] else None
                cells = {
                    column: _cell(runs[column], truth, group, i)
                    for column, truth in truths.items()
                    if truth is not None and counts[column][-1] > 1
                }
                ends = () if published is None else np.atleast_1d(published)
                rows.append([
                    ", ".join(filter(None, (case.label, group.label))) if i == 0 else "",
                    f"{size:,}",
                    " – ".join(f"{end:,g}" for end in ends),
                    *(_paper_columns(cells["paper"], published) if "paper" in cells else [""] * 2),
                    *(_auto_columns(cells["auto"]) if "auto" in cells else [""] * 3),
                ])  # fmt: skip

        if case.truth is None and (truth := truths["paper"]) and counts["paper"][-1] > 1:
            plain = runs["paper"]["plain"][:, -1]
            spread = np.hypot(plain.std(axis=0, ddof=1) / np.sqrt(len(plain)), truth[1])
            z = (plain.mean(axis=0) - truth[0]) / spread
            notes.append(f"{np.sqrt(np.mean(z**2)):.1f} ({case.label})")

    foot = f'{_span(counts["paper"])} runs of "paper" and {_span(counts["auto"])} of "auto".'
    if notes:
        foot += (
            f" The truth is the mean of {_span(counts['truth'])} further runs. Its distance from "
            "the plain mean of all the others, in standard errors, has a root mean square over "
            f"coordinates of {' and '.join(notes)}."
        )
    cost = ", ".join(f"{part} {figure(spent, 2)}" for part, spent in seconds.items() if spent)
    return f"{markdown(_HEADER, rows)}\n\n{foot}" + (f" Processor seconds: {cost}." if cost else "")
