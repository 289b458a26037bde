"""The held-out fit of the kinked fields, and the control that follows from it.

Each index t has four fields: those fitted for t and for t², and then those fitted for the
components of these two, which cancel what the components vary by at a cut.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import scipy  # which loads its parts on first use

from ..._diagnosis.diagnosis import Target
from ..._diagnosis.steps import Sides, Steps
from ..._error_bar import Allowance
from ..._estimands import Estimands
from ..._fitting.crossfit import held_out_sums, held_out_values
from ..._fitting.layout import block_rows
from ..._fitting.problem import Problem
from ..._fitting.wide import solve
from ..._native import kinks
from ..._rows import Rows
from ..._saving import saved_as
from ..._threads import ordered_map
from ..._types import Flags, Floats, Indices
from ..control import Control
from ..method import Candidate, Family

# Added to the unit diagonal of each step's small regression.
_RIDGE = 1e-7
# States whose controls are formed at a time.
_CHUNK = 1024
# A budget of memory: the states times the indices whose fields are kept, at 64 bytes each.
_MOST_KEPT = 1 << 20
# How fast the kinked functions level off, in standard deviations of the index. It is part of what a
# saved control means.
_RATE = 0.8


@runtime_checkable
class Fields(Protocol):
    """Vector fields, whose controls have mean zero."""

    def design(self, states: Floats, gradients: Floats) -> Floats:
        """A row of ones, then the control of each field."""

    def components(self, states: Floats, directions: Floats, coefficients: Floats) -> Floats:
        """(m, n): each of (fields, m) sums of the fields, along its own row of the directions."""


@dataclass(frozen=True)
class Solver:
    """What regresses any function on some fields' controls, without one fold."""

    fields: Fields
    factor: tuple[Floats, Floats]  # of their normal equations: see `crossfit.factor`


