import numpy as np
import pytest

import mhcv
from mhcv import kernels
from tests.streaming.feeding import assert_same_bits, block, chain_of, feed, known
from tests.support import peer

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def njit():
    numba = peer("numba")
    peer("mhcv.numba_api")
    return numba.njit


@pytest.fixture(scope="module")
def push_all(njit):
    @njit
    def push_all(accumulator, states, proposals, log_ratio, gradients=None):
        for i in range(len(states)):
            if gradients is None:
                accumulator.push(states[i], proposals[i], log_ratio[i])
            else:
                accumulator.push(states[i], proposals[i], log_ratio[i], gradients[i])

    return push_all


def steps(chain, start=0, stop=None):
    return block(chain, start, stop, fields=("states", "proposals", "log_ratio", "gradients"))


def test_the_special_functions(njit):
    def values(x, df, nc):
        return (
            kernels.ncx2_cdf(x, df, nc),
            kernels.ncx2_sf(x, df, nc),
            kernels.ncx2_logcdf(x, df, nc),
            kernels.ncx2_logsf(x, df, nc),
            kernels.mean_acceptance(df, nc, 0.5, x, 1),
        )

    np.testing.assert_allclose(njit(values)(7.5, 3, 4.0), values(7.5, 3, 4.0), rtol=1e-14)


@pytest.mark.parametrize("kernel", ["rwm", "mala"])
def test_pushed_steps_mix_with_blocks_to_the_bit(push_all, kernel):
    chain, accumulator = chain_of(kernel), known(kernel)
    accumulator.update(**steps(chain, 0, 100))
    push_all(accumulator, **steps(chain, 100, 3000))
    accumulator.update(**steps(chain, 3000))
    assert_same_bits(accumulator.result(), feed(known(kernel), chain).result())


def test_bad_steps_raise(push_all):
    rows = steps(chain_of("rwm"))
    fitted = mhcv.Accumulator.from_pilot(chain_of("rwm"), "plain")
    for accumulator, change, message in [
        (known("mala"), {}, "needs the gradient"),
        (known(), {"states": rows["states"] * np.nan}, "must be finite"),
        (known(), {"log_ratio": -rows["log_ratio"]}, "sign"),
        (known(), {"states": rows["states"][:, :2].copy()}, "dimension"),
        (fitted, {}, "known Gaussian"),
    ]:
        with pytest.raises(ValueError, match=message):
            push_all(accumulator, **rows | change)
    with pytest.raises(peer("numba").TypingError, match="contiguous float64"):
        push_all(known(), **rows | {"states": rows["states"].astype(np.float32)})
