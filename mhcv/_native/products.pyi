from typing import Any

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

TILE: int

def normal_product(
    steps: NDArray[Any], points: Reals, direction: Reals | None, skip: int, image: Reals
) -> Reals: ...
