import threading
import time

import numpy as np
import pytest

from mhcv._threads import both, ordered_map, shared_helpers, thread_count


@pytest.mark.parametrize("threads", [1, 3])
def test_results_keep_the_order_of_the_tasks(threads):
    def slow_first(task):
        time.sleep(0.02 if task == 0 else 0)
        return task * task

    assert list(ordered_map(slow_first, range(40), threads)) == [i * i for i in range(40)]


@pytest.mark.parametrize("threads", [1, 3])
def test_the_error_of_the_earliest_task_is_raised(threads):
    def fail(task):
        time.sleep(0.02 if task == 0 else 0)
        raise ValueError(f"task {task}")

    with pytest.raises(ValueError, match="task 0"):
        list(ordered_map(fail, range(10), threads))
    with pytest.raises(ValueError, match="task 0"):
        both(lambda: fail(0), lambda: fail(1), threads)


def test_nested_maps_keep_to_the_count_of_threads_and_leave_none_behind():
    def where(_):
        time.sleep(0.005)
        return threading.current_thread(), np.geterr()["divide"]

    def inner():
        return set(ordered_map(where, range(20), 3))

    with shared_helpers(3), np.errstate(divide="raise"):
        threads, settings = zip(*set.union(*both(inner, inner, 3)), strict=True)
    assert 2 <= len(threads) <= 3
    assert set(settings) == {"raise"}
    assert [thread for thread in threads if thread.is_alive()] == [threading.current_thread()]


@pytest.mark.parametrize(("threads", "error"), [(0, ValueError), (1.5, TypeError)])
def test_a_bad_thread_count_is_refused(threads, error):
    with pytest.raises(error, match="threads must be"):
        thread_count(threads)
