import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from scipy.stats import truncnorm

import mhcv
from tests.chain.runs import metropolis
from tests.streaming.feeding import (
    COV,
    MODE,
    MODEL,
    SHAPE,
    assert_near,
    assert_same_bits,
    block,
    chain_of,
    feed,
    known,
)

pytestmark = pytest.mark.filterwarnings("error")

SETTINGS = [
    ("known", "rwm", "paper"),
    ("known", "mala", "paper"),
    ("known", "rwm", "poisson"),
    ("known", "mala", "poisson"),
    ("pilot", "rwm", "paper"),
    ("pilot", "rwm", "poisson"),
    ("pilot", "rwm", "surrogate"),
    ("pilot", "rwm", "auto"),
    ("pilot", "rwm", "plain"),
    ("pilot", "mala", "stein"),
    ("pilot", "mala", "auto"),
]
ONE_OF_EACH = [("known", "mala", "paper"), ("known", "rwm", "poisson"), ("pilot", "rwm", "auto")]
LONG = 25_000  # more than two blocks of a fitted accumulator


@cache
def _template(source, kernel, method):
    if source == "known":
        return known(kernel, method)
    return mhcv.Accumulator.from_pilot(chain_of(kernel, seed=2), method)


def empty(*setting):
    return copy.copy(_template(*setting))


