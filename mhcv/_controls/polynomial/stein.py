"""The method "stein": polynomial controls from the recorded gradients."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ..._rows import Rows
from ..._threads import both
from ..._types import Floats, Indices
from ..family import Family
from ..problem import NotApplicableError, Problem
from .boundary import GradientModel, refuse_jumps, survey
from .coefficients import Coefficients
from .features import Features
from .sample import Frontier, Sample


def _feature_sums(features: Features, rows: Rows, edges: Indices) -> Floats:
    assert rows.gradients is not None
    return features.sums(rows.states, rows.gradients, None, edges)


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

    def check() -> tuple[Floats | float, Frontier]:
        scores = sample.frame.scores(gradients)
        model = GradientModel(problem.chain, sample.frame, sample.z, scores, sample.picks.weight)
        found = survey(problem, sample, model)
        refuse_jumps(problem, sample, model)
        return found

    findings, coefficients = both(
        check, lambda: Coefficients.fit(problem, sample, gradients), problem.threads
    )
    yield Family(
        coefficients.corrections(
            problem,
            "stein",
            lambda features, block, rows: _feature_sums(features, rows, block.edges),
            *findings,
        ),
        lambda weights: SteinControl(*coefficients.blend(weights)),
    )
