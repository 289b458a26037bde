"""Interleaved timings, in this process or in others, and their comparison with a target."""

import contextlib
import math
import multiprocessing
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias
from unittest import mock

from bench.pages import figure
from mhcv import DiagnosticWarning
from mhcv._native.special import active_isa, available_isas

Work: TypeAlias = Callable[[], object]
Side: TypeAlias = Callable[[], float]  # does some work, and says how many seconds it took

# Shorter work is repeated for this long, so that one reading is far above the clock's noise.
_SHORTEST_READING = 0.05
# The quick form divides the draws by this.
_QUICK = 50


@dataclass(frozen=True)
class Settings:
    data: Path
    quick: bool = False

    def size(self, full: int) -> int:
        return full // _QUICK if self.quick else full

    @property
    def rounds(self) -> int:
        return 1 if self.quick else 3

    @property
    def long_reading(self) -> float:
        """Seconds, for sides that must overlap or meet the same share of the machine's noise."""
        return _SHORTEST_READING if self.quick else 1.0


def seconds(work: Work, shortest: float = _SHORTEST_READING, wall: bool = False) -> float:
    """The time that one call takes, from calls that fill `shortest` seconds.

    Other programs disturb the processor's time less, but work on several threads needs the wall's.
    """
    clock = time.perf_counter if wall else time.process_time
    calls, started = 0, clock()
    while True:
        work()
        calls += 1
        if (elapsed := clock() - started) >= shortest:
            return elapsed / calls


def race(sides: Sequence[Side], rounds: int) -> list[float]:
    """The least time of each side, over rounds in which each runs once."""
    times = [[side() for side in sides] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


@lru_cache(maxsize=1)
def _prepared(prepare: Callable[..., Work], *arguments: Any) -> Work:
    return prepare(*arguments)


def _timed(shortest: float, wall: bool, prepare: Callable[..., Work], *arguments: Any) -> float:
    return seconds(_prepared(prepare, *arguments), shortest, wall)


def silence_diagnostics() -> None:
    """Chains that are too short to trust are timed too."""
    warnings.simplefilter("ignore", DiagnosticWarning)


class Worker(ProcessPoolExecutor):
    """A fresh process, in which mhcv and JAX run the instruction set `isa`, or this one's."""

    def __init__(self, isa: str | None = None) -> None:
        super().__init__(1, multiprocessing.get_context("spawn"), silence_diagnostics)
        self.isa = isa or active_isa()
        narrower = {"XLA_FLAGS": "--xla_cpu_max_isa=AVX2"} if self.isa == "avx2" else {}
        with mock.patch.dict(os.environ, MHCV_ISA=self.isa, **narrower):
            self.submit(os.getpid).result()  # the first task starts the process

    def side(
        self,
        prepare: Callable[..., Work],
        *arguments: Any,
        shortest: float = _SHORTEST_READING,
        wall: bool = False,
    ) -> Side:
        """Times `prepare(*arguments)()` there, leaving the preparation out."""
        return lambda: self.submit(_timed, shortest, wall, prepare, *arguments).result()


@contextlib.contextmanager
def each_instruction_set() -> Iterator[list[Worker]]:
    """A worker for each set that this machine runs, the widest first."""
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(Worker(isa)) for isa in reversed(available_isas())]


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Keep to one core. Threads that start meanwhile, as XLA's do, stay on it for good."""
    if not hasattr(os, "sched_getaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def duration(time_taken: float) -> str:
    unit = min(3, max(0, math.ceil(-math.log10(time_taken) / 3)))
    return f"{figure(time_taken * 1000**unit)} {('s', 'ms', 'µs', 'ns')[unit]}"


def at_least(value: float, target: float, unit: str = "×") -> list[str]:
    """The cells "measured" and "target"."""
    return [figure(value) + unit, f"≥ {target:,g}{unit}" + ("" if value >= target else ", MISSED")]


def at_most(value: float, target: float, unit: str = "×") -> list[str]:
    return [figure(value) + unit, f"≤ {target:,g}{unit}" + ("" if value <= target else ", MISSED")]
