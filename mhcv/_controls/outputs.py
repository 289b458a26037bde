"""The functions of the state whose means are estimated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._native.series import moment_sums
from .._types import Floats, Indices, StateFunction


def evaluate(f: StateFunction | None, states: Floats) -> Floats:
    """f at each state, checked, as a C-contiguous (n, k) array."""
    # A copy, since f may write to its argument.
    return states if f is None else checked_values(f(states.copy()), states)


def checked_values(returned: ArrayLike, states: Floats) -> Floats:
    """What f returned for these states."""
    result = np.asarray(returned)
    if result.dtype.kind not in "biuf":
        raise TypeError(f"f must return real numbers or booleans, not {result.dtype}")
    if result.ndim not in (1, 2) or len(result) != len(states) or result.size == 0:
        raise ValueError(
            f"f must map an (n, d) array to (n,) or (n, k), but it turned {states.shape} into "
            f"{result.shape}; a coordinate is x[:, j], and np.column_stack joins several"
        )
    values = np.ascontiguousarray(result.reshape(len(states), -1), dtype=np.float64)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"f must be finite at every draw, but its column {column} is {values[row, column]} "
            f"at the state {states[row]}"
        )
    return values


@dataclass(frozen=True)
class Outputs:
    """k functions, in standard units t = (f - center) / scale, which keep sums well scaled.

    Every estimator works on 2k columns: t for the means, then t² for the standard deviations.
    """

    f: StateFunction | None  # None: the coordinates themselves
    center: Floats
    scale: Floats  # positive
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.center)

    def values(self, states: Floats) -> Floats:
        """f at each state, in its own units."""
        values = evaluate(self.f, states)
        if values.shape[1] != len(self):
            raise ValueError(
                f"f must always return the same columns, but gave {len(self)} for one block of "
                f"draws and {values.shape[1]} for another"
            )
        return values

    def columns(self, states: Floats) -> Floats:
        """The (n, 2k) array of t and t²."""
        t = (self.values(states) - self.center) / self.scale
        return np.hstack([t, t * t])

    def sums(self, states: Floats, edges: Indices) -> Floats:
        """The sums of `columns` over rows edges[i]:edges[i + 1]."""
        return moment_sums(self.values(states), self.center, self.scale, edges)
