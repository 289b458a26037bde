"""From a user's chain and arguments to the `Problem` that the methods are given."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._chain import Chain, Draws
from .._chain.copies import copies
from .._estimands import ESTIMANDS, Estimands, Outputs, Request, Scan
from .._fitting.layout import Block, Layout
from .._fitting.problem import Problem
from .._memory import require
from .._native.series import extremes
from .._progress import Progress
from .._threads import thread_count
from .._types import Floats, Indices, StateFunction

# A batch sum in standard units must survive being squared.
_LARGEST_SUM = 1e120
# A pass over fewer blocks than this is over before threads start.
_FEWEST_BLOCKS = 8
# Points at which the user's density is called, unless they say.
_EVALUATIONS = 2000
# With fewer, the spread of what they show would be no guide to its error.
_FEWEST_EVALUATIONS = 50


def _scan(draws: Draws, layout: Layout, outputs: Outputs, count: int) -> Iterator[Floats]:
    """See `Scan`."""
    if count >= draws.total:
        for block in layout.blocks:
            yield outputs.at(draws, block.chain, block.draws)
        return
    chain, draw = draws.spaced(count)
    for start in range(0, count, layout.block_rows):
        part = slice(start, start + layout.block_rows)
        yield outputs.at(draws, chain[part], draw[part])


# The arrays of batch sums that are held at once, at the least.
_COPIES = 6


def check_sums(plain: Floats, layout: Layout, outputs: Outputs) -> None:
    if not np.abs(plain).max() < _LARGEST_SUM:
        batch, column = np.argwhere(~(np.abs(plain) < _LARGEST_SUM))[0]
        chain = int(np.searchsorted(layout.batching.starts, batch, side="right")) - 1
        raise ValueError(
            f"{outputs.names[column % len(outputs)]!r} is too far from its other values to be "
            f"averaged, in chain {chain} at or just after draw "
            f"{(batch - layout.batching.starts[chain]) * layout.length}; did the chain diverge? "
            f"chain.drop([{chain}]) leaves it out"
        )


def _moments(
    draws: Draws, layout: Layout, outputs: Outputs, threads: int
) -> tuple[Outputs, Floats, Floats]:
    """The outputs with the missing ones marked, the batch sums of each t and t², and their ends."""
    k = len(outputs)
    missing = np.zeros(k, dtype=bool)
    ends = []

    def sums(values: Floats, edges: Indices) -> Floats:
        moments = outputs.moments(values, edges)
        ends.append(extremes(values))
        if not np.isfinite(moments).all():
            missing[np.flatnonzero(~np.isfinite(values).all(axis=0))] = True
        return moments

    plain = _sweep(draws, layout, outputs, sums, 2 * k, threads)
    plain.reshape(-1, 2, k)[:, :, missing] = 0
    check_sums(plain, layout, outputs)
    outputs = outputs.without(missing)
    return outputs, plain, outputs.filled(extremes(np.vstack(ends)))


def _sweep(
    draws: Draws,
    layout: Layout,
    outputs: Outputs,
    sums: Callable[[Floats, Indices], Floats],
    width: int,
    threads: int,
) -> Floats:
    def block_sums(block: Block) -> Floats:
        return sums(outputs.at(draws, block.chain, block.draws), block.edges)

    # The user's f need not be safe in threads.
    parallel = outputs.f is None and draws.total > _FEWEST_BLOCKS * layout.block_rows
    return layout.unfolded.sweep(block_sums, width, threads if parallel else 1)


def _density(
    density: Any, evaluations: int | None, chain: Chain
) -> tuple[StateFunction | None, int]:
    """The user's log density as a function, and how often it may be evaluated."""
    if density is None or density is False:
        if evaluations is not None:
            raise ValueError("evaluations limits the calls of density, and no density is given")
        return None, 0
    if density is True and (density := chain._density) is None:
        raise ValueError(
            "density=True calls the log density that the source holds, and this one holds none. A "
            "sampler of emcee or zeus does, as do lmfit's Minimizer and ModelResult, and "
            "draws with their model, unless a reader or a reweighting has left it out; pass any "
            "other as a function of an (n, d) array"
            + "".join(f". Note: {each}" for each in chain._notes)
        )
    function, dim = getattr(density, "log_density", density), chain._record.dim
    if not callable(function):
        raise TypeError(
            "density must be True, a Model, or the log density as a function of an (n, d) array, "
            f"not {type(density).__name__}"
        )
    if function is not density and getattr(density, "dim", dim) != dim:
        raise ValueError(
            f"density is a model of {density.dim} coordinates, and the chain has {dim}"
        )
    evaluations = _EVALUATIONS if evaluations is None else evaluations
    return function, arguments.count(evaluations, "evaluations", _FEWEST_EVALUATIONS)


