"""Bindings of csrc/controls/polynomial/stein.h. The tables of terms are trusted; the shapes of draws are checked."""

import numpy as np


cdef extern from "controls/polynomial/stein.h" nogil:
    ctypedef struct mhcv_banded:
        size_t rows
        size_t columns
        const double *entries
        const size_t *begin
        const size_t *end

    ctypedef struct mhcv_terms:
        size_t count
        const size_t *start
        const size_t *lower
        const size_t *factor
        const double *weight

    ctypedef struct mhcv_features:
        const double *center
        mhcv_banded whiten, standard, score, axes
        mhcv_terms recurrence, stein
        bint squares, cubes
        size_t hub_count
        const size_t *hubs

    size_t mhcv_feature_count(const mhcv_features *)
    size_t mhcv_feature_scratch(const mhcv_features *)
    void feature_sums "MHCV_KERNELS(stein)->feature_sums"(
        const mhcv_features *, const double *, const double *, const double *, size_t, double *,
        double *)


cdef double[::1] aligned(size_t size):
    """Scratch that starts on a cache line, so that no vector straddles two."""
    memory = np.empty(size + 8)
    cdef double[::1] view = memory
    return view[(64 - <size_t>&view[0] % 64) % 64 // 8 :]


cdef class _Tables:
    """Keeps alive the arrays that a C structure points into."""

    cdef list arrays

    def __cinit__(self):
        self.arrays = []

    cdef const double *reals(self, values) except NULL:
        cdef const double[::1] view = np.append(values, 0.0)
        self.arrays.append(view)
        return &view[0]

    cdef const size_t *indices(self, values) except NULL:
        cdef const size_t[::1] view = np.append(values, 0).astype(np.uintp)
        self.arrays.append(view)
        return &view[0]


cdef class FeatureSums(_Tables):
    """Sums of one set of Stein's features. Threads may share it."""

    cdef mhcv_features features

    def __init__(self, frame, basis, size_t products, bint squares, hubs, bint cubes):
        """`products` is the size of the basis of one degree less."""
        standard = np.zeros_like(frame.whiten)
        standard[np.arange(frame.dim), frame.free] = 1 / frame.spread
        self.features.center = self.reals(frame.center)
        self.features.whiten = self.banded(frame.whiten)
        self.features.standard = self.banded(standard)
        self.features.score = self.banded(frame.factor.T)
        self.features.axes = self.banded(frame.axes)
        self.features.recurrence = self.terms(basis.recurrence, products - 1)
        self.features.stein = self.terms(basis.stein, len(basis.stein.start) - 1)
        self.features.squares, self.features.cubes = squares, cubes
        self.features.hub_count, self.features.hubs = len(hubs), self.indices(hubs)

    cdef mhcv_banded banded(self, matrix) except *:
        rows, columns = matrix.shape
        used = matrix != 0
        begin, end = used.argmax(axis=1), columns - used[:, ::-1].argmax(axis=1)
        return mhcv_banded(
            rows, columns, self.reals(matrix), self.indices(begin), self.indices(end))

    cdef mhcv_terms terms(self, terms, size_t count) except *:
        return mhcv_terms(count, self.indices(terms.start), self.indices(terms.lower),
                          self.indices(terms.factor), self.reals(terms.weight))

    def __call__(self, const double[:, ::1] states not None,
                 const double[:, ::1] gradients not None, const double[::1] weights,
                 const Py_ssize_t[::1] edges not None):
        """The sums over rows edges[i]:edges[i + 1]; `weights` may be None."""
        cdef Py_ssize_t count = states.shape[0], width = self.features.whiten.columns, i, at
        if (states.shape[1] != width or gradients.shape[1] != width or gradients.shape[0] != count
                or (weights is not None and weights.shape[0] != count)):
            raise ValueError("the states, gradients and weights do not match")
        for i in range(edges.shape[0] - 1):
            if not 0 <= edges[i] <= edges[i + 1] <= count:
                raise ValueError("the edges do not match the rows")
        cdef double[:, ::1] sums = np.empty(
            (edges.shape[0] - 1, mhcv_feature_count(&self.features)))
        cdef double[::1] scratch = aligned(mhcv_feature_scratch(&self.features))
        cdef bint weighted = weights is not None
        with nogil:
            for i in range(sums.shape[0]):
                at = edges[i]
                feature_sums(&self.features, &states[at, 0], &gradients[at, 0],
                             &weights[at] if weighted else NULL, edges[i + 1] - at, &sums[i, 0],
                             &scratch[0])
        return sums.base
