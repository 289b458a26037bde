"""The user's own density at points from the fitted one, which exposes any hole, corner or wall.

With w = π̃/π at any scale, the overlap π π̃ / (π + π̃) is a density that is zero wherever either is.
It is π times b = 2w / (1 + w), and π̃ times a = 2 / (1 + w), both of them bounded. So it takes the
place of π̃ in the control: b weights the draws, and a, at the new points, gives its means.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._densities.fitted import FittedDensity
from .._densities.nodes import LONGEST_NET, resampled
from .._fitting.problem import Problem
from .._types import Floats

# Draws at which the density is compared with the recorded one.
_CHECKED = 8
# They may differ by this, and by this share of the value, which is rounding to six digits.
_TOLERANCE, _RELATIVE_TOLERANCE = 0.02, 1e-5
# Nodes for each new point, from which those are chosen.
_NODES_A_POINT = 8
# A point whose log density is this far below the fitted one, which no chain would ever reach.
_BEHIND_A_WALL = 20.0


@dataclass(frozen=True)
class Probes:
    """The new points of one part."""

    u: Floats
    weight: Floats  # under π̃
    excess: Floats  # a − 1
    hidden: float  # the mass of π̃ that is behind a wall
    unseen: float  # the bias, in sds, from a wall just beyond them in a typical coordinate


def _called(problem: Problem, states: Floats) -> Floats:
    assert problem.density is not None
    levels = np.asarray(problem.density(states.copy()))
    if levels.shape != (len(states),) or levels.dtype.kind not in "iuf":
        raise ValueError(
            f"density must map an (n, d) array to n log densities, but it turned {states.shape} "
            f"into {levels.dtype} of shape {levels.shape}; for a function of one point, pass "
            "lambda x: np.array([log_density(row) for row in x])"
        )
    if np.isposinf(levels).any():
        raise ValueError(
            "density must return log densities below +inf; use -inf outside its support"
        )
    return np.where(np.isnan(levels), -np.inf, levels).astype(np.float64)  # as samplers take NaN


def _checked_shifts(problem: Problem, fitted: FittedDensity) -> tuple[Floats, int]:
    """What the density adds to each group's recorded values, and the draws that it took to see."""
    draws = fitted.draws
    chain, draw = draws.spaced(_CHECKED)
    if len(set(fitted.groups)) > 1:
        chain = np.repeat(np.arange(len(draws.lengths)), 2)
        draw = np.outer(np.array(draws.lengths) - 1, [0, 1]).ravel()
    recorded, group = draws.take("log_density", chain, draw), fitted.groups[chain]
    given = _called(problem, draws.take("states", chain, draw))
    gaps = given - recorded
    shifts = np.array([np.median(gaps[group == g]) for g in range(group.max() + 1)])
    off = np.abs(gaps - shifts[group])
    if not (off <= _TOLERANCE + _RELATIVE_TOLERANCE * np.abs(recorded)).all():
        worst = int(np.argmax(np.where(np.isfinite(gaps), np.nan_to_num(off), np.inf)))
        raise ValueError(
            "density must be the log density that the chain sampled, but it differs from the "
            f"recorded one by more than a constant: at draw {draw[worst]} of chain {chain[worst]} "
            f"it gives {given[worst]:.8g}, against {recorded[worst]:.8g}; does one of them lack "
            "the prior or a Jacobian, or have the wrong sign?"
        )
    return shifts, len(draw)


def _probe(problem: Problem, fitted: FittedDensity, part: int, count: int, offset: float) -> Probes:
    """`count` new points. log π̃ + offset is fitted to the user's density."""
    rng = fitted.rng(4, part)
    wanted = 1 << int(np.ceil(np.log2(_NODES_A_POINT * count)))
    nodes = fitted.nodes(min(wanted, LONGEST_NET), rng, part)
    # Walls hide in the tails, so a point is favoured by the root of the mass that is further out.
    order = np.argsort(nodes.level, kind="stable")
    favour = np.maximum(np.cumsum(nodes.weight[order]), count**-2.0) ** -0.5
    at, times = np.unique(resampled(nodes.weight[order] * favour, count, rng), return_counts=True)
    u, weight = nodes.u[:, order[at]], times / favour[at]
    log_w = nodes.level[order[at]] + offset - _called(problem, fitted.space.states(u))
    weight /= weight.sum()
    ends = (side * nodes.u * (side * nodes.u > (side * u).max(1)[:, None]) for side in (1, -1))
    unseen = float(np.mean([each @ nodes.weight for each in ends]))
    hidden = float(weight @ (log_w > _BEHIND_A_WALL))
    return Probes(u, weight, 2 * expit(-log_w) - 1, hidden, unseen)


@dataclass(frozen=True)
class Probing:
    """The new points of every part."""

    parts: list[Probes]
    offsets: Floats  # in the place of `FittedDensity.offsets`

    @classmethod
    def of(cls, problem: Problem, fitted: FittedDensity) -> "Probing":
        shifts, used = _checked_shifts(problem, fitted)
        offsets = fitted.offsets[:, :1] + shifts[0] - shifts
        count = (problem.evaluations - used) // len(offsets)
        if count < 2:
            raise ValueError(f"evaluations must be at least {used + 2 * len(offsets)} here")
        levels = enumerate(offsets[:, 0] + shifts[0])
        return cls([_probe(problem, fitted, part, count, level) for part, level in levels], offsets)

    @property
    def hidden(self) -> float:
        return sum(each.hidden for each in self.parts) / len(self.parts)

    @property
    def unseen(self) -> float:
        return min(each.unseen for each in self.parts)
