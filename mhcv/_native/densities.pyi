from collections.abc import Callable
from contextvars import ContextVar
from threading import Event
from typing import Any, Literal, overload

from .._types import Floats

interruption: ContextVar[Event | None]

def aligned_zeros(size: int) -> Floats: ...

class Triangle:
    corner: Floats
    diagonal: Floats
    def __init__(self, corner: Floats, diagonal: Floats) -> None: ...

class Target:
    dim: int
    parts: int
    @overload
    def evaluate(self, array: Floats, with_gradient: Literal[True]) -> tuple[Floats, Floats]: ...
    @overload
    def evaluate(self, array: Floats, with_gradient: bool) -> tuple[Floats, Floats | None]: ...

class MixtureTarget(Target):
    def __init__(
        self, means: Floats, whiteners: tuple[Triangle, ...], log_peaks: Floats
    ) -> None: ...

class RegressionTarget(Target):
    entries: int
    def __init__(
        self,
        link: str,
        design: Floats,
        offset: Floats,
        counts: Floats,
        inverse_scale: Floats,
        constant: float,
        weights: Floats | None = None,
        tally: tuple[Floats, Floats] | None = None,
    ) -> None: ...

class SingleTarget(Target):
    def __init__(self, exact: RegressionTarget, centre: Floats, slopes: Floats) -> None: ...

class VolatilityTarget(Target):
    def __init__(
        self,
        log_square: Floats,
        slope: Floats,
        curvature: Floats,
        level: float,
        priors: tuple[float, float, float, float, float, float],
        decay: tuple[float, float],
        noise: tuple[float, float],
    ) -> None: ...
    def natural(self, states: Floats) -> Floats: ...

class PointerTarget(Target):
    def __init__(self, dim: int, address: int, user_data: int) -> None: ...

class PythonTarget(Target):
    def __init__(
        self,
        dim: int,
        log_density: Callable[[Floats], object],
        gradient: Callable[[Floats], object] | None,
        as_value: Callable[[Any], float],
        as_gradient: Callable[[object, int], Floats] | None,
    ) -> None: ...
