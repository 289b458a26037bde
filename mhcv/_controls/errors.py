"""Standard errors of the columns of batch sums."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._native.series import standard_errors
from .._threads import ordered_map
from .._types import Flags, Floats

# Series that are worth handing to a thread: a third of a millisecond.
_SERIES_A_TASK = 48
# Stretches of a chain from which a skewness is found: few, so that each holds a whole excursion.
_STRETCHES = 50
# The Cornish-Fisher expansion moves a t statistic's quantile z by (2z² + 1) / 6 for each unit of
# the mean's skewness. This is that shift over z, for a 95% interval.
_WIDENING = (2 * 1.96**2 + 1) / (6 * 1.96)


@dataclass(frozen=True)
class Errors:
    """For each column: the standard error of its mean, and what that rests on."""

    error: Floats
    dof: Floats
    memory: Floats  # the autocorrelation time, in draws
    disagree: Flags  # the chains' means differ beyond chance


def batch_errors(
    sums: Sequence[Floats],
    lengths: Sequence[int],
    draws: Sequence[int],
    *,
    independent: bool = True,
    memory: Floats | None = None,
    threads: int = 1,
) -> Errors:
    """Errors from one (batches, width) array a chain; `memory` is that of the plain series.

    Walkers that interact are one chain in a larger space, so their average is the series.
    """
    if not independent:
        sums, lengths, draws = [np.mean(sums, axis=0)], lengths[:1], draws[:1]
    floor = np.zeros(sums[0].shape[1]) if memory is None else np.ascontiguousarray(memory)
    arrays = [np.ascontiguousarray(each, dtype=np.float64) for each in sums]
    width = len(floor)
    parts = max(1, min(threads, width * len(arrays) // _SERIES_A_TASK))

    def part(i: int) -> Floats:
        first, last = i * width // parts, (i + 1) * width // parts
        return standard_errors(arrays, lengths, draws, floor[first:last], first)

    error, dof, time, disagree = np.hstack(list(ordered_map(part, range(parts), threads)))
    return Errors(error, dof, time, disagree > 0)


def skew_allowance(sums: Floats) -> Floats:
    """The factor that takes a symmetric interval as far as the longer side of a skewed one.

    A run that has seen too little of a long tail has both a low mean and a small standard error.
    `sums` is (chains, batches, width), of equal batches.
    """
    batches, width = sums.shape[1:]
    size = max(1, batches // _STRETCHES)
    stretches = sums[:, : batches - batches % size].reshape(-1, size, width).sum(axis=1)
    centred = stretches - stretches.mean(axis=0)
    length = np.linalg.norm(centred, axis=0)
    unit = np.divide(centred, length, out=np.zeros_like(centred), where=length > 0)
    return np.asarray(1 + _WIDENING * np.abs(np.sum(unit * unit * unit, axis=0)))
