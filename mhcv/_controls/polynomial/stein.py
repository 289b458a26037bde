"""The method "stein": polynomial controls from the recorded gradients.

They are those of Assaraf and Caffarel (1999), and of Mira, Solgi and Imparato (2013).
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ..._diagnosis.diagnosis import Diagnosis
from ..._fitting.problem import Problem
from ..._rows import Rows
from ..._saving import saved_as
from ..._types import Floats, Indices
from ..control import Control
from ..kinked.family import kinked_families, smooth_targets
from ..method import Family, Method
from .coefficients import Coefficients
from .features import Features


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


def _families(problem: Problem, diagnosis: Diagnosis) -> Iterator[Family]:
    """The polynomials of each degree that the draws support."""
    target = diagnosis.examined
    assert target.sample.gradients is not None
    targets = smooth_targets(problem, target)
    fit = Coefficients.fit(problem, target.sample, target.sample.gradients, targets)
    candidates = fit.candidates(
        problem, lambda features, chain, fold, *rows: _feature_sums(features, *rows), target
    )
    yield Family(
        candidates,
        lambda weights: SteinControl(*fit.combined(weights)),
        for_steps=lambda place: kinked_families(
            problem, target, targets, fit.fold_fits(place), candidates[place]
        ),
    )


METHOD = Method(_families, "gradients")
