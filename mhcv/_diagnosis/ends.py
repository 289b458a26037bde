"""The far end of each output, where one more independent draw might fall."""

from contextlib import suppress

import numpy as np

from .._fitting.problem import Problem
from .._rows import Rows
from .._types import Floats
from .._unseen import Unseen, autocorr_times, far_ends, long_tails

# A budget of work: the draws whose outermost are followed outwards, how many are, and to where.
_SCREENED, _RAYS, _FURTHER = 4096, 64, np.linspace(1, 1.5, 17)
# A step of f is a jump if it is this many times the two beside it. At a pole they are as large.
_ABRUPT = 4.0


def _jumps(problem: Problem) -> Floats:
    """How far f jumps just beyond the draws, times how likely that is beside the last of them."""
    draws, outputs = problem.draws, problem.estimands.outputs
    states = draws.take("states", *draws.spaced(_SCREENED))
    center = states.mean(axis=0)
    z = np.nan_to_num((states - center) / states.std(axis=0))
    tips = [np.argsort(np.sum(z * z, axis=1))[-_RAYS // 2 :], z.argmin(axis=0), z.argmax(axis=0)]
    points = center + _FURTHER[:, None, None] * (states[np.concatenate(tips)[: 2 * _RAYS]] - center)
    points = np.clip(points, *(draws.bounds or (-np.inf, np.inf)))
    with suppress(Exception):  # f need not be defined there
        values = outputs.of_rows(Rows(points.reshape(-1, draws.dim))).reshape(*points.shape[:2], -1)
        steps = np.pad(np.abs(np.diff(values, axis=0)), [(1, 1), (0, 0), (0, 0)])
        # Any change is news, in an output that has not varied.
        width = np.ptp(problem.ends, axis=0)
        jumps = steps[1:-1] - _ABRUPT * (steps[:-2] + steps[2:]) * (width > 0)
        jumps = np.where(np.isfinite(jumps) & (jumps > width), jumps, 0)
        # An exponential tail holds 1 / ESS beyond the last draw, and its square twice as far out.
        likelihood = problem.typical_error ** (2 * (_FURTHER[:-1, None, None] - 1))
        return np.asarray((jumps * likelihood).max(axis=(0, 1)))
    return np.zeros(len(outputs))


def _long_tails(problem: Problem, mean: Floats) -> Floats:
    """`Unseen.long_tail`. A visit to a far end lasts for the column's own autocorrelation time."""
    draws, estimands = problem.draws.resampled, problem.estimands
    t = estimands.outputs.standard(estimands.outputs.at(draws, *draws.spaced(_SCREENED)))
    squares = np.square(t := t - t.mean(axis=0))
    second, third, fourth = (each.mean(axis=0) for each in (squares, squares * t, squares**2))
    variances, total = np.append(second, fourth - second**2), problem.draws.total
    errors = problem.plain_errors.error[: estimands.squares.stop]
    times = np.clip(total * errors**2 / variances, 1, total).reshape(2, -1)
    reach = np.abs(estimands.columns(problem.ends) - mean).max(axis=0)
    far = np.nan_to_num(reach * times[estimands.degrees // 2, estimands.factors[:, 0]])
    effective = np.minimum(total / times[0], len(t))  # of the draws that show the shape
    return long_tails(estimands, far, third / second**1.5, fourth / second**2, effective)


def unseen_ends(problem: Problem) -> Unseen:
    """What the draws cannot rule out, whatever the control."""
    estimands, total = problem.estimands, problem.draws.total
    mean, jump = problem.batching.means(problem.plain), np.zeros(estimands.width)
    times = autocorr_times(estimands, mean, problem.plain_errors.error, total)
    if np.isnan(times).any():
        times = np.nan_to_num(times, nan=total * problem.typical_error**2)
    if estimands.outputs.f is not None and (sizes := _jumps(problem)).any():
        ends = problem.ends + np.outer([-1, 1], sizes)
        jump = far_ends(estimands, mean, ends, times) * (sizes > 0)[estimands.factors[:, 0]]
    far = np.maximum(far_ends(estimands, mean, problem.ends, times), jump)
    return Unseen(problem.draws.smooth, far, jump, long_tail=_long_tails(problem, mean))
