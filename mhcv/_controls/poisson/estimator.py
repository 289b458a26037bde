"""The method "poisson" on a stored chain."""

from dataclasses import dataclass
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
from .subsample import Subsample, scattered, subsample

# Neighbouring folds that share one fit of the Gaussian, made without them.
_FOLDS_A_FIT = 2
# With less leverage than this, one fit serves all folds: it can hide only that share of the error.
_SMALL_LEVERAGE = 0.03
# Fewer draws a chain leave nothing to fit on.
_FEWEST_DRAWS = 16
# A function is expanded on this many numbers, as long as its rows stay in this range.
_EXPANSION_NUMBERS = 80_000
_FEWEST_EXPANSION_ROWS, _MOST_EXPANSION_ROWS = 500, 3000
# Each proposal that was overwritten with NaN takes a term out of the control, which biases the
# mean of n draws by up to about 1 / √n of the plain standard error. The control is scaled down
# until the plain error that this lets back in is this many times the greatest such bias.
_LOST_MARGIN = 4.0
# A control whose sum is beyond this is dropped: its fourth power could overflow.
_HUGE = 1e60


@dataclass(frozen=True)
class _Fit:
    gaussian: Gaussian
    expansion: Expansion


class _Expander:
    """Expands the outputs on a subsample, with some of its rows held out."""

    def __init__(self, problem: Problem, sample: Subsample) -> None:
        self._outputs = problem.outputs
        if problem.outputs.f is None:
            return
        count, dim = sample.rows.states.shape
        wanted = min(_EXPANSION_NUMBERS // max(dim, len(problem.outputs)), _MOST_EXPANSION_ROWS)
        self._index = scattered(count, max(wanted, _FEWEST_EXPANSION_ROWS))
        self._states = sample.rows.states[self._index]
        self._columns = problem.outputs.columns(self._states)
        self._moves_a_row = sample.rows.acceptance().sum() * sample.stride / len(self._index)

    def fit(self, gaussian: Gaussian, held_out: slice = slice(0, 0)) -> _Fit:
        if self._outputs.f is None:
            return _Fit(gaussian, expand_coordinates(self._outputs, gaussian))
        kept = (self._index < held_out.start) | (self._index >= held_out.stop)
        states, columns = self._states[kept], self._columns[kept]
        moves = self._moves_a_row * len(states)
        return _Fit(gaussian, expand_function(states, columns, moves, gaussian))


def _fit(
    problem: Problem, kernel: Kernel, proposal_covs: Floats
) -> tuple[list[_Fit | None], _Fit | None]:
    """A fit for each group of folds, or one for them all, and the fit for new draws."""
    sample = subsample(problem.chain)
    if len(sample.rows) < _FEWEST_DRAWS:
        return [], None
    fitter = GaussianFitter(sample, kernel, proposal_covs.mean(axis=0), problem.mean, problem.cov)
    expander = _Expander(problem, sample)
    edges = np.searchsorted(sample.times, problem.layout.fold_edges[::_FOLDS_A_FIT]).tolist()
    groups = [slice(start, stop) for start, stop in pairwise(edges)]
    if fitter.leverage() < _SMALL_LEVERAGE and (gaussian := fitter.fit(groups[-1])):
        only = expander.fit(gaussian)
        return [only], only

    gaussians = [fitter.fit(group) for group in groups]
    found = [each for each in gaussians if each]
    if not found:
        return [], None
    pooled = Gaussian(
        np.mean([each.mean for each in found], axis=0),
        np.mean([each.cov for each in found], axis=0),
    )
    fits = [
        expander.fit(each, group) if each else None
        for each, group in zip(gaussians, groups, strict=True)
    ]
    return fits, expander.fit(pooled)


def _sweep(
    problem: Problem, kernel: Kernel, proposal_covs: Floats, fits: list[_Fit | None]
) -> tuple[Floats, int]:
    """Batch sums of the controls, and the count of proposals that are not finite."""
    # Chains that share a proposal share solutions: each is known by the first chain of its run.
    owners = [0]
    for chain in range(1, len(proposal_covs)):
        same = np.array_equal(proposal_covs[chain], proposal_covs[chain - 1])
        owners.append(owners[-1] if same else chain)
    width = problem.plain.shape[2] + 2

    @lru_cache(maxsize=len(fits) + 1)
    def solution(owner: int, group: int) -> Solution | None:
        if (fit := fits[group]) is None:
            return None
        try:
            return Solution(kernel, proposal_covs[owner], fit.gaussian, fit.expansion)
        except FloatingPointError:  # a Gaussian too far from the proposal's scale to be of use
            return None

    def sums(block: Block) -> Floats:
        out = np.zeros((len(block.edges) - 1, width))
        group = min(block.fold // _FOLDS_A_FIT, len(fits) - 1)
        if found := solution(owners[block.chain], group):
            rows = read_rows(problem.chain, block.chain, block.start, block.stop)
            out[:, :-1], out[0, -1] = found.sums(rows, block.edges)
        return out

    with np.errstate(invalid="ignore", over="ignore"):
        total = problem.layout.sweep(sums, width, problem.threads)
    controls = total[..., :-1]
    controls[..., ~(np.abs(controls) < _HUGE).all(axis=(0, 1))] = 0
    return controls, int(total[..., -1].sum())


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
    too_short = layout.draws < _FEWEST_DRAWS
    fits, final = ([], None) if too_short else _fit(problem, chain.kernel, chain.proposal_cov)
    if final is None:
        note = "the chain has too few moves to fit a control, so these are plain means"
        return Correction("poisson", np.zeros_like(problem.plain), None, notes=(note,))

    controls, lost = _sweep(problem, chain.kernel, chain.proposal_cov, fits)
    with np.errstate(invalid="ignore", over="ignore"):  # a column that overflows gets no control
        sums, weights = blend(problem, controls)
    if lost:
        share = 1 / (1 + _LOST_MARGIN * lost / np.sqrt(layout.chains * layout.draws))
        note = (
            f"proposals that are not finite ({lost}) scale the control by {share:.2g} on this "
            "chain, and rule it out for a stream; record the points that were proposed"
        )
        return Correction("poisson", share * sums, None, notes=(note,))
    proposal_cov = np.array(chain.proposal_cov[0])
    control = PoissonControl(chain.kernel, proposal_cov, final.gaussian, final.expansion, weights)
    return Correction("poisson", sums, control if weights.any() else None)
