/* mhcv: control variates for MCMC samplers, as a C library.
 *
 * This is the only public header. It is C99 and C++11; the sources beside it are C11 and need
 * only the maths library. Link libmhcv.a, or compile them with your own.
 *
 * Matrices are dense and row-major. No function keeps a pointer that it is given, prints, aborts
 * or changes global state. Any thread may call any function, provided that an object is not used
 * by one thread while another changes it.
 *
 * Later releases only add to this header: no name, number or signature here will change.
 */
#ifndef MHCV_H
#define MHCV_H

#include <stddef.h>
#include <stdint.h>

/* Define MHCV_API as nothing to keep these names out of a shared library that vendors them. */
#ifndef MHCV_API
#if defined(__GNUC__)
#define MHCV_API __attribute__((visibility("default")))
#else
#define MHCV_API
#endif
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Status codes ---- */

/* Later releases may add codes: treat any but MHCV_OK as a failure. */
typedef enum mhcv_status {
    MHCV_OK = 0,
    MHCV_ERROR_ARGUMENT = 1,         /* a null pointer, or a size or option out of range */
    MHCV_ERROR_MEMORY = 2,           /* an allocation failed */
    MHCV_ERROR_VERSION = 3,          /* the library is older than the header or the saved bytes */
    MHCV_ERROR_COVARIANCE = 4,       /* a covariance is not symmetric and positive definite */
    MHCV_ERROR_NOT_PROPORTIONAL = 5, /* MHCV_PAPER needs proposal_cov = c^2 cov */
    MHCV_ERROR_NOT_FINITE = 6,       /* NaN or infinity where a number is needed */
    MHCV_ERROR_NO_GRADIENT = 7,      /* MHCV_MALA and mhcv_stein need each state's gradient */
    MHCV_ERROR_NOT_A_CHAIN = 8,      /* a state does not follow from the step before it */
    MHCV_ERROR_MISMATCH = 9,         /* these two accumulators cannot be merged */
    MHCV_ERROR_EMPTY = 10,           /* there are no draws to read a result from */
    MHCV_ERROR_CORRUPT = 11,         /* the bytes are not a saved accumulator */
    MHCV_ERROR_NUMERICAL = 12,       /* a result overflowed, or a fit failed */
    MHCV_ERROR_STEIN_IDENTITY = 13,  /* the gradients are not a smooth, unbounded target's */
    MHCV_ERROR_PROPOSAL_LAW = 14,    /* the proposals are not from the kernel and proposal_cov */
    MHCV_ERROR_FILE = 15             /* a file exists already, or cannot be written; see errno */
} mhcv_status;

/* A sentence that says what went wrong and what to do. It is static, and never null. */
MHCV_API const char *mhcv_status_message(mhcv_status status);

/* ---- Versions ---- */

#define MHCV_VERSION_MAJOR 0
#define MHCV_VERSION_MINOR 1
#define MHCV_VERSION_PATCH 0
#define MHCV_VERSION (MHCV_VERSION_MAJOR * 10000 + MHCV_VERSION_MINOR * 100 + MHCV_VERSION_PATCH)

/* The MHCV_VERSION that the library was built with. */
MHCV_API int mhcv_version(void);

/* Pass MHCV_VERSION. The result is MHCV_ERROR_VERSION if the library is older than your header. */
MHCV_API mhcv_status mhcv_check_version(int header_version);

/* ---- Special functions; each returns NaN outside its domain ---- */

/* P(X <= x), P(X > x) and their logs, for the non-central chi-square with df > 0 degrees of
 * freedom and noncentrality nc >= 0. The logs go on where the probabilities underflow. */
MHCV_API double mhcv_ncx2_cdf(double x, double df, double nc);
MHCV_API double mhcv_ncx2_sf(double x, double df, double nc);
MHCV_API double mhcv_ncx2_logcdf(double x, double df, double nc);
MHCV_API double mhcv_ncx2_logsf(double x, double df, double nc);

