"""The quantities that are summarised: the coordinates, a function of them, or recorded values."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._chain import Draws
from .._native.series import center_and_scale, moment_sums
from .._rows import Rows
from .._saving import saved_as
from .._types import Flags, Floats, Indices, StateFunction

# Draws that fix the centre and scale of each output, which only need to be roughly right.
_PREVIEW_DRAWS = 512


def _returned_values(returned: ArrayLike, states: Floats) -> Floats:
    """What f returned for these states, as a C-contiguous (n, k) array."""
    result = np.asarray(returned)
    if result.dtype.kind not in "biuf":
        raise TypeError(f"f must return real numbers or booleans, not {result.dtype}")
    if result.ndim not in (1, 2) or len(result) != len(states) or result.size == 0:
        raise ValueError(
            f"f must map an (n, d) array to (n,) or (n, k), but it turned {states.shape} into "
            f"{result.shape}; a coordinate is x[:, j], and np.column_stack joins several"
        )
    return np.ascontiguousarray(result.reshape(len(states), -1), dtype=np.float64)


@saved_as("outputs")
@dataclass(frozen=True)
class Outputs:
    """k outputs, in standard units t = (value − center) / scale, which keep sums well scaled."""

    f: StateFunction | None
    recorded: bool  # they are the chain's `values`; with no f either, they are its coordinates
    center: Floats
    scale: Floats  # positive
    names: tuple[str, ...]
    missing: Flags  # those that are not finite at some draw, and so have no estimate

    @classmethod
    def of(cls, draws: Draws, f: StateFunction | None, recorded: bool = True) -> "Outputs":
        """Those of f; or else the values, if there are any and `recorded`; or else the states."""
        recorded = recorded and f is None and draws.value_names is not None
        preview = draws.every(-(-draws.total // _PREVIEW_DRAWS))
        if f is not None:
            states = draws.take("states", *preview)
            returned = f(states.copy())
            values = _returned_values(returned, states)
            names = getattr(f, "names", arguments.column_names(returned))
            names = [f"f[{j}]" for j in range(values.shape[1])] if names is None else names
        elif recorded:
            values, names = draws.values(*preview), draws.value_names
        else:
            values, names = draws.take("states", *preview), draws.names
        k = values.shape[1]
        names = arguments.coordinate_names(names, k)
        center, scale = center_and_scale(values)
        return cls(f, recorded, center, scale, names, np.zeros(k, dtype=bool))

    @classmethod
    def coordinates(cls, center: Floats, scale: Floats, names: tuple[str, ...]) -> "Outputs":
        return cls(None, False, center, scale, names, np.zeros(len(names), dtype=bool))

    def __len__(self) -> int:
        return len(self.center)

    @property
    def are_coordinates(self) -> bool:
        return self.f is None and not self.recorded

    def at(self, draws: Draws, chain: int | Indices, draw: slice | Indices) -> Floats:
        """Their values at some draws of a stored chain, in their own units."""
        if self.recorded:
            return self.filled(draws.values(chain, draw))
        states = draws.take("states", chain, draw)
        return self.filled(states) if self.f is None else self.of_rows(Rows(states))

    def of_rows(self, rows: Rows) -> Floats:
        """The same for a block of draws."""
        if self.f is None:
            values = rows.values if self.recorded else rows.states
            assert values is not None
            return self.filled(values)
        # A copy, since f may write to its argument.
        values = _returned_values(self.f(rows.states.copy()), rows.states)
        if values.shape[1] != len(self):
            raise ValueError(
                f"f must always return the same columns, but gave {len(self)} for one block of "
                f"draws and {values.shape[1]} for another"
            )
        return self.filled(values)

    def filled(self, values: Floats) -> Floats:
        """A missing output is held constant, which every fit and sum can bear."""
        return np.where(self.missing, self.center, values) if self.missing.any() else values

    def standard(self, values: Floats) -> Floats:
        return (values - self.center) / self.scale

    def moments(self, values: Floats, edges: Indices) -> Floats:
        """The sums of each t and then each t², over rows edges[i]:edges[i + 1]."""
        return moment_sums(values, self.center, self.scale, edges)

    def without(self, missing: Flags) -> "Outputs":
        """The same outputs, of which these are missing too."""
        missing = missing | self.missing
        if missing.all():
            raise ValueError(
                f"{'values' if self.recorded else 'f'} must be finite at every draw for at least "
                f"one output, but {'each of them' if len(self) > 1 else repr(self.names[0])} is "
                "NaN or infinite somewhere; a mean over only the other draws would be a biased one"
            )
        return replace(self, missing=missing)
