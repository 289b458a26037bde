"""What the draws cannot rule out: small forms of the tables of bench/error_bars.py."""

from itertools import product

import numpy as np
import pytest
from scipy.signal import lfilter

import mhcv
from bench import error_bars
from bench.constraints import KINDS, SHAPES, Constrained, RandomCut, Skewed, random_cell
from bench.problems import geometric_mean, least_by_chance
from bench.samplers import stretch
from tests.error_bars.scoring import P, assert_hold, normal, walked
from tests.support import for_release, peer, shared

RUNS = 8
LONG_CELLS = [("flat", "mala"), ("curved", "mala"), ("corner", "rwm")]
REGIONS = {  # what is allowed, and the dimension
    "corner": (lambda x: ~(x > 0.5).all(axis=1), 3),
    "hole": (lambda x: np.sum((x - 0.7) ** 2, axis=1) > 0.8, 3),
    "paraboloid": (lambda x: x[:, 0] < 3 - np.sum(x[:, 1:] ** 2, axis=1) / 4, 4),
}
UNEVEN = {
    "a gap between two": (lambda x: np.abs(x[:, 0] - x[:, 1] + 1) > 0.15, 3),
    "a gap in one": (lambda x: np.abs(x[:, 0] + 0.7) > 0.1, 3),
    "a corner of three": (lambda x: x[:, :3].min(axis=1) < 0.4, 5),
    "a determinant": (lambda x: (3 + x[:, 0]) * (3 + x[:, 1]) > x[:, 2] ** 2, 4),
}


@pytest.mark.parametrize(("declared", "least"), error_bars.DECLARED.items())
def test_the_claim_on_exact_gaussian_draws(declared, least):
    claim = error_bars.gaussian_claim(declared, 12)
    assert least < claim
    assert declared == "smooth" or claim < 1000


def test_the_gaps_between_the_draws_that_are_read_of_a_long_run_are_no_holes():
    x = np.random.default_rng(0).standard_normal((300_000, 3))
    assert geometric_mean(mhcv.estimate(mhcv.Chain(x, gradients=-x)).variance_reduction) > 5


def test_a_declaration_changes_the_bars_as_the_footer_says_and_not_the_estimates():
    x = np.log(np.random.default_rng(0).gamma(20, size=(4000, 3)))
    wide, narrow = (
        mhcv.estimate(mhcv.Chain(x, gradients=20 - np.exp(x), smooth=smooth))
        for smooth in (False, True)
    )
    np.testing.assert_array_equal(wide.mean, narrow.mean)
    [line] = [note for note in wide.notes if "smooth=True" in note]
    stated = float(line.split("about ")[1].split()[0].replace(",", ""))
    assert stated == pytest.approx(geometric_mean(wide.mcse / narrow.mcse), rel=0.1)
    assert "smooth=True" not in str(narrow)


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.parametrize("name", REGIONS)
@pytest.mark.parametrize("kind", ["gradients", "proposals"])
def test_regions_of_three_or_more_coordinates(name, kind):
    allowed, dim = REGIONS[name]
    x = np.random.default_rng(0).standard_normal((2_000_000, dim))
    x, results = x[allowed(x)], []
    for seed, some in enumerate(np.split(x[:18_000], 6)):
        rows = {"states": some, "gradients": -some}
        if kind == "proposals":
            rows = walked(lambda y: np.where(allowed(y), normal(y), -np.inf), dim, 1500, 1.3, seed)
            rows |= {"kernel": "rwm", "gradients": None}
        results.append(mhcv.estimate(mhcv.Chain(**rows)))
    assert_hold(results, x.mean(axis=0))
    assert_hold(results, x.std(axis=0), "sd")


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.parametrize("name", UNEVEN)
def test_an_ensemble_beside_a_region_that_no_shape_fits(name):
    allowed, dim = UNEVEN[name]
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1_000_000, dim))
    x = x[allowed(x)]

    def outputs(x):
        return np.column_stack([x[:, 0], x.sum(axis=1), np.sum(x * x, axis=1)])

    def density(x):
        return np.where(allowed(x), normal(x), -np.inf), -x

    runs = zip(*stretch(density, x[:120].reshape(5, 24, dim), 1500, 1, rng), strict=True)
    chains = (mhcv.Chain(states, log_density=level, independent=False) for states, level in runs)
    results = [mhcv.summary(chain, f=outputs) for chain in chains]
    assert_hold(results, outputs(x).mean(axis=0))
    assert_hold(results, np.quantile(outputs(x), P, axis=0), "quantiles")


