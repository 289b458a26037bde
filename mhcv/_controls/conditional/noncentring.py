"""A change of coordinates that takes the neck out of a funnel, as a non-centred model does.

Given the depth t down the neck, the effects are nearly Gaussian, with a precision A + B exp(κt).
Along the axes that A and B share, that is 1 − ρ + ρ exp(κt), and the mean closes in on a point as
the inverse of it. The new coordinates are the effects in those units. A Stein control in them is
one in the old ones, however poor the fit.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh
from scipy.special import expit

from ..._densities.frame import Frame
from ..._densities.scales import MOST_SCALES, POINTS_FOR_AXES, standard_frame
from ..._diagnosis.necks import Neck, narrow_ends
from ..._fitting.least_squares import regress
from ..._saving import saved_as
from ..._types import Floats, Indices
from .family import Basis

# The depth is counted from the place that this share of the draws has passed.
_PASSED = 0.1
# An axis narrows if this much of its precision there is B's. A smaller share may be noise.
_LEAST_SHARE = 0.3
# Bounds on κ. For the log of an sd it is twice the standard deviation of that coordinate's draws.
_RATES = 0.2, 10.0


def _slopes(rate: float, t: Floats, y: Floats, s: Floats, root: Floats) -> tuple[Floats, float]:
    """The scores' coefficients on y and 1, then on those times exp(κt); and the squares left.

    `root` is the square root of each point's weight.
    """
    linear = np.vstack([y, np.ones(len(t))]) * root
    design, s = np.vstack([linear, linear * np.exp(rate * t)]), s * root
    fit = regress(design, s)
    return fit, float(np.sum((s - fit.T @ design) ** 2))


@saved_as("narrowing")
@dataclass(frozen=True)
class Narrowing:
    """The change for one neck. At depth zero nothing moves."""

    index: int
    side: float  # −1 or 1: the end of that coordinate at which the neck lies
    start: float
    rate: float  # κ
    whiten: Floats  # (axes, dim): the effects are whiten u − rest
    factor: Floats  # the same for the scores
    rest: Floats  # (axes, 1), as are the next two
    shares: Floats  # ρ
    means: Floats  # of the effects, at depth zero

    @classmethod
    def fit(cls, index: int, side: float, u: Floats, s: Floats) -> "Narrowing | None":
        """From the scores; or None, if no axis narrows."""
        from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

        start = float(np.quantile(side * u[index], 1 - _PASSED))
        t, y, s = side * u[index] - start, np.delete(u, index, axis=0), np.delete(s, index, axis=0)
        # The scores grow with depth, and the deepest would be all of the fit.
        growth = np.polyfit(t[t >= 0], np.log(np.sum(s[:, t >= 0] ** 2, axis=0)), 1)[0]
        root = np.sqrt(expit(-growth * t))
        rate = minimize_scalar(
            lambda rate: _slopes(rate, t, y, s, root)[1], bounds=_RATES, options={"xatol": 1e-3}
        ).x
        level, change = np.split(_slopes(rate, t, y, s, root)[0], 2)
        a, b = (-(each[:-1] + each[:-1].T) / 2 for each in (level, change))
        try:
            shares, axes = eigh(b, a + b, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        if not (narrows := shares > _LEAST_SHARE).any():
            return None
        factor, shares = axes.T[narrows], shares[narrows, None]
        rest = factor @ change[-1:].T / shares
        means = factor @ (level[-1:] + change[-1:]).T - rest
        whiten, factor = np.insert([factor @ (a + b), factor], index, 0, axis=2)
        return cls(index, side, start, rate, whiten, factor, rest, shares.clip(max=1), means)

    def depth(self, u: Floats) -> Floats:
        return np.asarray(self.side * u[self.index] - self.start)

    def _precisions(self, t: Floats) -> tuple[Floats, Floats]:
        """Those of the axes, and the slopes of the logs of their widths."""
        growing = self.shares * np.exp(self.rate * t)
        precisions = 1 - self.shares + growing
        return precisions, -self.rate / 2 * growing / precisions

    def slope(self, t: Floats) -> Floats:
        """What Gaussian effects add to the slope of the depth's marginal log density."""
        precisions, narrowing = self._precisions(t)
        return np.asarray(np.sum(narrowing * (1 + self.means**2 / precisions), axis=0))

    def forward(self, u: Floats, s: Floats) -> tuple[Floats, Floats]:
        """Points and scores in the new coordinates."""
        precisions, narrowing = self._precisions(self.depth(u))
        effects, scores = self.whiten @ u - self.rest, self.factor @ s
        means, root = self.means / precisions, np.sqrt(precisions)
        u = u + self.factor.T @ ((effects - means) * root + self.means - effects)
        s = s + self.whiten.T @ (scores / root - scores)
        s[self.index] += self.side * np.sum(narrowing * ((effects + means) * scores + 1), axis=0)
        return u, s

    def back(self, u: Floats) -> Floats:
        """Points of the new coordinates in the old."""
        precisions, effects = self._precisions(self.depth(u))[0], self.whiten @ u - self.rest
        old = (effects - self.means) / np.sqrt(precisions) + self.means / precisions
        return np.asarray(u + self.factor.T @ (old - effects))


