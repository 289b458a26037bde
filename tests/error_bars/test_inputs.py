"""Inputs that are not what they seem, and outputs that the draws have hardly explored."""

import numpy as np
import pytest
from scipy import special, stats

import mhcv
from tests.error_bars.scoring import P, assert_hold, heard, normal, walked
from tests.support import shared

SEEDS = range(8)


def log_gammas(seed, shape=7.0):
    x = np.log(np.random.default_rng(seed).gamma(shape, size=(4, 800, 3)))
    return x, np.sum(shape * x - np.exp(x), axis=-1), shape - np.exp(x)


@pytest.mark.parametrize("power", [0.5, 0.75, 1.4])
def test_a_tempered_density_is_named_and_not_used(power):
    runs = [
        heard(mhcv.Chain(x, log_density=power * level, check=False), quantiles=P)
        for x, level, _ in map(log_gammas, SEEDS[:4])
    ]
    assert all("not the sampler's" in said and not r.controls["quantiles"] for r, said in runs)
    assert_hold([r for r, _ in runs], special.digamma(7))


@pytest.mark.parametrize("limit", [2.0, 4.0])
def test_a_clipped_gradient_is_named_or_allowed_for(limit):
    runs = [
        heard(mhcv.Chain(x, log_density=level, gradients=np.clip(slopes, -limit, limit)))
        for x, level, slopes in map(log_gammas, SEEDS)
    ]
    assert sum("ruled out" in said for _, said in runs) > len(runs) / 2
    assert_hold([r for r, _ in runs], special.digamma(7))


def test_a_large_log_density_at_six_digits_is_not_blamed_on_the_gradients():
    for x, level, slopes in map(log_gammas, SEEDS[:3]):
        result, said = heard(mhcv.Chain(x, log_density=np.round(level - 3e6, -1), gradients=slopes))
        assert not said
        assert np.abs(result.mean - special.digamma(7)).max() < result.plain_mcse.min() / 10


@pytest.mark.parametrize(
    "noise", [stats.norm(0, 0.7), stats.laplace(0, 0.5)], ids=["normal", "laplace"]
)
def test_a_prediction_beside_the_parameters(noise):
    def chain(seed, count=3000):
        x = np.random.default_rng(seed).standard_normal((count, 2))
        return np.column_stack([x, x[:, 1] + noise.rvs(count, random_state=seed + 100)])

    truth = np.quantile(chain(99, 2_000_000), P, axis=0)
    results = [
        heard(mhcv.Chain(x, log_density=normal(x[:, :2])), quantiles=P)[0]
        for x in map(chain, SEEDS)
    ]
    assert_hold(results, truth[:, 2], "quantiles", (..., 2))
    assert_hold(results, np.sqrt([1, 1, 1 + noise.var()]), "sd")


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(("size", "slope"), [(1, 0), (300, 1)])
def test_a_jump_of_an_output_that_few_runs_reach(size, slope, smooth):
    def f(x):
        return slope * x[:, 1] + size * (x[:, 0] > 3.6)

    draws = np.random.default_rng(0).standard_normal((20, 3000, 2))
    results = [heard(mhcv.Chain(x, gradients=-x, smooth=smooth), f=f)[0] for x in draws]
    assert_hold(results, size * stats.norm.sf(3.6))


@pytest.mark.parametrize("depth", [0.4, 3, np.inf])
@pytest.mark.parametrize("at", [1.2, 2.4])
def test_a_step_that_is_no_divergence(at, depth):
    """The other coordinate is skewed, which must not hide it."""
    results, kept = [], np.exp(-depth)
    for rng in map(np.random.default_rng, SEEDS):
        a, b = rng.standard_normal(6000), np.log(rng.gamma(4, size=4000))
        a = a[(a < at) | (rng.random(len(a)) < kept)][:4000]
        level = -a * a / 2 - np.where(a > at, depth, 0) + 4 * b - np.exp(b)
        rows = {"log_density": level, "gradients": np.column_stack([-a, 4 - np.exp(b)])}
        chain = mhcv.Chain(np.column_stack([a, b]), **rows, divergent=np.zeros(4000, dtype=bool))
        results.append(heard(chain)[0])
    truth = stats.norm.pdf(at) * (kept - 1) / (1 + stats.norm.sf(at) * (kept - 1))
    assert_hold(results, [truth, special.digamma(4)])


