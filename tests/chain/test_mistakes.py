"""Each mistake of recording is refused, with its likely cause."""

import numpy as np
import pytest

from mhcv import Chain, estimate
from tests.chain.runs import each_array, gaussian, metropolis, only, standard_run, without

every_run = pytest.mark.parametrize(
    ("kernel", "dim"), [(kernel, dim) for kernel in ("rwm", "mala") for dim in (1, 3, 20)]
)


def refused(run, cause, *, statistical=False):
    with pytest.raises(ValueError, match=cause):
        Chain(**run)
    if "proposals" in run and np.shape(run["states"])[-1] <= 20:
        dim = np.shape(run["states"])[-1]
        with pytest.raises(ValueError, match=cause):  # when the checks ride on the kernel's pass
            estimate(run, "paper", mean=np.zeros(dim), cov=run["proposal_cov"])
    if statistical:
        Chain(**run, check=False)


def moved(run):
    return (run["states"][1:] != run["states"][:-1]).any(axis=1)


def probabilities(run):
    return np.exp(np.minimum(run["log_ratio"], 0))


def iid(*shape):
    return np.random.default_rng(0).standard_normal(shape)


@every_run
@pytest.mark.parametrize("shift", [1, -1])
def test_shifted_proposals(kernel, dim, shift):
    run = standard_run(kernel, dim)
    run["proposals"] = np.roll(run["proposals"], shift, axis=0)
    refused(run | {"check": False}, "shifted by a row")


@every_run
def test_proposals_that_are_the_next_state(kernel, dim):
    run = standard_run(kernel, dim)
    wrong = each_array(run, lambda a: a[:-1]) | {"proposals": run["states"][1:]}
    refused(wrong, "next state throughout")
    refused(run | {"proposals": run["states"]}, "copy of states")


@every_run
def test_a_thinned_chain(kernel, dim):
    thinned = each_array(standard_run(kernel, dim), lambda a: a[::2])
    refused(thinned, "seems thinned")
    Chain(**only(thinned, "log_density", "gradients"))


@every_run
def test_only_accepted_moves(kernel, dim):
    run = standard_run(kernel, dim)
    refused(each_array(run, lambda a: a[:-1][moved(run)]), "only accepted", statistical=True)


def test_runs_joined_end_to_end():
    run = each_array(standard_run(chains=4), np.concatenate)
    refused(run, "after row 1999 is neither: are several runs joined")


def test_a_break_is_found_at_the_edge_of_a_block(monkeypatch):
    monkeypatch.setattr("mhcv._chain.checks.exact._BLOCK_NUMBERS", 30)
    for row in (9, 10, 11, 1999):
        run = standard_run(chains=4)
        run["states"][2, row] += 1
        refused(run, f"after row {row - 1} of chain 2")


@pytest.mark.parametrize("kept", [None, "log_density", "gradients"])
@pytest.mark.parametrize("kernel", ["rwm", "mala"])
def test_wrong_axes(kernel, kept):
    run = standard_run(kernel, chains=4)
    run = only(run, kept) if kept else run
    refused(each_array(run, lambda a: a.swapaxes(0, 1)), "swapped")
    refused(each_array(run, lambda a: a[0].T), "transposed")
    refused(each_array(run, lambda a: a.swapaxes(1, -1)), "transposed")


def test_wrong_axes_of_independent_draws():
    x = iid(2000, 4, 3)
    Chain(x, gradients=-x)  # which are as good along either axis
    refused({"states": x[:, 0].T, "gradients": -x[:, 0].T}, "transposed", statistical=True)


def test_many_short_chains_and_wide_chains_are_not_wrong_axes():
    Chain(**only(standard_run(chains=500, draws=20), "log_density"))
    Chain(iid(200, 100, 2))
    Chain(iid(200, 1000))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("name", ["states", "gradients", "log_density"])
def test_values_that_are_not_finite(name, value):
    run = standard_run(chains=4)
    run[name][1, 77] = value
    refused(run | {"check": False}, f"{name} must be finite, but row 77 of chain 1")


@every_run
@pytest.mark.parametrize("every", [1, 10, 1000])
def test_rejected_proposals_need_not_be_finite(kernel, dim, every):
    run = standard_run(kernel, dim)
    rows = np.flatnonzero(~moved(run))[::every]
    run["proposals"][rows] = np.resize([np.nan, np.inf], len(rows))[:, None]
    Chain(**run)


