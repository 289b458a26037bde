"""Empty regions that no flat wall cuts off: gaps, corners, holes, the far side of a curve."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, combinations
from typing import Literal, NamedTuple

import numpy as np

from .._densities.nodes import resampled
from .._densities.sample import Sample
from .._types import Floats, Indices
from .continuation import ByPoints, Continuation, Wall, inside
from .shapes import empty_shapes
from .walls import SAME, Cloud

# Spacings on each side that show how dense the draws are there. A spacing that is the second number
# of times the mean of either side's has a chance of about 1e-11.
_NEIGHBOURS, _EMPTY_GAP = 16, 40.0
# The visits that miss a given region with a chance of 1%; and the best of many, with 1e-5.
_EMPTY_BALL, _UNLIKELY = 4.6, 25
# A budget of work: the most coordinates whose planes are searched; the points for each hole;
# and of balls, the first centres, the points that screen them, those that grow, and their rounds.
_MOST_DIM, _LOST = 50, 64
_CENTRES, _SCREENING, _BALLS, _ROUNDS = 1024, 4096, 32, 7
# In more dimensions, chance leaves balls empty that hold a large share of the mass.
_BALL_DIM = 12
# The share of the mass in a region that a Metropolis step takes out of it: about its acceptance.
_TURNOVER = 0.35


class Hole(NamedTuple):
    coordinates: tuple[int, ...]  # the free ones in which it was found, if those are few
    mass: Floats  # what it would hold, given to the draws that are nearest to it
    stretch: float = 1.0  # how much further out it is than those draws
    large: bool = True  # chance leaves none so large
    certain: bool = True  # and no error of the model of the density could
    # A "shape" is the worst of its plane, and planes that were left out may match it. A "hull" is
    # all that lies outside the draws in a plane. A "ball" fills little of a region of another form.
    kind: Literal["shape", "hull", "ball", "other"] = "other"


def gaps(sample: Sample, named: Floats, pairs: bool) -> Iterator[Hole]:
    """Ranges that hold no draw, although they crowd on both sides.

    They are of a coordinate, of any other `named` direction, or of a sum or difference of two.
    """
    frame = sample.frame
    u = frame.spread[:, None] * (frame.axes @ sample.z)
    others = named[np.abs(named @ frame.axes.T).max(axis=1) < SAME]
    rows: list[Iterable[tuple[tuple[int, ...], Floats]]] = [
        (((j,), row) for j, row in enumerate(u)),
        (((), row @ sample.z) for row in others),
        (
            ((i, j), u[i] + sign * u[j])
            for i, j in combinations(range(len(u) * (pairs and len(u) <= _MOST_DIM)), 2)
            for sign in (-1, 1)
        ),
    ]
    for coordinates, row in chain(*rows):
        if len(values := np.unique(row)) < 2 * _NEIGHBOURS + 2:
            continue
        spans = values[_NEIGHBOURS:] - values[:-_NEIGHBOURS]
        usual = np.maximum(spans[: -_NEIGHBOURS - 1], spans[_NEIGHBOURS + 1 :]) / _NEIGHBOURS
        missing = np.diff(values)[_NEIGHBOURS:-_NEIGHBOURS] / usual
        if missing.max() > _EMPTY_GAP:
            at = _NEIGHBOURS + missing.argmax()
            sides = np.isin(row, values[max(at + 1 - _LOST, 0) : at + 1 + _LOST])
            yield Hole(coordinates, sides * missing.max() / len(values) / sides.sum())


def _distances_to(points: Floats) -> Callable[[Floats], Floats]:
    """From centres to (centres, points) squared distances, less the centre's squared length."""
    lifted = np.vstack([-2 * points, np.sum(points * points, axis=0)], dtype=np.float32)
    return lambda centres: np.vstack([centres, np.ones(len(centres.T))], dtype="f4").T @ lifted


