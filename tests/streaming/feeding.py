"""Targets with known means, and ways to hand a stored chain to an accumulator."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.special import digamma

import mhcv

FIELDS = ("states", "proposals", "log_ratio", "log_density", "gradients")
ARRAYS = ("mean", "mcse", "sd", "plain_mean", "plain_mcse", "rhat")

# A Poisson regression on the identity, with a flat prior: x_j is the log of a Gamma(SHAPE[j]).
SHAPE = np.array([10.0, 20.0, 40.0])
MODEL = mhcv.models.PoissonRegression(np.eye(3), SHAPE)
TRUTH = digamma(SHAPE)
MODE, COV = np.log(SHAPE), np.diag(1 / SHAPE)


@cache
def chain_of(kernel, draws=6000, chains=2, seed=1):
    return mhcv.sample(
        MODEL, draws, kernel=kernel, chains=chains, seed=seed, proposal_cov=1.7 * COV, threads=1
    )


def known(kernel="rwm", method="poisson", **options):
    return mhcv.Accumulator(kernel, 1.7 * COV, mean=MODE, cov=COV, method=method, **options)


def block(chain, start=0, stop=None, index=0, fields=FIELDS):
    arrays = {name: getattr(chain, name) for name in fields}
    return {name: a[index, start:stop].copy() for name, a in arrays.items() if a is not None}


def feed(accumulator, chain, cuts=(), **options):
    for start, stop in pairwise([0, *cuts, None]):
        accumulator.update(**block(chain, start, stop, **options))
    return accumulator


def assert_same_bits(first, second):
    assert (first.method, first.draws, first.names) == (second.method, second.draws, second.names)
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), err_msg=name)


def assert_near(estimate, truth=TRUTH):
    """Five standard errors: with 60 degrees of freedom, one false alarm in 200,000 means."""
    assert (np.abs(estimate.mean - truth) < 5 * estimate.mcse).all(), estimate
