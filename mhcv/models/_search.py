"""Finds the place, the scales and the shape of a density that is known only through its values.

Nothing here depends on units: every step is a multiple of a scale that was measured. SciPy's
optimisers are not used, since their line searches give up where a density is zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from .._native.densities import Target
from .._types import Floats
from ._factor import Factor

# A log density below this is taken for a wall, written as a large negative number.
_WALL = -1e9
# A change in the log density must exceed this share of its size, or rounding may have made it.
_RESOLUTION = 1e-9
# The steps of finite differences, in scales: they balance rounding against the third derivative,
# and leave room for a density that is computed in single precision.
_SLOPE_STEP = 1e-3
_CURVATURE_STEP = 1e-2
# Enough widenings and bisections to find any scale from 1e-150 to 1e150.
_PROBES = 24
_LOG_SCALE_LIMIT = 345.0
# A climb ends when the mode is predicted to be this much higher: 1e-4 standard deviations away.
_SUMMIT = 5e-9
# Restarts with scales measured afresh; the first may have been taken far out in a tail.
_RESTARTS = 6
# Without a gradient a Hessian takes d² evaluations, which beyond this is more than a warm-up.
_HESSIAN_DIM = 200
# The mode is trusted unless its neighbourhood holds this many e-folds less mass than the start's,
# as does the neck of a funnel.
_MASS_MARGIN = 1.5
# The Hessian is trusted if its diagonal is within this factor of the curvature at a scale's width.
_CURVATURE_AGREEMENT = 10.0


@dataclass(frozen=True)
class Surface:
    """A log density, with -inf for NaN, and its derivatives."""

    target: Target
    has_gradient: bool

    def values(self, points: Floats) -> Floats:
        points = np.atleast_2d(points)
        finite = np.isfinite(points).all(axis=1)
        values = np.full(len(points), -np.inf)
        try:
            values[finite] = self.target.evaluate(points[finite], False)[0]
        except OverflowError:  # math.exp, at a probe further out than a chain would go
            return np.array([self.value(p) for p in points]) if len(points) > 1 else values
        return np.where(np.isfinite(values), values, -np.inf)

    def value(self, point: Floats) -> float:
        return float(self.values(point)[0])

    def slopes(self, point: Floats, axes: Floats) -> Floats:
        """The derivative along each row of `axes`."""
        if self.has_gradient:
            return np.asarray(axes @ self.target.evaluate(point[None], True)[1][0])
        step = _SLOPE_STEP * axes
        return (self.values(point + step) - self.values(point - step)) / (2 * _SLOPE_STEP)

    def curvature(self, point: Floats, axes: Floats) -> Floats:
        """Minus the Hessian, in the basis of the rows of `axes`."""
        if self.has_gradient:
            step = _SLOPE_STEP * axes
            low, high = (self.target.evaluate(point + s, True)[1] for s in (-step, step))
            matrix = (low - high) @ axes.T / (2 * _SLOPE_STEP)
            return (matrix + matrix.T) / 2
        step, top = _CURVATURE_STEP * axes, self.value(point)

        def bend(moves: Floats) -> Floats:
            return (top - self.values(point + moves)) + (top - self.values(point - moves))

        own = bend(step)
        matrix = np.diag(own)
        for i in range(1, len(point)):
            matrix[i, :i] = matrix[:i, i] = (bend(step[i] + step[:i]) - own[i] - own[:i]) / 2
        return matrix / _CURVATURE_STEP**2


def find_start(surface: Surface) -> Floats:
    """The origin if the density is positive there, or else the best of some likely points."""
    dim = surface.target.dim
    origin = np.zeros(dim)
    with np.errstate(all="ignore"):
        if (at_origin := surface.value(origin)) > _WALL:
            return origin
        # Positive, ordered, on the simplex and scattered points, for the usual constraints.
        ramp = np.arange(1, dim + 1) / (dim + 1)
        scatter = np.random.default_rng(0).uniform(-1, 1, (8, dim))
        shapes = np.vstack([origin + 1, ramp, ramp[::-1], ramp / (dim + 1), -ramp, scatter])
        shapes = np.vstack([shapes, np.abs(scatter)])
        points = np.vstack([origin, *(size * shapes for size in (1, 0.5, 3, 10, 0.01, 100, 1e4))])
        values = np.concatenate([[at_origin], surface.values(points[1:])])
    if values.max() == -np.inf:
        raise ValueError(
            f"the log density is not finite at the origin, nor at any of {len(points) - 1} other "
            "points that were tried; pass start, a point where it is finite"
        )
    return np.array(points[values.argmax()])


def explore(surface: Surface, start: Floats, shape: bool) -> tuple[Floats, Factor]:
    """A point among the bulk of the mass, and a first factor of the covariance. It never fails."""
    with np.errstate(all="ignore"):
        first = _scales(surface, start)
        mode, scales = _climb(surface, start, first)
        # Each mass is a height times the volume of a box over which the density changes little.
        steepness = np.abs(surface.slopes(start, np.diag(first)))
        level = first / np.where(np.isfinite(steepness), np.maximum(steepness, 1), 1)
        gain = surface.value(mode) - surface.value(start) + np.log(scales / level).sum()
        if gain < -_MASS_MARGIN:
            return start, Factor.diagonal(first)
        if shape and (surface.has_gradient or len(mode) <= _HESSIAN_DIM):
            curvature = surface.curvature(mode, np.diag(scales))
            agrees = np.abs(np.log(np.diag(curvature))) < np.log(_CURVATURE_AGREEMENT)
            axes = _whitened(curvature, np.diag(scales)) if agrees.all() else None
            if axes is not None and (factor := _factor(axes.T @ axes)) is not None:
                return mode, factor
        return mode, Factor.diagonal(scales)


def laplace(surface: Surface, start: Floats) -> tuple[Floats, Floats]:
    """The mode that is reached from `start`, and the inverse of minus the Hessian there."""
    with np.errstate(all="ignore"):
        mode, scales = _climb(surface, start, _scales(surface, start))
        axes: Floats | None = np.diag(scales)
        # The second pass works in the whitened basis of the first, where correlations cost nothing.
        for _ in range(2):
            assert axes is not None
            axes = _whitened(surface.curvature(mode, axes), axes)
            if axes is None or not np.abs(slopes := surface.slopes(mode, axes)).max() < 1:
                raise ValueError(
                    "laplace() found no smooth mode: the density may be improper, flat, or highest "
                    "on a boundary; sample() does not need one"
                )
            mode = mode + slopes @ axes
        assert axes is not None
        return mode, axes.T @ axes


def _whitened(curvature: Floats, axes: Floats) -> Floats | None:
    """Axes along which the curvature is the identity; None unless it is positive definite."""
    try:
        return np.asarray(solve_triangular(np.linalg.cholesky(curvature), axes, lower=True))
    except ValueError:  # also LinAlgError
        return None


def _factor(cov: Floats) -> Factor | None:
    try:
        return Factor.of(cov) if np.isfinite(cov).all() else None
    except ValueError:
        return None


def _scales(surface: Surface, point: Floats, guess: Floats | None = None) -> Floats:
    """For each coordinate, the distance over which the log density bends by about one.

    For a Gaussian that is the conditional standard deviation, wherever the point is. Beside a wall
    it is the distance over which the density changes on the open side.
    """
    dim, top = len(point), surface.value(point)
    log_step = np.zeros(dim) if guess is None else np.log(guess)
    low, high = np.full(dim, -np.inf), np.full(dim, np.inf)
    scales, todo = np.exp(log_step), np.arange(dim)
    for attempt in range(_PROBES):
        step = np.exp(log_step[todo])
        moves = np.zeros((len(todo), dim))
        moves[np.arange(len(todo)), todo] = step
        drops = top - np.stack([surface.values(point + moves), surface.values(point - moves)])
        mild, steep = np.abs(drops).min(axis=0), drops.max(axis=0)
        walled = steep > -_WALL * 1e-3 * (1 + mild)
        bend = np.where(walled, mild, np.abs(drops.sum(axis=0)))
        wanted = np.maximum(1.0, _RESOLUTION * abs(top))
        excess = np.log(bend / wanted)

        found = np.abs(excess) < np.log(4)
        scales[todo] = np.where(found, step / np.sqrt(bend), scales[todo])
        # At a jump or between two walls no step fits, and the longest short one stands.
        scales[todo] = np.where(~found & (excess < 0), step, scales[todo])
        low[todo] = np.where(excess < 0, log_step[todo], low[todo])
        high[todo] = np.where(excess < 0, high[todo], log_step[todo])
        reach = 2.0 ** (attempt / 1.5 + 1)
        aim = log_step[todo] - np.clip(excess / 2, -reach, reach)
        bracketed = np.isfinite(low[todo] + high[todo])
        log_step[todo] = np.where(bracketed, (low[todo] + high[todo]) / 2, aim)
        lost = np.abs(log_step[todo]) > _LOG_SCALE_LIMIT
        scales[todo[lost]] = 1.0
        todo = todo[~(found | lost | (high[todo] - low[todo] < np.log(2)))]
        if not todo.size:
            break
    return scales


def _climb(surface: Surface, point: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """The highest point that BFGS reaches, and the scales there."""
    for _ in range(_RESTARTS):
        before = surface.value(point)
        point = _bfgs(surface, point, scales)
        scales = _scales(surface, point, scales)
        if surface.value(point) - before < 0.01:
            break
    return point, scales


def _bfgs(surface: Surface, point: Floats, scales: Floats) -> Floats:
    """Quasi-Newton ascent in units of `scales`, with steps halved until they gain."""
    axes, inverse = np.diag(scales), np.eye(len(point))
    value, slope = surface.value(point), surface.slopes(point, axes)
    for _ in range(min(30 + 10 * len(point), 200)):
        step = inverse @ slope
        if not _SUMMIT < slope @ step / 2 < np.inf:
            break
        for _ in range(30):
            trial = surface.value(point + step * scales)
            if trial - value >= 1e-4 * (slope @ step):  # Armijo's condition
                break
            step = step / 2
        else:
            break
        point, value = point + step * scales, trial
        change = slope - (slope := surface.slopes(point, axes))
        if (bend := step @ change) > 0:
            image = inverse @ change
            half = np.outer(step / bend, (1 + change @ image / bend) / 2 * step - image)
            inverse += half + half.T
        else:
            inverse *= 4  # the surface is convex here, so longer steps gain more
    return point
