"""Each output as a few Hermite polynomials of the state, whose Poisson solutions are known."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._estimands import Estimands
from ..._fitting.least_squares import gram, regress
from ..._saving import saved_as
from ..._types import Floats, Indices
from .gaussian import Gaussian

_DEGREE = 4
# A direction whose fourth moment passes this (a Gaussian's is 3) keeps to degree 2: on heavy tails
# the controls of higher powers have no variance.
_HEAVY_TAIL = 8.0
# Terms are added greedily while each cuts the penalised error by this share. The rounds are as
# many as the work, in values of the outputs, allows.
_PROGRESS = 0.03
_FEWEST_ROUNDS, _MOST_ROUNDS = 2, 4
_MOST_WORK = 120_000
# Each fitted number is charged as this many of the independent states.
_PRICE = 3.0
# A share of an output's variance that is not worth explaining.
_EXPLAINED = 1e-4
# The search for a product of two coordinates costs d² a row and an output: the most in all.
_MOST_PAIR_WORK = 1e8
# Standardised coordinates are clipped here, so that their powers stay finite under any Gaussian.
_FARTHEST = 1e6


@saved_as("hermite expansion")
@dataclass(frozen=True)
class Expansion:
    """The columns, up to constants, in terms of y = x − mean and s = directions y.

    Column c is y · linear[:, c], plus powers[p − 2, i] He_p(s[along[i]]) over the degrees p ≥ 2 and
    the terms i with column[i] = c. Each s has variance 1.
    """

    linear: Floats  # (d, columns)
    directions: Floats  # (J, d)
    column: Indices  # (terms,)
    along: Indices
    powers: Floats  # (degree − 1, terms)


def _hermite(s: Floats) -> Floats:
    """He_1 … He_4 of each row of s, centred, as (rows, 4, n). Heavy tails zero the last two."""
    terms = np.empty((len(s), _DEGREE, s.shape[1]))
    terms[:, 0] = s
    square = np.square(s, out=terms[:, 1])
    np.multiply(square - 3, s, out=terms[:, 2])
    np.multiply(square - 6, square, out=terms[:, 3])
    terms[np.einsum("ij,ij->i", square, square) > _HEAVY_TAIL * s.shape[1], 2:] = 0
    terms -= terms.mean(axis=2, keepdims=True)
    return terms


@dataclass
class _Terms:
    """What has been found for each output. Unused directions are zero."""

    directions: Floats  # (k, J, d)
    coefficients: Floats  # (k, 4 J, m), for each of the output's columns
    residuals: Floats  # (k, n), of t
    spent: Floats  # the numbers fitted
    errors: Floats  # the sums of squares, penalised for them


class _Pursuit:
    """Finds the directions along which functions of the state vary, for all of them at once."""

    def __init__(self, points: Floats, correlation: Floats, moves: float, *, pairs: bool) -> None:
        """`points` is (d, n): the coordinates, standardised by the Gaussian."""
        self._points, self._correlation = points, correlation
        self._independent = min(moves, points.shape[1])
        self._pairs = pairs and len(points) > 1
        terms = _hermite(points)
        self._bases = np.linalg.inv(np.linalg.cholesky(gram(terms))) @ terms
        self._centred = np.ascontiguousarray(terms[:, 0])
        self._precision = np.linalg.inv(gram(self._centred))

    def _candidates(self, residuals: Floats) -> Iterator[tuple[Floats, int]]:
        """Directions (k, 1 or 2, d) that may explain each residual, and the numbers they cost."""
        dim = len(self._points)
        axes = np.eye(dim)
        scores = (residuals @ self._bases.reshape(dim * _DEGREE, -1).T).reshape(-1, dim, _DEGREE)
        yield axes[np.argmax(np.sum(scores**2, axis=2), axis=1), None], 1
        if dim > 1 and _PRICE * dim < self._independent:
            yield (residuals @ self._centred.T @ self._precision)[:, None], dim
        if self._pairs:
            products = np.array([(self._points * each) @ self._points.T for each in residuals])
            strength = np.triu(products**2 / (1 + self._correlation**2), 1).reshape(-1, dim * dim)
            first, second = (axes[index] for index in np.divmod(np.argmax(strength, axis=1), dim))
            yield np.stack([first + second, first - second], axis=1), 2

    def _features(self, directions: Floats) -> Floats:
        k, count, dim = directions.shape
        terms = _hermite(directions.reshape(k * count, dim) @ self._points)
        return terms.reshape(k, count * _DEGREE, self._points.shape[1])

    def _extend(self, terms: _Terms, active: Indices, columns: Floats, used: int) -> Indices:
        """Give the `active` outputs their best candidate, in place; return those that took one."""
        known, spent = terms.directions[active, :used], terms.spent[active]
        features, columns = self._features(known), columns[active]
        bar, taken = (1 - _PROGRESS) * terms.errors[active], np.zeros(len(active), dtype=bool)
        for added, cost in self._candidates(terms.residuals[active]):
            sd = np.sqrt(np.abs(np.sum(added @ self._correlation * added, axis=2, keepdims=True)))
            added = np.divide(added, sd, out=np.zeros_like(added), where=sd > 0)
            trial = np.concatenate([features, self._features(added)], axis=1)
            fitted = regress(trial, columns)
            left = columns[:, 0] - (fitted[:, None, :, 0] @ trial)[:, 0]
            count = spent + cost + _DEGREE * added.shape[1]
            freedom = np.maximum(1 - _PRICE * count / self._independent, 0) ** 2
            squares = np.einsum("ij,ij->i", left, left)
            better = squares < bar * freedom
            bar[better] = squares[better] / freedom[better]
            taken |= better

            # Candidates come in order of size, so each covers the slots of those before it.
            chosen = active[better]
            terms.directions[chosen, used : used + added.shape[1]] = added[better]
            terms.coefficients[chosen, : trial.shape[1]] = fitted[better]
            terms.residuals[chosen], terms.spent[chosen] = left[better], count[better]
            terms.errors[chosen] = bar[better]
        return active[taken]

    def fit(self, columns: Floats, rounds: int) -> _Terms:
        """The terms of centred `columns` (k, m, n). Directions are chosen for the first, t."""
        k, slots = len(columns), 2 if self._pairs else 1
        totals = np.sum(columns[:, 0] ** 2, axis=1)
        terms = _Terms(
            np.zeros((k, rounds * slots, len(self._points))),
            np.zeros((k, rounds * slots * _DEGREE, columns.shape[1])),
            columns[:, 0].copy(),
            np.zeros(k),
            totals.copy(),
        )
        active = np.arange(k)
        for used in range(0, rounds * slots, slots):
            active = active[terms.errors[active] > _EXPLAINED * totals[active]]
            if active.size:
                active = self._extend(terms, active, columns, used)
        return terms


def _own_columns(estimands: Estimands) -> Indices:
    """(k, m): the columns that depend on each output alone, with t and t² first."""
    first, second = estimands.factors.T
    alone = np.flatnonzero((second < 0) | (second == first))
    return alone[np.argsort(first[alone], kind="stable")].reshape(len(estimands.outputs), -1)


def _centred(estimands: Estimands, values: Floats) -> Floats:
    """(k, m, n): each output's own columns at these values."""
    columns = estimands.columns(values).T[_own_columns(estimands)]
    return np.asarray(columns - columns.mean(axis=2, keepdims=True))


