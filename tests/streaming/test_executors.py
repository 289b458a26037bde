import multiprocessing
import os
import pickle
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import mhcv
from mhcv._streaming import rounds
from tests.streaming.feeding import COV, MODEL, assert_same_bits
from tests.support import peer

OPTIONS = {"proposal_cov": 1.7 * COV, "warmup": 100, "seed": 1, "chains": 3}
RUNS = [
    {"draws": 8000, "method": "auto"},
    {"draws": 8000, "method": "auto", "kernel": "rwm", "f": np.exp},
    {"mcse": 4e-4, "method": "paper"},
]


@dataclass
class Fatal:
    """An f that ends the first worker process to call it, as the system's memory killer might."""

    marker: Path
    parent: int

    def __call__(self, x):
        if os.getpid() != self.parent:
            try:
                self.marker.touch(exist_ok=False)
            except FileExistsError:
                return x
            os._exit(1)
        return x


class Twice(Executor):
    """Runs each task twice, as a scheduler may, and weighs what travels."""

    def __init__(self):
        self.sizes = []

    def submit(self, function, *arguments):
        future = Future()
        function(*arguments)
        future.set_result(function(*arguments))
        self.sizes += [len(pickle.dumps(each)) for each in (arguments, future.result())]
        return future


class Idle(Executor):
    def __init__(self, cancel):
        self.cancel = cancel

    def submit(self, function, *arguments):
        future = Future()
        if self.cancel:
            threading.Timer(0.01, future.cancel).start()
        return future


@pytest.fixture
def pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


def assert_same_as_in_process(executor, runs=RUNS):
    for run in runs:
        expected = mhcv.integrate(MODEL, **run, **OPTIONS)
        assert_same_bits(mhcv.integrate(MODEL, executor=executor, **run, **OPTIONS), expected)


def test_a_process_pool_gives_the_same_bits(pool):
    assert_same_as_in_process(pool)


def test_a_thread_pool_gives_the_same_bits():
    with ThreadPoolExecutor(2) as executor:
        assert_same_as_in_process(executor, RUNS[2:])


def test_tasks_can_be_repeated_and_carry_no_draws():
    executor = Twice()
    assert_same_as_in_process(executor, [{"draws": 100_000, "method": "plain"}, RUNS[2]])
    assert 0 < max(executor.sizes) < 400_000  # the streamed draws of a chain take 4 MB


def test_a_killed_worker_fails_a_process_pool_clearly(pool, tmp_path):
    f = Fatal(tmp_path / "killed", os.getpid())
    with pytest.raises(BrokenProcessPool) as caught:
        mhcv.integrate(MODEL, 4000, method="plain", f=f, executor=pool, **OPTIONS)
    assert 6000 <= caught.value.estimate.draws < 12_000


def test_a_function_that_cannot_be_pickled_fails_clearly(pool):
    with pytest.raises((pickle.PicklingError, AttributeError), match=r"pickle|local object"):
        mhcv.integrate(MODEL, 1000, method="plain", f=lambda x: x, executor=pool, **OPTIONS)


def test_tasks_that_never_finish_do_not_hang_the_run(monkeypatch):
    with pytest.raises(RuntimeError, match="cancelled the task of chain"):
        mhcv.integrate(MODEL, 1000, method="plain", executor=Idle(cancel=True), **OPTIONS)
    monkeypatch.setattr(rounds, "_PATIENCE_SECONDS", 0.05)
    with pytest.raises(TimeoutError, match=r"chains \[0, 1, 2\] are waiting"):
        mhcv.integrate(MODEL, 1000, method="plain", executor=Idle(cancel=False), **OPTIONS)


@pytest.mark.slow
def test_dask_gives_the_same_bits_even_if_a_worker_is_killed(tmp_path):
    distributed = peer("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    )
    with cluster, distributed.Client(cluster) as client:
        assert_same_as_in_process(client.get_executor())
        f = Fatal(tmp_path / "killed", os.getpid())
        assert_same_as_in_process(client.get_executor(), [RUNS[0] | {"f": f}])
        assert f.marker.exists()
