"""Standard errors of the columns of batch sums."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._native.series import standard_errors
from .._types import Flags, Floats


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
) -> Errors:
    """Errors from one (batches, width) array a chain; `memory` is that of the plain series.

    Walkers that interact are one chain in a larger space, so their average is the series.
    """
    if not independent:
        sums, lengths, draws = [np.mean(sums, axis=0)], lengths[:1], draws[:1]
    floor = np.zeros(sums[0].shape[1]) if memory is None else np.ascontiguousarray(memory)
    error, dof, time, disagree = standard_errors(sums, lengths, draws, floor)
    return Errors(error, dof, time, disagree > 0)
