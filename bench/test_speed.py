"""The pytest-benchmark suite: `pytest bench`. It times mhcv beside the reference."""

from typing import Any

import pytest

import mhcv
from bench.problems import KERNELS
from bench.timing import workloads
from mhcv import reference
from mhcv._types import Kernel

_DRAWS = 10_000

each_side = pytest.mark.parametrize("compiled", [True, False], ids=["mhcv", "reference"])
each_kernel = pytest.mark.parametrize("kernel", KERNELS)
each_dim = pytest.mark.parametrize("dim", [10, 30, 100])


@each_side
@each_kernel
@each_dim
def test_paper(benchmark: Any, dim: int, kernel: Kernel, compiled: bool) -> None:
    benchmark.group = f'estimate(method="paper"), {kernel}, d = {dim}'
    if compiled:
        benchmark(workloads.paper_estimate(kernel, dim, _DRAWS))
    else:
        benchmark.pedantic(workloads.reference_estimate(kernel, dim, _DRAWS), rounds=2)


@each_side
@pytest.mark.parametrize("name", ["cdf", "sf"])
@each_dim
def test_ncx2(benchmark: Any, dim: int, name: str, compiled: bool) -> None:
    benchmark.group = f"ncx2_{name}, d = {dim}"
    benchmark(workloads.ncx2_call(name, dim, _DRAWS, None if compiled else reference))


@each_kernel
@each_dim
def test_sample(benchmark: Any, dim: int, kernel: Kernel) -> None:
    benchmark.group = "sample"
    benchmark(workloads.gaussian_sampling(kernel, dim, _DRAWS))


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.parametrize("method", ["plain", "poisson", "auto"])
@each_kernel
def test_other_methods(benchmark: Any, kernel: Kernel, method: str) -> None:
    benchmark.group = f"estimate, {kernel}, d = 10"
    benchmark(mhcv.estimate, workloads.gaussian_sampling(kernel, 10, _DRAWS)(), method, threads=1)
