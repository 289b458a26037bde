"""Python threads over calls that release the GIL, with results in a fixed order."""

import operator
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

Task = TypeVar("Task")
Result = TypeVar("Result")

# Tasks queued for each thread: enough that none idles, few enough that results do not pile up.
_LOOKAHEAD = 4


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


def ordered_map(
    function: Callable[[Task], Result], tasks: Iterable[Task], threads: int
) -> Iterator[Result]:
    """Yield `function(task)` in the order of the tasks, so that sums do not depend on `threads`.

    Keep a task well under a second: Ctrl-C and errors wait for the running ones.
    """
    if threads == 1:
        yield from map(function, tasks)
        return
    errors = np.geterr()  # which a new thread does not inherit
    pool = ThreadPoolExecutor(threads, "mhcv", lambda: np.seterr(**errors))
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(pool.submit(function, task))
            if len(pending) >= _LOOKAHEAD * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
