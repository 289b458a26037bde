"""The farthest points that a chain has seen, and the error from the tails beyond them."""

from dataclasses import dataclass

import numpy as np

from .. import _calibration as tuned
from .._chain import Draws
from .._chain.weights import effective_number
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


def _proposals(problem: Problem, sample: Sample, block: Block, z: Floats) -> list[Floats]:
    """Those that did about as well as on a Gaussian; far worse; and were refused outright."""
    rows, law = problem.draws.rows(block.chain, block.draws), problem.draws.law
    if rows.proposals is None or law is None:
        return [z[:, :0], *np.empty((2, len(z) + 1, 0))]
    ratio = np.log(rows.acceptance()) if rows.log_ratio is None else rows.log_ratio
    return _sorted_moves(problem, z, sample.frame.points(rows.proposals), ratio, law.symmetric)


def _weighted_rows(problem: Problem, sample: Sample) -> list[Floats]:
    """The same for all the rows of a weighted chain, as if proposed from a typical draw."""
    draws = problem.draws
    key = "log_density" if draws.has("log_density") else "weights"
    states, levels = (np.concatenate(list(draws.recorded(name))) for name in ("states", key))
    typical = np.median(draws.take(key, *sample.subsample.at))
    # With no log density, a weight shows only where that is zero.
    ratio = levels - typical if key == "log_density" else np.where(levels > 0, 0, -np.inf)
    z = np.ones((len(sample.z), 1))
    return _sorted_moves(problem, z, sample.frame.points(states), np.fmax(ratio, -np.inf), True)


def _sorted_moves(
    problem: Problem, z: Floats, new: Floats, ratio: Floats, symmetric: bool
) -> list[Floats]:
    never = -2 * np.log(problem.draws.total)
    drop = np.minimum(np.einsum("dn,dn->n", z - new, z + new) / 2, 0)
    expected = symmetric * drop
    # A probability of zero may have underflowed, so it counts only where more was expected.
    hopeful = (expected > never) & np.isfinite(new).all(axis=0)
    steep = hopeful & (ratio < 4 * expected + never)
    # A last row has the chance that each would have been accepted. MALA's is nearer to one.
    marked = np.vstack([new, np.exp(drop if symmetric else drop / 4)])
    outright = hopeful & (ratio < _OUTRIGHT)
    return [new[:, ratio > 1.5 * expected - 1], marked[:, steep], marked[:, outright]]


def _thinned(marked: Floats) -> Floats:
    """Few enough of these points, with the weight of the rest in their last row."""
    step = -(-marked.shape[1] // _KEPT) or 1
    return np.vstack([marked[:-1, ::step], step * marked[-1, ::step]])


def seen_by(problem: Problem, sample: Sample) -> Cloud:
    """The sample, and the outermost of all the draws and of the proposals."""
    draws, dim = problem.draws, len(sample.z)

    def trimmed(z: Floats, places: Floats, positive: Floats, *refused: Floats) -> list[Floats]:
        at = _outermost(z)
        return [z[:, at], places[:, at], positive[:, _outermost(positive)], *map(_thinned, refused)]

    def outer(block: Block) -> list[Floats]:
        states = draws.take("states", block.chain, block.draws)
        z, moved = sample.frame.points(states), run_starts(states, block.edges[[0, -1]])[:-1]
        places = np.array([np.full(len(moved), block.chain), block.draws.start + moved])
        return trimmed(z[:, moved], places, *_proposals(problem, sample, block, z))

    parts = [np.empty((rows, 0)) for rows in (dim, 2, dim, dim + 1, dim + 1)]
    if draws.all_weights is not None:
        parts = trimmed(*parts[:2], *_weighted_rows(problem, sample))
    elif draws.has("proposals") or sample.subsample.weight.sum() < draws.total:
        for more in ordered_map(outer, problem.layout.unfolded.blocks, problem.threads):
            parts = trimmed(*map(np.hstack, zip(parts, more, strict=True)))
    z, places, positive, steep, outright = parts
    at, hard = np.hstack([sample.subsample.at, places]).astype(np.intp), bool(outright.size)
    outer_points, refused = np.hstack([z, positive]), outright if hard else steep
    stored = np.hstack([sample.z, z])
    flux, effective = hard * refused[-1] / draws.total, problem.typical_error**-2
    uneven = 1.0
    if (weights := draws.all_weights) is not None:
        # A mean may be worth more than the weights' effective number of looks at a region.
        effective = min(effective, effective_number(weights))
        uneven = float(weights.max() / np.mean(weights**2))
    return Cloud(sample.z, effective, outer_points, stored, at, refused[:-1], hard, flux, uneven)


@dataclass(frozen=True)
class Frontier:
    """The farthest draw in each of some directions, and the weight of the tail beyond it."""

    at: tuple[Indices, Indices]  # their chains and draws
    beyond: Floats

    @classmethod
    def of(cls, cloud: Cloud, edges: Edges) -> "Frontier":
        peaks, tails = edges.peaks, edges.tails
        visit = np.fmin(tails.within / peaks.shape[1], 1 / cloud.effective)
        beyond = np.where(np.array(edges.tried.names) != "", tails.beyond, 0)
        beyond = np.fmax(beyond, visit / 2)
        worst = np.argsort(np.nan_to_num(beyond, posinf=0), kind="stable")[-_FRONTIER:]
        chain, draw = cloud.at[:, (edges.tried.rows[worst] @ cloud.stored).argmax(axis=1)]
        return cls((chain, draw), beyond[worst])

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
