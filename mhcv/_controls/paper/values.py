"""`pg_hat`: the paper's G and its estimate of PG, draw by draw."""

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Reals
from ..._fitting.layout import block_rows
from ..._proposal import law_of
from ..._rows import Rows
from ..._threads import ordered_map, thread_count
from ..._types import Floats, Kernel
from .plan import make_plan, overflow_error


def pg_hat(
    states: ArrayLike,
    proposals: ArrayLike,
    accept_prob: ArrayLike,
    *,
    mean: ArrayLike,
    cov: ArrayLike,
    c2: float,
    kernel: Kernel,
    gradients: ArrayLike | None = None,
    g0: ArrayLike | None = None,
    threads: int | None = None,
) -> tuple[Floats, Floats]:
    """The paper's G, and its unbiased estimate of PG, for each draw and coordinate of one chain.

    With α̃ the acceptance probability under N(mean, cov), and a and a_g the means of α̃ and of
    α̃ G(y) over the proposal, the estimate is G(x) + (α − α̃)(G(y) − G(x)) + a_g(x) − a(x) G(x).
    A row's result depends on that row alone.

    Args:
        states: (draws, d).
        proposals: (draws, d), each proposed from the state in its row. One that holds NaN or
            infinity counts as infinitely far away, where G and α̃ are zero.
        accept_prob: (draws,), the probability α of each move; NaN is a sure rejection.
        mean: The mean of the Gaussian approximation of the target.
        cov: Its covariance: a matrix, a diagonal or a variance.
        c2: The proposal's covariance is `c2 * cov`.
        kernel: As in `Chain`.
        gradients: (draws, d), of the log density at the states; for MALA.
        g0: The parameters (b0, b1, b2, c0, c1, c2) of G₀; by default the paper's Table 1.
        threads: By default, the cores that this process may use. The result does not depend on it.

    Returns:
        The arrays `g` and `pg`, both (draws, d).
    """
    kernel = arguments.kernel_name(kernel)
    x = _points(states, "states")
    draws, dim = x.shape
    y = _points(proposals, "proposals", x.shape)
    alpha = _probabilities(accept_prob, draws)
    if law_of(kernel).langevin and gradients is None:
        raise ValueError(
            f'kernel="{kernel}" needs gradients: that of the log density at each state'
        )
    slopes = _points(gradients, "gradients", x.shape) if law_of(kernel).langevin else None
    cov = arguments.covariance(cov, "cov", dim)
    plan = make_plan(kernel, _proposal_cov(c2, cov), arguments.vector(mean, "mean", dim), cov, g0)
    g, pg = np.empty((draws, dim)), np.empty((draws, dim))
    size = block_rows(dim)

    def fill(start: int) -> None:
        block = slice(start, start + size)
        rows = Rows(
            _finite_block(x, "states", block),
            arguments.as_float64(y[block]),
            accept_prob=np.fmax(arguments.as_float64(alpha[block]), 0.0),
            gradients=None if slopes is None else _finite_block(slopes, "gradients", block),
        )
        plan.values(law_of(kernel).as_mala(rows), g[block], pg[block])
        if not np.isfinite(pg[block]).all():
            raise overflow_error()

    starts = range(0, draws, size)
    for _ in ordered_map(fill, starts, max(1, min(thread_count(threads), len(starts)))):
        pass
    return g, pg


def _points(value: object, name: str, shape: tuple[int, ...] | None = None) -> Reals:
    given = arguments.real_array(value, name)
    array = given[:, None] if given.ndim == 1 else given
    if array.ndim != 2 or array.shape[1] == 0:
        raise ValueError(
            f"{name} must have shape (draws, d), not {given.shape}; pg_hat takes one chain at a "
            f"time, such as chain.{name}[0]"
        )
    if shape not in (None, array.shape):
        raise ValueError(f"{name} must have the shape of states, {shape}, not {given.shape}")
    return array


def _probabilities(value: object, draws: int) -> Reals:
    alpha = arguments.real_array(value, "accept_prob")
    if alpha.shape != (draws,):
        raise ValueError(
            f"accept_prob must have shape ({draws},), one number a state, not {alpha.shape}"
        )
    outside = (alpha < 0) | (alpha > 1)
    if outside.any():
        row = int(outside.argmax())
        raise ValueError(
            f"accept_prob must lie between 0 and 1, but row {row} is {alpha[row]}; from log "
            "ratios, it is np.exp(np.minimum(log_ratio, 0))"
        )
    return alpha


def _proposal_cov(c2: float, cov: Floats) -> Floats:
    step = arguments.finite_array(c2, "c2")
    if step.ndim != 0 or step <= 0:
        raise ValueError(f"c2 must be one positive number, the squared step size, not {c2!r}")
    with np.errstate(all="ignore"):
        proposal_cov = step * cov
    if not (np.isfinite(proposal_cov).all() and np.diag(proposal_cov).all()):
        raise ValueError(f"c2={c2!r} times cov is out of the range of floating point; rescale them")
    return proposal_cov


def _finite_block(array: Reals, name: str, block: slice) -> Floats:
    values = arguments.as_float64(array[block])
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"{name} must be finite, but row {block.start + row} has {values[row, column]} in "
            f"column {column}; only a rejected proposal may hold NaN or infinity"
        )
    return values
