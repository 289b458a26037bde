/* The non-central chi-squared distribution, and the closed forms built on it. mhcv.h declares the
 * public forms.
 *
 * No function here allocates or fails: an argument outside the domain gives NaN. An element's
 * result does not depend on its neighbours. The array forms are several times faster for each
 * element than the scalar ones. docs/kernels.md has the methods and the measured errors.
 */
#ifndef MHCV_SPECIAL_H
#define MHCV_SPECIAL_H

#include <stdbool.h>
#include <stddef.h>

#include "../vector/isa.h"
#include "../mhcv.h"

/* An argument of an array form: element i is data[i * step], so a step of 0 shares one value. */
typedef struct {
    const double *data;
    ptrdiff_t step;
} mhcv_strided;

static inline mhcv_strided mhcv_each(const double *values) { return (mhcv_strided){values, 1}; }
static inline mhcv_strided mhcv_shared(const double *value) { return (mhcv_strided){value, 0}; }

typedef enum {
    MHCV_NCX2_CDF,
    MHCV_NCX2_SF,
    MHCV_NCX2_LOGCDF,
    MHCV_NCX2_LOGSF,
    MHCV_NCX2_PDF,
    MHCV_NCX2_LOGPDF,
    MHCV_NCX2_PPF,
    MHCV_NCX2_ISF
} mhcv_ncx2_form;

/* M, the mean of min(1, exp(-tau2 (|y|^2 - rho2) / 2)) over y ~ N(m, s2 I) in df dimensions with
 * |m|^2 = m2, and log M, which goes on where M underflows. df, s2 > 0 and m2, rho2, tau2 >= 0. */
double mhcv_log_mean_acceptance(double df, double m2, double s2, double rho2, double tau2);

void mhcv_log_mean_acceptance_array(size_t n, mhcv_strided df, mhcv_strided m2, mhcv_strided s2,
                                    mhcv_strided rho2, mhcv_strided tau2, double *out);

struct mhcv_special_kernels {
    void (*ncx2)(mhcv_ncx2_form form, size_t n, const mhcv_strided x_df_nc[3], double *out);
    void (*mean_acceptance)(bool in_logs, size_t n, const mhcv_strided df_m2_s2_rho2_tau2[5],
                            double *out);
};
MHCV_DECLARE_KERNELS(special);

#endif
