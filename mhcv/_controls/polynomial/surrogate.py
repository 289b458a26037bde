"""The method "surrogate": Stein's controls with no gradient.

For any density π̃ that decays, Stein's features U of its score have mean zero under π̃. So wU has
mean zero under π, with w = π̃/π, provided that π is positive wherever π̃ is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._arguments import Reals
from ..._rows import Rows
from ..._threads import both, ordered_map
from ..._types import Floats, Indices
from ..family import Family
from ..layout import Block
from ..problem import Problem
from .boundary import SurrogateModel, survey
from .coefficients import Coefficients
from .density import MOST_POINTS, Polynomial, Surrogates, fit_surrogates
from .features import Features
from .levels import Observations, has_differences, log_densities
from .sample import Sample
from .training import run_starts

# States at which a polynomial is evaluated at a time, which bounds the memory of its products.
_CHUNK = 1024
# A density that is fitted at the proposals shares little noise with the states that it corrects.
# On logistic and log-gamma targets, squared errors then show at most this much of the worst
# coupling between folds.
_COUPLING_WITH_PROPOSALS = 0.25


def _feature_sums(
    features: Features, polynomial: Polynomial, states: Floats, levels: Reals, edges: Indices
) -> Floats:
    starts = run_starts(states, edges)
    distinct = states[starts[:-1]]
    fitted, gradients = polynomial(distinct)
    weights = np.exp(fitted - levels[starts[:-1]]) * np.diff(starts)
    return features.sums(distinct, gradients, weights, np.searchsorted(starts, edges))


@dataclass(frozen=True)
class SurrogateControl:
    needs: ClassVar[tuple[str, ...]] = ("log_density",)

    features: Features
    matrix: Floats
    polynomial: Polynomial
    offset: float

    def fitted_log_density(self, states: Floats) -> Floats:
        """log π̃, with the constant that `sums` expects the log densities to have."""
        return self.polynomial(states)[0] + self.offset

    def sums(self, rows: Rows, edges: Indices) -> Floats:
        assert rows.log_density is not None
        levels = rows.log_density - self.offset
        with np.errstate(all="ignore"):
            sums = _feature_sums(self.features, self.polynomial, rows.states, levels, edges)
            return sums @ self.matrix


def _on_surrogate(
    problem: Problem, sample: Sample, levels: Reals, surrogates: Surrogates
) -> Family:
    whole, picks = surrogates.whole, sample.picks

    def gradients(chunk: tuple[int, slice]) -> Floats:
        fold, at = chunk
        return surrogates.folds[fold](sample.states[at])[1]

    def fit() -> Coefficients:
        # The regression leaves w out: its noise is beyond any polynomial, and would blur the fit.
        parts = ordered_map(gradients, picks.chunks(_CHUNK), problem.threads)
        return Coefficients.fit(problem, sample, np.vstack(list(parts)))

    findings, coefficients = both(
        lambda: survey(problem, sample, SurrogateModel(problem.chain, whole)), fit, problem.threads
    )

    def feature_sums(features: Features, block: Block, rows: Rows) -> Floats:
        recorded = levels[block.chain, block.start : block.stop].astype(np.float64)
        recorded -= surrogates.offsets[block.fold, block.chain]
        polynomial = surrogates.folds[block.fold]
        return _feature_sums(features, polynomial, rows.states, recorded, block.edges)

    coupling = _COUPLING_WITH_PROPOSALS if has_differences(problem.chain) else 1.0
    members = coefficients.corrections(problem, "surrogate", feature_sums, *findings, coupling)
    offset = float(surrogates.offsets[:, 0].mean())
    return Family(
        {f"{label}, fit of degree {whole.degree}": each for label, each in members.items()},
        lambda weights: SurrogateControl(*coefficients.blend(weights), whole, offset),
    )


def families(problem: Problem) -> Iterator[Family]:
    """The controls of each degree that the draws support, on the best surrogates first."""
    levels = log_densities(problem.chain)
    sample = Sample.of(problem)
    for surrogates in fit_surrogates(
        Observations.of(problem, levels, MOST_POINTS), problem.threads
    ):
        yield _on_surrogate(problem, sample, levels, surrogates)