@every_run
def test_wrong_probabilities(kernel, dim):
    run = standard_run(kernel, dim)
    ratio, rest = run["log_ratio"], without(run, "log_ratio")
    refused(rest | {"accept_prob": np.exp(ratio)}, "above 1")
    refused(rest | {"accept_prob": np.minimum(ratio, 0)}, "if these are logs")
    refused(rest | {"log_ratio": probabilities(run)}, "go in accept_prob", statistical=True)
    refused(rest | {"log_ratio": -ratio}, "wrong sign", statistical=True)
    refused(rest | {"log_ratio": np.roll(ratio, 1)}, "shifted", statistical=True)
    refused(rest | {"accept_prob": np.exp(np.minimum(-ratio, 0))}, "reverse move")
    refused(rest | {"accept_prob": probabilities(run) / 2}, "were accepted", statistical=True)
    refused(run | {"accept_prob": 1 - probabilities(run)}, r"min\(1, exp\(log_ratio")


def test_logs_of_probabilities_are_not_taken_for_log_ratios():
    run = standard_run()
    chain = Chain(**run | {"log_ratio": np.minimum(run["log_ratio"], 0)})
    assert chain.log_ratio is None
    np.testing.assert_array_equal(chain.accept_prob[0], probabilities(run))


@every_run
@pytest.mark.parametrize("name", ["log_density", "gradients"])
def test_the_negative_log_density(kernel, dim, name):
    run = standard_run(kernel, dim)
    run[name] = -run[name]
    for variant in (run, only(run, name), only(run, "log_density", "gradients")):
        refused(variant, f"{name} .*wrong sign", statistical=True)


@pytest.mark.parametrize("dim", [1, 5, 50])
@pytest.mark.parametrize("name", ["log_density", "gradients"])
def test_the_negative_log_density_of_correlated_heavy_tails_in_odd_units(name, dim):
    rng = np.random.default_rng(2)
    z = rng.standard_normal((2000, dim)) / np.sqrt(rng.chisquare(5, (2000, 1)) / 5)
    mix = (np.eye(dim) + 1) * np.logspace(-12, 12, dim)
    room = 5 + (z**2).sum(1)
    run = {
        "states": (z + 1e6) @ mix,
        "log_density": -(5 + dim) / 2 * np.log(room),
        "gradients": -(5 + dim) * z / room[:, None] @ np.linalg.inv(mix).T,
    }
    Chain(**run)
    refused(only(run) | {name: -run[name]}, "wrong sign")


@every_run
@pytest.mark.parametrize("name", ["log_density", "gradients"])
def test_values_taken_at_the_proposal(kernel, dim, name):
    run = standard_run(kernel, dim)
    run[name] = gaussian(run["proposals"])[name == "gradients"]
    for variant in (run, only(run, name)):
        refused(variant, f"{name} .* at the proposal", statistical=True)


@every_run
@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_factor_of_two_in_the_covariance(kernel, dim, factor):
    run = standard_run(kernel, dim)
    run["proposal_cov"] = run["proposal_cov"] * factor
    refused(run, "proposal_cov.*twice", statistical=True)


@pytest.mark.parametrize("kernel", ["rwm", "mala"])
@pytest.mark.parametrize("variances", [[0.1, 0.1], [0.3, 2.2]])
def test_a_standard_deviation_for_a_variance(kernel, variances):
    run = metropolis(gaussian, np.zeros((1, 2)), 2000, np.diag(variances), kernel)
    refused(run | {"proposal_cov": np.sqrt(variances)}, "standard deviation")


@pytest.mark.parametrize(("dim", "correlation"), [(2, 0.3), (40, 0.08)])
def test_correlations_left_out(dim, correlation):
    cov = ((1 - correlation) * np.eye(dim) + correlation) / dim
    run = metropolis(gaussian, np.zeros((1, dim)), 2000, cov)
    refused(run | {"proposal_cov": np.diag(cov)}, "lacks the correlations")


@every_run
def test_the_wrong_kernel(kernel, dim):
    run = standard_run(kernel, dim) | {"kernel": "rwm" if kernel == "mala" else "mala"}
    refused(run, "kernel", statistical=True)
    refused(without(run, "log_density"), "kernel", statistical=True)
    if kernel == "mala":
        refused(without(run, "log_density", "gradients"), "these drift.*pass kernel='mala'")


