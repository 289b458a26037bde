from functools import cache, partial

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from mhcv import reference
from mhcv._g0 import TABLE_1
from mhcv.kernels import pg_hat
from tests import oracle
from tests.chain.runs import metropolis

both_kernels = pytest.mark.parametrize("kernel", ["rwm", "mala"])


@cache
def example(kernel, dim, draws=300):
    """The arguments for a chain on a correlated Student t, whose gradient is no Gaussian's."""
    rng = np.random.default_rng(dim)
    root = rng.normal(size=(dim, 2 * dim + 1))
    cov, mean, df = root @ root.T, rng.normal(size=dim), 5 + 2 * dim
    precision = np.linalg.inv(cov)

    def student(x):
        pull = (x - mean) @ precision
        spread = df + (pull * (x - mean)).sum(-1)
        return -(df + dim) / 2 * np.log(spread), -(df + dim) * pull / spread[:, None]

    c2 = 2.38**2 / dim if kernel == "rwm" else 2.5 / dim ** (1 / 3)
    start = mean + root @ rng.normal(size=2 * dim + 1)
    run = metropolis(student, [start], draws, c2 * cov, kernel)
    return {
        "states": run["states"][0],
        "proposals": run["proposals"][0],
        "accept_prob": np.exp(np.minimum(run["log_ratio"][0], 0)),
        "gradients": run["gradients"][0],
        "mean": mean + 0.1 * cov[0] / np.sqrt(cov[0, 0]),
        "cov": cov,
        "c2": c2,
        "kernel": kernel,
    }


def take(arguments, index):
    rows = ("states", "proposals", "accept_prob", "gradients")
    return arguments | {name: arguments[name][index] for name in rows}


@cache
def expected(kernel, dim):
    return reference.pg_hat(**example(kernel, dim))


def assert_matches(found, exact):
    assert np.all(np.abs(np.subtract(found, exact)) <= 1e-9 * exact[0].std(axis=0))


@both_kernels
@pytest.mark.parametrize("dim", [*range(1, 14), 16, 17, 25, 30, 49, 64, 100])
def test_it_matches_the_reference(evaluate, kernel, dim):
    assert_matches(evaluate(partial(pg_hat, **example(kernel, dim))), expected(kernel, dim))


@both_kernels
@pytest.mark.parametrize(
    "change",
    [
        {"c2": 1e-4},
        {"c2": 0.02},
        {"c2": 2.0},
        {"c2": 40.0},
        {"cov": np.diag([9.0, 10, 11, 12, 13])},
        {"cov": np.diag([0.7, 10, 11, 12, 13])},  # coordinate 0 is beyond the polynomials' reach
        {"g0": (1, 3, 0.2, 2, 1.5, -2)},
        {"g0": (2, 0.1, 0, 0, 0, 0)},
        {"g0": (0, 0.3, 0.1, 1, 0.2, 1)},
        {"g0": (5, 0.2, -0.001, -3, 0.1, 4)},
    ],
    ids=str,
)
def test_it_matches_the_reference_away_from_the_usual_settings(evaluate, kernel, change):
    arguments = example(kernel, 5) | change
    assert_matches(evaluate(partial(pg_hat, **arguments)), reference.pg_hat(**arguments))


def g_zero(u, rest, kernel, exp=np.exp):
    """G₀ as the paper prints it, where `rest` is the sum of the other coordinates' squares."""
    b0, b1, b2, c0, c1, c2 = TABLE_1[kernel]
    first = b0 * (exp(b1 * u) - exp(-b1 * u)) * exp(-b2 * (u**2 + rest))
    return first + c0 * (exp(-c1 * (u - c2) ** 2) - exp(-c1 * (u + c2) ** 2)) * exp(-c1 * rest)


@both_kernels
def test_the_closed_forms_match_quadrature(kernel):
    """In polar coordinates, split at the state's radius, the integrand is smooth."""
    x, gradient, c2 = np.array([0.9, -1.4]), np.array([0.7, 0.2]), 1.3
    center, tau2 = (x + c2 / 2 * gradient, c2 / 4) if kernel == "mala" else (x, 1)
    nodes, weights = np.polynomial.legendre.leggauss(80)
    angle = np.arange(128) * 2 * np.pi / 128
    exact = g = g_zero(x, x[::-1] ** 2, kernel)
    for low, high in (0, np.hypot(*x)), (np.hypot(*x), 16):
        radius = (low + (high - low) * (nodes + 1) / 2)[:, None, None]
        y = radius * np.column_stack([np.cos(angle), np.sin(angle)])
        density = np.exp(-((y - center) ** 2).sum(-1, keepdims=True) / (2 * c2)) / c2
        alpha = np.minimum(1, np.exp(-tau2 * (radius**2 - x @ x) / 2))
        integrand = radius * density * alpha * (g_zero(y, y[..., ::-1] ** 2, kernel) - g)
        exact = exact + (high - low) / 2 * weights @ integrand.mean(axis=1)

    found = pg_hat([x], [x], [1], mean=[0, 0], cov=1, c2=c2, kernel=kernel, gradients=[gradient])
    assert_allclose(np.concatenate(found), [g, exact], rtol=1e-11)


