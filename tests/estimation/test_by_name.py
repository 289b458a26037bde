"""Rows that are chosen, derived, looked up and exported by name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mhcv
from tests.support import peer

MEANS = np.array([0.0, 3.0, 1.0])
X = np.random.default_rng(0).normal(size=(4, 500, 3)) + MEANS
GAP = {"gap": lambda p: p["mu"][:, 1] - p["mu"][:, 0]}


@pytest.fixture(scope="module")
def chain():
    """sigma is sampled as its log."""
    values = {"mu[1]": X[..., 0], "mu[2]": X[..., 1], "sigma": np.exp(X[..., 2] / 4)}
    return mhcv.Chain(X, gradients=MEANS - X, values=values, smooth=True)


@pytest.fixture(scope="module")
def result(chain):
    return mhcv.summary(chain, derived=GAP)


def test_a_derived_row_follows_the_others_with_the_full_gain(result):
    assert result.names == ("mu[1]", "mu[2]", "sigma", "gap")
    assert result["gap"].mean == pytest.approx(3, abs=1e-6)
    assert result["gap"].sd == pytest.approx(2**0.5, abs=1e-3)


def test_it_is_on_the_scale_of_the_table(chain):
    derived = {"large": lambda p: p["sigma"] > 1.5, "log": lambda p: p.states[:, 2]}
    result = mhcv.estimate(chain, derived=derived, only=["large", "log"])
    truth = [stats.norm.sf(4 * np.log(1.5) - 1), 1]
    assert (np.abs(result.mean - truth) < 4 * result.mcse + 1e-9).all()


def test_only_the_rows_that_are_named(chain, result):
    some = mhcv.summary(chain, derived=GAP, only=["gap", "mu"])
    assert sorted(some.names) == ["gap", "mu[1]", "mu[2]"]
    assert_allclose(some["mu"].mean, result["mu"].mean, atol=1e-6)
    assert mhcv.estimate(chain, only="sig*").names == ("sigma",)
    with pytest.raises(ValueError, match="tau"):
        mhcv.estimate(chain, only="tau")


def test_a_name_gives_a_row_or_an_array(result):
    assert result["sigma"].mcse == result.mcse[2]
    assert_array_equal(result["mu"].mean, result.mean[:2])
    assert result["sigma"].quantiles.shape == (3,)
    with pytest.raises(KeyError, match="sigma"):
        result["sigm"]


@pytest.mark.parametrize(
    ("derived", "error", "message"),
    [
        ({"sigma": lambda p: p["sigma"]}, ValueError, "sigma"),
        ({"a": lambda p: p["tau"]}, KeyError, "tau"),
        ({"a": lambda p: 1.0}, ValueError, "'a'"),
        ({"a": 3}, TypeError, "function"),
    ],
)
def test_bad_derived_rows(chain, derived, error, message):
    with pytest.raises(error, match=message):
        mhcv.estimate(chain, "plain", derived=derived)


@pytest.mark.slow
def test_to_xarray(result):
    peer("xarray")
    data = result.to_xarray()
    assert set(data) == {"mu", "sigma", "gap"}
    assert_array_equal(data["mu"].sel(statistic="mean"), result.mean[:2])


@pytest.mark.slow
def test_the_labels_of_arviz_name_the_rows():
    variables = {"theta": (("chain", "draw", "school"), X)}
    data = peer("xarray").Dataset(variables, {"school": [1, 2, 3]})
    result = mhcv.summary(data)
    assert result["theta[1]"].mean == pytest.approx(X[..., 0].mean())
    assert_array_equal(result.to_xarray()["theta"].school, [1, 2, 3])


def test_latex_keeps_names_as_text():
    latex = mhcv.summary(mhcv.Chain(X, names=["a_b", "50%", r"\input{x}&"])).to_latex()
    assert r"a\_b" in latex
    assert r"50\%" in latex
    assert r"\input" not in latex


def test_a_long_table_is_shortened():
    result = mhcv.estimate(mhcv.Chain(np.random.default_rng(0).normal(size=(2, 200, 150))))
    assert "x[75]" in result.to_string()
    for shown in (repr(result), result._repr_html_()):
        assert "x[149]" in shown
        assert "x[75]" not in shown