def test_quantiles_that_a_density_corrects_keep_their_name():
    x = np.random.default_rng(0).standard_normal((3000, 2))
    result = mhcv.summary(mhcv.Chain(x, log_density=normal(x)))
    assert list(result.controls) == ["mean", "sd", "quantiles"]


def test_the_controls_of_each_summary_are_data():
    x = np.random.default_rng(0).standard_normal((3000, 2))
    result = mhcv.summary(mhcv.Chain(x, gradients=-x))
    assert {use.method for uses in result.controls.values() for use in uses} == {"stein"}
    kinked = {
        name: any("kinked" in use.label for use in uses) for name, uses in result.controls.items()
    }
    assert kinked == {"mean": False, "sd": False, "quantiles": True}
    assert "for quantiles, stein" in str(result)


def test_a_stream_allows_for_a_wall_that_its_pilot_could_not_see():
    for rng in map(np.random.default_rng, range(8)):
        x = rng.standard_normal((42_000, 3))
        pilot, rest = np.split(x[x @ [0.6, 0.8, 0] < 3], [1000])
        stream = mhcv.Accumulator.from_pilot(mhcv.Chain(pilot, gradients=-pilot))
        stream.update(rest, gradients=-rest)
        result, truth = stream.result(), -0.004438
        assert (np.abs(result.mean - truth * np.array([0.6, 0.8, 0])) < 3 * result.mcse).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "kind"),
    [for_release(*cell) if cell in LONG_CELLS else cell for cell in product(SHAPES, KINDS)],
)
def test_constraints_that_are_not_declared(shape, kind):
    turn = list(SHAPES).index(shape) + KINDS.index(kind)
    for distance, dim in zip(np.roll([1.8, 2.4, 3.0], turn), (2, 5), strict=False):
        records = error_bars.constrained_runs(shape, distance, dim, kind, RUNS)
        score = error_bars.constrained_score(shape, distance, dim, records)
        coverage = np.hstack(list(score.coverage.values()))
        assert coverage.min() >= least_by_chance(RUNS, len(coverage), 0.9, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", error_bars.POSTERIORS)
def test_posteriors_as_astronomers_write_them(name):
    peer("emcee")
    records = [error_bars.astro_run(name, run, shared("reference")) for run in range(3)]
    score = error_bars.astro_score(name, records, shared("reference"))
    assert np.mean(np.hstack([each.ravel() for each in score.coverage.values()])) >= 0.85
    assert score.bars < error_bars.MOST_BARS
    assert geometric_mean(score.gain) > 3


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.parametrize(
    ("target", "kind"),
    [
        (Skewed("plane", 2.5, 5), "gradients"),  # its short sides look blunter than the wall
        (Skewed("ball", 2.5, 5), "gradients"),
        (Constrained("curved", 2.2, 20), "gradients"),
        (Constrained("curved", 1.5, 6), "densities"),
    ],
)
def test_a_wall_on_a_skewed_target_and_the_sds_beside_a_curved_one(target, kind):
    results = list(map(mhcv.estimate, target.chains(kind, 6, seed=0)))
    for of in ("mean", "sd"):
        assert_hold(results, target.truth[of], of)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.parametrize(
    ("target", "kind"),
    [
        (Skewed("ball", 1.5, 10), "ensemble"),  # it is taken for walls between pairs of coordinates
        (RandomCut("0", 1.5, 5), "ensemble"),  # for a few oblique ones
        (RandomCut("3", 1.5, 8), "gradients"),  # for one
        (RandomCut("10", 2.0, 14), "ensemble"),  # for none
    ],
)
def test_a_curved_wall_in_several_coordinates(target, kind):
    results = list(map(mhcv.estimate, target.chains(kind, 6, seed=0)))
    for of in ("mean", "sd"):
        assert_hold(results, target.truth[of], of)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.parametrize("seed", [1042, 1062, 1071])
def test_a_curved_wall_in_several_oblique_directions(seed):
    target, kind = random_cell(seed)  # no plane and no shape in two coordinates comes near it
    results = list(map(mhcv.estimate, target.chains(kind, RUNS, seed=0)))
    assert_hold(results, target.truth["mean"], "mean")


@pytest.mark.release
@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
def test_new_points_weigh_what_is_behind_a_curved_wall_in_ten_dimensions():
    target, kind = random_cell(1065)
    chains = target.chains(kind, 6, seed=0)
    results = [mhcv.estimate(each, density=lambda x: target.density(x)[0]) for each in chains]
    assert_hold(results, target.truth["mean"], "mean")


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
def test_a_wall_that_curves_away_from_the_draws_shows_in_the_mean_score():
    target = RandomCut("1047", 1.5, 8)  # no plane finds a third of what it cuts off
    results = list(map(mhcv.estimate, target.chains("gradients", RUNS, seed=0)))
    assert_hold(results, target.truth["mean"], "mean")
    assert sum("to one side" in " ".join(each.notes) for each in results) >= RUNS / 2


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.parametrize("dim", [2, 30])
def test_the_mean_score_of_a_slow_chain_raises_no_alarm(dim):
    noise = np.random.default_rng(dim).standard_normal((2 * RUNS, 3000, dim))
    for x in lfilter([(1 - 0.98**2) ** 0.5], [1, -0.98], noise, axis=1)[:, 500:]:
        assert "to one side" not in " ".join(mhcv.estimate(mhcv.Chain(x, gradients=-x)).notes)


def test_points_from_a_wide_prior_show_no_false_hole():
    for x in np.random.default_rng(0).uniform(-8, 8, (RUNS, 20_000, 2)):
        level = -np.sum(x * x, axis=1) / 2
        result = mhcv.summary(mhcv.Chain(x, weights=np.exp(level), log_density=level))
        assert "a hole" not in str(result)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
def test_an_output_that_grows_beyond_the_draws_of_a_smooth_target():
    rates, draws = np.array([0.3, 1, 2]), np.random.default_rng(0).standard_normal((60, 4000, 4))
    chains = (mhcv.Chain(x, gradients=-x, smooth=True) for x in draws)
    results = [mhcv.estimate(chain, f=lambda x: np.exp(x[:, :1] * rates)) for chain in chains]
    assert_hold(results, np.exp(rates**2 / 2))
    assert geometric_mean([each.variance_reduction for each in results]) > 100


def test_a_density_that_rises_at_a_bound_has_no_neck_there():
    for x in np.random.default_rng(0).beta(0.7, 0.7, (RUNS, 4000, 2)):
        chain = mhcv.Chain(x, gradients=0.3 / (1 - x) - 0.3 / x, bounds=(np.zeros(2), np.ones(2)))
        assert "funnel" not in str(mhcv.estimate(chain))


def test_a_spike_on_a_slab_shows_no_false_hole():
    rng = np.random.default_rng(0)
    for x in rng.standard_normal((3, 40_000, 3)) * rng.choice([0.1, 1], (3, 40_000, 3)):
        level = np.logaddexp(-x * x / 2, np.log(10) - 50 * x * x).sum(axis=1)
        result = mhcv.summary(mhcv.Chain(x, log_density=level))
        assert "a hole" not in str(result)
        assert geometric_mean(result.variance_reduction) > 3
