"""Means and sds under a long tail, of which a random walk sees too little."""

import numpy as np
import pytest
from scipy import stats

import mhcv
from tests.error_bars.scoring import heard, walked
from tests.support import for_release

LAWS = {"t": (stats.t(3), 1.8), "lognormal": (stats.lognorm(1), 1.0), "normal": (stats.norm(), 1.4)}


KINDS = {"plain": (), "logged": ("log_density",), "paper": ("proposals", "log_ratio")}


def results(name, runs, kind="plain"):
    (law, step), paper = LAWS[name], kind == "paper"
    record = walked(lambda x: law.logpdf(x + law.median()).sum(axis=1), 3, 4000, step, 0, runs)
    kernel = {"kernel": "rwm", "proposal_cov": record["proposal_cov"]} if paper else {}
    for run, x in enumerate(record["states"]):
        chain = mhcv.Chain(x, **{key: record[key][run] for key in KINDS[kind]}, **kernel)
        yield heard(chain, method="paper" if paper else "auto")[0]


def coverage(found, name, of="sd"):
    low, high = np.stack([each.interval(of=of) for each in found], axis=1)
    law = LAWS[name][0]
    truth = law.std() if of == "sd" else law.mean() - law.median()
    return np.mean((low < truth) & (truth < high))


@pytest.mark.parametrize("kind", ["plain", for_release("logged")])
def test_a_mean_is_covered_under_one_long_tail(kind):
    assert coverage(results("lognormal", 40, kind), "lognormal", "mean") > 0.85


def test_an_indicator_has_no_tail():
    x = np.random.default_rng(0).random((4, 100, 200)) < 0.1
    result = mhcv.estimate(mhcv.Chain(x + 0.0))
    assert np.median(result.mcse) == pytest.approx(0.3 / 20, rel=0.1)


@pytest.mark.parametrize("name", ["t", "lognormal"])
@pytest.mark.parametrize(("kind", "least"), [("plain", 0.85), ("paper", 0.8)])
def test_a_plain_sd_is_covered_from_draws_or_less_well_from_sums(name, kind, least):
    assert coverage(results(name, 120, kind), name) > least


def test_an_sd_that_a_weak_control_corrects_is_covered():
    assert coverage(results("t", 30, "logged"), "t") > 0.85


@pytest.mark.parametrize("kind", ["plain", "paper"])
def test_a_gaussians_bar_stays_near_its_error(kind):
    found = list(results("normal", 60, kind))
    error = np.sqrt(np.mean([(each.sd - 1) ** 2 for each in found]))
    assert np.median([each.sd_mcse for each in found]) < 1.3 * error


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
def test_a_stream_allows_for_more_of_the_tail_than_its_pilot_saw():
    law, step = LAWS["lognormal"]
    record = walked(lambda x: law.logpdf(x + 1).sum(axis=1), 3, 20_000, step, 1, 40)
    found, kernel = [], {"kernel": "rwm", "proposal_cov": record["proposal_cov"]}
    for run, x in enumerate(record["states"]):
        pilot, rest = (
            {key: record[key][run, at] for key in KINDS["paper"]}
            for at in (slice(2000), slice(2000, None))
        )
        stream = mhcv.Accumulator.from_pilot(mhcv.Chain(x[:2000], **pilot, **kernel))
        stream.update(x[2000:], **rest)
        found.append(stream.result())
    assert min(coverage(found, "lognormal", of) for of in ("mean", "sd")) > 0.85


def test_a_long_run_keeps_the_allowance_though_few_of_its_draws_are_read():
    x = LAWS["t"][0].rvs((1_000_000, 4), random_state=0)
    result, farthest = mhcv.estimate(mhcv.Chain(x)), np.max(x * x, axis=0) / len(x)
    assert (2 * result.sd * result.sd_mcse > 3 * farthest).all()
