"""Makes mhcv callable from Numba's `njit`. Importing this module is all that is needed.

After that, compiled functions can call the χ² functions, `mean_acceptance` and `pg_hat` of
`mhcv.kernels`. They can take an `mhcv.Accumulator` or a `SteinAccumulator` as an argument, and call

    accumulator.push(state, proposal, log_ratio, gradient=None)
    stein.push(state, gradient, values=None)

which are `mhcv_accumulator_push` and `mhcv_stein_push` of mhcv.h. The arrays are contiguous float64
vectors, and a step that is refused raises ValueError. An accumulator must not be kept beyond the
call that it was passed to, nor be used by two threads at once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

try:
    from numba import types
    from numba.extending import overload_method
except ImportError as error:
    raise ImportError("mhcv.numba_api needs Numba: pip install numba") from error

from ._arguments import count, flag, float_array
from ._native.accumulator import STEIN_MAX_DIM, Stein
from ._numba import kernels as _kernels  # noqa: F401
from ._numba.linking import check, external, is_absent, pointer, register_handle, require_vectors
from ._streaming.accumulator import Accumulator, address
from ._types import Floats

__all__ = ["SteinAccumulator"]


class SteinAccumulator:
    """The `mhcv_stein` of mhcv.h: Stein controls for any sampler with gradients. It pickles.

    Args:
        dim: the number of those coordinates.
        outputs: how many values come with each draw. With none, the coordinates are averaged.
        smooth: True declares that the density has no wall, jump or hidden mass, which narrows the
            standard errors.
    """

    def __init__(self, dim: int, outputs: int = 0, *, smooth: bool = False) -> None:
        if count(dim, "dim") > STEIN_MAX_DIM:
            raise ValueError(
                f"dim must be at most {STEIN_MAX_DIM}, not {dim}; push some of the coordinates "
                "with their entries of the gradient, and any others as outputs"
            )
        self._core = Stein.create(dim, count(outputs, "outputs", minimum=0))
        if flag(smooth, "smooth"):
            self._core.declare_smooth()

    @property
    def draws(self) -> int:
        """Of all its chains."""
        return self._core.draws

    def push(self, state: ArrayLike, gradient: ArrayLike, values: ArrayLike | None = None) -> None:
        """Add the next draw of one chain, or outside compiled code a row for each of several."""
        if (values is None) != (self._core.outputs == 0):
            raise ValueError(f"each draw must come with {self._core.outputs} values")
        given = {"state": state, "gradient": gradient, "values": values}
        self._core.push(
            *(np.atleast_2d(float_array(a, name)) for name, a in given.items() if a is not None)
        )

    def merge(self, other: "SteinAccumulator") -> None:
        """Add a copy of independent chains that have the same target and outputs."""
        if not isinstance(other, SteinAccumulator):
            raise TypeError(f"other must be a SteinAccumulator, not {type(other).__name__}")
        self._core.merge(other._core)

    def read(self) -> tuple[Floats, Floats]:
        """The variance-reduced means and their standard errors."""
        return self._core.read()

    def read_plain(self) -> tuple[Floats, Floats]:
        """The plain means and their standard errors."""
        return self._core.read(plain=True)

    def __getstate__(self) -> bytes:
        return self._core.save()

    def __setstate__(self, saved: bytes) -> None:
        self._core = Stein.load(saved)


class _AccumulatorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="mhcv.Accumulator")


class _SteinType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="mhcv.SteinAccumulator")


def _stein_address(stein: SteinAccumulator) -> int:
    return stein._core.address


_dim, _stein_dim, _stein_outputs = (
    external(name, types.uintp(types.voidptr))
    for name in ("accumulator_dim", "stein_dim", "stein_outputs")
)
_push = external(
    "accumulator_push",
    types.intc(types.voidptr, types.voidptr, types.voidptr, types.float64, types.voidptr),
)
_stein_push = external("stein_push", types.intc(*[types.voidptr] * 4))


def _choose_push(
    accumulator: Any, state: Any, proposal: Any, log_ratio: Any, gradient: Any = None
) -> Callable[..., None]:
    require_vectors(state, proposal, *() if is_absent(gradient) else (gradient,))

    def push(
        accumulator: Any, state: Any, proposal: Any, log_ratio: Any, gradient: Any = None
    ) -> None:
        handle = pointer(accumulator)
        dim = _dim(handle)
        if len(state) != dim or len(proposal) != dim:
            raise ValueError("state and proposal must have the accumulator's dimension")
        if gradient is None:
            check(_push(handle, state.ctypes, proposal.ctypes, log_ratio, np.uintp(0)))
        elif len(gradient) != dim:
            raise ValueError("gradient must have the accumulator's dimension")
        else:
            check(_push(handle, state.ctypes, proposal.ctypes, log_ratio, gradient.ctypes))

    return push


def _choose_stein_push(
    stein: Any, state: Any, gradient: Any, values: Any = None
) -> Callable[..., None]:
    require_vectors(state, gradient, *() if is_absent(values) else (values,))

    def push(stein: Any, state: Any, gradient: Any, values: Any = None) -> None:
        handle = pointer(stein)
        dim = _stein_dim(handle)
        if len(state) != dim or len(gradient) != dim:
            raise ValueError("state and gradient must have the accumulator's dimension")
        if (0 if values is None else len(values)) != _stein_outputs(handle):
            raise ValueError("values must hold a number for each of the accumulator's outputs")
        if values is None:
            check(_stein_push(handle, state.ctypes, gradient.ctypes, np.uintp(0)))
        else:
            check(_stein_push(handle, state.ctypes, gradient.ctypes, values.ctypes))

    return push


register_handle(Accumulator, _AccumulatorType(), address)
register_handle(SteinAccumulator, _SteinType(), _stein_address)
overload_method(_AccumulatorType, "push", strict=False)(_choose_push)
overload_method(_SteinType, "push", strict=False)(_choose_stein_push)
