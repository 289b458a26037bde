import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest

from mhcv._native.special import active_isa, available_isas


@pytest.fixture(scope="session", params=available_isas())
def evaluate(request):
    """`evaluate(function, *arguments)`, on each instruction set that this processor has."""
    if request.param == active_isa():
        yield lambda function, *arguments: function(*arguments)
        return
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("MHCV_ISA", request.param)
            assert pool.submit(active_isa).result() == request.param
        yield lambda function, *arguments: pool.submit(function, *arguments).result()
