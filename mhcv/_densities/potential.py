"""A polynomial whose gradient follows the scores, and what it leaves of the log density.

The gradients give an equation for each coordinate at each draw, so they fix a polynomial of one
degree more than the log densities could, at the same cost.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from .._fitting.least_squares import regress
from .._types import Floats
from .frame import Frame
from .hermite import basis, basis_size, with_ones
from .polynomial import Polynomial

# The highest power of one coordinate in a score, and the points for each term of a regression.
_POWER, _POINTS_A_TERM = 6, 3
# For each degree of the scores in all coordinates: the terms that cost little beside Stein's fit.
_MOST_TERMS = {2: 330, 3: 290, 4: 70, 5: 60, 6: 30}


@dataclass(frozen=True)
class Left:
    """Points in a frame, and what is unexplained of their log densities and of their scores."""

    z: Floats
    level: Floats
    slope: Floats

    def at(self, points: slice) -> "Left":
        return Left(self.z[:, points].copy(), self.level[points], self.slope[:, points].copy())

    def less(self, level: Floats, slope: Floats) -> "Left":
        return Left(self.z, self.level - level, self.slope - slope)

    def less_quadratic(self, some: slice) -> "Left":
        """Less the function whose gradient is nearest to the scores' regression at some points."""
        *matrix, constant = regress(with_ones(self.z[:, some]), self.slope[:, some])
        curved = np.add(matrix, np.transpose(matrix)) @ self.z / 2
        level = constant @ self.z + np.einsum("dn,dn->n", self.z, curved) / 2
        return self.less(level, curved + constant[:, None])


def _powers(u: Floats) -> Floats:
    """(dim, powers, n), from the square up."""
    return np.stack(list(accumulate([u] * _POWER, np.multiply))[1:], axis=1)


def _less_separable(frame: Frame, whole: Left, some: slice) -> Left:
    """Each coordinate's score at those rows is regressed on its powers and on all coordinates."""
    fit = whole.at(some)
    axes, dim, linear = frame.axes, len(fit.z), with_ones(fit.z)
    powers = _powers(axes @ fit.z)
    rows = np.vstack([np.linalg.solve(axes.T, fit.slope), powers.reshape(-1, len(fit.level))])
    rows -= regress(linear, rows).T @ linear
    own = regress(rows[dim:].reshape(powers.shape), rows[:dim, None])[..., 0]
    powers = _powers(u := axes @ whole.z)
    level = np.einsum("dp,dpn,dn->n", own / np.arange(3, _POWER + 2), powers, u)
    return whole.less(level, axes.T @ np.einsum("dp,dpn->dn", own, powers)).less_quadratic(some)


def _less_polynomial(frame: Frame, fit: Left, test: Left, degree: int) -> Left:
    """The scores are regressed on all products up to `degree`, and that field is integrated."""
    products = basis(frame.dim, degree + 1)
    field = regress(products.values(fit.z, degree), fit.slope).T
    # The gradients of Hermite products are orthogonal, so each takes its projection of the field.
    terms, field = products.stein, np.pad(field, [(0, 1), (0, 0)])
    weight, starts = terms.weight * (terms.factor < frame.dim), terms.start[:-1]
    shares = np.add.reduceat(weight * field[terms.factor, terms.lower], starts)
    coefficients = np.append(0.0, shares / np.add.reduceat(weight**2, starts))
    return test.less(*Polynomial(frame, degree + 1, coefficients, np.inf).at(test.z))


def unexplained(frame: Frame, whole: Left, fitted: slice, judged: slice) -> Left:
    """What is left by polynomials that follow the scores at some points, and do best at others."""
    options, terms = [whole.less_quadratic(fitted)], len(whole.level[fitted]) / _POINTS_A_TERM
    if frame.dim + _POWER <= terms:
        options.append(_less_separable(frame, options[-1], fitted))
    if degrees := [p for p, n in _MOST_TERMS.items() if basis_size(frame.dim, p) <= min(n, terms)]:
        options.append(_less_polynomial(frame, options[-1].at(fitted), options[-1], degrees[-1]))
    sizes = [np.median(np.abs(each.slope[:, judged])) for each in options]
    return options[np.nan_to_num(sizes, nan=np.inf).argmin()]