def _standard(states: Floats, gaussian: Gaussian) -> tuple[Floats, Floats]:
    """The Gaussian's sds, and the states in those units as (d, n) points."""
    sd = np.sqrt(np.diag(gaussian.cov))
    return sd, np.ascontiguousarray(np.clip((states - gaussian.mean) / sd, -_FARTHEST, _FARTHEST).T)


def _assembled(
    estimands: Estimands,
    gaussian: Gaussian,
    directions: Floats,
    coefficients: Floats,
    at_mean: Floats,
) -> Expansion:
    """From each output's (J, d) directions, and the (J, degree, m) coefficients of its own columns.

    A product of two outputs is taken as that of their linear parts, a·y and b·y, plus their values
    `at_mean`; and 4 (a·y)(b·y) = ((a + b)·y)² − ((a − b)·y)².
    """
    own, used = _own_columns(estimands), directions.any(axis=2)
    linear = np.zeros((len(gaussian.mean), estimands.width))
    linear[:, own] = np.einsum("kjd,kjm->dkm", directions, coefficients[:, :, 0])
    powers = coefficients[used][:, 1:].swapaxes(0, 1).reshape(coefficients.shape[2] - 1, -1)
    column, along = own[np.nonzero(used)[0]].ravel(), np.repeat(np.arange(used.sum()), own.shape[1])

    i, j = estimands.factors.T
    pairs = np.flatnonzero(estimands.monomial & (j >= 0) & (i != j))
    a, b = linear[:, i[pairs]], linear[:, j[pairs]]
    linear[:, pairs] = a * at_mean[j[pairs]] + b * at_mean[i[pairs]]
    ridges = np.hstack([a + b, a - b]).T
    variances = np.sum(ridges @ gaussian.cov * ridges, axis=1)
    kept = np.flatnonzero(variances > 0)
    squares = np.zeros((len(powers), len(kept)))
    squares[0] = (np.repeat([0.25, -0.25], len(pairs)) * variances)[kept]
    return Expansion(
        linear,
        np.vstack([directions[used], ridges[kept] / np.sqrt(variances[kept, None])]),
        np.append(column, np.tile(pairs, 2)[kept]),
        np.append(along, used.sum() + np.arange(len(kept))),
        np.hstack([powers, squares]),
    )


