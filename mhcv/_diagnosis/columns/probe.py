"""A small polynomial regression, which says what some columns can predict."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import fdtrc, ndtri

from ..._densities.frame import Frame
from ..._densities.hermite import basis, basis_size
from ..._fitting.least_squares import gram
from ..._types import Floats

_MOST_TERMS, _HIGHEST_DEGREE, POINTS_A_TERM = 500, 4, 2
# Each column alone goes up to this degree, whatever the degree of their products.
_HIGHEST_POWER = 5
# A polynomial is wild at the outermost held-out points, so this share of them is not counted.
_TRIMMED = 0.05
# The step of a numerical slope, in standard deviations.
_STEP = 1e-5
# Stretches of the draws that show the noise of a mean.
_STRETCHES = 8


def normal_scores(values: Floats) -> Floats:
    """Each row as the Gaussian of its ranks, which straightens any monotone function."""
    ranks = np.argsort(np.argsort(values, axis=-1), axis=-1)
    return np.asarray(ndtri((ranks + 0.5) / values.shape[-1]))


def chance_of_mean(series: Floats) -> float:
    """The p-value of (m, n) series, in the order of time, all having mean zero."""
    means = np.array([each.mean(axis=1) for each in np.array_split(series, _STRETCHES, axis=1)])
    ratio = _STRETCHES * np.sum(means.mean(axis=0) ** 2) / means.var(axis=0, ddof=1).sum()
    return float(fdtrc(len(series), len(series) * (_STRETCHES - 1), ratio))


@dataclass(frozen=True)
class Probe:
    """It is fitted on the first three quarters of the points, and judged on the rest."""

    points: Floats
    frame: Frame

    @classmethod
    def of(cls, points: Floats) -> "Probe":
        return cls(points, Frame.of(points, np.ones(len(points))))

    @property
    def _train(self) -> int:
        return 3 * len(self.points) // 4

    @property
    def degree(self) -> int:
        most = min(_MOST_TERMS, self._train / POINTS_A_TERM)
        degrees = range(_HIGHEST_DEGREE, 1, -1)
        return next((p for p in degrees if basis_size(self.frame.dim, p) <= most), 1)

    def _terms(self, points: Floats) -> Floats:
        z = self.frame.points(points)
        terms = [basis(len(z), self.degree).values(z, self.degree)]
        if self.degree > 1:
            u = self.frame.axes @ z
            terms += [u**power for power in range(self.degree + 1, _HIGHEST_POWER + 1)]
        return np.vstack(terms)

    @cached_property
    def _design(self) -> Floats:
        return self._terms(self.points)

    @cached_property
    def _solver(self) -> Floats:
        design = self._design[:, : self._train]
        return np.asarray(np.linalg.solve(gram(design), design))

    def _coefficients(self, target: Floats) -> Floats:
        return np.asarray(self._solver @ (target[: self._train] - target.mean()))

    def left(self, target: Floats) -> Floats:
        """What it leaves of a target at each point."""
        return np.asarray(target - target.mean() - self._coefficients(target) @ self._design)

    def unexplained(self, target: Floats) -> float:
        """The variance that it leaves of a target."""
        left = self.left(target)[self._train :]
        return float(np.sort(left**2)[: int((1 - _TRIMMED) * len(left))].mean())

    def slopes(self, target: Floats, moves: Floats) -> Floats:
        """(moves, n): the slope of its fit to a target along each row of `moves`, at each point."""
        fitted = self._coefficients(target)
        changes = (self._terms(self.points + _STEP * move) - self._design for move in moves)
        return np.array([fitted @ each for each in changes]) / _STEP
