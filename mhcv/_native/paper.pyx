"""Bindings of csrc/controls/paper/paper.h and csrc/controls/rows.h. The caller checks values; shapes are checked here."""

import numpy as np

from libc.math cimport sqrt
from libc.stddef cimport size_t

from mhcv._native.c_rows cimport mhcv_rows


cdef extern from "controls/rows.h" nogil:
    size_t mhcv_padded(size_t dim)
    size_t find_runs "MHCV_KERNELS(rows)->runs"(const mhcv_rows *, size_t, size_t *, size_t *)
    void gather "MHCV_KERNELS(rows)->gather"(
        const double *, size_t, const size_t *, size_t, const double *, const double *, double *
    )


cdef extern from "controls/paper/paper.h" nogil:
    ctypedef enum mhcv_status:
        MHCV_OK
        MHCV_ERROR_ARGUMENT
        MHCV_ERROR_MEMORY
        MHCV_ERROR_NOT_PROPORTIONAL
    ctypedef enum mhcv_kernel:
        MHCV_RWM
        MHCV_MALA
    ctypedef struct mhcv_paper_plan
    ctypedef struct mhcv_paper_scratch
    ctypedef struct mhcv_paper_riders:
        const double *center
        const double *scale
        double *sums
        size_t moves
        unsigned char *outcomes

    const char *mhcv_status_message(mhcv_status)
    mhcv_status mhcv_paper_plan_create(
        mhcv_paper_plan **, mhcv_kernel, size_t,
        const double *proposal_cov, const double *mean, const double *cov, const double *g0,
    )
    void mhcv_paper_plan_free(mhcv_paper_plan *)
    mhcv_paper_scratch *mhcv_paper_scratch_create(const mhcv_paper_plan *)
    void mhcv_paper_scratch_free(mhcv_paper_scratch *)
    void mhcv_paper_values(
        const mhcv_paper_plan *, mhcv_paper_scratch *, const mhcv_rows *, double *g, double *pg
    )
    size_t mhcv_paper_moments_size(size_t dim)
    size_t mhcv_paper_add(
        const mhcv_paper_plan *, mhcv_paper_scratch *, const mhcv_rows *,
        const size_t *edges, size_t segments, double *sums, double *moments,
        const mhcv_paper_riders *,
    )
    void mhcv_paper_pool(size_t dim, double *total, const double *part, bint follows)
    void mhcv_paper_theta(size_t dim, const double *moments, double *theta)
    void mhcv_paper_lost_bias(size_t dim, const double *moments, double lost, double *bias)


class NotProportionalError(ValueError):
    """`cov` is not a multiple of `proposal_cov`."""


cdef const double *table(const double[:, ::1] array, size_t rows, size_t columns) except NULL:
    if array is None:
        raise TypeError("expected an array, not None")
    if <size_t> array.shape[0] != rows or <size_t> array.shape[1] != columns or rows == 0:
        raise ValueError(f"expected an array of shape ({rows}, {columns})")
    return &array[0, 0]


cdef const double *column(const double[::1] array, size_t rows) except NULL:
    if array is None:
        raise TypeError("expected an array, not None")
    if <size_t> array.shape[0] != rows or rows == 0:
        raise ValueError(f"expected an array of shape ({rows},)")
    return &array[0]


cdef class Moments:
    """The running sums behind θ̂."""

    cdef size_t dim
    cdef double[::1] sums
    cdef readonly size_t lost  # proposals that are not finite

    def __cinit__(self, size_t dim):
        self.dim = dim
        self.sums = np.zeros(mhcv_paper_moments_size(dim))

    def pool(self, Moments part not None, bint follows):
        """Add the next rows of the same chain if `follows`, and otherwise another chain's."""
        if part.dim != self.dim:
            raise ValueError("the moments differ in dimension")
        mhcv_paper_pool(self.dim, &self.sums[0], &part.sums[0], follows)
        self.lost += part.lost

    def theta(self):
        cdef double[::1] theta = np.empty(self.dim)
        mhcv_paper_theta(self.dim, &self.sums[0], &theta[0])
        return np.asarray(theta)

    def lost_bias(self):
        """How far the lost proposals may have moved each estimate."""
        cdef double[::1] bias = np.empty(self.dim)
        mhcv_paper_lost_bias(self.dim, &self.sums[0], self.lost, &bias[0])
        return np.asarray(bias)