def test_a_log_density_that_no_polynomial_follows():
    """It is flat, but for ripples that move no mean."""
    for rng in map(np.random.default_rng, SEEDS):
        x = rng.random((3000, 2))
        level = 0.1 * np.cos(40 * np.pi * x[:, 0])
        keep = rng.random(len(x)) < np.exp(level - 0.1)
        result = heard(mhcv.Chain(x[keep], log_density=level[keep], bounds=(0, 1)))[0]
        assert (np.abs(result.mean - 0.5) < 4 * result.mcse).all()


def test_a_thin_shelf_that_the_chain_hardly_visits():
    """It holds 0.1% of the mass, and reaches from the bulk to seven sds."""

    def log_density(x):
        shelf = np.where((x[:, 0] > 0) & (x[:, 0] < 7), 1e-3 / 7, 0)
        return np.log(stats.norm.pdf(x[:, 0]) * 0.999 + shelf + 1e-300) + normal(x[:, 1:])

    record = walked(log_density, 2, 1000, 1.5, 0, chains=48)
    runs = zip(*(np.split(record[key], 12) for key in ("states", "log_density")), strict=True)
    assert_hold([heard(mhcv.Chain(x, log_density=level))[0] for x, level in runs], [3.5e-3, 0])


COBAYA = """
sampler: {mcmc: {}}
params:
  a: {prior: {min: -9, max: 9}}
  b: {prior: {min: -9, max: 9}}
  c: {prior: {min: -9, max: 9}}
  H: {derived: true, min: 0, max: %r}
"""


def cosmology(folder, code, seed, edge, limit):
    """H = exp((a + b) / √2 / 5) is below exp(edge / 5), and the files say `limit`."""
    x = np.random.default_rng(seed).standard_normal((5000, 3))
    x = x[x[:, :2].sum(axis=1) < edge * 2**0.5]
    rows = np.column_stack([np.ones(len(x)), -normal(x), x, np.exp(x[:, :2].sum(axis=1) / 50**0.5)])
    if code == "cobaya":
        np.savetxt(folder / "r.1.txt", rows, header="weight minuslogpost a b c H")
        (folder / "r.updated.yaml").write_text(COBAYA % limit)
    else:
        np.savetxt(folder / "r_1.txt", rows)
        (folder / "r.paramnames").write_text("a\nb\nc\nH*\n")
        (folder / "r.ranges").write_text(f"a -9 9\nb -9 9\nc -9 9\nH 0 {limit}\n")
    return folder


@pytest.mark.parametrize("code", ["cobaya", "getdist"])
@pytest.mark.parametrize("edge", [1.5, 2.8])
def test_a_limit_on_a_derived_parameter_is_a_declared_wall(tmp_path, code, edge):
    limit = float(np.exp(edge / 5))
    runs = [heard(cosmology(tmp_path, code, seed, edge, limit)) for seed in SEEDS[:4]]
    truth = stats.truncnorm.mean(-np.inf, edge) / 2**0.5
    assert not any(said for _, said in runs)
    assert_hold([r for r, _ in runs], truth, at=slice(2))
    assert np.mean([(r.mean[:2] - truth) ** 2 / r.plain_mcse[:2] ** 2 for r, _ in runs]) < 0.02


def test_a_real_run_that_missed_a_ridge_warns():
    assert "may not have explored" in heard(shared("data/runs/missed_ridge") / "partial")[1]


@pytest.mark.parametrize("code", ["cobaya", "getdist"])
def test_an_edge_inside_the_stated_prior_warns(tmp_path, code):
    assert "may not have explored" in heard(cosmology(tmp_path, code, 0, 1.5, 50.0))[1]


def test_quantiles_of_states_that_single_precision_has_rounded():
    draws = np.random.default_rng(0).normal(1e6 + 0.3, size=(8, 4000, 2)).astype(np.float32)
    chains = (mhcv.Chain(x, gradients=1e6 + 0.3 - x.astype(float), smooth=True) for x in draws)
    truth = stats.norm.ppf(P, 1e6 + 0.3)[:, None]
    assert_hold(list(map(mhcv.summary, chains)), truth, "quantiles")
