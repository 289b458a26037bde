"""The one search for walls: half-spaces that hold no point that was seen. It takes bare arrays.

The chain is cut into stretches that are nearly independent, and each gives its farthest point in a
direction. If the density goes on past the last of them, the top k of those peaks all stay short of
it with probability (within / (within + beyond))^(k − 1), where `within` is the mass between the
lowest of them and that edge. Minus the log of that is the evidence of a wall.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import _calibration as tuned
from .._densities.frame import unit_rows
from .._densities.nodes import resampled
from .._types import Floats, Indices
from .continuation import PARALLEL, ByPoints, Continuation, Tails, Wall, inside, tangent_space

# Stretches in all. More would reach into the bulk of the density and add no power.
_FEWEST_STRETCHES, _MOST_STRETCHES = 8, 128
# A budget of work for an oblique wall: the points that are read for each dimension and at the most,
# and the directions that are screened, followed and polished.
_POINTS_A_DIMENSION, _MOST_POINTS, _SCREENED, _POLISHED = 192, 4096, 128, 16
_FOLLOWED = 20
# The rising sharpness of the soft edge, while directions are followed and then polished.
_SOFT, _SHARP = np.geomspace(4, 12, 24), np.geomspace(10, 600, 48)
# That of the band in which draws are counted inside an edge, and the most at which nodes are.
_BLUNT, _FINEST = 1.0, 30.0
# The share of each step that is repeated in the next.
_MOMENTUM = 0.6
# More oblique walls than this are one curved wall, which planes cannot follow.
_MOST_OBLIQUE = 8
# Walls whose normals have a lesser cosine do not pass for each other, and are taken together.
DISTINCT = 0.3
# Directions with this cosine are taken for one, which has the name of either.
SAME = 0.995
# A refusal behind an edge is as good as a test of it at the level of 1%.
_REFUSAL = np.log(100)


@dataclass(frozen=True)
class Cloud:
    """What the sampler has seen, whitened."""

    z: Floats  # draws, in the order of time
    effective: float  # how many independent ones the whole chain is worth
    outer: Floats  # further points at which the density is known to be positive
    stored: Floats  # those of both kinds that are draws of the chain
    at: Indices  # the chain and the draw of each of them
    refused: Floats  # points at which it is far lower than the draws suggest
    hard: bool  # it is zero there
    flux: Floats  # if so, the share of all steps that would have gone to each
    uneven: float  # the greatest weight over a typical one: a region may get so many fewer visits

    @property
    def visits(self) -> float:
        """The independent looks at a small region, which a chain leaves sooner than a large one."""
        independent = min(self.effective, len(self.z.T))
        # Of weighted points, most may have next to no weight.
        count = independent if self.uneven > 1 else len(self.z.T)
        return float(np.sqrt(independent * count)) / self.uneven

    @cached_property
    def points(self) -> Floats:
        """All at which the density is positive, in single precision, which a search can bear."""
        return np.hstack([self.z, self.outer], dtype=np.float32)

    @cached_property
    def hull(self) -> Floats:
        """The outermost of them."""
        count = min(_POINTS_A_DIMENSION * len(self.z), _MOST_POINTS, self.points.shape[1])
        far = np.argpartition(np.einsum("dn,dn->n", self.points, self.points), -count)[-count:]
        return np.asarray(self.points.take(far, axis=1))

    def highest(self, rows: Floats) -> Floats:
        """The points that an edge near any of these directions may touch."""
        heights = rows @ self.points
        count = min(_POINTS_A_DIMENSION * len(self.z) // 4, heights.shape[1])
        at = np.unique(np.argpartition(heights, -count, axis=1)[:, -count:])
        return np.asarray(self.points.take(at, axis=1))

    def peaks(self, rows: Floats) -> Floats:
        """(rows, k): the highest points of the k highest stretches, in rising order."""
        count = int(min(np.clip(self.effective, _FEWEST_STRETCHES, _MOST_STRETCHES), len(self.z.T)))
        peaks = np.maximum.reduceat(
            rows @ self.z, np.arange(count) * len(self.z.T) // count, axis=1
        )
        return np.asarray(np.sort(peaks, axis=1)[:, -min(tuned.VISITS, count // 2 + 1) :])


@dataclass(frozen=True)
class Directions:
    rows: Floats  # of length one
    names: Sequence[str]
    chance: Floats  # the evidence that comes of trying so many

    def __add__(self, other: "Directions") -> "Directions":
        rows, chance = np.vstack([self.rows, other.rows]), np.append(self.chance, other.chance)
        return Directions(rows, [*self.names, *other.names], chance)


@dataclass(frozen=True)
class Edges:
    """Where the points stop in some directions, and what lies beyond, inside the known walls."""

    tried: Directions
    peaks: Floats
    tails: Tails
    odds: Floats  # the log odds of a further wall
    level: float  # the evidence that those demand, besides what chance gives


def _soft_mean(levels: Floats, points: Floats) -> Floats:
    """The points' mean with the weights exp(level), for each row of levels, which it overwrites."""
    weights = np.exp(np.maximum(levels, -30, out=levels), out=levels)
    return np.asarray(weights @ points.T / weights.sum(axis=1, keepdims=True))


