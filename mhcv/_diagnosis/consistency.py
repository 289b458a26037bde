"""Whether the log densities, the gradients and the draws are all those of one density.

Each test is of Stein's identity: div φ + φ·s has mean zero for a field φ with no flux at a wall.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import fdtrc, ndtr

from .. import _calibration as tuned
from .._densities.observations import with_log_density
from .._densities.potential import Left, unexplained
from .._fitting.least_squares import regress
from .._fitting.problem import Problem
from .._types import Floats
from .curved import MOST_DIM, curved_flux
from .findings import Kind

if TYPE_CHECKING:
    from .diagnosis import Target

# A smaller jump than this in the log density is not looked for.
_SMALLEST_JUMP = 0.02
# Steps that must show it. One draw, with its two steps, may be an outlier of a smooth density.
_FEWEST_STEPS = 3
# Stretches of the sample that give a standard error, and the chance of a false alarm.
_STRETCHES, _FALSE_ALARM = 32, 1e-4
# Draws for each slope and curvature that is fitted to the log density.
_DRAWS_PER_TERM = 8
# The least gap in width that counts: that of draws whose sd is 5% too small.
_NARROWER = 0.06
# A bias below this share of the plain error leaves a hundredfold gain, and vetoes nothing.
_SLIGHT = 0.1
# Draws on which a mean is tested, which keeps the tests to a few percent of the cost of a fit.
_TESTED = 1536
# Programs print at least this many digits.
_FEWEST_DIGITS = 6


def _stretches(series: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The mean of each series, and what each stretch of it adds to that mean's error."""
    count = min(_STRETCHES, len(weight))
    starts = np.arange(count) * len(weight) // count
    sums = np.add.reduceat(series * weight, starts, axis=1) / weight.sum()
    mean, shares = sums.sum(axis=1), np.add.reduceat(weight, starts) / weight.sum()
    return mean, sums - np.outer(mean, shares)


@dataclass(frozen=True)
class Means:
    """Of some series that should have mean zero."""

    means: Floats
    t: Floats  # their t statistics, over what chance explains of the largest

    @classmethod
    def of(cls, series: Floats, weight: Floats) -> "Means":
        mean, parts = _stretches(series, weight)
        count, error = parts.shape[1], np.linalg.norm(parts, axis=1)
        # A bound on Student's quantile: P(|t| > a) <= (1 + a² / dof)^(-dof / 2).
        chance = np.sqrt(count * np.expm1(2 * np.log(len(mean) / _FALSE_ALARM) / (count - 1)))
        return cls(mean, np.nan_to_num(mean / error) / chance)

    @property
    def evidence(self) -> float:
        return float(np.abs(self.t).max())


