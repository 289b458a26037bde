"""Warm-up: brings the chains into the bulk of the target, and gives them one tuned proposal.

There are up to three stages. In the burn-in each chain has its own step, so that one that starts
far out is not stuck with the step of the others. Then windows of growing length estimate the
proposal's shape, and a last stage settles its step and looks for steep sides. Those two pool all
chains. Updates come between rounds of a fixed number of steps, so they do not depend on threads or
on timing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from .._errors import warn
from .._progress import Progress
from .._types import Floats, Kernel
from ..models import _factor
from .plan import Plan
from .pool import ChainPool, interruptibly
from .start import first_states, gradient_fault
from .state import ChainState, Proposal, empty_arrays, split_rows
from .steep import SteepSides
from .tuning import ShapeTuner, StepTuner, acceptance, mixing_steps

# The default burn-in, in autocorrelation times and at least in steps.
_BURN_TIMES = 10
_LEAST_BURN = 200
# It is repeated at most this often while a chain still climbs.
_MOST_BURNS = 100
# A chain is stuck at its start if it accepts less than this share of its first few proposals.
_STUCK, _TRIAL = 0.05, 16
# Draws in all for the step. They give the acceptance rate to 0.005, a fifth of MALA's band.
_STEP_DRAWS = 5000
# Where the shape is known, the burn-in is at least this long, and the step has settled once so many
# draws agree with it. They give the rate to 0.008, or to 0.02 where the best step is less sharp.
_SHORT_BURN = 32
_SETTLED_DRAWS = {"rwm": 1200, "mala": 1200, "gi-mala": 200}
# Draws in all for the shape: these many autocorrelation times for each coordinate, within limits.
_SHAPE_TIMES = 40
_SHAPE_DRAWS = (8_000, 400_000)
# The share of a given `warmup` for the burn-in and, where the shape is tuned, for the windows.
_BURN_SHARE = 0.2
_SHAPE_SHARE = 0.5
_WINDOWS = 8
# The last window is repeated, at most this often, while it changes some ratio of two variances by
# more than the second figure. The third is more than noise has been seen to give.
_MOST_REPEATS = 16
_STILL = 2.0
_RUNAWAY = 20.0
# Rounds in the burn-in, in a window and in the last stage, and the fewest steps in one.
_BURN_ROUNDS = 25
_WINDOW_ROUNDS = 8
_STEP_ROUNDS = 12
_SHORTEST_ROUND = 8
# Each window, and each round of the last stage, is this much longer than the one before.
_GROWTH = 1.3
# Numbers in one array of recorded warm-up draws: 2 MB.
_BLOCK_NUMBERS = 1 << 18
# A step or a point beyond this has no square in double precision.
_HUGE = 1e150

# Takes in what the sampler has recorded of a round.
_Observer: TypeAlias = Callable[[dict[str, Floats]], None]


@dataclass(frozen=True)
class _Schedule:
    """The steps that each chain takes in each stage."""

    burn: int
    shape: int
    step: int
    settles: bool = False  # the last stage goes on until the step stands still

    @classmethod
    def of(cls, plan: Plan, adapt: str, settled: bool) -> "_Schedule":
        if plan.warmup is not None:
            burn = plan.warmup if adapt == "none" else int(_BURN_SHARE * plan.warmup)
            shape = int(_SHAPE_SHARE * plan.warmup) if adapt == "full" else 0
            return cls(burn, shape, plan.warmup - burn - shape)
        mixing = mixing_steps(plan.family, plan.model.dim)
        if adapt == "scale" and settled:
            burn = _SHORT_BURN if plan.family == "gi-mala" else int(_BURN_TIMES * mixing)
            step = _SETTLED_DRAWS[plan.family] // plan.chains + _STEP_ROUNDS * _SHORTEST_ROUND // 2
            return cls(max(_SHORT_BURN, burn), 0, step, settles=True)
        burn = max(_LEAST_BURN, int(_BURN_TIMES * mixing))
        step = max(_LEAST_BURN, _STEP_DRAWS // plan.chains)
        if adapt == "none":  # a proposal that was not tuned may mix slowly
            return cls(burn + _STEP_DRAWS // 4, 0, 0)
        draws = int(np.clip(_SHAPE_TIMES * mixing * plan.model.dim, *_SHAPE_DRAWS))
        return cls(burn, max(draws // plan.chains, 4 * burn) if adapt == "full" else 0, step)


def warm_up(plan: Plan, bar: Progress) -> list[ChainState]:
    """Chains that are ready to be recorded, all with the same frozen proposal."""
    states, good = interruptibly(plan, lambda: first_states(plan))
    adapt = plan.adapt if plan.adapt != "auto" else "scale" if good else "full"
    # Draws from a good guess are already in the bulk, where one step suits them all.
    settled = good and plan.start is None and plan.proposal_cov is None
    schedule = _Schedule.of(plan, adapt, settled)
    bar.restart(plan.chains * (schedule.burn + schedule.shape + schedule.step), "warm-up")
    if plan.warmup != 0:
        with ChainPool(plan, states, bar) as pool:
            _Warmer(plan, pool, bar).run(schedule, adapt != "none", settled)
    user_gradient = plan.langevin and plan.model._source != "built-in"
    if user_gradient and (fault := interruptibly(plan, lambda: gradient_fault(plan.model, states))):
        warn(fault)
    return states


class _Warmer:
    def __init__(self, plan: Plan, pool: ChainPool, bar: Progress) -> None:
        self._plan, self._pool, self._bar = plan, pool, bar
        # "gi-mala" rejects nearly every move where the target is flatter than its Gaussian.
        self._climber: Kernel = "mala" if plan.langevin else "rwm"
        self._states = pool.states
        self._factor = pool.states[0].proposal.factor

    def run(self, schedule: _Schedule, adapts: bool, settled: bool) -> None:
        plan, step = self._plan, self._states[0].proposal.step
        if settled or not adapts:
            self._burn_in_together(schedule.burn)
        else:
            tuners = [StepTuner(self._climber, step) for _ in self._states]
            self._burn_in(schedule.burn, tuners)
            step = float(np.median([tuner.step for tuner in tuners]))
        if not adapts:
            return
        tuner = StepTuner(plan.family, step)
        if plan.family == "gi-mala" and not schedule.shape:
            tuner.step, tuner.most = min(step, 1.0), 1.0
        self._find_shape(schedule.shape, tuner)
        if plan.family == "mala" and plan.adapt != "scale":
            self._find_step_and_sides(schedule, tuner, settled)
        else:
            self._find_step(schedule.step, tuner, settled and plan.family != "gi-mala")
        if schedule.settles:
            self._settle_step(schedule.step, tuner)
        self._share(tuner.step)

    def _burn_in_together(self, steps: int) -> None:
        """With the one proposal, unless a scattered start is on a slope too steep for MALA."""
        plan, proposal = self._plan, self._states[0].proposal
        trial = _TRIAL if plan.langevin and plan.start is None and steps > _TRIAL else 0
        stuck = trial and self._round(trial).min() < _STUCK
        tuners = [StepTuner(self._climber, proposal.step) for _ in self._states] if stuck else []
        self._burn_in(steps - trial, tuners)
        for state in self._states:
            state.proposal = proposal

    def _burn_in(self, steps: int, tuners: list[StepTuner]) -> None:
        """With a default `warmup`, go on until no chain gains more than chance would give it."""
        chance = 5 + 3 * math.sqrt(self._plan.model.dim)  # a stationary gain has sd sqrt(d)
        for _ in range(_MOST_BURNS):
            before = [state.log_density for state in self._states]
            for length in _lengths(steps, _BURN_ROUNDS if tuners else 1, 1, _SHORTEST_ROUND):
                rates = self._round(length)
                for state, tuner, rate in zip(self._states, tuners, rates, strict=False):
                    tuner.forget()
                    tuner.update(rate, length)
                    state.proposal = replace(self._proposal(tuner.step), kernel=self._climber)
            gain = max(s.log_density - b for s, b in zip(self._states, before, strict=True))
            if self._plan.warmup is not None or gain < chance:
                return
            self._extend(steps)
        warn(
            f"a chain's log density was still rising after {_MOST_BURNS * steps:,} steps of "
            "warm-up; the start is far out for this proposal, or the density is improper. Pass a "
            "better start, or a longer warmup"
        )

    def _find_shape(self, total: int, tuner: StepTuner) -> None:
        """With a default `warmup`, repeat the last window until the shape stands still."""
        change, steps = 1.0, 0
        for steps in _lengths(total, _WINDOWS, _GROWTH, _WINDOW_ROUNDS * _SHORTEST_ROUND):
            change = self._window(steps, tuner)
        if self._plan.warmup is not None:
            return
        for _ in range(_MOST_REPEATS):
            if change < _STILL:
                return
            self._extend(steps)
            change = self._window(steps, tuner)
        if change > _RUNAWAY:
            warn(
                "the chains were still spreading at the end of warm-up; the density may be "
                "improper in some direction. Check that every coordinate has a prior, or pass a "
                "longer warmup"
            )

    def _find_step(
        self, total: int, tuner: StepTuner, settled: bool, observe: _Observer | None = None
    ) -> None:
        for index, steps in enumerate(_lengths(total, _STEP_ROUNDS, _GROWTH, _SHORTEST_ROUND)):
            stationary = settled or index >= _STEP_ROUNDS // 2
            self._pooled_round(steps, tuner, stationary, observe if stationary else None)

    def _settle_step(self, steps: int, tuner: StepTuner) -> None:
        """Go on, a quarter as long at a time, until enough draws agree with the step."""
        for _ in range(_MOST_REPEATS):
            if tuner.draws >= _SETTLED_DRAWS[self._plan.family]:
                return
            self._extend(steps // 4)
            self._pooled_round(steps // 4, tuner, stationary=True)

    def _find_step_and_sides(self, schedule: _Schedule, tuner: StepTuner, settled: bool) -> None:
        """A narrowed shape needs its step found again. A given `warmup` keeps half for that."""
        plan, sides, before, total = self._plan, SteepSides(), self._factor, schedule.step
        given = plan.warmup is not None
        again = total // 2 if given else 0
        self._find_step(total - again, tuner, settled, sides.add)
        if schedule.settles and interruptibly(plan, partial(sides.suspected, plan.model)):
            total = max(total, _STEP_DRAWS // plan.chains)  # since their moves are rare
            self._extend(total)
            self._find_step(total, tuner, True, sides.add)
        self._factor = interruptibly(plan, partial(sides.narrowed, plan.model, before))
        if self._factor is not before:
            tuner.forget()
            if not given:
                again = total
                self._extend(again)
        self._find_step(again, tuner, settled or not given)

    def _extend(self, steps: int) -> None:
        self._bar.update(self._bar.done, (self._bar.total or 0) + steps * len(self._states))

    def _window(self, steps: int, tuner: StepTuner) -> float:
        shape = ShapeTuner(self._factor, np.array([state.point for state in self._states]))
        rounds = _lengths(steps, _WINDOW_ROUNDS, 1, _SHORTEST_ROUND)
        for index, length in enumerate(rounds):
            observe = partial(shape.add, index * shape.parts // len(rounds))
            self._pooled_round(length, tuner, observe=observe)
        with np.errstate(all="ignore"):
            self._factor, change = shape.result()
            # This kernel needs the size of the target too, and then no step is longer than one.
            if self._plan.family == "gi-mala" and 0 < (size := shape.size(self._factor)) < _HUGE:
                self._factor = _factor.Factor(self._factor.matrix() * size, np.empty(0))
                tuner.step, tuner.most = min(tuner.step / size, 1.0), 1.0
        tuner.forget()
        return change

    def _pooled_round(
        self,
        steps: int,
        tuner: StepTuner,
        stationary: bool = False,
        observe: _Observer | None = None,
    ) -> None:
        self._share(tuner.step)
        rates = self._round(steps, stationary, observe)
        tuner.update(float(rates.mean()), steps * len(rates))

    def _round(
        self, steps: int, stationary: bool = False, observe: _Observer | None = None
    ) -> Floats:
        """Advance every chain, and return its acceptance rate."""
        chains, dim = len(self._states), self._plan.model.dim
        block, total = max(1, _BLOCK_NUMBERS // (chains * dim)), np.zeros(chains)
        for done in range(0, steps, block):
            arrays = empty_arrays(chains, min(block, steps - done), dim, self._plan.kernel)
            self._pool.fill(split_rows(arrays))
            with np.errstate(all="ignore"):
                total += acceptance(arrays["log_ratio"], stationary).sum(axis=1)
                if observe is not None:
                    observe(arrays)
        return total / steps

    def _share(self, step: float) -> None:
        proposal = self._proposal(step)
        for state in self._states:
            state.proposal = proposal

    def _proposal(self, step: float) -> Proposal:
        if not 1 / _HUGE < step < _HUGE:
            fate = "accepted" if step > 1 else "rejected"
            raise ValueError(
                f"warm-up found no scale for the proposal: moves of every length were {fate}. The "
                "density may be improper, or be confined to a point or a surface"
            )
        return Proposal(self._plan.kernel, self._factor, step)


def _lengths(total: int, most: int, growth: float, shortest: int) -> list[int]:
    """Cut `total` into at most `most` parts that grow by `growth`, from `shortest` or more."""
    weights = [growth**i for i in range(most)]
    while len(weights) > 1 and total < shortest * sum(weights):
        weights.pop()
    edges = np.round(total * np.cumsum([0, *weights]) / sum(weights)).astype(int)
    return [length for length in np.diff(edges).tolist() if length]
