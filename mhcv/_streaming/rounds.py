"""Advancing every chain into its running sums, on threads or on an executor.

Work goes out in rounds whose length follows the clock. That cannot change a result, since neither
the sampler nor the sums depend on how a run is cut.
"""

import contextlib
import copy
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._sampling.plan import Plan
from .._sampling.state import ChainState, empty_rows
from ..models import Model
from .fitting import Sums
from .rows import stretch

# Numbers in one array of the draws that are in memory at a time, for each running chain.
_BUFFER_NUMBERS = 1 << 17
# Seconds in a round. On threads Ctrl-C waits for it; on an executor it must hide the cost of
# sending the model and the sums.
_THREAD_ROUND = 0.2
_EXECUTOR_ROUND = 2.0
# A round is at most this many times the last, which may have been too short to time.
_GROWTH = 8
# An executor that finishes no task in this many seconds, or in this many times the length of a
# task, has lost its workers. A queue or a restart takes less.
_PATIENCE_SECONDS = 600.0
_PATIENCE_TASKS = 20
# Seconds between looks at the futures, since a cancelled one may wake nobody.
_POLL = 0.1


class Leg(NamedTuple):
    """One chain's state and sums, and the seconds that its latest draws took, each."""

    state: ChainState
    sums: Sums
    seconds: float


def _advance(model: Model, leg: Leg, draws: int, turn: Any = None) -> Leg:
    """Take `draws` more steps in place. `turn` is a lock to hold while the user's f may run."""
    began, size = time.perf_counter(), min(draws, max(1, _BUFFER_NUMBERS // model.dim))
    buffer = empty_rows(size, model.dim, leg.state.proposal.kernel)
    for done in range(0, draws, size):
        rows = stretch(buffer, 0, draws - done)
        leg.state.advance(model, rows)
        with turn or contextlib.nullcontext():
            leg.sums.add(rows)
    return leg._replace(seconds=(time.perf_counter() - began) / draws)


def advance_chain(model: Model, leg: Leg, draws: int) -> Leg:
    """The task for an executor. It works on copies, so a scheduler may run it twice."""
    return _advance(model, Leg(copy.deepcopy(leg.state), leg.sums.copy(), leg.seconds), draws)


class Rounds:
    """The chains of a run. After any exception their sums are valid, if unequal in length."""

    def __init__(
        self,
        plan: Plan,
        states: Sequence[ChainState],
        sums: Sequence[Sums],
        executor: Executor | None,
        calls_f: bool,
    ) -> None:
        self._plan, self._executor = plan, executor
        self._legs = [Leg(s, own, s.step_seconds) for s, own in zip(states, sums, strict=True)]
        self._turn = threading.Lock() if calls_f else None  # f need not be safe in threads
        self._step = self.draws

    @property
    def draws(self) -> int:
        """For each chain."""
        return min(leg.sums.own_draws for leg in self._legs)

    @property
    def seconds_per_draw(self) -> float:
        """What one more draw of every chain costs, if an executor has a worker for each."""
        waves = -(-len(self._legs) // self._plan.threads) if self._executor is None else 1
        return waves * max(leg.seconds for leg in self._legs)

    def merged(self) -> Sums:
        sums: Any = self._legs[0].sums.copy()
        for leg in self._legs[1:]:
            sums.merge(leg.sums)
        return sums  # type: ignore[no-any-return]

    def run_to(self, draws: int) -> Iterator[int]:
        """Bring every chain to `draws`, and yield the count after each round."""
        while self.draws < draws:
            seconds = _THREAD_ROUND if self._executor is None else _EXECUTOR_ROUND
            self._step = max(1, min(_GROWTH * self._step, int(seconds / self.seconds_per_draw)))
            step = min(self._step, draws - self.draws)
            if self._executor is None:
                self._on_threads(step)
            else:
                self._on_executor(self._executor, step)
            yield self.draws

    def _on_threads(self, step: int) -> None:
        model, threads = self._plan.model, min(self._plan.threads, len(self._legs))
        advance = partial(_advance, model, draws=step, turn=self._turn)
        if threads == 1:
            self._legs = list(map(advance, self._legs))
            return
        # The caller only waits, since a foreign density could swallow its KeyboardInterrupt.
        errors = np.geterr()
        with ThreadPoolExecutor(threads, "mhcv", lambda: np.seterr(**errors)) as pool:
            self._legs = list(pool.map(advance, self._legs))

    def _on_executor(self, executor: Executor, step: int) -> None:
        patience = max(_PATIENCE_SECONDS, _PATIENCE_TASKS * step * self.seconds_per_draw)
        pending: dict[Future[Leg], int] = {}
        try:
            for index, leg in enumerate(self._legs):
                pending[executor.submit(advance_chain, self._plan.model, leg, step)] = index
            deadline = time.monotonic() + patience
            while pending:
                wait(pending, _POLL, FIRST_COMPLETED)
                for future in [future for future in pending if future.done()]:
                    index = pending.pop(future)
                    if future.cancelled():
                        raise RuntimeError(
                            f"the executor cancelled the task of chain {index}; was it shut down?"
                        )
                    self._legs[index] = future.result()
                    deadline = time.monotonic() + patience
                if time.monotonic() > deadline:
                    raise TimeoutError(
                        f"the executor has finished no task for {patience:.0f} seconds, and chains "
                        f"{sorted(pending.values())} are waiting; has it any workers left?"
                    )
        finally:
            for future in pending:
                future.cancel()
