"""`mhcv.sample`: warm up, then record."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import count, flag
from .._chain import Chain, trusted_chain
from .._memory import require
from .._progress import Progress
from .._types import Floats
from ..models import Model
from .plan import Plan, make_plan
from .pool import ChainPool
from .state import ChainState, Proposal, empty_arrays, row_bytes, split_rows
from .warmup import warm_up


def sample(
    model: Model,
    draws: int,
    *,
    kernel: str = "auto",
    chains: int = 4,
    warmup: int | None = None,
    seed: Any = None,
    start: ArrayLike | None = None,
    proposal_cov: ArrayLike | None = None,
    adapt: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> Chain:
    """Run Metropolis-Hastings chains, and record all that `estimate` can use.

    Args:
        model: one of `mhcv.models`.
        draws: for each chain, after warm-up.
        kernel: "rwm", "mala", "gi-mala" (Gaussian-invariant MALA), or "auto": the last for a large
            regression that is nearly Gaussian, and else MALA where the model has a gradient.
        chains: how many. They share one proposal, which is frozen after warm-up.
        warmup: discarded steps for each chain; by default as many as the model and `adapt` need.
        seed: whatever `numpy.random.default_rng` takes. The draws do not depend on `threads`.
        start: (d,) or (chains, d); by default the model finds scattered points.
        proposal_cov: a variance, a diagonal or a matrix. MALA's proposal has the mean
            x + proposal_cov @ gradient / 2.
        adapt: what warm-up tunes: "none", "scale", or "full" for the scale and the covariance.
            "auto" is "none" if `proposal_cov` is given, and otherwise the best for the model.
        threads: by default the cores that this process may use, but one for a `Density`.
        progress: by default a bar appears on a terminal or in a notebook after a second or two.

    Raises:
        KeyboardInterrupt: its attribute `chain` holds the draws so far, or None if there are none.
        MemoryError: the draws would not fit; `integrate` does not store them.

    Example:
        >>> model = mhcv.models.Density(lambda x: -x @ x / 2, 3)
        >>> mhcv.sample(model, 1000, seed=1).states.shape
        (4, 1000, 3)
    """
    draws = count(draws, "draws")
    show = None if progress is None else flag(progress, "progress")
    plan = make_plan(
        model,
        kernel=kernel,
        chains=chains,
        warmup=warmup,
        seed=seed,
        start=start,
        proposal_cov=proposal_cov,
        adapt=adapt,
        threads=threads,
    )
    require(
        plan.chains * draws * row_bytes(model.dim, plan.kernel),
        f"storing draws={draws:,} for each of {plan.chains} chains",
        "mhcv.integrate estimates means without storing the draws",
    )
    plan = replace(plan, model=model._fastest())
    try:
        with Progress(None, "warm-up", show) as bar:
            states = warm_up(plan, bar)
            bar.restart(plan.chains * draws, "sampling")
            return record(plan, states, draws, bar)
    except KeyboardInterrupt as interrupt:
        vars(interrupt).setdefault("chain", None)
        raise


def record(plan: Plan, states: Sequence[ChainState], draws: int, bar: Progress) -> Chain:
    """Advance every chain by `draws`. A KeyboardInterrupt gets those so far as its `chain`."""
    arrays = empty_arrays(len(states), draws, plan.model.dim, plan.kernel)
    proposal = states[0].proposal
    with ChainPool(plan, states, bar) as pool:
        try:
            pool.fill(split_rows(arrays), short_first=plan.model._source != "built-in")
        except KeyboardInterrupt as interrupt:
            kept = min(pool.done)
            vars(interrupt)["chain"] = _chain(plan, proposal, arrays, kept) if kept else None
            raise
    return _chain(plan, proposal, arrays, draws)


def _chain(plan: Plan, proposal: Proposal, arrays: dict[str, Floats], draws: int) -> Chain:
    recorded: dict[str, Any] = {name: array[:, :draws] for name, array in arrays.items()}
    covs = np.broadcast_to(proposal.cov, (len(arrays["states"]), *[plan.model.dim] * 2))
    return trusted_chain(
        kernel=proposal.law.name,
        proposal_cov=covs,
        names=plan.model.names,
        smooth=plan.model._smooth,
        rounding=plan.model._rounding,
        **recorded,
    )
