"""The benchmarks' data, scores and tables."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from bench import safety
from bench.awkward import TARGETS, gaussian
from bench.pages import figure, markdown
from bench.problems import DATASETS, Logistic, covered, gain, gain_interval, least_by_chance
from bench.safety import Score
from bench.timing import kernels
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


def test_a_lopsided_interval_covers_only_what_it_holds():
    assert covered(0, -1, 3, [-1.5, 2.5]).tolist() == [False, True]


def test_the_worst_by_chance_is_the_median_of_the_least():
    least = np.random.default_rng(0).binomial(40, 0.95, (4000, 100)).min(axis=1) / 40
    assert least_by_chance(40, 100) == np.median(least)
    bound = least_by_chance(40, 100, risk=0.05)
    assert np.mean(least < bound) < 0.05 < np.mean(least <= bound)


@pytest.mark.parametrize(("misses", "safe"), [(14, True), (30, False)])
def test_one_coordinate_that_misses_beyond_chance_is_unsafe(misses, safe):
    errors = np.zeros((100, 5)) + 0.1
    errors[:misses, 2] = 0.3
    common = {"plain": np.ones(5), "plain_half": np.full(5, 2), "warned": False}
    records = [common | {"mean": e, "low": e - 0.2, "high": e + 0.2} for e in errors]
    score = Score.of(gaussian(), records)
    assert score.coverage > 0.93
    assert score.safe == safe
    assert f"/{100 - misses}% (100/100%)" in str(score)


def test_safety_scores_the_sds_against_the_true_sds():
    target = TARGETS["500 draws, log-gamma(1), d = 2"]()
    runs = safety.perform(list(TARGETS).index("500 draws, log-gamma(1), d = 2"), "mala", 20)["mala"]
    for of, truth in (("means", target), ("sds", replace(target, mean=target.sd))):
        score = Score.of(truth, [run[of] for run in runs])
        assert min(score.coverage, score.plain_coverage) > 0.7


def test_figures_keep_three_digits():
    values = [0.012345, 9.996, 12345.0, 1.2345e7, np.inf]
    assert [figure(value) for value in values] == ["0.0123", "10.0", "12,300", "1.23e7", "inf"]


def test_each_instruction_set_has_its_share_of_the_target():
    workers = [SimpleNamespace(isa=name) for name in ("avx512", "avx2", "baseline")]
    table = markdown(kernels._header(workers), [kernels._ratios([20, 5, 3], 12, workers)])
    assert table.count("MISSED") == 1
