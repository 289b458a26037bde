"""The search for walls on one chain: first against its scores, then against a fitted density."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from .._densities.nodes import PILOT_NODES, Nodes
from .._densities.sample import Sample
from .._fitting.problem import Problem
from .._types import Floats
from .continuation import ByPoints, ByScores, Wall
from .directions import declared_walls, named_directions, simplified
from .seen import has_steep_side, seen_by
from .support import NOTABLE, Support, judged
from .walls import Cloud, Edges, find_walls

if TYPE_CHECKING:
    from .._densities.fitted import FittedDensity

# The chance of a false wall. One that rules a control out costs all the gain of that run. One at
# which a fitted density is cut costs only the tail beyond.
_FALSE_VETO, _FALSE_CUT = 1e-4, 5e-3


def _measured(cloud: Cloud, model: ByScores, walls: list[Wall]) -> list[Wall]:
    """Declared walls, with the mass that each cuts off."""
    if not walls:
        return []
    rows, heights = np.array([w.normal for w in walls]), np.array([w.height for w in walls])
    tails = model.along(rows, cloud.peaks(rows)[:, 0], heights)([])
    return [
        replace(wall, beyond=beyond, reach=reach, edge=wall.height)
        for wall, beyond, reach in zip(walls, tails.beyond, tails.reach, strict=True)
    ]


@dataclass(frozen=True)
class Survey:
    """What is gathered once for the search, whichever model of the density it is held against."""

    problem: Problem
    sample: Sample
    cloud: Cloud
    declared: tuple[Wall, ...]
    model: ByScores
    walls: list[Wall]  # what the search with that model has found
    edges: Edges

    @classmethod
    def of(cls, problem: Problem, sample: Sample, scores: Floats, neck: bool) -> "Survey":
        """In a missed `neck` the draws stop short in many directions, and none is a wall."""
        cloud, named = seen_by(problem, sample), named_directions(problem, sample)
        model, draws = ByScores(sample.z, scores, sample.shares), problem.draws
        declared = _measured(cloud, model, list(declared_walls(problem, sample)))
        near = [wall for wall in declared if wall.bias > NOTABLE**2 * problem.typical_error]
        # MALA cannot descend a steep side, even of a smooth density.
        trusted = neck or (draws.smooth and not has_steep_side(draws))
        level = np.inf if trusted else -np.log(_FALSE_VETO)
        simplify = None if trusted else partial(simplified, problem, sample)
        walls, edges = find_walls(cloud, model, named, near, level, simplify)
        walls += [wall for wall in declared if not any(wall is each for each in near)]
        return cls(problem, sample, cloud, tuple(declared), model, walls, edges)

    @cached_property
    def by_scores(self) -> Support:
        return judged(self.problem, self.sample, self.cloud, self.model, self.walls, self.edges)

    @property
    def oblique(self) -> Floats:
        """The directions that the search with scores has found."""
        rows = [wall.normal for wall in self.walls if not wall.name]
        rows += list(self.edges.tried.rows[np.array(self.edges.tried.names) == ""])
        return np.reshape(rows, (-1, len(self.sample.z)))

    def by_density(self, fitted: "FittedDensity") -> tuple[Support, "FittedDensity"]:
        """The support as a fitted density shows it, and that density cut at the likely walls.

        Its first mixture follows the draws, so its nodes may never reach the mass that the fit has
        far out along a thin tail. They serve for the named walls, and a better one's for the rest.
        """
        problem, sample, whiten = self.problem, self.sample, fitted.space.whiten
        cloud = replace(self.cloud, z=whiten @ fitted.seen.u)
        named, walls, rng = named_directions(problem, sample), list(self.declared), fitted.rng(2)
        level = np.inf if problem.draws.smooth else -np.log(_FALSE_CUT)

        def points(nodes: Nodes) -> ByPoints:
            return ByPoints(whiten @ nodes.u, nodes.weight)

        model = uncut = points(nodes := fitted.nodes(2 * PILOT_NODES, rng))
        walls, edges = find_walls(cloud, model, named, walls, level)
        fitted = fitted.cut((wall.normal, wall.height) for wall in walls)
        fitted = fitted.adapted(fitted.nodes(2 * PILOT_NODES, rng) if walls else nodes)
        if not problem.draws.smooth:
            model, count = points(fitted.nodes(2 * PILOT_NODES, rng)), len(walls)
            simplify = partial(simplified, problem, sample)
            walls, edges = find_walls(cloud, model, named, walls, level, simplify, self.oblique)
            if len(walls) > count:
                fitted = fitted.cut((wall.normal, wall.height) for wall in walls[count:])
                fitted = fitted.adapted(fitted.nodes(2 * PILOT_NODES, rng))
            walls[:count] = (uncut.among(walls, wall) for wall in walls[:count])
        return judged(problem, sample, cloud, model, walls, edges), fitted.refined()
