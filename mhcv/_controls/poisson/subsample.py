"""The bounded subsample of a chain on which everything is fitted."""

from dataclasses import dataclass

import numpy as np

from ..._chain import Chain
from ..._rows import Rows
from ..._types import Flags, Floats, Indices

# Rows wanted: fitting p unknowns to n rows adds about 2p / n to the estimate's variance.
_FEWEST_ROWS = 10_000
_ROWS_AN_UNKNOWN = 6
# Numbers in one array of the subsample, unless that leaves fewer than this many rows a coordinate.
_MOST_NUMBERS = 3_000_000
_FEWEST_ROWS_A_COORDINATE = 4
# A squared length, in steps of the proposal, beyond which a row could overflow the fit.
_WILD = 1e40


@dataclass(frozen=True)
class Subsample:
    """Evenly spaced draws of all chains in turn, in the order of time, less any wild ones."""

    rows: Rows
    times: Indices
    stride: float  # the draws that each row stands for


def scattered(count: int, wanted: int) -> Indices:
    """About `wanted` of `count` rows, spread evenly but with no period that could skip a chain."""
    if wanted >= count:
        return np.arange(count)
    golden = (np.sqrt(5) - 1) / 2
    return np.unique((np.arange(wanted) * golden % 1 * count).astype(np.intp))


def _tame(rows: Rows, step_variances: Floats, *, mala: bool) -> Flags:
    assert rows.proposals is not None
    centre = np.median(rows.states[:: len(rows) // 16 + 1], axis=0)
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = rows.states - centre
        length = np.square(gaps, out=gaps) @ (1 / step_variances)
        np.subtract(rows.proposals, centre, out=gaps)
        length += np.square(gaps, out=gaps) @ (1 / step_variances)
        if mala and rows.gradients is not None:
            length += np.square(rows.gradients, out=gaps) @ step_variances
        tame: Flags = length < _WILD
    return tame


def subsample(chain: Chain) -> Subsample:
    assert chain.proposal_cov is not None
    chains, draws, dim = chain.states.shape
    unknowns = dim * (dim + 3) // 2 if chain.kernel == "rwm" else dim
    wanted = min(max(_FEWEST_ROWS, _ROWS_AN_UNKNOWN * unknowns), _MOST_NUMBERS // dim)
    count = min(chains * draws, max(wanted, _FEWEST_ROWS_A_COORDINATE * dim))
    order = np.arange(count)
    times = order * draws // count
    rows = chain._record.rows(order % chains, times)
    tame = _tame(rows, np.diag(chain.proposal_cov[0]), mala=chain.kernel == "mala")
    if not tame.all():
        times = times[tame]
        rows = chain._record.rows(order[tame] % chains, times)
    return Subsample(rows, times, chains * draws / count)
