"""`integrate`: sample and estimate together, in memory that does not grow with the draws."""

import inspect
import time
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._chain import Chain, trusted_chain
from .._controls import method_names
from .._estimation.conclusion import conclude
from .._estimation.estimate import totals_of
from .._estimation.pose import pose
from .._estimation.result import Estimate
from .._estimation.strays import sampler_alarms
from .._estimation.totals import Totals
from .._progress import Progress
from .._sampling.plan import Plan, make_plan
from .._sampling.sample import record
from .._sampling.state import ChainState, row_bytes
from .._sampling.warmup import warm_up
from .._types import StateFunction
from ..models import Model
from .fitting import check_method, continued_sums
from .rounds import Rounds
from .stopping import Goal, checked_target

# The pilot is half the run, so that its fit is nearly as good as one on all of it. But no fit
# uses more draws than this, over all chains ...
_PILOT_DRAWS = 160_000
# ... and they may take no more memory than this.
_PILOT_BYTES = 100_000_000
# Draws for each chain: a run this short is all pilot.
_SHORTEST_PILOT = 100
# Draws over all chains that first tell how long a run to `mcse` will be.
_FIRST_PILOT = 4_000
# The most that fitting on the whole pilot, in place of the first, can be hoped to gain.
_HOPE = 1e4
# After Ctrl-C, a pilot that took this many seconds is worth the few more that a fit takes.
_WORTH_FITTING = 60.0
# A floor that is this many times below the goal costs the run a hundredth of its length.
_ABOVE_ROUNDING = 10.0


def integrate(
    model: Model,
    draws: int | None = None,
    *,
    mcse: ArrayLike | None = None,
    method: str = "auto",
    f: StateFunction | None = None,
    quantiles: ArrayLike | None = None,
    covariance: bool = False,
    executor: Executor | None = None,
    **sample_options: Any,
) -> Estimate:
    """Estimate posterior means from a run that is not stored.

    The controls are fitted on a first stretch of bounded size, and the rest is streamed. Every
    draw after warm-up counts. Ctrl-C returns the estimate so far, with a warning.

    Args:
        model: One of `mhcv.models`.
        draws: Stop after this many for each chain.
        mcse: Stop once every standard error is at most this: one number, or one for each mean.
            Give `draws`, `mcse` or both.
        method: As in `estimate`.
        f: As in `estimate`.
        quantiles: As in `estimate`.
        covariance: As in `estimate`.
        executor: Streams each chain as a series of tasks; the result is the same to the bit on
            like machines. Warm-up and the first stretch run in this process.
        **sample_options: The keyword arguments of `sample`.

    Raises:
        ValueError: `mcse` would take more than a day, and `draws` sets no limit. This error, and
            any other that ends the stream, has the estimate so far as its attribute `estimate`.

    Warns:
        DiagnosticWarning: As `estimate` does; or the run was interrupted, or cannot reach `mcse`.

    Example:
        >>> model = mhcv.models.Gaussian([1.0, 2.0], np.eye(2))
        >>> mhcv.integrate(model, mcse=1e-4, seed=1).mean.round(3)
        array([1., 2.])
    """
    if draws is None and mcse is None:
        raise ValueError("pass draws, mcse or both, to say when the run should stop")
    goal = Goal(
        None if draws is None else arguments.count(draws, "draws"),
        None if mcse is None else checked_target(mcse),
    )
    check_method(arguments.choice(method, "method", method_names()), f, quantiles, covariance)
    if f is not None and not callable(f):
        raise TypeError(f"f must be a function of an (n, d) array, not {type(f).__name__}")
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}; for "
            "Dask, pass client.get_executor()"
        )
    progress = sample_options.pop("progress", None)
    show = None if progress is None else arguments.flag(progress, "progress")
    for name in sample_options.keys() - inspect.signature(make_plan).parameters:
        raise TypeError(f"integrate takes the keyword arguments of sample, and {name} is not one")
    plan = make_plan(model, **sample_options)
    if method == "stein" and not plan.langevin:
        raise ValueError(
            'method="stein" needs gradients, which kernel="rwm" does not record; use "auto"'
        )

    plan = replace(plan, model=_precise_enough(model, goal, f))

    with Progress(None, "warm-up", show) as bar:
        states = warm_up(plan, bar)
        bar.restart(goal.draws and plan.chains * goal.draws, "sampling")
        wanted = {"f": f, "quantiles": quantiles, "covariance": covariance}
        run = _Run(plan, states, goal, method, wanted, executor, bar)
        try:
            run.fit()
            run.stream()
        except KeyboardInterrupt:
            if run.rounds is None and run.pilot is None:
                raise
            run.alarms += (
                "the run was interrupted, so this is the estimate from the draws so far",
            )
        except Exception as error:
            if run.rounds is not None:
                vars(error)["estimate"] = run.estimate(quiet=True)
            raise
    return run.estimate(quiet=False)


