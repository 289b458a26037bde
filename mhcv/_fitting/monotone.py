"""Outputs that follow one coordinate, as a constrained parameter follows its unconstrained one."""

import numpy as np

from .._types import Flags, Floats

# The share of an output's change that may be rounding, as in a text file.
ROUNDING = 1e-3


def monotone(values: Floats) -> Flags:
    """Whether each column only rises or only falls. A constant does neither."""
    steps = np.diff(values, axis=0)
    up, down = np.maximum(steps, 0).sum(axis=0), np.maximum(-steps, 0).sum(axis=0)
    return np.asarray(np.minimum(up, down) < ROUNDING * (up + down))
