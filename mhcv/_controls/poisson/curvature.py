"""Least squares for a linear field of gradients, b − A z with a symmetric A.

For a quadratic log density, a RWM log ratio is the step times the gradient at its midpoint, and
MALA records the gradient itself. Conjugate gradients need only products with the draws, so the d²
unknowns cost d² a row. A is first a multiple of I, then diagonal, then full, and the iterate that
best predicts held-out rows is kept: stopping early shrinks A towards the simpler forms.

A fit is one array: b, followed by the diagonal of A or by its rows.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._types import Floats

Preconditioner: TypeAlias = Callable[[Floats], Floats]

_MOST_ITERATIONS = 40
# A form is done once a step takes less than this share off the training error, or this many steps
# in a row fail to take as much off the held-out error.
_PROGRESS = 0.005
_PATIENCE = 2
# A relative squared error that leaves nothing to gain, and is well above rounding.
_EXACT = 1e-12
# A full A is tried with at least this many equations an unknown. With _AMPLE, the diagonal form
# is no safer and is skipped.
_ENOUGH = 1.2
_AMPLE = 10
# Added to the variances of the points, as a share of their mean, for directions not yet visited.
_JITTER = 1e-9
# Rows are taken in tiles whose temporaries stay in cache, but that still keep BLAS busy.
_TILE_NUMBERS = 1 << 14
_FEWEST_TILE_ROWS = 512


@dataclass(frozen=True)
class Equations:
    """Row i says that targets[i] = levers[i] · (b − A points[i]), weights included.

    With one target a row that is an inner product. With d of them, the lever is a scalar.
    """

    points: Floats
    levers: Floats
    targets: Floats
    held_out: slice

    def _tiles(self, start: int, stop: int) -> Iterator[slice]:
        rows = max(_TILE_NUMBERS // self.points.shape[1], _FEWEST_TILE_ROWS)
        return (slice(first, min(first + rows, stop)) for first in range(start, stop, rows))

    def training_tiles(self) -> Iterator[slice]:
        yield from self._tiles(0, self.held_out.start)
        yield from self._tiles(self.held_out.stop, len(self.points))

    def predict(self, fit: Floats) -> Floats:
        out = np.empty_like(self.targets)
        for tile in self._tiles(0, len(out)):
            points, levers = self.points[tile], self.levers[tile]
            bent = points * fit[1] if len(fit) == 2 else points @ fit[1:]
            if out.shape[1] == 1:
                out[tile, 0] = levers @ fit[0] - np.einsum("ij,ij->i", bent, levers)
            else:
                out[tile] = levers * (fit[0] - bent)
        return out

    def descent(self, residuals: Floats, *, full: bool) -> Floats:
        """Minus half the gradient of the training error."""
        dim = self.points.shape[1]
        of_b, of_a = np.zeros(dim), np.zeros((dim, dim) if full else dim)
        for tile in self.training_tiles():
            points, pulls = self.points[tile], residuals[tile] * self.levers[tile]
            of_b += np.ones(len(pulls)) @ pulls
            of_a -= points.T @ pulls if full else np.einsum("ij,ij->j", points, pulls)
        return np.vstack([of_b, (of_a + of_a.T) / 2])

    def squares(self, values: Floats) -> tuple[float, float]:
        """The sums of squares of the training rows and of the held-out ones."""
        parts = values[: self.held_out.start], values[self.held_out.stop :], values[self.held_out]
        before, after, held = (float(np.vdot(part, part)) for part in parts)
        return before + after, held


def _improve(
    equations: Equations, fit: Floats, residuals: Floats, precondition: Preconditioner
) -> tuple[Floats, Floats]:
    """The best of the conjugate-gradient iterates from `fit`, and its residuals."""
    exact = _EXACT * equations.squares(equations.targets)[0]
    training, least = equations.squares(residuals)
    best, failures = (fit, residuals), 0
    direction, last_slope = np.zeros_like(fit), 1.0
    for _ in range(_MOST_ITERATIONS):
        if training <= exact or failures == _PATIENCE:
            break
        descent = equations.descent(residuals, full=len(fit) > 2)
        scaled = precondition(descent)
        slope = float(np.vdot(descent, scaled))
        direction = scaled + slope / last_slope * direction
        change = equations.predict(direction)
        size = equations.squares(change)[0]
        if not (slope > 0 and size > 0):
            break
        fit, residuals = fit + slope / size * direction, residuals - slope / size * change
        last_slope, before = slope, training
        training, held = equations.squares(residuals)
        failures = 0 if held < (1 - _PROGRESS) * least else failures + 1
        if held < least:
            best, least = (fit, residuals), held
        if training > (1 - _PROGRESS) * before:
            break
    return best


def fit_field(
    equations: Equations, weights: Floats, *, intercept: bool, curvature: Floats | None
) -> Floats:
    """Fit b, unless it is held at 0, and A, unless it is given.

    `weights` are the rows' mean squared levers, and zero for held-out rows. The preconditioners
    treat levers and points as independent, and the points as centred.
    """
    points, dim = equations.points, equations.points.shape[1]
    of_b = 1 / weights.sum() if intercept else 0.0
    if curvature is not None:
        fit = np.vstack([np.zeros(dim), curvature])
        scale = np.append(of_b, np.zeros(dim))[:, None]
        residuals = equations.targets - equations.predict(fit)
        return _improve(equations, fit, residuals, lambda descent: descent * scale)[0]

    spreads = np.einsum("i,ij,ij->j", weights, points, points)
    jitter = _JITTER * spreads.mean()
    if not jitter > 0:
        return np.zeros((2, dim))

    def round_(descent: Floats) -> Floats:
        return np.vstack([of_b * descent[0], np.full(dim, descent[1].sum() / spreads.sum())])

    def diagonal(descent: Floats) -> Floats:
        return np.vstack([of_b * descent[0], descent[1] / (spreads + jitter)])

    fit, residuals = _improve(equations, np.zeros((2, dim)), equations.targets, round_)
    supply = np.count_nonzero(weights) * equations.targets.shape[1] / (dim * (dim + 3) / 2)
    if dim > 1 and supply < _AMPLE:
        fit, residuals = _improve(equations, fit, residuals, diagonal)
    error, total = equations.squares(residuals)[0], equations.squares(equations.targets)[0]
    if dim == 1 or supply < _ENOUGH or error <= _EXACT * total:
        return fit

    tiles = (points[tile] * np.sqrt(weights[tile, None]) for tile in equations.training_tiles())
    values, vectors = np.linalg.eigh(sum((tile.T @ tile for tile in tiles), np.zeros((dim, dim))))
    divisor = np.add.outer(values, values) / 2 + jitter

    def full(descent: Floats) -> Floats:
        """Solves (S X + X S) / 2 = descent, for the scatter S of the points."""
        solution = vectors @ (vectors.T @ descent[1:] @ vectors / divisor) @ vectors.T
        return np.vstack([of_b * descent[0], solution])

    start = np.vstack([fit[0], np.diag(fit[1])])
    improved = _improve(equations, start, residuals, full)[0]
    return fit if improved is start else improved
