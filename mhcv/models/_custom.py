"""Densities that the user supplies: Python callables, or a compiled function."""

import ctypes
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import coordinate_names, count, flag, float_array, vector
from .._memory import require
from .._native.densities import PointerTarget, PythonTarget
from .._types import Floats
from . import _search
from ._base import Guess, Model

# With a misfit below this the target is Gaussian for all that a proposal can tell.
_GAUSSIAN = 0.1
# No system maps its first page, so a smaller integer is a mistake and not an address.
_LOWEST_ADDRESS = 4096
# What a default name takes.
_NAME_BYTES = 80
_SIGNATURE = "int f(size_t dim, const double *x, double *grad, double *logp, void *user_data)"


class _UserModel(Model):
    def _set_size(self, dim: int, names: Iterable[object] | None) -> None:
        self.dim = count(dim, "dim")
        require(self.dim * _NAME_BYTES, f"dim={self.dim:,}", "is it the number of coordinates?")
        self.names = coordinate_names(names, self.dim)

    def laplace(self, start: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """The mode that is reached from `start`, and the inverse of minus the Hessian there."""
        if start is None:
            return super().laplace()
        point = vector(start, "start", self.dim)
        if not np.isfinite(value := self.log_density(point)):
            raise ValueError(f"the log density must be finite at start, but it is {value}")
        return _search.laplace(self._surface(), point)

    def _guess(self, start: Floats | None, shape: bool) -> Guess:
        guess = super()._guess(start, shape)
        good = shape and self._misfit(guess.centers[0], guess.factor) < _GAUSSIAN
        return replace(guess, good=good)


class Density(_UserModel):
    """A density given by Python callables. It pickles if they do.

    Args:
        log_density: maps a (dim,) array to a number, up to a constant. NaN or -inf rejects a point.
        dim: the number of coordinates.
        gradient: maps a (dim,) array to the gradient of the log density. It is called only where
            the log density is finite.
        names: one a coordinate.
        smooth: True declares that it has no wall, jump or hidden mass, as for `Chain`.
    """

    __module__ = "mhcv.models"
    _source = "python"

    def __init__(
        self,
        log_density: Callable[[Floats], Any],
        dim: int,
        *,
        gradient: Callable[[Floats], Any] | None = None,
        names: Iterable[object] | None = None,
        smooth: bool = False,
    ) -> None:
        if not callable(log_density):
            raise TypeError(f"log_density must be a function of one point, not {log_density!r}")
        if gradient is not None and not callable(gradient):
            raise TypeError(f"gradient must be a function of one point or None, not {gradient!r}")
        self._set_size(dim, names)
        self._smooth = flag(smooth, "smooth")
        self.has_gradient = gradient is not None
        self._target = PythonTarget(self.dim, log_density, gradient, _as_value, _as_gradient)


def _as_value(result: object) -> float:
    if isinstance(result, tuple) and len(result) > 1:
        raise TypeError(
            "log_density must return one number, not a tuple; pass a gradient as gradient="
        )
    value = float_array(result, "the result of log_density")
    if value.size != 1:
        raise ValueError(
            f"log_density must return one number, not an array of shape {value.shape}; is a sum "
            "over the coordinates or the data missing?"
        )
    return value.item()


def _as_gradient(result: object, dim: int) -> Floats:
    gradient = np.atleast_1d(float_array(result, "the result of gradient"))
    if gradient.shape != (dim,):
        raise ValueError(
            f"gradient must return an array of shape ({dim},), not {np.shape(gradient)}"
        )
    return gradient


class CompiledDensity(_UserModel):
    """A density given by a C function, which is called without the GIL and from several threads.

    The function is `int f(size_t dim, const double *x, double *grad, double *logp, void
    *user_data)`. It returns 0 for success, a positive number to reject x, and a negative number to
    stop the run with a RuntimeError. `grad` always points to `dim` doubles.

    Args:
        function: an integer address, a ctypes or cffi function, or a Numba `cfunc`.
        dim: the number of coordinates.
        has_gradient: whether the function fills `grad`; if not, `grad` is ignored.
        user_data: passed on as the last argument: an address, a contiguous NumPy array, or a ctypes
            or cffi object. The model keeps it and the function alive.
        names: one a coordinate.
        smooth: True declares that it has no wall, jump or hidden mass, as for `Chain`.
    """

    __module__ = "mhcv.models"
    _source = "pointer"

    def __init__(
        self,
        function: object,
        dim: int,
        *,
        has_gradient: bool,
        user_data: object = None,
        names: Iterable[object] | None = None,
        smooth: bool = False,
    ) -> None:
        self._set_size(dim, names)
        self._smooth = flag(smooth, "smooth")
        self.has_gradient = flag(has_gradient, "has_gradient")
        address = _function_address(function)
        if not _LOWEST_ADDRESS <= address <= 2 * sys.maxsize:
            raise ValueError(f"function must be the address of a function, which {address} is not")
        self._owners = function, user_data
        self._target = PointerTarget(self.dim, address, _data_address(user_data))

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a CompiledDensity cannot be pickled: a function pointer means nothing in another "
            "process. Use threads, which it runs on in parallel, or create it in each process"
        )


