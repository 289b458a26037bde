"""Python threads over calls that release the GIL, with results in a fixed order."""

import operator
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Generic, TypeVar

import numpy as np

Task = TypeVar("Task")
Result = TypeVar("Result")
Other = TypeVar("Other")

# Tasks queued for each thread: enough that none idles, few enough that results do not pile up.
_LOOKAHEAD = 4

_helpers: ContextVar[ThreadPoolExecutor | None] = ContextVar("helpers", default=None)


def thread_count(threads: int | None) -> int:
    """Check a `threads` argument; None means the cores that this process may use."""
    if threads is None:
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    try:
        count = operator.index(threads)
    except TypeError:
        raise TypeError(f"threads must be an integer or None, not {threads!r}") from None
    if count < 1:
        raise ValueError(f"threads must be at least 1, or None for all cores, not {count}")
    return count


@contextmanager
def shared_helpers(threads: int) -> Iterator[None]:
    """Let every map within, nested ones too, share one set of threads with their caller."""
    if threads == 1 or _helpers.get() is not None:
        yield
        return
    with ThreadPoolExecutor(threads - 1, "mhcv") as pool:
        token = _helpers.set(pool)
        try:
            yield
        finally:
            _helpers.reset(token)


class _Job(Generic[Result]):
    """Work that is offered to the helpers. Its owner may take it back until one of them starts."""

    def __init__(self, pool: ThreadPoolExecutor, work: Callable[[], Result]) -> None:
        errors = np.geterr()  # which another thread does not inherit

        def elsewhere() -> Result:
            _helpers.set(pool)
            with np.errstate(**errors):
                return work()

        self._work, self.future = work, pool.submit(elsewhere)

    def take_back(self) -> None:
        if self.future.cancel():
            future: Future[Result] = Future()
            try:
                future.set_result(self._work())
            except Exception as error:  # which is raised in its turn
                future.set_exception(error)
            self.future = future

    def abandon(self) -> None:
        if not self.future.cancel():
            wait([self.future])


@contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    if (shared := _helpers.get()) is not None:
        yield shared
    else:
        with ThreadPoolExecutor(threads - 1, "mhcv") as own:
            yield own


def ordered_map(
    function: Callable[[Task], Result], tasks: Iterable[Task], threads: int
) -> Iterator[Result]:
    """Yield `function(task)` in the order of the tasks, so that sums do not depend on `threads`.

    The caller is one of the threads: it works while it waits. Keep a task well under a second,
    since Ctrl-C and errors wait for the running ones.
    """
    if threads == 1:
        yield from map(function, tasks)
        return
    pending: deque[_Job[Result]] = deque()

    def first() -> Result:
        for job in pending:
            if pending[0].future.done():
                break
            job.take_back()
        result = pending[0].future.result()
        pending.popleft()
        return result

    with _pool(threads) as pool:
        try:
            for task in tasks:
                pending.append(_Job(pool, partial(function, task)))
                if len(pending) >= _LOOKAHEAD * threads:
                    yield first()
            while pending:
                yield first()
        finally:
            for job in reversed(pending):
                job.abandon()


def both(
    first: Callable[[], Result], second: Callable[[], Other], threads: int
) -> tuple[Result, Other]:
    """Two results, as if in turn. A helper does `first`, and then joins the maps of `second`."""
    if threads == 1:
        return first(), second()
    with _pool(threads) as pool:
        job = _Job(pool, first)
        try:
            try:
                other = second()
            except Exception:
                job.take_back()
                job.future.result()  # its error would have come first
                raise
            job.take_back()
            return job.future.result(), other
        finally:
            job.future.cancel()  # if it runs, its maps end when the pool is shut