def _given_to(draws: Floats, lost: Floats, shares: Floats) -> tuple[Floats, float]:
    """`Hole.mass` and `Hole.stretch`, from weighted points in it."""
    lost = lost[:, resampled(shares, _LOST, np.random.default_rng(0))]
    count = min(_NEIGHBOURS, draws.shape[1] // 2)
    nearest = np.argpartition(_distances_to(draws)(lost), count, axis=1)[:, :count].ravel()
    mass = np.bincount(nearest, minlength=draws.shape[1]) * shares.sum() / len(nearest)
    return mass, float(np.fmax(np.mean(lost**2) / np.mean(draws[:, nearest] ** 2), 1) ** 0.5)


def _in_empty_balls(
    cloud: Cloud, nodes: Floats, weight: Floats, visits: float, fitted: bool
) -> Floats:
    """How surely each node is in a ball that holds no point that was seen, and should hold many."""
    rng, dim = np.random.default_rng(0), len(nodes)
    centres, some = (nodes[:, resampled(weight, count, rng)] for count in (_CENTRES, _SCREENING))
    to_seen, to_some = _distances_to(cloud.points), _distances_to(some)

    def balls(centres: Floats) -> tuple[Indices, Floats, Indices]:
        """The point that each touches, its radius, and its size."""
        touched = (distances := to_seen(centres)).argmin(axis=1)
        radii = np.take_along_axis(distances, touched[:, None], axis=1)
        return touched, radii, np.sum(to_some(centres) < radii, axis=1, dtype=np.int16)

    for step in np.geomspace(1, 0.3, _ROUNDS):
        parts = map(balls, np.hsplit(centres, len(centres.T) // _BALLS))  # each stays in cache
        touched, radii, sizes = map(np.concatenate, zip(*parts, strict=True))
        best = np.argsort(sizes, kind="stable")[-_BALLS:]
        kept, radii = centres[:, best], radii[best]
        # The best are tried further from the point that they touch, and further from the bulk.
        away, noise = kept - cloud.points[:, touched[best]], rng.standard_normal(kept.shape)
        away += noise * np.linalg.norm(away, axis=0) / (2 * np.sqrt(dim))
        centres = np.hstack([kept, kept + step * away / 2, kept + step * (away + kept) / 3])
    within = _distances_to(nodes)(kept) < radii
    # The largest ball that chance leaves empty has this mass, and a Gumbel's more (Janson, 1987).
    logs = np.log(np.e + visits)
    least = (logs + (dim - 1) * np.log(logs) + _EMPTY_BALL) / visits
    # A ball round a few heavy nodes shows only their noise, so three of its errors are taken off.
    mass, variance = np.vstack([weight, weight**2]) @ within.T
    ratio = np.sqrt(np.fmax(mass**2 - 9 * variance, 0)) / least
    # By a fitted density, which measures it well, a ball begins to count a little short of that.
    shares = np.clip(3 * ratio - 2, 0, 1) if fitted else ratio > 1
    return np.asarray((within[shares > 0] * shares[shares > 0, None]).max(axis=0, initial=0))


def empty_regions(
    sample: Sample, cloud: Cloud, model: Continuation, walls: Sequence[Wall], visit: float
) -> Iterator[Hole]:
    """Regions inside the walls that hold some of the model's mass, and no point that was seen.

    `visit` is the mass that one visit stands for, in the tail where the chain sticks most.
    """
    axes, radii, dim = sample.frame.axes, np.linalg.norm(sample.z, axis=0), len(sample.z)
    nodes, weight = model.points(np.random.default_rng(0))
    weight = weight * inside(walls, nodes)
    weight, fitted = weight / weight.sum(), isinstance(model, ByPoints)
    visits = 1 / max(visit, 1 / cloud.visits)

    def hole(
        names: Sequence[int], draws: Floats, lost: Floats, shares: Floats, chance: int
    ) -> Hole:
        mass, stretch = _given_to(draws, lost, shares / model.reaches)
        mass *= np.fmax(1 - chance / len(radii) / mass.sum(), 0.5)
        # A step from the draws of a curved ridge leaves it, so scores alone prove nothing.
        large = bool(shares.sum() * visits > _UNLIKELY)
        return Hole(tuple(names), mass, stretch, large, large and fitted)

    def rows(z: Floats) -> Floats:
        """The coordinates, and the distance from the centre."""
        return np.vstack([axes @ z, (np.linalg.norm(z, axis=0) - radii.mean()) / radii.std()])

    planes = [*combinations(range((dim + 1) * (dim <= _MOST_DIM)), 2), (dim, dim)]
    u, points = rows(sample.z), rows(nodes)
    for plane, within, chance, fixed in empty_shapes(rows(cloud.points), points, weight, planes):
        names = [j for j in plane if j < dim]
        # Against the distance, the points crowd along an edge of their own, which no hull fits.
        if weight[within].any() and (fixed or names == plane):
            found = hole(names, u[plane], points[plane][:, within], weight[within], chance)
            if not fixed:
                yield found._replace(large=False, certain=False, kind="hull")
            else:
                yield found._replace(kind="shape" if dim > 3 and names == plane else "other")
    sure = (
        _in_empty_balls(cloud, nodes, weight, visits, fitted)
        if 1 < dim <= _BALL_DIM
        else 0 * weight
    )
    if (lost := weight * sure).any():
        found = hole((), sample.z, nodes[:, lost > 0], lost[lost > 0], dim + 1)
        # Chance leaves many balls just short of the limit, so those prove nothing together.
        large = bool(weight @ (sure == 1) * visits > _UNLIKELY)
        yield found._replace(large=large, certain=large and fitted, kind="ball")
    # What would flow into a region shows its mass, whatever its shape.
    if (flux := cloud.flux * inside(walls, cloud.refused) / _TURNOVER).any():
        large = bool(flux.sum() * cloud.visits > _UNLIKELY)
        yield Hole((), *_given_to(sample.z, cloud.refused, flux), large, large)
