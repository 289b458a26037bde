"""Columns that are functions of the others.

A curved ridge can be as thin as any such function. What tells them apart is the log density: it
falls across a ridge, so that no fit without that column can explain a variance of ½. A derived
column adds nothing to the fit, and its gradient, if there is one, is zero. The same holds of a
column that was drawn at random given the others, such as a prediction.
"""

from itertools import product

import numpy as np

from ... import _calibration as tuned
from ..._densities.frame import Frame
from ..._densities.hermite import basis_size
from ..._errors import UnsuitableError
from ..._fitting.least_squares import gram
from ..._fitting.subsample import scattered
from ..._types import Flags, Floats
from .probe import POINTS_A_TERM, Probe, chance_of_mean, normal_scores

# The most terms of the quadratic that screens all columns, and its fewest points.
_MOST_SCREENED, _FEWEST_POINTS = 1000, 400
TEST_POINTS = 2000
# Tests that may fail before the search ends.
_MOST_FAILURES = 4
# The level of the test that a density is that of some columns.
_LEVEL = 1e-3
# A Jacobian whose log varies by less than this is a constant, but for the error of the fit.
_CONSTANT = 1e-3
# Ranges of a column; and what a flat density may leave in the sparser end, over the mean count.
_RANGES, _SPARSEST, _FULLEST = 10, 0.25, 1.5
# The share of the points at an end, and a fall there: a quarter of what a sparse end implies.
_END, _FALL = 0.01, -np.log(_SPARSEST) / 4


def _is_not_flat(column: Floats) -> bool:
    """Whether its draws thin out at an end, or crowd at both."""
    counts = np.histogram(column, _RANGES)[0]
    return not _SPARSEST < counts[[0, -1]].min() / counts.mean() < _FULLEST


def _suspects(points: Floats, log_density: Floats, count: int) -> tuple[Flags, Flags]:
    """Those of the first `count` columns that nearly follow from the others, and the flat ones.

    A quadratic explains the log density about as well without either kind, and most of the first.
    """
    u = ((points - points.mean(axis=0)) / points.std(axis=0)).T
    first, second = np.triu_indices(len(u) + 1)
    factors = np.vstack([u, np.ones(len(points))])
    design = factors[first] * factors[second]
    targets = np.vstack([log_density - log_density.mean(), normal_scores(u[:count])])
    inverse = np.linalg.inv(gram(design))
    fitted = inverse @ (design @ targets.T)
    left, dof = np.sum((targets - fitted.T @ design) ** 2, axis=1), len(points) - len(design)
    rise, share = np.empty((2, count))
    for j in range(count):
        own = np.flatnonzero((first == j) | (second == j))
        removed = fitted[own][:, [0, 1 + j]]
        solved = np.linalg.solve(inverse[np.ix_(own, own)], removed)
        rise[j], share[j] = np.sum(removed * solved, axis=0) / dof
    follows = (rise < tuned.SUSPECT_RISE) & (share + left[1:] / dof < 0.5)
    return follows, rise < tuned.DERIVED_VARIANCE


class _Search:
    """Columns are known by their places in `points`, where the continuous ones come first."""

    def __init__(self, points: Floats, flat: Flags, log_density: Floats | None) -> None:
        """`flat` has an entry for each continuous column."""
        at = scattered(len(points), TEST_POINTS)
        self._points, self._flat = points[at], flat
        self._log_density = None if log_density is None else log_density[at]

    def fit_without(self, derived: list[int], tested: list[int]) -> Probe | None:
        """The fit on the other columns, if they explain the log density and the tested ones."""
        try:
            fit = Probe.of(np.delete(self._points, derived, axis=1))
        except UnsuitableError:
            return None
        log_density = self._log_density
        if log_density is not None and fit.unexplained(log_density) >= tuned.DERIVED_VARIANCE:
            return None

        def follows(j: int) -> bool:
            column = self._points[:, j]
            forms = column / column.std(), normal_scores(column)
            if min(map(fit.unexplained, forms)) <= tuned.DERIVED_SHARE:
                return True
            if not (self._flat[j] and _is_not_flat(column)):
                return False
            if log_density is None:
                return True
            # A parameter on a plateau thins out too, but its log density falls there.
            left, count = fit.left(log_density)[column.argsort()], 1 + int(_END * len(column))
            return bool(min(left[:count].mean(), left[-count:].mean()) > -_FALL)

        return fit if all(map(follows, tested)) else None

    def derived(self, suspects: list[int]) -> list[int]:
        """As many of these as can go, and the last in preference."""
        derived: list[int] = []
        failures = 0
        for j in reversed(suspects):
            if self.fit_without([*derived, j], [j]):
                derived.append(j)
            elif (failures := failures + 1) == _MOST_FAILURES:
                break
        return derived

    def _has_jacobian(self, derived: list[int], column: int, other: int) -> bool:
        """Whether the slope of a derived column in another varies."""
        fit = Probe.of(np.delete(self._points, derived, axis=1))
        move = np.zeros((1, self._points.shape[1]))
        move[0, other] = self._points[:, other].std()
        slopes = fit.slopes(self._points[:, column], np.delete(move, derived, axis=1))
        low, high = np.quantile(np.abs(slopes), [0.25, 0.75])
        return bool(high - low > _CONSTANT * high)

    def settled(self, derived: list[int], suspects: list[int]) -> tuple[list[int], list[int]]:
        """Exchange derived columns for others, until the density is plausibly that of the rest."""
        log_density = self._log_density
        assert log_density is not None

        def plausibility(columns: list[int]) -> float:
            fit = self.fit_without(columns, columns)
            if fit is None:
                return -1.0
            moves = fit.frame.factor.T[: len(self._flat) - len(columns)]
            return chance_of_mean(fit.slopes(log_density, moves))  # a score has mean zero

        current = plausibility(derived)
        while True:
            swaps = product(derived, sorted(set(suspects) - set(derived)))
            options = [
                (
                    plausibility(columns := [new if j == old else j for j in derived]),
                    old,
                    new,
                    columns,
                )
                for old, new in swaps
            ]
            best, *_, columns = max(options, default=(-1.0, 0, 0, derived))
            if current > _LEVEL or best <= current:
                least = _LEVEL if current > _LEVEL else 0.0
                rivals = {
                    new
                    for chance, old, new, _ in options
                    if chance >= least and self._has_jacobian(derived, old, new)
                }
                return sorted(derived), sorted(rivals)
            current, derived = best, columns


def derived_columns(
    frame: Frame,
    states: Floats,
    labels: Flags,
    log_density: Floats | None,
    gradients: Floats | None,
) -> tuple[list[int], list[int]]:
    """The frame's free coordinates that are not the density's, and any that may be so instead."""
    columns = np.append(frame.free, np.flatnonzero(labels))
    terms = basis_size(len(columns), 2)
    if frame.dim < 2:
        return [], []
    if gradients is not None:
        follows = flat = np.count_nonzero(gradients, axis=0)[frame.free] == 0
        log_density = None
    elif log_density is not None and terms <= min(_MOST_SCREENED, len(states) / POINTS_A_TERM):
        at = scattered(len(states), max(POINTS_A_TERM * terms, _FEWEST_POINTS))
        follows, flat = _suspects(states[at][:, columns], log_density[at], frame.dim)
    else:
        return [], []
    if not (suspects := np.flatnonzero(follows | flat).tolist()):
        return [], []

    search = _Search(states[:, columns], flat, log_density)
    found, rivals = search.derived(suspects), list[int]()
    if found and log_density is not None:
        found, rivals = search.settled(found, suspects)
    return columns[found].tolist(), columns[rivals].tolist()
