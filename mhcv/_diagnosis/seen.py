"""The farthest points that a chain has seen, and the error that comes from the tails beyond them."""

from dataclasses import dataclass

import numpy as np

from .. import _calibration as tuned
from .._chain import Draws
from .._densities.sample import Sample
from .._fitting.layout import Block
from .._fitting.problem import Problem
from .._fitting.subsample import run_starts
from .._threads import ordered_map
from .._types import Floats, Indices
from .walls import Cloud, Edges

# A budget of work: the outermost points of each kind that are kept, and the draws of the frontier.
_KEPT, _FRONTIER = 2048, 24
# A log ratio below this is a wall wherever it occurs.
_OUTRIGHT = -1e8


def has_steep_side(draws: Draws) -> bool:
    """Whether MALA has met a slope from which the way back is all but impossible."""
    if draws.law is None or not draws.law.langevin or not draws.has("proposals"):
        return False
    name, limit = (
        ("log_ratio", -np.log(draws.total) * 4)
        if draws.has("log_ratio")
        else ("accept_prob", draws.total**-4.0)
    )
    return any((rows < limit).any() for rows in draws.recorded(name))


def _outermost(z: Floats) -> Indices:
    count = min(_KEPT, z.shape[1])
    return np.argpartition(np.einsum("dn,dn->n", z, z), -count)[-count:] if count else np.arange(0)


def _proposals(problem: Problem, sample: Sample, block: Block, z: Floats) -> tuple[Floats, Floats]:
    """Those that did about as well as on a Gaussian, and those that were refused outright."""
    rows, law = problem.draws.rows(block.chain, block.draws), problem.draws.law
    if rows.proposals is None or law is None:
        return z[:, :0], z[:, :0]
    new = sample.frame.points(rows.proposals)
    ratio = np.log(rows.acceptance()) if rows.log_ratio is None else rows.log_ratio
    expected = law.symmetric * np.minimum(np.einsum("dn,dn->n", z - new, z + new) / 2, 0)
    # A probability of zero may have underflowed, so then it counts only where more was expected.
    refused = (ratio < _OUTRIGHT) & (expected > -np.log(problem.draws.total) * 2)
    return new[:, ratio > 1.5 * expected - 1], new[:, refused & np.isfinite(new).all(axis=0)]


def seen_by(problem: Problem, sample: Sample) -> tuple[Cloud, tuple[Indices, Indices]]:
    """The cloud; and the chains and draws of its points, up to the outer ones that are proposals."""
    draws, layout = problem.draws, problem.layout.unfolded

    def outer(block: Block) -> list[Floats]:
        states = draws.take("states", block.chain, block.draws)
        z, moved = sample.frame.points(states), run_starts(states, block.edges[[0, -1]])[:-1]
        at = moved[_outermost(z[:, moved])]
        positive, refused = _proposals(problem, sample, block, z)
        places = np.array([np.full(len(at), block.chain), block.draws.start + at])
        return [z[:, at], places, positive[:, _outermost(positive)], refused[:, :_KEPT]]

    z, places, positive, refused = parts = [
        sample.z[:, :0],
        np.empty((2, 0)),
        *[sample.z[:, :0]] * 2,
    ]
    if draws.has("proposals") or sample.subsample.weight.sum() < draws.total:
        for more in ordered_map(outer, layout.blocks, problem.threads):
            z, places, positive, refused = map(np.hstack, zip(parts, more, strict=True))
            at = _outermost(z)
            parts = [z[:, at], places[:, at], positive[:, _outermost(positive)], refused[:, :_KEPT]]
        z, places, positive, refused = parts
    chain, draw = np.hstack([sample.subsample.at, places]).astype(np.intp)
    return Cloud(sample.z, problem.typical_error**-2, np.hstack([z, positive]), refused), (
        chain,
        draw,
    )


@dataclass(frozen=True)
class Frontier:
    """The farthest draw in each of some directions, and the weight of the tail beyond it."""

    at: tuple[Indices, Indices]  # their chains and draws
    beyond: Floats

    @classmethod
    def of(cls, cloud: Cloud, at: tuple[Indices, Indices], edges: Edges) -> "Frontier":
        peaks, tails = edges.peaks, edges.tails
        visit = np.fmin(tails.within / peaks.shape[1], 1 / cloud.effective)
        depth = peaks[:, -1] / (peaks.mean(axis=1) - peaks[:, 0])
        beyond = np.where(np.array(edges.tried.names) != "", tails.beyond, 0)
        beyond = np.fmax(beyond, visit / 2) * np.fmax(tuned.DEEP / depth, 1)
        worst = np.argsort(np.nan_to_num(beyond, posinf=0), kind="stable")[-_FRONTIER:]
        heights = edges.tried.rows[worst] @ np.hstack([cloud.z, cloud.outer])[:, : len(at[0])]
        farthest = heights.argmax(axis=1)
        return cls((at[0][farthest], at[1][farthest]), beyond[worst])

    def tails(self, problem: Problem, values: Floats, sums: Floats) -> Floats:
        """`Allowance.tails`: the mass beyond these draws, times what a control leaves at them.

        The control has these `values` there and these batch sums. It may be several side by side.
        """
        batching, count = problem.batching, sums.shape[1] // problem.estimands.width
        centred = problem.columns(*self.at) - batching.means(problem.plain)
        left = np.abs(np.tile(centred, count) + values - batching.means(sums))
        growth = tuned.TAIL_GROWTH ** np.count_nonzero(problem.estimands.factors >= 0, axis=1)
        unseen = np.tile(growth, count) * (left * self.beyond[:, None]).max(axis=0)
        return np.asarray(np.nan_to_num(unseen * np.sqrt(batching.total), posinf=0.0))
