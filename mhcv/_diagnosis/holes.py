"""Empty regions that no flat wall cuts off: gaps, and corners, holes and curved walls in a plane.

In a plane, each of a fixed set of shapes is grown until it touches a point that was seen. So few
shapes leave little empty by chance, which is not so of all the empty cells of a grid together.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from .._densities.sample import Sample
from .._types import Floats, Indices
from .continuation import Continuation, Wall, inside
from .walls import Cloud

# A budget of work: the cells of a coordinate, which reach this many sds; the most coordinates; the
# planes that are screened on the cells; and the planes and shapes that are then measured exactly.
_CELLS, _REACH, _MOST_DIM, _SCREENED, _PLANES, _SHAPES = 30, 4.5, 50, 192, 3, 8
# Spacings on each side that show how dense the draws are there. A spacing that is the second number
# of times the mean of either side's has a chance of about 1e-11.
_NEIGHBOURS, _EMPTY_GAP = 16, 40.0
# The best of all the shapes is missed by this many visits with a chance of less than 1e-5.
_UNLIKELY = 25
# The free parameters of a shape.
_FITTED = 3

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


class Hole(NamedTuple):
    coordinates: tuple[int, ...]
    mass: Floats  # what it would hold, given to the draws that are nearest to it
    stretch: float = 1.0  # how much further out it is than those draws
    large: bool = True  # chance leaves none so large
    certain: bool = True  # whatever the model of the density


def gaps(u: Floats) -> Iterator[Hole]:
    """Ranges of one coordinate that hold no draw, although they crowd on both sides."""
    for j, row in enumerate(u):
        values = np.unique(row)
        if len(values) < 2 * _NEIGHBOURS + 2:
            continue
        spans = values[_NEIGHBOURS:] - values[:-_NEIGHBOURS]
        usual = np.maximum(spans[: -_NEIGHBOURS - 1], spans[_NEIGHBOURS + 1 :]) / _NEIGHBOURS
        missing = np.diff(values)[_NEIGHBOURS:-_NEIGHBOURS] / usual
        if missing[at := missing.argmax()] > _EMPTY_GAP:
            sides = np.isin(row, values[_NEIGHBOURS + at :][:2])
            yield Hole((j,), sides * missing[at] / len(values) / sides.sum())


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


def _screened(seen: Floats, nodes: Floats, weight: Floats) -> list[tuple[list[int], Indices]]:
    """The planes in which a shape may hold most mass, each with its most promising shapes."""
    dim = len(seen) - 2
    planes = [*combinations(range(dim * (dim <= _MOST_DIM)), 2), (dim, dim + 1)]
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


def empty_shapes(
    sample: Sample, cloud: Cloud, model: Continuation, walls: Sequence[Wall]
) -> Iterator[Hole]:
    """Shapes that hold much of the model's mass, and no point that was seen.

    They are in the plane of two coordinates, or on the distance from the centre.
    """
    axes, radii = sample.frame.axes, np.linalg.norm(sample.z, axis=0)

    def rows(z: Floats) -> Floats:
        radius = (np.linalg.norm(z, axis=0) - radii.mean()) / radii.std()
        return np.vstack([axes @ z, radius, radius], dtype=np.float32)

    nodes, weight = model.points(np.random.default_rng(0))
    weight = weight * inside(walls, nodes)
    weight /= weight.sum() * model.reaches
    seen, nodes, u = rows(cloud.points), rows(nodes), rows(sample.z)
    refused = rows(cloud.refused[:, cloud.hard * inside(walls, cloud.refused) > 0])
    for plane, shapes in _screened(seen, nodes, weight):
        edges = _heights(_FORMS[shapes], seen[plane]).max(axis=1, keepdims=True)
        within = _heights(_FORMS[shapes], nodes[plane]) > edges
        best = (within @ weight).argmax()
        if not (within @ weight).any():
            continue
        form, draws = _FORMS[shapes[[best]]], u[plane]
        lost, shares = nodes[plane][:, within[best]], weight[within[best]]
        near = np.argsort(_heights(form, draws)[0])[-(_CELLS**2) // 2 :]
        closeness = 2 * lost.T @ draws[:, near] - np.sum(draws[:, near] ** 2, axis=0)
        mass = np.bincount(near[closeness.argmax(axis=1)], shares, len(radii)).astype(np.float64)
        stretch = np.fmax(np.sum(lost**2 @ shares) / np.sum(draws**2 @ mass), 1) ** 0.5
        # Some refusals fall in any such shape by chance, but not most of them.
        refusals = np.sum(_heights(form, refused[plane]) > edges[best])
        large = mass.sum() * model.reaches * cloud.visits > _UNLIKELY
        certain = 2 * refusals > max(refused.shape[1], _UNLIKELY)
        # A shape takes in about a draw more than the region has, for each of its parameters.
        mass *= np.fmax(1 - _FITTED / len(radii) / mass.sum(), 0.5)
        yield Hole(
            tuple(j for j in plane if j < len(axes)), mass, stretch, bool(large), bool(certain)
        )
