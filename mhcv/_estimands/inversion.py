"""From the corrected share of the draws below a cut to a quantile.

If a control says that the normal score of that share is off by some step, the quantile is as far
from the cut. The few draws in between would measure that distance with a noise of order n^(−3/4),
which would cap the gain near √n. So it is taken as one Newton step, with the slope of the draws'
quantiles over a wider window. The window is the widest that agrees with all narrower ones (Lepski,
1990), so the step is read from the draws themselves at an atom, a gap or a sharp bend. A control
that has also corrected the shares on both flanks of a cut gives a far better slope than any window.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts on first use

from .._types import Flags, Floats

# Half the width of each window, in normal scores. Beyond the last, too few draws mark its end.
_WINDOWS = 1.2 / 2.0 ** np.arange(4, -1, -1)
# Two windows agree within this many standard errors of the narrower.
_AGREEMENT = 2.5
# The error is that of a 95% interval.
_Z = 1.96


class Shares(NamedTuple):
    """Of the draws below each cut. All are (q, k)."""

    plain: Floats
    shift: Floats  # what the control adds
    plain_error: Floats
    error: Floats


class Flanks(NamedTuple):
    """A point below each cut and one above. The arrays are (2, q, k), and NaN where unknown."""

    gaps: Floats  # from the cut, in the output's own units
    rises: Floats  # of the normal score of the corrected share
    noise: float  # of those shares, over that of the share at the cut

    def stepped(self, step: Floats, error: Floats) -> tuple[Floats, Floats]:
        """How far a step in normal scores goes along a parabola, and the relative error of that."""
        (below, above), span = self.gaps / self.rises, self.rises[1] - self.rises[0]
        slope = below + (above - below) * (step - self.rises[0]) / span
        # The next term is about the square of the last.
        bend = (above - below) / (above + below) * np.fmax(1, 2 * np.abs(step) / span)
        rising = (below > 0) & (above > 0)
        return step * slope, np.where(
            rising, np.hypot(2 * self.noise * error / span, bend**2), np.nan
        )


def _height(z: Floats) -> Floats:
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


def _slope_noise(low: Floats, high: Floats) -> Floats:
    """The relative variance of a slope between the draws at two normal scores, times the draws."""
    a, b = scipy.special.ndtr(low), scipy.special.ndtr(high)
    at_a, at_b = _height(low), _height(high)
    gap = a * (1 - a) / at_a**2 + b * (1 - b) / at_b**2 - 2 * a * (1 - b) / (at_a * at_b)
    return np.asarray(gap / (high - low) ** 2)


def invert(
    read: Callable[[Floats], Floats],
    p: Floats,
    cuts: Floats,
    shares: Shares,
    discrete: Flags,
    flanks: Flanks | None = None,
) -> tuple[Floats, Floats]:
    """The quantiles at (q, 1) probabilities, and their errors. `read` gives those of the draws."""
    ndtr, ndtri = scipy.special.ndtr, scipy.special.ndtri
    plain, shift, plain_error, error = shares
    moved = (shift != 0) & (plain > 0) & (plain < 1)
    share = np.clip(plain + shift, np.minimum(plain, error), np.maximum(plain, 1 - error))
    start, step = ndtri(plain), np.where(moved, ndtri(p) - ndtri(share), 0)
    level = np.where(moved, ndtr(start + step), p)
    error = error * np.where(moved, _height(start + step) / _height(ndtri(share)), 1)
    value, smooth = read(level), moved & ~discrete

    # Woodruff's (1952) slope: the longer side of an interval, or of as much as the draws reach.
    reach = np.minimum(
        _Z * np.where(smooth, np.fmax(error, plain_error), error), [level, 1 - level]
    )
    sides = np.abs(read(np.array([level - reach[0], level + reach[1]])) - value)
    slope = np.divide(sides, reach, out=np.zeros_like(sides), where=reach > 0).max(axis=0)

    # Errors are in levels from here on. Even with no step, the draws beside a cut are so far apart.
    effective, between = plain * (1 - plain) / plain_error**2, np.abs(level - plain)
    noise = np.where(smooth, np.sqrt((between + 1 / effective) / effective), 0)
    noise = np.fmin(noise, plain_error * smooth)
    direct, roughness = value, slope * noise
    low, high = value - _AGREEMENT * roughness, value + _AGREEMENT * roughness
    middle, agrees = start + step / 2, smooth & (slope > 0)
    for half in _WINDOWS:
        ends = np.array([middle - half, middle + half])
        first, last = read(ndtr(ends))
        guess = cuts + step * (last - first) / (2 * half)
        own = between * np.sqrt(_slope_noise(*ends) / effective)
        finer = own < noise
        agrees &= ~finer | ((low <= guess) & (guess <= high))
        taken = agrees & finer
        value, noise = np.where(taken, guess, value), np.where(taken, own, noise)
        low = np.fmax(low, value - _AGREEMENT * slope * noise)
        high = np.fmin(high, value + _AGREEMENT * slope * noise)
    if flanks is not None:
        distance, share_off = flanks.stepped(step, error / _height(start + step))
        own = between * share_off
        taken = (
            smooth & (own < noise) & (np.abs(cuts + distance - direct) < 2 * _AGREEMENT * roughness)
        )
        value, noise = np.where(taken, cuts + distance, value), np.where(taken, own, noise)
    # A window's bias may be as large as its noise, and pass.
    value = np.clip(value, *read(np.array([0 * level, 0 * level + 1])))
    return np.sort(value, axis=0), slope * np.hypot(error, np.sqrt(2) * noise)