def expand_coordinates(estimands: Estimands, states: Floats, gaussian: Gaussian) -> Expansion:
    """When the outputs are the coordinates: exact for t and t², and else fitted at `states`."""
    outputs, sd = estimands.outputs, np.sqrt(np.diag(gaussian.cov))
    slope, offset = sd / outputs.scale, (gaussian.mean - outputs.center) / outputs.scale
    coefficients: Any = np.zeros((len(sd), 2, 2))
    if _own_columns(estimands).shape[1] > 2:
        terms = _hermite(_standard(states, gaussian)[1])
        coefficients = regress(terms, _centred(estimands, states))
        coefficients[:, :, :2] = 0
    coefficients[:, 0, 0], coefficients[:, 0, 1] = slope, 2 * offset * slope
    coefficients[:, 1, 1] = slope**2
    return _assembled(estimands, gaussian, np.diag(1 / sd)[:, None], coefficients[:, None], offset)


def expand_function(
    estimands: Estimands, states: Floats, values: Floats, moves: float, gaussian: Gaussian
) -> Expansion:
    """Fit outputs with these `values` at `states`, from a chain that made `moves` moves."""
    (count, dim), k = states.shape, len(estimands.outputs)
    sd, points = _standard(states, gaussian)
    pairs = count * dim * dim * k <= _MOST_PAIR_WORK
    pursuit = _Pursuit(points, gaussian.cov / sd / sd[:, None], max(moves, 1), pairs=pairs)
    rounds = min(max(_MOST_WORK // (count * k), _FEWEST_ROUNDS), _MOST_ROUNDS)
    terms = pursuit.fit(_centred(estimands, values), rounds)
    coefficients = terms.coefficients.reshape(*terms.directions.shape[:2], _DEGREE, -1)
    at_mean = estimands.outputs.standard(values.mean(axis=0))
    return _assembled(estimands, gaussian, terms.directions / sd, coefficients, at_mean)
