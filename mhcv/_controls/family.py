"""Several controls of one method, from which a choice is yet to be made."""

from collections.abc import Callable
from dataclasses import dataclass

from .._types import Floats
from .problem import Control, Correction


@dataclass(frozen=True)
class Family:
    """Named corrections of one method, and a way to make one control of any blend of them."""

    members: dict[str, Correction]
    blend: Callable[[Floats], Control]  # from (members, 2k) weights