def _components(fields: Fields, steps: Steps, states: Floats, coefficients: Floats) -> Floats:
    """(fields of an index, indices, n)."""
    count = len(steps.directions)
    directions = np.tile(steps.directions, (coefficients.shape[1] // count, 1))
    return fields.components(states, directions, coefficients).reshape(-1, count, len(states))


def _kernel(fields: Fields, steps: Steps, rows: Rows, coefficients: Floats) -> kinks.Kinks:
    """The four fields of each index at these rows."""
    assert rows.gradients is not None
    along = _components(fields, steps, rows.states, coefficients)
    controls = coefficients.T @ fields.design(rows.states, rows.gradients)[1:]
    index = steps.indices(rows.states)
    return kinks.Kinks(index, along, controls.reshape(along.shape), steps.owners, _RATE)


@saved_as("kinked fields")
@dataclass(frozen=True)
class KinkedControl(Control):
    fields: Fields
    steps: Steps
    coefficients: Floats  # (fields, 4 × indices)
    weights: Floats  # (steps, features)
    width: int

    @property
    def needs(self) -> tuple[str, ...]:
        return ("gradients",)

    def sums(self, rows: Rows, edges: Indices) -> Floats:
        assert rows.gradients is not None
        total = np.zeros((len(edges) - 1, self.width))
        step = max(_CHUNK, block_rows(sum(self.coefficients.shape)))
        for start in range(0, len(rows), step):
            at = slice(start, start + step)
            part = Rows(rows.states[at], gradients=rows.gradients[at])
            kernel = _kernel(self.fields, self.steps, part, self.coefficients)
            values = kernel.values(self.steps.cuts, self.weights)
            ends = np.clip(edges - start, 0, len(part))
            met = np.flatnonzero(np.diff(ends))
            total[met[:, None], self.steps.columns] += np.add.reduceat(values, ends[met], axis=1).T
        return total


@dataclass(frozen=True)
class _Fitter:
    target: Target
    solvers: Sequence[Solver]  # one for each fold
    steps: Steps
    threads: int

    def _rows(self, at: slice) -> Rows:
        sample = self.target.sample
        assert sample.gradients is not None
        return Rows(sample.states[at], gradients=sample.gradients[at])

    def _over_chunks(self, work: Callable[[int, slice], Floats]) -> Iterator[tuple[int, Floats]]:
        chunks = self.target.sample.subsample.chunks(_CHUNK)
        done = ordered_map(lambda chunk: work(*chunk), chunks, self.threads)
        return zip((fold for fold, _ in chunks), done, strict=True)

    def fields_for(self, targets: Floats) -> list[Floats]:
        """For each fold, the sums of its fields whose controls predict (m, n) targets elsewhere."""
        weighted, found = targets * self.target.sample.subsample.weight, {}
        for fields in {id(each.fields): each.fields for each in self.solvers}.values():

            def cross(fold: int, at: slice, fields: Fields = fields) -> Floats:
                rows = self._rows(at)
                assert rows.gradients is not None
                return fields.design(rows.states, rows.gradients) @ weighted[:, at].T

            parts = list(self._over_chunks(cross))
            total = sum(part for _, part in parts)
            for fold, solver in enumerate(self.solvers):
                if solver.fields is fields:
                    rest = np.asarray(total - sum(part for own, part in parts if own == fold))
                    found[fold] = solve(solver.factor, rest)[1:]
        return [found[fold] for fold in range(len(self.solvers))]

    def coefficients(self) -> list[Floats]:
        """Those of the four fields, for each fold."""
        states = self.target.sample.states
        index = self.steps.indices(states)
        first = self.fields_for(np.vstack([index, index**2]))

        def along(fold: int, at: slice) -> Floats:
            return _components(self.solvers[fold].fields, self.steps, states[at], first[fold])

        components = np.dstack([part for _, part in self._over_chunks(along)])
        second = self.fields_for(components.reshape(-1, len(states)))
        return [np.hstack(both) for both in zip(first, second, strict=True)]

    def regressions(
        self, coefficients: list[Floats], sides: Sides, kept: dict[int, kinks.Kinks] | None
    ) -> "_Regressions":
        """The fields at each chunk of the sample may be `kept`, under its first row."""
        root = np.sqrt(self.target.sample.subsample.weight)

        def moments(fold: int, at: slice) -> Floats:
            fields = self.solvers[fold].fields
            kernel = _kernel(fields, self.steps, self._rows(at), coefficients[fold])
            if kept is not None:
                kept[at.start] = kernel
            return kernel.grams(sides.cuts, sides.below[..., at], root[at])

        total = np.zeros((*sides.cuts.shape, *[kinks.FEATURES + 2] * 2))
        own = np.zeros((len(self.solvers), *total.shape[1:]))
        for fold, part in self._over_chunks(moments):
            part[~np.isfinite(part).all(axis=(2, 3))] = 0
            total += part
            own[fold] += part[0]
        weights = _solved(np.subtract(total[0], own, out=own))[..., 1:, 0]
        # The flanks give only a slope, in which the three fits' small biases cancel.
        constant = np.zeros_like(total[..., :-1, -1:])
        constant[..., 0, 0] = 1
        fits = _solved(total, constant)
        inflation = fits[0, :, 0, 1] * total[0, :, 0, 0]
        return _Regressions(weights.copy(), fits[..., 0, 0], np.fmax(1 - 1 / inflation, 0))

    def values(self, kept: dict[int, kinks.Kinks], weights: Floats) -> Floats:
        """(n, steps): the held-out controls at the sample."""

        def of_chunk(fold: int, at: slice) -> Floats:
            return kept.pop(at.start).values(self.steps.cuts, weights[fold]).T

        return np.vstack([part for _, part in self._over_chunks(of_chunk)])


class _Regressions(NamedTuple):
    weights: Floats  # (folds, steps, features): each without its fold
    shares: Floats  # (3, steps): corrected, at the steps and on their flanks
    # The share of a constant that the controls explain. On a heavy tail some sum of them is nearly
    # one at every draw, and makes up for that beyond the last. So much of the plain error stays.
    confounded: Floats


def _solved(grams: Floats, *more: Floats) -> Floats:
    """The last column of each Gram matrix, and any `more`, regressed on the others."""
    diagonal = np.einsum("...ii->...i", left := grams[..., :-1, :-1].copy())
    diagonal[:] = np.where(diagonal > 0, diagonal * (1 + _RIDGE), 1)
    return np.asarray(np.linalg.solve(left, np.concatenate([grams[..., :-1, -1:], *more], axis=-1)))


def _flanked(
    steps: Steps, sides: Sides, shares: Floats, noise: float, estimands: Estimands, used: Flags
) -> Estimands:
    """The same estimands, which know the corrected shares on the flanks of the steps."""
    gaps, rises = np.full((2, 2, estimands.width), np.nan)
    scale, scores = estimands.outputs.scale[estimands.factors[:, 0]], scipy.special.ndtri(shares)
    gaps[:, steps.columns] = (sides.levels[1:] - sides.levels[0]) * scale[steps.columns]
    rises[:, steps.columns] = np.where(used[steps.columns], scores[1:] - scores[0], np.nan)
    pairs = zip(estimands.members, estimands.groups, strict=True)
    return replace(
        estimands,
        members=tuple(each.flanked(gaps[:, own], rises[:, own], noise) for each, own in pairs),
    )


def kinked_families(
    problem: Problem, target: Target, solvers: Sequence[Solver], smooth: Candidate
) -> Iterator[Family]:
    """A family for any columns that are steps, from the fields that gave the `smooth` candidate."""
    if target.steps is None:
        return
    (steps, sides), estimands = target.steps, problem.estimands
    fitter = _Fitter(target, solvers, steps, problem.threads)
    coefficients = fitter.coefficients()
    jumps = np.diff(estimands.columns(problem.ends), axis=0)[0]
    # A short chain is all in the sample, so its fields need not be formed twice.
    subsample, kept = target.sample.subsample, dict[int, kinks.Kinks]()
    small = len(subsample) * len(steps.directions) <= _MOST_KEPT
    rows_of = subsample.rows_of(problem.draws) if small else None
    weights, shares, confounded = fitter.regressions(coefficients, sides, kept if rows_of else None)
    weights *= jumps[steps.columns, None]
    controls = [
        KinkedControl(solver.fields, steps, b, w, estimands.width)
        for solver, b, w in zip(solvers, coefficients, weights, strict=True)
    ]

    def held_out(chain: Indices, fold: int) -> Callable[[Rows, Indices], Floats]:
        return controls[fold].sums

    frontier = target.support.frontier
    if rows_of is None:
        sums = held_out_sums(problem, held_out, estimands.width)
        at_frontier = held_out_values(problem, held_out, *frontier.at)
    else:
        values = np.zeros((len(subsample), estimands.width))
        values[:, steps.columns], at = fitter.values(kept, weights), rows_of
        sums = problem.layout.sweep_by_fold(
            lambda chain, draw, fold, edges: np.add.reduceat(values[at(chain, draw)], edges[:-1]),
            estimands.width,
            1,
        )
        at_frontier = values[at(*frontier.at)]
    tails = frontier.tails(problem, at_frontier, sums)
    # An output that is itself an indicator has its cut somewhere between two draws.
    bias = np.abs(jumps) * problem.typical_error**2 * np.isnan(estimands.thresholds)
    bias[steps.columns] += confounded * problem.plain_errors.error[steps.columns]
    coupling = np.broadcast_to(smooth.allowance.coupling, estimands.width)[estimands.factors[:, 0]]
    served = np.isin(np.arange(estimands.width), steps.columns)
    allowance = Allowance(
        coupling * served, tails * served, (smooth.allowance.bias_bound + bias) * served
    )
    thinning = problem.batching.total / subsample.weight.sum()
    yield Family(
        (Candidate(sums, allowance, f"{smooth.label}, kinked"),),
        lambda part: replace(controls[0], weights=weights[0] * part[0, steps.columns, None]),
        estimands=partial(_flanked, steps, sides, shares, np.sqrt(thinning)),
    )
