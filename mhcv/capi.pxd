# cython: language_level=3
"""The C API for Cython: `from mhcv cimport capi`. It needs no header and no library.

Each function is the one in mhcv.h, without the prefix mhcv_. A status is 0 for success.
"""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint64_t

cdef enum:
    OK = 0

cdef enum:  # kernels
    RWM = 0
    MALA = 1

cdef enum:  # methods
    POISSON = 0
    PAPER = 1

cdef struct accumulator
# These are opaque too. A member makes Cython declare them ahead of the functions that take them.
cdef struct stein:
    char opaque
cdef struct pg_hat:
    char opaque

cdef const char *status_message(int status) noexcept nogil
# Raises ValueError or MemoryError with the message of a status, unless it is OK.
cdef int check(int status) except -1 nogil

cdef double ncx2_cdf(double x, double df, double nc) noexcept nogil
cdef double ncx2_sf(double x, double df, double nc) noexcept nogil
cdef double ncx2_logcdf(double x, double df, double nc) noexcept nogil
cdef double ncx2_logsf(double x, double df, double nc) noexcept nogil
cdef double ncx2_pdf(double x, double df, double nc) noexcept nogil
cdef double ncx2_logpdf(double x, double df, double nc) noexcept nogil
cdef double ncx2_ppf(double p, double df, double nc) noexcept nogil
cdef double ncx2_isf(double p, double df, double nc) noexcept nogil
cdef double mean_acceptance(double df, double m2, double s2, double rho2,
                            double tau2) noexcept nogil
cdef int tilt(size_t rows, size_t terms, size_t dim, const double *k, double c2, const double *beta,
              const double *gamma, const double *delta, double *log_a, double *m,
              double *s2) noexcept nogil

# The C accumulator inside an mhcv.Accumulator. Do not free it, and do not use it after the object
# is gone or after a call of its `update`.
cdef accumulator *borrow(object owner) except NULL

cdef int accumulator_create(accumulator **handle, int method, int kernel, size_t dim,
                            const double *proposal_cov, const double *mean,
                            const double *cov) noexcept nogil
cdef void accumulator_free(accumulator *handle) noexcept nogil
cdef int accumulator_push(accumulator *handle, const double *state, const double *proposal,
                          double log_ratio, const double *gradient) noexcept nogil
cdef int accumulator_push_block(accumulator *handle, size_t rows, const double *states,
                                const double *proposals, const double *log_ratios,
                                const double *gradients) noexcept nogil
cdef int accumulator_declare_smooth(accumulator *handle) noexcept nogil
cdef int accumulator_merge(accumulator *handle, const accumulator *other) noexcept nogil
cdef size_t accumulator_dim(const accumulator *handle) noexcept nogil
cdef uint64_t accumulator_draws(const accumulator *handle) noexcept nogil
cdef int accumulator_read(const accumulator *handle, double *mean, double *mcse) noexcept nogil
cdef int accumulator_read_plain(const accumulator *handle, double *mean,
                                double *mcse) noexcept nogil
cdef size_t accumulator_saved_size(const accumulator *handle) noexcept nogil
cdef int accumulator_save(const accumulator *handle, void *data, size_t size) noexcept nogil
cdef int accumulator_load(accumulator **handle, const void *data, size_t size) noexcept nogil

cdef int ncx2_cdf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                        ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                        double *out) noexcept nogil
cdef int ncx2_sf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                       ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                       double *out) noexcept nogil
cdef int ncx2_logcdf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                           ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                           double *out) noexcept nogil
cdef int ncx2_logsf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                          ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                          double *out) noexcept nogil
cdef int ncx2_pdf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                        ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                        double *out) noexcept nogil
cdef int ncx2_logpdf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                           ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                           double *out) noexcept nogil
cdef int ncx2_ppf_array(size_t n, const double *p, ptrdiff_t p_step, const double *df,
                        ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                        double *out) noexcept nogil
cdef int ncx2_isf_array(size_t n, const double *p, ptrdiff_t p_step, const double *df,
                        ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                        double *out) noexcept nogil
cdef int mean_acceptance_array(size_t n, const double *df, ptrdiff_t df_step, const double *m2,
                               ptrdiff_t m2_step, const double *s2, ptrdiff_t s2_step,
                               const double *rho2, ptrdiff_t rho2_step, const double *tau2,
                               ptrdiff_t tau2_step, double *out) noexcept nogil

cdef int stein_create(stein **handle, size_t dim, size_t outputs) noexcept nogil
cdef void stein_free(stein *handle) noexcept nogil
cdef int stein_push(stein *handle, const double *state, const double *gradient,
                    const double *values) noexcept nogil
cdef int stein_push_block(stein *handle, size_t rows, const double *states, const double *gradients,
                          const double *values) noexcept nogil
cdef int stein_declare_smooth(stein *handle) noexcept nogil
cdef int stein_merge(stein *handle, const stein *other) noexcept nogil
cdef size_t stein_dim(const stein *handle) noexcept nogil
cdef size_t stein_outputs(const stein *handle) noexcept nogil
cdef uint64_t stein_draws(const stein *handle) noexcept nogil
cdef int stein_read(const stein *handle, double *mean, double *mcse) noexcept nogil
cdef int stein_read_plain(const stein *handle, double *mean, double *mcse) noexcept nogil
cdef size_t stein_saved_size(const stein *handle) noexcept nogil
cdef int stein_save(const stein *handle, void *data, size_t size) noexcept nogil
cdef int stein_load(stein **handle, const void *data, size_t size) noexcept nogil

cdef int pg_hat_create(pg_hat **handle, int kernel, size_t dim, const double *proposal_cov,
                       const double *mean, const double *cov, const double *g0) noexcept nogil
cdef void pg_hat_free(pg_hat *handle) noexcept nogil
cdef int pg_hat_evaluate(pg_hat *handle, size_t rows, const double *states, const double *proposals,
                         const double *accept_prob, const double *gradients, double *g,
                         double *pg) noexcept nogil
