"""Columns that are linear functions of those before them, exactly or to the digits recorded."""

from dataclasses import replace

import numpy as np

from ..._densities.frame import EXACTLY_DEPENDENT, Frame
from ..._errors import UnsuitableError
from ..._types import Flags, Floats

# A column that keeps less than this share of its variance, given the others, may keep only its
# rounding. It may also be a thin ridge, across which the density then falls.
_NEARLY_DEPENDENT = 1e-6
# With fewer points than this for each column, a relation among the columns may be chance.
_POINTS_A_COLUMN = 3


def _shapes_density(rest: Floats, log_density: Floats | None, gradient: Floats | None) -> bool:
    """Whether the density falls as `rest`, which is what other columns leave of one, grows.

    Each of these means is −1 across a Gaussian ridge, and 0 if `rest` is rounding.
    """
    if gradient is not None:
        return bool(np.mean(rest * gradient) < -0.5)
    assert log_density is not None
    return bool(np.mean(rest**2 * (log_density - log_density.mean())) < -0.5 * np.mean(rest**2))


def _independent(
    states: Floats, among: Flags, log_density: Floats | None, gradients: Floats | None
) -> Flags:
    """The columns of `among` that do not follow from earlier ones, by Gram and Schmidt."""
    kept, basis = np.zeros_like(among), np.empty((int(among.sum()), len(states)))
    for j in np.flatnonzero(among):
        rest, known = states[:, j] - states[:, j].mean(), basis[: kept.sum()]
        size = np.abs(rest).max()
        rest = rest / size
        before = rest @ rest
        for _ in range(2):  # once more, for what rounding left
            rest -= (known @ rest) @ known
        share, gradient = (
            rest @ rest / before,
            None if gradients is None else size * gradients[:, j],
        )
        if share > _NEARLY_DEPENDENT or (
            share > 2 * EXACTLY_DEPENDENT and _shapes_density(rest, log_density, gradient)
        ):
            basis[len(known)], kept[j] = rest / np.linalg.norm(rest), True
    return kept


def linear_frame(
    states: Floats,
    weights: Floats,
    among: Flags,
    log_density: Floats | None,
    gradients: Floats | None,
) -> Frame:
    """The frame of the columns of `among`, less those that follow linearly from earlier ones."""
    among = among & (states != states[0]).any(axis=0)
    if len(states) < _POINTS_A_COLUMN * among.sum():
        return Frame.of(states, weights, among)
    try:
        frame = Frame.of(states, weights, among)
        if np.diag(frame.axes).min() ** 2 > _NEARLY_DEPENDENT:
            return frame
    except UnsuitableError:
        pass
    kept = _independent(states, among, log_density, gradients)
    frame = Frame.of(states, weights, kept)
    if gradients is None:
        return frame

    # The gradient may be that of a formula in all the columns, which needs the chain rule, or may
    # already be that in the free ones. The right one obeys Stein's identity, E[s z'] = −I.
    z, weights, followers = frame.points(states), weights / weights.sum(), among & ~kept
    factor = frame.factor.copy()
    factor[followers] = ((z * weights) @ (states[:, followers] - frame.center[followers])).T

    def misfit(option: Frame) -> float:
        scores = option.scores(gradients) * weights
        return float(np.sum((scores @ z.T + np.eye(len(z))) ** 2) + np.sum(scores.sum(axis=1) ** 2))

    return min([frame, replace(frame, factor=factor)], key=misfit)