def _is_integer(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _ffi(value: object) -> Any:
    """cffi's interface if `value` belongs to it, or else None."""
    backend = sys.modules.get("_cffi_backend")
    return backend.FFI() if backend and isinstance(value, backend.FFI.CData) else None


def _function_address(function: Any) -> int:
    if _is_integer(function):
        return int(function)
    if hasattr(function, "address") and hasattr(function, "ctypes"):  # Numba's cfunc
        function = function.ctypes
    if isinstance(function, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        if function.argtypes is not None:
            result = function.restype
            _check_signature(len(function.argtypes), result not in (None, ctypes.c_double))
        return ctypes.cast(function, ctypes.c_void_p).value or 0
    if isinstance(function, ctypes.c_void_p):
        return function.value or 0
    if ffi := _ffi(function):
        kind = ffi.typeof(function)
        if kind.kind == "function":
            _check_signature(len(kind.args), kind.result.cname not in ("void", "double"))
        return int(ffi.cast("uintptr_t", function))
    raise TypeError(
        "function must be an integer address, a ctypes or cffi function, or a Numba cfunc, not "
        f"{type(function).__name__}; a Python function goes in Density, and a function of a "
        "compiled cffi module needs ffi.addressof(lib, name)"
    )


def _check_signature(arguments: int, returns_integer: bool) -> None:
    if arguments != 5 or not returns_integer:
        fault = f"takes {arguments} arguments" if arguments != 5 else "does not return an integer"
        raise TypeError(f"function must have the signature {_SIGNATURE}, but it {fault}")


def _data_address(data: Any) -> int:
    if data is None:
        return 0
    if _is_integer(data):
        if not 0 <= int(data) <= 2 * sys.maxsize:
            raise ValueError(f"user_data must be an address, which {data} is not")
        return int(data)
    if isinstance(data, np.ndarray):
        if not (data.flags.c_contiguous or data.flags.f_contiguous) or data.dtype.hasobject:
            raise ValueError("user_data must be a contiguous array of numbers; pass a copy")
        return int(data.ctypes.data)
    if ffi := _ffi(data):
        whole = ffi.typeof(data).kind in ("struct", "union")
        return int(ffi.cast("uintptr_t", ffi.addressof(data) if whole else data))
    pointers = ctypes.c_void_p, ctypes.c_char_p, ctypes._Pointer, type(ctypes.byref(ctypes.c_int()))
    if isinstance(data, pointers):
        return ctypes.cast(data, ctypes.c_void_p).value or 0
    try:
        return ctypes.addressof(data)
    except TypeError:
        raise TypeError(
            "user_data must be None, an address, a NumPy array, or a ctypes or cffi object, not "
            f"{type(data).__name__}"
        ) from None