@pytest.mark.parametrize("setting", SETTINGS, ids="-".join)
def test_cuts_reads_and_pickles_change_no_bit(setting):
    chain = chain_of(setting[1], LONG)
    whole = feed(empty(*setting), chain).result()
    assert_near(whole)
    assert whole.draws == LONG
    np.testing.assert_allclose(whole.plain_mean, chain.states[0].mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(whole.sd, chain.states[0].std(axis=0), rtol=0.1)
    if setting[2] != "plain":
        assert (whole.variance_reduction > 4).all()

    accumulator, start = empty(*setting), 0
    for stop in [1, 2, 2, 127, 128, 129, 2500, 10_922, 10_923, 24_000, LONG]:
        accumulator.update(**block(chain, start, stop))
        if stop > 2000:
            accumulator.result()
        accumulator, start = pickle.loads(pickle.dumps(accumulator)), stop
    assert_same_bits(accumulator.result(), whole)


@pytest.mark.parametrize("kernel", ["rwm", "mala"])
def test_the_papers_means_are_those_of_estimate(kernel):
    chain = chain_of(kernel)
    accumulator = feed(known(kernel, "paper", smooth=True), chain, [777])
    accumulator.merge(feed(known(kernel, "paper", smooth=True), chain, [5000], index=1))
    streamed, stored = accumulator.result(), mhcv.estimate(chain, "paper", mean=MODE, cov=COV)
    assert (np.abs(streamed.mean - stored.mean) < 1e-9 * stored.sd).all()
    np.testing.assert_allclose(streamed.mcse, stored.mcse, rtol=0.2)


@pytest.mark.parametrize("setting", ONE_OF_EACH, ids="-".join)
def test_memory_does_not_grow(setting):
    chain = chain_of(setting[1], LONG)
    accumulator = empty(*setting)
    accumulator.update(**block(chain, 0, 10))
    size = len(pickle.dumps(accumulator))
    accumulator.update(**block(chain, 10))
    assert abs(len(pickle.dumps(accumulator)) - size) < 1000


@pytest.mark.parametrize("setting", ONE_OF_EACH, ids="-".join)
def test_merging_keeps_chains_apart_and_goes_on_with_its_own(setting):
    chain = chain_of(setting[1])
    other = empty(*setting)
    other.update(**block(chain, 0, 2500, index=1))
    before = other.result()
    late, early = feed(empty(*setting), chain), empty(*setting)
    late.merge(other)
    early.update(**block(chain, 0, 100))
    early.merge(other)
    early.merge(empty(*setting))
    early.update(**block(chain, 100))
    assert_same_bits(early.result(), late.result())
    assert_same_bits(other.result(), before)
    assert late.draws == 8500
    states = np.vstack([chain.states[0], chain.states[1, :2500]])
    np.testing.assert_allclose(late.result().plain_mean, states.mean(axis=0), rtol=1e-13)

    for repeated in (late, other, copy.copy(late)):
        with pytest.raises(ValueError, match=r"itself|only once"):
            late.merge(repeated)
    assert late.draws == 8500


def test_merged_chains_that_disagree_are_reported():
    chain = chain_of("rwm")
    shifted = block(chain, index=1)
    shifted["states"] += 1
    shifted["proposals"] += 1
    accumulator, other = feed(known(), chain), known(check=False)
    other.update(**shifted)
    accumulator.merge(other)
    with pytest.warns(mhcv.DiagnosticWarning, match=r"chains disagree|too short"):
        assert (accumulator.result().rhat > 1.5).all()


def test_unlike_accumulators_are_not_merged():
    pilot = chain_of("rwm")
    fitted = empty("pilot", "rwm", "poisson")
    for first, second, message in [
        (known(), known(method="paper"), "method"),
        (known(), known("mala"), "kernel"),
        (known(), mhcv.Accumulator("rwm", COV, mean=MODE + 1, cov=COV), "mean"),
        (known(), mhcv.Accumulator("rwm", 1.0, mean=[0.0], cov=1.0), "different"),
        (known(), fitted, "one pilot"),
        (fitted, mhcv.Accumulator.from_pilot(pilot, "poisson"), "different pilot"),
    ]:
        with pytest.raises(ValueError, match=message):
            first.merge(second)
    with pytest.raises(TypeError, match="other must be"):
        known().merge(pilot)


def _spoil(rows, how):
    if how == "nan":
        rows["states"][-1, 0] = np.nan
    elif how == "short":
        rows["log_ratio"] = rows["log_ratio"][:-1]
    elif how == "narrow":
        rows = {name: a[:, :2] if a.ndim == 2 else a for name, a in rows.items()}
    elif how == "gap":
        rows = {name: a[50:] for name, a in rows.items()}
    elif how == "sign":
        rows["log_ratio"] *= -1
    elif how == "bare":
        rows = {"states": rows["states"]}
    return rows


@pytest.mark.parametrize("how", ["nan", "short", "narrow", "gap", "sign", "bare"])
@pytest.mark.parametrize("setting", ONE_OF_EACH, ids="-".join)
def test_a_refused_block_changes_nothing(setting, how):
    chain = chain_of(setting[1])
    accumulator = empty(*setting)
    accumulator.update(**block(chain, 0, 300))
    with pytest.raises(ValueError, match=r"states|log_ratio|this block has no"):
        accumulator.update(**_spoil(block(chain, 300), how))
    accumulator.update(**block(chain, 300))
    assert_same_bits(accumulator.result(), feed(empty(*setting), chain).result())


@pytest.mark.parametrize("stop", [400, LONG])
def test_a_block_on_which_f_fails_changes_nothing(stop):
    chain, poison = chain_of("rwm", LONG), []

    def f(x):
        return np.where(np.isin(x[:, 0], poison), np.nan, x[:, 0])

    accumulator = mhcv.Accumulator.from_pilot(chain_of("rwm", seed=2), "poisson", f=f)
    expected = feed(copy.copy(accumulator), chain).result()
    accumulator.update(**block(chain, 0, 300))
    poison.append(chain.states[0, stop - 1, 0])
    with pytest.raises(ValueError, match="f must be finite"):
        accumulator.update(**block(chain, 300, stop))
    poison.clear()
    accumulator.update(**block(chain, 300))
    assert_same_bits(accumulator.result(), expected)


def test_a_wrong_proposal_cov_is_caught_however_small_the_blocks():
    def wrong(**options):
        return mhcv.Accumulator("rwm", 3.4 * COV, mean=MODE, cov=COV, **options)

    with pytest.raises(ValueError, match="proposal_cov"):
        feed(wrong(), chain_of("rwm"), range(100, 6000, 100))
    feed(wrong(check=False), chain_of("rwm"))


def test_probabilities_serve_as_well_as_log_ratios():
    chain = chain_of("rwm")
    accumulator = feed(known(), chain, fields=("states", "proposals", "accept_prob"))
    np.testing.assert_allclose(accumulator.result().mean, feed(known(), chain).result().mean, 1e-13)


def test_a_function_of_the_state():
    accumulator = mhcv.Accumulator.from_pilot(chain_of("mala", seed=2), f=np.exp)
    estimate = feed(accumulator, chain_of("mala")).result()
    assert_near(estimate, SHAPE)
    assert (estimate.variance_reduction > 30).all()


def test_the_surrogate_finds_the_constant_of_the_log_density():
    chain, setting = chain_of("rwm", LONG), ("pilot", "rwm", "surrogate")
    recorded = feed(empty(*setting), chain).result()
    ratios = ("states", "proposals", "log_ratio")
    rebuilt = feed(empty(*setting), chain, [5, 11_000], fields=ratios).result()
    assert_same_bits(rebuilt, feed(empty(*setting), chain, fields=ratios).result())
    moved = empty(*setting)
    moved.update(chain.states[0], log_density=chain.log_density[0] + 1234.5)
    for estimate in (rebuilt, moved.result()):
        assert_near(estimate)
        assert (estimate.mcse < 1.5 * recorded.mcse).all()
    with pytest.raises(ValueError, match="no log_density"):
        feed(empty(*setting), chain, fields=("states", "proposals", "accept_prob"))


@pytest.mark.parametrize("method", ["poisson", "paper"])
def test_the_stream_may_have_another_proposal_than_the_pilot(method):
    chain = mhcv.sample(MODEL, 6000, kernel="rwm", chains=1, proposal_cov=0.8 * COV, seed=3)
    pilot = chain_of("rwm", seed=2)
    accumulator = mhcv.Accumulator.from_pilot(pilot, method, proposal_cov=chain.proposal_cov[0])
    estimate = feed(accumulator, chain).result()
    assert_near(estimate)
    assert (estimate.variance_reduction > 4).all()
    with pytest.raises(ValueError, match="proposal_cov"):
        feed(mhcv.Accumulator.from_pilot(pilot, method), chain)


@pytest.mark.parametrize("setting", [SETTINGS[0], SETTINGS[2], SETTINGS[5]], ids="-".join)
def test_proposals_overwritten_with_nan_leave_the_error_bars_honest(setting):
    chain = chain_of("rwm", LONG)
    rows = block(chain)
    rejected = (rows["states"][1:] == rows["states"][:-1]).all(axis=1)
    lost = np.append(rejected, False) & (rows["proposals"][:, 0] > MODE[0])
    rows["proposals"][lost], rows["log_ratio"][lost] = np.nan, -np.inf
    accumulator = empty(*setting)
    accumulator._check = False
    accumulator.update(**rows)
    assert_near(accumulator.result())


def test_a_boundary_that_the_pilot_missed_rules_its_control_out():
    def cut_off(x):
        return np.where(x[:, 0] > -0.5, -0.5 * x[:, 0] ** 2, -np.inf), -x

    model = mhcv.models.Gaussian([0.0], 1.0)
    accumulator = mhcv.Accumulator.from_pilot(mhcv.sample(model, 2000, seed=1), "stein")
    run = metropolis(cut_off, [[0.5]], 4000, 1.0)
    accumulator.update(run["states"][0], gradients=run["gradients"][0])
    with pytest.warns(mhcv.DiagnosticWarning, match="differ beyond chance"):
        estimate = accumulator.result()
    assert estimate.method == "plain"
    assert_near(estimate, truncnorm.mean(-0.5, np.inf))


def test_units_do_not_matter():
    rows, units = (
        block(chain_of("rwm"), fields=("states", "proposals", "log_ratio")),
        [1e-12, 1, 1e12],
    )
    cov = COV * np.outer(units, units)
    accumulator = mhcv.Accumulator("rwm", 1.7 * cov, mean=MODE * units, cov=cov)
    accumulator.update(
        rows["states"] * units, rows["proposals"] * units, log_ratio=rows["log_ratio"]
    )
    scaled, expected = accumulator.result(), feed(known(), chain_of("rwm")).result()
    np.testing.assert_allclose(scaled.mean / units, expected.mean, rtol=1e-11)
    np.testing.assert_allclose(scaled.mcse / units, expected.mcse, rtol=1e-7)


def test_threads_may_merge_into_one_accumulator():
    chain, total = chain_of("rwm", 500, chains=8), known()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda i: total.merge(feed(known(), chain, index=i)), range(8)))
    assert total.draws == 4000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: known().result(), "no draws"),
        (lambda: known("hmc"), "kernel must be"),
        (lambda: known(method="stein"), "from_pilot"),
        (lambda: mhcv.Accumulator("rwm", 1.0, mean=MODE, cov=COV, method="paper"), "proportional"),
        (lambda: mhcv.Accumulator("rwm", np.eye(2), mean=MODE, cov=COV), "proposal_cov must"),
        (lambda: mhcv.Accumulator.from_pilot(chain_of("rwm"), "paper", f=np.exp), "takes no f"),
        (lambda: known().update(chain_of("rwm").states), "one chain"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
