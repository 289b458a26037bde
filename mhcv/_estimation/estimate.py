"""`estimate` and `summary`: the posterior summaries of a stored chain."""

import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._chain import Chain
from .._chain.chain import are_arguments, unscanned_chain
from .._chain.named import NamedFunction
from .._controls import method_names
from .._progress import Progress
from .._threads import shared_helpers, thread_count
from .._types import StateFunction
from .choice import Choice
from .conclusion import conclude
from .mixing import mixing_of
from .pose import pose
from .result import Estimate
from .strays import sampler_alarms
from .totals import Totals


def as_chain(source: Any, **options: Any) -> Any:
    """`source`, read with these options unless it is a chain and there are none.

    A bare array does not say which of its axes is which, and is left for `pose` to refuse.
    """
    if not options and isinstance(source, Chain | np.ndarray):
        return source
    from .._readers.read import read

    return read(source, **options)


@contextmanager
def working_on(chain: Any, progress: bool | None, threads: int | None) -> Iterator[dict[str, Any]]:
    """The threads and the progress bar, as options of `pose`. Ctrl-C keeps the chain."""
    show = None if progress is None else arguments.flag(progress, "progress")
    try:
        with shared_helpers(threads := thread_count(threads)), Progress(None, "", show) as bar:
            yield {"threads": threads, "progress": bar}
    except KeyboardInterrupt as interrupt:
        if not chain._unscanned:
            interrupt.chain = chain  # type: ignore[attr-defined]
        raise


def totals_of(chain: Chain, method: str = "auto", **options: Any) -> Totals:
    """The batch sums behind `estimate`, which has the same arguments."""
    method = arguments.choice(method, "method", method_names())
    if method == "paper":
        from .paper import paper_totals

        return paper_totals(chain, **options)
    from .selection import select  # which is slow to import
    from .wording import reweighting

    if options.get("g0") is not None:
        raise ValueError(f'g0 belongs to method="paper", and method="{method}" does not use it')
    problem = pose(chain, **options)
    correction = select(problem, method, stored=True)
    return Totals(
        correction.batching or problem.batching,
        problem.plain,
        correction.sums,
        correction.estimands or problem.estimands,
        correction.method,
        correction.allowance,
        correction.always_valid,
        notes=(*chain._notes, *reweighting(chain.log_evidence_ratio), *correction.notes),
        alarms=(*correction.warnings, *sampler_alarms(problem.draws, problem.layout)),
        unseen=correction.unseen,
        uses=correction.uses,
        mixing=mixing_of(problem),
    )


