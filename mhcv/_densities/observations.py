"""The log density at the points where the sampler evaluated it."""

from dataclasses import dataclass, replace

import numpy as np

from .._chain import Draws
from .._fitting.problem import Problem
from .._fitting.subsample import Subsample
from .._types import Floats, Indices

# A point's weight in the fit is (its density over that of this quantile of the draws) to this
# power, and at most one. The fit then serves the draws and the tails just beyond them.
_TYPICAL_QUANTILE = 0.25
_WEIGHT_POWER = 0.5
# Lighter points than this are dropped, and with them those behind a wall.
_LEAST_LOG_WEIGHT = -12.0
# Rows at a time, when log densities are rebuilt.
_BLOCK = 1 << 15


def weights_in_fit(values: Floats) -> Floats:
    """For log densities less their reference. A point of weight zero is left out."""
    log_weight = _WEIGHT_POWER * np.minimum(values, 0)
    return np.where(log_weight > _LEAST_LOG_WEIGHT, np.exp(log_weight), 0.0)


def has_differences(draws: Draws) -> bool:
    """A symmetric proposal's log ratio is the change in the log density."""
    return draws.law is not None and draws.law.symmetric and draws.has("log_ratio")


def with_log_density(draws: Draws) -> Draws:
    """With the recorded log densities; or else, from the ratios, each chain's less its first."""
    if draws.has("log_density"):
        return draws
    rebuilt = [np.zeros(length) for length in draws.lengths]
    for states, ratios, out in zip(
        *map(draws.recorded, ("states", "log_ratio")), rebuilt, strict=True
    ):
        for start in range(0, len(out) - 1, _BLOCK):
            window = states[start : start + _BLOCK + 1]
            moved = (window[1:] != window[:-1]).any(axis=1)
            steps = np.where(moved, ratios[start : start + len(moved)], 0)
            out[start + 1 : start + len(window)] = out[start] + steps.cumsum(dtype=np.float64)
    return draws.with_log_density(rebuilt)


@dataclass(frozen=True)
class Observations:
    """Points with their log densities, for the fit."""

    subsample: Subsample
    points: Floats
    values: Floats  # less the `reference` of their group
    groups: Indices  # for each chain: which unknown constant its log densities share
    reference: Floats  # for each group

    @classmethod
    def of(cls, problem: Problem, draws: Draws, most: int) -> "Observations":
        """About `most` proposals, rejected ones too, where their values are known; else states.

        `draws` are the problem's, `with_log_density`.
        """
        proposed, chains = has_differences(draws), len(draws.lengths)
        # A point shows the log density as well whatever its weight.
        problem = problem.reading(problem.draws.unweighted)
        subsample = (Subsample.spaced if proposed else Subsample.distinct)(problem, most)
        groups = np.arange(chains) * (not problem.draws.has("log_density"))
        chain, draw = draws.every(-(-draws.total // most))
        preview = np.split(
            draws.resampled.take("log_density", chain, draw),
            np.flatnonzero(np.diff(groups[chain])) + 1,
        )
        reference = np.array([np.quantile(each, _TYPICAL_QUANTILE) for each in preview])
        values = draws.take("log_density", *subsample.at) - reference[groups[subsample.chain]]
        points = draws.take("proposals" if proposed else "states", *subsample.at)
        if proposed:
            values += draws.take("log_ratio", *subsample.at)
        weight = weights_in_fit(values)
        keep = (weight > 0) & np.isfinite(values + points.sum(axis=1))
        subsample = replace(subsample, weight=weight).kept(keep)
        return cls(subsample, points[keep], values[keep], groups, reference)
