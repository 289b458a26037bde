"""The bounded subsample of a chain on which everything is fitted."""

from dataclasses import dataclass

import numpy as np

from ..._chain import Chain
from ..._rows import Rows
from ..._types import Indices

# Rows wanted: fitting p unknowns to n rows adds about 2p / n to the estimate's variance.
_FEWEST_ROWS = 10_000
_ROWS_AN_UNKNOWN = 6
# Numbers in one array of the subsample, unless that leaves fewer than this many rows a coordinate.
_MOST_NUMBERS = 3_000_000
_FEWEST_ROWS_A_COORDINATE = 4


@dataclass(frozen=True)
class Subsample:
    """Evenly spaced draws of all chains in turn, in the order of time."""

    rows: Rows
    times: Indices
    stride: float  # the draws that each row stands for


def scattered(count: int, wanted: int) -> Indices:
    """About `wanted` of `count` rows, spread evenly but with no period that could skip a chain."""
    if wanted >= count:
        return np.arange(count)
    golden = (np.sqrt(5) - 1) / 2
    return np.unique((np.arange(wanted) * golden % 1 * count).astype(np.intp))


def subsample(chain: Chain) -> Subsample:
    chains, draws, dim = chain.states.shape
    unknowns = dim * (dim + 3) // 2 if chain.kernel == "rwm" else dim
    wanted = min(max(_FEWEST_ROWS, _ROWS_AN_UNKNOWN * unknowns), _MOST_NUMBERS // dim)
    count = min(chains * draws, max(wanted, _FEWEST_ROWS_A_COORDINATE * dim))
    order = np.arange(count)
    times = order * draws // count
    return Subsample(chain._record.rows(order % chains, times), times, chains * draws / count)
