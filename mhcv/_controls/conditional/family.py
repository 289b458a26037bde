"""The held-out fit of any fields, and the control that follows from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from ..._diagnosis.diagnosis import Target
from ..._diagnosis.steps import rare_steps
from ..._error_bar import Allowance
from ..._fitting.crossfit import coupling, held_out_sums, held_out_values
from ..._fitting.layout import block_rows
from ..._fitting.problem import Problem
from ..._fitting.ridge import Equation, ridge_fits
from ..._fitting.targets import Targets
from ..._rows import Rows
from ..._saving import saved_as
from ..._types import Floats, Indices
from ..control import Control
from ..kinked.control import Fields
from ..kinked.family import FoldFit, kinked_families, smooth_targets
from ..method import Candidate, Family

# Distinct draws that the smallest set of fields needs.
FEWEST_DRAWS = 600


class Basis(Protocol):
    """Functions of a state and its gradient that have mean zero."""

    @property
    def label(self) -> str: ...

    def design(self, states: Floats, gradients: Floats) -> Floats:
        """A row of ones, then each feature."""

    def sums(self, states: Floats, gradients: Floats, edges: Indices) -> Floats:
        """The sums of each feature between edges."""


Learned = TypeVar("Learned", bound=Basis)


def _feature_sums(basis: Basis, size: int, rows: Rows, edges: Indices) -> Floats:
    assert rows.gradients is not None
    total = np.zeros((len(edges) - 1, size))
    # The factors of the features are a few hundred numbers a draw.
    for start in range(0, len(rows), step := block_rows(size // 8 + 1)):
        part = slice(start, min(start + step, len(rows)))
        cuts = np.clip(edges, part.start, part.stop) - start
        met = np.flatnonzero(np.diff(cuts))
        if len(met):
            own = cuts[met[0] : met[-1] + 2]
            sums = basis.sums(rows.states[part], rows.gradients[part], own)
            total[met[0] : met[-1] + 1] += sums
    return total


@saved_as("stein fields")
@dataclass(frozen=True)
class FieldControl(Control):
    basis: Basis
    matrix: Floats

    @property
    def needs(self) -> tuple[str, ...]:
        return ("gradients",)

    def sums(self, rows: Rows, edges: Indices) -> Floats:
        return _feature_sums(self.basis, len(self.matrix), rows, edges) @ self.matrix


def fitted_family(
    problem: Problem,
    target: Target,
    learn: Callable[[slice], Learned],
    bias_bound: Floats,
    known: Callable[[Learned], Sequence[Equation]] = lambda basis: (),
) -> Family:
    """Correct each half of the chain with the basis that `learn` finds in the other's sample.

    A basis that has seen the draws does not have mean zero on them. Its coefficients are fitted
    without one fold at a time, and with any equations that are `known` of them.
    """
    sample, frontier = target.sample, target.support.frontier
    subsample, gradients = sample.subsample, sample.gradients
    assert gradients is not None
    count = len(subsample.folds) - 1
    middle = subsample.folds[count // 2]

    def design(basis: Basis) -> Callable[[slice], Floats]:
        return lambda rows: basis.design(sample.states[rows], gradients[rows])

    bases = learn(slice(middle, None)), learn(slice(middle))
    equations = [known(basis) for basis in bases]
    # After a change of coordinates no direction is constant, and the fields can have no kinks.
    can_kink = isinstance(bases[0], Fields)
    targets = smooth_targets(problem, target) if can_kink else Targets.of(problem, sample.values)
    found = ridge_fits(
        [design(basis) for basis in bases],
        equations,
        targets,
        subsample,
        [slice(0, targets.groups[1].stop), *targets.groups[2:]],  # means and squares are alike
        problem.threads,
        targets.wide,
    )
    fits = list(map(targets.of_all, found))
    # Where a fit does worse than none, as for an unrelated label, it would only add noise.
    # One that meets an equation may be worth its noise.
    helps = fits[0].held_out + fits[1].held_out < fits[0].unfitted
    sign = np.where(helps | bool(equations[0]), -1.0, 0.0)

    def control(chain: Indices, fold: int) -> Callable[[Rows, Indices], Floats]:
        side = int(fold >= count // 2)
        basis, own, place = bases[side], fits[side], fold - side * (count // 2)

        def sums(rows: Rows, edges: Indices) -> Floats:
            return sign * own.fitted(place, _feature_sums(basis, len(own.whole) - 1, rows, edges))

        return sums

    sums = held_out_sums(problem, control, problem.estimands.width)
    tails = frontier.tails(problem, held_out_values(problem, control, *frontier.at), sums)
    # These fields can move a rare event's chance far, and leave small residuals. A 95% interval has
    # two errors on each side, and so reaches back to the plain mean.
    rare, bias_bound = rare_steps(problem, sample), np.full(sums.shape[1], bias_bound)
    bias_bound[rare] = np.hypot(bias_bound[rare], problem.batching.means(sums)[rare] / 2)
    only = Candidate(sums, Allowance(coupling(fits), tails, bias_bound), bases[0].label)
    folds: list[FoldFit] = []
    for basis, fit in zip(bases, fits, strict=True):
        if isinstance(basis, Fields):
            folds += [FoldFit(basis, fit, place) for place in range(len(fit.factors))]
    return Family(
        (only,),
        lambda weights: FieldControl(bases[0], sign * weights * fits[0].whole[1:]),
        for_steps=(lambda place: kinked_families(problem, target, targets, folds, only))
        if can_kink
        else None,
    )
