#include <math.h>
#include <string.h>

#include "paper_plan.h"
#include "../../special/special.h"

double mhcv_paper_g(const mhcv_paper_plan *plan, double u, double rho2)
{
    double sum = 0;
    for (const mhcv_paper_wave *wave = plan->waves; wave < plan->waves + MHCV_PAPER_WAVES; wave++) {
        /* 2 sinh|z| = -exp|z| expm1(-2|z|), so that only one exponent can grow. */
        const double z = wave->slope * u;
        const double size = exp(wave->log_weight + fabs(z) - wave->gamma * rho2);
        sum += wave->sign * copysign(size * expm1(-2 * fabs(z)), z);
    }
    return sum;
}

double mhcv_paper_accepted_g(const mhcv_paper_plan *plan, double kappa, double k2, double rho2)
{
    enum { TERMS = 2 * MHCV_PAPER_WAVES };
    double m2[TERMS], s2[TERMS], log_a[TERMS], log_m[TERMS];
    for (size_t i = 0; i < TERMS; i++) {
        const mhcv_paper_wave *wave = &plan->waves[i / 2];
        const double slope = i % 2 ? -wave->slope : wave->slope, shift = plan->c2 * slope;
        m2[i] = fmax(0, k2 + shift * (shift + 2 * kappa)) / (wave->e * wave->e);
        s2[i] = wave->ladder.s2;
        log_a[i] = wave->log_tilted + (slope * kappa - wave->gamma * k2) / wave->e;
    }
    const double df = (double)plan->dim;
    mhcv_log_mean_acceptance_array(TERMS, mhcv_shared(&df), mhcv_each(m2), mhcv_each(s2),
                                   mhcv_shared(&rho2), mhcv_shared(&plan->tau2), log_m);
    double sum = 0;
    for (size_t i = 0; i < TERMS; i += 2)
        sum += plan->waves[i / 2].sign *
               (exp(log_a[i] + log_m[i]) - exp(log_a[i + 1] + log_m[i + 1]));
    return sum;
}

void mhcv_paper_values(const mhcv_paper_plan *plan, mhcv_paper_scratch *scratch,
                       const mhcv_rows *rows, double *g, double *pg)
{
    MHCV_KERNELS(paper)->values(plan, scratch, rows, g, pg);
}

size_t mhcv_paper_moments_size(size_t dim) { return 1 + MHCV_PAPER_MOMENTS * dim; }

size_t mhcv_paper_add(const mhcv_paper_plan *plan, mhcv_paper_scratch *scratch,
                      const mhcv_rows *rows, const size_t *edges, size_t segments, double *sums,
                      double *moments, const mhcv_paper_riders *riders)
{
    if (!segments)
        return 0;
    return MHCV_KERNELS(paper)->add(plan, scratch, rows, edges, sums, moments, riders);
}

void mhcv_paper_pool(size_t dim, double *total, const double *part, bool follows)
{
    if (total[0] == 0) {
        memcpy(total, part, mhcv_paper_moments_size(dim) * sizeof *total);
        return;
    }
    if (part[0] == 0)
        return;
    *total++ += *part++;
    for (size_t i = 0; i < MHCV_PAPER_FIRST_G * dim; i++)
        total[i] += part[i];
    for (size_t j = 0; follows && j < dim; j++) {
        const double lag = part[MHCV_PAPER_FIRST_G * dim + j] - total[MHCV_PAPER_LAST_PG * dim + j];
        total[MHCV_PAPER_SUM_LAG * dim + j] += lag * lag;
    }
    memcpy(total + MHCV_PAPER_LAST_PG * dim, part + MHCV_PAPER_LAST_PG * dim, dim * sizeof *total);
}

void mhcv_paper_theta(size_t dim, const double *moments, double *theta)
{
    const double count = *moments++;
    for (size_t j = 0; j < dim; j++) {
        const double f = moments[MHCV_PAPER_SUM_F * dim + j];
        const double s = moments[MHCV_PAPER_SUM_S * dim + j];
        const double lag = moments[MHCV_PAPER_SUM_LAG * dim + j];
        theta[j] = lag == 0 ? 0 : (moments[MHCV_PAPER_SUM_FS * dim + j] - f / count * s) / lag;
    }
}

void mhcv_paper_lost_bias(size_t dim, const double *moments, double lost, double *bias)
{
    const double count = moments[0], *lag = moments + 1 + MHCV_PAPER_SUM_LAG * dim;
    mhcv_paper_theta(dim, moments, bias);
    for (size_t j = 0; j < dim; j++)
        bias[j] = lost ? fabs(bias[j]) * sqrt(lag[j] / count) * lost / count : 0;
}
