"""The benchmarks' data, scores and tables."""

import numpy as np
import pytest

from bench.pages import figure, fill, markdown
from bench.problems import DATASETS, Logistic, covered, gain, gain_interval
from tests.support import shared


def test_the_data_sets_have_the_papers_shapes():
    shapes = [(250, 3), (532, 8), (270, 14), (690, 15), (1000, 25)]
    for name, shape in zip(DATASETS, shapes, strict=True):
        problem = Logistic(name, shared("data"))
        design, _ = problem.design
        assert design.shape == shape
        assert problem.truth.mean.shape == shape[1:]
        np.testing.assert_array_equal(design[:, 0], 1)
        np.testing.assert_allclose(design[:, 1:].std(axis=0, ddof=1), 1)


def test_a_gain_charges_for_bias():
    np.testing.assert_allclose(gain([[0.0], [4.0]], [[3.0], [3.0]], [2.0]), [4])


def test_the_bootstrap_interval_has_the_width_of_a_ratio_of_variances():
    # The log of the ratio has a spread of 2/√runs, which the bootstrap finds to about 5%.
    plain, reduced = np.random.default_rng(1).normal(size=(2, 1000, 1))
    low, high = gain_interval(plain, reduced / 10, 0)
    assert low < gain(plain, reduced / 10, 0)[0] < high
    assert np.log(high / low) == pytest.approx(2 * 1.96 * 2 / np.sqrt(1000), rel=0.25)


def test_coverage_allows_for_the_truths_error():
    assert covered(0, -1, 1, [0.9, 1.1, 1.1], [0, 0, 0.3]).tolist() == [True, False, True]


def test_figures_keep_three_digits():
    values = [0.012345, 9.996, 12345.0, 1.2345e7, np.inf]
    assert [figure(value) for value in values] == ["0.0123", "10.0", "12,300", "1.23e7", "inf"]


def test_a_table_replaces_only_its_own_place(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("before\n<!-- begin a -->\nold\n<!-- end a -->\nafter\n")
    fill(page, "a", markdown(["x"], [[r"\1"]]))
    assert page.read_text() == (
        "before\n<!-- begin a -->\n\n| x   |\n| --- |\n| \\1  |\n\n<!-- end a -->\nafter\n"
    )
    with pytest.raises(ValueError, match="markers"):
        fill(page, "b", "")