@both_kernels
def test_it_is_unbiased_for_any_acceptance_probability(kernel):
    """Five comparisons at 4.5 standard errors: a false alarm in 30,000."""
    n, arguments = 100_000, take(example(kernel, 5), np.full(100_000, 7))
    cov, c2, x = arguments["cov"], arguments["c2"], arguments["states"]
    center = x + c2 / 2 * arguments["gradients"] @ cov if kernel == "mala" else x
    y = center + np.random.default_rng(0).multivariate_normal(np.zeros(5), c2 * cov, n)
    alpha = 1 / (1 + ((y - x) ** 2).sum(axis=1) / 50)
    g, pg = pg_hat(**arguments | {"proposals": y, "accept_prob": alpha})

    gap = y - arguments["mean"]
    u = gap / np.sqrt(np.diag(cov))
    radius2 = (gap @ np.linalg.inv(cov) * gap).sum(axis=1, keepdims=True)
    error = pg - g - alpha[:, None] * (g_zero(u, radius2 - u**2, kernel) - g)
    assert np.all(np.abs(error.mean(axis=0)) < 4.5 * error.std(axis=0) / np.sqrt(n))


@cache
def far_out(kernel, dim, radius):
    """A state at this radius from a standard Gaussian, with G and PG of two coordinates."""
    x = np.r_[0.7, np.ones(dim - 1) * np.sqrt((radius**2 - 0.49) / (dim - 1))]
    gradient, c2 = -0.8 * x + 0.3, 2.38**2 / dim if kernel == "rwm" else 1.1
    k, tau2 = (x + c2 / 2 * gradient, c2 / 4) if kernel == "mala" else (x, 1)
    b0, b1, b2, c0, c1, shift = TABLE_1[kernel]
    terms = (b0, b1, b2, 0), (-b0, -b1, b2, 0), (c0, 0, c1, shift), (-c0, 0, c1, -shift)
    values = []
    with mp.workdps(oracle.DIGITS):
        rho2, k2, step = mp.fdot(x, x), mp.fdot(k, k), mp.mpf(c2)
        a = oracle.mean_acceptance(dim, k2, c2, rho2, tau2)
        for u, kappa in zip(map(mp.mpf, x[:2]), map(mp.mpf, k[:2]), strict=True):
            g = g_zero(u, rho2 - u**2, kernel, mp.exp)
            pg = (1 - a) * g
            for w, beta, gamma, delta in mp.matrix(terms).tolist():
                e = 1 + 2 * step * gamma
                m2 = ((kappa + step * (beta + 2 * gamma * delta)) ** 2 + k2 - kappa**2) / e**2
                log_a = (m2 * e - k2) / (2 * step) - gamma * delta**2 - dim * mp.log(e) / 2
                pg += w * mp.exp(log_a) * oracle.mean_acceptance(dim, m2, step / e, rho2, tau2)
            values.append((float(g), float(pg)))
    options = {"mean": 0 * x, "cov": 1, "c2": c2, "kernel": kernel, "gradients": [gradient]}
    return partial(pg_hat, [x], [x], [1], **options), np.transpose(values)


@both_kernels
@pytest.mark.parametrize(("dim", "radius"), [(2, 12), (3, 45), (2, 150), (30, 60), (100, 1)])
def test_it_matches_mpmath_far_in_the_tails(evaluate, kernel, dim, radius):
    call, exact = far_out(kernel, dim, radius)
    assert_allclose(np.concatenate(evaluate(call))[:, :2], exact, rtol=1e-10)


@both_kernels
@pytest.mark.parametrize("dim", [1, 3, 10, 49])
def test_a_rows_bits_depend_on_that_row_alone(evaluate, kernel, dim):
    arguments = example(kernel, dim)
    order = np.random.default_rng(0).permutation(300)[:201]
    whole = evaluate(partial(pg_hat, **arguments))
    assert_array_equal(
        evaluate(partial(pg_hat, **take(arguments, order))), np.take(whole, order, axis=1)
    )


def test_threads_and_blocks_change_no_bit():
    arguments = example("mala", 100)
    order = np.arange(6000) % 300
    whole = np.take(pg_hat(**arguments), order, axis=1)
    for threads in 1, 3:
        assert_array_equal(pg_hat(**take(arguments, order), threads=threads), whole)


