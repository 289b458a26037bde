"""The Gaussian approximation of the target: the user's, or one in the shape of the proposal."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..._fitting.layout import Block
from ..._fitting.problem import Problem
from ..._native.paper import distinct_states
from ..._threads import ordered_map
from ..._types import Floats

# A chain whose variance is below this share of its proposal's has never moved: what is left is the
# rounding of its mean. Any Gaussian will do for it.
_STUCK = 1e-12


@dataclass(frozen=True)
class Gaussian:
    """N(mean, cov), and the proposal covariance that it goes with."""

    mean: Floats
    cov: Floats
    proposal_cov: Floats


def choose_gaussians(problem: Problem) -> list[Gaussian]:
    """One Gaussian a chain; neighbours with the same proposal share one object.

    The default mean is that of all draws. The default cov is proposal_cov / c², where
    1 / c² = tr(proposal_cov⁻¹ Ŝ) / d for the covariance Ŝ of all draws.
    """
    draws, outputs = problem.draws, problem.estimands.outputs
    assert draws.proposal_cov is not None
    assert outputs.are_coordinates
    total = problem.plain[:, problem.estimands.means].sum(axis=0)
    average = outputs.center + outputs.scale * total / draws.total
    mean = average if problem.mean is None else problem.mean
    unit = np.sqrt(np.diag(draws.proposal_cov[0]))
    scatter = _covariance(problem, average, unit) if problem.cov is None else None

    gaussians: list[Gaussian] = []
    for proposal_cov in draws.proposal_cov:
        if gaussians and np.array_equal(proposal_cov, gaussians[-1].proposal_cov):
            gaussians.append(gaussians[-1])
            continue
        cov = problem.cov
        if cov is None:
            assert scatter is not None
            ratio = _mean_ratio(scatter, proposal_cov / unit / unit[:, None])
            cov = proposal_cov * (ratio if ratio > _STUCK else 1.0)
        gaussians.append(Gaussian(mean, cov, proposal_cov))
    return gaussians


def _covariance(problem: Problem, mean: Floats, unit: Floats) -> Floats:
    """The covariance of x / unit over all draws, with one product for each run of equal states."""

    def products(block: Block) -> Floats:
        rows = problem.draws.take("states", block.chain, block.draws)
        z = distinct_states(rows, mean, 1 / unit)
        with np.errstate(all="ignore"):
            return z.T @ z

    total = np.zeros((len(mean), len(mean)))
    for part in ordered_map(products, problem.layout.unfolded.blocks, problem.threads):
        total += part
    return total / max(1, problem.draws.total - 1)


def _mean_ratio(numerator: Floats, denominator: Floats) -> float:
    """tr(denominator⁻¹ numerator) / d."""
    factor = scipy.linalg.cho_factor(denominator, check_finite=False)
    ratio = scipy.linalg.cho_solve(factor, numerator, check_finite=False)
    return float(np.trace(ratio)) / len(ratio)
