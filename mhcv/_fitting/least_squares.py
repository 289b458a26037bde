"""The small regressions of set-up work. Those that are cross-fitted are in `crossfit`."""

import numpy as np

from .._types import Floats

# Keeps normal equations definite, as a share of their diagonal.
_JITTER = 1e-9


def gram(design: Floats) -> Floats:
    """The invertible Gram matrix of each stack of features, whose mean squares are about 1."""
    products: Floats = design @ design.swapaxes(-1, -2)
    diagonal = np.einsum("...ii->...i", products)
    diagonal += _JITTER * (diagonal + design.shape[-1])
    return products


def regress(design: Floats, targets: Floats) -> Floats:
    """Least-squares coefficients, (..., features, targets), from arrays with a column a point."""
    return np.asarray(np.linalg.solve(gram(design), design @ targets.swapaxes(-1, -2)))
