"""Checks of the arguments that several public functions share. Each error names the argument."""

import operator
from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._proposal import law_of
from ._types import Floats, Kernel

Reals: TypeAlias = NDArray[np.floating[Any]]

# The largest asymmetry of a correlation that is put down to rounding: inverting a float32 matrix
# of condition number 1,000 leaves this much.
_ASYMMETRY = 1e-4
# A coordinate must keep this share of its variance given the ones before it. The factorisation of
# a singular matrix leaves shares of a few rounding errors.
_SMALLEST_PIVOT = 1e-14


def real_array(value: object, name: str) -> Reals:
    """`value` as a floating array. One that is already floating keeps its type and its memory."""
    if type(value).__name__ == "MaskedArray" and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them or leave those rows out")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(
            f"{name} must be a rectangular array of numbers, with parts of one length ({error})"
        ) from None
    if array.dtype.kind == "f":
        return array
    if array.dtype.kind in "biuO" and value is not None:
        try:
            return array.astype(np.float64)
        except (TypeError, ValueError, OverflowError):
            pass
    found = type(value).__name__ if array.ndim == 0 else f"values of type {array.dtype}"
    raise TypeError(f"{name} must hold real numbers, not {found}")


def float_array(value: object, name: str) -> Floats:
    """`value` as an aligned C-contiguous float64 array, copied only if need be."""
    return as_float64(real_array(value, name))


def as_float64(array: Reals) -> Floats:
    """A floating array in the form that compiled code takes, copied only if need be."""
    if array.dtype == np.float64 and array.flags.c_contiguous and array.flags.aligned:
        return cast(Floats, array)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        return np.array(array, dtype=np.float64, order="C")


def finite_array(value: object, name: str) -> Floats:
    """A float64 copy of `value`, which must hold no NaN or infinity."""
    array = float_array(value, name).copy()
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        place = f"{name}{list(index)}" if index else "it"
        raise ValueError(f"{name} must be finite, but {place} is {array[index]}")
    return array


def count(value: object, name: str, minimum: int = 1) -> int:
    """An integer of at least `minimum`."""
    if isinstance(value, bool | np.bool_) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None
    if number < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {number}")
    return number


def flag(value: object, name: str) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(value: object, name: str, options: Iterable[str]) -> str:
    """One of the strings in `options`."""
    options = tuple(options)
    if not isinstance(value, str) or value not in options:
        error = ValueError if isinstance(value, str) else TypeError
        raise error(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return str(value)


def kernel_name(value: object) -> Kernel:
    """The whole name of a kernel."""
    return law_of(value).name


def vector(value: ArrayLike, name: str, dim: int | None = None) -> Floats:
    """A finite (dim,) copy, of any length if `dim` is None. A scalar counts as length one."""
    array = np.atleast_1d(finite_array(value, name))
    if array.ndim != 1 or array.size == 0 or dim not in (None, array.size):
        raise ValueError(
            f"{name} must have shape ({dim or 'd'},), one number a coordinate, not {array.shape}"
        )
    return array


def covariance(value: ArrayLike, name: str, dim: int) -> Floats:
    """A symmetric positive definite (dim, dim) matrix from a variance, a diagonal or a matrix.

    It is judged by its correlations, so the units of the coordinates do not matter.
    """
    array = finite_array(value, name)
    if array.shape not in ((), (dim,), (dim, dim)):
        raise ValueError(
            f"{name} must be a variance, a diagonal of shape ({dim},) or a matrix of shape "
            f"({dim}, {dim}), not of shape {array.shape}"
        )
    variances = np.diag(array) if array.ndim == 2 else np.broadcast_to(array, dim)
    if (variances <= 0).any():
        j = int(np.argmax(variances <= 0))
        raise ValueError(
            f"{name} must be positive definite, but it is singular or negative: the variance of "
            f"coordinate {j} is {variances[j]}; leave out any coordinate that is held fixed"
        )
    if array.ndim < 2:
        return np.diag(variances)
    with np.errstate(all="ignore"):
        sd = np.sqrt(variances)
        correlation = array / sd / sd[:, None]
        gap = np.abs(correlation - correlation.T)
        if gap.max() > _ASYMMETRY:
            i, j = divmod(int(gap.argmax()), dim)
            raise ValueError(
                f"{name} must be symmetric, but [{i}, {j}] is {array[i, j]:.6g} and [{j}, {i}] is "
                f"{array[j, i]:.6g}; if it is a Cholesky factor L, pass L @ L.T"
            )
        if not _is_positive_definite((correlation + correlation.T) / 2):
            raise ValueError(
                f"{name} must be positive definite, but it is singular or has a negative "
                "eigenvalue; is one coordinate a combination of others, or was it estimated from "
                "too few draws?"
            )
        return array / 2 + array.T / 2


def _is_positive_definite(correlation: Floats) -> bool:
    try:
        factor = np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        return False
    return bool(np.diag(factor).min() ** 2 > _SMALLEST_PIVOT)


def column_names(table: object) -> tuple[str, ...] | None:
    """The columns of a DataFrame; None for anything else."""
    columns = getattr(table, "columns", None)
    return None if columns is None else tuple(map(str, columns))


def coordinate_names(names: Iterable[object] | None, dim: int) -> tuple[str, ...]:
    """`dim` strings; by default x[0], x[1] and so on."""
    if names is None:
        return tuple(f"x[{j}]" for j in range(dim))
    if isinstance(names, str) and dim == 1:
        return (str(names),)
    if isinstance(names, str | bytes | set | frozenset) or not np.iterable(names):
        raise TypeError(f"names must be a list of {dim} strings, one a coordinate, not {names!r}")
    result = tuple(n.decode(errors="replace") if isinstance(n, bytes) else str(n) for n in names)
    if len(result) != dim:
        raise ValueError(f"names must have {dim} entries, one a coordinate, not {len(result)}")
    name, repeats = Counter(result).most_common(1)[0]
    if repeats > 1:
        raise ValueError(f"names must differ from each other, but {name!r} comes {repeats} times")
    return result