def _effort(effort: object) -> float:
    if isinstance(effort, bool) or not isinstance(effort, Real):
        raise TypeError(f"effort must be a number, not {effort!r}")
    if not 0 < float(effort) < np.inf:
        raise ValueError(f"effort must be positive and finite, not {effort}")
    return float(effort)


def pose(
    chain: Chain,
    *,
    f: StateFunction | None = None,
    mean: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    g0: Sequence[float] | None = None,
    quantiles: ArrayLike | None = None,
    covariance: bool = False,
    recorded: bool = True,
    moments: bool = True,
    density: Any = None,
    evaluations: int | None = None,
    effort: float = 1.0,
    progress: Progress | None = None,
    threads: int | None = None,
) -> Problem:
    """Check the arguments, and take the plain batch sums. Unless `recorded`, ignore `values`.

    Without `moments` the sums of the outputs and of their squares are left at zero, for a caller
    that takes them in a pass of its own.
    """
    if not isinstance(chain, Chain):
        raise TypeError(
            f"chain must be an mhcv.Chain, not {type(chain).__name__}; wrap an array of draws "
            "as mhcv.Chain(states), with whatever else the sampler recorded"
        )
    if f is not None and not callable(f):
        raise TypeError(f"f must be a function of an (n, d) array, not {type(f).__name__}")
    draws, request = Draws(chain), Request.checked(quantiles, covariance)
    mean = None if mean is None else arguments.vector(mean, "mean", draws.dim)
    cov = None if cov is None else arguments.covariance(cov, "cov", draws.dim)
    threads, progress = thread_count(threads), progress or Progress(None, "", show=False)
    budget = *_density(density, evaluations, chain), _effort(effort)
    with np.errstate(all="ignore"):
        outputs = Outputs.of(draws.resampled, f, recorded)
        layout = Layout.of(
            draws.lengths, max(draws.dim, len(outputs)), draws.independent, copies(draws)
        )
        columns = (2 + np.size(request.quantiles if request.quantiles is not None else ())) * len(
            outputs
        )
        size = _COPIES * 8 * columns * int(layout.batching.starts[-1])
        require(size, f"estimating {len(outputs):,} outputs together", "name fewer rows with only=")
        weighted = replace(layout, weights=draws.all_weights)
        plain, ends = (np.zeros((n, 2 * len(outputs))) for n in (layout.batching.starts[-1], 0))
        if moments:
            outputs, plain, ends = _moments(draws, weighted, outputs, threads)
        if draws.all_weights is not None:  # a point of next to no weight is no end of the target
            ends, layout = _moments(draws.resampled, layout, outputs, threads)[2], weighted
        scan = Scan(partial(_scan, draws, layout, outputs), draws.total, draws.all_weights)
        members = (each.prepare(request, outputs, scan) for each in ESTIMANDS)
        estimands = Estimands(outputs, tuple(each for each in members if each is not None))
        if more := estimands.width - plain.shape[1]:
            rest = _sweep(draws, layout, outputs, estimands.further_sums, more, threads)
            plain = np.hstack([plain, rest])
    return Problem(draws, estimands, layout, plain, ends, threads, mean, cov, g0, *budget, progress)
