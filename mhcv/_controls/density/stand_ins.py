"""Functions of the state that stand in for outputs which cannot be evaluated off the draws.

The control of a stand-in has mean zero however poor it is, and it removes as much of the output's
error as it follows. Like the density, each is fitted without the part of the chain that it
corrects, so that the draws show its error. Beyond them nothing does, and a rival stands for that.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import comb
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from ..._chain import Draws
from ..._chain.derived import Formula
from ..._densities.fitted import FittedDensity
from ..._densities.sample import Sample
from ..._estimands import Outputs
from ..._fitting.least_squares import regress
from ..._fitting.monotone import monotone
from ..._fitting.problem import Problem
from ..._native.series import center_and_scale
from ..._rows import Rows
from ..._types import Floats, Indices

# From a part, its points and perhaps their states to the outputs there: see `Evaluated`.
Values: TypeAlias = Callable[..., Floats]

# Terms in a polynomial at the most, its degree at the most, and the points for each term.
_MOST_TERMS, _MOST_DEGREE, _POINTS_A_TERM = 450, 5, 5
# Points whose terms are formed at a time, which stay in the cache.
_CHUNK = 1024
# Knots in the table of a monotone function, which goes on straight for this many sds beyond them.
_KNOTS, _BEYOND = 256, 100.0
# Straight pieces between two knots, along a cubic. One would bias the quantiles of a curved output.
_PIECES = 6
# A polynomial is held within this share of the output's range on either side of it.
_MARGIN = 0.5


class OffTheDrawsError(Exception):
    """The user's f failed, or was not finite, at a point that is not a draw."""


@dataclass(frozen=True)
class Evaluated:
    """The outputs themselves: the coordinates, or f of them."""

    problem: Problem
    fitted: FittedDensity

    def __call__(self, part: int, u: Floats, states: Floats | None = None) -> Floats:
        """The (n, k) outputs at points, which are these states if they are draws."""
        outputs = self.problem.estimands.outputs
        if states is not None:
            return outputs.of_rows(Rows(states))
        if not u.size:
            return np.empty((0, len(outputs)))
        try:
            values = outputs.of_rows(Rows(self.fitted.space.states(u)))
        except Exception as error:
            raise OffTheDrawsError from error
        if not np.isfinite(values).all():
            raise OffTheDrawsError
        return values


def _monomials(z: Floats, degree: int) -> NDArray[np.float32]:
    """All of them up to this degree, a row each. Single precision halves their cost."""
    out = np.empty((comb(len(z) + degree, degree), z.shape[1]), dtype=np.float32)
    out[0], end, starts = 1, 1, [0] * len(z)  # the last degree's rows from each variable on
    for _ in range(degree):
        last = end
        for j, row in enumerate(z.astype(np.float32)):
            lower, starts[j] = out[starts[j] : last], end
            np.multiply(lower, row, out=out[end : end + len(lower)])
            end += len(lower)
    return out


