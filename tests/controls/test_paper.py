import re
import tracemalloc
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mhcv
from mhcv import reference
from mhcv._chain import trusted_chain
from mhcv._controls.paper.gaussian import choose_gaussians
from mhcv._estimation.pose import pose
from mhcv._fitting import layout
from mhcv._g0 import TABLE_1
from tests.chain.runs import each_array, metropolis, only, standard_run

pytestmark = pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
both_kernels = pytest.mark.parametrize("kernel", ["rwm", "mala"])

COV = np.array([[1.0, 0.5, -0.2], [0.5, 2.0, 0.3], [-0.2, 0.3, 0.7]])
MEAN = np.array([0.1, -0.2, 0.0])


def hyperbolic(x):
    """A target with exponential tails and mean zero."""
    return -2 * np.sqrt(1 + x**2).sum(-1), -2 * x / np.sqrt(1 + x**2)


@cache
def run_of(kernel, proposals="same", draws=1500):
    """Three chains, whose proposals are the same, proportional, or of different shapes."""
    covs = {
        "same": [COV] * 3,
        "proportional": [COV, COV, 0.6 * COV],
        "shapes": [COV, np.eye(3), np.diag(np.diag(COV))],
    }[proposals]
    runs = [metropolis(hyperbolic, [MEAN], draws, c, kernel, seed) for seed, c in enumerate(covs)]
    names = ("states", "proposals", "log_ratio", "gradients")
    arrays = {name: np.concatenate([run[name] for run in runs]) for name in names}
    return arrays | {"kernel": kernel, "proposal_cov": np.array(covs)}


def paper(run, **options):
    return mhcv.estimate(mhcv.Chain(**run, check=False), "paper", **options)


@both_kernels
@pytest.mark.parametrize("proposals", ["same", "proportional"])
@pytest.mark.parametrize("g0", [None, (6, 0.2, 0.01, -2, 0.2, 2)])
def test_it_matches_the_reference(kernel, proposals, g0):
    run, options = run_of(kernel, proposals), {"mean": MEAN, "cov": COV / 1.3, "g0": g0}
    result = paper(run, **options)
    assert result.method == "paper"
    assert_allclose(result.mean, reference.estimate(mhcv.Chain(**run), **options), atol=1e-11)


@both_kernels
@pytest.mark.parametrize("draws", [2, 9, 129])
def test_short_chains_match_the_reference(kernel, draws):
    run = each_array(run_of(kernel), lambda array: array[:, :draws])
    exact = reference.estimate(mhcv.Chain(**run, check=False), mean=MEAN + 1, cov=COV)
    assert_allclose(paper(run, mean=MEAN + 1, cov=COV).mean, exact, atol=1e-11)


@both_kernels
def test_the_default_gaussian_has_the_proposals_shape_and_the_draws_size(kernel):
    run = run_of(kernel, "shapes")
    states = run["states"].reshape(-1, 3)
    gaussians = choose_gaussians(pose(mhcv.Chain(**run)))
    for gaussian, proposal_cov in zip(gaussians, run["proposal_cov"], strict=True):
        c2 = 3 / np.trace(np.linalg.solve(proposal_cov, np.cov(states.T)))
        assert_allclose(gaussian.mean, states.mean(axis=0), atol=1e-13)
        assert_allclose(gaussian.cov, proposal_cov / c2, rtol=1e-12)


@both_kernels
def test_each_chain_is_corrected_for_its_own_proposal(kernel):
    run = run_of(kernel, "shapes")
    chain = mhcv.Chain(**run)
    values = [
        reference.pg_hat(
            *(array[i] for array in (chain.states, chain.proposals, chain.accept_prob)),
            gradients=chain.gradients[i],
            mean=gaussian.mean,
            cov=gaussian.cov,
            c2=gaussian.proposal_cov[0, 0] / gaussian.cov[0, 0],
            kernel=kernel,
        )
        for i, gaussian in enumerate(choose_gaussians(pose(chain)))
    ]
    g, pg = np.swapaxes(values, 0, 1)
    plain = chain.states.mean(axis=(0, 1))
    lag = ((g[:, 1:] - pg[:, :-1]) ** 2).sum(axis=(0, 1))
    theta = ((chain.states - plain) * (g + pg)).sum(axis=(0, 1)) / lag
    assert_allclose(paper(run).mean, plain + theta * (pg - g).mean(axis=(0, 1)), atol=1e-11)


@both_kernels
def test_the_default_g0_is_table_1(kernel):
    assert_array_equal(paper(run_of(kernel)).mean, paper(run_of(kernel), g0=TABLE_1[kernel]).mean)


@both_kernels
def test_threads_change_no_bit_and_blocks_only_the_rounding(kernel, monkeypatch):
    run = run_of(kernel, "shapes")
    usual = paper(run, threads=1)
    monkeypatch.setattr(layout, "_BLOCK_NUMBERS", 3 * 37)
    one, many = paper(run, threads=1), paper(run, threads=3)
    assert_array_equal([one.mean, one.mcse], [many.mean, many.mcse])
    assert_allclose([one.mean, one.mcse], [usual.mean, usual.mcse], atol=1e-13)


@both_kernels
@pytest.mark.parametrize("rows", [1, 499, 1 << 16])
def test_bare_arrays_are_read_in_one_pass_with_the_chains_result(kernel, rows, monkeypatch):
    monkeypatch.setattr(layout, "_BLOCK_NUMBERS", 3 * rows)
    run, options = run_of(kernel), {"mean": MEAN, "cov": COV, "threads": 2}
    usual = paper(run, **options)
    monkeypatch.delattr("mhcv._chain.checks.exact.classify")
    once = mhcv.estimate(run, "paper", **options)
    assert_array_equal([once.mean, once.mcse, once.sd], [usual.mean, usual.mcse, usual.sd])


