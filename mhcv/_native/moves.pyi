import numpy as np
from numpy.typing import NDArray

from .._types import Floats

REJECTED: int
ACCEPTED: int
UNRESOLVED: int
BROKEN: int
NOT_FINITE: int

def classify(
    states: Floats, proposals: Floats, following: Floats, gradients: Floats | None = None
) -> NDArray[np.uint8]: ...
