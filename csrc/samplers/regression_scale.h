/* The links of a regression that have weights or a scale, and the terms in that scale alone. */
#ifndef MHCV_VECTOR_REGRESSION_SCALE_H
#define MHCV_VECTOR_REGRESSION_SCALE_H

#include "density.h"
#include "../vector/vec_math.h"

/* log sigmoid(t), and its slope. */
MHCV_INLINE vec log_sigmoid(vec t, vec *slope)
{
    const vec small = vec_exp_normal(-vec_min(vec_splat(700), vec_abs(t)));
    *slope = vec_select(t < 0, vec_splat(1), small) / (1 + small);
    return vec_min(vec_splat(0), t) - vec_log1p_normal(small);
}

/* A row's term. t becomes its slope, and its slope in log s, at a fixed t, is added to `pull`. */
MHCV_INLINE vec normal_term(vec *t, vec precision, vec *pull)
{
    const vec square = precision * *t * *t;
    *pull += square;
    *t *= -precision;
    return -0.5 * square;
}

MHCV_INLINE vec negative_binomial_term(vec *t, vec count, vec shape, vec *pull)
{
    vec chance;
    const vec failure = log_sigmoid(-*t, &chance), term = count * *t + (count + shape) * failure;
    *pull += shape * failure;
    *t = count - (count + shape) * chance;
    return term;
}

/* What Stirling's formula leaves of log Gamma(x), and its slope: to 1e-15 from x = 8. */
MHCV_INLINE vec stirling_rest(vec x, vec *slope)
{
    static const double terms[] = {1.0 / 156, -691.0 / 360360, 1.0 / 1188, -1.0 / 1680,
                                   1.0 / 1260, -1.0 / 360,      1.0 / 12};
    const vec inverse = 1 / x, square = inverse * inverse;
    vec sum = {0}, derivative = {0};
    for (int k = 0; k < 7; k++) {
        sum = sum * square + terms[k];
        derivative = derivative * square + (2 * k - 13) * terms[k];
    }
    *slope = derivative * square;
    return sum * inverse;
}

/* log Gamma(y + s) - log Gamma(s) and its slope in s, with no cancellation however large s is. */
MHCV_INLINE vec log_rising(vec y, double s, vec *slope)
{
    const vec a = vec_splat(s + 8), b = a + y, growth = vec_log1p(y / a);
    vec product = vec_splat(1), at_a, at_b;
    const vec rest = stirling_rest(b, &at_b) - stirling_rest(a, &at_a);
    *slope = growth + 0.5 * y / (a * b) + (at_b - at_a);
    for (int k = 0; k < 8; k++) {
        product *= 1 + y / (s + k);
        *slope += y / (s + k) / (y + s + k);
    }
    return (a - 0.5) * growth + y * (vec_log(b) - 1) + rest - vec_log(product);
}

/* The terms in s alone. Their slope in log s is added to `pull`. */
MHCV_INLINE double regression_scale_terms(const mhcv_regression *model, double log_scale,
                                          double *pull)
{
    const double scale = exp(log_scale);
    vec sum = {0}, slopes = {0};
    for (size_t i = 0; i < model->distinct; i += MHCV_LANES) {
        const vec repeats = vec_load(model->repeats + i);
        vec term = vec_splat(-log_scale), slope = vec_splat(-1);
        if (model->link == MHCV_NEGATIVE_BINOMIAL) {
            term = log_rising(vec_load(model->values + i), scale, &slope);
            slope *= scale;
        }
        sum += repeats * term;
        slopes += repeats * slope;
    }
    *pull += vec_sum(slopes);
    return vec_sum(sum);
}

#endif
