# cython: language_level=3, boundscheck=False, wraparound=False
"""A random-walk Metropolis sampler in Cython, which pushes its steps without the GIL.

    cythonize -i cython_sampler.pyx
    python -c "import cython_sampler; print(cython_sampler.run())"

Coordinate j is the log of a Gamma(shape[j]) variable, so its mean is digamma(shape[j]).
"""

from libc.math cimport exp
from mhcv cimport capi

import numpy as np

import mhcv


cdef double log_density(const double[::1] x, const double[::1] shape) noexcept nogil:
    cdef double total = 0
    for j in range(x.shape[0]):
        total += shape[j] * x[j] - exp(x[j])
    return total


def run(Py_ssize_t draws=100_000, seed=1):
    """Return the estimate from one chain."""
    shapes = np.array([10.0, 20.0, 40.0])
    mode, variance = np.log(shapes), 1 / shapes  # the Laplace approximation
    accumulator = mhcv.Accumulator("rwm", 2 * variance, mean=mode, cov=variance)
    cdef capi.accumulator *handle = capi.borrow(accumulator)

    rng = np.random.default_rng(seed)
    cdef double[:, ::1] steps = rng.normal(0, np.sqrt(2 * variance), (draws, len(mode)))
    cdef double[::1] thresholds = -rng.exponential(size=draws)
    cdef double[::1] shape = shapes, x = mode.copy(), y = mode.copy()
    cdef double log_ratio
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(draws):
            for j in range(x.shape[0]):
                y[j] = x[j] + steps[i, j]
            log_ratio = log_density(y, shape) - log_density(x, shape)
            capi.check(capi.accumulator_push(handle, &x[0], &y[0], log_ratio, NULL))
            if thresholds[i] < log_ratio:
                x[:] = y
    return accumulator.result()
