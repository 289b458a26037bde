"""No key of a hand-written file is dropped in silence."""

import zipfile

import numpy as np
import pytest

from mhcv import Chain, DiagnosticWarning
from tests.chain.runs import assert_same, compressed, only, standard_run

pytestmark = pytest.mark.filterwarnings("error")

RUN = compressed(only(standard_run(draws=6000), "log_density"))
STATES, DENSITY, COUNTS = RUN["states"], RUN["log_density"], RUN["counts"]


@pytest.fixture
def load(tmp_path):
    def load(**arrays):
        np.savez(tmp_path / "chain.npz", **{"states": STATES} | arrays)
        return Chain.load(tmp_path / "chain.npz")

    return load


@pytest.mark.parametrize("key", ["counts", "weights", "Weight", "MULTIPLICITY", "count"])
def test_whole_weights_are_counts(load, key):
    assert_same(load(logpost=DENSITY, **{key: COUNTS * 1.0}), Chain(**RUN))


@pytest.mark.parametrize("key", ["weights", "sample_weight", "log_weights", "logwt"])
def test_other_weights_are_importance_weights(load, key):
    weights = load(**{key: np.log(COUNTS / 7) if "log" in key else COUNTS / 7}).weights[0]
    np.testing.assert_allclose(weights / weights[0], COUNTS / COUNTS[0])


@pytest.mark.parametrize(
    ("key", "sign"),
    [("LogPost", 1), ("lnprob", 1), ("log_prob", 1), ("Log_Density", 1), ("minuslogpost", -1)],
)
def test_other_names_of_the_log_density(load, key, sign):
    np.testing.assert_array_equal(load(**{key: sign * DENSITY}).log_density, [DENSITY])


@pytest.mark.parametrize("key", ["divergent", "diverging", "divergent__"])
def test_divergences(load, key):
    np.testing.assert_array_equal(load(**{key: COUNTS > 9}).divergent, [COUNTS > 9])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"counts": COUNTS / 7}, "whole numbers.*go in weights="),
        ({"counts": COUNTS, "logpost": -DENSITY}, "wrong sign.*'logpost' as log_density"),
        ({"weights": COUNTS.astype(object)}, "'weights'.*never unpickled"),
        ({"weights": COUNTS.astype(str)}, "'weights'.*must hold numbers"),
        *[({key: COUNTS}, f"'{key}', which seems") for key in ("w", "W", "mult")],
        ({"lw": DENSITY}, "'lw', which seems"),
    ],
)
def test_refusals_name_the_key(load, arrays, message):
    with pytest.raises(ValueError, match=message):
        load(**arrays)


@pytest.mark.parametrize(
    "arrays",
    [
        *[{key: DENSITY} for key in ("loglike", "potential", "lp__", "logp", "w", "anything")],
        {"weight_decay": COUNTS},
        {"weights": [0.2, 0.8]},
        {"counts": [3, 1, 4]},
        {"logpost": -3.0},
        {"burnin": 100},
        {"seed": 1},
        {"labels": ["a", "b", "c"]},
        {"BOUNDS": [-9, 9]},
        {"Kernel": "rwm"},
        {"values": STATES},
        {"chain_lengths": [5, len(STATES) - 5]},
        {"settings": {"step": 0.1}},
    ],
    ids=lambda arrays: next(iter(arrays)),
)
def test_a_key_of_uncertain_meaning_is_ignored_by_name(load, arrays):
    with pytest.warns(DiagnosticWarning, match=f"'{next(iter(arrays))}'"):
        assert_same(load(**arrays), Chain(STATES))


def test_the_argument_itself_comes_before_another_name(load):
    with pytest.warns(DiagnosticWarning, match="ignored: 'lnprob'"):
        assert_same(load(lnprob=DENSITY / 2, **RUN), Chain(**RUN))
    assert_same(load(weights=COUNTS, lnprob=DENSITY, **RUN), Chain(**RUN))


def test_equal_weights_are_used_without_a_word(load):
    run = standard_run()
    ones = np.ones(2000)
    chain = load(**run, weights=ones / 2000, counts=ones, logw=0 * ones)
    assert_same(chain, Chain(**run))


def test_a_member_that_is_not_an_array(tmp_path):
    Chain(STATES).save(tmp_path / "chain.npz")
    with zipfile.ZipFile(tmp_path / "chain.npz", "a") as archive:
        archive.writestr("README", "a run")
    with pytest.warns(DiagnosticWarning, match="'README'"):
        assert_same(Chain.load(tmp_path / "chain.npz"), Chain(STATES))