/* Its density and the log of that, and the x at which P(X <= x) = p, or P(X > x) = p. */
MHCV_API double mhcv_ncx2_pdf(double x, double df, double nc);
MHCV_API double mhcv_ncx2_logpdf(double x, double df, double nc);
MHCV_API double mhcv_ncx2_ppf(double p, double df, double nc);
MHCV_API double mhcv_ncx2_isf(double p, double df, double nc);

/* The mean of min(1, exp(-tau2 (|y|^2 - rho2) / 2)) over y ~ N(m, s2 I) in df dimensions, where
 * m2 = |m|^2. */
MHCV_API double mhcv_mean_acceptance(double df, double m2, double s2, double rho2, double tau2);

/* The same for n elements: the same bits, several times faster. Element i of an argument is
 * x[i * x_step], so a step of 1 reads an array and a step of 0 shares one number. `out` is (n). */
MHCV_API mhcv_status mhcv_ncx2_cdf_array(size_t n, const double *x, ptrdiff_t x_step,
                                         const double *df, ptrdiff_t df_step, const double *nc,
                                         ptrdiff_t nc_step, double *out);
MHCV_API mhcv_status mhcv_ncx2_sf_array(size_t n, const double *x, ptrdiff_t x_step,
                                        const double *df, ptrdiff_t df_step, const double *nc,
                                        ptrdiff_t nc_step, double *out);
MHCV_API mhcv_status mhcv_ncx2_logcdf_array(size_t n, const double *x, ptrdiff_t x_step,
                                            const double *df, ptrdiff_t df_step, const double *nc,
                                            ptrdiff_t nc_step, double *out);
MHCV_API mhcv_status mhcv_ncx2_logsf_array(size_t n, const double *x, ptrdiff_t x_step,
                                           const double *df, ptrdiff_t df_step, const double *nc,
                                           ptrdiff_t nc_step, double *out);
MHCV_API mhcv_status mhcv_ncx2_pdf_array(size_t n, const double *x, ptrdiff_t x_step,
                                         const double *df, ptrdiff_t df_step, const double *nc,
                                         ptrdiff_t nc_step, double *out);
MHCV_API mhcv_status mhcv_ncx2_logpdf_array(size_t n, const double *x, ptrdiff_t x_step,
                                            const double *df, ptrdiff_t df_step, const double *nc,
                                            ptrdiff_t nc_step, double *out);
MHCV_API mhcv_status mhcv_ncx2_ppf_array(size_t n, const double *p, ptrdiff_t p_step,
                                         const double *df, ptrdiff_t df_step, const double *nc,
                                         ptrdiff_t nc_step, double *out);
MHCV_API mhcv_status mhcv_ncx2_isf_array(size_t n, const double *p, ptrdiff_t p_step,
                                         const double *df, ptrdiff_t df_step, const double *nc,
                                         ptrdiff_t nc_step, double *out);
MHCV_API mhcv_status mhcv_mean_acceptance_array(size_t n, const double *df, ptrdiff_t df_step,
                                                const double *m2, ptrdiff_t m2_step,
                                                const double *s2, ptrdiff_t s2_step,
                                                const double *rho2, ptrdiff_t rho2_step,
                                                const double *tau2, ptrdiff_t tau2_step,
                                                double *out);

/* Tilts a Gaussian: exp(beta.y - gamma |y - delta|^2) N(y; k, c2 I) = A N(y; m, s2 I), for each
 * of `rows` centres and each of `terms` terms. It needs c2 > 0 and 1 + 2 c2 gamma > 0.
 *
 *     in:   k (rows, dim);  beta and delta (terms, dim);  gamma (terms)
 *     out:  log_a (rows, terms);  m (rows, terms, dim);  s2 (terms)
 */
MHCV_API mhcv_status mhcv_tilt(size_t rows, size_t terms, size_t dim, const double *k, double c2,
                               const double *beta, const double *gamma, const double *delta,
                               double *log_a, double *m, double *s2);

/* ---- The accumulator for RWM and MALA ---- */

