"""From a pilot chain to the running sums of the draws that are yet to come."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._controls.paper.gaussian import choose_gaussians
from .._estimands import Request
from .._estimation.selection import Correction, select
from .._fitting.problem import Problem
from .._types import Floats
from .fitted import ChainSums, Fit, FittedSums
from .known import KnownSums
from .stopping import Goal

Sums = KnownSums | FittedSums

# "poisson" has no bias, and leaves about this share of the plain mean's error even near a boundary.
_POISSON_SHARE = 0.3
# A possible bias of this share of the target doubles the draws that it takes to get there.
_TARGET_SHARE = 0.7


def check_method(method: str, f: object, quantiles: ArrayLike | None, covariance: bool) -> None:
    request = Request.checked(quantiles, covariance)
    if method == "paper" and (f is not None or request.quantiles is not None or request.covariance):
        raise ValueError(
            'method="paper" estimates the means of the coordinates only, so it takes no f, '
            'quantiles or covariance; use method="auto"'
        )


def paper_sums(problem: Problem, proposal_cov: Floats | None = None) -> KnownSums:
    """Empty sums for "paper", with the pilot's Gaussian in the shape of the proposal."""
    draws = problem.draws
    if draws.law is None or not draws.has("proposals") or draws.value_names is not None:
        raise ValueError(
            'method="paper" needs a pilot chain with proposals and no values; use method="auto"'
        )
    gaussian = choose_gaussians(problem)[0]
    cov = gaussian.cov
    if proposal_cov is None:
        proposal_cov = gaussian.proposal_cov
    elif not np.array_equal(proposal_cov, gaussian.proposal_cov):
        cov = proposal_cov * np.mean(np.diag(cov) / np.diag(proposal_cov))
    return KnownSums.empty(
        "paper", draws.law.name, proposal_cov, gaussian.mean, cov, draws.names, draws.smooth
    )


def _bias_would_show(problem: Problem, correction: Correction, goal: Goal) -> bool:
    """Whether the control's possible bias, which draws do not reduce, would hold the run up."""
    k = len(problem.estimands.outputs)
    bias = np.broadcast_to(correction.allowance.bias_bound, problem.estimands.width)[:k]
    if goal.mcse is not None and not correction.unseen.smooth:  # a possible one is in the error bar
        bias = np.hypot(bias, np.broadcast_to(correction.unseen.wall, problem.estimands.width)[:k])
    if not bias.any():
        return False
    bearable = np.zeros(k)
    if goal.draws is not None:
        plain = problem.plain_errors.error[:k] * np.sqrt(problem.draws.lengths[0] / goal.draws)
        bearable = _POISSON_SHARE * plain
    if goal.mcse is not None:
        bearable = np.maximum(
            bearable, _TARGET_SHARE * goal.target(k) / problem.estimands.outputs.scale
        )
    return bool((bias > bearable).any())


def continued_sums(problem: Problem, method: str, goal: Goal) -> list[Sums]:
    """Sums for each chain of a pilot with one proposal, which already hold the pilot's draws."""
    draws, batching = problem.draws, problem.batching
    if method == "paper":
        empty = paper_sums(problem)
        known: list[Sums] = [empty.copy() for _ in draws.lengths]
        for index, (sums, length) in enumerate(zip(known, draws.lengths, strict=True)):
            sums.add(draws.rows(index, slice(0, length)))
        return known
    correction = select(problem, method).announced()
    if method == "auto" and _bias_would_show(problem, correction, goal):
        note = f'a boundary may bias "{correction.method}" by too much for a run of this length'
        correction = select(problem, "poisson").announced()
        correction = replace(correction, notes=(*correction.notes, note))
    fit, outputs = Fit.of(problem, correction, method == "auto"), problem.estimands.outputs
    tallies = [problem.estimands.emptied()] * len(draws.lengths)
    for block in problem.layout.blocks if len(problem.estimands.members) > 2 else ():
        tallies[block.chain] = tallies[block.chain].added(
            outputs.at(draws, block.chain, block.draws)
        )
    split = map(batching.split, (problem.plain, correction.sums))
    starts = (
        ChainSums(*each) for each in zip(batching.draws, batching.lengths, *split, strict=True)
    )
    return [FittedSums.of(fit, *each) for each in zip(tallies, starts, strict=True)]
