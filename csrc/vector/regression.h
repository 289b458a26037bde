/* The log posterior of a logistic, probit or Poisson regression, in one pass over its design.
 *
 * A strip of rows gives its linear predictors, then their log likelihoods and slopes, and then its
 * share of the gradient while it is still in the first-level cache. The first stage waits on memory
 * and the second on arithmetic, so each strip's first is woven into the second of the one before.
 */
#ifndef MHCV_VECTOR_REGRESSION_H
#define MHCV_VECTOR_REGRESSION_H

#include "../density.h"
#include "normal_cdf.h"

/* Vectors in a strip: a panel, or as much of one as fits in registers. */
#define STRIP_VECTORS (MHCV_LANES == 8 ? 4 : 8)
#define STRIP_ROWS (STRIP_VECTORS * MHCV_LANES)
/* A lane's product gains at most 8 factors of at most 2 in a strip: this many cannot overflow. */
#define STRIPS_PER_LOG 64

/* Lane by lane, the log likelihood so far is sum - log(product). */
typedef struct {
    vec sum, product;
} regression_total;

/* exp(-|t|) as 2^k 2^r, to a relative 4e-16 (1 + |t|), and never below exp(-700). That is as good
 * as t itself, and takes three quarters of the work of vec_exp_normal. */
MHCV_INLINE vec regression_decay(vec t)
{
    const vec size = vec_min(vec_splat(700), vec_abs(t));
    const vec rounded = VEC_ROUNDER - size * VEC_LOG2_E;
    const vec r = (VEC_ROUNDER - rounded) - size * VEC_LOG2_E;
    return (vec)((vbits)VEC_POLYNOMIAL(r, logit_terms) + ((vbits)rounded << 52));
}

/* Adds the log likelihood of a vector of rows from `row` on, and returns its derivative in t. */
MHCV_INLINE vec regression_rows(const mhcv_regression *model, mhcv_link link, size_t row, vec t,
                                regression_total *total)
{
    if (link == MHCV_LOGIT) {
        /* log sigmoid(t) = min(t, 0) - log(1 + exp(-|t|)) */
        const vec small = regression_decay(t);
        total->sum += vec_min(vec_splat(0), t);
        total->product += total->product * small;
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

/* The first column of the strip that begins at `row`; the others follow every MHCV_PANEL. */
MHCV_INLINE const double *regression_strip(const mhcv_regression *model, size_t dim, size_t row)
{
    return model->design + row / MHCV_PANEL * MHCV_PANEL * dim + row % MHCV_PANEL;
}

/* Adds columns begin, ..., end - 1 of a strip to its linear predictors. */
MHCV_INLINE void regression_predict(const double *strip, const double *x, size_t begin, size_t end,
                                    vec *t)
{
    for (size_t j = begin; j < end; j++)
        for (int k = 0; k < STRIP_VECTORS; k++)
            t[k] += vec_load(strip + j * MHCV_PANEL + k * MHCV_LANES) * x[j];
}

/* Adds a strip's share of the gradient to `sums`. */
MHCV_INLINE void regression_gradient(const double *strip, size_t dim, const vec *slopes,
                                     double *sums)
{
    for (size_t j = 0; j < dim; j++) {
        vec sum = vec_load(sums + j * MHCV_LANES);
        for (int k = 0; k < STRIP_VECTORS; k++)
            sum += vec_load(strip + j * MHCV_PANEL + k * MHCV_LANES) * slopes[k];
        vec_store(sums + j * MHCV_LANES, sum);
    }
}

/* The log likelihood. The lanes of vector j of `work` add up to its derivative in x[j]. */
MHCV_INLINE double regression_likelihood(const mhcv_regression *model, mhcv_link link, size_t dim,
                                         const double *x, bool with_gradient, double *work)
{
    const size_t rows = model->panels * MHCV_PANEL, last = rows - STRIP_ROWS;
    regression_total total = {vec_splat(0), vec_splat(1)};
    if (with_gradient)
        memset(work, 0, dim * sizeof(vec));
    vec t[STRIP_VECTORS], next[STRIP_VECTORS];
    for (int k = 0; k < STRIP_VECTORS; k++)
        next[k] = vec_load(model->offset + k * MHCV_LANES);
    regression_predict(model->design, x, 0, dim, next);

    for (size_t row = 0; row < rows; row += STRIP_ROWS) {
        const size_t next_row = row < last ? row + STRIP_ROWS : last, columns = row < last ? dim : 0;
        const double *next_strip = regression_strip(model, dim, next_row);
        for (int k = 0; k < STRIP_VECTORS; k++) {
            t[k] = next[k];
            next[k] = vec_load(model->offset + next_row + k * MHCV_LANES);
        }
#pragma GCC unroll 1
        for (size_t k = 0; k < STRIP_VECTORS; k++) {
            regression_predict(next_strip, x, k * columns / STRIP_VECTORS,
                               (k + 1) * columns / STRIP_VECTORS, next);
            t[k] = regression_rows(model, link, row + k * MHCV_LANES, t[k], &total);
        }
        if (with_gradient)
            regression_gradient(regression_strip(model, dim, row), dim, t, work);
        if (link == MHCV_LOGIT && (row == last || next_row % (STRIPS_PER_LOG * STRIP_ROWS) == 0))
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
