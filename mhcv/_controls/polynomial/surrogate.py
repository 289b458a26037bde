"""The method "surrogate": Stein's controls with no gradient.

For any density π̃ that decays, Stein's features U of its score have mean zero under π̃. So wU has
mean zero under π, with w = π̃/π, provided that π is positive wherever π̃ is.

The weighted controls are those of Han and Liu (2018).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..._densities.observations import with_log_density
from ..._densities.polynomial import Polynomial, Surrogates, fit_surrogates
from ..._diagnosis.diagnosis import Diagnosis, Target
from ..._fitting.problem import Problem
from ..._fitting.subsample import run_starts
from ..._fitting.targets import Targets
from ..._rows import Rows
from ..._saving import saved_as
from ..._threads import ordered_map
from ..._types import Floats, Indices
from ..control import Control
from ..method import Family, Method
from .coefficients import Coefficients
from .features import Features

# States at which a polynomial is evaluated at a time, which bounds the memory of its products.
_CHUNK = 1024

# From (n, d) states to log π̃ and its (n, d) gradient.
Density: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]


def _feature_sums(
    features: Features, density: Density, offset: Floats | float, rows: Rows, edges: Indices
) -> Floats:
    assert rows.log_density is not None
    starts = run_starts(rows.states, edges)
    distinct = rows.states[starts[:-1]]
    fitted, gradients = density(distinct)
    weights = np.exp(fitted - (rows.log_density - offset)[starts[:-1]]) * np.diff(starts)
    return features.sums(distinct, gradients, weights, np.searchsorted(starts, edges))


@saved_as("surrogate")
@dataclass(frozen=True)
class SurrogateControl(Control):
    features: Features
    matrix: Floats
    polynomial: Polynomial
    offset: float

    @property
    def needs(self) -> tuple[str, ...]:
        return ("log_density",)

    def fitted_log_density(self, states: Floats) -> Floats:
        return self.polynomial(states)[0] + self.offset

    def sums(self, rows: Rows, edges: Indices) -> Floats:
        with np.errstate(all="ignore"):
            sums = _feature_sums(self.features, self.polynomial, self.offset, rows, edges)
            return sums @ self.matrix


def on_densities(
    problem: Problem, target: Target, folds: Sequence[Density], offsets: Floats, label: str
) -> tuple[Family, Coefficients]:
    """The controls, for a stored chain, on a density that was fitted without each fold.

    `problem` has log densities. See `Surrogates` for the offsets.
    """
    sample = target.sample

    def gradients(chunk: tuple[int, slice]) -> Floats:
        fold, at = chunk
        return folds[fold](sample.states[at])[1]

    def sums(features: Features, chain: Indices, fold: int, rows: Rows, edges: Indices) -> Floats:
        return _feature_sums(features, folds[fold], offsets[fold, chain], rows, edges)

    # The regression leaves w out: its noise is beyond any polynomial, and would blur the fit.
    parts = ordered_map(gradients, sample.subsample.chunks(_CHUNK), problem.threads)
    fit = Coefficients.fit(
        problem, sample, np.vstack(list(parts)), Targets.of(problem, sample.values)
    )
    candidates = fit.candidates(problem, sums, target)
    return Family(tuple(replace(c, label=f"{c.label}, {label}") for c in candidates)), fit


def _on_surrogate(problem: Problem, target: Target, surrogates: Surrogates) -> Family:
    whole, offsets = surrogates.whole, surrogates.offsets
    label, offset = f"fit of degree {whole.degree}", float(offsets[:, 0].mean())
    family, fit = on_densities(problem, target, surrogates.folds, offsets, label)
    return replace(
        family, control=lambda weights: SurrogateControl(*fit.combined(weights), whole, offset)
    )


def _families(problem: Problem, diagnosis: Diagnosis) -> Iterator[Family]:
    """The controls of each degree that the draws support, on the best surrogates first."""
    target, with_levels = diagnosis.examined, problem.reading(with_log_density(problem.draws))
    for surrogates in target.surrogates or fit_surrogates(problem, target.columns.arguments):
        yield _on_surrogate(with_levels, target, surrogates)


METHOD = Method(_families, "log_density")
