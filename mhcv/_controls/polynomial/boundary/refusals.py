"""Proposals that were refused outright where the model expected them to be accepted."""

from statistics import NormalDist

import numpy as np

from ...._arguments import Reals, as_float64
from ...._chain import Chain
from ...._types import Floats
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


def refused_proposals(problem: Problem, frame: Frame, model: Model, gap: float) -> float:
    """The leak that follows from the rate of log ratios `gap` or more below the expected ones."""
    chain, layout = problem.chain, problem.layout
    if chain.proposals is None or chain.proposal_cov is None:
        return 0.0
    recorded = chain.accept_prob if chain.log_ratio is None else chain.log_ratio
    assert recorded is not None
    limit = np.exp(-gap) if chain.log_ratio is None else -gap
    total = layout.chains * layout.draws

    # Each block gives evenly spaced suspects, in proportion to its length.
    chains, draws, weights = [], [], []
    for index, values in enumerate(recorded):
        for start in range(0, layout.draws, _BLOCK):
            block = values[start : start + _BLOCK]
            suspects = start + np.flatnonzero(~(block > limit))
            stride = 1 + len(suspects) * total // (_MOST_SUSPECTS * len(block))
            draws.append(suspects[::stride])
            chains.append(np.full(len(draws[-1]), index))
            weights.append(np.full(len(draws[-1]), len(suspects) / max(len(draws[-1]), 1)))
    at = np.concatenate(chains), np.concatenate(draws)
    if len(at[0]) == 0:
        return 0.0
    spread = _spread(chain.proposal_cov, frame)
    expected = model.rise(*at, as_float64(chain.proposals[at]))
    ratio = np.log(recorded[at]) if chain.log_ratio is None else recorded[at]
    refused = np.isfinite(expected) & ~(ratio > np.minimum(expected, 0) - gap)
    # On a Gaussian, MALA's log ratio is this share of the rise in the log density.
    share = min(1.0, spread / 4) if chain.kernel == "mala" else 1.0
    accepted = np.exp(share * np.minimum(expected[refused], 0))
    crossings = np.concatenate(weights)[refused] @ accepted
    # Crossings a draw = the density at the wall × half the mean absolute move across it.
    mean_move = move_rate(problem) * min(1.0, np.sqrt(2 / np.pi * spread))
    return float(2 * crossings / total / mean_move)