def _table(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Knots of y as a function of the sorted x, closer together in the tails."""
    ranks = (len(x) - 1) * (1 - np.cos(np.linspace(0, np.pi, _KNOTS))) / 2
    x, at = np.unique(x[ranks.round().astype(np.intp)], return_index=True)
    y, inner = y[ranks.round().astype(np.intp)][at], min(3, len(x) - 1)
    slopes = (y[[inner, -1]] - y[[0, -1 - inner]]) / (x[[inner, -1]] - x[[0, -1 - inner]])
    if len(x) > 1:
        fine = np.interp(np.arange(_PIECES * (len(x) - 1) + 1) / _PIECES, np.arange(len(x)), x)
        x, y = fine, PchipInterpolator(x, y)(fine)
    return (
        np.concatenate([[x[0] - _BEYOND], x, [x[-1] + _BEYOND]]),
        np.concatenate([[y[0] - _BEYOND * slopes[0]], y, [y[-1] + _BEYOND * slopes[1]]]),
    )


@dataclass(frozen=True)
class StandIns:
    """Each output is a coordinate, a monotone function of one, or else a fitted polynomial.

    One that the user has derived from others may be the same function of their stand-ins.
    """

    outputs: Outputs
    fitted: FittedDensity
    copies: tuple[Indices, Indices]  # outputs, and the free coordinates that they are
    tables: dict[int, tuple[int, list[tuple[Floats, Floats]]]]  # a coordinate, and each part's
    others: Indices
    degree: int
    coefficients: NDArray[np.float32]  # (parts, others, terms), for standard units
    ends: Floats  # (2, outputs): their least and greatest values, in standard units
    composed: "_Composed | None" = None

    @classmethod
    def fit(cls, problem: Problem, sample: Sample, fitted: FittedDensity) -> "StandIns":
        self = cls.following(problem.estimands.outputs, sample.values, sample, fitted)
        if problem.draws.derivation is None:
            return self
        return replace(self, composed=_Composed.fit(problem.draws, sample, self))

    @classmethod
    def following(
        cls, outputs: Outputs, values: Floats, sample: Sample, fitted: FittedDensity
    ) -> "StandIns":
        """For any outputs that have these values at the sample's states."""
        space = fitted.space
        u, k = space.points(sample.states), values.shape[1]
        part = np.repeat(fitted.part_of_fold, np.diff(sample.subsample.folds))
        copies, tables, parts = {}, {}, range(len(fitted.networks))
        for j, order in enumerate(np.argsort(u, axis=1)):
            for i in np.flatnonzero(monotone(values[order])).tolist():
                if np.array_equal(values[:, i], sample.states[:, space.frame.free[j]]):
                    copies[i] = j
                else:
                    rows = (order[part[order] != held] for held in parts)
                    tables[i] = j, [_table(u[j, at], values[at, i]) for at in rows]
        others = np.setdiff1d(np.arange(k), [*copies, *tables]).astype(np.intp)
        most = min(_MOST_TERMS, (len(part) - np.bincount(part).max()) / _POINTS_A_TERM)
        degree = max([1, *(p for p in range(_MOST_DEGREE + 1) if comb(len(u) + p, p) <= most)])
        design = _monomials(space.whiten @ u, degree).astype(np.float64)
        standard = outputs.standard(values)
        targets, ends = standard[:, others], np.array([standard.min(axis=0), standard.max(axis=0)])
        fits = [regress(design[:, part != held], targets[part != held].T).T for held in parts]
        pairs = np.array(list(copies), np.intp), np.array(list(copies.values()), np.intp)
        coefficients = np.array(fits, dtype=np.float32)
        return cls(outputs, fitted, pairs, tables, others, degree, coefficients, ends)

    def __call__(
        self, part: int, u: Floats, states: Floats | None = None, margin: float = _MARGIN
    ) -> Floats:
        """See `Evaluated`."""
        space, (outputs, coordinates) = self.fitted.space, self.copies
        values = np.empty((len(outputs) + len(self.tables) + len(self.others), u.shape[1]))
        free = space.free_states(u) if states is None else states.T[space.frame.free]
        values[outputs] = free[coordinates]
        for i, (j, tables) in self.tables.items():
            values[i] = np.interp(u[j], *tables[part])
        low, high = self.ends[:, self.others, None]
        limits = np.array([low - margin * (high - low), high + margin * (high - low)], np.float32)
        scale, center = (
            self.outputs.scale[self.others, None],
            self.outputs.center[self.others, None],
        )
        for start in range(0, u.shape[1] if len(self.others) else 0, _CHUNK):
            at = slice(start, start + _CHUNK)
            design = _monomials(space.whiten @ u[:, at], self.degree)
            standard = self.coefficients[part] @ design
            standard = standard.clip(*limits, out=standard) * scale
            values[self.others, at] = np.add(standard, center, out=standard)
        if self.composed is not None:
            at_points = self.composed(
                part, u, space.states(u) if states is None else states, margin
            ).T
            rows = self.composed.outputs
            values[rows] = np.where(np.isfinite(at_points), at_points, values[rows])
        return values.T

    def rivals(self, u: Floats) -> tuple[Floats, Floats]:
        """The outputs at points; and the same, but beyond their range, by another extrapolation.

        That is the other part's polynomial, which may stray twice as far outside the range.
        """
        own, other = self(0, u), self(1, u, margin=2 * _MARGIN)
        t = self.outputs.standard(own)
        return own, np.where((t < self.ends[0]) | (t > self.ends[1]), other, own)


@dataclass(frozen=True)
class _Composed:
    """The formula of some derived outputs, at the stand-ins of the values that it reads."""

    formula: Formula
    inputs: StandIns | None  # None if it reads only the states
    outputs: Indices
    columns: Indices  # theirs, among the formula's
    ends: Floats  # (2, outputs): their least and greatest values

    @classmethod
    def fit(cls, draws: Draws, sample: Sample, rival: StandIns) -> "_Composed | None":
        """For the outputs that it follows more closely than their own stand-ins do."""
        derivation, fitted, inputs = draws.derivation, rival.fitted, None
        assert derivation is not None
        if names := derivation.formula.inputs.names:
            read = draws.with_values(derivation.inputs).values(*sample.subsample.at)
            read = np.where(np.isfinite(read).all(axis=0), read, 0.0)
            center, scale = center_and_scale(read)
            units = Outputs.coordinates(center, scale, names)
            inputs = StandIns.following(units, read, sample, fitted)
        outputs, columns = np.array(derivation.outputs), np.array(derivation.columns)
        real = sample.values[:, outputs]
        ends = np.array([real.min(axis=0), real.max(axis=0)])
        self = cls(derivation.formula, inputs, outputs, columns, ends)

        part = np.repeat(fitted.part_of_fold, np.diff(sample.subsample.folds))
        left = np.zeros((2, len(outputs)))
        for k in np.unique(part).tolist():
            u = fitted.space.points(states := sample.states[part == k])
            both = self(k, u, states, _MARGIN), rival(k, u, states)[:, outputs]
            left += np.sum((np.array(both) - real[part == k]) ** 2, axis=1)
        if not (better := (left[0] <= left[1]) & ~rival.outputs.missing[outputs]).any():
            return None
        return cls(derivation.formula, inputs, outputs[better], columns[better], ends[:, better])

    def __call__(self, part: int, u: Floats, states: Floats, margin: float) -> Floats:
        """(n, outputs), with NaN where the formula fails."""
        read = states[:, :0] if self.inputs is None else self.inputs(part, u, states, margin)
        try:
            values = self.formula(states, read)[:, self.columns]
        except Exception:  # it need not be defined off the draws, nor take a count that is a float
            return np.full((len(states), len(self.columns)), np.nan)
        if self.inputs is None or not (self.inputs.tables or len(self.inputs.others)):
            return values
        # An input that is extrapolated may cross a pole of the formula.
        reach = margin * np.ptp(self.ends, axis=0)
        return values.clip(self.ends[0] - reach, self.ends[1] + reach)
