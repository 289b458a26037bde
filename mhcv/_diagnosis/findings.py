"""What may be found of a target, as data. `_estimation/wording.py` puts it into words."""

from dataclasses import dataclass
from enum import Enum, auto


class Kind(Enum):
    DISCRETE = auto()  # these columns are labels or counts
    DERIVED = auto()  # the density is that of the other columns
    AMBIGUOUS = auto()  # any of these columns may be the derived one
    ROUNDED = auto()  # the log densities have too few digits to be of use
    MISMATCH = auto()  # the gradients are not those of the log density
    JUMP = auto()  # the log density changes by more than its gradients explain
    NARROW = auto()  # the draws are narrower than their density
    LOPSIDED = auto()  # they lie to one side of it
    CONTRADICTION = auto()  # the controls and the plain estimates differ beyond chance
    NECK = auto()  # the sampler has missed a funnel's neck
    WALL = auto()  # the draws stop at an edge that nothing declares
    UNEXPLORED = auto()  # the same, inside a prior that the files state
    BOUND = auto()  # the draws come near declared bounds
    HOLE = auto()  # a region that no flat wall cuts off holds no draw
    HIDDEN = auto()  # new evaluations found this share of the fitted mass behind a wall
    MISSED = auto()  # they found this share of the posterior where the chain has not been


@dataclass(frozen=True)
class Finding:
    kind: Kind
    names: tuple[str, ...] = ()  # the coordinates or outputs that it concerns
    size: float = 0.0  # or, for a neck, its side: −1 or 1