def test_a_new_gradient_at_the_same_state_is_used():
    arguments = take(example("mala", 5), [4, 4])
    arguments["gradients"][1] *= 2
    assert_array_equal(pg_hat(**arguments)[1][1:], pg_hat(**take(arguments, [1]))[1])


@both_kernels
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e300, 1e100])
def test_a_wild_rejected_proposal_is_infinitely_far_away(evaluate, kernel, value):
    arguments = take(example(kernel, 5), np.arange(300))
    rejected = np.flatnonzero((arguments["states"][1:] == arguments["states"][:-1]).all(axis=1))
    arguments["accept_prob"][rejected] = 0
    arguments["proposals"][rejected, 2] = np.nan
    exact = reference.pg_hat(**arguments)
    arguments["accept_prob"][rejected[::2]] = np.nan
    arguments["proposals"][rejected, 2] = value
    assert_matches(evaluate(partial(pg_hat, **arguments)), exact)


def test_any_form_of_array_gives_the_clean_result():
    clean = example("mala", 3)
    odd = clean | {
        "states": np.asfortranarray(clean["states"]),
        "proposals": clean["proposals"].astype(">f8"),
        "accept_prob": clean["accept_prob"].tolist(),
        "gradients": np.repeat(clean["gradients"], 2, axis=1)[:, ::2],
        "cov": np.asfortranarray(clean["cov"]),
    }
    assert_array_equal(pg_hat(**odd), pg_hat(**clean))
    line = example("rwm", 1)
    flat = line | {name: line[name].ravel() for name in ("states", "proposals")}
    assert_array_equal(pg_hat(**flat), pg_hat(**line))
    assert pg_hat(**take(clean, slice(0)))[1].shape == (0, 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"states": np.zeros((1, 2, 3))}, "one chain at a time"),
        ({"states": [[0, 0, 0], [0, np.nan, 0]]}, "states must be finite, but row 1"),
        ({"states": "abc"}, "states must hold real numbers"),
        ({"proposals": np.zeros((3, 2))}, "proposals must have the shape of states"),
        ({"accept_prob": [0.5]}, r"accept_prob must have shape \(2,\)"),
        ({"accept_prob": [0.5, -0.2]}, "row 1 is -0.2; from log ratios"),
        ({"accept_prob": [1.5, 0.2]}, "between 0 and 1, but row 0"),
        ({"gradients": None}, "needs gradients"),
        ({"gradients": np.full((2, 3), np.inf)}, "gradients must be finite, but row 0"),
        ({"mean": [0, 0]}, "mean must have shape"),
        ({"cov": np.ones((3, 3))}, "cov must be positive definite"),
        ({"c2": 0}, "c2 must be one positive number"),
        ({"c2": [1, 1]}, "c2 must be one positive number"),
        ({"c2": np.nan}, "c2 must be finite"),
        ({"c2": 1e308}, "out of the range"),
        ({"kernel": "hmc"}, "kernel must be one of"),
        ({"g0": (1, 2, 3)}, "g0 must be six numbers"),
        ({"g0": "abcdef"}, "g0 must be six numbers"),
        ({"g0": (1, 1, np.nan, 1, 1, 1)}, "g0 must be finite"),
        ({"g0": (1, 1, -5, 1, 1, 1)}, "no finite mean"),
        ({"g0": (1, 900, 0, 1, 1, 1)}, "overflowed"),
        ({"threads": 0}, "threads must be"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pg_hat(**take(example("mala", 3), slice(2)) | change)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.data(), st.sampled_from(["rwm", "mala"]), st.integers(1, 9), st.integers(1, 9))
def test_any_numbers_give_a_finite_odd_result_or_a_clear_error(data, kernel, draws, dim):
    finite = st.floats(-10, 10) | st.floats(allow_nan=False, allow_infinity=False)
    x, gradients = data.draw(arrays(float, (2, draws, dim), elements=finite))
    y = data.draw(arrays(float, (draws, dim), elements=finite | st.floats()))
    alpha = data.draw(arrays(float, draws, elements=st.floats(0, 1)))
    options = {
        "mean": np.zeros(dim),
        "cov": data.draw(st.floats(0.1, 10) | st.floats(1e-300, 1e300)),
        "c2": data.draw(st.floats(0.1, 10) | st.floats(1e-300, 1e300)),
        "g0": data.draw(st.none() | st.tuples(*[finite] * 6)),
        "kernel": kernel,
    }
    try:
        result = pg_hat(x, y, alpha, gradients=gradients, **options)
    except ValueError as error:
        message = str(error)
    else:
        assert np.isfinite(result).all()
        mirrored = pg_hat(-x, -y, alpha, gradients=-gradients, **options)
        assert_array_equal(mirrored, np.negative(result))
        return
    assert any(cause in message for cause in ("overflowed", "no finite mean", "out of the range"))
