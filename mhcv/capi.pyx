"""The C API for Cython: `from mhcv cimport capi`. See capi.pxd for the declarations."""

from libc.stddef cimport ptrdiff_t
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


cdef double ncx2_pdf(double x, double df, double nc) noexcept nogil:
    return c.mhcv_ncx2_pdf(x, df, nc)


cdef double ncx2_logpdf(double x, double df, double nc) noexcept nogil:
    return c.mhcv_ncx2_logpdf(x, df, nc)


cdef double ncx2_ppf(double p, double df, double nc) noexcept nogil:
    return c.mhcv_ncx2_ppf(p, df, nc)


cdef double ncx2_isf(double p, double df, double nc) noexcept nogil:
    return c.mhcv_ncx2_isf(p, df, nc)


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


cdef int accumulator_declare_smooth(accumulator *handle) noexcept nogil:
    return c.mhcv_accumulator_declare_smooth(<inner *>handle)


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


cdef int ncx2_cdf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                        ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                        double *out) noexcept nogil:
    return c.mhcv_ncx2_cdf_array(n, x, x_step, df, df_step, nc, nc_step, out)


cdef int ncx2_sf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                       ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                       double *out) noexcept nogil:
    return c.mhcv_ncx2_sf_array(n, x, x_step, df, df_step, nc, nc_step, out)


cdef int ncx2_logcdf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                           ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                           double *out) noexcept nogil:
    return c.mhcv_ncx2_logcdf_array(n, x, x_step, df, df_step, nc, nc_step, out)


cdef int ncx2_logsf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                          ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                          double *out) noexcept nogil:
    return c.mhcv_ncx2_logsf_array(n, x, x_step, df, df_step, nc, nc_step, out)


cdef int ncx2_pdf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                        ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                        double *out) noexcept nogil:
    return c.mhcv_ncx2_pdf_array(n, x, x_step, df, df_step, nc, nc_step, out)


cdef int ncx2_logpdf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                           ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                           double *out) noexcept nogil:
    return c.mhcv_ncx2_logpdf_array(n, x, x_step, df, df_step, nc, nc_step, out)


cdef int ncx2_ppf_array(size_t n, const double *p, ptrdiff_t p_step, const double *df,
                        ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                        double *out) noexcept nogil:
    return c.mhcv_ncx2_ppf_array(n, p, p_step, df, df_step, nc, nc_step, out)


cdef int ncx2_isf_array(size_t n, const double *p, ptrdiff_t p_step, const double *df,
                        ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                        double *out) noexcept nogil:
    return c.mhcv_ncx2_isf_array(n, p, p_step, df, df_step, nc, nc_step, out)


cdef int mean_acceptance_array(size_t n, const double *df, ptrdiff_t df_step, const double *m2,
                               ptrdiff_t m2_step, const double *s2, ptrdiff_t s2_step,
                               const double *rho2, ptrdiff_t rho2_step, const double *tau2,
                               ptrdiff_t tau2_step, double *out) noexcept nogil:
    return c.mhcv_mean_acceptance_array(
        n, df, df_step, m2, m2_step, s2, s2_step, rho2, rho2_step, tau2, tau2_step, out)


cdef int stein_create(stein **handle, size_t dim, size_t outputs) noexcept nogil:
    return c.mhcv_stein_create(<c.mhcv_stein **>handle, dim, outputs)


cdef void stein_free(stein *handle) noexcept nogil:
    c.mhcv_stein_free(<c.mhcv_stein *>handle)


cdef int stein_push(stein *handle, const double *state, const double *gradient,
                    const double *values) noexcept nogil:
    return c.mhcv_stein_push(<c.mhcv_stein *>handle, state, gradient, values)


cdef int stein_push_block(stein *handle, size_t rows, const double *states, const double *gradients,
                          const double *values) noexcept nogil:
    return c.mhcv_stein_push_block(<c.mhcv_stein *>handle, rows, states, gradients, values)


cdef int stein_declare_smooth(stein *handle) noexcept nogil:
    return c.mhcv_stein_declare_smooth(<c.mhcv_stein *>handle)


cdef int stein_merge(stein *handle, const stein *other) noexcept nogil:
    return c.mhcv_stein_merge(<c.mhcv_stein *>handle, <const c.mhcv_stein *>other)


cdef size_t stein_dim(const stein *handle) noexcept nogil:
    return c.mhcv_stein_dim(<const c.mhcv_stein *>handle)


cdef size_t stein_outputs(const stein *handle) noexcept nogil:
    return c.mhcv_stein_outputs(<const c.mhcv_stein *>handle)


cdef uint64_t stein_draws(const stein *handle) noexcept nogil:
    return c.mhcv_stein_draws(<const c.mhcv_stein *>handle)


cdef int stein_read(const stein *handle, double *mean, double *mcse) noexcept nogil:
    return c.mhcv_stein_read(<const c.mhcv_stein *>handle, mean, mcse)


cdef int stein_read_plain(const stein *handle, double *mean, double *mcse) noexcept nogil:
    return c.mhcv_stein_read_plain(<const c.mhcv_stein *>handle, mean, mcse)


cdef size_t stein_saved_size(const stein *handle) noexcept nogil:
    return c.mhcv_stein_saved_size(<const c.mhcv_stein *>handle)


cdef int stein_save(const stein *handle, void *data, size_t size) noexcept nogil:
    return c.mhcv_stein_save(<const c.mhcv_stein *>handle, data, size)


cdef int stein_load(stein **handle, const void *data, size_t size) noexcept nogil:
    return c.mhcv_stein_load(<c.mhcv_stein **>handle, data, size)


cdef int pg_hat_create(pg_hat **handle, int kernel, size_t dim, const double *proposal_cov,
                       const double *mean, const double *cov, const double *g0) noexcept nogil:
    return c.mhcv_pg_hat_create(
        <c.mhcv_pg_hat **>handle, <c.mhcv_kernel>kernel, dim, proposal_cov, mean, cov, g0)


cdef void pg_hat_free(pg_hat *handle) noexcept nogil:
    c.mhcv_pg_hat_free(<c.mhcv_pg_hat *>handle)


cdef int pg_hat_evaluate(pg_hat *handle, size_t rows, const double *states, const double *proposals,
                         const double *accept_prob, const double *gradients, double *g,
                         double *pg) noexcept nogil:
    return c.mhcv_pg_hat_evaluate(
        <c.mhcv_pg_hat *>handle, rows, states, proposals, accept_prob, gradients, g, pg)
