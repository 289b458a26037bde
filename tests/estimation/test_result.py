"""`Estimate`, its tables, and the arguments of `estimate`."""

import json
import pickle

import numpy as np
import pytest

import mhcv
from tests.support import peer

STATES = np.random.default_rng(0).standard_normal((2000, 2))
CHAIN = mhcv.Chain(STATES, names=["<b>a</b>", "red\x1b[31m\n"])


def test_names_stay_text():
    result = mhcv.estimate(CHAIN)
    assert "\x1b" not in str(result)
    assert r"red\x1b[31m\n" in str(result)
    assert "<b>" not in result._repr_html_()
    assert "&lt;b&gt;a&lt;/b&gt;" in result._repr_html_()


def test_the_table_shows_a_mean_to_its_error():
    result = mhcv.estimate(mhcv.Chain(1e6 + 1e-3 * STATES))
    shown = float(str(result).splitlines()[1].split()[1])
    assert abs(shown - result.mean[0]) < result.mcse[0] / 10


def test_with_nothing_to_use_the_table_says_so():
    result = mhcv.estimate(CHAIN)
    assert result.method == "plain"
    assert "no control applies" in str(result)
    np.testing.assert_array_equal(result.mean, result.plain_mean)


def test_exports():
    result = mhcv.estimate(CHAIN)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["mean"] == list(result.mean)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    peer("pandas")
    frame = result.to_pandas()
    assert tuple(frame.index) == CHAIN.names
    np.testing.assert_array_equal(frame["mcse"], result.mcse)


def test_a_frame_from_f_names_the_rows():
    pandas = peer("pandas")
    result = mhcv.estimate(CHAIN, f=lambda x: pandas.DataFrame({"rate": np.exp(x[:, 0])}))
    assert result.names == ("rate",)


def test_an_unknown_error_is_null_in_json():
    with pytest.warns(mhcv.DiagnosticWarning):
        result = mhcv.estimate(mhcv.Chain(STATES[:1, :1]))
    assert result.to_dict()["mcse"] == [None]


def test_intervals_follow_the_level():
    result = mhcv.estimate(CHAIN)
    for level, normal in [(0.5, 0.674), (0.95, 1.960), (0.99, 2.576)]:
        low, high = result.interval(level)
        np.testing.assert_allclose((high - low) / (2 * result.mcse), normal, rtol=0.05)
    with pytest.raises(ValueError, match="between 0 and 1"):
        result.interval(95)


def test_f_may_return_booleans_and_write_to_its_argument():
    def positive(x):
        x[:, 1] = 0
        return x[:, 0] > 0

    assert mhcv.estimate(CHAIN, f=positive).mean == pytest.approx([np.mean(STATES[:, 0] > 0)])
    assert STATES[:, 1].any()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "zv"}, ValueError, "method must be one of"),
        ({"method": "stein"}, ValueError, "needs gradients"),
        ({"method": "surrogate"}, ValueError, "needs log densities"),
        ({"g0": [1] * 6}, ValueError, "g0 belongs"),
        ({"f": 3}, TypeError, "f must be a function"),
        ({"f": lambda x: x[0]}, ValueError, r"x\[:, j\]"),
        ({"f": np.log}, ValueError, "finite at every draw"),
        ({"f": lambda x: x + 1j}, TypeError, "real numbers"),
        ({"mean": [0, 0, 0]}, ValueError, "mean must have shape"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        mhcv.estimate(CHAIN, **options)


def test_an_array_is_not_a_chain():
    with pytest.raises(TypeError, match=r"mhcv\.Chain\(states\)"):
        mhcv.estimate(STATES)
