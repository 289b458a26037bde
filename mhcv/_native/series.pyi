from collections.abc import Sequence

from .._types import Floats, Indices

def standard_errors(
    sums: Sequence[Floats], lengths: Sequence[int], draws: Sequence[int], memory: Floats, first: int
) -> Floats: ...
def moment_sums(values: Floats, center: Floats, scale: Floats, edges: Indices) -> Floats: ...
