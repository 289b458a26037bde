"""The held-out fit of the kinked fields.

Each index t has four fields: those that the smooth fit found for t and for t², and then those
fitted for the components of these two, which cancel what the components vary by at a cut.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts on first use

from ..._diagnosis.diagnosis import Target
from ..._diagnosis.steps import Sides, Steps
from ..._error_bar import Allowance
from ..._estimands import Estimands
from ..._fitting.crossfit import Fit, held_out_sums, held_out_values
from ..._fitting.problem import Problem
from ..._fitting.targets import Targets
from ..._fitting.wide import solve
from ..._native import kinks
from ..._rows import Rows
from ..._threads import ordered_map
from ..._types import Flags, Floats, Indices
from ..method import Candidate, Family
from .control import CHUNK, Fields, KinkedControl, components_along, kernel_at

# Added to the unit diagonal of each step's small regression.
_RIDGE = 1e-7
# A budget of memory: the states times the indices whose fields are kept, at 64 bytes each.
_MOST_KEPT = 1 << 20


class FoldFit(NamedTuple):
    """The smooth fit of some fields without one fold, which has this place among those it held."""

    fields: Fields
    fit: Fit
    place: int


def smooth_targets(problem: Problem, target: Target) -> Targets:
    """Those of a fit whose fields can get kinks.

    It leaves out the quantiles that the kinks will serve. It takes in each index and its square,
    unless the mean and the square of an output are those already.
    """
    sample = target.sample
    if target.steps is None:
        return Targets.of(problem, sample.values)
    steps, sides = target.steps
    skipped = steps.columns[np.isfinite(problem.estimands.thresholds[steps.columns])]
    index = steps.indices(sample.states)[~sides.linear]
    return Targets.of(problem, sample.values, skipped, np.vstack([index, index**2]))


def _places(targets: Targets, steps: Steps, sides: Sides) -> Indices:
    """Where each index is among the `smooth_targets`, and then its square."""
    outputs = np.empty(len(steps.directions), np.intp)
    outputs[steps.owners] = targets.estimands.factors[steps.columns, 0]
    places = np.array([outputs, targets.estimands.squares.start + outputs])
    places[:, ~sides.linear] = len(targets.at) + np.arange(len(targets.further)).reshape(2, -1)
    return places.ravel()


@dataclass(frozen=True)
class _Fitter:
    target: Target
    folds: Sequence[FoldFit]
    steps: Steps
    threads: int

    def _rows(self, at: slice) -> Rows:
        sample = self.target.sample
        assert sample.gradients is not None
        return Rows(sample.states[at], gradients=sample.gradients[at])

    def _over_chunks(self, work: Callable[[int, slice], Floats]) -> Iterator[tuple[int, Floats]]:
        chunks = self.target.sample.subsample.chunks(CHUNK)
        done = ordered_map(lambda chunk: work(*chunk), chunks, self.threads)
        return zip((fold for fold, _ in chunks), done, strict=True)

    def fields_for(self, targets: Floats) -> list[Floats]:
        """For each fold, the sums of its fields whose controls predict (m, n) targets elsewhere."""
        weighted, found = targets * self.target.sample.subsample.weight, {}
        for fields in {id(each.fields): each.fields for each in self.folds}.values():

            def cross(fold: int, at: slice, fields: Fields = fields) -> Floats:
                rows = self._rows(at)
                assert rows.gradients is not None
                return fields.design(rows.states, rows.gradients) @ weighted[:, at].T

            parts = list(self._over_chunks(cross))
            total = sum(part for _, part in parts)
            for fold, each in enumerate(self.folds):
                if each.fields is fields:
                    rest = np.asarray(total - sum(part for own, part in parts if own == fold))
                    found[fold] = solve(each.fit.factors[each.place], rest)
        return [found[fold][1:] for fold in range(len(self.folds))]

    def _along(self, coefficients: list[Floats], fold: int, at: slice) -> Floats:
        states = self.target.sample.states[at]
        return components_along(self.folds[fold].fields, self.steps, states, coefficients[fold])

    def pairs(self, places: Indices) -> "_Pairs":
        """From the places of the indices and their squares among the smooth fit's targets."""
        first = [each.fit.coefficients(each.place, places)[1:] for each in self.folds]
        along = np.dstack([part for _, part in self._over_chunks(partial(self._along, first))])
        return _Pairs(first, along, self.fields_for(along.reshape(len(places), -1)))

    def regressions(
        self, pairs: "_Pairs", sides: Sides, kept: dict[int, kinks.Kinks] | None
    ) -> "_Regressions":
        """The fields at each chunk of the sample may be `kept`, under its first row."""
        root = np.sqrt(self.target.sample.subsample.weight)

        def moments(fold: int, at: slice) -> Floats:
            fields, rows = self.folds[fold].fields, self._rows(at)
            along = np.vstack([pairs.along[..., at], self._along(pairs.second, fold, at)])
            kernel = kernel_at(fields, self.steps, rows, pairs.coefficients(fold), along)
            if kept is not None:
                kept[at.start] = kernel
            return kernel.grams(sides.cuts, sides.below[..., at], root[at])

        total = np.zeros((*sides.cuts.shape, *[kinks.FEATURES + 2] * 2))
        own = np.zeros((len(self.folds), *total.shape[1:]))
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


class _Pairs(NamedTuple):
    """The coefficients of the first two fields of each index and of the others, for each fold."""

    first: list[Floats]
    along: Floats  # (2, indices, n): the components of the first two at the sample
    second: list[Floats]

    def coefficients(self, fold: int) -> Floats:
        return np.hstack([self.first[fold], self.second[fold]])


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
    problem: Problem, target: Target, targets: Targets, folds: Sequence[FoldFit], smooth: Candidate
) -> Iterator[Family]:
    """A family for any columns that are steps, from the fields that gave the `smooth` candidate."""
    if target.steps is None:
        return
    (steps, sides), estimands = target.steps, problem.estimands
    fitter = _Fitter(target, folds, steps, problem.threads)
    pairs = fitter.pairs(_places(targets, steps, sides))
    jumps = np.diff(estimands.columns(problem.ends), axis=0)[0]
    # A short chain is all in the sample, so its fields need not be formed twice.
    subsample, kept = target.sample.subsample, dict[int, kinks.Kinks]()
    small = len(subsample) * len(steps.directions) <= _MOST_KEPT
    rows_of = subsample.rows_of(problem.draws) if small else None
    weights, shares, confounded = fitter.regressions(pairs, sides, kept if rows_of else None)
    weights *= jumps[steps.columns, None]
    controls = [
        KinkedControl(each.fields, steps, pairs.coefficients(fold), weights[fold], estimands.width)
        for fold, each in enumerate(folds)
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
