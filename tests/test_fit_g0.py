"""`fit_g0`, judged by the reference on draws that the fit has not seen."""

import numpy as np
import pytest

import mhcv
from mhcv import reference
from mhcv._fit_g0 import paper_step


def loss(g0, kernel, c2, dim=2, draws=20_000):
    x = np.random.default_rng(1).normal(size=(draws, dim))
    gaussian = {"mean": np.zeros(dim), "cov": np.eye(dim), "c2": c2, "kernel": kernel}
    g, pg = reference.pg_hat(x, x, np.ones(draws), **gaussian, gradients=-x, g0=g0)
    return np.mean((g - pg - x) ** 2)


@pytest.mark.parametrize("kernel", ["rwm", "mala"])
def test_the_loss_is_below_table_1s_in_two_dimensions(kernel):
    # The closer case, RWM, has a ratio of 0.8 with a spread of about 0.02 on this many draws.
    c2 = paper_step(kernel, 2)
    assert loss(mhcv.fit_g0(kernel, 2), kernel, c2) < loss(None, kernel, c2)


@pytest.mark.parametrize(("kernel", "dim", "c2"), [("rwm", 1, 2.0), ("mala", 20, 0.5)])
def test_other_dimensions_and_steps_solve_the_equation(kernel, dim, c2):
    assert loss(mhcv.fit_g0(kernel, dim, c2=c2), kernel, c2, dim, draws=1000) < 1e-2


def test_a_seed_fixes_the_result():
    assert mhcv.fit_g0("mala", 1, seed=3) == mhcv.fit_g0("mala", 1, seed=3)


@pytest.mark.parametrize("dim", [1, 2, 100])
def test_the_default_mala_step_accepts_57_percent(dim):
    c2 = paper_step("mala", dim)
    x, noise = np.random.default_rng(2).normal(size=(2, 20_000, dim))
    y = (1 - c2 / 2) * x + np.sqrt(c2) * noise
    accept = np.minimum(1, np.exp(c2 / 8 * (x**2 - y**2).sum(axis=1)))
    assert accept.mean() == pytest.approx(0.574, abs=0.015)  # five standard errors


@pytest.mark.parametrize(
    ("kernel", "dim", "c2", "error", "message"),
    [
        ("hmc", 2, None, ValueError, "kernel"),
        ("rwm", 0, None, ValueError, "dim"),
        ("rwm", 2.5, None, TypeError, "dim"),
        ("rwm", 2, "1", TypeError, "c2"),
        ("rwm", 2, 0, ValueError, "c2"),
        ("rwm", 2, np.nan, ValueError, "c2"),
        ("mala", 100, 50, ValueError, "accept almost nothing"),
    ],
)
def test_bad_arguments_are_named(kernel, dim, c2, error, message):
    with pytest.raises(error, match=message):
        mhcv.fit_g0(kernel, dim, c2=c2)
