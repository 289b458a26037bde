import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mhcv import kernels, reference
from mhcv.kernels import mean_acceptance, tilt
from tests.kernels import grids


@pytest.mark.parametrize("points", [100, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("grid", grids.ACCEPTANCE_GRIDS)
def test_mean_acceptance_agrees_with_mpmath(evaluate, grid, points):
    arguments, exact = grids.acceptance_case(grid, points)
    assert grids.probability_error(evaluate(mean_acceptance, *arguments), exact) <= grids.TOLERANCE


@pytest.mark.parametrize(
    ("dim", "c2", "tau2"), [(1, 4, 1), (3, 1.5, 1), (10, 1.1, 0.275), (40, 0.14, 1)]
)
def test_closed_forms_agree_with_monte_carlo(dim, c2, tau2):
    """Three means a case, each within five standard errors: a false alarm once in 100,000 runs."""
    rng = np.random.default_rng(dim)
    x = rng.normal(size=dim)
    k = x if tau2 == 1 else (1 - c2 / 2) * x + 0.2 * rng.normal(size=dim)
    beta, delta = rng.normal(size=(2, 2, dim)) * 0.3 / np.sqrt(dim)
    gamma = np.array([0.3, -0.03]) / dim
    log_a, m, s2 = tilt(k[None], c2, beta, gamma, delta)
    exact = np.r_[
        mean_acceptance(dim, k @ k, c2, x @ x, tau2),
        np.exp(log_a[0]) * mean_acceptance(dim, (m[0] ** 2).sum(1), s2, x @ x, tau2),
    ]

    y = k + np.sqrt(c2) * rng.normal(size=(50_000, dim))
    acceptance = np.exp(np.minimum(0, -tau2 * ((y**2).sum(1) - x @ x) / 2))
    terms = np.exp(y @ beta.T - gamma * ((y[:, None] - delta) ** 2).sum(2))
    draws = acceptance[:, None] * np.c_[np.ones(len(y)), terms]
    assert np.all(np.abs(draws.mean(0) - exact) < 5 * draws.std(0) / np.sqrt(len(y)))


def test_mean_acceptance_at_its_limits():
    assert mean_acceptance(3, 2, 0.5, 1, 0) == 1
    assert mean_acceptance(3, 2, 0.5, np.inf, 1) == 1
    assert mean_acceptance(3, np.inf, 0.5, 1, 1) == 0
    assert mean_acceptance(3, 2, 0.5, 1, np.inf) == pytest.approx(kernels.ncx2_cdf(2, 3, 4), 1e-14)
    assert mean_acceptance(3, 2, 1, 0, 1) == pytest.approx(np.exp(-0.5) / 2**1.5, 1e-14)
    for s2 in 1e-30, 1e-300, 1e-320:
        assert_allclose(mean_acceptance(3, [1, 2, 4], s2, 2, 1), [1, 1, np.exp(-1)], rtol=1e-13)


@pytest.mark.parametrize("position", range(5))
@pytest.mark.parametrize("bad", [-1, -np.inf, np.nan])
def test_mean_acceptance_is_nan_outside_its_domain(position, bad):
    arguments = [3, 2, 0.5, 1, 0]
    arguments[position] = bad
    with np.errstate(all="raise"):
        assert np.isnan(mean_acceptance(*arguments))


def test_mean_acceptance_is_a_probability_above_jensens_bound_everywhere(evaluate):
    rng = np.random.default_rng(8)
    arguments = 10 ** (rng.uniform(-1, 1, (5, 50_000)) * rng.choice([3, 30, 308], (5, 50_000)))
    arguments[0] += 0.1
    df, m2, s2, _, tau2 = arguments
    values = evaluate(mean_acceptance, *arguments)
    with np.errstate(over="ignore"):
        bound = np.exp(-tau2 * (m2 + df * s2) / 2)
    assert np.all((values >= bound * (1 - 1e-9) - 1e-300) & (values <= 1))
    assert_array_equal(evaluate(mean_acceptance, *arguments[:, :0:-1]), values[:0:-1])


moderate = st.floats(1e-3, 1e4)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(df=st.floats(0.1, 1e3), m2=moderate, s2=moderate, rho2=moderate, tau2=moderate)
def test_mean_acceptance_is_monotone_and_free_of_units(df, m2, s2, rho2, tau2):
    value = mean_acceptance(df, m2, s2, rho2, tau2)
    unit = 2.0**-80
    assert mean_acceptance(df, m2 * unit, s2 * unit, rho2 * unit, tau2 / unit) == value
    slack = 1 + 1e-9
    assert mean_acceptance(df, 1.1 * m2, s2, rho2, tau2) <= value * slack + 1e-300
    assert mean_acceptance(df, m2, s2, rho2, 1.1 * tau2) <= value * slack + 1e-300
    assert mean_acceptance(df, m2, s2, 1.1 * rho2, tau2) * slack + 1e-300 >= value


def tilt_arguments(**changes):
    rng = np.random.default_rng(9)
    arguments = {
        "k": rng.normal(size=(6, 3)),
        "c2": 0.7,
        "beta": rng.normal(size=(4, 3)),
        "gamma": np.array([0.4, 0, -0.3, 25]),
        "delta": rng.normal(size=(4, 3)),
    }
    return arguments | changes


def test_tilt_agrees_with_the_reference():
    arguments = tilt_arguments()
    for ours, theirs in zip(tilt(**arguments), reference.tilt(**arguments), strict=True):
        assert ours.shape == theirs.shape
        assert_allclose(ours, theirs, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize(("c2", "centre"), [(1e-12, 0), (1e-3, 1e6), (1e9, 3)])
def test_log_a_does_not_cancel(c2, centre):
    rng = np.random.default_rng(10)
    k, delta = centre + rng.normal(size=(2, 1, 3))
    beta, gamma = rng.normal(size=(1, 3)) / (1 + centre), 0.2
    log_a = tilt(k, c2, beta, [gamma], delta)[0].item()
    with mp.workdps(60):
        k, beta, delta = (mp.matrix(row[0].tolist()) for row in (k, beta, delta))
        e = 1 + 2 * mp.mpf(c2) * gamma
        m = (k + c2 * (beta + 2 * gamma * delta)) / e
        squares = (e * mp.norm(m) ** 2 - mp.norm(k) ** 2) / (2 * c2) - gamma * mp.norm(delta) ** 2
        assert log_a == pytest.approx(float(squares - 1.5 * mp.log(e)), rel=1e-14, abs=1e-14)


def test_tilt_takes_any_layout_and_no_rows():
    arguments = tilt_arguments()
    k = arguments.pop("k")
    expected = tilt(k, **arguments)[1]
    frozen = k.copy()
    frozen.flags.writeable = False
    for form in k.tolist(), np.asfortranarray(k), k.astype(">f8"), frozen:
        assert_array_equal(tilt(form, **arguments)[1], expected)
    log_a, m, s2 = tilt(k[:0], **arguments)
    assert (log_a.shape, m.shape) == ((0, 4), (0, 4, 3))
    assert_array_equal(s2, tilt(k, **arguments)[2])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("k", np.zeros(3)),
        ("k", "text"),
        ("c2", 0),
        ("c2", np.nan),
        ("c2", [1, 2]),
        ("beta", np.zeros((4, 2))),
        ("delta", np.zeros((3, 3))),
        ("delta", np.full((4, 3), np.inf)),
        ("gamma", 0.5),
        ("gamma", [0, 0, -1, 0]),
    ],
)
def test_tilt_names_a_bad_argument(name, value):
    with pytest.raises((TypeError, ValueError), match=f"^{name} must"):
        tilt(**tilt_arguments(**{name: value}))
