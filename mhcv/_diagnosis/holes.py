"""Empty regions that no flat wall cuts off: corners, holes and curved walls in two coordinates."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._types import Floats, Indices

# A budget of work: the ranges of each coordinate, the most coordinates, and the pairs followed up.
_CELLS, _MOST_DIM, _MOST_PAIRS = 18, 50, 6
# Spacings on each side that show how dense the draws are there. A spacing that is the second number
# of times the mean of either side's has a chance of about 1e-11.
_NEIGHBOURS, _EMPTY_GAP = 16, 40.0


class Hole(NamedTuple):
    coordinates: tuple[int, ...]
    mass: Floats  # what it would hold, given to the draws that are nearest to it
    certain: bool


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
            yield Hole((j,), sides * missing[at] / len(values) / sides.sum(), True)


def empty_cells(
    u: Floats, seen: Floats, nodes: Floats, weight: Floats, refused: Floats
) -> Iterator[Hole]:
    """For the pairs of coordinates with most such mass: that of `nodes` in cells with no `seen`."""
    if len(u) > _MOST_DIM:
        return
    low, size = seen.min(axis=1, keepdims=True), np.ptp(seen, axis=1, keepdims=True) / _CELLS

    def ranges(points: Floats) -> Indices:
        """From 1 on, with one more on each side for the points that are beyond all that is seen."""
        places = np.ceil((points - low) / (size * (1 + 1e-9)) + 1e-12)
        return np.asarray(places.clip(0, _CELLS + 1).astype(np.intp))

    def tally(marks: Indices, pair: tuple[int, int], weight: Floats | None = None) -> Floats:
        cells = marks[pair[0]] * (_CELLS + 2) + marks[pair[1]]
        return np.bincount(cells, weight, (_CELLS + 2) ** 2).reshape(_CELLS + 2, -1)[1:-1, 1:-1]

    met, fit, out = map(ranges, (seen, nodes, refused))
    pairs = list(combinations(range(len(u)), 2))
    masses = {pair: tally(fit, pair, weight) * (tally(met, pair) == 0) for pair in pairs}
    for pair in sorted(pairs, key=lambda pair: -masses[pair].sum())[:_MOST_PAIRS]:
        cells, at = np.nonzero(masses[pair]), list(pair)
        centres, points = low[at] + size[at] * np.add(cells, 0.5), u[at]
        nearest = (2 * centres.T @ points - np.sum(points**2, axis=0)).argmax(axis=1)
        mass = np.bincount(nearest, masses[pair][cells], u.shape[1]).astype(np.float64)
        # Refusals fall in empty cells of any pair by chance, but not most of them.
        yield Hole(pair, mass, bool(2 * tally(out, pair)[cells].sum() > max(len(out.T), _CELLS)))
