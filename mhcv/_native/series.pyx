# distutils: extra_compile_args = -O3
"""Batch sums of a series, and the standard errors that follow from them."""

from libc.math cimport fabs, isfinite, sqrt
from libc.stdlib cimport free, malloc

import numpy as np


cdef extern from "accumulator/batch_error.h" nogil:
    ctypedef struct mhcv_series:
        const double *sums
        size_t stride
        size_t length
        size_t draws

    ctypedef struct mhcv_batch_error:
        double error
        double dof
        double autocorr_time
        int disagree

    bint mhcv_standard_errors(const mhcv_series *chains, size_t count, size_t width,
                              const double *least_autocorr_time, mhcv_batch_error *errors)


cdef extern from "controls/scans.h" nogil:
    void add_moments "MHCV_KERNELS(scans)->moments"(
        const double *, size_t, size_t, const double *, const double *, double *
    )


def standard_errors(sums, lengths, draws, const double[::1] least_autocorr_time):
    """Rows of error, dof, autocorr_time and disagreement, with an entry for each column.

    `sums` holds one C-contiguous (batches, columns) array a chain.
    """
    cdef size_t count = len(sums), width = least_autocorr_time.shape[0], c, j
    cdef const double[:, ::1] view
    cdef bint found
    cdef double[:, ::1] out = np.empty((4, width))
    cdef mhcv_series *chains = <mhcv_series *>malloc((count + 1) * sizeof(mhcv_series))
    cdef mhcv_batch_error *errors = <mhcv_batch_error *>malloc(
        (width + 1) * sizeof(mhcv_batch_error)
    )
    try:
        if chains == NULL or errors == NULL:
            raise MemoryError
        for c in range(count):
            view = sums[c]
            if <size_t>view.shape[1] != width or view.shape[0] < draws[c] // lengths[c]:
                raise ValueError("the batch sums do not match their draws")
            chains[c] = mhcv_series(&view[0, 0], width, lengths[c], draws[c])
        with nogil:
            found = mhcv_standard_errors(chains, count, width, &least_autocorr_time[0], errors)
        if not found:
            raise MemoryError
        for j in range(width):
            out[0, j], out[1, j] = errors[j].error, errors[j].dof
            out[2, j], out[3, j] = errors[j].autocorr_time, errors[j].disagree
    finally:
        free(chains)
        free(errors)
    return out.base


def moment_sums(const double[:, ::1] values, const double[::1] center, const double[::1] scale,
                const Py_ssize_t[::1] edges):
    """Sums of t and of t², side by side, between edges, for t = (values - center) / scale."""
    cdef Py_ssize_t k = values.shape[1], i
    cdef double[:, ::1] out = np.zeros((edges.shape[0] - 1, 2 * k))
    cdef const double[::1] inverse = np.reciprocal(scale)
    with nogil:
        for i in range(edges.shape[0] - 1):
            add_moments(
                &values[edges[i], 0], edges[i + 1] - edges[i], k, &center[0], &inverse[0], &out[i, 0]
            )
    return out.base


def extremes(const double[:, ::1] values):
    """Rows of the least and the greatest value in each column."""
    cdef Py_ssize_t k = values.shape[1], i, j
    cdef double[:, ::1] out = np.array([values[0], values[0]])
    cdef double *low = &out[0, 0]
    cdef double *high = &out[1, 0]
    cdef const double *row
    with nogil:
        for i in range(values.shape[0]):
            row = &values[i, 0]
            for j in range(k):
                low[j] = row[j] if row[j] < low[j] else low[j]
                high[j] = row[j] if row[j] > high[j] else high[j]
    return out.base


def mean_skewness(const double[:, ::1] sums, const double[::1] counts,
                  const Py_ssize_t[::1] starts, Py_ssize_t size):
    """Σ c³ / (Σ c²)^1.5 for each column, over its centred sums c of `size` batches of one chain."""
    cdef Py_ssize_t k = sums.shape[1], stretches = 0, chain, batch, first, i, j
    cdef double[:, ::1] centred = np.zeros((sums.shape[0], k))
    cdef double[::1] draws = np.zeros(sums.shape[0]), out = np.zeros(k)
    cdef double total = 0, mean, length, unit
    for chain in range(starts.shape[0] - 1):
        first = starts[chain]
        for batch in range(first, starts[chain + 1]):
            stretches += (batch - first) % size == 0
            draws[stretches - 1] += counts[batch]
            total += counts[batch]
            for j in range(k):
                centred[stretches - 1, j] += sums[batch, j]
    for j in range(k):
        mean = length = 0
        for i in range(stretches):
            mean += centred[i, j]
        for i in range(stretches):
            centred[i, j] -= draws[i] * (mean / total)
            length += centred[i, j] * centred[i, j]
        length = sqrt(length)
        for i in range(stretches if length != 0 else 0):
            unit = centred[i, j] / length
            out[j] += unit * unit * unit
    return out.base


def center_and_scale(const double[:, :] values):
    """Rows of about the mean and the sd of each column, without overflow.

    A constant is centred exactly, and has scale 1. So has a column that is not finite, at 0.
    """
    cdef Py_ssize_t n = values.shape[0], i, j
    cdef double[:, ::1] out = np.empty((2, values.shape[1]))
    cdef double size, mean, squares, gap
    cdef bint finite
    for j in range(values.shape[1]):
        size, mean, squares, finite = 0, 0, 0, True
        for i in range(n):
            finite &= isfinite(values[i, j]) != 0
            size = max(size, fabs(values[i, j] - values[0, j]))
        out[0, j], out[1, j] = values[0, j] if finite else 0, 1
        if not finite or size == 0:
            continue
        for i in range(n):
            gap = (values[i, j] - values[0, j]) / size
            mean += gap
            squares += gap * gap
        # The first gap is 0 and the largest 1, so the variance is far above its rounding.
        mean /= n
        out[0, j] += size * mean
        out[1, j] = size * sqrt(squares / n - mean * mean)
    return out.base
