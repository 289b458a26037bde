"""The coordinates that act as scales, and how the other coordinates move with each."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from .._fitting.least_squares import regress
from .._saving import saved_as
from .._types import Floats, Indices
from .frame import Frame

MOST_SCALES = 3
# A coordinate that changes the others' slopes by less than this share of what the first scale
# does, in mean square, is as a rule one of the effects of that scale.
_WEAKEST = 0.1
# The width, in standard deviations, over which a step function rises: about that of the bulk.
BROAD = 1.8
# Powers of the bounded scale in the fit of the scores, and of the rates in the pooled fields.
_POWERS = 4
# With fewer points than this for each coordinate, every coordinate is fitted on its own.
POINTS_FOR_AXES = 8
# In standard units no curvature is below 1 on average; noise must not make it vanish.
_FLATTEST = 0.2


def standard_frame(frame: Frame) -> Frame:
    """The free coordinates in standard units, not rotated."""
    whiten = np.zeros_like(frame.whiten)
    whiten[np.arange(frame.dim), frame.free] = 1 / frame.spread
    factor = whiten.T * frame.spread**2
    others = np.setdiff1d(np.arange(len(factor)), frame.free)
    factor[others] = frame.factor[others] @ frame.whiten[:, frame.free] * frame.spread
    return Frame(frame.center, whiten, factor)


def _slopes(u: Floats, s: Floats) -> Floats:
    """At each point, how much steeper each score is than its linear fit."""
    linear = np.vstack([np.ones(u.shape[1]), u])
    fit = regress(linear, s).T @ linear
    return np.asarray(np.nan_to_num(fit * (s - fit) / s.var(axis=1, keepdims=True)))


def find_couples(u: Floats, s: Floats, scales: tuple[int, ...]) -> Indices:
    """(2, pairs) of other coordinates, of which one acts on the other as a scale of its own.

    They are the strongest, one for every two coordinates at most, of those that act on each
    other more strongly than a common scale does on the average coordinate.
    """
    strength = (np.tanh(u) @ np.tanh(_slopes(u, s)).T) ** 2
    np.fill_diagonal(strength, 0)
    least = strength[list(scales)].mean(axis=1).max(initial=0)
    strength[list(scales)] = strength[:, list(scales)] = 0
    pairs = np.array(np.triu_indices(len(u), 1))
    both = (strength + strength.T)[tuple(pairs)] / 2
    best = np.argsort(-both, kind="stable")[: len(u) // 2]
    return pairs[:, best[both[best] > least]]


def find_scales(u: Floats, s: Floats, known: tuple[int, ...] = ()) -> tuple[int, ...]:
    """Those known, then the coordinates that most change the slopes of the scores."""
    steps, slopes = np.tanh(u), _slopes(u, s)
    found: list[int] = []
    least = 0.0
    while len(found) < MOST_SCALES:
        strength = np.sum((steps @ slopes.T) ** 2, axis=1)
        if len(found) >= len(known) and not strength.max() > least:
            break
        found.append(h := known[len(found)] if len(found) < len(known) else int(strength.argmax()))
        least = least or _WEAKEST * strength.max()
        # An effect may seem to be a scale because it follows one, or changes the slope of one.
        powers = np.vander(np.tanh(u[h]), _POWERS).T
        steps -= regress(powers, steps).T @ powers
        steps[found] = slopes[h] = 0
    return tuple(found)


@saved_as("scale")
@dataclass(frozen=True)
class Scale:
    """A coordinate h, and axes y of the others that are about independent given it.

    The scores along them are about shifts·(1, g, g², ...) − (1 + rates·g) y, for g a step in h.
    """

    index: int
    whiten: Floats  # y = whiten u; or, if this is a vector, the product with it
    factor: Floats  # the same for the scores
    rates: Floats  # at most 1 in size
    shifts: Floats

    @classmethod
    def fit(cls, index: int, u: Floats, s: Floats) -> "Scale":
        """From the scores, which give an equation for each coordinate at each draw."""
        g = np.tanh(u[index] / BROAD)
        powers = np.vander((g - g.mean()) / g.std(), _POWERS, increasing=True).T
        y, t = np.delete(u, index, axis=0), np.delete(s, index, axis=0)
        if not len(y):
            return cls(index, *np.zeros((4, 0)))
        if u.shape[1] >= POINTS_FOR_AXES * len(u):
            fitted = regress(np.vstack([y, y * powers[1], powers]), t)
            level, change = (-(b + b.T) / 2 for b in np.split(fitted[:-_POWERS], 2))
            root = np.linalg.cholesky(np.atleast_2d(np.cov(y)))
            curvature, axes = eigh(root.T @ level @ root, check_finite=False)
            root = root @ axes / np.sqrt(np.maximum(curvature, _FLATTEST))
            rates, axes = eigh(root.T @ change @ root, check_finite=False)
            factor = (root @ axes).T
            whiten, shifts = np.linalg.inv(factor.T), fitted[-_POWERS:] @ factor.T
        else:
            each = np.array(
                [
                    regress(np.vstack([own, own * powers[1], powers]), score[None])[:, 0]
                    for own, score in zip(y, t, strict=True)
                ]
            ).T
            whiten = np.sqrt(np.maximum(-each[0], _FLATTEST))
            factor, rates, shifts = 1 / whiten, -each[1] / whiten**2, each[2:] / whiten
        return cls(index, whiten, factor, rates / (np.abs(rates).max() or 1.0), shifts)

    def along_axes(self, u: Floats, s: Floats) -> tuple[Floats, Floats]:
        """The points y and their scores."""
        y, t = np.delete(u, self.index, axis=0), np.delete(s, self.index, axis=0)
        if self.whiten.ndim == 1:
            return self.whiten[:, None] * y, self.factor[:, None] * t
        return self.whiten @ y, self.factor @ t

    def pooled(self) -> tuple[Floats, Floats]:
        """The weights of the axes in a few fields that stretch them all, and a few that shift.

        As h changes, the mean and the width of an axis change by smooth functions of its rate. So
        these can cancel nearly all that the other coordinates add to the score of h, however many
        those are. Each has mean zero given h.
        """
        weights = np.vander(self.rates, _POWERS, increasing=True).T
        return weights, (self.shifts[:-1, None] * weights[:-1]).reshape(-1, len(self.rates))
