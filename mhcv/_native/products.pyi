import numpy as np
from numpy.typing import NDArray

from .._arguments import Reals
from .._types import Floats, Indices

def sum_products(
    out: Floats,
    left: Floats,
    right: Floats,
    start: Indices,
    weight: Floats,
    left_row: Indices,
    right_row: Indices,
) -> None: ...

FITS: int
TILE: int

def normal_product(
    points: Reals,
    forward: NDArray[np.int32],
    direction: Reals,
    backward: NDArray[np.int32],
    skip: int,
    image: Reals,
) -> Reals: ...
