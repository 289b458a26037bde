"""The correction θ̂ (PĜ − G) to the batch sums of a stored chain."""

from collections.abc import Iterator

import numpy as np

from ..._error_bar import Allowance
from ..._fitting.layout import Block
from ..._fitting.problem import Problem
from ..._g0 import check_g0
from ..._native.paper import Moments, Plan
from ..._threads import ordered_map
from ..._types import Floats
from ..method import Candidate, Family, Method
from .gaussian import choose_gaussians
from .plan import make_plan, overflow_error


def _families(problem: Problem, _: object) -> Iterator[Family]:
    """Algorithm 1 for every coordinate. Chains pool their sums for one θ̂ a coordinate."""
    draws, scale = problem.draws, problem.estimands.outputs.scale
    assert draws.law is not None
    kernel = (law := draws.law).name
    parameters = check_g0(problem.g0, kernel)
    gaussians = choose_gaussians(problem)

    def tasks() -> Iterator[tuple[Plan, Block]]:
        """Each block with its chain's plan, which lives no longer than its blocks need it."""
        current = None
        for block in problem.layout.unfolded.blocks:
            if gaussians[block.chain] is not current:
                current = gaussians[block.chain]
                plan = make_plan(
                    kernel, current.proposal_cov, current.mean, current.cov, parameters
                )
            yield plan, block

    def work(task: tuple[Plan, Block]) -> tuple[Block, Floats, Moments]:
        plan, block = task
        return block, *plan.sums(law.as_mala(draws.rows(block.chain, block.draws)), block.edges)

    sums, moments = np.zeros_like(problem.plain), Moments(draws.dim)
    with np.errstate(all="ignore"):
        for block, part, more in ordered_map(work, tasks(), problem.threads):
            sums[block.batch : block.batch + len(part), : draws.dim] += part
            moments.pool(more, follows=block.draws.start > 0)
        sums[:, : draws.dim] *= moments.theta() / scale
    if not np.isfinite(sums).all():
        raise overflow_error()
    note = (
        f"{moments.lost:,} proposals are not finite, and mcse allows for the bias that this can "
        "cause; record the points that were proposed to avoid it"
    )
    bias = np.zeros(problem.estimands.width)
    if moments.lost:
        bias[: draws.dim] = moments.lost_bias() / scale
    yield Family((Candidate(sums, Allowance(bias_bound=bias)),), notes=(note,) * bool(moments.lost))


METHOD = Method(_families, "proposals", "is valid")
