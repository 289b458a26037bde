"""The fitted density end to end, on targets whose summaries are known exactly."""

import json
import warnings

import numpy as np
import pytest
from scipy import stats

import mhcv
from bench import boxed as posteriors
from mhcv._cli import main
from mhcv._controls.density import control
from mhcv._estimation.pose import pose
from tests.coverage import assert_covers, runs_needed
from tests.support import for_release

LAW, P = stats.truncnorm(-0.5, np.inf), (0.05, 0.5, 0.95)


def normal(x):
    return -np.sum(x * x, axis=1) / 2


def boxed(seed=0, dim=2, draws=2000, **options):
    x = LAW.rvs((draws, dim), random_state=seed)
    return mhcv.Chain(x, log_density=normal(x), **({"bounds": (-0.5, np.inf)} | options))


def shaped(excluded, seed=0, dim=3, draws=3000):
    """Draws of a standard normal outside a region, and their density."""

    def density(x):
        return np.where(excluded(x), -np.inf, normal(x))

    x = np.random.default_rng(seed).standard_normal((draws, dim))
    x = x[~excluded(x)]
    return mhcv.Chain(x, log_density=normal(x)), density


def assert_right(value, mcse, truth, within, declared=True):
    """Unless the chain is `declared` smooth, its bars are far wider than its errors."""
    assert (np.abs(value - truth) < 4.5 * mcse).all()
    assert np.max(np.abs(value - truth)) < 2 * within
    assert np.max(mcse) < (within if declared else 20 * within)


@pytest.mark.parametrize("method", ["auto", "surrogate"])
def test_every_summary_gains_inside_a_box(method):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = mhcv.estimate(boxed(smooth=True), method, quantiles=P, covariance=True)
    assert result.method == "surrogate"
    assert_right(result.mean, result.mcse, LAW.mean(), 5e-4)
    assert_right(result.sd, result.sd_mcse, LAW.std(), 1e-3)
    assert_right(result.quantiles, result.quantile_mcse, LAW.ppf(P)[:, None], 4e-3)
    assert abs(result.cov[0, 1]) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [(-0.5, np.inf), None])
def test_intervals_cover(bounds):
    flags, truths = [], {"mean": LAW.mean(), "sd": LAW.std(), "quantiles": LAW.ppf(P)[:, None]}
    for seed in range(runs_needed(10)):
        result = mhcv.summary(boxed(seed, bounds=bounds))
        ends = [(truth, *result.interval(of=of)) for of, truth in truths.items()]
        flags.append(np.vstack([(low < truth) & (truth < high) for truth, low, high in ends]))
    assert_covers(flags)


def test_an_undeclared_bound_is_found_and_named():
    result = mhcv.estimate(boxed(bounds=None))
    assert_right(result.mean, result.mcse, LAW.mean(), 3e-3)
    assert "taken for a wall, in x[" in str(result)


def test_recorded_outputs_gain():
    x = boxed().states[0]
    values = {"copy": x[:, 1], "monotone": np.exp(x[:, 0]), "product": x[:, 0] * x[:, 1]}
    values = {name: each[None] for name, each in values.items()}
    result = mhcv.summary(boxed(values=values, smooth=True))
    of_exp = np.exp(0.5) * stats.norm.cdf(1.5) / stats.norm.cdf(0.5)
    assert_right(result.mean, result.mcse, [LAW.mean(), of_exp, LAW.mean() ** 2], 0.02)
    assert_right(result.quantiles[1, 1], result.quantile_mcse[1, 1], np.exp(LAW.median()), 4e-3)
    assert (result.variance_reduction[[0, 2]] > 300).all()


@pytest.mark.slow
@pytest.mark.parametrize("repeats", [1, for_release(4)])
def test_the_intervals_of_recorded_outputs_cover_where_the_fit_is_exact(repeats):
    """All of the error is then that of their stand-ins: beyond the draws, and on a cut."""
    means, quantiles = [], []
    monotone = {"convex": np.exp, "concave": lambda x: np.sqrt(x + 1)}
    truth = [*(LAW.expect(f, ub=40) for f in monotone.values()), LAW.mean() ** 2]
    at = np.transpose([f(LAW.ppf(P)) for f in monotone.values()])
    for seed in range(runs_needed(3, 0.9)):
        x = LAW.rvs((1, 1500, 2), random_state=seed).repeat(repeats, axis=1)
        values = {name: f(x[..., 0]) for name, f in monotone.items()} | {"product": x.prod(axis=2)}
        rows = {"log_density": normal(x[0])[None], "values": values}
        result = mhcv.summary(mhcv.Chain(x, **rows, bounds=(-0.5, np.inf), smooth=True))
        (low, high), (below, above) = result.interval(), result.interval(of="quantiles")
        means.append((low < truth) & (truth < high))
        quantiles.append((below[:, :2] < at) & (at < above[:, :2]))
    assert_covers(np.array(means), 0.9)
    assert_covers(np.array(quantiles), 0.9)


