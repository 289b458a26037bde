"""The correction θ̂ (PĜ − G) to the batch sums of a stored chain."""

from collections.abc import Iterator

import numpy as np

from ..._chain.checks.exact import Outcomes, Scan
from ..._fitting.layout import Block
from ..._fitting.problem import Problem
from ..._g0 import check_g0
from ..._native.paper import Moments, Plan
from ..._rows import Rows
from ..._threads import ordered_map
from ..._types import Floats
from .gaussian import choose_gaussians
from .plan import make_plan


def paper_pass(problem: Problem, scan: Scan | None = None) -> tuple[Floats, Floats, Moments]:
    """Algorithm 1 for every coordinate. Chains pool their sums for one θ̂ a coordinate.

    Returns the batch sums of the outputs and of their squares, those of the control, and what gave
    θ̂. With the user's mean and covariance, this is the only pass that reads the chain, and a
    `scan` of its rows can ride on it too.
    """
    draws, outputs = problem.draws, problem.estimands.outputs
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

    def work(task: tuple[Plan, Block]) -> tuple[Block, Rows, Floats, Floats, Moments, Outcomes]:
        plan, block = task
        rows = draws.rows(block.chain, slice(block.draws.start, block.draws.stop + 1))
        units = outputs.center, outputs.scale
        return block, rows, *plan.sums(law.as_mala(rows), block.edges, *units, scan is not None)

    sums, moments = np.zeros_like(problem.plain), Moments(draws.dim)
    powers = np.zeros((len(sums), 2 * draws.dim))
    with np.errstate(all="ignore"):
        for block, rows, own, part, more, moves in ordered_map(work, tasks(), problem.threads):
            if scan is not None:
                scan.add(block.chain, block.draws.start, rows, moves)
            del rows  # which may be a copy, before the next is made
            powers[block.batch : block.batch + len(part)] += own
            sums[block.batch : block.batch + len(part), : draws.dim] += part
            moments.pool(more, follows=block.draws.start > 0)
        sums[:, : draws.dim] *= moments.theta() / outputs.scale
    return powers, sums, moments
