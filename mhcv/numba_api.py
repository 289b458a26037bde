"""Makes mhcv callable from Numba's `njit`. Importing this module is all that is needed.

After that, compiled functions can call the χ² functions and `mean_acceptance` of `mhcv.kernels`
on numbers, and can take an `mhcv.Accumulator` as an argument and call

    accumulator.push(state, proposal, log_ratio, gradient=None)

which is `mhcv_accumulator_push` of mhcv.h. The arrays are contiguous float64 of shape (d,), and a
step that is refused raises ValueError. An accumulator must not be kept beyond the call that it was
passed to, nor be used by two threads at once.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

try:
    from numba import types
    from numba.core import cgutils
    from numba.core.errors import TypingError
    from numba.extending import (
        NativeValue,
        get_cython_function_address,
        intrinsic,
        models,
        overload,
        overload_method,
        register_model,
        typeof_impl,
        unbox,
    )
except ImportError as error:
    raise ImportError("mhcv.numba_api needs Numba: pip install numba") from error

from llvmlite.binding import add_symbol

from . import kernels
from ._streaming.accumulator import Accumulator, address

__all__: list[str] = []

_MESSAGE = ctypes.CFUNCTYPE(ctypes.c_char_p, ctypes.c_int)(
    get_cython_function_address("mhcv.capi", "status_message")
)
# The codes with which mhcv_accumulator_push refuses a step.
_NOT_FINITE, _NO_GRADIENT, _NOT_A_CHAIN = 6, 7, 8
_WHY_NOT_FINITE, _WHY_NO_GRADIENT, _WHY_NOT_A_CHAIN = (
    _MESSAGE(status).decode() for status in (_NOT_FINITE, _NO_GRADIENT, _NOT_A_CHAIN)
)


def _external(name: str, signature: Any) -> Any:
    """A function of `mhcv.capi`. It is linked by name, so callers may use `cache=True`."""
    symbol = f"mhcv_capi_{name}"
    add_symbol(symbol, get_cython_function_address("mhcv.capi", name))
    return types.ExternalFunction(symbol, signature)


def _all_numbers(*arguments: Any) -> bool:
    return all(isinstance(each, types.Float | types.Integer) for each in arguments)


def _register_ncx2(name: str) -> None:
    function = _external(name, types.float64(*[types.float64] * 3))

    def choose(x: Any, df: Any, nc: Any) -> Callable[..., float] | None:
        if not _all_numbers(x, df, nc):
            return None
        return lambda x, df, nc: function(x, df, nc)

    overload(getattr(kernels, name), strict=False)(choose)


for _name in ("ncx2_cdf", "ncx2_sf", "ncx2_logcdf", "ncx2_logsf"):
    _register_ncx2(_name)

_mean_acceptance = _external("mean_acceptance", types.float64(*[types.float64] * 5))


def _choose_mean_acceptance(
    df: Any, m2: Any, s2: Any, rho2: Any, tau2: Any
) -> Callable[..., float] | None:
    if not _all_numbers(df, m2, s2, rho2, tau2):
        return None
    return lambda df, m2, s2, rho2, tau2: _mean_acceptance(df, m2, s2, rho2, tau2)


overload(kernels.mean_acceptance, strict=False)(_choose_mean_acceptance)


class _AccumulatorType(types.Type):  # type: ignore[misc]
    """In compiled code, an accumulator is the address of the C one."""

    def __init__(self) -> None:
        super().__init__(name="mhcv.Accumulator")


def _unbox(_: Any, accumulator: Any, c: Any) -> Any:
    function = c.pyapi.unserialize(c.pyapi.serialize_object(address))
    number = c.pyapi.call_function_objargs(function, (accumulator,))
    c.pyapi.decref(function)
    failed = cgutils.is_null(c.builder, number)
    pointer = cgutils.alloca_once_value(c.builder, cgutils.voidptr_t(None))
    with c.builder.if_then(c.builder.not_(failed)):
        c.builder.store(c.pyapi.long_as_voidptr(number), pointer)
        c.pyapi.decref(number)
    return NativeValue(c.builder.load(pointer), is_error=failed)


def _as_pointer(_: Any, accumulator: Any) -> Any:
    return types.voidptr(accumulator), lambda context, builder, signature, values: values[0]


_pointer = intrinsic(_as_pointer)
_dim = _external("accumulator_dim", types.uintp(types.voidptr))
_push = _external(
    "accumulator_push",
    types.intc(types.voidptr, types.voidptr, types.voidptr, types.float64, types.voidptr),
)


def _choose_push(
    accumulator: Any, state: Any, proposal: Any, log_ratio: Any, gradient: Any = None
) -> Callable[..., None]:
    absent = gradient is None or isinstance(gradient, types.NoneType | types.Omitted)
    for array in (state, proposal) if absent else (state, proposal, gradient):
        form = (array.dtype, array.ndim, array.layout) if isinstance(array, types.Array) else None
        if form != (types.float64, 1, "C"):
            raise TypingError(f"push takes contiguous float64 arrays of shape (d,), not {array}")

    def push(
        accumulator: Any, state: Any, proposal: Any, log_ratio: Any, gradient: Any = None
    ) -> None:
        handle = _pointer(accumulator)
        dim = _dim(handle)
        if len(state) != dim or len(proposal) != dim:
            raise ValueError("state and proposal must have the accumulator's dimension")
        if gradient is None:
            status = _push(handle, state.ctypes, proposal.ctypes, log_ratio, np.uintp(0))
        elif len(gradient) != dim:
            raise ValueError("gradient must have the accumulator's dimension")
        else:
            status = _push(handle, state.ctypes, proposal.ctypes, log_ratio, gradient.ctypes)
        if status == _NOT_FINITE:
            raise ValueError(_WHY_NOT_FINITE)
        if status == _NO_GRADIENT:
            raise ValueError(_WHY_NO_GRADIENT)
        if status != 0:
            raise ValueError(_WHY_NOT_A_CHAIN)

    return push


_ACCUMULATOR = _AccumulatorType()
typeof_impl.register(Accumulator)(lambda value, context: _ACCUMULATOR)
register_model(_AccumulatorType)(models.OpaqueModel)
unbox(_AccumulatorType)(_unbox)
overload_method(_AccumulatorType, "push", strict=False)(_choose_push)
