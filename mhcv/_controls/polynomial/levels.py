"""The log density at the points where the sampler evaluated it."""

from dataclasses import dataclass

import numpy as np

from ..._arguments import Reals
from ..._chain import Chain
from ..._types import Floats, Indices
from ..problem import NotApplicableError, Problem
from .training import Picks, distinct_states, spaced_rows

# A point's weight in the fit is (its density over that of this quantile of the draws) to this
# power, and at most one. The fit then serves the draws and the tails just beyond them.
_TYPICAL_QUANTILE = 0.25
_WEIGHT_POWER = 0.5
# Lighter points than this are dropped, and with them those behind a wall.
_LEAST_LOG_WEIGHT = -12.0
# Rows at a time, when log densities are rebuilt.
_BLOCK = 1 << 15


def has_differences(chain: Chain) -> bool:
    """RWM's log ratio is the difference of the log densities at the proposal and the state."""
    return chain.kernel == "rwm" and chain.proposals is not None and chain.log_ratio is not None


def available(chain: Chain) -> bool:
    return chain.log_density is not None or has_differences(chain)


def log_densities(chain: Chain) -> Reals:
    """The recorded log densities; or else, from the ratios, each chain's less its first."""
    if chain.log_density is not None:
        return chain.log_density
    if not available(chain):
        raise NotApplicableError(
            'method="surrogate" needs log densities, or the proposals and log ratios of RWM, and '
            'this chain has neither; record Chain(..., log_density=...), or use method="auto"'
        )
    assert chain.log_ratio is not None
    levels = np.zeros(chain.log_ratio.shape)
    for states, ratios, level in zip(chain.states, chain.log_ratio, levels, strict=True):
        for start in range(0, len(level) - 1, _BLOCK):
            window = states[start : start + _BLOCK + 1]
            moved = (window[1:] != window[:-1]).any(axis=1)
            steps = np.where(moved, ratios[start : start + len(moved)], 0)
            level[start + 1 : start + len(window)] = level[start] + steps.cumsum(dtype=np.float64)
    return levels


@dataclass(frozen=True)
class Observations:
    """Points with their log densities, for the fit."""

    picks: Picks
    points: Floats
    values: Floats  # less the `reference` of their group
    groups: Indices  # for each chain: which unknown constant its log densities share
    reference: Floats  # for each group

    @classmethod
    def of(cls, problem: Problem, levels: Reals, most: int) -> "Observations":
        """About `most` proposals, rejected ones too, where their values are known; else states."""
        chain = problem.chain
        proposed = has_differences(chain)
        picks = spaced_rows(problem, most) if proposed else distinct_states(problem, most)
        chains, draws = levels.shape
        preview = levels[:, :: -(-chains * draws // most)].astype(np.float64)
        if chain.log_density is None:
            groups, reference = np.arange(chains), np.quantile(preview, _TYPICAL_QUANTILE, axis=1)
        else:
            groups = np.zeros(chains, dtype=np.intp)
            reference = np.quantile(preview, [_TYPICAL_QUANTILE])
        values = picks.take(levels) - reference[groups[picks.chain]]
        points = picks.take(chain.proposals if proposed else chain.states)
        if proposed:
            values += picks.take(chain.log_ratio)
        log_weight = _WEIGHT_POWER * np.minimum(values, 0)
        keep = (log_weight > _LEAST_LOG_WEIGHT) & np.isfinite(values + points.sum(axis=1))
        picks = Picks.of(problem, picks.chain[keep], picks.draw[keep], np.exp(log_weight[keep]))
        return cls(picks, points[keep], values[keep], groups, reference)