def _ascend(
    rows: Floats, seen: Floats, nodes: Floats | None, free: Floats, steps: Floats
) -> Floats:
    """Turn each direction towards more of `nodes` beyond a softened edge.

    With no nodes, every other one turns towards more of a Gaussian, and the rest towards more draws
    just inside the edge. On a skewed target the first would find its naturally short sides.
    """
    step = np.zeros_like(rows)
    for sharpness in steps.astype(np.float32):
        reach = sharpness * rows @ seen
        reach -= (edge := reach.max(axis=1, keepdims=True))
        if nodes is None:
            towards = _soft_mean(reach[1::2] * (_BLUNT / sharpness), seen)
        else:
            gaps = np.abs(rows @ nodes - edge / sharpness)
            towards = _soft_mean(np.multiply(gaps, -min(sharpness, _FINEST), out=gaps), nodes)
        pull = -_soft_mean(reach, seen)
        pull[slice(1, None, 2) if nodes is None else slice(None)] += towards
        pull -= np.sum(pull * rows, axis=1, keepdims=True) * rows
        step = _MOMENTUM * step + pull / sharpness
        rows = rows + step
        rows -= rows @ free
        rows /= np.sqrt(np.sum(rows * rows, axis=1, keepdims=True))
    return rows


def _oblique(
    cloud: Cloud, model: Continuation, starts: Floats, walls: list[Wall], rng: np.random.Generator
) -> Floats:
    """Directions with much mass beyond their edges, as far as a short search finds them."""
    seen, dim, nodes = cloud.hull, len(cloud.z), None
    refused = cloud.refused[:, inside(walls, cloud.refused) > 0]
    if isinstance(model, ByPoints):
        # A wall near the centre touches points that are not among the outermost.
        seen = np.hstack([seen, cloud.z[:, :: -(-len(cloud.z.T) // _MOST_POINTS)]]).astype("f4")
        weight, blocked = model.weight * inside(walls, model.z), np.zeros((dim, dim))
        nodes = model.z[:, resampled(weight, _MOST_POINTS, rng)].astype("f4")
        random = nodes[:, resampled(np.sum(nodes**2, axis=0) ** 2, _SCREENED, rng)].T
        flux = model.z @ weight
    else:
        normals, duals = tangent_space(walls, dim)
        random, blocked = rng.standard_normal((_SCREENED, dim)), normals.T @ duals
        flux = model.s @ model.weight  # by Stein's identity, it points at the walls

    def best(rows: Floats, count: int) -> Floats:
        edge = (rows @ seen).max(axis=1, initial=-np.inf)
        if nodes is None:
            beyond = model.along(rows, edge - 1, edge)(walls).beyond
        else:
            beyond = np.sum(rows @ nodes > edge[:, None], axis=1)
        return np.asarray(rows[np.argsort(-beyond, kind="stable")[:count]])

    def unblocked(rows: Floats) -> Floats:
        rows = rows - rows @ blocked
        return unit_rows(rows[np.abs(rows).max(axis=1) > 1e-6]).astype("f4")

    hints = unblocked(np.vstack([flux, refused.sum(axis=1), refused[:, :2].T]))
    rows = np.vstack([*(best(unblocked(r), _FOLLOWED) for r in (starts, random)), hints])
    if not len(rows):
        return np.empty((0, dim))
    rows = _ascend(
        rows.repeat(2 - (nodes is not None), axis=0), seen, nodes, blocked.astype("f4"), _SOFT
    )
    polished = best(rows, _POLISHED)
    # A sharp edge stays on the wall that it has found, which may lean towards the known ones.
    for steps, held in zip(
        np.array_split(_SHARP, 3), (blocked, 0 * blocked, 0 * blocked), strict=True
    ):
        polished = _ascend(polished, cloud.highest(polished), nodes, held.astype("f4"), steps)
    rows = np.vstack([polished, rows]).astype(np.float64)
    return unit_rows(rows[np.isfinite(rows).all(axis=1)])


def _weighed(wall: Wall, tails: Tails, visits: int) -> Wall:
    """With the mass that it cuts off, and the mass by which that may be wrong."""
    beyond, within, reach, _ = map(float, tails)
    # An edge may be a tail that the chain has missed. The chance of that is found as if only four
    # of the visits were independent, since a chain that sticks there makes no more.
    mistaken = 0.0 if wall.certain else beyond * (within / (within + beyond)) ** 2
    # A plane rests on a point for each dimension.
    misplaced = min(within * (1 if wall.name else len(wall.normal)) / visits, beyond)
    return replace(wall, beyond=beyond, reach=reach, doubt=max(mistaken, misplaced))


def _examine(
    cloud: Cloud, model: Continuation, tried: Directions, walls: list[Wall], level: float
) -> Edges:
    """Add to `walls` the edges that chance does not explain, the plainest first."""
    rows, peaks, behind = tried.rows, cloud.peaks(tried.rows), tried.rows @ cloud.refused
    edge = np.maximum(peaks[:, -1], (rows @ cloud.outer).max(axis=1, initial=-np.inf))
    measure, count = model.along(rows, peaks[:, 0], edge), peaks.shape[1] - 1
    behind[behind <= edge[:, None]] = np.inf
    # A wall is beyond the last point by as much as that is beyond the next, on average.
    gap = np.minimum(np.ptp(peaks, axis=1) / count, (behind.min(axis=1, initial=np.inf) - edge) / 2)
    while True:
        tails, refusals = measure(walls), np.isfinite(behind) @ inside(walls, cloud.refused)
        odds = count * np.log1p(tails.least / cloud.uneven) + _REFUSAL * refusals
        odds -= tried.chance + level
        for wall in walls:
            odds[(rows @ wall.normal > PARALLEL) & (not wall.declared)] = -np.inf
        plain = rows[(odds > 0) & (np.array(tried.names) != "")]
        odds[(rows @ plain.T > SAME).any(axis=1) & (np.array(tried.names) == "")] = -np.inf
        room, taken = _MOST_OBLIQUE - sum(not wall.name for wall in walls), list[int]()
        for i in np.argsort(-odds)[: np.count_nonzero(odds > 0)].tolist():
            shadowed = (rows[odds > odds[i]] @ rows[i] > DISTINCT).any() and bool(taken)
            if shadowed or (rows[taken] @ rows[i] > DISTINCT).any() or not (tried.names[i] or room):
                continue
            taken.append(i)
            room -= not tried.names[i]
        if not taken:
            return Edges(tried, peaks, tails, odds, level)
        for i in taken:
            certain = cloud.hard and bool(refusals[i])
            wall = Wall(rows[i], edge[i] + gap[i], tried.names[i], False, certain, edge[i])
            walls.append(_weighed(wall, Tails(*(each[i] for each in tails)), count))


def find_walls(
    cloud: Cloud,
    model: Continuation,
    named: Directions,
    known: Sequence[Wall],
    level: float,
    simplify: Callable[[Floats], Directions] | None = None,
    earlier: Floats | None = None,
) -> tuple[list[Wall], Edges]:
    """The known walls and the likely ones, and the edges that are left.

    `level` is minus the log of the chance of a false wall. Oblique walls are looked for if there is
    a way to `simplify` their directions to named ones.
    """
    walls, dim, rng = list(known), len(cloud.z), np.random.default_rng(0)
    while True:
        count, tried = len(walls), named
        if simplify is not None and dim > 1:
            rows = _oblique(cloud, model, named.rows, walls, rng)
            rows = rows if earlier is None else np.vstack([earlier, rows])
            chance = np.full(len(rows), tuned.CHANCE_PER_DIMENSION * dim)
            tried = named + simplify(rows) + Directions(rows, [""] * len(rows), chance)
            # The search keeps clear of known normals, and so of the far side of a slab.
            back = np.reshape([-wall.normal for wall in walls if not wall.name], (-1, dim))
            tried += Directions(back, [""] * len(back), np.full(len(back), np.log(_MOST_OBLIQUE)))
        edges = _examine(cloud, model, tried, walls, level)
        if len(walls) == count or tried is named:
            return walls, edges
