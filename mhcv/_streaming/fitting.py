"""From a pilot chain to the running sums of the draws that are yet to come."""

from dataclasses import replace

import numpy as np

from .._chain import read_rows
from .._controls.paper.gaussian import choose_gaussians
from .._controls.problem import Correction, Problem
from .._estimation.auto import choose
from .._estimation.totals import ChainSums
from .._types import Floats
from .fitted import Fit, FittedSums
from .known import KnownSums
from .stopping import Goal

Sums = KnownSums | FittedSums

# "poisson" has no bias, and leaves about this share of the plain mean's error even near a boundary.
_POISSON_SHARE = 0.3
# A possible bias of this share of the target doubles the draws that it takes to get there.
_TARGET_SHARE = 0.7


def check_method(method: str, f: object) -> None:
    if method == "paper" and f is not None:
        raise ValueError(
            'method="paper" estimates the means of the coordinates only, so it takes no f; use '
            'method="auto"'
        )


def paper_sums(problem: Problem, proposal_cov: Floats | None = None) -> KnownSums:
    """Empty sums for "paper", with the pilot's Gaussian in the shape of the proposal."""
    chain = problem.chain
    if chain.proposals is None or chain.kernel is None:
        raise ValueError('method="paper" needs a pilot chain with proposals; use method="auto"')
    gaussian = choose_gaussians(problem)[0]
    cov = gaussian.cov
    if proposal_cov is None:
        proposal_cov = gaussian.proposal_cov
    elif not np.array_equal(proposal_cov, gaussian.proposal_cov):
        cov = proposal_cov * np.mean(np.diag(cov) / np.diag(proposal_cov))
    return KnownSums("paper", chain.kernel, proposal_cov, gaussian.mean, cov, chain.names)


def _bias_would_show(problem: Problem, correction: Correction, goal: Goal) -> bool:
    """Whether the control's possible bias, which draws do not reduce, would hold the run up."""
    k = len(problem.outputs)
    doubt = np.broadcast_to(correction.doubt, 2 * k)[:k]
    if not doubt.any():
        return False
    bearable = np.zeros(k)
    if goal.draws is not None:
        plain = problem.plain_errors.error[:k] * np.sqrt(problem.layout.draws / goal.draws)
        bearable = _POISSON_SHARE * plain
    if goal.mcse is not None:
        bearable = np.maximum(bearable, _TARGET_SHARE * goal.target(k) / problem.outputs.scale)
    return bool((doubt > bearable).any())


def continued_sums(problem: Problem, method: str, goal: Goal) -> tuple[list[Sums], Floats | float]:
    """Sums for each chain of a pilot with one proposal, which already hold the pilot's draws.

    Also returns the factor on the standard error of those draws, as in `Correction`.
    """
    chain, layout = problem.chain, problem.layout
    if method == "paper":
        empty = paper_sums(problem)
        known: list[Sums] = [empty.copy() for _ in range(layout.chains)]
        for index, sums in enumerate(known):
            sums.add(read_rows(chain, index, 0, layout.draws))
        return known, 1.0
    correction = choose(problem, method)
    if method == "auto" and _bias_would_show(problem, correction, goal):
        note = f'a boundary may bias "{correction.method}" by too much for a run of this length'
        correction = choose(problem, "poisson")
        correction = replace(correction, notes=(*correction.notes, note))
    fit = Fit.of(problem, correction, guard=method == "auto")
    return [
        FittedSums(fit, ChainSums(layout.draws, layout.length, plain, sums))
        for plain, sums in zip(problem.plain, correction.sums, strict=True)
    ], correction.inflation
