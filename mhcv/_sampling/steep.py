"""A shorter proposal across the steep sides of a target, where MALA would stall.

On a Gaussian, MALA's log ratio is a fraction of the change in the log density, for any step at
which its drift is stable. So a move that the density allows and the ratio forbids has met a slope
on which the drift overshoots: there is no way back. The chain enters such a place too seldom, and
then stays for hundreds of steps.
"""

import numpy as np

from .._fitting.subsample import scattered
from .._types import Floats
from ..models import Model
from ..models._factor import Factor

# The log of a probability that a chain of the usual length meets only a few times.
_FORBIDDEN = -10.0
# Moves that are half as far down are many enough for a short warm-up to meet.
_UNLIKELY = _FORBIDDEN / 2
# Each such share of proposals that is just forbidden adds the proposal's own precision across its
# slope. A lower ratio counts for more, as it needs a shorter step to cure it.
_BEARABLE = 1e-3
# A variance falls by at most this factor, since the chain crosses the bulk more slowly too.
_MOST_NARROWING = 10.0
# Points at which the model is evaluated again.
_MOST_POINTS = 256


class SteepSides:
    """Gathers forbidden moves of stationary chains, and narrows the proposal where they went."""

    def __init__(self) -> None:
        self._moves = 0
        self._unlikely: list[list[Floats]] = []  # their proposals, log densities and ratios

    def add(self, arrays: dict[str, Floats]) -> None:
        """Take in what the sampler recorded. A ratio of −∞ is a wall, behind which is no mass."""
        ratios = arrays["log_ratio"]
        self._moves += ratios.size
        if (at := np.isfinite(ratios) & (ratios < _UNLIKELY)).any():
            self._unlikely.append([arrays["proposals"][at], arrays["log_density"][at], ratios[at]])

    def _below(self, limit: float) -> list[Floats]:
        moves = list(map(np.concatenate, zip(*self._unlikely, strict=True)))
        return [each[moves[2] < limit] for each in moves] if moves else [np.empty(0)] * 3

    def suspected(self, model: Model) -> bool:
        """Whether any move was far less likely than the density alone would make it."""
        points, before, ratios = self._below(_UNLIKELY)
        if not len(some := scattered(len(points), _MOST_POINTS)):
            return False
        with np.errstate(all="ignore"):
            return bool((model._values(points[some]) - before[some] > ratios[some] / 2).any())

    def narrowed(self, model: Model, factor: Factor) -> Factor:
        """The factor itself, unless a steep side was met. Its zeros stay."""
        points, before, ratios = self._below(_FORBIDDEN)
        if not len(points):
            return factor
        some, size = scattered(len(points), _MOST_POINTS), len(factor.corner)
        share = len(points) / len(some) / self._moves
        weights = np.minimum(ratios[some] / _FORBIDDEN, _MOST_NARROWING) * share / _BEARABLE
        with np.errstate(all="ignore"):
            after, slopes = model._target.evaluate(points[some], True)
            normals = np.hstack([slopes[:, :size] @ factor.corner, slopes[:, size:] * factor.tail])
            normals *= np.sqrt(weights / np.sum(normals**2, axis=1))[:, None]
        normals = normals[(after - before[some] > _FORBIDDEN) & np.isfinite(normals).all(axis=1)]
        if not len(normals):
            return factor
        added, axes = np.linalg.eigh(normals[:, :size].T @ normals[:, :size])
        corner = factor.corner @ np.linalg.cholesky(axes * _variances(added) @ axes.T)
        return Factor(corner, factor.tail * np.sqrt(_variances((normals[:, size:] ** 2).sum(0))))


def _variances(added_precision: Floats) -> Floats:
    return np.asarray(1 / np.minimum(1 + added_precision, _MOST_NARROWING))
