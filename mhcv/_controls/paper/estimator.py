"""The correction θ̂ (PĜ − G) to the batch sums of a stored chain."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..._chain import read_rows
from ..._g0 import check_g0
from ..._native.paper import Moments, Plan
from ..._threads import ordered_map
from ..._types import Floats
from ..layout import Block
from ..problem import Correction, NotApplicableError, Problem
from .gaussian import choose_gaussians
from .plan import make_plan, overflow_error


def correct(problem: Problem, g0: ArrayLike | None = None) -> Correction:
    """Algorithm 1 for every coordinate. Chains pool their sums for one θ̂ a coordinate."""
    chain, layout = problem.chain, problem.layout
    if problem.outputs.f is not None:
        raise NotApplicableError(
            'method="paper" estimates only the means of the coordinates, so it takes no f; use '
            'method="auto" for other functions'
        )
    if chain.proposals is None:
        raise NotApplicableError(
            'method="paper" needs the proposals of an RWM or MALA chain, and this chain has none; '
            'record them, or use method="auto"'
        )
    kernel = chain.kernel
    assert kernel is not None
    parameters = check_g0(g0, kernel)
    gaussians = choose_gaussians(problem)

    def tasks() -> Iterator[tuple[Plan, Block]]:
        """Each block with its chain's plan, which lives no longer than its blocks need it."""
        current = None
        for block in layout.blocks():
            if gaussians[block.chain] is not current:
                current = gaussians[block.chain]
                plan = make_plan(
                    kernel, current.proposal_cov, current.mean, current.cov, parameters
                )
            yield plan, block

    def work(task: tuple[Plan, Block]) -> tuple[Block, Floats, Moments]:
        plan, block = task
        rows = read_rows(chain, block.chain, block.start, block.stop)
        return block, *plan.sums(rows, block.edges)

    dim = chain.states.shape[2]
    sums, moments = np.zeros_like(problem.plain), Moments(dim)
    with np.errstate(all="ignore"):
        for block, part, more in ordered_map(work, tasks(), problem.threads):
            sums[block.chain, block.batch : block.batch + len(part), :dim] += part
            moments.pool(more, follows=block.start > 0)
        sums[..., :dim] *= moments.theta() / problem.outputs.scale
    if not np.isfinite(sums).all():
        raise overflow_error()
    if not moments.lost:
        return Correction("paper", sums, None)
    note = (
        f"{moments.lost:,} proposals are not finite, and mcse allows for the bias that this can "
        "cause; record the points that were proposed to avoid it"
    )
    doubt = np.pad(moments.lost_bias() / problem.outputs.scale, (0, dim))
    return Correction("paper", sums, None, doubt=doubt, notes=(note,))
