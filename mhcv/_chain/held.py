"""The log density that a chain's source holds as a function."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from .._types import Floats, StateFunction


@dataclass(frozen=True)
class Held:
    """It belongs to a live sampler or model, so a pickle of the chain goes without it."""

    function: StateFunction

    def __call__(self, states: Floats) -> ArrayLike:
        return self.function(states)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()