def angles(turn, mode, concentration, sd, *, record_turned=True):
    """RWM on a von Mises angle in (0, 2π), beside a Gaussian coordinate."""

    def log_density(x):
        return -(x[0] ** 2) / 2 + concentration * np.cos(x[1] - mode)

    rng, x, rows = np.random.default_rng(0), np.array([0.0, mode + 0.1]), []
    for _ in range(3000):
        drawn = x + sd * rng.standard_normal(2)
        y = np.array([drawn[0], turn(drawn[1])])
        ratio = log_density(y) - log_density(x)
        rows.append((x, y if record_turned else drawn, ratio, log_density(x)))
        x = y if np.log(rng.random()) < ratio else x
    names = ("states", "proposals", "log_ratio", "log_density")
    run = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    return run | {"kernel": "rwm", "proposal_cov": sd**2}


def wrap(angle):
    return angle % (2 * np.pi)


def reflect(angle):
    return 2 * np.pi - abs(angle % (4 * np.pi) - 2 * np.pi)


@pytest.mark.parametrize(
    ("turn", "mode", "concentration", "sd"),
    [
        (wrap, 0, 4, 0.5),
        (wrap, 0, 0, 0.1),
        (wrap, 1, 1, 1.5),
        (wrap, np.pi, 1, 1),
        (wrap, np.pi, 8, 3),
        (reflect, 0, 4, 1),
        (reflect, 0, 0, 2),
    ],
)
def test_proposals_that_are_turned_back_at_an_edge(turn, mode, concentration, sd):
    run = angles(turn, mode, concentration, sd)
    with pytest.raises(ValueError, match=r"coordinate 1 .*wrapped.*leave out proposals") as refusal:
        Chain(**run)
    assert "mala" not in str(refusal.value).lower()
    Chain(**only(run, "log_density"), bounds=([None, 0], [None, 2 * np.pi]))


def test_states_that_are_wrapped_after_the_proposal_is_recorded():
    refused(angles(wrap, 0, 4, 0.5, record_turned=False), "wrapped round a period")


@every_run
@pytest.mark.parametrize("factor", [0.01, 0.5, 100])
def test_a_wrong_covariance_is_not_put_down_to_an_edge(kernel, dim, factor):
    run = standard_run(kernel, dim)
    refused(run | {"proposal_cov": factor * run["proposal_cov"]}, "^(?!.*wrapped).*proposal_cov")


@pytest.mark.parametrize("scales", [np.linspace(0.5, 1, 2000), np.r_[[0.3] * 100, [1] * 1900]])
def test_a_proposal_that_was_still_adapting(scales):
    run = metropolis(gaussian, np.zeros((1, 3)), 2000, 2.0, scales=scales)
    refused(run, "still adapting. Freeze", statistical=True)


def test_chains_with_proposals_of_their_own():
    sds = np.array([1, 1, 1.5, 1])
    run = metropolis(gaussian, np.zeros((4, 3)), 2000, 1.0, scales=np.tile(sds, (2000, 1)))
    refused(run, "each chain's own matrix")
    Chain(**run | {"proposal_cov": sds[:, None, None] ** 2 * np.eye(3)})


def test_proposals_that_are_not_gaussian():
    def uniform(shape):
        return np.random.default_rng(3).uniform(-(3**0.5), 3**0.5, shape)

    refused(metropolis(gaussian, np.zeros((1, 3)), 2000, 2.0, noise=uniform), "Gaussian")


@pytest.mark.parametrize(
    ("cov", "cause"),
    [
        (np.ones((3, 3)), "singular"),
        ([1, 0, 1], "singular"),
        (-1.0, "negative"),
        (np.tril(np.ones((3, 3))), "symmetric.*Cholesky"),
        (np.nan, "finite"),
        (np.eye(2), "shape"),
        (np.ones((2000, 3, 3)), "from draw to draw"),
    ],
)
def test_an_impossible_covariance(cov, cause):
    refused(standard_run() | {"proposal_cov": cov, "check": False}, f"proposal_cov .*{cause}")


@pytest.mark.parametrize("kernel", ["rwm", "mala"])
@pytest.mark.parametrize(("scale", "shift"), [([1e-12, 1, 1e12], 0), ([1e-12, 1, 1e12], 1e6)])
def test_the_checks_do_not_depend_on_units(kernel, scale, shift):
    run, scale = standard_run(kernel), np.array(scale)
    run["states"], run["proposals"] = ((run[k] + shift) * scale for k in ("states", "proposals"))
    run["gradients"] /= scale
    run["proposal_cov"] = run["proposal_cov"] * np.outer(scale, scale)
    Chain(**run)
    refused(run | {"proposal_cov": 2 * run["proposal_cov"]}, "proposal_cov")
    refused(run | {"proposals": np.roll(run["proposals"], 1, axis=0)}, "shifted")
    refused(run | {"gradients": -run["gradients"]}, "wrong sign")
