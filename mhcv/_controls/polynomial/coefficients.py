"""The regression of the outputs on Stein's features, and the corrections that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._arguments import as_float64
from ..._chain import read_rows
from ..._rows import Rows
from ..._types import Floats
from ..layout import Block
from ..problem import Correction, Problem, UnsuitableError
from .features import Features
from .frame import Frame
from .least_squares import Fit, nested_fits
from .sample import Frontier, Sample

# Draws of the frontier that are examined, and how much more is taken to be left beyond them.
_FRONTIER_POINTS = 24
_GROWTH = 5.0
# That allowance, in standard errors, is about this large on a chain that has seen its tails, whose
# batch means need no help. Both were set for coverage on log-gamma targets.
_USUAL_ALLOWANCE = 1.3
# What is left at the frontier is put down to chance up to this many times its usual size.
_CHANCE_A_DIMENSION, _MOST_CHANCE = 0.125, 3.0


@dataclass(frozen=True)
class _Side:
    """Some folds, the features that correct them, and a fit for each level of those."""

    folds: range
    features: Features
    fits: list[Fit]  # the first coefficient is the intercept


def _frames(sample: Sample, gradients: Floats) -> list[tuple[range, Frame]]:
    """The frame for each group of folds.

    Features that depend on the frame lose their zero mean on the draws that gave it: the bias is
    of order d / n, and at d = 100 far exceeds the error bar. So each half of the chain is
    corrected in the frame of the other.
    """
    frame, edges = sample.frame, sample.picks.folds
    count = len(edges) - 1
    if not sample.features.partial:
        return [(range(count), frame)]
    middle, s = edges[count // 2], frame.scores(gradients)
    if not 0 < middle < edges[-1]:
        raise UnsuitableError("there are too few draws for its fit")
    halves = {range(count // 2): slice(middle, None), range(count // 2, count): slice(middle)}
    return [
        (folds, frame.recentred(sample.z[:, other], s[:, other], sample.picks.weight[other]))
        for folds, other in halves.items()
    ]


@dataclass(frozen=True)
class Coefficients:
    sides: list[_Side]
    spread: Floats  # the root mean square of what each level leaves of each column, held out

    @classmethod
    def fit(cls, problem: Problem, sample: Sample, gradients: Floats) -> "Coefficients":
        """Regress the outputs on the features of these gradients, one for each sampled state."""
        sizes = [1 + size for _, size in sample.features.levels]

        def side(folds: range, frame: Frame) -> _Side:
            features = replace(sample.features, frame=frame)
            z, s = frame.points(sample.states), frame.scores(gradients)

            def design(rows: slice) -> Floats:
                return features.design(z[:, rows], s[:, rows])

            columns, threads = sample.columns.T, problem.threads
            fits = nested_fits(design, columns, sample.picks, sizes, threads, folds)
            return _Side(folds, features, fits)

        sides = [side(*each) for each in _frames(sample, gradients)]
        squares = sum(np.hstack([fit.held_out for fit in each.fits]) for each in sides)
        return cls(sides, np.sqrt(squares / sample.picks.weight.sum()))

    def blend(self, weights: Floats) -> tuple[Features, Floats]:
        """For new draws: features, and what turns their sums into a blend of the levels."""
        side = self.sides[0]
        matrix = np.zeros((side.features.size, weights.shape[1]))
        for fit, weight in zip(side.fits, weights, strict=True):
            matrix[: len(fit.whole) - 1] -= fit.whole[1:] * weight
        return side.features, matrix

    def corrections(
        self,
        problem: Problem,
        method: str,
        feature_sums: Callable[[Features, Block, Rows], Floats],
        doubt: Floats | float,
        frontier: Frontier,
        coupling: float = 1.0,
    ) -> dict[str, Correction]:
        """Correct each fold with the coefficients that were fitted without it.

        What a polynomial leaves of an output is largest in the tails, so the error may come mostly
        from mass that the chain never reached. The error bar allows for that mass times what is
        left at the frontier. For `coupling`, see `_inflation`.
        """
        width = problem.plain.shape[2]

        def sums(block: Block) -> Floats:
            rows = read_rows(problem.chain, block.chain, block.start, block.stop)
            side = next(side for side in self.sides if block.fold in side.folds)
            totals = feature_sums(side.features, block, rows)
            betas = (fit.folds[side.folds.index(block.fold), 1:] for fit in side.fits)
            return -np.hstack([totals[:, : len(beta)] @ beta for beta in betas])

        layout, levels = problem.layout, len(self.sides[0].fits)
        worst = np.argsort(frontier.beyond)[-_FRONTIER_POINTS:]
        at = frontier.chain[worst], frontier.draw[worst]
        every = layout.sweep(sums, width * levels, problem.threads)
        corrected = np.tile(problem.plain, levels) + every
        mean = corrected.sum(axis=(0, 1)) / (layout.chains * layout.draws)
        farthest = np.vstack([sums(layout.single(*row)) for row in zip(*at, strict=True)])
        farthest += np.tile(problem.outputs.columns(as_float64(problem.chain.states[at])), levels)
        # In many dimensions most of what is left at a draw has nothing to do with one direction.
        chance = min((self.sides[0].features.frame.dim - 1) * _CHANCE_A_DIMENSION, _MOST_CHANCE)
        left = np.maximum(np.abs(farthest - mean) - chance * self.spread, 0)
        unseen = _GROWTH * (left * frontier.beyond[worst, None]).max(axis=0)
        excess = np.nan_to_num(unseen / problem.errors(corrected).error, posinf=0.0)
        excess = np.maximum(excess - _USUAL_ALLOWANCE, 0)
        return {
            label: Correction(method, part, None, _inflation(fits, coupling), doubt, caution=more)
            for (label, _), fits, part, more in zip(
                self.sides[0].features.levels,
                zip(*(side.fits for side in self.sides), strict=True),
                np.split(every, levels, axis=2),
                np.split(excess, levels),
                strict=True,
            )
        }


def _inflation(fits: tuple[Fit, ...], coupling: float) -> Floats:
    """The factor by which batch means understate the error of a cross-fitted estimate.

    Noise in the coefficients couples the folds. At worst, with a `coupling` of one, fold a
    corrects b with the very term by which b corrects a, and that share of the variance counts
    twice. The noiseless variance is close to the geometric mean of the in-sample and held-out ones.
    """
    noiseless = np.sqrt(fits[0].in_sample / sum(fit.held_out for fit in fits))
    return np.asarray(np.sqrt(1 + coupling * (1 - np.fmin(noiseless, 1))))
