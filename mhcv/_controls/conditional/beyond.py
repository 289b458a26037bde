"""The mass down a funnel's neck, followed past the last draw.

Whatever a control leaves of an output there is bias, and no draw shows it. But the scores give the
slope of the depth's marginal density almost without noise, and that slope takes few forms. So the
fit is given one more equation: that it leaves nothing there on average.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.special import expit, exprel

from ..._densities.frame import Frame
from ..._densities.sample import Sample
from ..._fitting.monotone import ROUNDING, monotone
from ..._fitting.problem import Problem
from ..._fitting.ridge import Equation
from ..._types import Flags, Floats
from .noncentring import Narrowing, Noncentred, Noncentring

# The shares of the draws, the deepest first, on which trends are fitted, and which are copied down.
_FITTED, _COPIED = 0.5, 0.25
# Powers of the effects' variance in a trend.
_POWERS = 3
# The density is followed until the precisions have grown by this log factor, in this many steps,
# and must by then have fallen to this share of its peak.
_REACH, _STEPS, _ENDED = 40.0, 2000, 1e-3
# What the slope of a scale's log prior holds besides a constant, given the log precision x.
_PRIORS: tuple[Callable[[Floats], list[Floats]], ...] = (
    lambda x: [],  # flat
    lambda x: [np.exp(-x)],  # half-normal, and nearly half-Cauchy
    lambda x: [np.exp(-x / 2)],  # exponential
    lambda x: [x],  # log-normal
    lambda x: [np.exp(x)],  # a gamma on the precision
)


def _marginal(neck: Narrowing, u: Floats, s: Floats) -> tuple[Floats, Floats] | None:
    """Depths from zero on and their density; or None, if no fit of its slope lets it end."""
    t, grid = neck.depth(u), np.linspace(0, _REACH / neck.rate, _STEPS)

    def powers(depth: Floats) -> Floats:
        return np.vander(expit(neck.rate * (t.min() - depth)), _POWERS).T

    # These have mean zero at each depth, and take out what noise the change of coordinates left.
    effects, scores = neck.whiten @ u - neck.rest - neck.means, neck.factor @ s
    weights = np.hstack([np.ones_like(neck.shares), 1 - neck.shares]).T
    pooled = np.vstack([weights @ (effects * scores + 1), weights @ (neck.means * scores)])
    controls = (pooled[:, None] * powers(t)).reshape(-1, len(t))
    # An error in the point on which the effects close in grows as they narrow.
    controls = np.vstack([controls, scores * np.exp(neck.rate * t / 2)])
    score, root = neck.side * s[neck.index] - neck.slope(t), np.ones(len(t))

    def fit(prior: Callable[[Floats], list[Floats]]) -> tuple[Floats, Floats]:
        """The slope on the grid, and the residuals."""
        design = np.vstack([*prior(neck.rate * t), powers(t), controls])
        best = np.linalg.lstsq((design * root).T, score * root, rcond=None)[0]
        trend = np.vstack([*prior(neck.rate * grid), powers(grid)])
        return best[: len(trend)] @ trend + neck.slope(grid), score - best @ design

    # The noise fades with depth, so the points are weighted by the square of this.
    noise = np.log(fit(_PRIORS[-1])[1] ** 2 + np.finfo(np.float64).tiny)
    root = np.exp(-np.polyfit(t, noise, 1)[0] * t / 2)
    found = []
    for prior in _PRIORS:
        slope, left = fit(prior)
        level = cumulative_trapezoid(slope, grid, initial=0)
        if (density := np.exp(level - level.max()))[-1] < _ENDED:
            # Schwarz's criterion.
            cost = np.sum((left * root) ** 2) * len(t) ** (len(prior(t)) / len(t))
            found.append((cost, density / trapezoid(density, grid)))
    return (grid, min(found, key=lambda each: each[0])[1]) if found else None


def _copies(index: int, u: Floats, s: Floats) -> Floats:
    """The points and their mirror images, with the moments that their scores imply."""
    others, even = np.arange(len(u)) != index, np.ones(u.shape[1])
    frame = Frame.of(u[others].T, even)
    z = frame.points(u[others].T)
    frame = frame.recentred(z, frame.scores(s[others].T), even)
    moved = np.tile(u, 2)
    moved[others] = frame.center[:, None] + frame.factor @ np.hstack([z, -z])
    return moved


def _followed(x: Floats, y: Floats, at: Floats) -> Floats:
    """A monotone function of the sorted x. Past each end it is a + b exp(cx).

    It speeds up only if it has just that form there: an S-shaped one looks much like it at first.
    """
    values = np.interp(at, x, y)
    for end, inner in ((x[0], x[len(x) // 4]), (x[-1], x[-len(x) // 4])):
        first, _, second, between, last = np.interp(np.linspace(inner, end, 5), x, y)
        if (last - second) * (second - first) > 0:
            growth = np.log((last - second) / (second - first))
            if abs((last - between) / (last - second) - expit(growth / 2)) > ROUNDING:
                growth = min(growth, 0.0)
            steps = np.maximum(2 * (at - end) / (end - inner), 0)
            values += (last - second) * steps * exprel(growth * steps) / exprel(-growth)
    return np.asarray(values)


def _traced(u: Floats, values: Floats, at: Floats) -> tuple[Flags, Floats]:
    """The outputs that are monotone in one coordinate, and their values at other points."""
    traced, found = np.zeros(values.shape[1], dtype=bool), np.zeros((at.shape[1], values.shape[1]))
    closest = np.abs(u @ (values - values.mean(axis=0))).argmax(axis=0)
    for j in np.unique(closest):
        x, order = np.unique(u[j], return_index=True)
        for i in np.flatnonzero(closest == j):
            if monotone(values[order, i]):
                traced[i], found[:, i] = True, _followed(x, values[order, i], at[j])
    return traced, found


@dataclass(frozen=True)
class Beyond:
    """The part of the posterior below depth zero."""

    neck: Narrowing
    density: float  # its own, at that depth
    entrance: Floats  # rows like those at that depth, in the new coordinates
    means: Floats  # of the estimands' columns

    @classmethod
    def of(
        cls,
        problem: Problem,
        sample: Sample,
        change: Noncentring,
        neck: Narrowing,
        u: Floats,
        s: Floats,
    ) -> "Beyond | None":
        """From the sample's points and scores in the new coordinates."""
        t, count = neck.depth(u), u.shape[1]
        fitted, copied = (np.argsort(-t)[: int(share * count)] for share in (_FITTED, _COPIED))
        if (marginal := _marginal(neck, u[:, fitted], s[:, fitted])) is None:
            return None
        grid, density = marginal
        ranks = np.random.default_rng(0).permutation(len(copied)) + 0.5
        depths = np.interp(ranks / len(ranks), cumulative_trapezoid(density, grid, initial=0), grid)
        points = _copies(neck.index, u[:, copied], s[:, copied])
        points[neck.index] = neck.side * (neck.start + np.tile(depths, 2))
        old = change.frame.points(sample.states)
        traced, values = _traced(old, sample.values, change.back(points))
        points[neck.index] = neck.side * neck.start

        # Any other output is taken to settle, as the effects' width does.
        width = np.exp(-neck.rate * t[fitted] / 2)
        scores = np.delete(s[:, fitted], neck.index, axis=0)
        design = np.vstack([np.vander(width, _POWERS).T, scores, scores * width])
        there = np.vander(np.exp(-neck.rate * depths / 2), _POWERS).mean(axis=0)
        weights = np.zeros(count)
        weights[fitted] = there @ np.linalg.pinv(design.T)[:_POWERS]
        means = np.where(
            np.append(traced, True)[problem.estimands.factors].all(axis=1),
            problem.estimands.sums(values, np.array([0, len(values)]))[0] / len(values),
            sample.column_sums(problem, weights[None])[0],
        )
        return cls(neck, density[0], points.T.copy(), means)

    def equation(self, basis: Noncentred) -> Equation:
        """By the divergence theorem, a feature's mean in this part is its field's flux out."""
        down, edges = np.zeros_like(self.entrance), np.array([0, len(self.entrance)])
        still = basis.basis.sums(self.entrance, down, edges)[0]
        down[:, self.neck.index] = self.neck.side
        inwards = (basis.basis.sums(self.entrance, down, edges)[0] - still) / len(down)
        return np.append(1, -self.density * inwards), self.means
