import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mhcv import kernels
from tests.kernels import grids
from tests.kernels.grids import FORMS, TOLERANCE
from tests.support import shared

each_form = pytest.mark.parametrize("form", FORMS, ids=lambda form: form.__name__)
EDGES = [
    -np.inf,
    -1,
    -0.0,
    0,
    5e-324,
    1e-300,
    0.5,
    3,
    1e3,
    1e300,
    np.finfo(float).max,
    np.inf,
    np.nan,
]


def mixed_arguments(n):
    """Every method, and the edges, side by side in one array."""
    rng = np.random.default_rng(4)
    parts = [grid(rng, n) for grid in grids.NCX2_GRIDS] + [rng.choice(EDGES, (3, n))]
    return rng.permutation(np.hstack(parts), axis=1)


@pytest.mark.parametrize("points", [150, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("grid", grids.NCX2_GRIDS)
def test_agrees_with_mpmath(evaluate, grid, points):
    arguments, exact = grids.ncx2_case(grid, points)
    values = np.array([evaluate(form, *arguments) for form in FORMS])
    assert grids.ncx2_error(values, exact) <= TOLERANCE
    # The log of a probability near 1 is minus the other tail, and is as precise as that is.
    near_one = exact > -0.1
    with np.errstate(divide="ignore"):
        other = np.where(exact < 0, np.log(-exact), -np.inf)
    assert grids.probability_error(-values[2:][near_one], other[near_one]) <= TOLERANCE


@pytest.mark.parametrize("grid", grids.NCX2_GRIDS)
def test_the_density_and_the_quantiles_agree_with_mpmath(evaluate, grid):
    assert grids.density_error(grid, 150, evaluate) <= TOLERANCE
    assert grids.quantile_error(grid, 150, evaluate) <= TOLERANCE


@pytest.mark.parametrize("name", ["pdf", "logpdf", "ppf", "isf"])
def test_the_density_and_the_quantiles_follow_scipy(evaluate, name):
    first = [-1, 0, 1e-3, 0.3, 0.99, 1, 7, np.nan]
    arguments = [each.ravel() for each in np.meshgrid(first, [-1, 2.5, 40, np.nan], [-1, 0.1, 9])]
    expected = getattr(stats.ncx2, name)(*arguments)
    assert_allclose(evaluate(getattr(kernels, f"ncx2_{name}"), *arguments), expected, rtol=1e-9)


def test_arguments_by_name():
    assert kernels.ncx2_cdf(2.0, df=3, nc=4) == kernels.ncx2_cdf(2.0, 3, 4)
    assert kernels.ncx2_ppf(p=0.3, nc=4, df=3) == kernels.ncx2_ppf(0.3, 3, 4)


def test_agrees_with_the_reference_table(evaluate):
    table = np.loadtxt(shared("reference/ncx2.csv"), delimiter=",", skiprows=1).T
    assert grids.ncx2_error([evaluate(form, *table[:3]) for form in FORMS], table[3:]) <= TOLERANCE


def test_agrees_with_scipy_in_the_bulk():
    rng = np.random.default_rng(5)
    df, nc = 10 ** rng.uniform(-1, 4, 5000), 10 ** rng.uniform(-3, 5, 5000)
    x = rng.noncentral_chisquare(df, nc)
    assert_allclose(kernels.ncx2_cdf(x, df, nc), stats.ncx2.cdf(x, df, nc), rtol=1e-9)
    assert_allclose(kernels.ncx2_sf(x, df, nc), stats.ncx2.sf(x, df, nc), rtol=1e-9)


@pytest.mark.parametrize("size", [1e11, 1e100, np.finfo(float).max])
def test_the_median_of_a_huge_noncentrality(evaluate, size):
    assert evaluate(kernels.ncx2_cdf, size, 1, size) == pytest.approx(0.5, abs=1e-15)


@each_form
def test_edges_follow_scipy(evaluate, form):
    x, df, nc = np.meshgrid(
        [-np.inf, -1, 0, np.inf, np.nan], [-1, 0, 2, np.nan], [-1, 0, 3, np.nan]
    )
    expected = getattr(stats.ncx2, form.__name__.removeprefix("ncx2_"))(x, df, nc)
    assert_array_equal(evaluate(form, x, df, nc), expected)
    outside = [(0, 1), (-1, 1), (np.inf, 1), (np.nan, 1), (1, -1e-300), (1, -np.inf), (1, np.nan)]
    assert np.isnan(evaluate(form, 1.0, *np.transpose(outside))).all()


def test_an_infinite_noncentrality_gives_the_limit():
    assert [form(5, 2, np.inf) for form in FORMS] == [0, 1, -np.inf, 0]


@each_form
def test_raises_no_floating_point_error(form):
    with np.errstate(all="raise"):
        form(*np.meshgrid(EDGES, EDGES, EDGES))


@each_form
def test_a_result_does_not_depend_on_its_neighbours(evaluate, form):
    arguments = mixed_arguments(300)
    order = np.random.default_rng(6).permutation(arguments.shape[1])
    together = evaluate(form, *arguments)
    assert_array_equal(evaluate(form, *arguments[:, order]), together[order])
    assert_array_equal([evaluate(form, *point) for point in arguments.T[:20]], together[:20])


@each_form
def test_is_a_real_ufunc(form):
    assert isinstance(form, np.ufunc)
    assert pickle.loads(pickle.dumps(form)) is form
    x, df, nc = mixed_arguments(200)
    expected = form(x, df, nc)
    assert_array_equal(form(x[::-3], df[::-3], nc[::-3]), expected[::-3])
    assert_array_equal(form(x.astype(">f8"), list(df), nc), expected)
    assert_array_equal(np.diag(form(x[:9, None], df[:9], nc[:9, None])), expected[:9])
    assert form(np.float32(1.5), 2, True) == form(1.5, 2.0, 1.0)
    assert form(np.empty((0, 3)), 1, 1).shape == (0, 3)

    out, where = np.full((len(x), 2), 7.0), np.arange(len(x)) % 5 > 0
    form(x, df, nc, out=out[:, 0], where=where)
    assert_array_equal(out.T, [np.where(where, expected, 7), np.full(len(x), 7)])
    assert_array_equal(form(x, df, nc, out=x), expected)


positive = st.floats(0, exclude_min=True, allow_infinity=False)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(x=st.floats(allow_nan=False), df=positive, nc=st.floats(0))
def test_any_valid_arguments_give_consistent_probabilities(x, df, nc):
    cdf, sf, logcdf, logsf = (form(x, df, nc) for form in FORMS)
    assert 0 <= cdf <= 1
    assert 0 <= sf <= 1
    assert cdf + sf == pytest.approx(1, abs=1e-15)
    assert_allclose(np.exp([logcdf, logsf]), [cdf, sf], rtol=1e-12, atol=1e-300)


def test_is_monotone_and_finite_over_the_whole_range_of_doubles(evaluate):
    rng = np.random.default_rng(7)
    df, nc = np.hstack([10 ** rng.uniform(-20, 300, (2, 60)), 10 ** rng.uniform(-3, 3, (2, 60))])
    x = np.sort(np.r_[np.logspace(-323, 308, 600), np.logspace(-2, 4, 600)])[:, None]
    for form, sign in (kernels.ncx2_logcdf, 1), (kernels.ncx2_logsf, -1):
        logs = evaluate(form, x, df, nc)
        assert np.isfinite(logs).all()
        assert np.all(sign * np.diff(logs, axis=0) >= -TOLERANCE * np.maximum(1, -logs[1:]))
