from .._rows import Rows
from .._types import Floats, Indices

def rates(mala: bool, variances: Floats) -> tuple[Floats, float]: ...

class Plan:
    def __init__(
        self,
        mala: bool,
        mean: Floats,
        axes: Floats,
        inverse: Floats,
        variances: Floats,
        degree: int,
        directions: Floats,
    ) -> None: ...
    def sums(self, rows: Rows, edges: Indices) -> tuple[Floats, int]: ...
