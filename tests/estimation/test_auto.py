"""`"auto"` end to end: small forms of bench/gains.py and bench/safety.py, and invariances."""

import warnings
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

import mhcv
from bench import awkward, gains
from bench.problems import geometric_mean
from bench.replicates import observed
from bench.safety import Score
from tests.coverage import assert_covers, runs_needed
from tests.support import for_release, peer, shared

SKEWED_RUNS = runs_needed(3)


@cache
def runs_of(target, kernel, runs):
    return awkward.simulate(target(), kernel, runs, seed=0)


def chains(target, kind, runs=1):
    record = runs_of(target, awkward.kernel_of(kind), runs)
    return [awkward.chain_of(target(), record, run, kind) for run in range(runs)]


def skewed():
    return awkward.log_gamma(10, 3, 4000)


def inside(records, target):
    """(runs, k) flags for the intervals that hold the true mean."""
    return np.array([(r["low"] <= target.mean) & (target.mean <= r["high"]) for r in records])


@pytest.mark.parametrize(
    ("kind", "method"),
    [("rwm", "surrogate"), ("mala", "stein"), ("gradients", "stein"), ("densities", "surrogate")],
)
def test_it_gains_and_covers_on_a_skewed_target(kind, method):
    results = [observed(chain) for chain in chains(skewed, kind, SKEWED_RUNS)]
    score = Score.of(skewed(), [record for record, _ in results])
    assert {estimate.method for _, estimate in results} == {method}
    assert score.gain > 300
    assert score.warned <= 1 / 8
    assert_covers(inside([record for record, _ in results], skewed()))


@pytest.mark.parametrize("kind", awkward.KINDS)
@pytest.mark.parametrize(("factors", "shift"), [([1e-12, 1, 1e12], 0), ([1, 1, 1], 3e5)])
def test_units_do_not_matter(kind, factors, shift):
    record, factors = dict(runs_of(skewed, awkward.kernel_of(kind), SKEWED_RUNS)), np.array(factors)
    base = mhcv.estimate(awkward.chain_of(skewed(), record, 0, kind))
    record |= {key: record[key] * factors + shift for key in ("states", "proposals")}
    record["gradients"] = record["gradients"] / factors
    record["proposal_cov"] = record["proposal_cov"] * factors**2
    moved = mhcv.estimate(awkward.chain_of(skewed(), record, 0, kind))
    np.testing.assert_allclose((moved.mean - shift) / factors, base.mean, rtol=0, atol=1e-8)
    np.testing.assert_allclose(moved.mcse / factors, base.mcse, rtol=1e-3)
    np.testing.assert_allclose(moved.sd / factors, base.sd, rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("skew t, 8 and 4 dof", "rwm"), ("wall at 1 sd", "rwm"), ("penalty of 50 at 1 sd", "mala")],
)
@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.usefixtures("no_fitted_density")
def test_poisson_has_one_error_bar_whether_asked_for_or_chosen(name, kind):
    [chain] = chains(awkward.TARGETS[name], kind)
    chosen, alone = mhcv.estimate(chain), mhcv.estimate(chain, "poisson")
    same = chosen.mean == alone.mean
    assert same.any()
    np.testing.assert_array_equal(alone.mcse[same], chosen.mcse[same])
    assert (chosen.mcse <= chosen.plain_mcse * 2**0.5).all()


@pytest.mark.parametrize("kind", awkward.KINDS)
def test_threads_do_not_change_the_bits(kind):
    chain = chains(skewed, kind, SKEWED_RUNS)[0]
    assert mhcv.estimate(chain, threads=1).to_dict() == mhcv.estimate(chain, threads=3).to_dict()


def test_log_ratios_serve_as_well_as_log_densities_on_several_chains():
    record = runs_of(skewed, "rwm", SKEWED_RUNS)
    common = {key: record[key][:4] for key in ("states", "proposals", "log_ratio")}
    common |= {"kernel": "rwm", "proposal_cov": record["proposal_cov"]}
    known = mhcv.estimate(mhcv.Chain(**common, log_density=record["log_density"][:4]))
    rebuilt = mhcv.estimate(mhcv.Chain(**common))
    np.testing.assert_allclose(rebuilt.mcse, known.mcse, rtol=0.5)
    assert (np.abs(rebuilt.mean - skewed().mean) < 5 * rebuilt.mcse).all()


def test_whitening_by_the_same_draws_does_not_bias_many_coordinates():
    def wide():
        return awkward.log_gamma(20, 60, 4000)

    records, results = zip(*map(observed, chains(wide, "gradients", 2)), strict=True)
    assert_covers(inside(records, wide()).ravel())  # the coordinates are independent and alike
    for result in results:
        assert np.mean((result.mean - wide().mean) ** 2) < np.mean(result.plain_mcse**2) / 1000


