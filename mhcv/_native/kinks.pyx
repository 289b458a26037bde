"""Bindings of csrc/controls/kinked/kinks.h."""

import numpy as np


cdef extern from "controls/kinked/kinks.h" nogil:
    enum: FIELDS "MHCV_KINK_FIELDS", SIZE "MHCV_KINK_FEATURES"

    ctypedef struct mhcv_kinks:
        size_t count, stride
        double rate
        const double *index
        const double *along
        const double *control

    void gram "MHCV_KERNELS(kinks)->gram"(
        const mhcv_kinks *, double, const unsigned char *, const double *, double *
    )
    void values "MHCV_KERNELS(kinks)->values"(const mhcv_kinks *, double, const double *, double *)


FEATURES = SIZE


cdef class Kinks:
    """Some points: (k, n) indices, and the components and the controls of (4, k, n) fields.

    Step i is a cut in index `owners[i]`.
    """

    cdef const double[:, ::1] index
    cdef const double[:, :, ::1] along, controls
    cdef const Py_ssize_t[::1] owners
    cdef double rate

    def __init__(self, index, along, controls, owners, double rate):
        if not (along.shape == controls.shape == (FIELDS, *index.shape) and index.size
                and 0 <= owners.min() <= owners.max() < len(index)):
            raise ValueError("the arrays differ in shape")
        self.index, self.along, self.controls = map(np.ascontiguousarray, (index, along, controls))
        self.owners, self.rate = owners, rate

    cdef mhcv_kinks of(self, Py_ssize_t step) noexcept nogil:
        cdef Py_ssize_t j = self.owners[step], n = self.index.shape[1]
        return mhcv_kinks(
            n, n * self.index.shape[0], self.rate, &self.index[j, 0], &self.along[0, j, 0],
            &self.controls[0, j, 0],
        )

    def grams(self, const double[:, :] cuts not None, below, const double[::1] root not None):
        """Those of 1, the features and `below`, times `root`, for (any number, steps) cuts."""
        cdef Py_ssize_t n = self.index.shape[1], steps = self.owners.shape[0], step, i
        if not (root.shape[0] == n and cuts.shape[1] == steps
                and below.shape == (cuts.shape[0], steps, n)):
            raise ValueError("the arrays differ in shape")
        cdef const unsigned char[:, :, ::1] flags = np.ascontiguousarray(below).view(np.uint8)
        cdef double[:, :, :, ::1] out = np.empty((cuts.shape[0], steps, SIZE + 2, SIZE + 2))
        cdef mhcv_kinks points
        with nogil:
            for step in range(steps):
                points = self.of(step)
                for i in range(cuts.shape[0]):
                    gram(&points, cuts[i, step], &flags[i, step, 0], &root[0], &out[i, step, 0, 0])
        return out.base

    def values(self, const double[:] cuts not None, const double[:, ::1] weights not None):
        """(steps, n): the weighted sum of each step's features."""
        cdef Py_ssize_t steps = self.owners.shape[0], step
        if not cuts.shape[0] == weights.shape[0] == steps or weights.shape[1] != SIZE:
            raise ValueError("the arrays differ in shape")
        cdef double[:, ::1] out = np.empty((steps, self.index.shape[1]))
        cdef mhcv_kinks points
        with nogil:
            for step in range(steps):
                points = self.of(step)
                values(&points, cuts[step], &weights[step, 0], &out[step, 0])
        return out.base
