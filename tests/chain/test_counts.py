"""The two arguments that mark each row: counts and divergent."""

import numpy as np
import pytest

from mhcv import Chain
from mhcv._chain.checks.pairs import Pairs
from tests.chain.runs import compressed, each_array, only, standard_run

pytestmark = pytest.mark.filterwarnings("error")

STATES = np.arange(8.0).reshape(4, 2)


@pytest.mark.parametrize("dtype", [np.float32, float, np.uint8, np.int64, object])
def test_counts_are_kept_as_given(dtype):
    chain = Chain(STATES, counts=np.array([2, 0, 1, 200], dtype))
    np.testing.assert_array_equal(chain.counts, np.int64([[2, 0, 1, 200]]), strict=True)
    np.testing.assert_array_equal(chain.states, [STATES])
    assert not chain.counts.flags.writeable
    assert "1 chain of 203 draws" in repr(chain)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, 2.5, 1, 1], "whole numbers.*row 1 has 2.5.*go in weights="),
        ([1, 1, -1, 1], "zero or more.*row 2 has -1"),
        ([1, np.nan, 1, 1], "finite"),
        ([1, np.inf, 1, 1], "finite"),
        ([0, 0, 0, 0], "all zero"),
        ([1, 1, 1, 10**12], "can be swept"),
        (np.full(4, 2**62), "can be swept"),
        (np.full(4, 1e308), "can be swept"),
        ([1, 1, 1], "counts has shape"),
    ],
)
def test_bad_counts(counts, message):
    with pytest.raises(ValueError, match=message):
        Chain(STATES, counts=counts, check=False)


def test_counts_cannot_go_with_proposals():
    with pytest.raises(ValueError, match="row of its own"):
        Chain(**standard_run(), counts=np.ones(2000))


def test_walkers_need_one_expanded_length():
    Chain([STATES, STATES[:2]], counts=[[1, 1, 1, 2], [4, 1]], independent=False)
    with pytest.raises(ValueError, match="from 4 to 5 steps"):
        Chain([STATES, STATES], counts=[[1, 1, 1, 2], [1, 1, 1, 1]], independent=False)


def test_the_checks_read_the_expanded_chain():
    run = only(standard_run(draws=6000), "log_density", "gradients")
    short = compressed(run)
    # Rows that were never visited say nothing.
    padded = each_array(short, lambda a: np.insert(a, [0, 9, len(a)], 1e6, axis=0))
    padded["counts"] = np.insert(short["counts"], [0, 9, len(short["counts"])], 0)
    found, expected = (Pairs.of(Chain(**r)._record) for r in (padded, run))
    np.testing.assert_equal(vars(found.now), vars(expected.now))
    np.testing.assert_equal(vars(found.after), vars(expected.after))
    assert found.population == 6000


@pytest.mark.parametrize("name", ["log_density", "gradients"])
def test_a_wrong_sign_is_seen_with_counts(name):
    run = compressed(only(standard_run(draws=6000), name))
    with pytest.raises(ValueError, match="wrong sign"):
        Chain(**run | {name: -run[name]})


@pytest.mark.parametrize("name", ["log_density", "gradients"])
def test_very_uneven_counts_raise_no_alarm(name):
    run = compressed(only(standard_run(draws=6000), name))
    run["counts"][np.abs(run["states"]).sum(axis=1).argsort()[-3:]] = 10**7
    Chain(**run)


def test_divergent_is_boolean():
    flags = Chain(STATES, divergent=[0.0, 1.0, 0.0, 0.0]).divergent
    np.testing.assert_array_equal(flags, [[False, True, False, False]], strict=True)
    for bad in (2, 0.5, np.nan):
        with pytest.raises(ValueError, match=f"divergent must be True or False.*row 3 has {bad}"):
            Chain(STATES, divergent=[0, 1, 0, bad])