WALLS = {
    "box": lambda: awkward.wall(1.5),
    "ordering": lambda: awkward.wall(1, (-1, 0, 1, 0, 0)),
    "oblique": lambda: awkward.wall(1, (1, 2, -1, 1, 3)),
    "finite": lambda: awkward.wall(1.5, depth=1e10),
    "penalty": lambda: awkward.penalty(1.5, 1e4),
}


@pytest.mark.parametrize("name", WALLS)
def test_a_wall_leaves_the_fields_that_vanish_at_it(name):
    result = mhcv.estimate(chains(WALLS[name], "gradients")[0])
    assert [use.label for use in result.controls["mean"]] == ["vanishing at walls"]
    assert "taken for a wall" in str(result)
    assert (np.abs(result.mean - WALLS[name]().mean) < 5 * result.mcse).all()


@pytest.mark.parametrize("kind", ["rwm", "mala", "densities"])
@pytest.mark.parametrize("name", WALLS)
@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
def test_a_fitted_density_is_cut_at_a_wall(name, kind):
    result = mhcv.estimate(chains(WALLS[name], kind)[0])
    errors, notes = result.mean - WALLS[name]().mean, " ".join(result.notes)
    assert result.method == "surrogate"
    assert "density=" in notes
    assert (np.abs(errors) < 5 * result.mcse).all()
    assert np.mean(errors**2) < np.mean(result.plain_mcse**2) / 10


@pytest.mark.release
def test_the_mass_that_mala_misses_on_a_steep_side_is_allowed_for():
    target = awkward.penalty(1, 50)
    records = [observed(chain)[0] for chain in chains(lambda: target, "mala", runs_needed(1, 0.93))]
    assert_covers(inside(records, target)[:, 0], 0.93)
    others = [(r["high"] - r["low"])[1:] / (2 * r["plain_half"][1:]) for r in records]
    assert np.median(others) < 0.5


@pytest.mark.slow
def test_a_steep_side_that_leaks_little_costs_only_its_own_coordinate():
    target = awkward.penalty(2.5, 200)
    results = [observed(chain)[1] for chain in chains(lambda: target, "mala", runs_needed(5))]
    errors = np.array([result.mean - target.mean for result in results])
    assert_covers(np.abs(errors) < 2 * np.array([result.mcse for result in results]))
    plain = np.mean([result.plain_mcse**2 for result in results])
    assert np.mean(errors[:, 0] ** 2) < plain
    assert np.mean(errors[:, 1:] ** 2) < plain / 1000


PENALTIES = {
    "ramp": lambda: awkward.ramp(2, 10, awkward.OBLIQUE),
    "step": lambda: awkward.wall(2, awkward.OBLIQUE, depth=30),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("step", "rwm"),
        for_release("step", "mala"),
        *(for_release("ramp", k) for k in ("rwm", "mala")),
    ],
)
def test_proposals_show_a_moderate_penalty_in_an_oblique_direction(name, kind):
    records = [observed(chain)[0] for chain in chains(PENALTIES[name], kind, runs_needed(10))]
    target = PENALTIES[name]()
    assert_covers(inside(records, target))
    assert Score.of(target, records).gain > 3


@pytest.mark.slow
def test_a_heavy_tail_on_one_side_is_allowed_for():
    target = awkward.skew_student(4, 2)
    records = [observed(chain)[0] for chain in chains(lambda: target, "mala", runs_needed(5, 0.93))]
    assert_covers(inside(records, target), 0.93)


def test_a_gap_in_one_coordinate_rules_them_out():
    x = np.random.default_rng(0).standard_normal((3000, 2))
    x = x[np.abs(x[:, 0] - 0.7) > 0.2]
    with pytest.warns(mhcv.DiagnosticWarning, match=r"x\[0\] leave a gap"):
        assert mhcv.estimate(mhcv.Chain(x, gradients=-x)).method == "plain"


def test_a_bound_on_the_sum_is_found():
    x = np.random.default_rng(0).standard_normal((2000, 10))
    x = x[x.sum(axis=1) > -1.8 * np.sqrt(10)]
    result = mhcv.estimate(mhcv.Chain(x, gradients=-x))
    assert "taken for a wall, in the sum of the coordinates" in str(result)
    errors = np.abs(result.mean - awkward.wall(1.8, (1,) * 10).mean)
    assert (errors < np.minimum(3 * result.mcse, result.plain_mcse / 3)).all()


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
def test_proposals_show_a_wall_that_the_draws_never_reach():
    target = replace(awkward.wall(4), draws=3000)
    for chain in chains(lambda: target, "rwm", 4):
        result = mhcv.estimate(chain)
        assert abs(result.mean[0] - target.mean[0]) < 4 * result.mcse[0]


def test_log_densities_on_another_scale_are_noticed():
    x = np.random.default_rng(0).standard_normal((3000, 2))
    with pytest.warns(mhcv.DiagnosticWarning, match="not the sampler's"):
        result = mhcv.estimate(mhcv.Chain(x, log_density=-(x**2).sum(axis=1), check=False))
    np.testing.assert_allclose(result.sd, x.std(axis=0))


