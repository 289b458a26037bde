"""The fitted log density: its kernel, and what its fit is given."""

import numpy as np
import pytest
from scipy import stats

import mhcv
from mhcv._densities import descent, training
from mhcv._densities.network import Network
from mhcv._diagnosis.diagnosis import diagnose
from mhcv._estimation.pose import pose


@pytest.mark.parametrize(
    ("dim", "bends", "count"), [(1, 2, 1), (4, 3, 37), (5, 8, 64), (50, 40, 9)]
)
def test_the_kernel_is_the_formula(dim, bends, count):
    rng = np.random.default_rng(dim)
    inner, outer = rng.normal(size=(bends, 1 + dim)), rng.normal(size=(dim, 1 + dim + bends))
    outer[:, 1 : 1 + dim] = np.triu(outer[:, 1 : 1 + dim])
    linear, z = rng.normal(size=1 + dim + bends), rng.normal(size=(dim, count))
    lead = np.vstack([np.ones(count), z])
    phi = np.vstack([lead, np.hypot(1, inner @ lead)])
    network, expected = (
        Network(inner, outer, linear),
        linear @ phi - ((outer @ phi) ** 2).sum(0) / 2,
    )
    np.testing.assert_allclose(network(z), expected, rtol=1e-12)
    assert network(z[:, -1:]) == network(z)[-1]
    assert network(z[:, :0]).shape == (0,)


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
def test_gradients_make_up_for_too_few_draws():
    law = stats.loggamma(30)
    x = law.rvs((200, 8), random_state=0)
    levels = law.logpdf(x).sum(axis=1)
    with pytest.raises(ValueError, match="too few distinct draws"):
        mhcv.evidence(mhcv.Chain(x, log_density=levels))
    result = mhcv.evidence(mhcv.Chain(x, log_density=levels, gradients=30 - np.exp(x)))
    assert abs(result.log_evidence) < min(3 * result.mcse, 0.005)


def misfit_of(chain):
    with np.errstate(all="ignore"):
        return diagnose(pose(chain), "always").examined.density.misfit


@pytest.mark.slow
def test_a_rough_fit_is_made_larger(monkeypatch):
    law = stats.loggamma(2)
    x = law.rvs((4000, 11), random_state=0)
    chain = mhcv.Chain(x, log_density=law.logpdf(x).sum(axis=1))
    larger = misfit_of(chain)
    monkeypatch.setattr(training, "_SECOND_WORK", 0)
    assert larger < misfit_of(chain) / 3


def test_the_gradient_and_the_jacobian_are_the_slopes_of_the_residuals():
    rng = np.random.default_rng(0)
    z, groups = rng.normal(size=(3, 30)), (np.arange(30) % 2)[None] * 1.0
    equations = descent.Equations(z, rng.normal(size=30), rng.random(30), groups)
    residuals = descent._Residuals(equations.with_slopes(z, -z, 10, rng), bends=2)
    theta, loss = rng.normal(size=len(residuals.bent)), descent._Loss(residuals, typical=0.3)
    fit, nudges = residuals.at(theta), 1e-5 * np.eye(len(theta))
    pairs = [(residuals.at(theta + each), residuals.at(theta - each)) for each in nudges]
    slopes = [(loss(up) - loss(down)) / 2e-5 for up, down in pairs]
    np.testing.assert_allclose(loss.gradient(fit), slopes, atol=1e-5)
    slopes = [(down.left - up.left) / 2e-5 for up, down in pairs]
    np.testing.assert_allclose(residuals.jacobian(fit, np.ones(40)), slopes, atol=2e-3)


@pytest.mark.slow
def test_quasi_newton_steps_take_the_fit_further_along_a_power_law_ridge(monkeypatch):
    def misfit(seed):
        rng = np.random.default_rng(seed)
        root = np.linalg.qr(rng.normal(size=(6, 6)))[0] * [0.3, 0.2, 0.1, 0.1, 0.05, 0.02]
        z = rng.standard_normal((3000, 6))
        x = np.exp(z @ root.T)
        levels = -np.sum(z**2, axis=1) / 2 - np.log(x).sum(axis=1)
        return misfit_of(mhcv.Chain(x, log_density=levels))

    whole = stats.gmean([misfit(seed) for seed in range(3)])
    monkeypatch.setattr(descent, "_EVALUATIONS", 0)
    assert whole < stats.gmean([misfit(seed) for seed in range(3)]) / 3
