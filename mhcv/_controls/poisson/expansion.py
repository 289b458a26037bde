"""Each output as a few Hermite polynomials of the state, whose Poisson solutions are known."""

from dataclasses import dataclass

import numpy as np

from ..._types import Floats, Indices
from ..outputs import Outputs
from .gaussian import Gaussian

_DEGREE = 4
# A direction whose fourth moment passes this (a Gaussian's is 3) keeps to degree 2: on heavy tails
# the controls of higher powers have no variance.
_HEAVY_TAIL = 8.0
# Terms are added greedily, at most this many times, while each cuts the penalised error so much.
_ROUNDS = 4
_PROGRESS = 0.03
# Each fitted number is charged as this many of the independent states.
_PRICE = 3.0
# A share of an output's variance that is not worth explaining.
_EXPLAINED = 1e-4
# The search for a product of two coordinates costs d² a row and an output: the most in all.
_MOST_PAIR_WORK = 1e9
# Keeps a Gram matrix of mean squares near 1 invertible.
_JITTER = 1e-9


@dataclass(frozen=True)
class Expansion:
    """The columns t and t², up to constants, in terms of y = x − mean and s = directions y.

    Column (half, i) is y · linear[:, half, i], plus He_p(s_j) powers[p − 2, half, j] over the
    degrees p ≥ 2 and the directions j with owners[j] = i. Each s_j has variance 1.
    """

    linear: Floats  # (d, 2, k)
    directions: Floats  # (J, d)
    owners: Indices  # (J,)
    powers: Floats  # (degree − 1, 2, J)


def expand_coordinates(outputs: Outputs, gaussian: Gaussian) -> Expansion:
    """The exact expansion when the outputs are the coordinates."""
    sd = np.sqrt(np.diag(gaussian.cov))
    offset = (gaussian.mean - outputs.center) / outputs.scale
    linear = np.stack([np.diag(1 / outputs.scale), np.diag(2 * offset / outputs.scale)], axis=1)
    powers = np.stack([np.zeros(len(sd)), (sd / outputs.scale) ** 2])
    return Expansion(linear, np.diag(1 / sd), np.arange(len(sd)), powers[None])


def _hermite(s: Floats) -> Floats:
    """He_1 … He_4 of each row of s, centred, as (rows, 4, n). Heavy tails zero the last two."""
    square = s * s
    light = (np.mean(square * square, axis=1) < _HEAVY_TAIL)[:, None]
    terms = np.stack([s, square, light * s * (square - 3), light * square * (square - 6)], axis=1)
    terms -= terms.mean(axis=2, keepdims=True)
    return terms


def _regress(features: Floats, targets: Floats) -> Floats:
    """Least-squares coefficients of each row of `targets` on the rows of `features`."""
    gram = features @ features.T + _JITTER * features.shape[1] * np.eye(len(features))
    coefficients: Floats = np.linalg.solve(gram, features @ targets.T).T
    return coefficients


class _Pursuit:
    """Finds the directions along which a function of the state varies."""

    def __init__(
        self, points: Floats, correlation: Floats, independent: float, *, pairs: bool
    ) -> None:
        """`points` is (d, n): the coordinates, standardised by the Gaussian."""
        self._points, self._correlation = points, correlation
        self._independent, self._pairs = independent, pairs
        self._axes = np.eye(len(points))
        terms = _hermite(points)
        gram = terms @ terms.swapaxes(1, 2) + _JITTER * points.shape[1] * np.eye(_DEGREE)
        self._bases = np.linalg.inv(np.linalg.cholesky(gram)) @ terms
        centred = terms[:, 0]
        jitter = _JITTER * points.shape[1] * self._axes
        self._slopes = np.linalg.solve(centred @ centred.T + jitter, centred)

    def _candidates(self, residual: Floats) -> list[tuple[Floats, int]]:
        """Sets of directions that may explain `residual`, and the numbers fitted to find each."""
        dim = len(self._axes)
        scores = (self._bases.reshape(dim * _DEGREE, -1) @ residual).reshape(dim, _DEGREE)
        found = [(self._axes[[np.argmax(np.sum(scores**2, axis=1))]], 1)]
        if dim > 1:
            found.append(((self._slopes @ residual)[None], dim))
        if dim > 1 and self._pairs:
            products = (self._points * residual) @ self._points.T
            strength = np.triu(products**2 / (1 + self._correlation**2), 1)
            first, second = self._axes[list(divmod(int(np.argmax(strength)), dim))]
            found.append((np.array([first + second, first - second]), 2))
        return found

    def fit(self, columns: Floats) -> tuple[Floats, Floats]:
        """Directions (J, d) for t = columns[0], and coefficients (2, J, 4) for both columns."""
        columns = columns - columns.mean(axis=1, keepdims=True)
        directions, features = np.empty((0, len(self._axes))), np.empty((0, columns.shape[1]))
        coefficients, residual, spent = np.empty((2, 0)), columns[0], 0
        least = total = float(residual @ residual)
        for _ in range(_ROUNDS):
            if residual @ residual <= _EXPLAINED * total:
                break
            best, bar = None, (1 - _PROGRESS) * least
            for added, cost in self._candidates(residual):
                variances = np.sum(added @ self._correlation * added, axis=1, keepdims=True)
                count = spent + cost + _DEGREE * len(added)
                freedom = 1 - _PRICE * count / self._independent
                if freedom <= 0 or not (variances > 0).all():
                    continue
                added = added / np.sqrt(variances)
                trial = np.vstack([features, *_hermite(added @ self._points)])
                fitted = _regress(trial, columns)
                left = columns[0] - fitted[0] @ trial
                if (error := float(left @ left) / freedom**2) < bar:
                    best, bar = (np.vstack([directions, added]), trial, fitted, left, count), error
            if best is None:
                break
            (directions, features, coefficients, residual, spent), least = best, bar
        return directions, coefficients.reshape(2, len(directions), _DEGREE)


def expand_function(states: Floats, columns: Floats, moves: float, gaussian: Gaussian) -> Expansion:
    """Fit the (n, 2k) `columns` at `states`, which come from a chain that made `moves` moves."""
    (count, dim), k = states.shape, columns.shape[1] // 2
    sd = np.sqrt(np.diag(gaussian.cov))
    pursuit = _Pursuit(
        np.ascontiguousarray(((states - gaussian.mean) / sd).T),
        gaussian.cov / sd / sd[:, None],
        min(count, moves),
        pairs=count * dim * dim * k <= _MOST_PAIR_WORK,
    )
    fits = [pursuit.fit(np.ascontiguousarray(columns[:, i::k].T)) for i in range(k)]
    linear = np.stack([(found / sd).T @ terms[:, :, 0].T for found, terms in fits], axis=2)
    return Expansion(
        linear,
        np.vstack([found for found, _ in fits]) / sd,
        np.repeat(np.arange(k), [len(found) for found, _ in fits]),
        np.concatenate([terms[:, :, 1:] for _, terms in fits], axis=1).transpose(2, 0, 1),
    )
