/* M, the mean of min(1, exp(-tau2 (|y|^2 - rho2) / 2)) over y ~ N(m, s2 I) in df dimensions.
 *
 * Method: with t = 1 + tau2 s2, x = rho2 / s2 and nc = m2 / s2,
 *
 *     M = cdf(x; df, nc) + exp(L) sf(x t; df, nc / t),
 *     L = tau2 (rho2 - m2 / t) / 2 - df log(t) / 2.
 *
 *         L can be huge and the tail beside it tiny, but the two points have the same R, and in
 *         both the series and the contour integral L plus the second point's exponent is exactly
 *         the first point's. So that sum is never formed, and nothing overflows or cancels.
 * Domain: df, s2 > 0 and m2, rho2, tau2 >= 0; NaN elsewhere. Where tau2 s2 overflows the result
 *         is that for infinite tau2, and where x or nc does, |y|^2 is taken to be its mean.
 * Error:  as for the distribution itself; see ncx2.h.
 */
#ifndef MHCV_VECTOR_MEAN_ACCEPTANCE_H
#define MHCV_VECTOR_MEAN_ACCEPTANCE_H

#include "ncx2.h"

typedef struct {
    vec df, m2, s2, rho2, tau2;
} acceptance_point;

MHCV_INLINE acceptance_point acceptance_point_at(double (*arguments)[NCX2_ROOM], size_t i)
{
    return (acceptance_point){vec_load(arguments[0] + i), vec_load(arguments[1] + i),
                              vec_load(arguments[2] + i), vec_load(arguments[3] + i),
                              vec_load(arguments[4] + i)};
}

MHCV_INLINE void acceptance_put(ncx2_block *b, size_t i, ncx2_point p, vec r2)
{
    vec_store(b->x + i, p.x);
    vec_store(b->df + i, p.df);
    vec_store(b->nc + i, p.nc);
    vec_store(b->excess + i, p.excess);
    vec_store(b->r2 + i, r2);
}

/* The points of the two terms. Where t is near 1, rounding x t and nc / t would move the second
 * point by many ulp of its standard deviation, so its excess comes from the first's. */
MHCV_INLINE void acceptance_pose(acceptance_point p, ncx2_block *inside, ncx2_block *outside,
                                 size_t i)
{
    const vec t = 1 + p.tau2 * p.s2, x = p.rho2 / p.s2, nc = p.m2 / p.s2;
    const vec excess = 0.5 * ((p.rho2 - p.m2) / p.s2) - 0.5 * p.df, r2 = ncx2_radius2(x, p.df, nc);
    const vec moved = vec_select(t < 2, excess + p.tau2 * (0.5 * p.rho2 + 0.5 * p.m2 / t),
                                 ncx2_excess(x * t, p.df, nc / t));
    acceptance_put(inside, i, (ncx2_point){x, p.df, nc, excess}, r2);
    acceptance_put(outside, i, (ncx2_point){x * t, p.df, nc / t, moved}, r2);
}

/* L. */
MHCV_INLINE vec acceptance_log_scale(acceptance_point p)
{
    const vec stretch = p.tau2 * p.s2, t = 1 + stretch;
    const vec gap = vec_select(t < 2, (p.rho2 - p.m2) + p.m2 * (stretch / t), p.rho2 - p.m2 / t);
    return 0.5 * p.tau2 * gap - 0.5 * p.df * vec_log1p(stretch);
}

/* The sum of the two terms, as exp(*exponent) times the result. */
MHCV_INLINE vec acceptance_sum(acceptance_point p, ncx2_tail inside, ncx2_tail outside,
                               vec *exponent)
{
    const vec zero = vec_splat(0), least = vec_splat(-DBL_MAX);
    const vec exponent1 = vec_select(inside.upper, zero, inside.exponent);
    const vec factor1 = vec_select(inside.upper, ncx2_complement(inside), inside.factor);
    const vmask finite_t = p.tau2 * p.s2 <= DBL_MAX;
    const vec exponent2 = vec_select(
        finite_t, vec_select(outside.upper, inside.exponent, acceptance_log_scale(p)), least);
    const vec factor2 = vec_select(
        finite_t, vec_select(outside.upper, outside.factor, ncx2_complement(outside)), zero);
    *exponent = vec_max(vec_max(least, exponent1), exponent2);
    return factor1 * vec_exp(exponent1 - *exponent) + factor2 * vec_exp(exponent2 - *exponent);
}

MHCV_INLINE vec acceptance_in_form(bool in_logs, acceptance_point p, ncx2_tail inside,
                                   ncx2_tail outside)
{
    vec exponent, factor = acceptance_sum(p, inside, outside, &exponent);
    const vmask no_spread = vec_max(p.m2, p.rho2) / p.s2 > DBL_MAX;
    const vec at_mean = vec_min(vec_splat(0), p.tau2 * (p.rho2 - p.m2 - p.df * p.s2) / 2);
    exponent = vec_select(no_spread, at_mean, exponent);
    factor = vec_select(no_spread, vec_splat(1), factor);

    const vec certain = vec_splat(in_logs ? 0 : 1);
    const vec value = in_logs ? exponent + vec_log(factor) : ncx2_value(exponent, factor);
    const vmask valid = (p.df > 0) & (p.df <= DBL_MAX) & (p.m2 >= 0) & (p.s2 > 0) & (p.rho2 >= 0) &
                        (p.tau2 >= 0);
    return vec_select(valid, vec_select(p.tau2 == 0, certain, vec_min(certain, value)),
                      vec_splat(NAN));
}

static void acceptance_array(bool in_logs, size_t size, const mhcv_strided from[5], double *out)
{
    double arguments[5][NCX2_ROOM];
    ncx2_block inside, outside;
    ncx2_memo memo;
    ncx2_forget(&memo);
    for (size_t start = 0; start < size; start += NCX2_BLOCK) {
        const size_t n = size - start < NCX2_BLOCK ? size - start : NCX2_BLOCK;
        for (int k = 0; k < 5; k++)
            ncx2_read(from[k], start, n, arguments[k]);
        for (size_t i = 0; i < n; i += MHCV_LANES)
            acceptance_pose(acceptance_point_at(arguments, i), &inside, &outside, i);
        ncx2_evaluate(&inside, false, n, &memo);
        ncx2_evaluate(&outside, false, n, &memo);
        for (size_t i = 0; i < n; i += MHCV_LANES)
            vec_store_partial(out + start + i, n - i,
                              acceptance_in_form(in_logs, acceptance_point_at(arguments, i),
                                                 ncx2_tail_at(&inside, i),
                                                 ncx2_tail_at(&outside, i)));
    }
}

#endif
