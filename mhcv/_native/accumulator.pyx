"""The C accumulators and the C store of batch sums."""

from libc.stdint cimport uint64_t, uintptr_t
from libc.string cimport memcpy

from mhcv._native.c_api cimport *
from mhcv._native.c_rows cimport mhcv_rows

import numpy as np


cdef extern from "accumulator/accumulator.h" nogil:
    enum:
        MHCV_BATCHES

    ctypedef struct mhcv_batches:
        size_t width
        uint64_t draws
        uint64_t length
        double *sums

    ctypedef struct mhcv_chain_sums:
        mhcv_batches batches

    ctypedef struct mhcv_snapshot:
        mhcv_chain_sums *chains
        size_t chain_count
        double *bias

    bint mhcv_batches_init(mhcv_batches *batches, size_t width)
    void mhcv_batches_free(mhcv_batches *batches)
    size_t mhcv_batches_count(const mhcv_batches *batches)
    size_t mhcv_batches_cut(const mhcv_batches *batches, size_t rows, size_t *edges)
    void mhcv_batches_add(mhcv_batches *batches, size_t rows, const double *sums)

    mhcv_status mhcv_snapshot_take(const mhcv_accumulator *accumulator, mhcv_snapshot *snapshot)
    mhcv_status mhcv_snapshot_weigh(const mhcv_accumulator *accumulator, mhcv_snapshot *snapshot)
    void mhcv_snapshot_free(mhcv_snapshot *snapshot)
    void mhcv_accumulator_append(mhcv_accumulator *accumulator, const mhcv_rows *rows)
    uint64_t mhcv_accumulator_own_draws(const mhcv_accumulator *accumulator)
    bint mhcv_accumulator_unlawful(const mhcv_accumulator *accumulator)
    bint mhcv_accumulator_is_smooth(const mhcv_accumulator *accumulator)


def check(int status):
    """Raise the exception for a status code, unless it is success."""
    if status != MHCV_OK:
        error = MemoryError if status == MHCV_ERROR_MEMORY else ValueError
        raise error(mhcv_status_message(<mhcv_status>status).decode())


cdef tuple contents(const mhcv_batches *batches, size_t count):
    cdef double[:, ::1] sums = np.empty((count, batches.width))
    memcpy(&sums[0, 0], batches.sums, count * batches.width * sizeof(double))
    return batches.draws, batches.length, sums.base


cdef class Batches:
    """One chain's batch sums, starting from `draws` draws in batches of `length`."""

    cdef mhcv_batches store

    def __cinit__(self, uint64_t draws, uint64_t length, const double[:, ::1] sums not None):
        cdef size_t count = sums.shape[0], width = sums.shape[1]
        if not (length > 0 and width > 0 and draws <= length * count and count <= MHCV_BATCHES):
            raise ValueError("the batch sums do not match their draws")
        if not mhcv_batches_init(&self.store, width):
            raise MemoryError
        self.store.draws, self.store.length = draws, length
        memcpy(self.store.sums, &sums[0, 0], count * width * sizeof(double))

    def __dealloc__(self):
        mhcv_batches_free(&self.store)

    @property
    def draws(self):
        return self.store.draws

    def contents(self, bint padded=False):
        """The arguments that would make a copy; `padded` gives them a fixed size."""
        return contents(&self.store, MHCV_BATCHES if padded else mhcv_batches_count(&self.store))

    def cut(self, size_t rows):
        """Where batches begin and end among the next `rows` draws."""
        cdef size_t[::1] edges = np.empty(MHCV_BATCHES + 1, dtype=np.uintp)
        return edges.base[: mhcv_batches_cut(&self.store, rows, &edges[0]) + 1].view(np.intp)

    def add(self, size_t rows, const double[:, ::1] sums not None):
        """Take in the sums between those edges."""
        cdef size_t edges[MHCV_BATCHES + 1]
        cdef size_t pieces = mhcv_batches_cut(&self.store, rows, edges)
        if <size_t>sums.shape[0] != pieces or <size_t>sums.shape[1] != self.store.width:
            raise ValueError("the batch sums do not match their draws")
        mhcv_batches_add(&self.store, rows, &sums[0, 0])


