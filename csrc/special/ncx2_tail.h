/* What the methods for the non-central chi-squared distribution take and return.
 *
 * Their comments write y = x / 2, mu = df / 2, a = nc / 2 and R = sqrt(mu^2 + 4 a y). Each works
 * out one tail, which is never near 1, so that the other can be its complement.
 */
#ifndef MHCV_VECTOR_NCX2_TAIL_H
#define MHCV_VECTOR_NCX2_TAIL_H

#include "../vector/vec_math.h"

typedef struct {
    vec x, df, nc;
    vec excess; /* y - mu - a, which a caller may know better than these three would give it */
} ncx2_point;

/* The probability, or the density, exp(exponent) factor. The factor is moderate, so its log never
 * underflows. */
typedef struct {
    vec exponent, factor;
    vmask upper; /* P(X > x), and not P(X <= x) */
} ncx2_tail;

MHCV_INLINE vmask ncx2_valid(ncx2_point p)
{
    return (p.df > 0) & (p.df <= DBL_MAX) & (p.nc >= 0) & (p.x >= -INFINITY);
}

/* (x - df - nc) / 2. Where it is small the first difference is exact, and it cannot overflow. */
MHCV_INLINE vec ncx2_excess(vec x, vec df, vec nc)
{
    return (0.5 * x - 0.5 * vec_max(df, nc)) - 0.5 * vec_min(df, nc);
}

MHCV_INLINE vec ncx2_radius2(vec x, vec df, vec nc) { return 0.25 * df * df + x * nc; }

/* exp(exponent) factor, with no underflow before the product's own. */
MHCV_INLINE vec ncx2_value(vec exponent, vec factor)
{
    const vec root = vec_exp_normal(vec_max(vec_splat(-700), 0.5 * exponent));
    return root * factor * root;
}

MHCV_INLINE vec ncx2_complement(ncx2_tail tail)
{
    return 1 - ncx2_value(tail.exponent, tail.factor);
}

#endif