def test_a_monotone_output_that_is_infinite_somewhere_spoils_no_other():
    x = boxed().states
    values = {"a": np.exp(x[..., 0]), "b": np.where(x[..., 0] > 2, np.inf, x[..., 0])}
    with pytest.warns(mhcv.DiagnosticWarning, match="b is NaN or infinite"):
        result = mhcv.summary(boxed(values=values, smooth=True))
    assert_right(result.mean[0], result.mcse[0], LAW.expect(np.exp, ub=40), 0.02)


@pytest.mark.parametrize("failure", ["raises", "is not finite"])
def test_an_f_that_fails_off_the_draws_is_treated_as_recorded(failure):
    chain = boxed(smooth=True)
    table = {row.tobytes(): row.sum() for row in chain.states[0]}

    def f(x):
        return [
            table[r.tobytes()] if failure == "raises" else table.get(r.tobytes(), np.nan) for r in x
        ]

    result = mhcv.estimate(chain, f=f)
    assert_right(result.mean, result.mcse, 2 * LAW.mean(), 1e-3)


def test_a_quantile_on_an_atom_is_exact():
    result = mhcv.estimate(boxed(), f=lambda x: np.maximum(x[:, 0], 0), quantiles=(0.1, 0.5))
    assert result.quantiles[0, 0] == pytest.approx(0, abs=1e-14)
    assert_right(result.quantiles[1], result.quantile_mcse[1], LAW.median(), 1e-3)


@pytest.mark.parametrize("unit", [1e5, 1e20])
def test_quantiles_of_finely_spaced_whole_numbers(unit):
    x = LAW.rvs((2000, 2), random_state=0)
    rows = {"log_density": normal(x), "bounds": (-0.5 * unit, np.inf), "smooth": True}
    chain = mhcv.Chain(np.rint(unit * x), **rows)
    result = mhcv.summary(chain)
    assert_right(result.quantiles, result.quantile_mcse, unit * LAW.ppf(P)[:, None], 4e-3 * unit)
    assert (result.quantiles == np.rint(result.quantiles)).all()


def test_quantiles_of_a_few_values_are_among_them():
    x = boxed(draws=400).states[0]
    result = mhcv.summary(boxed(draws=400), f=lambda x: np.minimum(np.floor(12 * x[:, 0]), 24) / 8)
    assert np.isin(result.quantiles, np.floor(12 * x[:, 0]) / 8).all()


@pytest.mark.release
def test_the_quantiles_and_evidence_of_a_hundred_draws_cover():
    law, flags = stats.loggamma(9), []
    for seed in range(runs_needed(4, 0.9)):
        x = law.rvs((100, 1), random_state=seed)
        chain = mhcv.Chain(x, log_density=law.logpdf(x[:, 0]))
        low, high = mhcv.summary(chain).interval(of="quantiles")
        inside, evidence = (
            (low[:, 0] < law.ppf(P)) & (law.ppf(P) < high[:, 0]),
            mhcv.evidence(chain),
        )
        flags.append([*inside, abs(evidence.log_evidence) < 2 * evidence.mcse])
    assert_covers(np.array(flags), 0.9)


@pytest.mark.parametrize("seed", range(3))
def test_the_density_allows_for_a_wall_that_its_points_may_miss(seed):
    chain, density = shaped(lambda x: x[:, 0] > 4.3, seed, dim=2)
    result = mhcv.estimate(chain, density=density)
    assert_right(result.mean, result.mcse, [stats.truncnorm.mean(-np.inf, 4.3), 0], 1e-3, False)


def test_an_evidence_says_when_it_may_be_another_integral():
    x = np.log(np.random.default_rng(0).gamma(3, size=(3000, 2)))
    levels = np.sum(3 * x - np.exp(x), axis=1)
    with pytest.warns(mhcv.DiagnosticWarning, match="Jacobian, so pass"):
        mhcv.evidence(mhcv.Chain(np.column_stack([10 * x[:, 0], x]), log_density=levels))
    no_jacobian = {"log_density": levels, "bounds": (0, np.inf)}
    with pytest.raises(ValueError, match="lie to one side of their density"):
        mhcv.evidence(mhcv.Chain(np.exp(x), **no_jacobian))
    with pytest.warns(mhcv.DiagnosticWarning, match="may not be from this density"):
        mhcv.evidence(mhcv.Chain(np.exp(x), **no_jacobian, smooth=True))