typedef enum mhcv_kernel {
    MHCV_RWM = 0, /* proposes from N(x, proposal_cov) */
    MHCV_MALA = 1 /* proposes from N(x + proposal_cov gradient / 2, proposal_cov) */
} mhcv_kernel;

typedef enum mhcv_method {
    MHCV_POISSON = 0, /* the radial solution of the Poisson equation; takes any proposal_cov */
    MHCV_PAPER = 1    /* Algorithm 1 of Alexopoulos, Dellaportas and Titsias */
} mhcv_method;

/* Estimates the mean of each coordinate from the steps of one chain, and of any chains merged
 * into it. Its memory does not grow with the steps, and its results are the same to the bit
 * however they are cut into blocks. A call that fails leaves it unchanged. */
typedef struct mhcv_accumulator mhcv_accumulator;

/* `mean` (dim) and `cov` (dim, dim) are a Gaussian approximation of the target: a poor one costs
 * precision, not correctness. `proposal_cov` (dim, dim) must be the sampler's own, and must stay
 * fixed from the first step pushed. On failure *accumulator is null. */
MHCV_API mhcv_status mhcv_accumulator_create(mhcv_accumulator **accumulator, mhcv_method method,
                                             mhcv_kernel kernel, size_t dim,
                                             const double *proposal_cov, const double *mean,
                                             const double *cov);

/* Null is allowed. */
MHCV_API void mhcv_accumulator_free(mhcv_accumulator *accumulator);

/* Declares that the density has no mass which the draws leave unseen, such as a thin shelf. Until
 * then a standard error includes one more independent draw at the far end of its coordinate. */
MHCV_API mhcv_status mhcv_accumulator_declare_smooth(mhcv_accumulator *accumulator);

/* Adds one step, accepted or not. Call it before the state moves.
 *
 * `proposal` was drawn from `state`, and the move has probability min(1, exp(log_ratio)). A
 * log_ratio of -INFINITY or NaN is a certain rejection. Even then, push the point that was drawn:
 * NaN is allowed in its place, but makes the standard errors larger.
 * `gradient` is that of the log density at `state`; MHCV_RWM ignores it, so pass null. */
MHCV_API mhcv_status mhcv_accumulator_push(mhcv_accumulator *accumulator, const double *state,
                                           const double *proposal, double log_ratio,
                                           const double *gradient);

/* Adds `rows` consecutive steps, or none: `log_ratios` is (rows), the others are (rows, dim). */
MHCV_API mhcv_status mhcv_accumulator_push_block(mhcv_accumulator *accumulator, size_t rows,
                                                 const double *states, const double *proposals,
                                                 const double *log_ratios, const double *gradients);

/* Adds a copy of the chains in `other`, which must be independent of those already here. The two
 * must share the method, kernel, `mean` and `cov`; each may have its own `proposal_cov`. Later
 * pushes continue the accumulator's own chain. */
MHCV_API mhcv_status mhcv_accumulator_merge(mhcv_accumulator *accumulator,
                                            const mhcv_accumulator *other);

MHCV_API size_t mhcv_accumulator_dim(const mhcv_accumulator *accumulator);

/* The steps of all its chains. */
MHCV_API uint64_t mhcv_accumulator_draws(const mhcv_accumulator *accumulator);

/* Writes the variance-reduced means (dim) and their Monte Carlo standard errors (dim); either may
 * be null. A standard error is NaN while there are too few steps for one, or none has been
 * accepted. Reading changes nothing, so it can be done at any time.
 *
 * MHCV_ERROR_PROPOSAL_LAW says that the proposals were not Gaussian steps with `proposal_cov`, as
 * when they adapt or are turned back at a bound. The plain means can still be read. */
MHCV_API mhcv_status mhcv_accumulator_read(const mhcv_accumulator *accumulator, double *mean,
                                           double *mcse);

/* The same for the plain ergodic means. */
MHCV_API mhcv_status mhcv_accumulator_read_plain(const mhcv_accumulator *accumulator, double *mean,
                                                 double *mcse);

