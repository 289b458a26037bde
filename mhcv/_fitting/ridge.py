"""A cross-fit on many features that overlap, with a ridge that is chosen on held-out error."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from .._threads import ordered_map
from .._types import Floats, Indices
from .crossfit import Fit, Moments, factor, fold_moments, replace_features, residuals, total_moments
from .subsample import Subsample
from .wide import Unsolved, held_out_errors, solve, voters

# Added to a unit diagonal, starting from the second. The error is flat between neighbours.
_RIDGES = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)

# Features are smooth, so two that differ have other bits at almost every point, unless both have
# levelled off there. Two with the same bits at this many points share their moments.
_COMPARED = 64

# The features and the targets of one point.
Equation: TypeAlias = tuple[Floats, Floats]


def ridge_fits(
    features: Sequence[Callable[[slice], Floats]],
    known: Sequence[Sequence[Equation]],
    targets: Callable[[slice], Floats],
    subsample: Subsample,
    groups: Sequence[slice],
    threads: int,
    wide: bool,
) -> tuple[Fit, Fit]:
    """Regress targets on two like sets of features, each without the folds of one half in turn.

    Each equation that is `known` of a set counts as much as all the points. Each group of targets
    has a ridge of its own, which the first half chooses: a step function needs more than a smooth
    one. Any targets after the last group share the ridge of the first.
    """
    parts = fold_moments(features[0], targets, subsample, threads)
    middle = len(parts) // 2
    first, rungs = _fit(parts, known[0], groups, threads, range(middle), wide)
    some = slice(None, None, -(-len(subsample) // _COMPARED))
    changed = np.flatnonzero((features[0](some) != features[1](some)).any(axis=1))
    if 2 * len(changed) < len(parts[0][0]):
        replace_features(parts, changed, features[1], targets, subsample, threads)
    else:
        parts.clear()  # before as much again is allocated
        parts = fold_moments(features[1], targets, subsample, threads)
    held = range(middle, len(parts))
    return first, _fit(parts, known[1], groups, threads, held, wide, first, rungs)[0]


def _fit(
    parts: Sequence[Moments],
    known: Sequence[Equation],
    groups: Sequence[slice],
    threads: int,
    held: range,
    wide: bool,
    twin: Fit | None = None,
    rungs: Sequence[tuple[int, slice]] = (),
) -> tuple[Fit, Sequence[tuple[int, slice]]]:
    """One of the fits, and the place of each group's ridge. For `twin`, see `nested_fits`."""
    total = total_moments(parts)
    unfitted = total[2] - total[1][0] ** 2 / total[0][0, 0]
    for equation in known:
        x, y = (np.sqrt(sum(part[0][0, 0] for part in parts)) * side for side in equation)
        total = total[0] + np.triu(np.outer(x, x)).T, total[1] + np.outer(x, y), total[2] + y * y
    factors: dict[tuple[int | None, int], tuple[Floats, Floats]] = {}

    def solved(fold: int | None, rung: int, columns: Indices | slice) -> tuple[Floats, Floats]:
        """Coefficients without this fold and their residuals on it; for None, on everything."""
        own: Moments = total if fold is None else parts[fold]
        if (fold, rung) not in factors:
            factors[fold, rung] = factor(total[0], None if fold is None else own[0], _RIDGES[rung])
        cross = total[1][:, columns] - (0 if fold is None else own[1][:, columns])
        b = solve(factors[fold, rung], cross)
        left = residuals(own[0], own[1][:, columns], own[2][columns], b)
        return b, np.maximum(left, np.finfo(np.float64).eps * total[2][columns])

    def best_rung(group: slice) -> int:
        some = voters(group)

        def error(rung: int) -> float:
            left = sum(ordered_map(lambda fold: solved(fold, rung, some)[1], held[::2], threads))
            return float(np.log(left, out=np.zeros(len(some)), where=left > 0).sum())

        errors = {1: error(1)}
        for step in (1, -1):
            rung = min(errors, key=errors.__getitem__)
            while rung + step in range(len(_RIDGES)) and rung + step not in errors:
                errors[rung + step] = error(rung + step)
                if not errors[rung + step] < errors[rung]:
                    break
                rung += step
        return min(errors, key=errors.__getitem__)

    if not rungs:
        rungs = [(best_rung(group), group) for group in groups]
        if groups[-1].stop < len(total[2]):
            rungs.append((rungs[0][0], slice(groups[-1].stop, len(total[2]))))

    def fit(fold: int | None) -> list[Floats]:
        if twin and fold is None:
            return [twin.whole, twin.in_sample]
        some = voters if wide and fold is not None else lambda group: group
        found = [solved(fold, rung, some(group)) for rung, group in rungs]
        return [np.hstack(each) for each in zip(*found, strict=True)]

    *by_fold, whole = ordered_map(fit, [*held, None], threads)
    folds, left = map(np.array, zip(*by_fold, strict=True))
    kept = [factors[fold, rungs[0][0]] for fold in held]
    if not wide:
        return Fit(folds, whole[0], left.sum(axis=0), whole[1], unfitted, (), kept), rungs
    unsolved = [
        Unsolved([(at, factors[fold, rung]) for rung, at in rungs], total[1] - parts[fold][1])
        for fold in held
    ]
    held_out = held_out_errors(whole[1], left.sum(axis=0), [at for _, at in rungs])
    return Fit(folds, whole[0], held_out, whole[1], unfitted, unsolved, kept), rungs