@pytest.mark.slow
def test_tails_that_a_short_chain_missed_are_allowed_for():
    target = awkward.log_gamma(1, 2, 500)
    records = [observed(chain)[0] for chain in chains(lambda: target, "rwm", 100)]
    assert_covers(inside(records, target), 0.93)


def test_an_explicit_method_is_ruled_out_too():
    with pytest.warns(mhcv.DiagnosticWarning, match='"stein" is ruled out'):
        assert mhcv.estimate(chains(WALLS["oblique"], "mala")[0], "stein").method == "poisson"


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
def test_a_declared_bound_is_allowed_for_where_the_draws_cannot_show_it():
    target = replace(awkward.wall(3.5), bounds=([-3.5] + [-np.inf] * 4, np.inf))
    for chain in chains(lambda: target, "densities", 4):
        result = mhcv.estimate(chain)
        assert abs(result.mean[0] - target.mean[0]) < 4 * result.mcse[0]


def test_distant_bounds_cost_nothing():
    """In a stream, where they do not also bring in the fitted density."""
    free = chains(skewed, "densities", SKEWED_RUNS)[0]
    boxed = mhcv.Chain(free.states, log_density=free.log_density, bounds=(-5, 9))
    streams = [mhcv.Accumulator.from_pilot(each) for each in (boxed, free)]
    for each in streams:
        each.update(free.states[0], log_density=free.log_density[0])
    boxed, free = (each.result() for each in streams)
    np.testing.assert_array_equal(boxed.mean, free.mean)
    np.testing.assert_allclose(boxed.mcse, free.mcse, rtol=1e-3)


def test_distant_bounds_add_no_error_to_a_stored_run():
    errors = []
    for free in chains(skewed, "densities", SKEWED_RUNS)[:4]:
        boxed = mhcv.Chain(free.states, log_density=free.log_density, bounds=(-5, 9))
        errors.append([mhcv.estimate(each).mean - skewed().mean for each in (boxed, free)])
    with_bounds, without = np.mean(np.square(errors), axis=(0, 2))
    assert with_bounds <= without


def test_log_densities_reveal_a_jump():
    target = awkward.wall(0.5, depth=0.3)
    with pytest.warns(mhcv.DiagnosticWarning, match="jump"):
        result = mhcv.estimate(chains(lambda: target, "mala")[0])
    assert result.method != "stein"
    assert (np.abs(result.mean - target.mean) < 5 * result.mcse).all()


def test_a_large_jump_shows_against_the_plain_mean():
    with pytest.warns(mhcv.DiagnosticWarning, match="jump"):
        result = mhcv.estimate(chains(lambda: awkward.wall(0, depth=1), "gradients")[0])
    assert result.method == "plain"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *product(["banana"], ["gradients", "densities"]),
        *(for_release("banana", kind) for kind in ("rwm", "mala")),
        *product(["500 draws"], awkward.KINDS),
        *product(["Student t, 3 dof", "two modes"], ["mala", "densities"]),
        ("skew t, 8 and 4 dof", "rwm"),
        for_release("penalty of 1e3 at 1.5 sd", "rwm"),
        ("log-gamma(1)", "densities"),
        for_release("kink (Laplace)", "gradients"),
    ],
)
def test_it_is_safe_on_awkward_targets(name, kind):
    target = awkward.TARGETS[name]
    records = [observed(chain)[0] for chain in chains(target, kind, runs_needed(5, 0.92))]
    assert Score.of(target(), records).gain > 0.9
    assert_covers(inside(records, target()), 0.92)


LEAST_GAINS = {
    ("rwm", "poisson"): 40,
    ("diagonal", "poisson"): 5,
    ("rwm", "auto"): 600,
    ("mala", "auto"): 2000,
    ("functions", "sd"): 20,
    ("functions", "tails"): 100,
    ("emcee", "auto"): 500,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "row",
    [for_release(row) if row.chain in ("emcee", "functions") else row for row in gains.ROWS],
    ids=lambda row: f"{row.chain}-{row.key}",
)
def test_gains_on_real_data(row):
    """Each row on the two smallest sets, which have 11 coordinates together."""
    if row.chain == "emcee":
        peer("emcee")
    runs = range(runs_needed(11, 0.92))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        scores = [
            gains.score([real_run(row.chain, name, run)[row.key] for run in runs])
            for name in ("ripley", "pima")
        ]
    factors, flags = zip(*scores, strict=True)
    assert geometric_mean(list(map(geometric_mean, factors))) > LEAST_GAINS[row.chain, row.key]
    assert_covers(np.hstack(flags), 0.92)


@cache
def real_run(chain, name, run):
    return gains.perform(chain, name, run, shared("data"))
