"""The blend of controls with the smallest held-out error."""

from dataclasses import dataclass

import numpy as np

from .._controls.errors import Errors
from .._controls.problem import Correction, Problem
from .._types import Floats, Indices

# Standard errors are noisy, and the least of several is too small. So one choice serves all
# outputs, made on their geometric mean, and an output departs from it only for this much less.
_DEPART = 0.7
# A control must cut the plain mean's standard error by this factor, over all outputs, ...
_WORTHWHILE = 0.9
# ... and is dropped for any output where it multiplies that error by more than this.
_HARMFUL = 1.1
# Errors below this, in standard deviations, are rounding: the simpler control is as good.
_ROUNDING = 1e-11
# An allowance that is made for coverage is several times the error to be expected from its cause.
_LIKELY_SHARE = 0.25


@dataclass(frozen=True)
class Selection:
    """Chooses among corrections, for each of the 2k columns of a problem."""

    problem: Problem

    @property
    def plain(self) -> Errors:
        return self.problem.plain_errors

    def blend(self, corrections: list[Correction], weights: Floats) -> Correction:
        """The sum of corrections with (corrections, 2k) weights; it has no method or control."""
        sums, width = np.zeros_like(self.problem.plain), weights.shape[1]
        excess, doubt, caution = np.zeros((3, width))
        for each, weight in zip(corrections, weights, strict=True):
            used = weight != 0
            sums[:, :, used] += weight[used] * each.sums[:, :, used]
            excess += weight * (each.inflation - 1)
            doubt += weight * each.doubt
            caution += weight * each.caution
        return Correction("plain", sums, None, 1 + excess, doubt, caution=caution)

    def error(self, correction: Correction) -> Floats:
        """Each column's standard error with this correction; infinite if it overflowed.

        A small doubt is generous, or may be chance, so it counts in full only as it nears the plain
        mean's error.
        """
        sums = self.problem.plain + correction.sums
        error = self.problem.errors(sums, self.plain.memory).error
        error = error * np.hypot(correction.inflation, _LIKELY_SHARE * correction.caution)
        doubt = np.square(correction.doubt) / np.maximum(self.plain.error, _ROUNDING)
        error = np.hypot(error, doubt)
        return np.where(np.isfinite(error), np.maximum(error, _ROUNDING), np.inf)

    def ratio(self, correction: Correction) -> Floats:
        """That error over the plain mean's; one for a constant."""
        live = self.plain.error > 0
        return np.divide(self.error(correction), self.plain.error, np.ones(len(live)), where=live)

    def weights(self, corrections: list[Correction], ratios: list[Floats]) -> Floats:
        """(corrections, 2k) weights, for the means and then for the squares."""
        count, k = len(corrections), len(self.problem.outputs)
        options = [np.zeros(count), *np.eye(count)]
        ratios = [np.ones(2 * k), *ratios]
        # Errors that are alike in size are partly independent, so an average may beat both. The
        # best is averaged with its runner-up, and with the best of another method.
        ranked = np.argsort([np.log(each[:k]).mean() for each in ratios], kind="stable")
        methods = ["plain", *(each.method for each in corrections)]
        rival = next(i for i in ranked if methods[i] != methods[ranked[0]])
        for other in dict.fromkeys([ranked[1], rival]):
            options.append((options[ranked[0]] + options[other]) / 2)
            halves = np.repeat(options[-1][:, None], 2 * k, axis=1)
            ratios.append(self.ratio(self.blend(corrections, halves)))
        picks = [_pick(group) for group in np.hsplit(np.array(ratios), 2)]
        return np.array(options)[np.concatenate(picks)].T


def _pick(ratios: Floats) -> Indices:
    """For each column of (options, k) error ratios, its option. The first option is no control."""
    live = (ratios != 1).any(axis=0)
    if not live.any():
        return np.zeros(ratios.shape[1], dtype=np.intp)
    pooled = np.log(ratios[:, live]).mean(axis=1)
    common = int(np.argmin(pooled)) if pooled.min() < np.log(_WORTHWHILE) else 0
    picks = np.where(ratios[common] > _HARMFUL, 0, common)
    current = np.take_along_axis(ratios, picks[None], axis=0)[0]
    departs = ratios.min(axis=0) < _DEPART * current
    return np.asarray(np.where(departs, ratios.argmin(axis=0), picks * live))
