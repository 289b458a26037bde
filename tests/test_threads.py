import time

import pytest

from mhcv._threads import ordered_map, thread_count


@pytest.mark.parametrize("threads", [1, 3])
def test_results_keep_the_order_of_the_tasks(threads):
    def slow_first(task):
        time.sleep(0.02 if task == 0 else 0)
        return task * task

    assert list(ordered_map(slow_first, range(40), threads)) == [i * i for i in range(40)]


@pytest.mark.parametrize(("threads", "error"), [(0, ValueError), (1.5, TypeError)])
def test_a_bad_thread_count_is_refused(threads, error):
    with pytest.raises(error, match="threads must be"):
        thread_count(threads)
