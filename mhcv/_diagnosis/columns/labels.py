"""Discrete columns, and which of them are variables in their own right.

A threshold on a coordinate is discrete too. But the density of the rest given such a column stops
at a wall, so no control may be built on that.
"""

import numpy as np

from ..._densities.frame import Frame
from ..._errors import UnsuitableError
from ..._fitting.subsample import scattered
from ..._types import Flags, Floats
from .functional import TEST_POINTS
from .probe import Probe, chance_of_mean

# Draws in which discrete columns are looked for.
_SCREENED = 1024
# A discrete column holds whole numbers or at most this many values, and comes back to each of them
# this often on average. One that only moves seldom never comes back.
_FEW_VALUES, _RETURNS = 32, 4
# To leave a variable out of the density costs only precision, so the test of one is strict.
_LEVEL = 0.01


def discrete_columns(states: Floats) -> Flags:
    some = states[:: -(-len(states) // _SCREENED)]
    changes = np.count_nonzero(some[1:] != some[:-1], axis=0)
    distinct = 1 + np.count_nonzero(np.diff(np.sort(some.T)), axis=1)
    whole, few = (some == np.rint(some)).all(axis=0), distinct <= _FEW_VALUES
    # A label that seldom switches is still a label, if the chain has moved all the while.
    seldom = whole & few & (distinct > 1) & (changes.max() >= _RETURNS * _FEW_VALUES)
    return np.asarray(seldom | ((whole | few) & (changes >= _RETURNS * distinct)))


def variables(
    frame: Frame,
    states: Floats,
    discrete: Flags,
    log_density: Floats | None,
    gradients: Floats | None,
) -> Flags:
    """Those of the discrete columns on which the log density depends, with no wall.

    The score of the continuous columns then has mean zero at each of their values.
    """
    found, at = np.zeros_like(discrete), scattered(len(states), TEST_POINTS)
    if not discrete.any() or log_density is None:
        return found
    states, log_density = states[at], log_density[at]
    if gradients is not None:
        scores = frame.scores(gradients[at])
    else:
        columns = np.append(frame.free, np.flatnonzero(discrete))
        try:
            fit, without = Probe.of(states[:, columns]), Probe.of(states[:, frame.free])
        except UnsuitableError:
            return found
        if fit.degree < 2 or 2 * fit.unexplained(log_density) > without.unexplained(log_density):
            return found
        scores = fit.slopes(log_density, frame.factor[columns].T)
    for j in np.flatnonzero(discrete):
        found[j] = chance_of_mean(scores * (states[:, j] - states[:, j].mean())) > _LEVEL
    return found
