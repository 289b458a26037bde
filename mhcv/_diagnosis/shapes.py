"""Corners, holes and curved walls in the plane of two variables, from bare arrays.

Each of a fixed set of shapes is grown until it touches a point that was seen. So few shapes leave
little empty by chance, which is not so of all the empty cells of a grid together. The outside of
the points' convex hull holds all that a convex wall cuts off, whatever its shape, and by chance
about a draw for each vertex (Efron, 1965).
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from .._types import Flags, Floats, Indices

# A budget of work: the cells of a variable, which reach this many sds; the planes that are screened
# on the cells; and the planes and shapes that are then measured exactly.
_CELLS, _REACH, _SCREENED, _PLANES, _SHAPES = 30, 4.5, 192, 3, 8
# The free parameters of a shape.
_PARAMETERS = 3

# The height of a point (a, b) is the lesser of two forms in (1, a, b, a², b²). A shape is where it
# exceeds some level: a quadrant, the outside of an ellipse, or the inside of a circle.
_CENTRES = (-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4)
_FORMS = np.array(
    [
        [[shift, right, 0, 0, 0], [0, 0, up, 0, 0]]
        for right, up, shift in product((-1, 1), (-1, 1), np.linspace(-2, 2, 13))
    ]
    + [
        2 * [[0, -2 * a, -2 * b * aspect, 1, aspect]]
        for a, b, aspect in product(_CENTRES, _CENTRES, (0.4, 1, 2.5))
    ]
    + [2 * [[0, 2 * a, 2 * b, -1, -1]] for a, b in product(np.linspace(-2, 2, 9), repeat=2)]
)


def _heights(forms: Floats, plane: Floats) -> Floats:
    """(forms, points)."""
    terms = np.vstack([np.ones(plane.shape[1]), plane, plane**2], dtype=np.float32)
    first, second = forms.astype(np.float32).swapaxes(0, 1)
    return np.asarray(np.minimum(first @ terms, second @ terms))


@cache
def _cell_heights() -> Floats:
    """(cells, forms)."""
    centres = (np.indices((_CELLS, _CELLS)).reshape(2, -1) + 0.5) * 2 * _REACH / _CELLS - _REACH
    return np.ascontiguousarray(_heights(_FORMS, centres).T)


def _screened(
    seen: Floats, nodes: Floats, weight: Floats, planes: Sequence[tuple[int, int]]
) -> list[tuple[list[int], Indices]]:
    """The planes in which a shape may hold most mass, each with its most promising shapes."""
    met, fit = (
        np.nan_to_num((each / _REACH + 1) * _CELLS / 2).clip(0, _CELLS - 1).astype(np.intp)
        for each in (seen, nodes)
    )
    held = np.array([np.bincount(met[i] * _CELLS + met[j], None, _CELLS**2) for i, j in planes]) > 0
    empty = ~held * [np.bincount(fit[i] * _CELLS + fit[j], weight, _CELLS**2) for i, j in planes]
    heights, masses = _cell_heights(), {}
    for k in np.argsort(empty.sum(axis=1), kind="stable")[-_SCREENED:]:
        cells = np.flatnonzero(empty[k])
        masses[k] = empty[k, cells] @ (heights[cells] > heights[held[k]].max(axis=0))
    best = sorted(masses, key=lambda k: masses[k].max())[-_PLANES:]
    return [(list(planes[k]), np.argsort(masses[k], kind="stable")[-_SHAPES:]) for k in best]


class Shape(NamedTuple):
    plane: list[int]
    within: Flags  # of the nodes
    parameters: int  # it takes in about a draw more than the region has, for each of these
    fixed: bool = True  # it is one of the set, and no hull


def empty_shapes(
    seen: Floats, nodes: Floats, weight: Floats, planes: Sequence[tuple[int, int]]
) -> Iterator[Shape]:
    """In some of these pairs of standardised rows, the heaviest empty shape and the hull."""
    for plane, shapes in _screened(seen, nodes, weight, planes):
        edges = _heights(_FORMS[shapes], seen[plane]).max(axis=1, keepdims=True)
        within = _heights(_FORMS[shapes], nodes[plane]) > edges
        yield Shape(plane, within[(within @ weight).argmax()], _PARAMETERS)
        with suppress(QhullError, ValueError):  # the points lie on a line, or overflow
            sides = ConvexHull(seen[plane].T).equations
            outside = (sides[:, :2] @ nodes[plane] > -sides[:, 2:]).any(axis=0)
            yield Shape(plane, outside, len(sides), fixed=False)
