/* The non-central chi-squared distribution, and the closed forms built on it.
 *
 * No function here allocates or fails: an argument outside the domain gives NaN. An element's
 * result does not depend on its neighbours. The array forms are several times faster for each
 * element than the scalar ones. docs/kernels.md has the methods and the measured errors.
 */
#ifndef MHCV_SPECIAL_H
#define MHCV_SPECIAL_H

#include <stdbool.h>
#include <stddef.h>

#include "isa.h"

/* An argument of an array form: element i is data[i * step], so a step of 0 shares one value. */
typedef struct {
    const double *data;
    ptrdiff_t step;
} mhcv_strided;

static inline mhcv_strided mhcv_each(const double *values) { return (mhcv_strided){values, 1}; }
static inline mhcv_strided mhcv_shared(const double *value) { return (mhcv_strided){value, 0}; }

typedef enum { MHCV_NCX2_CDF, MHCV_NCX2_SF, MHCV_NCX2_LOGCDF, MHCV_NCX2_LOGSF } mhcv_ncx2_form;

/* P(X <= x), P(X > x) and their logs, for df > 0 and nc >= 0. */
double mhcv_ncx2_cdf(double x, double df, double nc);
double mhcv_ncx2_sf(double x, double df, double nc);
double mhcv_ncx2_logcdf(double x, double df, double nc);
double mhcv_ncx2_logsf(double x, double df, double nc);

void mhcv_ncx2_array(mhcv_ncx2_form form, size_t n, mhcv_strided x, mhcv_strided df,
                     mhcv_strided nc, double *out);

/* M, the mean of min(1, exp(-tau2 (|y|^2 - rho2) / 2)) over y ~ N(m, s2 I) in df dimensions with
 * |m|^2 = m2, and log M, which goes on where M underflows. df, s2 > 0 and m2, rho2, tau2 >= 0. */
double mhcv_mean_acceptance(double df, double m2, double s2, double rho2, double tau2);
double mhcv_log_mean_acceptance(double df, double m2, double s2, double rho2, double tau2);

void mhcv_mean_acceptance_array(size_t n, mhcv_strided df, mhcv_strided m2, mhcv_strided s2,
                                mhcv_strided rho2, mhcv_strided tau2, double *out);
void mhcv_log_mean_acceptance_array(size_t n, mhcv_strided df, mhcv_strided m2, mhcv_strided s2,
                                    mhcv_strided rho2, mhcv_strided tau2, double *out);

/* exp(beta.y - gamma |y - delta|^2) N(y; k, c2 I) = A N(y; m, s2 I) in `dim` dimensions, where
 * e = 1 + 2 c2 gamma > 0. Returns log A, and writes the `dim` entries of m and *s2:
 *
 *     s2 = c2 / e,    m = (k + c2 (beta + 2 gamma delta)) / e,
 *     log A = (beta.(k + 2 c2 gamma delta) + c2 |beta|^2 / 2 - gamma |k - delta|^2) / e
 *             - (dim / 2) log e.
 *
 * This form of log A has no terms in 1 / c2, which would cancel. */
double mhcv_tilt(size_t dim, const double *k, double c2, const double *beta, double gamma,
                 const double *delta, double *m, double *s2);

#endif
