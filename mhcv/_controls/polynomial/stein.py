"""The method "stein": polynomial controls from the recorded gradients."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ..._rows import Rows
from ..._types import Floats, Indices
from ..family import Family
from ..problem import NotApplicableError, Problem
from .boundary import GradientModel, refuse_jumps, survey
from .coefficients import Coefficients, weighted_sums
from .features import Features
from .sample import Sample


def _feature_sums(features: Features, rows: Rows, edges: Indices) -> Floats:
    gradients = rows.gradients
    assert gradients is not None
    return weighted_sums(features, rows.states, edges, lambda at: (gradients[at], 1.0))


@dataclass(frozen=True)
class SteinControl:
    needs: ClassVar[tuple[str, ...]] = ("gradients",)

    features: Features
    matrix: Floats

    def sums(self, rows: Rows, edges: Indices) -> Floats:
        return _feature_sums(self.features, rows, edges) @ self.matrix


def families(problem: Problem) -> Iterator[Family]:
    """The controls of each degree that the draws support."""
    if problem.chain.gradients is None:
        raise NotApplicableError(
            'method="stein" needs gradients, and this chain has none; record them as '
            'Chain(..., gradients=...), or use method="auto"'
        )
    sample = Sample.of(problem)
    gradients = sample.picks.take(problem.chain.gradients)
    scores = sample.frame.scores(gradients)
    model = GradientModel(problem.chain, sample.frame, sample.z, scores, sample.picks.weight)
    doubt, frontier = survey(problem, sample, model)
    refuse_jumps(problem, sample, model)
    coefficients = Coefficients.fit(problem, sample, gradients)
    yield Family(
        coefficients.corrections(
            problem,
            "stein",
            lambda features, block, rows: _feature_sums(features, rows, block.edges),
            doubt,
            frontier,
        ),
        lambda weights: SteinControl(*coefficients.blend(weights)),
    )
