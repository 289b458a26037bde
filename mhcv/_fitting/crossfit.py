"""Cross-fitting: each fold is corrected by a control that was fitted without it.

A control that has seen the draws it corrects has fitted their noise. That biases the mean, and
hides the error that is left.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._native import triangles
from .._rows import Rows
from .._threads import ordered_map
from .._types import Floats, Indices
from .problem import Problem
from .subsample import Subsample
from .wide import Unsolved, held_out_errors, solve, voters

# Points whose features are built at a time: a whole fold, as a rule, in at most 16 MB.
_CHUNK = 2048
# Added to a unit diagonal. The first is just above the rounding of the normal equations, so an
# exact fit stays exact; the others are for features that depend on each other.
_RIDGES = (1e-13, 1e-10, 1e-7, 1e-4, 1.0)

# Weighted sums of features × features (as `triangles` has it), of features × targets, and of each
# target's square.
Moments: TypeAlias = tuple[Floats, Floats, Floats]
# From a fold and the chain of each of some of its rows to their control: its sums over rows
# edges[i]:edges[i + 1].
HeldOut: TypeAlias = Callable[[Indices, int], Callable[[Rows, Indices], Floats]]


def held_out_sums(problem: Problem, control: HeldOut, width: int) -> Floats:
    """The batch sums of `width` controls over the whole chain."""

    def sums(chain: Indices, draw: Indices, fold: int, edges: Indices) -> Floats:
        return control(chain, fold)(problem.draws.rows(chain, draw), edges)

    return problem.layout.sweep_by_fold(sums, width, problem.threads)


def held_out_values(problem: Problem, control: HeldOut, chain: Indices, draw: Indices) -> Floats:
    """The controls at single draws, one a row."""
    folds, values = problem.layout.fold_of(chain, draw), []
    for fold in np.unique(folds).tolist():
        at = chain[folds == fold], draw[folds == fold]
        values.append(control(at[0], fold)(problem.draws.rows(*at), np.arange(len(at[0]) + 1)))
    return np.vstack(values)[np.argsort(np.argsort(folds, kind="stable"))]


@dataclass(frozen=True)
class Fit:
    """Coefficients, and weighted sums of squared residuals for each target."""

    folds: Floats  # (folds, features, targets): each fitted without its fold
    whole: Floats  # (features, targets)
    held_out: Floats
    in_sample: Floats  # over all folds, held or not
    unfitted: Floats  # the same for the first feature alone, which is a constant as a rule
    unsolved: Sequence[Unsolved] = ()  # for a wide fit, whose `folds` hold only the voters
    factors: Sequence[tuple[Floats, Floats]] = ()  # if kept: the `factor` of each, for all features
    spread: Callable[[Floats], Floats] = np.asarray  # from the targets of `folds` to all columns

    def fitted(self, place: int, sums: Floats) -> Floats:
        """Sums of the features but the first, times the coefficients of one of the held folds."""
        found = self.unsolved[place](sums) if self.unsolved else sums @ self.folds[place, 1:]
        return self.spread(found)

    def coefficients(self, place: int, targets: Indices) -> Floats:
        """Those of some targets, without one of the held folds. Its factor must have been kept."""
        if not self.unsolved:
            return np.asarray(self.folds[place][:, targets])
        return solve(self.factors[place], self.unsolved[place].cross[:, targets])


def coupling(fits: Sequence[Fit]) -> Floats:
    """The share of the held-out variance that is due to noise in the coefficients.

    At worst, fold a corrects b with the very term by which b corrects a, and that share counts
    twice. The noiseless variance is close to the geometric mean of the in-sample and held-out ones.
    """
    return np.asarray(
        1 - np.fmin(np.sqrt(fits[0].in_sample / sum(fit.held_out for fit in fits)), 1)
    )


def factor(gram: Floats, less: Floats | None = None, least: float = 0.0) -> tuple[Floats, Floats]:
    """L and the norms of the features, where L L' is `gram` − `less` at norm one, plus a ridge."""
    norms = np.sqrt(np.maximum(np.diag(gram) - (0 if less is None else np.diag(less)), 0))
    norms[norms <= 1e-8 * norms.max()] = np.inf  # zero but for rounding: left out
    for ridge in _RIDGES:
        lower = triangles.scaled_cholesky(gram, less, 1 / norms, 1 + ridge + least)
        if lower is not None:
            return lower, norms
    return np.eye(len(gram), order="F"), np.full(len(gram), np.inf)


def _solve_nested(factored: tuple[Floats, Floats], cross: Floats, outs: Sequence[Floats]) -> Floats:
    """Solve the normal equations of each prefix of the features, as long as each of `outs`.

    Returns the coefficients of the features made orthonormal, which no prefix changes.
    """
    lower, norms = factored
    half = triangles.apply(lower, np.divide(cross, norms[:, None], order="C"), inverted=True)
    for out in outs:
        out[:] = half[: len(out)]
        triangles.apply(lower, out, inverted=True, transposed=True)
        out /= norms[: len(out), None]
    return np.asarray(half)


