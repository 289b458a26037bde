/* One panel of a regression's design matrix, for a tile of one to four points.
 *
 * The panel gives its linear predictors, then their log likelihoods and slopes, and then its share
 * of the gradient while it is still in cache. Each vector that is loaded serves the whole tile. A
 * point's sums run in the same order in a tile of any size, so its bits do not depend on that.
 */
#ifndef MHCV_VECTOR_REGRESSION_PANEL_H
#define MHCV_VECTOR_REGRESSION_PANEL_H

#include "regression_scale.h"
#include "../special/normal_cdf.h"

#define PANEL_VECTORS (MHCV_PANEL / MHCV_LANES)
#define TILE_POINTS 4
/* The sums of predictors that are held at once. Eight keep two multiply-add units of latency four
 * busy, and AVX-512 has the registers for more, which share their loads. */
#define TILE_SUMS (MHCV_NATIVE_AVX512 ? 16 : 8)
/* Columns whose gradients are summed at once: for a full tile, 12 registers. */
#define TILE_COLUMNS 3

/* `results` is (parts, count, padded dim + 8): a log likelihood's gradient, and then its value. */
typedef struct {
    const mhcv_regression *model;
    size_t dim, count;
    const double *x;
    bool with_gradient;
    double *results;
} regression_job;

MHCV_INLINE size_t regression_tile_points(const regression_job *job, size_t first)
{
    return job->count - first < TILE_POINTS ? job->count - first : TILE_POINTS;
}

typedef struct {
    size_t dim, count; /* of all columns, and of those that vary */
    const size_t *columns;
    const double *varying, *constants, *offset, *counts;
} regression_panel;

MHCV_INLINE regression_panel regression_panel_at(const mhcv_regression *model, size_t dim,
                                                 size_t at)
{
    const size_t start = model->starts[at];
    return (regression_panel){dim,
                              model->starts[at + 1] - start,
                              model->columns + start,
                              model->varying + start * MHCV_PANEL,
                              model->constants + at * MHCV_PADDED(dim),
                              model->offset + at * MHCV_PANEL,
                              model->counts + at * MHCV_PANEL};
}

/* Asks for the next block at an even pace, `step` bytes for each cache line that is read of this
 * one. The processor's own prefetcher would rest while a block is read again. */
typedef struct {
    uintptr_t next, step;
} regression_prefetch;

MHCV_INLINE void regression_fetch(regression_prefetch *ahead, size_t lines)
{
    if (ahead) {
        __builtin_prefetch((const void *)ahead->next, 0, 2);
        ahead->next += lines * ahead->step;
    }
}

/* What the constant columns add to each linear predictor; x is padded. */
MHCV_INLINE vec regression_base(regression_panel panel, const double *x)
{
    vec sum = {0};
    for (size_t j = 0; j < panel.dim; j += MHCV_LANES)
        sum = vec_fma(vec_load(panel.constants + j), vec_load(x + j), sum);
    return vec_splat(vec_sum(sum));
}

/* Adds varying columns begin .. end to `height` vectors of each point's predictors, from `top`. */
MHCV_INLINE void regression_add(regression_panel panel, size_t begin, size_t end, size_t top,
                                size_t height, size_t points, const double *x,
                                vec (*sum)[TILE_SUMS], regression_prefetch *ahead)
{
#pragma GCC unroll 2
    for (size_t i = begin; i < end; i++) {
        const double *column = panel.varying + i * MHCV_PANEL + top * MHCV_LANES;
        for (size_t line = 0; line < height * MHCV_LANES / 8; line++)
            regression_fetch(ahead, 1);
        for (size_t p = 0; p < points; p++) {
            const vec factor = vec_splat(x[p * MHCV_PADDED(panel.dim) + panel.columns[i]]);
            for (size_t k = 0; k < height; k++)
                sum[p][k] = vec_fma(vec_load(column + k * MHCV_LANES), factor, sum[p][k]);
        }
    }
}

/* Writes each point's linear predictors. */
MHCV_INLINE void regression_predict(regression_panel panel, size_t points, const double *x,
                                    vec (*t)[PANEL_VECTORS], regression_prefetch *ahead)
{
    const size_t wanted = points == 3 ? 4 : TILE_SUMS / points;
    const size_t height = wanted < PANEL_VECTORS ? wanted : PANEL_VECTORS;
    vec base[TILE_POINTS];
    for (size_t p = 0; p < points; p++)
        base[p] = regression_base(panel, x + p * MHCV_PADDED(panel.dim));
    for (size_t top = 0; top < PANEL_VECTORS; top += height) {
        vec sum[TILE_POINTS][TILE_SUMS];
        for (size_t p = 0; p < points; p++)
            for (size_t k = 0; k < height; k++)
                sum[p][k] = vec_load(panel.offset + (top + k) * MHCV_LANES);
        regression_add(panel, 0, panel.count, top, height, points, x, sum, ahead);
        for (size_t p = 0; p < points; p++)
            for (size_t k = 0; k < height; k++)
                t[p][top + k] = sum[p][k] + base[p];
    }
}

