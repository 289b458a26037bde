/* The log posterior of a logistic, probit or Poisson regression, in one pass over its design.
 *
 * A strip of rows gives its linear predictors, then their log likelihoods and slopes, and then its
 * share of the gradient while it is still in the first-level cache.
 */
#ifndef MHCV_VECTOR_REGRESSION_H
#define MHCV_VECTOR_REGRESSION_H

#include "../density.h"
#include "normal_cdf.h"

/* Vectors in a strip: a panel, or as much of one as fits in registers. */
#define STRIP_VECTORS (MHCV_LANES == 8 ? 4 : 8)
#define STRIP_ROWS (STRIP_VECTORS * MHCV_LANES)
/* A lane's product gains at most 16 factors of at most 2 in a panel: this many cannot overflow. */
#define PANELS_PER_LOG 63

/* Lane by lane, the log likelihood so far is sum - log(product). */
typedef struct {
    vec sum, product;
} regression_total;

/* Adds the log likelihood of the rows from `row` on, and returns its derivative in t. */
MHCV_INLINE vec regression_rows(const mhcv_regression *model, mhcv_link link, size_t row, vec t,
                                regression_total *total)
{
    if (link == MHCV_LOGIT) {
        /* log sigmoid(t) = min(t, 0) - log(1 + exp(-|t|)) */
        const vec small = vec_exp_normal(vec_max(vec_splat(-700), -vec_abs(t)));
        total->sum += vec_min(vec_splat(0), t);
        total->product *= 1 + small;
        return vec_select(t < 0, vec_splat(1), small) / (1 + small);
    }
    if (link == MHCV_PROBIT) {
        vec slope;
        total->sum += normal_log_cdf(t, &slope);
        return slope;
    }
    const vec count = vec_load(model->counts + row), rate = vec_exp(vec_max(vec_splat(-700), t));
    total->sum += count * t - rate;
    return count - rate;
}

/* The log likelihood. The lanes of vector j of `work` add up to its derivative in x[j]. */
MHCV_INLINE double regression_likelihood(const mhcv_regression *model, mhcv_link link, size_t dim,
                                         const double *x, bool with_gradient, double *work)
{
    regression_total total = {vec_splat(0), vec_splat(1)};
    if (with_gradient)
        memset(work, 0, dim * sizeof(vec));
    for (size_t panel = 0; panel < model->panels; panel++) {
        for (size_t first = 0; first < MHCV_PANEL; first += STRIP_ROWS) {
            const size_t row = panel * MHCV_PANEL + first;
            const double *strip = model->design + panel * MHCV_PANEL * dim + first;
            vec t[STRIP_VECTORS];
            for (int k = 0; k < STRIP_VECTORS; k++)
                t[k] = vec_load(model->offset + row + k * MHCV_LANES);
            for (size_t j = 0; j < dim; j++)
                for (int k = 0; k < STRIP_VECTORS; k++)
                    t[k] += vec_load(strip + j * MHCV_PANEL + k * MHCV_LANES) * x[j];
#pragma GCC unroll 8
            for (int k = 0; k < STRIP_VECTORS; k++)
                t[k] = regression_rows(model, link, row + k * MHCV_LANES, t[k], &total);
            for (size_t j = 0; with_gradient && j < dim; j++) {
                vec sum = vec_load(work + j * MHCV_LANES);
                for (int k = 0; k < STRIP_VECTORS; k++)
                    sum += vec_load(strip + j * MHCV_PANEL + k * MHCV_LANES) * t[k];
                vec_store(work + j * MHCV_LANES, sum);
            }
        }
        if (link == MHCV_LOGIT && ((panel + 1) % PANELS_PER_LOG == 0 || panel + 1 == model->panels))
            total = (regression_total){total.sum - vec_log_normal(total.product), vec_splat(1)};
    }
    return vec_sum(total.sum);
}

MHCV_INLINE double regression_density(const mhcv_regression *model, size_t dim, const double *x,
                                      bool with_gradient, double *grad, double *work)
{
    const double likelihood =
        model->link == MHCV_LOGIT
            ? regression_likelihood(model, MHCV_LOGIT, dim, x, with_gradient, work)
        : model->link == MHCV_PROBIT
            ? regression_likelihood(model, MHCV_PROBIT, dim, x, with_gradient, work)
            : regression_likelihood(model, MHCV_LOG, dim, x, with_gradient, work);
    double square = 0;
    for (size_t j = 0; j < dim; j++) {
        const double standard = x[j] * model->inverse_scale[j];
        square += standard * standard;
        if (with_gradient)
            grad[j] = vec_sum(vec_load(work + j * MHCV_LANES)) - standard * model->inverse_scale[j];
    }
    return likelihood + model->constant - 0.5 * square;
}

#endif
