"""`estimate`: posterior means of a stored chain."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._chain import Chain
from .._controls.layout import Block, Layout
from .._controls.outputs import Outputs, checked_values
from .._controls.problem import Problem
from .._threads import shared_helpers, thread_count
from .._types import Floats, StateFunction
from .auto import METHODS, choose
from .diagnostics import stuck_chains
from .result import Estimate
from .summary import summarise
from .totals import ChainSums, Totals

# Draws that fix the centre and scale of each output, which only need to be roughly right.
_PREVIEW_DRAWS = 512
# A batch sum in standard units must survive being squared.
_LARGEST_SUM = 1e120


def _outputs(chain: Chain, f: StateFunction | None) -> Outputs:
    chains, draws, dim = chain.states.shape
    preview = chain.states[:, :: -(-chains * draws // _PREVIEW_DRAWS)]
    states = arguments.as_float64(preview).reshape(-1, dim)
    returned = states if f is None else f(states.copy())
    values = checked_values(returned, states)
    gaps = values - values[0]  # so that a constant is centred exactly
    size = np.abs(gaps).max(axis=0)
    size[size == 0] = 1.0
    spread = np.std(gaps / size, axis=0)
    names = chain.names if f is None else getattr(f, "names", arguments.column_names(returned))
    if names is None:
        names = [f"f[{j}]" for j in range(values.shape[1])]
    return Outputs(
        f,
        center=values[0] + size * np.mean(gaps / size, axis=0),
        scale=size * np.where(spread > 0, spread, 1.0),
        names=arguments.coordinate_names(names, values.shape[1]),
    )


def pose(
    chain: Chain,
    *,
    f: StateFunction | None = None,
    mean: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    threads: int | None = None,
) -> Problem:
    """Check the arguments, and take the plain batch sums."""
    if not isinstance(chain, Chain):
        raise TypeError(
            f"chain must be an mhcv.Chain, not {type(chain).__name__}; wrap an array of draws "
            "as mhcv.Chain(states), with whatever else the sampler recorded"
        )
    if f is not None and not callable(f):
        raise TypeError(f"f must be a function of an (n, d) array, not {type(f).__name__}")
    chains, draws, dim = chain.states.shape
    mean = None if mean is None else arguments.vector(mean, "mean", dim)
    cov = None if cov is None else arguments.covariance(cov, "cov", dim)
    threads = thread_count(threads)
    with np.errstate(all="ignore"):
        outputs = _outputs(chain, f)
    layout = Layout.of(chains, draws, max(dim, len(outputs)))

    def sums(block: Block) -> Floats:
        states = chain.states[block.chain, block.start : block.stop]
        return outputs.sums(arguments.as_float64(states), block.edges)

    # The user's f need not be safe in threads, and a short pass is over before they start.
    parallel = f is None and chain.states.size > 8 * layout.block_rows * dim
    with np.errstate(all="ignore"):
        plain = layout.sweep(sums, 2 * len(outputs), threads if parallel else 1)
    if not (np.abs(plain) < _LARGEST_SUM).all():
        index, batch, column = np.argwhere(~(np.abs(plain) < _LARGEST_SUM))[0]
        raise ValueError(
            f"{outputs.names[column % len(outputs)]!r} is too far from its other values to be "
            f"averaged, in chain {index} at or just after draw {batch * layout.length}; did the "
            "chain diverge?"
        )
    return Problem(chain, outputs, layout, plain, threads, mean, cov)


def totals_of(
    chain: Chain,
    method: str = "auto",
    *,
    f: StateFunction | None = None,
    mean: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    g0: Sequence[float] | None = None,
    threads: int | None = None,
) -> Totals:
    """The batch sums behind `estimate`, which has the same arguments."""
    method = arguments.choice(method, "method", METHODS)
    if g0 is not None and method != "paper":
        raise ValueError(f'g0 belongs to method="paper", and method="{method}" does not use it')
    problem = pose(chain, f=f, mean=mean, cov=cov, threads=threads)
    correction, layout = choose(problem, method, g0=g0), problem.layout
    return Totals(
        tuple(
            ChainSums(layout.draws, layout.length, plain, sums)
            for plain, sums in zip(problem.plain, correction.sums, strict=True)
        ),
        problem.outputs,
        correction.method,
        independent=chain.independent,
        notes=correction.notes,
        inflation=correction.inflation,
        doubt=correction.doubt,
        alarms=tuple(stuck_chains(chain, layout)),
    )


def estimate(
    chain: Chain,
    method: str = "auto",
    *,
    f: StateFunction | None = None,
    mean: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    g0: Sequence[float] | None = None,
    threads: int | None = None,
) -> Estimate:
    """Estimate posterior means, with most of the Monte Carlo error removed.

    Args:
        chain: The draws, with whatever else the sampler recorded.
        method: "auto" takes the best control that the chain allows and that is safe on it; what
            it chooses may change between releases. "paper" and "poisson" need proposals, "stein"
            gradients, and "surrogate" log densities or RWM log ratios. "plain" uses no control.
        f: Maps an (n, d) array of states to (n,) or (n, k), whose means are wanted; by default
            the states themselves. Its attribute `names`, or the columns of a DataFrame that it
            returns, label the rows.
        mean: The mean of the Gaussian approximation of "paper" and "poisson".
        cov: Its covariance. Either comes from the chain if it is not given.
        g0: The six parameters of G₀, for "paper" only; see `fit_g0`.
        threads: By default, the cores that this process may use. The result does not depend on it.

    Warns:
        DiagnosticWarning: The chains disagree, one is stuck or too short for its error bar, or a
            boundary or a jump in the density rules a method out.
    """
    try:
        with shared_helpers(threads := thread_count(threads)):
            totals = totals_of(chain, method, f=f, mean=mean, cov=cov, g0=g0, threads=threads)
            return summarise(totals, threads=threads)
    except KeyboardInterrupt as interrupt:
        interrupt.chain = chain  # type: ignore[attr-defined]
        raise
