#include "special.h"

static bool all_given(const mhcv_strided *arguments, size_t count, const double *out)
{
    for (size_t i = 0; i < count; i++)
        if (!arguments[i].data)
            return false;
    return out != NULL;
}

/* Defines the array form and the scalar form of one function. */
#define NCX2_FORMS(name, form)                                                                     \
    mhcv_status name##_array(size_t n, const double *x, ptrdiff_t x_step, const double *df,        \
                             ptrdiff_t df_step, const double *nc, ptrdiff_t nc_step, double *out)  \
    {                                                                                              \
        const mhcv_strided arguments[] = {{x, x_step}, {df, df_step}, {nc, nc_step}};              \
        if (n > 0 && !all_given(arguments, 3, out))                                                \
            return MHCV_ERROR_ARGUMENT;                                                            \
        MHCV_KERNELS(special)->ncx2(form, n, arguments, out);                                      \
        return MHCV_OK;                                                                            \
    }                                                                                              \
    double name(double x, double df, double nc)                                                    \
    {                                                                                              \
        double out;                                                                                \
        name##_array(1, &x, 1, &df, 1, &nc, 1, &out);                                              \
        return out;                                                                                \
    }

NCX2_FORMS(mhcv_ncx2_cdf, MHCV_NCX2_CDF)
NCX2_FORMS(mhcv_ncx2_sf, MHCV_NCX2_SF)
NCX2_FORMS(mhcv_ncx2_logcdf, MHCV_NCX2_LOGCDF)
NCX2_FORMS(mhcv_ncx2_logsf, MHCV_NCX2_LOGSF)
NCX2_FORMS(mhcv_ncx2_pdf, MHCV_NCX2_PDF)
NCX2_FORMS(mhcv_ncx2_logpdf, MHCV_NCX2_LOGPDF)
NCX2_FORMS(mhcv_ncx2_ppf, MHCV_NCX2_PPF)
NCX2_FORMS(mhcv_ncx2_isf, MHCV_NCX2_ISF)

mhcv_status mhcv_mean_acceptance_array(size_t n, const double *df, ptrdiff_t df_step,
                                       const double *m2, ptrdiff_t m2_step, const double *s2,
                                       ptrdiff_t s2_step, const double *rho2, ptrdiff_t rho2_step,
                                       const double *tau2, ptrdiff_t tau2_step, double *out)
{
    const mhcv_strided arguments[] = {
        {df, df_step}, {m2, m2_step}, {s2, s2_step}, {rho2, rho2_step}, {tau2, tau2_step}};
    if (n > 0 && !all_given(arguments, 5, out))
        return MHCV_ERROR_ARGUMENT;
    MHCV_KERNELS(special)->mean_acceptance(false, n, arguments, out);
    return MHCV_OK;
}

void mhcv_log_mean_acceptance_array(size_t n, mhcv_strided df, mhcv_strided m2, mhcv_strided s2,
                                    mhcv_strided rho2, mhcv_strided tau2, double *out)
{
    MHCV_KERNELS(special)->mean_acceptance(true, n, (mhcv_strided[]){df, m2, s2, rho2, tau2}, out);
}

double mhcv_mean_acceptance(double df, double m2, double s2, double rho2, double tau2)
{
    double out;
    mhcv_mean_acceptance_array(1, &df, 1, &m2, 1, &s2, 1, &rho2, 1, &tau2, 1, &out);
    return out;
}

double mhcv_log_mean_acceptance(double df, double m2, double s2, double rho2, double tau2)
{
    double out;
    mhcv_log_mean_acceptance_array(1, mhcv_each(&df), mhcv_each(&m2), mhcv_each(&s2),
                                   mhcv_each(&rho2), mhcv_each(&tau2), &out);
    return out;
}
