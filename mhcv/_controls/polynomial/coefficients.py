"""The regression of the outputs on Stein's features, and the corrections that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arguments import as_float64
from ..._chain import read_rows
from ..._rows import Rows
from ..._types import Floats, Indices
from ..layout import Block
from ..problem import Correction, Problem, UnsuitableError
from .features import Features, least_linear
from .frame import Frame
from .least_squares import Fit, nested_fits
from .training import Picks, distinct_states, run_starts

# Distinct states in the fit. Noise in the coefficients adds about features / states to the
# variance, so these are enough, and the cost of the fit does not grow with the chain.
_STATES_PER_FEATURE = 12
_FEWEST_STATES, _MOST_STATES = 4096, 12288
# Draws of the frontier that are examined, and how much more is taken to be left beyond them.
_FRONTIER_POINTS = 24
_GROWTH = 4.0
# That allowance, in standard errors, is about this large on a chain that has seen its tails, whose
# batch means need no help. With both, skewed targets are covered 94% to 97% of the time.
_USUAL_ALLOWANCE = 1.3


@dataclass(frozen=True)
class Frontier:
    """The farthest draw in each of some directions, and the mass that should lie beyond it."""

    chain: Indices
    draw: Indices
    beyond: Floats


@dataclass(frozen=True)
class Sample:
    """The states on which the outputs are regressed."""

    picks: Picks
    states: Floats
    z: Floats  # the states in the frame
    features: Features

    @classmethod
    def of(cls, problem: Problem) -> "Sample":
        wanted = _STATES_PER_FEATURE * Features.most(problem.chain.states.shape[2])
        picks = distinct_states(problem, min(max(wanted, _FEWEST_STATES), _MOST_STATES))
        states = picks.take(problem.chain.states)
        frame, gradients = Frame.of(states, picks.weight), problem.chain.gradients
        z = frame.points(states)
        hubs = () if gradients is None else least_linear(frame, z, picks.take(gradients))
        features = Features.affordable(frame, len(picks), hubs)
        if features is None:
            raise UnsuitableError("there are too few distinct draws for its fit")
        return cls(picks, states, z, features)

    @property
    def frame(self) -> Frame:
        return self.features.frame


@dataclass(frozen=True)
class Coefficients:
    """A fit for each level of the features; its first coefficient is the intercept."""

    features: Features
    fits: list[Fit]

    @classmethod
    def fit(cls, problem: Problem, sample: Sample, s: Floats) -> "Coefficients":
        """Regress the outputs on the features of the scores s, at each sampled state."""
        features, z = sample.features, sample.z
        fits = nested_fits(
            lambda rows: features.design(z[:, rows], s[:, rows]),
            problem.outputs.columns(sample.states).T,
            sample.picks,
            [1 + size for _, size in features.levels],
            problem.threads,
        )
        return cls(features, fits)

    def blend(self, weights: Floats) -> Floats:
        """(features, 2k): what turns feature sums into the correction of a blend of levels."""
        matrix = np.zeros((self.features.size, weights.shape[1]))
        for fit, weight in zip(self.fits, weights, strict=True):
            matrix[: len(fit.whole) - 1] -= fit.whole[1:] * weight
        return matrix

    def corrections(
        self,
        problem: Problem,
        method: str,
        feature_sums: Callable[[Block, Rows], Floats],
        doubt: Floats | float,
        frontier: Frontier,
    ) -> dict[str, Correction]:
        """Correct each fold with the coefficients that were fitted without it.

        What a polynomial leaves of an output is largest in the tails, so the error may come mostly
        from mass that the chain never reached. The error bar allows for that mass times what is
        left at the frontier.
        """
        width = problem.plain.shape[2]

        def sums(block: Block) -> Floats:
            rows = read_rows(problem.chain, block.chain, block.start, block.stop)
            totals = feature_sums(block, rows)
            betas = (fit.folds[block.fold, 1:] for fit in self.fits)
            return -np.hstack([totals[:, : len(beta)] @ beta for beta in betas])

        layout, levels = problem.layout, len(self.fits)
        worst = np.argsort(frontier.beyond)[-_FRONTIER_POINTS:]
        at = frontier.chain[worst], frontier.draw[worst]
        every = layout.sweep(sums, width * levels, problem.threads)
        corrected = np.tile(problem.plain, levels) + every
        mean = corrected.sum(axis=(0, 1)) / (layout.chains * layout.draws)
        farthest = np.vstack([sums(layout.single(*row)) for row in zip(*at, strict=True)])
        farthest += np.tile(problem.outputs.columns(as_float64(problem.chain.states[at])), levels)
        unseen = _GROWTH * np.abs((farthest - mean) * frontier.beyond[worst, None]).max(axis=0)
        excess = np.nan_to_num(unseen / problem.errors(corrected).error, posinf=0.0)
        excess = np.maximum(excess - _USUAL_ALLOWANCE, 0)
        return {
            label: Correction(method, part, None, np.hypot(_inflation(fit), more), doubt)
            for (label, _), fit, part, more in zip(
                self.features.levels,
                self.fits,
                np.split(every, levels, axis=2),
                np.split(excess, levels),
                strict=True,
            )
        }


def _inflation(fit: Fit) -> Floats:
    """The factor by which batch means understate the error of a cross-fitted estimate.

    Noise in the coefficients couples the folds: fold a corrects b with the very term by which b
    corrects a. So its share of the variance counts twice. The noiseless variance is close to the
    geometric mean of the in-sample and held-out ones.
    """
    noiseless = np.sqrt(fit.in_sample / fit.held_out)
    return np.asarray(np.sqrt(2 - np.fmin(noiseless, 1)))


def weighted_sums(
    features: Features,
    states: Floats,
    edges: Indices,
    field: Callable[[Indices], tuple[Floats, Floats | float]],
) -> Floats:
    """Sums of weight × feature between edges; `field` gives gradients and weights at some rows.

    A state that repeats is evaluated once.
    """
    starts = run_starts(states, edges)
    first = starts[:-1]
    gradients, weights = field(first)
    return features.sums(
        features.frame.points(states[first]),
        features.frame.scores(gradients),
        weights * np.diff(starts),
        np.searchsorted(starts, edges),
    )
