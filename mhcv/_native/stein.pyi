from .._densities.frame import Frame
from .._densities.hermite import Basis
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
