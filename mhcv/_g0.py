"""The six parameters of G₀, the paper's approximate solution of the Poisson equation.

G₀(x) = b0 (exp(b1 x₁) − exp(−b1 x₁)) exp(−b2 ‖x‖²)
      + c0 (exp(−c1 (x₁ − c2)²) − exp(−c1 (x₁ + c2)²)) exp(−c1 (‖x‖² − x₁²))
"""

import numpy as np
from numpy.typing import ArrayLike

from ._proposal import law_of
from ._types import Floats, Kernel

# b0, b1, b2, c0, c1, c2, which the paper fitted at d = 2 and uses at every d.
TABLE_1: dict[Kernel, tuple[float, ...]] = {
    "rwm": (8.7078, 0.2916, 0.0001, -3.5619, 0.1131, 3.9162),
    "mala": (7.6639, 0.0613, 0.0096, -14.8086, 0.3431, -0.0647),
}

_EXPECTED = "six numbers (b0, b1, b2, c0, c1, c2), such as mhcv.fit_g0 returns"


def check_g0(g0: ArrayLike | None, kernel: Kernel) -> Floats:
    """A `g0` argument as an array of six; None is the kernel's row of Table 1."""
    if g0 is None:
        return np.array(TABLE_1["mala" if law_of(kernel).langevin else "rwm"])
    try:
        values = np.asarray(g0)
    except ValueError:
        raise ValueError(f"g0 must be {_EXPECTED}, not {g0!r}") from None
    if values.dtype.kind not in "iuf":
        raise TypeError(f"g0 must be {_EXPECTED}, not {g0!r}")
    if values.shape != (6,):
        raise ValueError(f"g0 must be {_EXPECTED}, but its shape is {values.shape}")
    if not np.isfinite(values).all():
        raise ValueError(f"g0 must be finite, not {values.tolist()}")
    return values.astype(np.float64)
