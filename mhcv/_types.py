"""Type names that the whole package shares."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
Kernel: TypeAlias = str  # see `_proposal.law_of`
StateFunction: TypeAlias = Callable[[Floats], ArrayLike]
