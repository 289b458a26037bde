"""The method "poisson" on a stored chain."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..._error_bar import Allowance, share_despite_lost
from ..._errors import UnsuitableError
from ..._fitting.layout import Block
from ..._fitting.problem import Problem
from ..._fitting.subsample import Subsample, scattered
from ..._proposal import ProposalLaw
from ..._rows import Rows
from ..._types import Flags, Floats, Kernel
from ..method import Candidate, Family, Method
from .control import PoissonControl, Solution
from .expansion import Expansion, expand_coordinates, expand_function
from .gaussian import Gaussian, GaussianFitter
from .weights import cross_fit, partners_of

# Rows wanted: fitting p unknowns to n rows adds about 2p / n to the estimate's variance.
_FEWEST_ROWS, _ROWS_AN_UNKNOWN = 10_000, 6
# Numbers in one array of the subsample, unless that leaves fewer than this many rows a coordinate.
_MOST_NUMBERS, _FEWEST_ROWS_A_COORDINATE = 3_000_000, 4
# A squared length, in steps of the proposal, beyond which a row could overflow the fit.
_WILD = 1e40
# Neighbouring folds that share one fit of the Gaussian, made without them.
_FOLDS_A_FIT = 2
# With less leverage than this, one fit serves all folds: it can hide only that share of the error.
_SMALL_LEVERAGE = 0.03
# Fewer draws a chain leave nothing to fit on.
_FEWEST_DRAWS = 16
# A function is expanded on this many numbers, as long as its rows stay in this range.
_EXPANSION_NUMBERS = 80_000
_FEWEST_EXPANSION_ROWS, _MOST_EXPANSION_ROWS = 500, 3000
# A control whose sum is beyond this is dropped: its fourth power could overflow.
_HUGE = 1e60


@dataclass(frozen=True)
class _Fit:
    gaussian: Gaussian
    expansion: Expansion


def _tame(rows: Rows, step_variances: Floats, law: ProposalLaw) -> Flags:
    assert rows.proposals is not None
    centre = np.median(rows.states[:: len(rows) // 16 + 1], axis=0)
    gaps = rows.states - centre
    length = np.square(gaps, out=gaps) @ (1 / step_variances)
    np.subtract(rows.proposals, centre, out=gaps)
    length += np.square(gaps, out=gaps) @ (1 / step_variances)
    if law.langevin and rows.gradients is not None:
        length += np.square(rows.gradients, out=gaps) @ step_variances
    return np.asarray(length < _WILD)


def _subsample(
    problem: Problem, law: ProposalLaw, proposal_cov: Floats
) -> tuple[Subsample, Rows, float]:
    """Evenly spaced draws less any wild ones, their rows, and the draws that each stands for."""
    draws, dim = problem.draws, problem.draws.dim
    unknowns = dim if law.langevin else dim * (dim + 3) // 2
    wanted = min(max(_FEWEST_ROWS, _ROWS_AN_UNKNOWN * unknowns), _MOST_NUMBERS // dim)
    subsample = Subsample.spaced(problem, max(wanted, _FEWEST_ROWS_A_COORDINATE * dim))
    rows, stride = draws.rows(*subsample.at), draws.total / len(subsample)
    if not (tame := _tame(rows, np.diag(proposal_cov), law)).all():
        subsample = subsample.kept(tame)
        rows = draws.rows(*subsample.at)
    return subsample, rows, stride


class _Expander:
    """Expands the outputs on a subsample, with some of its rows held out."""

    def __init__(self, problem: Problem, subsample: Subsample, rows: Rows, stride: float) -> None:
        self._estimands, outputs = problem.estimands, problem.estimands.outputs
        wanted = min(
            _EXPANSION_NUMBERS // max(problem.draws.dim, len(outputs)), _MOST_EXPANSION_ROWS
        )
        self._index = scattered(len(rows), max(wanted, _FEWEST_EXPANSION_ROWS))
        self._states = self._values = rows.states[self._index]
        if not outputs.are_coordinates:
            self._values = outputs.at(problem.draws, *(each[self._index] for each in subsample.at))
            self._moves_a_row = rows.acceptance().sum() * stride / len(self._index)

    def fit(self, gaussian: Gaussian, held_out: slice = slice(0, 0)) -> _Fit:
        kept = (self._index < held_out.start) | (self._index >= held_out.stop)
        estimands, states = self._estimands, self._states[kept]
        if estimands.outputs.are_coordinates:
            return _Fit(gaussian, expand_coordinates(estimands, states, gaussian))
        values, moves = self._values[kept], self._moves_a_row * len(states)
        return _Fit(gaussian, expand_function(estimands, states, values, moves, gaussian))


def _fit(
    problem: Problem, law: ProposalLaw, proposal_covs: Floats
) -> tuple[list[_Fit | None], _Fit | None]:
    """A fit for each group of folds, or one for them all, and the fit for new draws."""
    subsample, rows, stride = _subsample(problem, law, proposal_covs[0])
    if min(len(rows), max(problem.draws.lengths)) < _FEWEST_DRAWS:
        return [], None
    fitter = GaussianFitter(
        rows, stride, law, proposal_covs.mean(axis=0), problem.mean, problem.cov
    )
    expander = _Expander(problem, subsample, rows, stride)
    groups = [slice(*ends) for ends in pairwise(subsample.folds[::_FOLDS_A_FIT].tolist())]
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
    width = problem.estimands.width + 2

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
        if found := solution(owners[block.chain], min(block.fold // _FOLDS_A_FIT, len(fits) - 1)):
            rows = problem.draws.rows(block.chain, block.draws)
            out[:, :-1], out[0, -1] = found.sums(rows, block.edges)
        return out

    total = problem.layout.sweep(sums, width, problem.threads)
    controls = total[:, :-1]
    controls[:, ~(np.abs(controls) < _HUGE).all(axis=0)] = 0
    return controls, int(total[:, -1].sum())


def _families(problem: Problem, _: object) -> Iterator[Family]:
    """One control, fitted out of fold. That for new draws has the first chain's proposal."""
    law, proposal_covs = problem.draws.law, problem.draws.proposal_cov
    assert law is not None
    assert proposal_covs is not None
    fits, final = _fit(problem, law, proposal_covs)
    if final is None:
        raise UnsuitableError("the chain has too few moves to fit a control")
    controls, lost = _sweep(problem, law.name, proposal_covs, fits)
    sums, weights = cross_fit(problem, controls)
    share = share_despite_lost(lost, problem.draws.total)
    candidates = (Candidate(share * sums, Allowance(skewed=1.0)),)
    if lost:
        note = (
            f"proposals that are not finite ({lost}) scale the control by {share:.2g} on this "
            "chain, and rule it out for a stream; record the points that were proposed"
        )
        yield Family(candidates, notes=(note,))
        return
    fitted = np.array(proposal_covs[0]), final.gaussian, final.expansion
    whole = PoissonControl(law.name, *fitted, weights, partners_of(problem.estimands))
    yield Family(candidates, lambda used: replace(whole, weights=weights * used))


METHOD = Method(_families, "proposals", "is valid")
