"""The regression of the outputs on Stein's features, and the candidates that follow from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._densities.frame import Frame
from ..._densities.sample import Sample
from ..._diagnosis.diagnosis import Target
from ..._error_bar import Allowance
from ..._errors import UnsuitableError
from ..._fitting.crossfit import Fit, coupling, held_out_sums, held_out_values, nested_fits
from ..._fitting.problem import Problem
from ..._fitting.targets import Targets
from ..._rows import Rows
from ..._types import Floats, Indices
from ..kinked.family import FoldFit
from ..method import Candidate
from .features import Features, PolynomialFields


@dataclass(frozen=True)
class _Side:
    """Some folds, the features that correct them, and a fit for each nested set of those."""

    folds: range
    features: Features
    fits: list[Fit]  # the first coefficient is the intercept


def _frames(sample: Sample, gradients: Floats, partial: bool) -> list[tuple[range, Frame]]:
    """The frame for each group of folds.

    Features that depend on the frame lose their zero mean on the draws that gave it: the bias is
    of order d / n, and at d = 100 far exceeds the error bar. So each half of the chain is
    corrected in the frame of the other.
    """
    frame, edges = sample.frame, sample.subsample.folds
    count = len(edges) - 1
    if not partial:
        return [(range(count), frame)]
    middle, s = edges[count // 2], frame.scores(gradients)
    if not 0 < middle < edges[-1]:
        raise UnsuitableError("there are too few draws for its fit")
    halves = {range(count // 2): slice(middle, None), range(count // 2, count): slice(middle)}
    return [
        (folds, frame.recentred(sample.z[:, other], s[:, other], sample.subsample.weight[other]))
        for folds, other in halves.items()
    ]


@dataclass(frozen=True)
class Coefficients:
    sides: list[_Side]
    signs: Floats  # (sets, columns): −1, or 0 for a column that gets no control

    @classmethod
    def fit(
        cls, problem: Problem, sample: Sample, gradients: Floats, targets: Targets
    ) -> "Coefficients":
        """Regress the outputs on the features of these gradients, one for each sampled state."""
        common = Features.affordable(sample)
        sizes = [1 + size for _, size in common.nested]
        wide = targets.groups if targets.wide else ()

        def side(folds: range, frame: Frame, twins: Sequence[Fit] = ()) -> _Side:
            features = replace(common, frame=frame)
            z, s = frame.points(sample.states), frame.scores(gradients)

            def design(rows: slice) -> Floats:
                return features.design(z[:, rows], s[:, rows])

            fits = nested_fits(
                design, targets, sample.subsample, sizes, problem.threads, folds, wide, True, twins
            )
            return _Side(folds, features, fits)

        first, *others = _frames(sample, gradients, common.partial)
        sides = [side(*first)]
        sides += [side(*each, sides[0].fits) for each in others]
        sides = [replace(each, fits=list(map(targets.of_all, each.fits))) for each in sides]
        squares = np.sum([[fit.held_out for fit in each.fits] for each in sides], axis=0)
        # Where a fit does worse than none, as for an unrelated label, it would only add noise.
        return cls(sides, np.where(squares >= sides[0].fits[0].unfitted, 0.0, -1.0))

    def combined(self, weights: Floats) -> tuple[Features, Floats]:
        """For new draws: features, and what turns their sums into a weighted sum of the sets."""
        side = self.sides[0]
        matrix = np.zeros((side.features.size, weights.shape[1]))
        for fit, weight in zip(side.fits, self.signs * weights, strict=True):
            matrix[: len(fit.whole) - 1] += np.where(weight != 0, fit.whole[1:], 0) * weight
        return side.features, matrix

    def fold_fits(self, place: int) -> list[FoldFit]:
        """Those of one of the nested sets."""
        return [
            FoldFit(fields, side.fits[place], held)
            for side in self.sides
            for fields in [PolynomialFields(side.features.first(len(side.fits[place].whole) - 1))]
            for held in range(len(side.folds))
        ]

    def candidates(
        self,
        problem: Problem,
        feature_sums: Callable[[Features, Indices, int, Rows, Indices], Floats],
        target: Target,
    ) -> tuple[Candidate, ...]:
        """Correct each fold with the coefficients that were fitted without it.

        `feature_sums` takes the features, each row's chain, a fold, rows and edges.
        """

        def control(chain: Indices, fold: int) -> Callable[[Rows, Indices], Floats]:
            side = next(side for side in self.sides if fold in side.folds)
            place, signs = side.folds.index(fold), self.signs.ravel()

            def sums(rows: Rows, edges: Indices) -> Floats:
                totals = feature_sums(side.features, chain, fold, rows, edges)
                parts = [fit.fitted(place, totals[:, : len(fit.whole) - 1]) for fit in side.fits]
                return np.asarray(signs * np.hstack(parts))

            return sums

        features, sets = self.sides[0].features, len(self.sides[0].fits)
        sums = held_out_sums(problem, control, problem.estimands.width * sets)

        frontier = target.support.frontier
        tails = frontier.tails(problem, held_out_values(problem, control, *frontier.at), sums)
        return tuple(
            Candidate(part, Allowance(coupling(fits), more, target.bias()), label)
            for (label, _), fits, part, more in zip(
                features.nested,
                zip(*(side.fits for side in self.sides), strict=True),
                np.hsplit(sums, sets),
                np.split(tails, sets),
                strict=True,
            )
        )