def residuals(gram: Floats, cross: Floats, squares: Floats, b: Floats) -> Floats:
    """The sums of squares that coefficients leave."""
    size = len(b)
    image = triangles.apply(gram, b.copy())
    image -= cross[:size]
    twice = np.einsum("p,pm,pm->m", np.diag(gram)[:size], b, b)
    return np.asarray(squares + 2 * np.einsum("pm,pm->m", b, image) - twice)


def fold_moments(
    features: Callable[[slice], Floats],
    targets: Callable[[slice], Floats],
    subsample: Subsample,
    threads: int,
) -> list[Moments]:
    """Those of each fold. Features and targets both come with a column a point."""
    chunks, root = subsample.chunks(_CHUNK), np.sqrt(subsample.weight)
    p, m = len(features(slice(1))), len(targets(slice(1)))
    # In one block they get huge pages, which are far cheaper to touch for the first time.
    grams = np.zeros((len(subsample.folds) - 1, p, p)).swapaxes(1, 2)

    def moments(fold: int) -> Moments:
        cross, squares = np.zeros((p, m)), np.zeros(m)
        for rows in (rows for each, rows in chunks if each == fold):
            x, y = features(rows), targets(rows) * root[rows]
            x *= root[rows]
            triangles.add_gram(np.ascontiguousarray(x), grams[fold])
            cross += x @ y.T
            squares += np.einsum("mn,mn->m", y, y)
        return grams[fold], cross, squares

    return list(ordered_map(moments, range(len(grams)), threads))


def replace_features(
    parts: Sequence[Moments],
    changed: Indices,
    features: Callable[[slice], Floats],
    targets: Callable[[slice], Floats],
    subsample: Subsample,
    threads: int,
) -> None:
    """Turn `fold_moments` into those of features of which only some have changed."""
    chunks = subsample.chunks(_CHUNK)

    def renew(fold: int) -> None:
        gram, cross, _ = parts[fold]
        products, cross[changed] = np.zeros((len(changed), len(gram))), 0
        for rows in (rows for each, rows in chunks if each == fold):
            x = features(rows)
            new = x[changed] * subsample.weight[rows]
            products += new @ x.T
            cross[changed] += new @ targets(rows).T
        gram[changed], gram[:, changed] = products, products.T

    list(ordered_map(renew, range(len(parts)), threads))


def total_moments(parts: Sequence[Moments]) -> Moments:
    gram, cross, squares = parts[0]
    total = gram.copy("F"), cross.copy(), squares.copy()
    for part in parts[1:]:
        for own, more in zip(total, part, strict=True):
            own += more
    return total


def nested_fits(
    features: Callable[[slice], Floats],
    targets: Callable[[slice], Floats],
    subsample: Subsample,
    sizes: Sequence[int],
    threads: int,
    held: range | None = None,
    wide: Sequence[slice] = (),
    keep_factors: bool = False,
    twins: Sequence[Fit] = (),
) -> list[Fit]:
    """Regress targets on each prefix `sizes` of the features. Both come with a column a point.

    The folds that are left out in turn are `held`, or all of them. For a wide fit, `wide` gives the
    targets of each estimand. `twins`, fitted on like features without the other folds, lend their
    `whole` and `in_sample`, which only one half of a chain needs.
    """
    parts = fold_moments(lambda rows: features(rows)[: sizes[-1]], targets, subsample, threads)
    total = total_moments(parts)
    held, m = held or range(len(parts)), len(total[2])
    some: slice | Indices = np.concatenate(list(map(voters, wide))) if wide else slice(None)
    folds = [np.empty((len(held), size, len(total[2][some]))) for size in sizes]
    wholes = [each.whole for each in twins] or [np.empty((size, m)) for size in sizes]
    unsolved, factors = {}, {}

    def fit(place: int) -> Floats:
        """Fit without one fold, and give each prefix's residuals on it; last, fit on everything."""
        if place == len(held) and twins:
            return np.array([twins[0].unfitted, *(each.in_sample for each in twins)])
        if place == len(held):
            half = _solve_nested(factor(total[0]), total[1], wholes)
            return np.asarray(total[2] - np.cumsum(half**2, axis=0)[np.subtract([1, *sizes], 1)])
        own, outs = parts[held[place]], [each[place] for each in folds]
        factored, cross = factor(total[0], own[0]), total[1] - own[1]
        _solve_nested(factored, cross[:, some], outs)
        if keep_factors:
            factors[place] = factored
        if wide:
            unsolved[place] = [Unsolved([(slice(None), factored)], cross[:size]) for size in sizes]
        return np.array([residuals(own[0], own[1][:, some], own[2][some], b) for b in outs])

    *by_fold, whole = ordered_map(fit, range(len(held) + 1), threads)
    rounding = _RIDGES[0] * total[2]
    held_out, in_sample = np.maximum(sum(by_fold), rounding[some]), np.maximum(whole, rounding)
    return [
        Fit(
            folds[i],
            wholes[i],
            held_out_errors(in_sample[i + 1], held_out[i], wide) if wide else held_out[i],
            in_sample[i + 1],
            in_sample[0],
            [unsolved[place][i] for place in sorted(unsolved)],
            [factors[place] for place in sorted(factors)],
        )
        for i in range(len(sizes))
    ]
