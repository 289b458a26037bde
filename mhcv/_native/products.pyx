# distutils: extra_compile_args = -O3
"""The recurrences of polynomials, at many points at once."""

from libc.stdint cimport int32_t

import numpy as np


def sum_products(double[:, ::1] out, const double[:, ::1] left, const double[:, ::1] right,
                 const Py_ssize_t[::1] start, const double[::1] weight,
                 const Py_ssize_t[::1] left_row, const Py_ssize_t[::1] right_row):
    """out[r] = Σ weight[t] left[left_row[t]] right[right_row[t]] over start[r] <= t < start[r + 1].

    Rows are filled in order, so `left` may overlap the earlier rows of `out`.
    """
    cdef Py_ssize_t points = out.shape[1], r, t, i
    cdef double *target
    cdef const double *a
    cdef const double *b
    cdef double w
    with nogil:
        for r in range(out.shape[0]):
            target = &out[r, 0]
            for t in range(start[r], start[r + 1]):
                a, b, w = &left[left_row[t], 0], &right[right_row[t], 0], weight[t]
                if t == start[r]:
                    for i in range(points):
                        target[i] = w * a[i] * b[i]
                else:
                    for i in range(points):
                        target[i] += w * a[i] * b[i]


cdef extern from "controls/polynomial/polynomial.h" nogil:
    enum: MHCV_FITS

    ctypedef struct mhcv_design:
        size_t rows
        size_t tiles
        const float *points

    ctypedef struct mhcv_feature_run:
        int32_t factor
        int32_t first
        int32_t count

    ctypedef struct mhcv_feature_runs:
        const mhcv_feature_run *runs
        size_t count

    const size_t mhcv_tile "MHCV_KERNELS(polynomial)->tile"
    void mhcv_normal_product "MHCV_KERNELS(polynomial)->normal_product"(
        const mhcv_design *design, mhcv_feature_runs forward, const float *direction,
        mhcv_feature_runs backward, int skip, float *image, float *product)


FITS, TILE = MHCV_FITS, mhcv_tile


def _aligned_zeros(size_t rows):
    """Rows of FITS that start on a cache line, so that none straddles two."""
    memory = np.zeros(rows * MHCV_FITS + 16, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][: rows * MHCV_FITS].reshape(rows, MHCV_FITS)


def normal_product(const float[:, :, ::1] points, const int32_t[:, ::1] forward, direction,
                   const int32_t[:, ::1] backward, int skip, float[:, ::1] image):
    """Add X direction to the image, and return Y' image; see polynomial.h."""
    cdef mhcv_design design = mhcv_design(points.shape[1], points.shape[0], &points[0, 0, 0])
    cdef mhcv_feature_runs x = mhcv_feature_runs(<mhcv_feature_run *>&forward[0, 0], len(forward))
    cdef mhcv_feature_runs y = mhcv_feature_runs(<mhcv_feature_run *>&backward[0, 0], len(backward))
    aligned, product = _aligned_zeros(len(direction)), _aligned_zeros(np.sum(backward[:, 2]))
    aligned[:] = direction
    cdef float[:, ::1] along = aligned, out = product
    with nogil:
        mhcv_normal_product(&design, x, &along[0, 0], y, skip, &image[0, 0], &out[0, 0])
    return product
