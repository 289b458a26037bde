"""The C API for Cython: `from mhcv cimport capi`. See capi.pxd for the declarations."""

from libc.stdint cimport uint64_t, uintptr_t

from mhcv._native cimport c_api as c

from mhcv._native.accumulator import check as _check
from mhcv._streaming.accumulator import address as _address

ctypedef c.mhcv_accumulator inner


cdef const char *status_message(int status) noexcept nogil:
    return c.mhcv_status_message(<c.mhcv_status>status)


cdef int check(int status) except -1 nogil:
    if status != OK:
        with gil:
            _check(status)
    return 0


cdef double ncx2_cdf(double x, double df, double nc) noexcept nogil:
    return c.mhcv_ncx2_cdf(x, df, nc)


cdef double ncx2_sf(double x, double df, double nc) noexcept nogil:
    return c.mhcv_ncx2_sf(x, df, nc)


cdef double ncx2_logcdf(double x, double df, double nc) noexcept nogil:
    return c.mhcv_ncx2_logcdf(x, df, nc)


cdef double ncx2_logsf(double x, double df, double nc) noexcept nogil:
    return c.mhcv_ncx2_logsf(x, df, nc)


cdef double mean_acceptance(double df, double m2, double s2, double rho2,
                            double tau2) noexcept nogil:
    return c.mhcv_mean_acceptance(df, m2, s2, rho2, tau2)


cdef int tilt(size_t rows, size_t terms, size_t dim, const double *k, double c2, const double *beta,
              const double *gamma, const double *delta, double *log_a, double *m,
              double *s2) noexcept nogil:
    return c.mhcv_tilt(rows, terms, dim, k, c2, beta, gamma, delta, log_a, m, s2)


cdef accumulator *borrow(object owner) except NULL:
    return <accumulator *><uintptr_t>_address(owner)


cdef int accumulator_create(accumulator **handle, int method, int kernel, size_t dim,
                            const double *proposal_cov, const double *mean,
                            const double *cov) noexcept nogil:
    return c.mhcv_accumulator_create(
        <inner **>handle, <c.mhcv_method>method, <c.mhcv_kernel>kernel, dim, proposal_cov, mean,
        cov)


cdef void accumulator_free(accumulator *handle) noexcept nogil:
    c.mhcv_accumulator_free(<inner *>handle)


cdef int accumulator_push(accumulator *handle, const double *state, const double *proposal,
                          double log_ratio, const double *gradient) noexcept nogil:
    return c.mhcv_accumulator_push(<inner *>handle, state, proposal, log_ratio, gradient)


cdef int accumulator_push_block(accumulator *handle, size_t rows, const double *states,
                                const double *proposals, const double *log_ratios,
                                const double *gradients) noexcept nogil:
    return c.mhcv_accumulator_push_block(
        <inner *>handle, rows, states, proposals, log_ratios, gradients)


cdef int accumulator_merge(accumulator *handle, const accumulator *other) noexcept nogil:
    return c.mhcv_accumulator_merge(<inner *>handle, <const inner *>other)


cdef size_t accumulator_dim(const accumulator *handle) noexcept nogil:
    return c.mhcv_accumulator_dim(<const inner *>handle)


cdef uint64_t accumulator_draws(const accumulator *handle) noexcept nogil:
    return c.mhcv_accumulator_draws(<const inner *>handle)


cdef int accumulator_read(const accumulator *handle, double *mean, double *mcse) noexcept nogil:
    return c.mhcv_accumulator_read(<const inner *>handle, mean, mcse)


cdef int accumulator_read_plain(const accumulator *handle, double *mean,
                                double *mcse) noexcept nogil:
    return c.mhcv_accumulator_read_plain(<const inner *>handle, mean, mcse)


cdef size_t accumulator_saved_size(const accumulator *handle) noexcept nogil:
    return c.mhcv_accumulator_saved_size(<const inner *>handle)


cdef int accumulator_save(const accumulator *handle, void *data, size_t size) noexcept nogil:
    return c.mhcv_accumulator_save(<const inner *>handle, data, size)


cdef int accumulator_load(accumulator **handle, const void *data, size_t size) noexcept nogil:
    return c.mhcv_accumulator_load(<inner **>handle, data, size)
