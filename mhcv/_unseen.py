"""What the draws cannot rule out. It widens the reported error bars, and chooses no control.

The density may have mass where neither the chain nor any fit has been, as on a thin shelf. That is
allowed for as one more independent draw, at the far end of each output. It may also lack mass that
a control counts on, behind a wall that no draw has met; `_diagnosis/support.py` measures that.
"""

from dataclasses import dataclass, replace

import numpy as np

from ._estimands import Estimands
from ._saving import saved_as
from ._types import Floats

# The index α of the power law that a random walk cannot rule out, once a tail looks long at all.
_INDEX = 3.0
# Few runs on such a law show less excess kurtosis than this, times the cube root of their ESS.
_LIGHTEST = 0.25


@saved_as("unseen")
@dataclass(frozen=True)
class Unseen:
    """For each column, in its standard units."""

    smooth: bool = False  # declared so, which leaves `jump` and `missed` alone for a control
    # The effect of one more independent draw at the far end, times the draws. None if the ends are
    # not known, as in a run that keeps only sums.
    far: Floats | None = None
    # The same, past a jump of f that no draw has reached, or where a control's fields level off.
    jump: Floats | float = 0.0
    wall: Floats | float = 0.0  # the error from any wall or hole
    missed: Floats | float = 0.0  # that from mass which the sampler has visibly missed
    trust: float = 1.0  # the share of `far` that counts for a control, where new points have looked
    # What a mean, a square or a product may lack of a long tail, times the draws.
    long_tail: Floats | float = 0.0


def autocorr_times(estimands: Estimands, mean: Floats, error: Floats, draws: int) -> Floats:
    """That of each output, from the means and errors of the columns; NaN if it has not varied."""
    variance = mean[estimands.squares] - mean[estimands.means] ** 2
    times = draws * error[estimands.means] ** 2 / np.where(variance > 0, variance, np.nan)
    return np.asarray(np.minimum(np.where(times > 0, times, np.nan), draws))


def far_ends(estimands: Estimands, mean: Floats, ends: Floats, times: Floats) -> Floats:
    """`Unseen.far`, from the least and the greatest value of each output.

    An output that has not varied may be an event that has not happened. It is taken to move by one
    if it is a whole number, and else by its own size; but such a coordinate is a fixed parameter.
    """
    size = np.abs(ends[0]) * (not estimands.outputs.are_coordinates)
    step = (ends[0] == ends[1]) * np.where(ends[0] == np.rint(ends[0]), 1, size)
    distance = np.abs(estimands.columns(ends + [[-1], [1]] * step) - mean).max(axis=0)
    # A square forgets its past twice as fast as the output does, but no faster than in one draw.
    times = times[estimands.factors[:, 0]]
    times = np.maximum(times / np.maximum(estimands.degrees, 1), np.minimum(times, 1))
    return np.asarray(np.nan_to_num(distance * times))


def long_tails(
    estimands: Estimands, far: Floats, skewness: Floats, kurtosis: Floats, effective: Floats
) -> Floats:
    """`Unseen.long_tail`, from the effect of a visit to each far end, and each output's shape.

    Beyond that visit, the tail adds α / (α − p) times as much to the power p. The farthest draw is
    no guide to α, since the runs that have seen least of a heavy tail look the lightest. Even they
    show an excess kurtosis, which grows as the cube root of their `effective` draws. The tail
    counts in full from that much, and not at all under three quarters of it. In a mean two like
    tails cancel, so there it also rises with the skewness, from a half to one and a half.
    """
    beyond_two_values = kurtosis - skewness**2 - 1  # zero for an indicator, which has no tail
    excess = np.minimum(kurtosis - 3, beyond_two_values) / (_LIGHTEST * np.cbrt(effective))
    long = np.nan_to_num(np.clip(4 * excess - 3, 0, 1))
    lopsided = long * np.nan_to_num(np.clip(np.abs(skewness) - 1 / 2, 0, 1))
    powers, (first, second) = estimands.degrees, estimands.factors.T
    share = np.where(powers > 1, np.maximum(long[first], long[second]), lopsided[first] * powers)
    return np.asarray(share * far * _INDEX / (_INDEX - powers))


def from_sums(
    unseen: Unseen, estimands: Estimands, mean: Floats, error: Floats, draws: int
) -> Unseen:
    """With what a run that keeps only sums can add to its pilot's, if it had one.

    With none, each end is taken as far out as the farthest of so many Gaussian draws. The kurtosis
    shows in a square's error, if that forgets its past as fast as the output does. The skewness
    does not show, so a pilot's long tail in a mean grows as the root of that in the square.
    """
    outputs, times = estimands.outputs, autocorr_times(estimands, mean, error, draws)
    sd = np.sqrt(np.maximum(mean[estimands.squares] - mean[estimands.means] ** 2, 0))
    reach = np.nan_to_num(sd * np.sqrt(2 * np.log(draws / times)))
    ends = outputs.center + outputs.scale * (mean[estimands.means] + [[-1], [1]] * reach)
    far = far_ends(
        estimands, mean, ends, np.nan_to_num(times, nan=np.fmax.reduce(times, initial=1))
    )
    centred = error[estimands.squares] ** 2 - (2 * mean * error)[estimands.means] ** 2
    spread = np.nan_to_num(draws * centred / (np.maximum(times, 1) * sd**4), posinf=0)
    owners = estimands.factors[:, 0]
    tail = long_tails(estimands, far * spread[owners], 0 * spread, 1 + spread, draws / times)
    if unseen.far is None:
        return replace(unseen, far=far, long_tail=tail)
    growth = np.nan_to_num(tail / unseen.long_tail, posinf=0)[estimands.squares][owners]
    return replace(unseen, long_tail=np.fmax(tail, unseen.long_tail * np.fmax(growth, 1) ** 0.5))
