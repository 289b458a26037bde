from .._types import Flags, Floats, Indices

FEATURES: int

class Kinks:
    def __init__(
        self, index: Floats, along: Floats, controls: Floats, owners: Indices, cuts: Floats
    ) -> None: ...
    def moments(self, below: Flags, root: Floats) -> Floats: ...
    def sums(self, weights: Floats, edges: Indices) -> Floats: ...
