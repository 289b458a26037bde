from .._controls.polynomial.frame import Frame
from .._controls.polynomial.hermite import Basis
from .._types import Floats, Indices

class FeatureSums:
    def __init__(
        self,
        frame: Frame,
        basis: Basis,
        products: int,
        squares: bool,
        hubs: tuple[int, ...],
        cubes: bool,
    ) -> None: ...
    def __call__(
        self, states: Floats, gradients: Floats, weights: Floats | None, edges: Indices
    ) -> Floats: ...

class Peaks:
    def __init__(self, combinations: Floats, center: Floats) -> None: ...
    def __call__(self, states: Floats) -> tuple[Floats, Indices]: ...
