"""The Metropolis step, driven by a NumPy bit generator."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport uint64_t
from numpy.random cimport bitgen_t
from posix.unistd cimport usleep

from .densities cimport (
    Call, Target, Triangle, mhcv_densities, mhcv_density, mhcv_team, mhcv_triangle
)

from .densities import aligned_zeros

cdef extern from "samplers/metropolis.h" nogil:
    size_t MHCV_METROPOLIS_WORK(size_t dim)
    size_t mhcv_regression_scratch(size_t dim, size_t count)
    bint mhcv_team_help(mhcv_team *team, double *scratch)
    enum: MHCV_MOST_WALKERS

    ctypedef struct mhcv_bits:
        void *state
        uint64_t (*next)(void *) nogil

    ctypedef struct mhcv_metropolis:
        mhcv_density density
        mhcv_densities densities
        void *user_data
        mhcv_triangle factor
        bint langevin
        const int *stop

    ctypedef struct mhcv_trace:
        double *states
        double *proposals
        double *log_ratio
        double *log_density
        double *gradients

    ctypedef struct mhcv_walker:
        double *point
        double *gradient
        double log_density, step, drift
        mhcv_bits bits
        mhcv_trace trace

    ctypedef enum mhcv_run_status:
        MHCV_RUN_COMPLETE, MHCV_RUN_STOPPED, MHCV_RUN_FAILED, MHCV_RUN_UNBOUNDED

    ctypedef struct mhcv_run:
        mhcv_run_status status
        size_t steps, chain
        int code

    struct mhcv_metropolis_kernels:
        mhcv_run (*advance)(
            const mhcv_metropolis *, mhcv_walker *, size_t, size_t, double *
        ) noexcept nogil

    const mhcv_metropolis_kernels *kernels "MHCV_KERNELS(metropolis)"

cdef extern from * nogil:
    void store "__atomic_store_n"(int *, int, int)
    int load "__atomic_load_n"(int *, int)
    enum: RELAXED "__ATOMIC_RELAXED"

cdef extern from "<sched.h>" nogil:
    int sched_yield()

MOST_CHAINS = MHCV_MOST_WALKERS

# A helper that has looked for work this often in vain, for about a millisecond, naps between looks.
cdef int EAGER_LOOKS = 4000, NAP_MICROSECONDS = 100


class StoppedError(Exception):
    """A run was ended through its `Stop`."""


cdef class Stop:
    """A flag that any thread may set, to end the runs that watch it before their next step."""

    cdef int flag

    def set(self):
        store(&self.flag, 1, RELAXED)

    def is_set(self):
        return self.flag != 0


cdef void give_way() noexcept nogil:
    sched_yield()


cdef class Team:
    """Threads that share the rows of a regression with the one that advances its `chains`."""

    cdef mhcv_team team
    cdef size_t scratch_size
    cdef int dismissed

    def __init__(self, size_t dim, size_t chains):
        self.team.pause, self.scratch_size = give_way, mhcv_regression_scratch(dim, chains)

    def help(self):
        """Work on the calling thread until `dismiss`."""
        cdef double[::1] scratch = aligned_zeros(self.scratch_size)
        cdef int idle = 0
        with nogil:
            while not load(&self.dismissed, RELAXED):
                if mhcv_team_help(&self.team, &scratch[0]):
                    idle = 0
                elif idle < EAGER_LOOKS:
                    idle += 1
                    sched_yield()
                else:
                    usleep(NAP_MICROSECONDS)

    def dismiss(self):
        store(&self.dismissed, 1, RELAXED)


cdef double *vector(double[::1] array, size_t length, size_t start=0) except NULL:
    if array is None or <size_t>array.shape[0] != length:
        raise ValueError(f"a buffer does not have the shape ({length},)")
    return &array[start]


cdef double *matrix(double[:, ::1] array, size_t length, size_t dim, size_t start) except NULL:
    if array is None or <size_t>array.shape[0] != length or <size_t>array.shape[1] != dim:
        raise ValueError(f"a buffer does not have the shape ({length}, {dim})")
    return &array[start, 0]


cdef int place(mhcv_walker *walker, state, rows, size_t dim, size_t start, bint langevin) except -1:
    """Point into a chain's state and rows, which the caller keeps alive."""
    cdef bitgen_t *bits = <bitgen_t *>PyCapsule_GetPointer(state.bits.capsule, "BitGenerator")
    cdef size_t length = len(rows)
    walker.point = vector(state.point, dim)
    walker.gradient = vector(state.gradient, dim) if langevin else NULL
    walker.log_density, walker.step = state.log_density, state.proposal.step
    walker.drift = state.proposal.law.drift
    walker.bits.state, walker.bits.next = bits.state, bits.next_uint64
    walker.trace.states = matrix(rows.states, length, dim, start)
    walker.trace.proposals = matrix(rows.proposals, length, dim, start)
    walker.trace.log_ratio = vector(rows.log_ratio, length, start)
    walker.trace.log_density = vector(rows.log_density, length, start)
    walker.trace.gradients = matrix(rows.gradients, length, dim, start) if langevin else NULL
    return 0


def advance(
    Target target not None, Triangle factor not None, states, rows, size_t start, size_t end,
    Stop stop not None, Team team,
):
    """Move each state on, filling start:end of its rows; by MALA if they have gradients."""
    cdef size_t dim = target.dim, count = len(states), c
    if factor.matrix.dim != dim or not start < end <= min(map(len, rows)):
        raise ValueError("the proposal or the rows do not fit the model")
    if not 0 < count <= MHCV_MOST_WALKERS or len(rows) != len(states) or (
        team is not None and team.scratch_size < mhcv_regression_scratch(dim, count)
    ):
        raise ValueError("these chains cannot advance together")
    cdef bint langevin = states[0].gradient is not None
    cdef Call call = target.bind(langevin, count)
    if team is not None:
        call.bound.team = &team.team
    cdef mhcv_metropolis sampler = mhcv_metropolis(
        call.function, call.functions, call.user_data, factor.matrix, langevin, &stop.flag
    )
    cdef mhcv_walker walkers[MHCV_MOST_WALKERS]
    for c in range(count):
        place(&walkers[c], states[c], rows[c], dim, start, langevin)
    cdef double[::1] work = aligned_zeros(count * MHCV_METROPOLIS_WORK(dim))

    cdef mhcv_run run
    if call.holds_gil:
        run = kernels.advance(&sampler, walkers, count, end - start, &work[0])
    else:
        with nogil:
            run = kernels.advance(&sampler, walkers, count, end - start, &work[0])
    for c in range(count):
        states[c].log_density = walkers[c].log_density

    if run.status == MHCV_RUN_STOPPED:
        raise StoppedError
    if run.status != MHCV_RUN_COMPLETE:
        point = rows[run.chain].proposals[start + run.steps]
        if run.status == MHCV_RUN_FAILED:
            call.fail(run.code, point)
        raise ValueError(
            f"the log density is +inf at x = {point}, which no chain could leave; return -inf to "
            "reject a point, or reparameterise to remove a pole"
        )
