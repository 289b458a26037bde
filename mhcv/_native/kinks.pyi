from .._types import Flags, Floats, Indices

FEATURES: int

class Kinks:
    def __init__(
        self, index: Floats, along: Floats, controls: Floats, owners: Indices, rate: float
    ) -> None: ...
    def grams(self, cuts: Floats, below: Flags, root: Floats) -> Floats: ...
    def values(self, cuts: Floats, weights: Floats) -> Floats: ...
