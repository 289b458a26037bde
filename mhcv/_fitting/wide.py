"""Cross-fitting for many more targets than a fold has batches.

A fold's correction is S G⁻¹ C, from the batch sums S of its features and the moments G and C of the
other folds. Solving for the few rows of S then costs far less than solving for each column of C.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._native import triangles
from .._types import Floats, Indices
from .problem import Problem
from .subsample import scattered

# Columns of one estimand that are solved for all the same, to measure its held-out error.
_VOTERS = 16


def solve(factored: tuple[Floats, Floats], right: Floats) -> Floats:
    """G⁻¹ right, in as many of the first features as it has rows. See `crossfit.factor`."""
    lower, norms = factored[0], factored[1][: len(right), None]
    half = triangles.apply(lower, np.divide(right, norms, order="C"), inverted=True)
    return np.asarray(triangles.apply(lower, half, inverted=True, transposed=True) / norms)


def voters(group: slice) -> Indices:
    return np.asarray(group.start + scattered(group.stop - group.start, _VOTERS))


def is_wide(problem: Problem, groups: Sequence[slice]) -> bool:
    """Whether that pays, with room for the smaller products and for the voters."""
    rows = problem.batching.starts[-1] / problem.layout.folds
    return bool(groups[-1].stop > 2 * (rows + _VOTERS * len(groups)))


@dataclass(frozen=True)
class Unsolved:
    """The normal equations of one fit."""

    factors: Sequence[tuple[slice, tuple[Floats, Floats]]]  # for each run of its targets
    cross: Floats

    def __call__(self, sums: Floats) -> Floats:
        """Sums of the features but the first, times their coefficients."""
        right = np.vstack([np.zeros(len(sums)), sums.T])
        solved = {id(each): each for _, each in self.factors}  # runs often share one
        rows = {key: solve(each, right).T for key, each in solved.items()}
        return np.hstack([rows[id(each)] @ self.cross[:, at] for at, each in self.factors])


def held_out_errors(in_sample: Floats, voted: Floats, groups: Sequence[slice]) -> Floats:
    """Those of all targets, from those of each group's voters, which `voted` has side by side.

    Noise in the coefficients adds about the same share to every target of a kind.
    """
    errors, start = in_sample.copy(), 0
    for group in groups:
        own = voters(group)
        held, fitted, start = voted[start : start + len(own)], in_sample[own], start + len(own)
        ratios = held[fitted > 0] / fitted[fitted > 0]
        errors[group] = in_sample[group] * (np.median(ratios) if len(ratios) else 1)
        errors[own] = held
    return errors