def _apart(necks: list[Narrowing]) -> tuple[Narrowing, ...]:
    """The same, each leaving the others' effects and depths alone; or none, if they share axes."""
    factor = np.vstack([neck.factor for neck in necks])
    factor[:, [neck.index for neck in necks]] = 0
    overlap = factor @ np.vstack([neck.whiten for neck in necks]).T
    if np.abs(np.linalg.eigvals(overlap)).min() < _LEAST_SHARE:
        return ()
    own = np.split(np.linalg.solve(overlap, factor), np.cumsum([len(n.shares) for n in necks]))
    return tuple(replace(neck, factor=each) for neck, each in zip(necks, own[:-1], strict=True))


@saved_as("noncentring")
@dataclass(frozen=True)
class Noncentring:
    """Standard units, and then the change for each neck."""

    frame: Frame
    necks: tuple[Narrowing, ...]

    @classmethod
    def fit(cls, frame: Frame, neck: Neck, states: Floats, gradients: Floats) -> "Noncentring":
        """For this neck, and any others that show once it is gone; with too few rows, for none."""
        self, found = cls(standard_frame(frame), ()), list[Narrowing]()
        u, s = self.frame.points(states), self.frame.scores(gradients)
        ends = [(neck.index, neck.side)] * (len(states) >= POINTS_FOR_AXES * frame.dim)
        while ends and len(found) < MOST_SCALES:
            narrowing = Narrowing.fit(*ends[0], u, s)
            if narrowing is None or not (necks := _apart([*found, narrowing])):
                break
            self, found = cls(self.frame, necks), [*found, narrowing]
            points, scores = self.rows(states, gradients)
            new = Frame.of(points, np.ones(len(points)))
            narrow = narrow_ends(new.axes, new.points(points), new.scores(scores))
            ends = [end[:2] for end in narrow if all(end[0] != each.index for each in found)]
        return self

    def rows(self, states: Floats, gradients: Floats) -> tuple[Floats, Floats]:
        """Rows of a chain as rows of one in the new coordinates."""
        u, s = self.frame.points(states), self.frame.scores(gradients)
        for neck in self.necks:
            u, s = neck.forward(u, s)
        return u.T.copy(), s.T.copy()

    def back(self, u: Floats) -> Floats:
        """Points of the new coordinates in the old standard units."""
        for neck in reversed(self.necks):
            u = neck.back(u)
        return u


@saved_as("noncentred")
@dataclass(frozen=True)
class Noncentred:
    """A basis of the new coordinates, as one of the old."""

    change: Noncentring
    basis: Basis

    @property
    def label(self) -> str:
        return f"non-centred, {self.basis.label}"

    def design(self, states: Floats, gradients: Floats) -> Floats:
        return self.basis.design(*self.change.rows(states, gradients))

    def sums(self, states: Floats, gradients: Floats, edges: Indices) -> Floats:
        return self.basis.sums(*self.change.rows(states, gradients), edges)
