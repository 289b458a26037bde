"""The compiled closed forms behind the estimators. `mhcv.reference` has each in plain NumPy."""

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import finite_array, float_array
from ._controls.paper.values import pg_hat
from ._native import special as _special
from ._native.special import (
    mean_acceptance,
    ncx2_cdf,
    ncx2_isf,
    ncx2_logcdf,
    ncx2_logpdf,
    ncx2_logsf,
    ncx2_pdf,
    ncx2_ppf,
    ncx2_sf,
)
from ._types import Floats

__all__ = [
    "mean_acceptance",
    "ncx2_cdf",
    "ncx2_isf",
    "ncx2_logcdf",
    "ncx2_logpdf",
    "ncx2_logsf",
    "ncx2_pdf",
    "ncx2_ppf",
    "ncx2_sf",
    "pg_hat",
    "tilt",
]


def tilt(
    k: ArrayLike, c2: float, beta: ArrayLike, gamma: ArrayLike, delta: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """Write exp(β·y − γ‖y − δ‖²) N(y; k, c²I) as A N(y; m, s²I), for each centre and term.

    Args:
        k: (n, d), the proposal means. A row that is not finite gives results that are not.
        c2: The proposal's variance, which is positive.
        beta: (K, d), one row a term.
        gamma: (K,). Each needs 1 + 2c²γ > 0, or its term has no mean.
        delta: (K, d).

    Returns:
        log A, of shape (n, K); m, of shape (n, K, d); and s², of shape (K,).
    """
    k = float_array(k, "k")
    if k.ndim != 2:
        raise ValueError(f"k must have shape (n, d), one proposal mean a row, not {k.shape}")
    variance = finite_array(c2, "c2")
    if variance.ndim != 0 or variance <= 0:
        raise ValueError(f"c2 must be one positive number, the proposal's variance, not {c2!r}")
    gamma = finite_array(gamma, "gamma")
    if gamma.ndim != 1:
        raise ValueError(f"gamma must have shape (K,), one number a term, not {gamma.shape}")
    (rows, dim), terms = k.shape, len(gamma)
    beta, delta = finite_array(beta, "beta"), finite_array(delta, "delta")
    for name, array in ("beta", beta), ("delta", delta):
        if array.shape != (terms, dim):
            raise ValueError(
                f"{name} must have shape (K, d) = {terms, dim} to match gamma and k, "
                f"not {array.shape}"
            )
    log_a, m, s2 = np.empty((rows, terms)), np.empty((rows, terms, dim)), np.empty(terms)
    if _special.tilt(k, float(variance), beta, gamma, delta, log_a, m, s2):
        raise ValueError(
            f"gamma must keep 1 + 2 c2 gamma positive and finite, or the term has no mean, but "
            f"c2 is {float(variance):g} and gamma runs from {gamma.min():g} to {gamma.max():g}"
        )
    return log_a, m, s2