def resolution(log_density: Floats) -> float:
    """The spacing of the grid on which printed numbers lie, which is coarsest among the largest."""
    sizes = np.unique(np.abs(log_density))
    gaps, most = np.diff(sizes[(len(sizes) - 1) // 2 :]), sizes[-1] * 10.0 ** (1 - _FEWEST_DIGITS)
    single = np.array_equal(sizes, sizes.astype(np.float32)) * np.spacing(np.float32(sizes[-1]))
    return float(max(gaps.min(initial=most), single))


def _unexplained_steps(target: "Target", left: Left, rounding: float) -> int:
    """The steps over which the log density changes by more than its gradients can explain.

    A polynomial that follows the scores has been taken from both. On a smooth density, the error of
    the trapezoid rule is then no larger than what the rest of the score contributes, at the step's
    ends or on a typical step.
    """
    step = np.diff(left.z)
    ends = [np.einsum("dn,dn->n", slope, step) for slope in (left.slope[:, :-1], left.slope[:, 1:])]
    error, smooth = np.abs(np.diff(left.level) - sum(ends) / 2), np.abs(ends).sum(axis=0)
    allowed = smooth + np.sqrt(np.mean(smooth**2)) + 2 * rounding + _SMALLEST_JUMP
    # No control moves a discrete coordinate, so the density may jump with one.
    same = ~np.diff(target.sample.states[:, target.columns.discrete], axis=0).any(axis=1)
    return int(np.count_nonzero(same & (error > allowed)))


def _mismatch(axes: Floats, left: Left, s: Floats, weight: Floats) -> tuple[Means, float]:
    """The slope and the curvature by which the gradients differ from those of the log density.

    For any P, let r = log π − P. If s is the gradient of log π, then s − ∇P + r·s is Stein's
    control for r, and has mean zero; if not, its mean is the difference. A good P takes out the
    noise. Also returns the size of r.
    """
    z, r, slope = left.z, left.level - np.median(left.level), left.slope

    def limit_of(r: Floats) -> float:
        """A polynomial is far off at a few outer draws, which must not count in full."""
        return float(tuned.SATURATION * np.median(np.abs(r)) + np.finfo(float).tiny)

    # So far P follows the gradients, and r holds any mismatch. Now P takes that over.
    if 2 * _DRAWS_PER_TERM * len(z) <= len(r):
        u = axes @ z
        design = np.vstack([u, u * u / 2, np.ones(len(r))])
        terms = regress(design, np.clip(r, -limit_of(r), limit_of(r))[None])
        r -= terms[:, 0] @ design
        r -= np.median(r)
        slope = slope - axes.T @ (terms[: len(u)] + terms[len(u) : -1] * u)
    # A bounded function of r has a control too.
    limit = limit_of(r)
    bounded = np.tanh(r / limit)
    rate = 1 - bounded**2
    bounded *= limit
    slope = rate * slope + bounded * s
    series = np.vstack([slope, z * slope + bounded]) / rate.mean()
    return Means.of(series, weight), float(bounded.std() / rate.mean())


def _ramped(target: "Target", z: Floats, s: Floats) -> tuple[Floats, Floats]:
    """A weight that falls to zero at each wall, and the scores of the density times that."""
    ramp = np.ones(z.shape[1])
    for wall in target.support.walls:
        own = np.tanh(np.maximum(wall.edge - wall.normal @ z, 1e-9))
        ramp, s = ramp * own, s - wall.normal[:, None] * (1 / own - own)
    return ramp, s


def gradient_faults(
    problem: Problem, target: "Target", log_density: Floats
) -> tuple[Kind | None, float, float]:
    """How the scores and the log densities disagree; and the likely and possible bias, in sds."""
    sample, rounding = target.sample, resolution(log_density)
    assert sample.gradients is not None
    s = sample.frame.scores(sample.gradients)
    step, middle = -(-len(log_density) // (2 * _TESTED)), len(log_density) // 2
    whole, some = Left(sample.z, log_density - log_density.mean(), s), slice(middle, None, step)
    left = unexplained(sample.frame, whole, slice(None, middle, step), some)
    steps = _unexplained_steps(target, left, rounding)
    ramp, s = _ramped(target, sample.z, s)
    weight = sample.shares * ramp
    gap, misfit = _mismatch(sample.frame.axes, left.at(some), s[:, some], weight[some])
    size = float(np.linalg.norm(gap.means)) * (gap.evidence > 1)

    # Draws that leave a hole or mix poorly move the mean of any Stein control, though by no more
    # than a few times its size, and no more surely than they move the simplest ones.
    stopped = bool(target.support.holes) or target.neck is not None
    linear = Means.of(np.vstack([s, sample.z * s + 1]), weight)
    certain = size > tuned.SATURATION * misfit / 2
    certain |= not stopped and gap.evidence > 1 + 2 * linear.evidence
    jumps, slight = steps >= _FEWEST_STEPS, _SLIGHT * problem.typical_error
    if 2 * steps > len(log_density) or ((certain or (jumps and not stopped)) and size > slight):
        return Kind.MISMATCH, size, size
    if jumps:
        return Kind.JUMP, 0.0, 0.0
    return None, size if certain else min(size, slight) * (not stopped), size


def _scored(problem: Problem, target: "Target") -> tuple[slice, Floats, float] | None:
    """Some of the sample, with its gradients or those of a fit; and the misfit of that."""
    sample = target.sample
    if sample.gradients is not None:
        return slice(None), sample.gradients, 0.0
    if not (target.density or target.surrogates):
        return None
    some = slice(None, None, -(-len(sample.subsample) // (2 * _TESTED)))
    fit = partial(target.density.on_states, 0) if target.density else target.surrogates[0].whole
    chain, draw = sample.subsample.chain[some], sample.subsample.draw[some]
    fitted, gradients = fit(sample.states[some])
    left = with_log_density(problem.draws).take("log_density", chain, draw) - fitted
    # Log densities that were rebuilt from ratios have a constant for each chain.
    misfit = np.std(left - (np.bincount(chain, left) / np.bincount(chain))[chain])
    return some, gradients, float(misfit)


def _is_narrow(u: Floats, s: Floats, ramp: Floats, shares: Floats, misfit: float) -> bool:
    """A plain mean square cannot show it, because on a heavy tail that is often far too low.

    The control of a bounded field can, whatever the tails.
    """
    field = np.tanh(u)
    series = (1 - field**2 + field * s) * ramp / ramp.mean()
    series = np.vstack([series, series.mean(axis=0)])
    gap, size = Means.of(series, shares), np.sqrt(np.mean(series**2, axis=1))
    return bool(((gap.t > 1) & (gap.means > _NARROWER + misfit * size)).any())


def _flux(s: Floats, weight: Floats, least: float, misfit: float) -> tuple[float, float]:
    """The length of the mean score, and the chance of one so long by Satterthwaite's F test.

    That mean is the flux through all walls, whatever their shape. Stretches of a slow chain are
    alike, so its error in sds is taken for at `least` that of the states.
    """
    mean, parts = _stretches(s, weight)
    gram, length = parts.T @ parts, max(np.linalg.norm(mean) - misfit, 0)
    variance = max(np.trace(gram), least**2 * np.sum(s * s @ weight) / weight.sum())
    dof = np.trace(gram) ** 2 / np.sum(gram**2)
    return float(length), float(fdtrc(dof, dof * (len(gram) - 1), length**2 / variance))


def _curved(z: Floats, s: Floats, weight: Floats, misfit: float) -> float:
    """The flux through a curved wall, if chance would give as much in under one run of 100."""
    series, step = curved_flux(z, s, weight)
    (flux,), parts = _stretches(series[None], weight)
    flux -= misfit * np.sqrt(np.average(step**2, weights=weight))
    return float(flux * (ndtr(-flux / np.linalg.norm(parts)) < _FALSE_ALARM**0.5))


def draw_faults(problem: Problem, target: "Target") -> tuple[Kind | None, float]:
    """How the draws disagree with their density inside the known walls; and a possible bias."""
    if (scored := _scored(problem, target)) is None:
        return None, 0.0
    (some, gradients, misfit), sample, draws = scored, target.sample, problem.draws
    z, shares, axes = sample.z[:, some], sample.shares[some], sample.frame.axes
    ramp, s = _ramped(target, z, sample.frame.scores(gradients))
    few = slice(None, None, -(-len(ramp) // _TESTED))
    if _is_narrow(axes @ z[:, few], axes @ s[:, few], ramp[few], shares[few], misfit):
        return Kind.NARROW, 0.0
    if draws.smooth or draws.met_no_wall or target.support.holes:
        return None, 0.0
    flux, chance = _flux(s, shares * ramp, problem.typical_error, misfit)
    if chance < _FALSE_ALARM:
        return Kind.LOPSIDED, flux
    curved = _curved(z, s, shares * ramp, misfit) if len(z) <= MOST_DIM else 0.0
    return None, max(flux * (chance < _FALSE_ALARM**0.5), tuned.WALL_SHARE * curved)
