"""When the fields at walls stand in for the polynomials, and their fit."""

from collections.abc import Iterator

import numpy as np

from ..._diagnosis.continuation import PARALLEL, tangent_space
from ..._diagnosis.diagnosis import Diagnosis
from ..._fitting.problem import Problem
from ..conditional.family import FEWEST_DRAWS, fitted_family
from ..method import Family, Method
from .fields import WalledFields, Walls

# Normals that are closer than this to depending on each other make a corner of too many walls.
_DEPENDENT = 1e-6


def _families(problem: Problem, diagnosis: Diagnosis) -> Iterator[Family]:
    """The fields vanish at each bound, and at the outermost draw of any other wall."""
    target = diagnosis.examined
    frame, walls = target.sample.frame, target.support.walls
    normals = tangent_space(walls, frame.dim)[0]
    cosines, edges = normals @ np.transpose([w.normal for w in walls]), [w.edge for w in walls]
    low, high = (s * np.where(s * cosines > PARALLEL, edges, np.inf).min(axis=1) for s in (-1, 1))
    learn = WalledFields.learner(
        target.sample, Walls(frame.center, normals @ frame.whiten, low, high)
    )
    yield fitted_family(problem, target, learn, target.bias(stops_at_walls=True))


def _suits(diagnosis: Diagnosis) -> bool:
    """Proposals may meet walls that the draws do not show, and "poisson" is valid at any."""
    target = diagnosis.examined
    support, sample = target.support, target.sample
    if "proposals" in diagnosis.inputs or target.neck or support.holes or not support.walls:
        return False
    normals = tangent_space(support.walls, sample.frame.dim)[0]
    independent = np.linalg.matrix_rank(normals, _DEPENDENT) == len(normals)
    return bool(independent and len(sample.subsample) >= FEWEST_DRAWS)


METHOD = Method(_families, "gradients", "stops", _suits)
