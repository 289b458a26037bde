"""The declarations of mhcv.h."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint64_t


cdef extern from "mhcv.h" nogil:
    ctypedef enum mhcv_status:
        MHCV_OK
        MHCV_ERROR_MEMORY
        MHCV_ERROR_PROPOSAL_LAW
    ctypedef enum mhcv_kernel:
        MHCV_RWM
        MHCV_MALA
    ctypedef enum mhcv_method:
        MHCV_POISSON
        MHCV_PAPER
    ctypedef struct mhcv_accumulator
    ctypedef struct mhcv_stein
    ctypedef struct mhcv_pg_hat
    enum:
        MHCV_STEIN_MAX_DIM

    const char *mhcv_status_message(mhcv_status status)

    double mhcv_ncx2_cdf(double x, double df, double nc)
    double mhcv_ncx2_sf(double x, double df, double nc)
    double mhcv_ncx2_logcdf(double x, double df, double nc)
    double mhcv_ncx2_logsf(double x, double df, double nc)
    double mhcv_ncx2_pdf(double x, double df, double nc)
    double mhcv_ncx2_logpdf(double x, double df, double nc)
    double mhcv_ncx2_ppf(double p, double df, double nc)
    double mhcv_ncx2_isf(double p, double df, double nc)
    double mhcv_mean_acceptance(double df, double m2, double s2, double rho2, double tau2)
    mhcv_status mhcv_tilt(size_t rows, size_t terms, size_t dim, const double *k, double c2,
                          const double *beta, const double *gamma, const double *delta,
                          double *log_a, double *m, double *s2)

    mhcv_status mhcv_accumulator_create(mhcv_accumulator **accumulator, mhcv_method method,
                                        mhcv_kernel kernel, size_t dim, const double *proposal_cov,
                                        const double *mean, const double *cov)
    void mhcv_accumulator_free(mhcv_accumulator *accumulator)
    mhcv_status mhcv_accumulator_push(mhcv_accumulator *accumulator, const double *state,
                                      const double *proposal, double log_ratio,
                                      const double *gradient)
    mhcv_status mhcv_accumulator_push_block(mhcv_accumulator *accumulator, size_t rows,
                                            const double *states, const double *proposals,
                                            const double *log_ratios, const double *gradients)
    mhcv_status mhcv_accumulator_declare_smooth(mhcv_accumulator *accumulator)
    mhcv_status mhcv_accumulator_merge(mhcv_accumulator *accumulator, const mhcv_accumulator *other)
    size_t mhcv_accumulator_dim(const mhcv_accumulator *accumulator)
    uint64_t mhcv_accumulator_draws(const mhcv_accumulator *accumulator)
    mhcv_status mhcv_accumulator_read(const mhcv_accumulator *accumulator, double *mean,
                                      double *mcse)
    mhcv_status mhcv_accumulator_read_plain(const mhcv_accumulator *accumulator, double *mean,
                                            double *mcse)
    size_t mhcv_accumulator_saved_size(const mhcv_accumulator *accumulator)
    mhcv_status mhcv_accumulator_save(const mhcv_accumulator *accumulator, void *data, size_t size)
    mhcv_status mhcv_accumulator_load(mhcv_accumulator **accumulator, const void *data, size_t size)

    mhcv_status mhcv_ncx2_cdf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                                    ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                                    double *out)
    mhcv_status mhcv_ncx2_sf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                                   ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                                   double *out)
    mhcv_status mhcv_ncx2_logcdf_array(size_t n, const double *x, ptrdiff_t x_step,
                                       const double *df, ptrdiff_t df_step, const double *nc,
                                       ptrdiff_t nc_step, double *out)
    mhcv_status mhcv_ncx2_logsf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                                      ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                                      double *out)
    mhcv_status mhcv_ncx2_pdf_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,
                                    ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                                    double *out)
    mhcv_status mhcv_ncx2_logpdf_array(size_t n, const double *x, ptrdiff_t x_step,
                                       const double *df, ptrdiff_t df_step, const double *nc,
                                       ptrdiff_t nc_step, double *out)
    mhcv_status mhcv_ncx2_ppf_array(size_t n, const double *p, ptrdiff_t p_step, const double *df,
                                    ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                                    double *out)
    mhcv_status mhcv_ncx2_isf_array(size_t n, const double *p, ptrdiff_t p_step, const double *df,
                                    ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step,
                                    double *out)
    mhcv_status mhcv_mean_acceptance_array(size_t n, const double *df, ptrdiff_t df_step,
                                           const double *m2, ptrdiff_t m2_step, const double *s2,
                                           ptrdiff_t s2_step, const double *rho2,
                                           ptrdiff_t rho2_step, const double *tau2,
                                           ptrdiff_t tau2_step, double *out)

    mhcv_status mhcv_stein_create(mhcv_stein **handle, size_t dim, size_t outputs)
    void mhcv_stein_free(mhcv_stein *handle)
    mhcv_status mhcv_stein_push(mhcv_stein *handle, const double *state, const double *gradient,
                                const double *values)
    mhcv_status mhcv_stein_push_block(mhcv_stein *handle, size_t rows, const double *states,
                                      const double *gradients, const double *values)
    mhcv_status mhcv_stein_declare_smooth(mhcv_stein *handle)
    mhcv_status mhcv_stein_merge(mhcv_stein *handle, const mhcv_stein *other)
    size_t mhcv_stein_dim(const mhcv_stein *handle)
    size_t mhcv_stein_outputs(const mhcv_stein *handle)
    uint64_t mhcv_stein_draws(const mhcv_stein *handle)
    mhcv_status mhcv_stein_read(const mhcv_stein *handle, double *mean, double *mcse)
    mhcv_status mhcv_stein_read_plain(const mhcv_stein *handle, double *mean, double *mcse)
    size_t mhcv_stein_saved_size(const mhcv_stein *handle)
    mhcv_status mhcv_stein_save(const mhcv_stein *handle, void *data, size_t size)
    mhcv_status mhcv_stein_load(mhcv_stein **handle, const void *data, size_t size)

    mhcv_status mhcv_pg_hat_create(mhcv_pg_hat **handle, mhcv_kernel kernel, size_t dim,
                                   const double *proposal_cov, const double *mean,
                                   const double *cov, const double *g0)
    void mhcv_pg_hat_free(mhcv_pg_hat *handle)
    mhcv_status mhcv_pg_hat_evaluate(mhcv_pg_hat *handle, size_t rows, const double *states,
                                     const double *proposals, const double *accept_prob,
                                     const double *gradients, double *g, double *pg)
