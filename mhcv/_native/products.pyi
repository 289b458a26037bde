from .._arguments import Reals
from .._types import Floats, Indices

def sum_products(
    out: Reals,
    left: Reals,
    right: Reals,
    start: Indices,
    weight: Floats,
    left_row: Indices,
    right_row: Indices,
) -> None: ...