def estimate(
    chain: Any,
    method: str = "auto",
    *,
    only: str | Iterable[str] | None = None,
    derived: Mapping[str, NamedFunction] | None = None,
    f: StateFunction | None = None,
    quantiles: ArrayLike | None = None,
    covariance: bool = False,
    mean: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    g0: Sequence[float] | None = None,
    density: Any = None,
    evaluations: int | None = None,
    effort: float = 1.0,
    progress: bool | None = None,
    threads: int | None = None,
    **options: Any,
) -> Estimate:
    """Estimate posterior means and sds, with most of the Monte Carlo error removed.

    Args:
        chain: A `Chain`, or anything that `read` takes. From a dict of `Chain`'s arguments,
            "paper" with a `mean` and a `cov` reads the arrays just once, checks and all.
        method: "auto" takes the best control that the chain allows and that is safe on it; what
            it chooses may change between releases. "paper" and "poisson" need proposals, "stein"
            gradients, and "surrogate" log densities or RWM log ratios. "plain" uses no control.
        only: The rows to compute: names such as "tau" or "theta[1]", arrays such as "theta", or
            patterns with * and ?. They come in that order, and may be those of `derived`.
        derived: Further rows: a mapping from a name to a function of `p`, which returns an
            (n, ...) array for n draws. `p[name]` is such an array on the scale of the table, for a
            row, a whole array or an earlier name here; its positions count from 0. `p.states`
            has the sampler's own coordinates.
        f: Maps an (n, d) array of states to (n,) or (n, k) outputs. By default the outputs are
            the chain's `values`, or else its states. The attribute `names` of f, or the columns of
            a DataFrame that it returns, label the rows. It is refused for a run whose reader has
            put the states on another scale than the table: use `derived`.
        quantiles: Probabilities at which quantiles are wanted too.
        covariance: True estimates the outputs' covariance matrix too.
        mean: The mean of the Gaussian approximation of "paper" and "poisson".
        cov: Its covariance. Either comes from the chain if it is not given.
        g0: The six parameters of G₀, for "paper" only; see `fit_g0`.
        density: The log density as a function of an (n, d) array, a `Model`, or True for the one
            that the source holds, such as an emcee sampler's. New points explore beyond the draws,
            and settle any wall.
        evaluations: The most points at which `density` is called; 2,000 by default.
        effort: Scales the work of fitting a density and integrating it. It is a budget of work,
            not of time, so one chain gives one result. A call for means alone on an unbounded
            target fits none unless this is above 1.
        progress: By default a bar appears on a terminal or in a notebook after a second or two.
        threads: By default, the cores that this process may use. The result does not depend on it.
        **options: Those of `read`, such as `discard`.

    Warns:
        DiagnosticWarning: The chains disagree; one strays, is stuck or is too short for its error
            bar; an output is not finite; or a boundary or a jump rules a method out.

    Example:
        >>> x = np.random.default_rng(0).normal(3, 1, size=(1000, 1))
        >>> result = mhcv.estimate(mhcv.Chain(x, gradients=3 - x))
        >>> result.plain_mean.round(3), result.mean.round(3)
        (array([2.952]), array([3.]))
    """
    one_pass = method == "paper" and mean is not None and cov is not None and not options
    if one_pass and are_arguments(chain):
        chain = unscanned_chain(chain)
    chain, _ = read_with(chain, options, "estimate")
    choice = Choice.of(chain, f, only, derived, method)
    wanted = {"quantiles": quantiles, "covariance": covariance}
    given = {"mean": mean, "cov": cov, "g0": g0, "density": density, "evaluations": evaluations}
    with working_on(chain, progress, threads) as workers:
        options = wanted | given | workers | {"effort": effort}
        # A covariance joins all the outputs, and new evaluations are made just once.
        blocks = (
            [(choice.chain, choice.f)]
            if covariance or density is not None
            else choice.blocks(2 + np.size(() if quantiles is None else quantiles))
        )
        totals = (totals_of(part, method, f=own, **options) for part, own in blocks)
        return choice.named(conclude(totals))


def summary(
    source: Any, *, quantiles: ArrayLike | None = (0.05, 0.5, 0.95), **options: Any
) -> Estimate:
    """The mean, sd and quantiles of every parameter, each with its Monte Carlo error.

    Args:
        source: A `Chain`, or anything that `read` takes.
        quantiles: Their probabilities.
        **options: Those of `read`, such as `discard`, and those of `estimate`, such as `only`.

    Example:
        >>> x = np.random.default_rng(0).normal(3, 1, size=(1000, 1))
        >>> result = mhcv.summary(mhcv.Chain(x, gradients=3 - x))
        >>> result.quantiles.shape, result.sd.round(3)
        ((3, 1), array([1.]))
        >>> chain = mhcv.Chain(x, gradients=3 - x, names=["mu"])
        >>> result = mhcv.summary(chain, derived={"square": lambda p: p["mu"] ** 2})
        >>> round(result["square"].mean, 3)
        10.0
    """
    chain, options = read_with(source, options, "summary")
    return estimate(chain, quantiles=quantiles, **options)


def read_with(source: Any, options: dict[str, Any], caller: str) -> tuple[Any, dict[str, Any]]:
    """The chain, read with those of the options that are `read`'s, and those of `estimate`."""
    own = {name: value for name, value in options.items() if name in _options(estimate)}
    rest = {name: value for name, value in options.items() if name not in own}
    if rest:
        from .._readers.read import read

        for name in sorted(rest.keys() - _options(read)):
            raise TypeError(
                f"{caller} takes the options of read and estimate, and {name} is not one"
            )
    return as_chain(source, **rest), own


def _options(function: Any) -> set[str]:
    _, *others = inspect.signature(function).parameters.values()
    return {each.name for each in others if each.kind != each.VAR_KEYWORD}