def test_quantiles_gain_on_a_gradient_chain_and_change_no_mean():
    x = np.random.default_rng(0).standard_normal((2000, 3))
    chain = mhcv.Chain(x, log_density=normal(x), gradients=-x, smooth=True)
    result, alone = mhcv.summary(chain), mhcv.estimate(chain)
    assert_right(result.quantiles, result.quantile_mcse, stats.norm.ppf(P)[:, None], 6e-3)
    np.testing.assert_allclose([result.mean, result.sd], [alone.mean, alone.sd], atol=1e-13)


def test_means_that_polynomials_serve_do_not_pay_for_it(monkeypatch):
    monkeypatch.setattr(control, "families", None)
    x = np.random.default_rng(0).standard_normal((2000, 3))
    assert np.abs(mhcv.estimate(mhcv.Chain(x, log_density=normal(x))).mean).max() < 1e-6


def test_threads_do_not_change_the_bits():
    assert mhcv.summary(boxed(), threads=1).to_dict() == mhcv.summary(boxed(), threads=3).to_dict()


def test_effort_shrinks_the_error_and_progress_shows_it(capsys):
    chain = boxed(smooth=True)  # so that no doubt about a wall is in the error
    usual, more = mhcv.summary(chain, effort=0.25), mhcv.summary(chain, effort=8, progress=True)
    assert np.mean(more.quantile_mcse) < np.mean(usual.quantile_mcse) / 2
    assert "integrating" in capsys.readouterr().err


def test_ctrl_c_in_f_is_no_failure_off_the_draws():
    chain = boxed()

    def f(x):
        if not np.isin(x[0, 0], chain.states):
            raise KeyboardInterrupt
        return x

    with pytest.raises(KeyboardInterrupt) as caught:
        mhcv.estimate(chain, f=f)
    assert caught.value.chain is chain


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
def test_a_stream_does_not_choose_it(monkeypatch):
    monkeypatch.setattr(control, "families", None)
    assert mhcv.Accumulator.from_pilot(boxed()).draws == 0


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.parametrize(
    ("dim", "draws", "why"), [(60, 500, "too many coefficients"), (12, 300, "too few")]
)
def test_it_says_why_it_is_not_used(dim, draws, why):
    assert why in " ".join(mhcv.estimate(boxed(dim=dim, draws=draws)).notes)


def corner(x):
    return (x[:, 0] > 0.7) & (x[:, 1] > 0.7)


def test_an_empty_corner_is_not_passed_over_in_silence():
    with pytest.warns(mhcv.DiagnosticWarning, match="density="):
        mhcv.summary(shaped(lambda x: corner(x + 0.5))[0])


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.parametrize("low", [0.5, 2.0])
def test_a_gap_in_one_coordinate_is_allowed_for(low):
    ends = np.array([low, 1.4 * low])
    chain, _ = shaped(lambda x: (ends[0] < x[:, 0]) & (x[:, 0] < ends[1]), draws=6000)
    result = mhcv.summary(chain)
    assert low > 1 or "x[0] leave a gap" in str(result)  # one far out is no more than likely
    truth = np.diff(stats.norm.pdf(ends)) / (1 - np.diff(stats.norm.cdf(ends)))
    assert abs(result.mean[0] - truth[0]) < 3 * result.mcse[0]


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_stretch_that_a_slow_chain_has_seldom_visited_is_no_gap(seed):
    """Its draws there are 25 times as far apart as the density says, but evenly so."""
    x = LAW.rvs((6000, 2), random_state=seed)
    x = x[(np.abs(x[:, 0] - 1.8) > 0.6) | (np.random.default_rng(seed).random(len(x)) < 0.04)]
    chain = mhcv.Chain(x, log_density=normal(x), bounds=(-0.5, np.inf))
    assert "leave a gap" not in str(mhcv.estimate(chain))


