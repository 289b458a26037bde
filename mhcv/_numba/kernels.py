"""The functions of `mhcv.kernels` in compiled code."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import overload, register_jitable

from .. import kernels
from .linking import check, external

_STRIDED = (types.voidptr, types.intp)


def _real_arrays(*arguments: Any) -> bool:
    kinds = types.Float | types.Integer
    return all(isinstance(getattr(each, "dtype", each), kinds) for each in arguments)


def _real_numbers(*arguments: Any) -> bool:
    return _real_arrays(*arguments) and not any(getattr(each, "ndim", 0) for each in arguments)


def _number(value: Any) -> Any:
    """In compiled code: a number, or the one in an array of no dimensions."""


def _choose_number(value: Any) -> Callable[..., Any]:
    return (lambda value: value[()]) if isinstance(value, types.Array) else lambda value: value


def _floats(value: Any) -> Any:
    return np.ascontiguousarray(np.asarray(value, dtype=np.float64))


def _strided(value: Any, shape: Any) -> Any:
    """An argument's numbers, and the step from one element's to the next."""
    array = _floats(value)
    if array.size == 1:
        return array.reshape(-1), 0
    if array.size == np.prod(np.array((1, *shape))):
        return array.reshape(-1), 1
    full = np.empty((1, *shape))
    full[:] = array
    return full.reshape(-1), 1


overload(_number, strict=False)(_choose_number)
register_jitable(_floats)
register_jitable(_strided)


def _register_ncx2(name: str) -> None:
    one = external(name, types.float64(*[types.float64] * 3))
    many = external(f"{name}_array", types.intc(types.uintp, *_STRIDED * 3, types.voidptr))

    def on_arrays(x: Any, df: Any, nc: Any) -> Any:
        out = np.empty(np.broadcast_shapes(np.shape(x), np.shape(df), np.shape(nc)))
        (a, i), (b, j) = _strided(x, out.shape), _strided(df, out.shape)
        c, k = _strided(nc, out.shape)
        many(out.size, a.ctypes, i, b.ctypes, j, c.ctypes, k, out.ctypes)
        return out

    def choose(x: Any, df: Any, nc: Any) -> Callable[..., Any] | None:
        if _real_numbers(x, df, nc):
            return lambda x, df, nc: one(_number(x), _number(df), _number(nc))
        return on_arrays if _real_arrays(x, df, nc) else None

    def choose_inverse(p: Any, df: Any, nc: Any) -> Callable[..., Any] | None:
        """Numba matches keywords to the names of an implementation's own arguments."""
        if (chosen := choose(p, df, nc)) is None:
            return None
        compiled = njit(chosen)
        return lambda p, df, nc: compiled(p, df, nc)

    inverse = name in ("ncx2_ppf", "ncx2_isf")
    overload(getattr(kernels, name), strict=False)(choose_inverse if inverse else choose)


for _name in kernels.__all__:
    if _name.startswith("ncx2_"):
        _register_ncx2(_name)

_acceptance = external("mean_acceptance", types.float64(*[types.float64] * 5))
_acceptances = external(
    "mean_acceptance_array", types.intc(types.uintp, *_STRIDED * 5, types.voidptr)
)


def _acceptance_on_arrays(df: Any, m2: Any, s2: Any, rho2: Any, tau2: Any) -> Any:
    shape = np.broadcast_shapes(
        np.shape(df), np.shape(m2), np.shape(s2), np.shape(rho2), np.shape(tau2)
    )
    out = np.empty(shape)
    (a, i), (b, j), (c, k) = _strided(df, shape), _strided(m2, shape), _strided(s2, shape)
    (d, m), (e, n) = _strided(rho2, shape), _strided(tau2, shape)
    _acceptances(
        out.size, a.ctypes, i, b.ctypes, j, c.ctypes, k, d.ctypes, m, e.ctypes, n, out.ctypes
    )
    return out


def _choose_acceptance(
    df: Any, m2: Any, s2: Any, rho2: Any, tau2: Any
) -> Callable[..., Any] | None:
    if _real_numbers(df, m2, s2, rho2, tau2):
        return lambda df, m2, s2, rho2, tau2: _acceptance(
            _number(df), _number(m2), _number(s2), _number(rho2), _number(tau2)
        )
    return _acceptance_on_arrays if _real_arrays(df, m2, s2, rho2, tau2) else None


overload(kernels.mean_acceptance, strict=False)(_choose_acceptance)

_create = external(
    "pg_hat_create", types.intc(types.voidptr, types.intc, types.uintp, *[types.voidptr] * 4)
)
_evaluate = external(
    "pg_hat_evaluate", types.intc(types.voidptr, types.uintp, *[types.voidptr] * 6)
)
_free = external("pg_hat_free", types.void(types.voidptr))


def _pg_hat(
    states: Any,
    proposals: Any,
    accept_prob: Any,
    mean: Any,
    cov: Any,
    c2: float,
    kernel: str,
    gradients: Any = None,
    g0: Any = None,
) -> Any:
    x, y, alpha = _floats(states), _floats(proposals), _floats(accept_prob)
    center, shape = _floats(mean), _floats(cov)
    rows, dim = x.shape
    slopes = np.empty((0, dim)) if gradients is None else _floats(gradients)
    parameters = np.empty(6) if g0 is None else _floats(g0)
    if kernel not in ("rwm", "mala"):
        raise ValueError("kernel must be 'rwm' or 'mala'")
    if y.shape != x.shape or alpha.shape != (rows,):
        raise ValueError("states and proposals must have shape (draws, d), accept_prob (draws,)")
    if kernel == "mala" and slopes.shape != x.shape:
        raise ValueError("kernel='mala' needs gradients, with the shape of states")
    if center.shape != (dim,) or shape.shape != (dim, dim) or parameters.shape != (6,):
        raise ValueError("mean must have shape (d,), cov (d, d) and g0 (6,)")
    if ((alpha < 0) | (alpha > 1)).any():
        raise ValueError("accept_prob must lie between 0 and 1")
    g, pg, handle = np.empty((rows, dim)), np.empty((rows, dim)), np.zeros(1, np.uintp)
    step = c2 * shape
    given = handle.ctypes, kernel == "mala", dim, step.ctypes, center.ctypes, shape.ctypes
    check(_create(*given, np.uintp(0)) if g0 is None else _create(*given, parameters.ctypes))
    status = _evaluate(
        handle[0], rows, x.ctypes, y.ctypes, alpha.ctypes, slopes.ctypes, g.ctypes, pg.ctypes
    )
    _free(handle[0])
    check(status)
    return g, pg


overload(kernels.pg_hat, strict=False)(lambda *arguments, **options: _pg_hat)