def _precise_enough(model: Model, goal: Goal, f: StateFunction | None) -> Model:
    """Its fastest form, unless the rounding of that may stand in the way of `mcse`."""
    fastest = model._fastest()
    if goal.mcse is None or not fastest._rounding:
        return fastest
    floor = fastest._rounding * np.sqrt(np.diag(model.laplace()[1]).max())
    return fastest if f is None and _ABOVE_ROUNDING * floor < np.min(goal.mcse) else model


class _Run:
    """A run after warm-up: first a stored pilot, then rounds that continue its chains."""

    def __init__(
        self,
        plan: Plan,
        states: list[ChainState],
        goal: Goal,
        method: str,
        wanted: dict[str, Any],
        executor: Executor | None,
        bar: Progress,
    ) -> None:
        self._plan, self._states, self._goal, self._bar = plan, states, goal, bar
        self._method, self._wanted, self._executor = method, wanted, executor
        self._began = time.monotonic()
        self._pilot_draws = 0
        self.pilot: Chain | None = None
        self.rounds: Rounds | None = None
        self.alarms: tuple[str, ...] = ()

    def _pilot_size(self, run: float) -> int:
        """For each chain, in a run of this length."""
        plan = self._plan
        in_all = min(_PILOT_DRAWS, _PILOT_BYTES // row_bytes(plan.model.dim, plan.kernel))
        size = max(min(run / 2, in_all / plan.chains), _SHORTEST_PILOT)
        return int(min(size, self._goal.draws or size))

    def fit(self) -> None:
        """Draw the pilot and fit on it; twice, if the first fit must tell the length of the run."""
        goal = self._goal
        size = self._pilot_size(goal.draws or np.inf)
        if goal.mcse is not None:
            first = min(size, max(_FIRST_PILOT // self._plan.chains, _SHORTEST_PILOT))
            rounds = self._fit_on(first)
            shortfall = goal.shortfall(self.estimate(quiet=True))
            goal.check_reach(first, shortfall, rounds.seconds_per_draw, _HOPE)
            size = self._pilot_size(goal.forecast(first, shortfall))
        if self._pilot_draws == 0 or 2 * size >= 3 * self._pilot_draws:  # else too little to gain
            self._fit_on(size)
        self.pilot = None

    def _fit_on(self, size: int) -> Rounds:
        try:
            more = record(self._plan, self._states, size - self._pilot_draws, self._bar)
        except KeyboardInterrupt as interrupt:
            self.pilot = _joined(self.pilot, vars(interrupt).get("chain"))
            raise
        self.pilot = _joined(self.pilot, more)
        del more
        assert self.pilot is not None
        self._bar.update(self._plan.chains * size, note="fitting")
        problem = pose(self.pilot, **self._wanted, threads=self._plan.threads)
        sums = continued_sums(problem, self._method, self._goal)
        self.alarms = tuple(sampler_alarms(problem.draws, problem.layout))
        calls_f = self._wanted["f"] is not None
        self.rounds = Rounds(self._plan, self._states, sums, self._executor, calls_f)
        self._pilot_draws = size
        return self.rounds

    def stream(self) -> None:
        goal, rounds, chains = self._goal, self.rounds, self._plan.chains
        assert rounds is not None
        while rounds.draws != goal.draws:
            estimate = self.estimate(quiet=True)
            shortfall = goal.shortfall(estimate)
            if shortfall <= 1:
                return
            goal.check_reach(rounds.draws, shortfall, rounds.seconds_per_draw)
            if goal.stalled(rounds.draws, shortfall):
                self.alarms += (
                    "the standard errors have stopped falling, so the run ends short of mcse; the "
                    "chains may not mix, the variance may be infinite, or the control may be at "
                    'its limit (method="poisson" has none). Pass draws to run on regardless',
                )
                return
            total = chains * goal.forecast(rounds.draws, shortfall)
            note = "" if goal.mcse is None else f"mcse {np.nanmax(estimate.mcse, initial=0):.2g}"
            for done in rounds.run_to(goal.next_look(rounds.draws, shortfall)):
                self._bar.update(chains * done, max(total, chains * done), note)
        self._bar.update(chains * rounds.draws)

    def estimate(self, quiet: bool) -> Estimate:
        return conclude(replace(self._totals(), alarms=self.alarms), quiet=quiet)

    def _totals(self) -> Totals:
        if self.pilot is not None and self.pilot.states.shape[1] > self._pilot_draws:
            costly = time.monotonic() - self._began > _WORTH_FITTING
            if costly or self.rounds is None:
                method = self._method if costly else "plain"
                return totals_of(self.pilot, method, **self._wanted, threads=self._plan.threads)
        assert self.rounds is not None
        return self.rounds.merged().totals(self._pilot_draws * self._plan.chains)


def _joined(first: Chain | None, second: Chain | None) -> Chain | None:
    """Two stretches of the same chains, as one."""
    if first is None or second is None:
        return first or second
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(first, name), getattr(second, name)], axis=1)
        for name in first._record.arrays()
    }
    return trusted_chain(
        kernel=first.kernel,
        proposal_cov=first.proposal_cov,
        names=first.names,
        smooth=first.smooth,
        rounding=first._rounding,
        **arrays,
    )
