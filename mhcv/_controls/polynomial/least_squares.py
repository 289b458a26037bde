"""Least squares with each fold left out in turn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from ..._threads import ordered_map
from ..._types import Floats
from .training import Picks

# Points whose features are built at a time: a whole fold, as a rule, in at most 16 MB.
_CHUNK = 2048
# Added to a unit diagonal. The first is just above the rounding of the normal equations, so an
# exact fit stays exact; the others are for features that depend on each other.
_RIDGES = (1e-13, 1e-10, 1e-7, 1e-4, 1.0)


@dataclass(frozen=True)
class Fit:
    """Coefficients, and weighted sums of squared residuals for each target."""

    folds: Floats  # (folds, features, targets): each fitted without its fold
    whole: Floats  # (features, targets)
    held_out: Floats
    in_sample: Floats  # over all folds, held or not


def _solve_nested(gram: Floats, cross: Floats, sizes: Sequence[int]) -> list[Floats]:
    """Solve the normal equations of each prefix of the features, with one factorisation."""
    norms = np.sqrt(np.maximum(np.diag(gram), 0))
    norms[norms <= 1e-8 * norms.max()] = np.inf  # zero but for rounding: left out
    for ridge in _RIDGES:
        unit = gram * (1 / norms)
        unit *= 1 / norms[:, None]
        np.fill_diagonal(unit, 1 + ridge)
        try:
            upper = cholesky(unit.T, overwrite_a=True, check_finite=False)
            break
        except LinAlgError:
            continue
    else:
        return [np.zeros((size, cross.shape[1])) for size in sizes]
    half = solve_triangular(upper, cross / norms[:, None], trans="T", check_finite=False)
    return [
        solve_triangular(upper[:size, :size], half[:size], check_finite=False) / norms[:size, None]
        for size in sizes
    ]


def nested_fits(
    features: Callable[[slice], Floats],
    targets: Floats,
    picks: Picks,
    sizes: Sequence[int],
    threads: int,
    held: range | None = None,
) -> list[Fit]:
    """Regress (m, n) targets on each prefix `sizes` of the features, which come as (p, points).

    The folds that are left out in turn are `held`, or all of them.
    """
    chunks, root = picks.chunks(_CHUNK), np.sqrt(picks.weight)
    folds, p = range(len(picks.folds) - 1), sizes[-1]

    def moments(fold: int) -> tuple[Floats, Floats, Floats]:
        gram, cross = np.zeros((p, p)), np.zeros((p, len(targets)))
        squares = np.zeros(len(targets))
        for rows in (rows for each, rows in chunks if each == fold):
            x, y = features(rows)[:p], targets[:, rows] * root[rows]
            x *= root[rows]
            gram += x @ x.T
            cross += x @ y.T
            squares += np.einsum("mn,mn->m", y, y)
        return gram, cross, squares

    parts = list(ordered_map(moments, folds, threads))
    total = tuple(reduce(np.add, each) for each in zip(*parts, strict=True))

    def fit(fold: int | None) -> list[tuple[Floats, Floats]]:
        """Coefficients without this fold and their residuals on it; for None, on everything."""
        gram, cross, squares = total if fold is None else parts[fold]
        train = (gram, cross) if fold is None else (total[0] - gram, total[1] - cross)
        return [
            (b, squares + np.sum(b * (gram[:size, :size] @ b - 2 * cross[:size]), axis=0))
            for b, size in zip(_solve_nested(*train, sizes), sizes, strict=True)
        ]

    *by_fold, whole = ordered_map(fit, [*(held or folds), None], threads)
    rounding = _RIDGES[0] * total[2]
    return [
        Fit(
            np.array([each[level][0] for each in by_fold]),
            whole[level][0],
            np.maximum(sum(each[level][1] for each in by_fold), rounding),
            np.maximum(whole[level][1], rounding),
        )
        for level in range(len(sizes))
    ]