TAIL = stats.norm.sf(0.7)
SHAPES = {  # what is excluded, and the mean of the first coordinate
    "corner": (corner, -stats.norm.pdf(0.7) * TAIL / (1 - TAIL**2)),
    "far wall": (lambda x: x[:, 0] < -3, stats.truncnorm.mean(-3, np.inf)),
    "slab": (
        lambda x: np.abs(x[:, 0] - 1) < 0.05,
        (stats.norm.pdf(1.05) - stats.norm.pdf(0.95))
        / (stats.norm.cdf(0.95) + stats.norm.sf(1.05)),
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_the_density_exposes_any_shape_within_its_budget(name):
    (chain, density), calls = shaped(SHAPES[name][0]), []
    result = mhcv.estimate(chain, density=lambda x: calls.append(len(x)) or density(x) + 7)
    assert 1000 < sum(calls) <= 2000
    assert_right(result.mean[0], result.mcse[0], SHAPES[name][1], result.plain_mcse[0] / 2)


def test_a_model_is_a_density():
    model = mhcv.models.Gaussian(np.zeros(2), np.eye(2))
    result = mhcv.estimate(mhcv.sample(model, 1000, kernel="rwm", seed=0), density=model)
    assert_right(result.mean, result.mcse, 0, 1e-3)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"density": lambda x: 2 * normal(x)}, ValueError, "more than a constant"),
        ({"density": lambda x: np.full(len(x), -np.inf)}, ValueError, "more than a constant"),
        ({"density": lambda x: 0.0}, ValueError, "function of one point"),
        ({"density": 3}, TypeError, "density must be"),
        ({"density": mhcv.models.Gaussian(np.zeros(3), np.eye(3))}, ValueError, "3 coordinates"),
        ({"density": normal, "method": "plain"}, ValueError, "does not use it"),
        ({"density": normal, "evaluations": 3}, ValueError, "evaluations"),
        ({"evaluations": 100}, ValueError, "no density"),
        ({"effort": 0}, ValueError, "effort"),
        ({"effort": "high"}, TypeError, "effort"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        mhcv.estimate(boxed(draws=500), **options)


def test_the_evidence_includes_the_constants(tmp_path, capsys):
    x = 3 * boxed().states[0]
    chain = mhcv.Chain(x, log_density=normal(x / 3) - 1000, bounds=(-1.5, np.inf), smooth=True)
    result, truth = mhcv.evidence(chain), np.log(18 * np.pi * stats.norm.cdf(0.5) ** 2) - 1000
    assert_right(result.log_evidence, result.mcse, truth, 1e-3)
    chain.save(tmp_path / "run.npz")
    assert main(["evidence", str(tmp_path / "run.npz"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == result.to_dict()


def test_the_evidence_of_an_excluded_corner():
    chain, density = shaped(corner)
    result = mhcv.evidence(chain, density=density)
    assert_right(result.log_evidence, result.mcse, np.log((2 * np.pi) ** 1.5 * (1 - TAIL**2)), 0.01)


def test_a_chain_that_cannot_support_an_evidence_says_so():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2, 500, 2))
    with pytest.raises(ValueError, match="needs the log density"):
        mhcv.evidence(mhcv.Chain(x))
    noisy = mhcv.Chain(x, log_density=5 * rng.standard_normal((2, 500)), check=False)
    with pytest.raises(ValueError, match="cannot support"):
        mhcv.evidence(noisy)
    switched = mhcv.Chain(x + np.array([[[4, -4]], [[-4, 4]]]), log_density=-(x**2).sum(2) / 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error", mhcv.DiagnosticWarning)
        with pytest.raises((ValueError, mhcv.DiagnosticWarning), match="chains disagree"):
            mhcv.evidence(switched)


def test_weighted_points_follow_the_posterior():
    values, weight = control.weighted_points(pose(boxed()), 1 << 15)
    np.testing.assert_allclose(weight @ (values < LAW.median()), 0.5, atol=3e-3)
    assert control.weighted_points(pose(mhcv.Chain(values))) is None


@pytest.mark.slow
def test_a_wall_far_along_a_thin_tail_is_met_by_the_search():
    """The fit goes on beyond the last draws, ten sds out, where a mixture of them has no nodes."""

    truth, errors = posteriors.truth("line")
    gaps = []
    for run in posteriors.ensembles("line", 4, seed=2):
        chain = mhcv.Chain(run.states, log_density=run.log_density, independent=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mhcv.DiagnosticWarning)
            result = mhcv.estimate(chain)
        gaps.append((result.mean - truth[0]) / np.hypot(result.mcse, errors[0]))
    assert np.sqrt(np.mean(np.square(gaps))) < 2


def test_a_rough_fit_is_cut_at_a_wall_beside_a_declared_one():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((4000, 3))
    x[:, 1] = np.abs(x[:, 1])
    x = x[x[:, 0] < 2]
    ripples = 0.2 * np.sin(40 * x[:, 2])  # which move no mean, and which no fit can follow
    keep = rng.random(len(x)) < np.exp(ripples - 0.2)
    log_density = ripples - (x**2).sum(axis=1) / 2
    bounds = [-np.inf, 0, -np.inf], np.inf
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mhcv.DiagnosticWarning)
        result = mhcv.estimate(mhcv.Chain(x[keep], log_density=log_density[keep], bounds=bounds))
    assert np.all(result.mcse[1:] < result.plain_mcse[1:] / 3)
    truth = [stats.truncnorm(-np.inf, 2).mean(), stats.halfnorm.mean(), 0]
    assert np.all(np.abs(result.mean - truth) < 3 * result.mcse)