/* The number of bytes that mhcv_accumulator_save would write. Only merging changes it. */
MHCV_API size_t mhcv_accumulator_saved_size(const mhcv_accumulator *accumulator);

/* Writes the whole state, for a checkpoint or to send to another process, into a buffer of `size`
 * bytes. This release and all later ones can load it, on any machine. */
MHCV_API mhcv_status mhcv_accumulator_save(const mhcv_accumulator *accumulator, void *bytes,
                                           size_t size);

/* Creates an accumulator from exactly the saved bytes. On failure *accumulator is null. */
MHCV_API mhcv_status mhcv_accumulator_load(mhcv_accumulator **accumulator, const void *bytes,
                                           size_t size);

/* ---- The accumulator for any sampler with gradients ---- */

/* Estimates means with Stein controls: the functions div(p) + p.gradient, for polynomials p of
 * degree up to 1. It needs no proposal, pilot or Gaussian approximation, so it serves HMC too.
 *
 * The controls have mean zero if the density is positive and has no jump, in the coordinates that
 * are pushed. So transform a constrained parameter, and count the Jacobian in the gradient. The
 * standard errors allow for a flat wall wherever the draws end, and for mass beyond them, unless
 * mhcv_stein_declare_smooth has been called. Where a wall is plain to see, the means are plain.
 *
 * Its memory does not grow with the draws, and its results are the same to the bit however they
 * are cut into blocks. A call that fails leaves it unchanged. */
typedef struct mhcv_stein mhcv_stein;

/* For a larger target, push some of its coordinates and their entries of the gradient. */
#define MHCV_STEIN_MAX_DIM 1000

/* It estimates the means of `outputs` numbers that are pushed with each draw, at most 60,000, or
 * with outputs = 0 those of the `dim` coordinates. On failure *stein is null. */
MHCV_API mhcv_status mhcv_stein_create(mhcv_stein **stein, size_t dim, size_t outputs);

/* Null is allowed. */
MHCV_API void mhcv_stein_free(mhcv_stein *stein);

/* Declares that the density has no wall, jump or hidden mass, which narrows the standard errors. */
MHCV_API mhcv_status mhcv_stein_declare_smooth(mhcv_stein *stein);

/* Adds the next draw of one chain, after warm-up; a state that a rejection repeats is pushed again.
 * `gradient` (dim) is that of the log density at `state` (dim), not that of the potential energy.
 * `values` (outputs) must be null if there are no outputs. */
MHCV_API mhcv_status mhcv_stein_push(mhcv_stein *stein, const double *state, const double *gradient,
                                     const double *values);

/* Adds `rows` consecutive draws, or none. */
MHCV_API mhcv_status mhcv_stein_push_block(mhcv_stein *stein, size_t rows, const double *states,
                                           const double *gradients, const double *values);

/* Adds a copy of the chains in `other`, which must be independent of those already here, and have
 * the same target and outputs. All share one fit. Later pushes continue the accumulator's own. */
MHCV_API mhcv_status mhcv_stein_merge(mhcv_stein *stein, const mhcv_stein *other);

MHCV_API size_t mhcv_stein_dim(const mhcv_stein *stein);
MHCV_API size_t mhcv_stein_outputs(const mhcv_stein *stein);

/* The draws of all its chains. */
MHCV_API uint64_t mhcv_stein_draws(const mhcv_stein *stein);

/* Fits the controls to the draws so far, and writes the variance-reduced means and their Monte
 * Carlo standard errors: (outputs) each, or (dim) if there are no outputs. Either may be null.
 * mean +- 1.96 mcse is a 95% interval. Until every coordinate has moved often enough for a fit,
 * the means are the plain ones. A standard error is NaN with too few draws for one, and in place of
 * zero while any coordinate has yet to move. Reading changes nothing, but costs as much as many
 * thousands of pushes.
 *
 * MHCV_ERROR_STEIN_IDENTITY says that the controls' means are far from zero. */
