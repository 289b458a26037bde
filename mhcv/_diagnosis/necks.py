"""A funnel's neck that the sampler has not gone down.

Where the other coordinates narrow, a sampler with one step size stalls. The draws then thin out
faster than the density does, and lack the mass beyond them.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .. import _calibration as tuned
from .._densities.frame import Frame
from .._densities.scales import Scale, standard_frame
from .._fitting.problem import Problem
from .._types import Floats

# The shares of the draws that count as the end of a coordinate, and as its tail.
_END, _TAIL = 0.02, 0.15
# Draws in which narrow ends are looked for.
_SCREENED = 1536
# The narrowest ends, which alone are examined.
_MOST_ENDS = 3
# An end is examined if the others have less than half their usual variance there.
_NARROW = 0.5**0.5
# An axis narrows if it does so at this share of the fastest rate. Less may be noise.
_SLOWEST = 0.1
# Draws that the fit of a tail needs.
_FEWEST_DRAWS = 400
# Singular values below this share of the largest are rounding.
_RANK = 1e-9


@dataclass(frozen=True)
class Neck:
    name: str
    index: int  # among the free coordinates
    side: float  # −1 or 1
    direction: Floats  # in the frame
    bias: float  # in that coordinate's mean, in standard deviations
    missed: bool  # or else it is only thinly sampled


def narrow_ends(
    axes: Floats, z: Floats, s: Floats, widest: float = _NARROW
) -> list[tuple[int, float, float]]:
    """Each coordinate and side, −1 or 1, at which the others narrow, and their relative width."""
    z, s = (each[:, :: -(-z.shape[1] // _SCREENED)].copy() for each in (z, s))
    u, count = axes @ z, int(_END * z.shape[1])
    across = np.einsum("dn,dn->n", s, s) - (axes @ s) ** 2
    ends = np.stack([np.argpartition(side, count, axis=1)[:, :count] for side in (u, -u)])
    at_ends = np.median(np.take_along_axis(across[None], ends, axis=2), axis=2)
    widths = np.sqrt(np.median(across[:, :: z.shape[1] // _FEWEST_DRAWS], axis=1) / at_ends)
    narrowest = np.argsort(widths, axis=None)[:_MOST_ENDS].tolist()
    found = []
    for end, index in (divmod(i, len(u)) for i in narrowest if widths.flat[i] < widest):
        # Scores may be large there only because the others are far from their centre.
        there = s[:, ends[end, index]]
        there = there - np.median(there, axis=1, keepdims=True)
        scatter = np.median(np.sum(there**2, axis=0) - (axes[index] @ there) ** 2)
        width = widths[end, index] * np.sqrt(max(at_ends[end, index] / scatter, 1))
        found += [(index, 2.0 * end - 1, width)] * bool(width < widest)
    return found


def _effects_width(scale: Scale, side: float, u: Floats, s: Floats) -> float:
    """The relative width at that end, along only the axes that narrow towards it.

    The width of all the others hides those where they are few.
    """
    rates = side * scale.rates
    if not rates.max() > 0:
        return 1.0
    scores = scale.along_axes(u, s)[1][rates > _SLOWEST * rates.max()]
    there = scores[:, np.argsort(side * u[scale.index])[-int(_END * u.shape[1]) :]]
    usual, narrow = (
        np.median(np.sum((each - np.median(each, axis=1, keepdims=True)) ** 2, axis=0))
        for each in (scores, there)
    )
    return float(np.sqrt(usual / narrow))


def _bias(scale: Scale, side: float, u: Floats, s: Floats, weight: Floats, bound: float) -> float:
    """That of the coordinate's mean, from its marginal density followed on to the `bound`."""
    height, count = side * u[scale.index], int(_TAIL * u.shape[1])
    tail = np.argsort(height)[-count:]
    (y, t), (stretches, shifts) = scale.along_axes(u[:, tail], s[:, tail]), scale.pooled()
    pooled = np.vstack([stretches @ (y * t + 1), shifts @ t])
    # The marginal slope is the mean of the score. The pooled controls take out its noise.
    start, length = height[tail[0]], np.ptp(height[tail])
    t = (height[tail] - start) / length
    design = np.vstack([np.vander(t, 3, increasing=True).T, pooled, pooled * t])
    score, influence = side * s[scale.index, tail], np.linalg.pinv(design.T, rcond=_RANK)
    fit = influence @ score
    # Each residual as if its draw were held out, since the largest are at the farthest draws.
    left = (score - fit @ design) / np.maximum(1 - np.sum(influence * design, axis=0), 1 / count)
    noise = np.linalg.norm([1, 1 / 2, 1 / 3] @ influence[:3] * left)
    # The slope has the benefit of the doubt, by a standard error of its mean.
    slope = np.polynomial.Polynomial(fit[:3]) - noise
    level = length * slope.integ()(np.linspace(0, 1, 64))
    density = np.exp(level - level.max())
    # It is taken to go on for at most a standard deviation, whatever its slope.
    reach = np.clip(side * bound - start - length, 0, 1 / max(-slope(1), 1.0))
    odds = weight[tail].sum() / weight.sum() * density[-1] * reach / (length * density.mean())
    return float(odds / (1 + odds) * (start + length + reach))


def necks(problem: Problem, frame: Frame, z: Floats, s: Floats, weight: Floats) -> list[Neck]:
    """The worst first, from points and scores in the frame."""
    if frame.dim < 2 or len(weight) < _FEWEST_DRAWS:
        return []
    draws, found = problem.draws, []
    # A sampler that often diverges is at its limit already, and stops at the mouth of a neck.
    neck_width = _NARROW if draws.divergences() > _END * draws.total else tuned.NECK_WIDTH
    # The width of all the others, when a few are as narrow as that, or one is far narrower.
    widest = np.sqrt(frame.dim / (frame.dim - 1 + neck_width**-4))
    if not (ends := narrow_ends(frame.axes, z, s, max(_NARROW, widest))):
        return []
    u, scores = frame.axes @ z, (frame.whiten @ standard_frame(frame).factor).T @ s
    bounds = frame.standard_bounds(draws.bounds)
    for index, side, width in ends:
        with suppress(np.linalg.LinAlgError):
            scale = Scale.fit(index, u, scores)
            bias = _bias(scale, side, u, scores, weight, bounds[int(side > 0), index])
            if stops_short := bias > problem.typical_error:
                width = min(width, _effects_width(scale, side, u, scores))
            missed = stops_short and width < neck_width
            # A sampler that diverges in a far narrower neck gives it the wrong weight, too.
            missed |= width < tuned.NECK_WIDTH**2 and bool(draws.divergences())
            if width < _NARROW:
                name = draws.names[frame.free[index]]
                found.append(Neck(name, index, side, side * frame.axes[index], bias, bool(missed)))
    return sorted(found, key=lambda neck: -neck.bias)
