"""The weights of the candidates that give the least held-out error."""

from collections.abc import Sequence

import numpy as np

from .. import _calibration as tuned
from .._controls.method import Candidate
from .._error_bar import Allowance, expected_error
from .._fitting.problem import Problem
from .._types import Floats, Indices

# Errors below this, in standard deviations, are rounding: the simpler control is as good.
_ROUNDING = 1e-11


def weighted(candidates: Sequence[Candidate], weights: Floats, columns: slice) -> Candidate:
    """The sum of some columns of the candidates, with (candidates, those columns) weights."""
    batches, width = candidates[0].sums.shape
    sums = np.zeros((batches, weights.shape[1]))
    for each, weight in zip(candidates, weights, strict=True):
        if weight.any():
            sums += weight * np.where(weight != 0, each.sums[:, columns], 0)
    allowances = [each.allowance.at(columns, width) for each in candidates]
    return Candidate(sums, Allowance.of_sum(allowances, weights))


def error_ratio(problem: Problem, candidate: Candidate, columns: slice = slice(None)) -> Floats:
    """The error that a candidate for these columns leaves, over the plain one; 1 for a constant."""
    plain, corrected = problem.plain_errors.at(columns), problem.plain[:, columns] + candidate.sums
    error = expected_error(problem.batching, corrected, plain, candidate.allowance)
    live, before = plain.error > 0, np.hypot(plain.error, candidate.removes)
    return np.divide(np.maximum(error, _ROUNDING), before, np.ones(len(live)), where=live)


def _pick(ratios: Floats) -> Indices:
    """For each column of (options, columns) ratios, its option. The first option is no control."""
    live = (ratios != 1).any(axis=0)
    if not live.any():
        return np.zeros(ratios.shape[1], dtype=np.intp)
    pooled = np.log(ratios[:, live]).mean(axis=1)
    common = int(np.argmin(pooled))
    picks = np.where(ratios[common] > 1, 0, common)
    current = np.take_along_axis(ratios, picks[None], axis=0)[0]
    departs = ratios.min(axis=0) < tuned.DEPART * current
    return np.asarray(np.where(departs, ratios.argmin(axis=0), picks * live))


def best_weights(
    problem: Problem, candidates: Sequence[Candidate], methods: Sequence[str], ratios: Floats
) -> Floats:
    """(candidates, columns) weights, from each one's method and `error_ratio`.

    Each estimand chooses for itself, so that asking for one changes no other.
    """
    count, methods = len(candidates), ["plain", *methods]

    def choose(columns: slice) -> Floats:
        options = [np.zeros(count), *np.eye(count)]
        own = [np.ones(columns.stop - columns.start), *ratios[:, columns]]
        # Errors that are alike in size are partly independent, so an average may beat both. The
        # best is averaged with its runner-up, and with the best of another method.
        ranked = np.argsort([np.log(each).sum() for each in own], kind="stable")
        rival = next(i for i in ranked if methods[i] != methods[ranked[0]])
        for other in dict.fromkeys([ranked[1], rival]):
            options.append((options[ranked[0]] + options[other]) / 2)
            halves = np.repeat(options[-1][:, None], len(own[0]), axis=1)
            own.append(error_ratio(problem, weighted(candidates, halves, columns), columns))
        return np.asarray(np.array(options)[_pick(np.array(own))].T)

    return np.hstack([choose(g) for g in problem.estimands.groups if g.stop > g.start])