MHCV_API mhcv_status mhcv_stein_read(const mhcv_stein *stein, double *mean, double *mcse);

/* The same for the plain ergodic means, which are right for any target. */
MHCV_API mhcv_status mhcv_stein_read_plain(const mhcv_stein *stein, double *mean, double *mcse);

/* As for mhcv_accumulator, except that a push may change the size too, up to a fixed limit. */
MHCV_API size_t mhcv_stein_saved_size(const mhcv_stein *stein);
MHCV_API mhcv_status mhcv_stein_save(const mhcv_stein *stein, void *bytes, size_t size);
MHCV_API mhcv_status mhcv_stein_load(mhcv_stein **stein, const void *bytes, size_t size);

/* ---- The paper's control variate, draw by draw ---- */

/* The function G of Alexopoulos, Dellaportas and Titsias, and their unbiased estimate of PG, its
 * mean after one more step. PG - G has mean zero, and is a control for its coordinate. */
typedef struct mhcv_pg_hat mhcv_pg_hat;

/* The arguments are those of mhcv_accumulator_create for MHCV_PAPER. `g0` holds the parameters
 * b0, b1, b2, c0, c1, c2 of G0, or is null for the paper's Table 1. On failure *pg_hat is null. */
MHCV_API mhcv_status mhcv_pg_hat_create(mhcv_pg_hat **pg_hat, mhcv_kernel kernel, size_t dim,
                                        const double *proposal_cov, const double *mean,
                                        const double *cov, const double *g0);

/* Null is allowed. */
MHCV_API void mhcv_pg_hat_free(mhcv_pg_hat *pg_hat);

/* Writes `g` and `pg` for `rows` steps. `accept_prob` is (rows), and NaN there is a certain
 * rejection; the other arrays are (rows, dim), and MHCV_RWM ignores `gradients`. A row's result
 * depends on that row alone, but a hundred rows a call are faster. Each thread needs its own. */
MHCV_API mhcv_status mhcv_pg_hat_evaluate(mhcv_pg_hat *pg_hat, size_t rows, const double *states,
                                          const double *proposals, const double *accept_prob,
                                          const double *gradients, double *g, double *pg);

/* ---- A recorder, whose file `mhcv summary` reads ---- */

/* It appends each step of one chain to a NumPy .npy file of records. mhcv reads every whole record,
 * even while the sampler runs or after it was killed. */
typedef struct mhcv_recorder mhcv_recorder;

/* What each step has besides its state and log density. Members that are left zero mean none. */
typedef struct mhcv_record {
    size_t dim, outputs;
    const char *const *names;   /* dim + outputs distinct ones, in UTF-8 */
    int gradients;              /* nonzero: the gradient at the state */
    const double *proposal_cov; /* (dim, dim): the proposal and its log ratio, from this law */
    mhcv_kernel kernel;         /* MHCV_MALA needs the gradients */
} mhcv_record;

/* Creates the file, and with proposals a second for their law, whose name ends in ".law" too. It
 * never overwrites a run. On failure *recorder is null. */
MHCV_API mhcv_status mhcv_recorder_open(mhcv_recorder **recorder, const char *path,
                                        const mhcv_record *record);

/* One step, before the state moves, whether or not it does. What is not recorded is ignored. Steps
 * reach the file with the first push of each new second, or once they fill 64 kB; in a long file,
 * an eighth of it, up to 512 kB. */
MHCV_API mhcv_status mhcv_recorder_push(mhcv_recorder *recorder, const double *state,
                                        double log_density, const double *gradient,
                                        const double *proposal, double log_ratio,
                                        const double *values);

/* Writes all the steps so far, and their number, so that numpy.load reads them too. */
MHCV_API mhcv_status mhcv_recorder_flush(mhcv_recorder *recorder);

/* Flushes it, and frees it even if that fails. Null is allowed. */
MHCV_API mhcv_status mhcv_recorder_close(mhcv_recorder *recorder);

#ifdef __cplusplus
}
#endif

#endif
