"""Standard errors of the columns of batch sums."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._native.series import standard_errors
from .._threads import ordered_map
from .._types import Flags, Floats

# Series that are worth handing to a thread: a third of a millisecond.
_SERIES_A_TASK = 48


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
