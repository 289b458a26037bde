"""The method "poisson" on a stored chain."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..._chain import read_rows
from ..._types import Floats, Kernel
from ..layout import Block
from ..problem import Correction, NotApplicableError, Problem
from .blend import blend
from .control import PoissonControl, Solution
from .expansion import Expansion, expand_coordinates, expand_function
from .gaussian import Gaussian, GaussianFitter
from .subsample import Subsample, subsample

# Neighbouring folds that share one fit of the Gaussian, made without them.
_FOLDS_A_FIT = 2
# Fewer draws a chain leave nothing to fit on.
_FEWEST_DRAWS = 16
# States, and numbers in all, on which a function is expanded.
_EXPANSION_ROWS = 3000
_EXPANSION_NUMBERS = 1_000_000
# A proposal that was overwritten with NaN takes a term out of the control, and so can bias a sum
# by about one standard deviation of a draw's share of the plain error. The control is scaled down
# until the plain error that returns is this many times the greatest such bias.
_LOST_MARGIN = 4.0
# A control's sum beyond this has overflowed, or would when squared twice.
_HUGE = 1e60


class _Expander:
    """Expands the outputs on a subsample, with some of its rows held out."""

    def __init__(self, problem: Problem, sample: Subsample) -> None:
        self._outputs = problem.outputs
        if problem.outputs.f is None:
            return
        count, dim = sample.rows.states.shape
        wanted = min(
            count, _EXPANSION_ROWS, _EXPANSION_NUMBERS // max(dim, len(problem.outputs)) + 1
        )
        self._index = np.arange(wanted) * count // wanted
        self._states = sample.rows.states[self._index]
        self._columns = problem.outputs.columns(self._states)
        self._moves_a_row = sample.rows.acceptance().sum() * sample.stride / wanted

    def expand(self, gaussian: Gaussian, held_out: slice) -> Expansion:
        if self._outputs.f is None:
            return expand_coordinates(self._outputs, gaussian)
        kept = (self._index < held_out.start) | (self._index >= held_out.stop)
        moves = self._moves_a_row * np.count_nonzero(kept)
        return expand_function(self._states[kept], self._columns[kept], moves, gaussian)


def _sweep(
    problem: Problem,
    kernel: Kernel,
    proposal_covs: Floats,
    fits: list[tuple[Gaussian, Expansion] | None],
) -> tuple[Floats, float]:
    """Batch sums of the controls, each fold with its own fit, and the count of lost proposals."""
    # Chains that share a proposal share solutions: each is known by the first chain of its run.
    owners = [0]
    for chain in range(1, len(proposal_covs)):
        same = np.array_equal(proposal_covs[chain], proposal_covs[chain - 1])
        owners.append(owners[-1] if same else chain)
    width = problem.plain.shape[2] + 2

    @lru_cache(maxsize=len(fits))
    def solution(owner: int, group: int) -> Solution | None:
        fit = fits[group]
        try:
            return None if fit is None else Solution(kernel, proposal_covs[owner], *fit)
        except FloatingPointError:  # a Gaussian too far from the proposal's scale to be of use
            return None

    def sums(block: Block) -> Floats:
        out = np.zeros((len(block.edges) - 1, width))
        if found := solution(owners[block.chain], block.fold // _FOLDS_A_FIT):
            rows = read_rows(problem.chain, block.chain, block.start, block.stop)
            out[:, :-1], out[0, -1] = found.sums(rows, block.edges)
        return out

    total = problem.layout.sweep(sums, width, problem.threads)
    controls = total[..., :-1]
    controls[..., ~(np.abs(controls) < _HUGE).all(axis=(0, 1))] = 0
    return controls, float(total[..., -1].sum())


def correct(problem: Problem) -> Correction:
    """Fit the controls out of fold, apply them, and drop them where they do not help.

    The control that is returned for new draws has the first chain's proposal.
    """
    chain, layout = problem.chain, problem.layout
    if chain.proposals is None or chain.kernel is None or chain.proposal_cov is None:
        raise NotApplicableError(
            'method="poisson" needs the proposals of a RWM or MALA chain, with their log ratios; '
            'record them, or use method="auto", which needs only gradients or log densities'
        )
    nothing = np.zeros_like(problem.plain)
    if layout.draws < _FEWEST_DRAWS:
        return Correction("poisson", nothing, None, notes=("too few draws to fit a control",))

    sample = subsample(chain)
    typical = chain.proposal_cov.mean(axis=0)
    fitter = GaussianFitter(sample, chain.kernel, typical, problem.mean, problem.cov)
    expander = _Expander(problem, sample)
    edges = np.searchsorted(sample.times, layout.fold_edges[::_FOLDS_A_FIT]).tolist()
    fits: list[tuple[Gaussian, Expansion] | None] = []
    for start, stop in pairwise(edges):
        gaussian = fitter.fit(slice(start, stop))
        fits.append(gaussian and (gaussian, expander.expand(gaussian, slice(start, stop))))
    gaussians = [fit[0] for fit in fits if fit]
    if not gaussians:
        return Correction("poisson", nothing, None, notes=("too few moves to fit a control",))
    del fitter

    controls, lost = _sweep(problem, chain.kernel, chain.proposal_cov, fits)
    plain = problem.errors(problem.plain)
    memory = plain.memory[np.isfinite(plain.memory)]
    sums, weights = blend(problem.plain, controls, layout, np.median(memory) if memory.size else 0)
    helps = problem.errors(problem.plain + sums, plain.memory).error < plain.error
    if lost:
        share = 1 / (1 + _LOST_MARGIN * lost / np.sqrt(layout.chains * layout.draws))
        note = (
            f"{lost:.0f} proposals are not finite, so the control is scaled by {share:.2g}; "
            "record the points that were proposed for its full effect"
        )
        return Correction("poisson", sums * helps * share, None, notes=(note,))

    pooled = Gaussian(
        np.mean([each.mean for each in gaussians], axis=0),
        np.mean([each.cov for each in gaussians], axis=0),
    )
    expansion = expander.expand(pooled, slice(0, 0))
    proposal_cov = np.array(chain.proposal_cov[0])
    control = PoissonControl(chain.kernel, proposal_cov, pooled, expansion, weights * helps)
    return Correction("poisson", sums * helps, control)