cdef class Core:
    """Owns an mhcv_accumulator. The caller checks the arrays, and keeps threads apart."""

    cdef mhcv_accumulator *handle

    @staticmethod
    def create(bint paper, bint mala, const double[:, ::1] proposal_cov not None,
               const double[::1] mean not None, const double[:, ::1] cov not None):
        cdef Core core = Core()
        cdef mhcv_status status
        with nogil:
            status = mhcv_accumulator_create(
                &core.handle, MHCV_PAPER if paper else MHCV_POISSON,
                MHCV_MALA if mala else MHCV_RWM, mean.shape[0], &proposal_cov[0, 0], &mean[0],
                &cov[0, 0])
        check(status)
        return core

    @staticmethod
    def load(const unsigned char[::1] saved not None):
        cdef Core core = Core()
        cdef mhcv_status status
        with nogil:
            status = mhcv_accumulator_load(&core.handle, &saved[0], saved.shape[0])
        check(status)
        return core

    def __dealloc__(self):
        mhcv_accumulator_free(self.handle)

    @property
    def address(self):
        return <uintptr_t>self.handle

    @property
    def draws(self):
        return mhcv_accumulator_draws(self.handle)

    @property
    def own_draws(self):
        return mhcv_accumulator_own_draws(self.handle)

    @property
    def objection(self):
        """Why the proposals cannot be used, or None."""
        if mhcv_accumulator_unlawful(self.handle):
            return mhcv_status_message(MHCV_ERROR_PROPOSAL_LAW).decode()

    @property
    def smooth(self):
        return mhcv_accumulator_is_smooth(self.handle)

    def declare_smooth(self):
        check(mhcv_accumulator_declare_smooth(self.handle))

    def save(self):
        cdef bytearray saved = bytearray(mhcv_accumulator_saved_size(self.handle))
        check(mhcv_accumulator_save(self.handle, <char *>saved, len(saved)))
        return bytes(saved)

    def append(self, const double[:, ::1] states not None, const double[:, ::1] proposals not None,
               const double[::1] log_ratio not None, const double[:, ::1] gradients):
        cdef mhcv_rows rows = mhcv_rows(
            states.shape[0], &states[0, 0], &proposals[0, 0], NULL, &log_ratio[0], NULL)
        if gradients is not None:
            rows.gradients = &gradients[0, 0]
        with nogil:
            mhcv_accumulator_append(self.handle, &rows)

    def merge(self, Core other not None):
        check(mhcv_accumulator_merge(self.handle, other.handle))

    def snapshot(self):
        """Each chain's draws, batch length, and batch sums of t, t² and the weighted control; and
        the bias that proposals which were not finite may cause."""
        cdef mhcv_snapshot snapshot
        cdef const mhcv_batches *batches
        try:
            check(mhcv_snapshot_take(self.handle, &snapshot))
            check(mhcv_snapshot_weigh(self.handle, &snapshot))
            result = []
            for c in range(snapshot.chain_count):
                batches = &snapshot.chains[c].batches
                result.append(contents(batches, mhcv_batches_count(batches)))
            dim = mhcv_accumulator_dim(self.handle)
            return result, np.array([snapshot.bias[j] for j in range(dim)])
        finally:
            mhcv_snapshot_free(&snapshot)


STEIN_MAX_DIM = MHCV_STEIN_MAX_DIM


cdef const double *first(const double[:, ::1] array, size_t rows, size_t columns) except? NULL:
    if <size_t>array.shape[0] != rows or <size_t>array.shape[1] != columns:
        raise ValueError(f"expected an array of shape ({rows}, {columns})")
    return &array[0, 0]


cdef class Stein:
    """Owns an mhcv_stein. Its methods hold the GIL, which keeps Python's threads apart."""

    cdef mhcv_stein *handle

    @staticmethod
    def create(size_t dim, size_t outputs):
        cdef Stein stein = Stein()
        check(mhcv_stein_create(&stein.handle, dim, outputs))
        return stein

    @staticmethod
    def load(const unsigned char[::1] saved not None):
        cdef Stein stein = Stein()
        check(mhcv_stein_load(&stein.handle, &saved[0], saved.shape[0]))
        return stein

    def __dealloc__(self):
        mhcv_stein_free(self.handle)

    @property
    def address(self):
        return <uintptr_t>self.handle

    @property
    def dim(self):
        return mhcv_stein_dim(self.handle)

    @property
    def outputs(self):
        return mhcv_stein_outputs(self.handle)

    @property
    def draws(self):
        return mhcv_stein_draws(self.handle)

    def declare_smooth(self):
        check(mhcv_stein_declare_smooth(self.handle))

    def save(self):
        cdef bytearray saved = bytearray(mhcv_stein_saved_size(self.handle))
        check(mhcv_stein_save(self.handle, <char *>saved, len(saved)))
        return bytes(saved)

    def push(self, states not None, gradients not None, values=None):
        cdef size_t rows = len(states)
        cdef const double *outputs = NULL
        if values is not None:
            outputs = first(values, rows, self.outputs)
        check(mhcv_stein_push_block(
            self.handle, rows, first(states, rows, self.dim), first(gradients, rows, self.dim),
            outputs))

    def merge(self, Stein other not None):
        check(mhcv_stein_merge(self.handle, other.handle))

    def read(self, bint plain=False):
        """The means and their standard errors."""
        cdef double[:, ::1] out = np.empty((2, self.outputs or self.dim))
        if plain:
            check(mhcv_stein_read_plain(self.handle, &out[0, 0], &out[1, 0]))
        else:
            check(mhcv_stein_read(self.handle, &out[0, 0], &out[1, 0]))
        return tuple(out.base)
