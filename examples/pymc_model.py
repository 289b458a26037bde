"""A PyMC model, sampled through its compiled log density with no Python in the loop.

The Gamma prior is conjugate, so 1 / rate has the mean (1 + n) / (1 + Σ counts).
"""

from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
from numba import types
from pymc.pytensorf import join_nonshared_inputs

import mhcv

COUNTS = np.array([[3, 7, 12], [5, 6, 15], [2, 9, 11], [4, 8, 14]])
DOUBLES = types.CPointer(types.float64)


def compiled_density(model: pm.Model) -> mhcv.models.CompiledDensity:
    """The model's log density and gradient, on its unconstrained variables laid end to end."""
    point = model.initial_point()
    (log_density,), flat = join_nonshared_inputs(point, [model.logp()], model.value_vars)
    log_density = pm.pytensorf.rewrite_pregrad(log_density)
    outputs = [log_density, pytensor.grad(log_density, flat)]
    jitted = pm.compile([flat], outputs, mode="NUMBA").vm.jit_fn

    @numba.cfunc(types.intc(types.uintp, DOUBLES, DOUBLES, DOUBLES, types.voidptr))
    def function(dim: int, x: Any, grad: Any, logp: Any, user_data: Any) -> int:
        try:
            value, gradient = jitted(numba.carray(x, dim))
        except Exception:
            return -1  # stop the run
        logp[0] = value.item()
        numba.carray(grad, dim)[:] = gradient
        return 0

    dim = sum(np.size(point[variable.name]) for variable in model.value_vars)
    return mhcv.models.CompiledDensity(function, dim, has_gradient=True)


def waits(states: np.ndarray) -> np.ndarray:
    """The mean times between events. PyMC samples a positive variable on the log scale."""
    return np.exp(-states)


waits.names = ["wait[0]", "wait[1]", "wait[2]"]


def run(draws: int = 25_000, seed: int = 1) -> mhcv.Estimate:
    with pm.Model() as model:
        rate = pm.Gamma("rate", alpha=2, beta=1, shape=3)
        pm.Poisson("counts", rate, observed=COUNTS)
    return mhcv.integrate(compiled_density(model), draws, f=waits, seed=seed)


if __name__ == "__main__":
    print(run())