/* Lane by lane, the log likelihood so far is sum - log(product). */
typedef struct {
    vec sum, product;
} regression_total;

/* By whole vectors: a copy in smaller pieces would stall the loads that follow it. */
MHCV_INLINE regression_total regression_total_at(const double *place)
{
    return (regression_total){vec_load(place), vec_load(place + MHCV_LANES)};
}

MHCV_INLINE void regression_total_store(double *place, regression_total total)
{
    vec_store(place, total.sum);
    vec_store(place + MHCV_LANES, total.product);
}

/* Moves the product into the sum. */
MHCV_INLINE regression_total regression_take_log(regression_total total)
{
    return (regression_total){total.sum - vec_log_normal(total.product), vec_splat(1)};
}

/* log sigmoid(t) = min(t, 0) - log(1 + exp(-|t|)). The exponential is 2^fraction with `exponent`
 * added to its bits: a relative error of 4e-16 (1 + |t|), as good as t itself, in three quarters of
 * the work of vec_exp_normal. Two stages shorten each chain of dependent operations. */
typedef struct {
    vec t, fraction;
    vbits exponent;
} logit_row;

/* Adds the first term. */
MHCV_INLINE logit_row logit_begin(vec t, vec *sum)
{
    *sum += vec_min(vec_splat(0), t);
    const vec size = vec_min(vec_splat(700), vec_abs(t)), scale = vec_splat(-VEC_LOG2_E);
    const vec rounded = vec_fma(size, scale, vec_splat(VEC_ROUNDER));
    return (logit_row){t, vec_fma(size, scale, VEC_ROUNDER - rounded), (vbits)rounded << 52};
}

/* Takes in the second, and returns the slope in t. */
MHCV_INLINE vec logit_finish(const logit_row *row, vec *product)
{
    const vec small = (vec)((vbits)VEC_POLYNOMIAL(row->fraction, logit_terms) + row->exponent);
    *product = vec_fma(*product, small, *product);
    return vec_select(row->t < 0, vec_splat(1), small) / (1 + small);
}

MHCV_INLINE void regression_logit(vec *t, bool with_slopes, regression_total *total)
{
    logit_row rows[PANEL_VECTORS];
    vec sum = {0}, product = total->product;
    for (size_t k = 0; k < PANEL_VECTORS; k++)
        rows[k] = logit_begin(t[k], &sum);
    for (size_t k = 0; k < PANEL_VECTORS; k++) {
        const vec slope = logit_finish(rows + k, &product);
        if (with_slopes)
            t[k] = slope;
    }
    *total = (regression_total){total->sum + sum, product};
}

/* Adds one point's log likelihood. With `with_slopes`, t becomes its slope in each predictor.
 * It is never inlined, so that every tile gets the same bits. */
__attribute__((noinline)) static void regression_link(mhcv_link link, const double *counts, vec *t,
                                                      bool with_slopes, regression_total *total)
{
    if (link == MHCV_LOGIT) {
        if (with_slopes)
            regression_logit(t, true, total);
        else
            regression_logit(t, false, total);
        return;
    }
    vec sum = {0};
    for (size_t k = 0; link == MHCV_PROBIT && k < PANEL_VECTORS; k++)
        sum += normal_log_cdf(t[k], &t[k]);
    for (size_t k = 0; link == MHCV_LOG && k < PANEL_VECTORS; k++) {
        const vec count = vec_load(counts + k * MHCV_LANES);
        const vec rate = vec_exp(vec_max(vec_splat(-700), t[k]));
        sum += count * t[k] - rate;
        t[k] = count - rate;
    }
    total->sum += sum;
}

