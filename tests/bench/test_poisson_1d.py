"""The numerical solution of the one-dimensional Poisson equation."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import CubicSpline
from scipy.stats import norm

from bench.reproduction.poisson_1d import radial_solution, solve_poisson


@pytest.mark.parametrize(("kernel", "c2"), [("rwm", 2.38**2), ("mala", 3.4)])
@pytest.mark.parametrize("x", [-2.3, 0.41, 1.5])
def test_it_solves_the_continuous_equation(kernel, c2, x):
    solution = CubicSpline(*solve_poisson(kernel, c2))
    shrink, tau2 = (1, 1) if kernel == "rwm" else (1 - c2 / 2, c2 / 4)

    def drop(y):
        accept = min(1, np.exp(tau2 * (x * x - y * y) / 2))
        return accept * (solution(x) - solution(y)) * norm.pdf(y, shrink * x, np.sqrt(c2))

    assert quad(drop, -8, 8, points=[-x, x], epsabs=1e-6)[0] == pytest.approx(x, rel=1e-3)


def test_small_steps_give_the_langevin_diffusions_solution():
    x, solution = solve_poisson("mala", 0.01)
    inner = np.abs(x) < 3
    np.testing.assert_allclose(solution[inner], 2 / 0.01 * x[inner], rtol=1e-2, atol=1e-6)


@pytest.mark.parametrize(("kernel", "c2"), [("rwm", 2.38**2), ("mala", 3.4)])
def test_the_radial_solution_is_close_to_it(kernel, c2):
    x, solution = solve_poisson(kernel, c2)
    error = radial_solution(kernel, c2, x) - solution
    assert norm.pdf(x) @ error**2 < 0.05**2 * (norm.pdf(x) @ solution**2)
