"""The paper's estimator gains what it should, against the true means, with 10,000 draws a run.

A target gain is itself an estimate from 100 runs, so each comparison allows for the sampling error
of both sides. At Z standard errors, all the tests here raise a false alarm less than once in 100.
"""

import numpy as np
import pytest

import mhcv
from bench.problems import Logistic, rwm_c2
from tests.support import shared

pytestmark = pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")

DRAWS = 10_000
Z = 4.5

# The row n = 10,000 of the paper's Table 2, and the step at which MALA accepts 57% there.
TABLE_2 = {
    "rwm": {2: 278, 10: 173, 30: 112, 100: 27},
    "mala": {2: 3572, 10: 81, 30: 88, 100: 316},
}
MALA_C2 = {2: 2.41, 10: 1.30, 30: 0.885, 100: 0.59}
# From an independent implementation in NumPy: geometric means over coordinates.
LOGISTIC = {
    "rwm": {"ripley": 50, "pima": 94, "heart": 30, "australian": 39, "german": 38},
    "mala": {"ripley": 22, "pima": 47, "heart": 12, "australian": 8, "german": 31},
}
# The paper's gain on its best coordinate.
BEST = {
    "rwm": {"ripley": 92, "pima": 137, "heart": 41, "australian": 81, "german": 55},
    "mala": {"ripley": 25, "pima": 52, "heart": 18, "australian": 23, "german": 42},
}


def cases(table, quick):
    return [
        pytest.param(kernel, key, marks=[] if key in quick else [pytest.mark.slow])
        for kernel, row in table.items()
        for key in row
    ]


def errors(results, truth):
    """The plain and the reduced errors, as (2, runs, d)."""
    return np.array([[r.plain_mean for r in results], [r.mean for r in results]]) - truth


def log_gain(errors):
    """The log of the geometric mean gain, and what each run adds to its sampling error."""
    squares = errors**2
    plain, reduced = mse = squares.mean(axis=1, keepdims=True)
    return np.log(plain / reduced).mean(), np.subtract(*squares / mse).mean(axis=1)


@pytest.mark.parametrize(("kernel", "dim"), cases(TABLE_2, quick=(2, 10)))
def test_it_reproduces_the_papers_table_2(kernel, dim):
    model, mean = mhcv.models.Gaussian(np.zeros(dim), np.eye(dim)), np.zeros(dim)
    c2 = rwm_c2(dim) if kernel == "rwm" else MALA_C2[dim]
    results = []
    for seed in range(max(20, 400 // dim)):
        rng = np.random.default_rng(seed)
        options = {"start": rng.normal(size=dim), "proposal_cov": c2, "seed": rng, "threads": 1}
        chain = mhcv.sample(model, DRAWS, kernel=kernel, chains=1, warmup=0, **options)
        results.append(mhcv.estimate(chain, "paper", mean=mean, cov=1, threads=1))

    # The coordinates are alike, so each counts as a run; the paper used only the first.
    found, shares = log_gain(errors(results, 0).reshape(2, -1, 1))
    ours = shares.reshape(-1, dim).mean(axis=1).var() / len(results)
    assert abs(found - np.log(TABLE_2[kernel][dim])) < Z * np.sqrt(ours + shares.var() / 100)


@pytest.mark.parametrize(("kernel", "name"), cases(LOGISTIC, quick=("ripley",)))
def test_logistic_regressions_are_right_with_the_known_gains(kernel, name):
    problem, runs = Logistic(name, shared("data")), 60
    results = [
        mhcv.estimate(problem.sample(kernel, DRAWS, seed), "paper", threads=1)
        for seed in range(runs)
    ]
    both = errors(results, problem.truth.mean)
    found, shares = log_gain(both)
    scores = both[1] / np.hypot([result.mcse for result in results], problem.truth.mean_se)
    bias = both[1].mean(axis=0) / np.hypot(both[1].std(axis=0) / runs**0.5, problem.truth.mean_se)
    assert np.abs(bias).max() < Z + 1  # Student's t, and the largest of up to 25
    assert abs((scores**2).mean() - 1) < (Z + 1) * (scores**2).mean(axis=1).std() / runs**0.5
    margin = Z * shares.std() * np.sqrt(1 / runs + 1 / 100)
    assert np.log(LOGISTIC[kernel][name]) - margin < found < np.log(BEST[kernel][name]) + margin
