import pickle

import numpy as np
import pytest

import mhcv
from mhcv import kernels
from tests.streaming.feeding import COV, MODE, assert_same_bits, block, chain_of, feed, known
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

    for given in (7.5, 3, 4.0), (np.array(7.5), np.array(3), 4.0):
        np.testing.assert_allclose(njit(values)(*given), values(*given), rtol=1e-14)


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


@pytest.mark.parametrize("shapes", [((300,), (), (300,)), ((4, 1), (3,), (1,)), ((0,), (), ())])
def test_the_special_functions_broadcast(njit, shapes):
    def values(x, df, nc):
        return kernels.ncx2_logsf(x, df, nc), kernels.mean_acceptance(df, nc, 0.5, x, 1)

    rng = np.random.default_rng(0)
    x, df, nc = (rng.uniform(1, 50, shape or None) for shape in shapes)
    np.testing.assert_array_equal(njit(values)(x[::-1], df, nc), values(x[::-1], df, nc))


def test_pg_hat(njit):
    def values(x, y, alpha, cov, kernel, slopes=None, g0=None):
        return kernels.pg_hat(
            x, y, alpha, mean=MODE, cov=cov, c2=1.7, kernel=kernel, gradients=slopes, g0=g0
        )

    compiled, g0 = njit(values), np.array([8.0, 0.3, 0.01, -3.0, 0.1, 2.0])
    for kernel in ("rwm", "mala"):
        chain = chain_of(kernel)
        given = chain.states[0], chain.proposals[0], chain.accept_prob[0], COV, kernel
        more = (chain.gradients[0], g0) if kernel == "mala" else ()
        np.testing.assert_array_equal(compiled(*given, *more), values(*given, *more))
    with pytest.raises(ValueError, match="needs gradients"):
        compiled(*given)
    with pytest.raises(ValueError, match="positive definite"):
        compiled(*given[:3], -COV, "rwm")


def test_the_stein_accumulator(njit):
    @njit
    def push_all(stein, states, gradients, values=None):
        for i in range(len(states)):
            if values is None:
                stein.push(states[i], gradients[i])
            else:
                stein.push(states[i], gradients[i], values[i])

    make, chain = peer("mhcv.numba_api").SteinAccumulator, chain_of("mala")
    x, gradients = chain.states[0], chain.gradients[0]
    for outputs, values in (0, None), (2, np.exp(x[:, :2])):
        compiled, interpreted = make(3, outputs), make(3, outputs)
        push_all(compiled, x, gradients, values)
        interpreted.push(x, gradients, values)
        copy = pickle.loads(pickle.dumps(compiled))
        assert copy.draws == len(x)
        np.testing.assert_array_equal(copy.read(), interpreted.read())
    with pytest.raises(ValueError, match="only once"):
        copy.merge(interpreted)
    with pytest.raises(ValueError, match="outputs"):
        push_all(make(3, 2), x, gradients)
    with pytest.raises(ValueError, match="dimension"):
        push_all(make(2), x, gradients)
    with pytest.raises(ValueError, match="must be finite"):
        push_all(make(3), x, gradients * np.inf)
    with pytest.raises(ValueError, match="at most 1000"):
        make(1001)
