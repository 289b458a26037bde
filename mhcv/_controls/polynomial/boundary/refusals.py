"""Proposals that were refused outright where the model expected them to be accepted."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ...._arguments import Reals, as_float64
from ...._chain import Chain
from ...._types import Floats, Indices
from ...problem import Problem
from ..frame import Frame
from ..training import move_rate
from .model import Model

# Rows that are scanned at a time, and suspects that are examined in all.
_BLOCK = 1 << 16
_MOST_SUSPECTS = 2048
# A log ratio below this is a wall wherever it occurs.
_OUTRIGHT = -1e8
# One between that and this is a steep slope, if there is this share of them for each outright one.
_IRREVERSIBLE, _STEEP_SHARE = -50.0, 0.1
# The distance of such a wall is uncertain by about 5%, and the leak is steep in it: err near.
_NEARER = 0.92


def _spread(proposal_cov: Floats, frame: Frame) -> float:
    """The variance of a step, along a typical direction of the frame."""
    return float(np.sum(frame.whiten @ proposal_cov.mean(axis=0) * frame.whiten) / frame.dim)


def _count_below(log_ratio: Reals, limit: float) -> int:
    return sum(
        int(np.count_nonzero(~(ratios[start : start + _BLOCK] > limit)))
        for ratios in log_ratio
        for start in range(0, len(ratios), _BLOCK)
    )


def steep_side(chain: Chain) -> bool:
    """Whether MALA meets a slope that it cannot descend, and not just a wall with nothing behind.

    The gradient there would throw the chain so far back that the move is all but irreversible.
    """
    if chain.kernel != "mala" or chain.proposals is None:
        return False
    if chain.log_ratio is None:
        return True  # a probability of zero does not tell the two apart
    outright = _count_below(chain.log_ratio, _OUTRIGHT)
    return _count_below(chain.log_ratio, _IRREVERSIBLE) > (1 + _STEEP_SHARE) * outright


def distant_wall(problem: Problem, frame: Frame) -> float:
    """The leak of one flat wall across a Gaussian, as far out as would stop as many proposals.

    Proposals reach much further than draws, so this sees a wall that the chain never came near.
    """
    chain = problem.chain
    if chain.log_ratio is None or chain.proposal_cov is None:
        return 0.0
    passed = chain.log_ratio.size - _count_below(chain.log_ratio, _OUTRIGHT)
    if passed == chain.log_ratio.size:
        return 0.0
    spread, normal = _spread(chain.proposal_cov, frame), NormalDist()
    width = np.sqrt(1 + (spread if chain.kernel == "rwm" else spread**2 / 4))
    return normal.pdf(_NEARER * width * normal.inv_cdf(max(passed / chain.log_ratio.size, 0.5)))


def _suspects(chain: Chain, gap: float) -> tuple[Indices, Indices, Floats, Floats]:
    """Some of the log ratios below −gap: their chains, draws, values, and how many each stands for.

    Each block gives evenly spaced ones, in proportion to its length.
    """
    recorded = chain.accept_prob if chain.log_ratio is None else chain.log_ratio
    assert recorded is not None
    limit = np.exp(-gap) if chain.log_ratio is None else -gap
    chains, draws, counts = [], [], []
    for index, values in enumerate(recorded):
        for start in range(0, len(values), _BLOCK):
            block = values[start : start + _BLOCK]
            found = start + np.flatnonzero(~(block > limit))
            stride = 1 + len(found) * recorded.size // (_MOST_SUSPECTS * len(block))
            draws.append(found[::stride])
            chains.append(np.full(len(draws[-1]), index))
            counts.append(np.full(len(draws[-1]), len(found) / max(len(draws[-1]), 1)))
    at = np.concatenate(chains), np.concatenate(draws)
    ratios = np.log(recorded[at]) if chain.log_ratio is None else recorded[at]
    return *at, as_float64(ratios), np.concatenate(counts)


def _expected_ratios(chain: Chain, model: Model, index: Indices, draw: Indices) -> Floats:
    """The log ratios that these proposals would have if the model were the target."""
    assert chain.proposals is not None
    assert chain.proposal_cov is not None
    points = as_float64(chain.proposals[index, draw])
    rise, after = model.ahead(index, draw, points)
    if chain.kernel == "rwm":
        return rise
    before, lever = model.gradients(index, draw), (points - chain.states[index, draw]) / 2
    for each in np.unique(index):
        own = index == each
        lever[own] += (after[own] - before[own]) @ chain.proposal_cov[each] / 8
    return np.asarray(rise - np.einsum("nd,nd->n", lever, before + after))


@dataclass(frozen=True)
class Rejections:
    """A sample of the proposals whose log ratios are below some limit."""

    z: Floats  # the proposals, in the frame
    shortfall: Floats  # how far the log of the acceptance probability is below the expected one
    leak: Floats  # what each stands for, if a wall refused it

    @classmethod
    def of(cls, problem: Problem, frame: Frame, model: Model, gap: float) -> "Rejections":
        """Those below −gap."""
        chain = problem.chain
        assert chain.proposals is not None
        assert chain.proposal_cov is not None
        index, draw, ratios, counts = _suspects(chain, gap)
        if len(draw) == 0:
            return cls(np.empty((frame.dim, 0)), ratios, counts)
        expected = _expected_ratios(chain, model, index, draw)
        known = np.isfinite(expected)
        expected = np.minimum(expected[known], 0)
        # Crossings a draw = the density at the wall × half the mean absolute move across it.
        crossings = counts[known] * np.exp(expected) / chain.states[:, :, 0].size
        spread = _spread(chain.proposal_cov, frame)
        mean_move = move_rate(problem) * min(1.0, np.sqrt(2 / np.pi * spread))
        return cls(
            frame.points(as_float64(chain.proposals[index[known], draw[known]])),
            np.nan_to_num(expected - ratios[known], nan=np.inf),
            2 * crossings / mean_move,
        )

    def refused(self, gap: float) -> float:
        """The leak that follows from the rate of shortfalls of `gap` or more."""
        return float(self.leak[self.shortfall >= gap].sum())