@both_kernels
@pytest.mark.parametrize("row", [0, 1, 128, 199, 200, 201, 1499])
@pytest.mark.parametrize(
    ("name", "value"), [("states", np.nan), ("states", 9.0), ("gradients", np.inf)]
)
def test_that_pass_finds_a_fault_in_any_row(kernel, row, name, value, monkeypatch):
    monkeypatch.setattr(layout, "_BLOCK_NUMBERS", 3 * 200)
    run = each_array(run_of(kernel), np.copy)
    run[name][1, row, 2] = value
    run["bounds"] = (-np.inf, [np.inf, np.inf, 8.9]) if row == 0 else None
    with pytest.raises(ValueError, match="of chain 1") as expected:
        mhcv.Chain(**run)
    with pytest.raises(ValueError, match=re.escape(str(expected.value))):
        mhcv.estimate(run, "paper", mean=MEAN, cov=COV)


def test_any_method_takes_a_dict_of_the_chains_arguments():
    run = run_of("mala")
    assert_array_equal(mhcv.estimate(run).mean, mhcv.estimate(mhcv.Chain(**run)).mean)
    with pytest.raises(ValueError, match="proposal_cov"):
        mhcv.estimate(run | {"proposal_cov": 4 * COV}, "paper")


@both_kernels
@pytest.mark.parametrize(("scale", "shift"), [((1e-12, 1, 1e12), 0), ((1e12, 1e-12, 3), 1e6)])
def test_units_do_not_matter(kernel, scale, shift):
    run, scale = run_of(kernel), np.array(scale)
    moved = run | {
        "states": (run["states"] + shift) * scale,
        "proposals": (run["proposals"] + shift) * scale,
        "gradients": run["gradients"] / scale,
        "proposal_cov": COV * np.outer(scale, scale),
    }
    before, after = paper(run), paper(moved)
    assert_allclose(after.mean / scale - shift, before.mean, atol=1e-12 + 1e-15 * shift)
    assert_allclose(after.mcse / scale, before.mcse, rtol=1e-6)


@both_kernels
def test_either_form_of_acceptance_and_float32_give_the_same_result(kernel):
    run = run_of(kernel)
    probabilities = run | {"log_ratio": None, "accept_prob": np.exp(run["log_ratio"].clip(max=0))}
    assert_allclose(paper(probabilities).mean, paper(run).mean, atol=1e-14)
    single = each_array(run, np.float32) | {"proposal_cov": np.float32(COV)}
    assert_allclose(paper(single, cov=COV / 2).mean, paper(run, cov=COV / 2).mean, atol=1e-6)


@both_kernels
@pytest.mark.parametrize("options", [{}, {"mean": MEAN}, {"mean": MEAN, "cov": COV}])
@pytest.mark.parametrize("draws", [2, 200])
def test_a_stuck_chain_gives_its_state(kernel, options, draws):
    run = each_array(run_of(kernel), lambda array: array[0, :draws].copy())
    run["states"][:], run["gradients"][:], run["log_ratio"][:] = [0.3, 0.7, 0], 1, -np.inf
    run["proposals"][::2] = np.nan
    assert_allclose(paper(run | {"proposal_cov": COV}, **options).mean, [0.3, 0.7, 0], atol=1e-12)


@both_kernels
@pytest.mark.parametrize("wall", [0, -1.5])
def test_the_error_bar_allows_for_proposals_overwritten_with_nan(kernel, wall):
    def cut(x):
        return np.where(x[:, 0] > wall, -0.5 * (x**2).sum(-1), -np.inf), -x

    run = metropolis(cut, np.ones((20, 2)), 1000, 1.5, kernel)
    intact = paper(run)
    run["proposals"][run["proposals"][..., 0] <= wall] = np.nan
    result = paper(run)
    bias = abs(result.mean[0] - intact.mean[0])
    assert 3 * intact.mcse[0] < bias < 2 * result.mcse[0]
    assert "proposals are not finite" in str(result)


def test_a_gaussian_far_from_the_draws_leaves_the_plain_mean():
    result = paper(run_of("mala"), mean=MEAN + 1e6)
    assert_array_equal(result.mean, result.plain_mean)


@pytest.mark.parametrize(
    ("run", "options", "message"),
    [
        (run_of, {"cov": np.diag(np.diag(COV))}, "cov must be proportional to proposal_cov"),
        (run_of, {"cov": COV + np.diag([1e-3, 0, 0])}, "cov must be proportional"),
        (lambda k: run_of(k, "shapes"), {"cov": COV}, "cov must be proportional"),
        (run_of, {"f": np.square}, "takes no f"),
        (run_of, {"g0": (1, 2)}, "g0 must be six numbers"),
        (run_of, {"g0": (1, 900, 0, 1, 1, 1)}, "overflowed"),
        (lambda k: only(run_of(k), "gradients"), {}, "needs the proposals"),
    ],
)
def test_what_it_cannot_do_is_refused(run, options, message):
    with pytest.raises(ValueError, match=message):
        paper(run("rwm"), **options)


def test_no_array_the_size_of_the_chain_is_made():
    run = each_array(standard_run("rwm", 10), lambda a: np.concatenate([np.float32(a)] * 200)[None])
    chain = trusted_chain(**run | {"proposal_cov": run["proposal_cov"][None]})
    tracemalloc.start()
    try:
        mhcv.estimate(chain, "paper", threads=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.6 * chain.states.nbytes
