"""The arguments that the regressions share, checked and put in order."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr, solve_triangular

from .._arguments import column_names, coordinate_names, finite_array, float_array
from .._types import Floats, Indices

# A column is collinear if less than this share of its length lies outside the span of those before
# it: the posterior covariance would then be singular in double precision.
_COLLINEAR = 1e-7
# Rows that rank the columns by entropy, and the columns to sort by: more leave no long runs.
_ENTROPY_ROWS = 2000
_SORT_KEYS = 24
# The compiled likelihood gains from a column that is constant for this many rows.
_RUN = 32
# Columns are scaled to length one. If their products then have a condition below this, Cholesky's
# factor of those is as good as a QR decomposition, in a fifth of the time.
_WELL_CONDITIONED = 1e8


def checked_design(X: ArrayLike, names: Iterable[object] | None) -> tuple[Floats, tuple[str, ...]]:
    design = float_array(X, "X")
    if not np.isfinite(design).all():
        finite_array(design, "X")  # names the entry
    if design.ndim not in (1, 2) or design.size == 0:
        raise ValueError(f"X must have shape (n, d), one row an observation, not {design.shape}")
    design = design.reshape(len(design), -1)
    return design, coordinate_names(column_names(X) if names is None else names, design.shape[1])


def grouping_order(design: Floats, signs: Floats) -> Indices:
    """An order of the signed rows in which columns stay constant for long runs, which cost less.

    It sorts by the columns of least entropy, such as rare dummies, first.
    """
    every = 1 + len(design) // _ENTROPY_ROWS
    sample = design[::every] * signs[::every, None]
    tallies = (np.unique(column, return_counts=True)[1] for column in sample.T)
    keys = np.argsort([-(tally * np.log(tally)).sum() for tally in tallies], kind="stable")
    groups = np.zeros(len(design), np.intp)
    for key in keys[:_SORT_KEYS]:
        ranks = np.unique(design[:, key] * signs, return_inverse=True)[1]
        _, finer, sizes = np.unique(
            groups * len(design) + ranks, return_inverse=True, return_counts=True
        )
        if sizes.max() < _RUN:
            break
        groups = finer
    return np.argsort(groups, kind="stable")


def per_row(value: ArrayLike, name: str, rows: int) -> Floats:
    array = finite_array(value, name)
    if array.shape not in ((rows,), (rows, 1)):
        raise ValueError(
            f"{name} must have length {rows}, one entry for each row of X, but its shape is "
            f"{array.shape}"
        )
    return array.reshape(rows)


def inverse_prior_scale(prior_sd: ArrayLike | None, dim: int) -> Floats:
    if prior_sd is None:
        return np.zeros(dim)
    scale = finite_array(prior_sd, "prior_sd")
    if scale.shape not in ((), (dim,)):
        raise ValueError(f"prior_sd must be a number or have shape ({dim},), not {scale.shape}")
    if scale.min() < np.finfo(float).tiny:
        raise ValueError(f"prior_sd must be positive, or None for a flat prior, not {scale.min()}")
    return np.ones(dim) / scale


def checked_counts(value: ArrayLike, name: str, rows: int, advice: str = "") -> Floats:
    counts = per_row(value, name, rows)
    if (wrong := np.flatnonzero((counts < 0) | (counts != np.round(counts)))).size:
        raise ValueError(
            f"{name} must hold counts, integers that are not negative, but {name}[{wrong[0]}] is "
            f"{counts[wrong[0]]:g}{advice}"
        )
    return counts


def for_each_row(value: ArrayLike | None, name: str, rows: int, default: float) -> Floats:
    """From one number, or one for each row."""
    array = finite_array(default if value is None else value, name)
    return per_row(array if array.ndim else np.full(rows, array), name, rows)


def case_weights(weights: ArrayLike | None, rows: int) -> Floats:
    array = for_each_row(weights, "weights", rows, 1.0)
    if array.min() < 0 or not array.any():
        raise ValueError(
            f"weights must not be negative or all zero, but the least is {array.min():g}"
        )
    return array


def orthonormal_axes(design: Floats, inverse_scale: Floats, names: Sequence[str]) -> Floats:
    """The U that makes A U orthonormal, where A is the design above diag(1 / prior_sd)."""
    with np.errstate(all="ignore"):
        products = design.T @ design + np.diag(inverse_scale**2)
        lengths = np.sqrt(np.diag(products))
        products /= np.outer(lengths, lengths)
    if np.isfinite(products).all() and lengths.min() ** 2 > np.finfo(float).tiny ** 0.5:
        spectrum = np.linalg.eigvalsh(products)
        if spectrum[-1] < _WELL_CONDITIONED * spectrum[0]:
            triangle = np.linalg.cholesky(products).T
            return np.asarray(solve_triangular(triangle, np.eye(len(names))) / lengths[:, None])
    stacked = np.vstack([design, np.diag(inverse_scale)])
    sizes = np.abs(stacked).max(axis=0)
    sizes[sizes == 0] = 1
    stacked /= sizes
    lengths = np.linalg.norm(stacked, axis=0)
    triangle = qr(stacked, mode="raw", overwrite_a=True, check_finite=False)[1]
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) <= _COLLINEAR * lengths)
    if dependent.size:
        flat = not inverse_scale.any()
        j = dependent[0]
        cause = "is all zeros" if lengths[j] == 0 else "is a combination of earlier columns"
        if len(design) < len(names):
            cause += f" (X has only {len(design)} rows)"
        prior = "under the flat prior" if flat else "with so wide a prior"
        raise ValueError(
            f"X has collinear columns: column {j} ({names[j]!r}) {cause}, so {prior} its "
            "coefficient is not identified; drop the column, centre it if it is almost "
            f"constant, or give {'a' if flat else 'a smaller'} prior_sd"
        )
    return np.asarray(solve_triangular(triangle, np.eye(len(names))) / sizes[:, None])
