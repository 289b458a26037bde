"""The method "stein": polynomial controls from the recorded gradients."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._fitting.problem import Problem
from ..._rows import Rows
from ..._saving import saved_as
from ..._threads import both
from ..._types import Floats, Indices
from ..conditional.family import FEWEST_DRAWS
from ..conditional.method import conditional_family
from ..control import Control
from ..method import Family, Hazard, Method
from .coefficients import Coefficients
from .features import Features
from .sample import Sample
from .walls.agreement import disagreement, refuse_narrow_draws
from .walls.survey import Survey, gradient_survey


def _feature_sums(features: Features, rows: Rows, edges: Indices) -> Floats:
    assert rows.gradients is not None
    return features.sums(rows.states, rows.gradients, None, edges)


@saved_as("stein")
@dataclass(frozen=True)
class SteinControl(Control):
    features: Features
    matrix: Floats

    @property
    def needs(self) -> tuple[str, ...]:
        return ("gradients",)

    def sums(self, rows: Rows, edges: Indices) -> Floats:
        return _feature_sums(self.features, rows, edges) @ self.matrix


def _families(problem: Problem) -> Iterator[Family]:
    """The polynomials of each degree that the draws support, and then the conditional fields."""
    sample = problem.shared(Sample.of)
    gradients = sample.gradients
    assert gradients is not None

    def check() -> Survey:
        survey = problem.shared(gradient_survey)
        bias = disagreement(problem, sample, survey)
        refuse_narrow_draws(sample, survey)
        survey.refuse_walls()
        return replace(survey, bias_bound=np.maximum(survey.bias_bound, bias))

    survey, coefficients = both(
        check, lambda: Coefficients.fit(problem, sample, gradients), problem.threads
    )
    yield Family(
        coefficients.candidates(
            problem,
            lambda features, chain, fold, rows, edges: _feature_sums(features, rows, edges),
            survey.frontier,
            survey.bias_bound,
        ),
        lambda weights: SteinControl(*coefficients.combined(weights)),
        (*sample.coordinates.notes, *survey.notes),
        (*sample.coordinates.warnings, *([survey.neck.warning] if survey.neck else [])),
        missed=float(survey.neck is not None),
    )
    # These can be large in a tail, with far more flux through a wall than is allowed for.
    if len(sample.subsample) >= FEWEST_DRAWS and not survey.touched:
        with suppress(np.linalg.LinAlgError):
            yield conditional_family(problem, survey.neck, survey.frontier, survey.bias_bound)


def _lacks(problem: Problem) -> str | None:
    if problem.draws.has("gradients"):
        return None
    return (
        "needs gradients, and this chain has none; record them as Chain(..., gradients=...), or "
        'use method="auto"'
    )


METHOD = Method(_families, _lacks, valid_at=Hazard.NONE, refines=True)