/* The same for a link with weights. Returns the slope in the log of any scale, at fixed t. */
__attribute__((noinline)) static double regression_weighted(const mhcv_regression *model, size_t at,
                                                            double log_scale, vec *t,
                                                            regression_total *total)
{
    const mhcv_link link = model->link;
    const double scale = link > MHCV_LOG ? exp((link == MHCV_NORMAL ? -2 : 1) * log_scale) : 1;
    vec sum = {0}, pull = {0};
    for (size_t k = 0, row = at * MHCV_PANEL; k < PANEL_VECTORS; k++, row += MHCV_LANES) {
        const vec weight = vec_load(model->weights + row);
        if (link == MHCV_NORMAL) {
            sum += normal_term(t + k, weight * scale, &pull);
        } else if (link == MHCV_NEGATIVE_BINOMIAL) {
            const vec count = vec_load(model->counts + row);
            sum += negative_binomial_term(t + k, count, weight * scale, &pull);
        } else {
            const bool logit = link == MHCV_LOGIT;
            sum += weight * (logit ? log_sigmoid(t[k], t + k) : normal_log_cdf(t[k], t + k));
            t[k] *= weight;
        }
    }
    total->sum += sum;
    return vec_sum(pull);
}

/* A point's derivative in x[j] is whole[j] plus the sum of the lanes of its vector in `spread`.
 * The rows of `whole` are padded, and `spread` is (dim, points). */
typedef struct {
    double *whole, *spread;
} regression_sums;

/* Whether the second panel varies in the same columns as the first. */
MHCV_INLINE bool regression_alike(regression_panel a, regression_panel b)
{
    return a.count == b.count && !memcmp(a.columns, b.columns, a.count * sizeof *a.columns);
}

/* For `depth` panels that are alike, from this one on. `slopes` is (depth, points). */
MHCV_INLINE void regression_columns(regression_panel panel, size_t depth, size_t first,
                                    size_t width, size_t points, vec (*slopes)[PANEL_VECTORS],
                                    double *spread)
{
    vec sum[TILE_COLUMNS][TILE_POINTS];
    double *place[TILE_COLUMNS];
    for (size_t i = 0; i < width; i++) {
        place[i] = spread + panel.columns[first + i] * points * MHCV_LANES;
        for (size_t p = 0; p < points; p++)
            sum[i][p] = vec_load(place[i] + p * MHCV_LANES);
    }
    const double *column = panel.varying + first * MHCV_PANEL;
    for (size_t at = 0; at < depth; at++, slopes += points, column += panel.count * MHCV_PANEL)
        for (size_t k = 0; k < PANEL_VECTORS; k++)
            for (size_t p = 0; p < points; p++)
                for (size_t i = 0; i < width; i++) {
                    const vec entries = vec_load(column + i * MHCV_PANEL + k * MHCV_LANES);
                    sum[i][p] = vec_in_order(vec_fma(entries, slopes[p][k], sum[i][p]));
                }
    for (size_t i = 0; i < width; i++)
        for (size_t p = 0; p < points; p++)
            vec_store(place[i] + p * MHCV_LANES, sum[i][p]);
}

MHCV_INLINE void regression_constants(regression_panel panel, size_t points,
                                      vec (*slopes)[PANEL_VECTORS], double *whole)
{
    vec slope[TILE_POINTS];
    for (size_t p = 0; p < points; p++) {
        vec total = slopes[p][0], odd = slopes[p][1];
        for (size_t k = 2; k < PANEL_VECTORS; k += 2) {
            total += slopes[p][k];
            odd += slopes[p][k + 1];
        }
        total += odd;
        slope[p] = vec_splat(vec_sum(total));
    }
    for (size_t j = 0; j < panel.dim; j += MHCV_LANES)
        for (size_t p = 0; p < points; p++) {
            double *place = whole + p * MHCV_PADDED(panel.dim) + j;
            vec_store(place, vec_fma(vec_load(panel.constants + j), slope[p], vec_load(place)));
        }
}

MHCV_INLINE void regression_varying(regression_panel panel, size_t depth, size_t points,
                                    vec (*slopes)[PANEL_VECTORS], double *spread,
                                    regression_prefetch *ahead)
{
    /* One point's slopes fit in registers, where gcc would not otherwise keep them. */
    for (size_t k = 0; points == 1 && k < PANEL_VECTORS; k++)
        slopes[0][k] = vec_in_order(slopes[0][k]);
    size_t i = 0;
    for (; points > 1 && i + TILE_COLUMNS <= panel.count; i += TILE_COLUMNS) {
        for (size_t line = 0; line < depth * TILE_COLUMNS * MHCV_PANEL / 16; line++)
            regression_fetch(ahead, 2);
        regression_columns(panel, depth, i, TILE_COLUMNS, points, slopes, spread);
    }
    for (; i < panel.count; i++)
        regression_columns(panel, depth, i, 1, points, slopes, spread);
}

#endif