cdef class Plan:
    """All that is fixed for one chain. Threads may share it."""

    cdef mhcv_paper_plan *plan
    cdef size_t dim
    cdef bint mala

    def __cinit__(self, bint mala, proposal_cov, mean, cov, g0):
        self.dim = len(mean)
        self.mala = mala
        cdef const double *c_proposal_cov = table(proposal_cov, self.dim, self.dim)
        cdef const double *c_mean = column(mean, self.dim)
        cdef const double *c_cov = table(cov, self.dim, self.dim)
        cdef const double *c_g0 = column(g0, 6)
        cdef mhcv_kernel kernel = MHCV_MALA if mala else MHCV_RWM
        cdef mhcv_status status
        with nogil:
            status = mhcv_paper_plan_create(
                &self.plan, kernel, self.dim, c_proposal_cov, c_mean, c_cov, c_g0
            )
        if status == MHCV_ERROR_MEMORY:
            raise MemoryError
        if status == MHCV_ERROR_NOT_PROPORTIONAL:
            raise NotProportionalError
        if status == MHCV_ERROR_ARGUMENT:
            raise OverflowError("G0 has no finite mean under the proposal")
        if status != MHCV_OK:
            raise ValueError(mhcv_status_message(status).decode())

    def __dealloc__(self):
        mhcv_paper_plan_free(self.plan)

    cdef mhcv_rows view(self, rows) except *:
        """Pointers into `rows`, which the caller keeps alive."""
        cdef mhcv_rows block = mhcv_rows(len(rows), NULL, NULL, NULL, NULL, NULL)
        block.states = table(rows.states, block.count, self.dim)
        block.proposals = table(rows.proposals, block.count, self.dim)
        if rows.accept_prob is not None:
            block.accept_prob = column(rows.accept_prob, block.count)
        else:
            block.log_ratio = column(rows.log_ratio, block.count)
        if self.mala:
            block.gradients = table(rows.gradients, block.count, self.dim)
        return block

    cdef mhcv_paper_scratch *scratch(self) except NULL:
        cdef mhcv_paper_scratch *scratch
        with nogil:
            scratch = mhcv_paper_scratch_create(self.plan)
        if scratch == NULL:
            raise MemoryError
        return scratch

    def values(self, rows, double[:, ::1] g not None, double[:, ::1] pg not None):
        """Write G and the estimate of PG at each row."""
        cdef mhcv_rows block = self.view(rows)
        table(g, block.count, self.dim)
        table(pg, block.count, self.dim)
        cdef mhcv_paper_scratch *scratch = self.scratch()
        with nogil:
            mhcv_paper_values(self.plan, scratch, &block, &g[0, 0], &pg[0, 0])
            mhcv_paper_scratch_free(scratch)

    def sums(self, rows, const Py_ssize_t[::1] edges not None, center, scale, bint classify):
        """Over rows edges[i]:edges[i + 1]: the sums of t = (state − center) / scale, of t² and of
        PG − G. Then the moments of those rows, and with `classify` what `moves.classify` gives.

        One more row may follow the last edge, to tell what became of the move before it.
        """
        cdef mhcv_rows block = self.view(rows)
        cdef Py_ssize_t segments = edges.shape[0] - 1
        cdef size_t moves = block.count - 1 if classify else 0
        if segments < 1 or edges[0] != 0 or not 0 <= len(rows) - edges[segments] <= 1:
            raise ValueError("edges must run from 0 to the number of rows")
        if classify and rows.gradients is not None:
            block.gradients = table(rows.gradients, block.count, self.dim)
        block.count = edges[segments]
        cdef unsigned char[::1] outcomes = np.empty(moves + 1, np.uint8)
        cdef double[:, ::1] sums = np.zeros((segments, self.dim))
        cdef double[:, ::1] powers = np.zeros((segments, 2 * self.dim))
        inverse = np.reciprocal(scale)
        cdef mhcv_paper_riders riders = mhcv_paper_riders(
            column(center, self.dim), column(inverse, self.dim), &powers[0, 0], moves, &outcomes[0]
        )
        cdef Moments moments = Moments(self.dim)
        cdef mhcv_paper_scratch *scratch = self.scratch()
        with nogil:
            moments.lost = mhcv_paper_add(
                self.plan, scratch, &block, <const size_t *> &edges[0], segments,
                &sums[0, 0], &moments.sums[0], &riders,
            )
            mhcv_paper_scratch_free(scratch)
        return np.asarray(powers), np.asarray(sums), moments, np.asarray(outcomes)[:moves]


def distinct_states(const double[:, ::1] states not None, center, scale):
    """(x − center) × scale for each run of equal states, times the root of the run's length."""
    cdef size_t count = states.shape[0], dim = states.shape[1], runs, r, j
    cdef double root
    cdef mhcv_rows block = mhcv_rows(count, table(states, count, dim), NULL, NULL, NULL, NULL)
    cdef const double *c_center = column(center, dim)
    cdef const double *c_scale = column(scale, dim)
    cdef Py_ssize_t[:, ::1] index = np.empty((2, count + 1), dtype=np.intp)
    cdef size_t *first = <size_t *> &index[0, 0]
    cdef double[:, ::1] out = np.empty((count, mhcv_padded(dim)))
    with nogil:
        runs = find_runs(&block, dim, first, <size_t *> &index[1, 0])
        gather(block.states, dim, first, runs, c_center, c_scale, &out[0, 0])
        for r in range(runs):
            root = sqrt(first[r + 1] - first[r])
            for j in range(dim):
                out[r, j] *= root
    return np.asarray(out)[:runs, :dim]
