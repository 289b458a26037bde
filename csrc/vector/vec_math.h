/* Elementary functions of a vec, without branches or tables.
 *
 * Method: reduce the argument by a power of two, then a polynomial from coefficients.h.
 * Domain: every double, with the C library's results at 0, infinity and NaN, except for the
 *         `_normal` forms, which are cheaper and give nonsense outside their stated range.
 * Error:  tests/test_vec_math.c holds exp and log to 1.1 ulp, and expm1 and log1p to 2 ulp.
 * Floating-point exception flags mean nothing afterwards.
 */
#ifndef MHCV_VECTOR_VEC_MATH_H
#define MHCV_VECTOR_VEC_MATH_H

#include "coefficients.h"
#include "vec.h"

/* log 2 in two parts. The first has 32 bits, so its product with any exponent is exact. */
#define VEC_LN2_HIGH 0x1.62e42feep-1
#define VEC_LN2_LOW 0x1.a39ef35793c76p-33
#define VEC_LOG2_E 0x1.71547652b82fep+0
/* Adding this rounds a double below 2^51 to an integer, left in the sum's low bits. */
#define VEC_ROUNDER 0x1.8p52

/* terms[0] + terms[1] x + ..., as two interleaved Horner chains to halve the latency. */
MHCV_INLINE vec vec_polynomial(vec x, const double *terms, int count)
{
    const vec square = x * x;
    vec last = vec_splat(terms[count - 1]), other = vec_splat(terms[count - 2]);
#pragma GCC unroll 16
    for (int i = count - 3; i >= 0; i -= 2) {
        last = last * square + terms[i];
        if (i > 0)
            other = other * square + terms[i - 1];
    }
    return count % 2 ? other * x + last : last * x + other;
}

#define VEC_POLYNOMIAL(x, terms) vec_polynomial(x, terms, (int)(sizeof(terms) / sizeof *(terms)))

/* The nearest integer, for |x| < 2^51. */
MHCV_INLINE vec vec_round(vec x) { return (x + VEC_ROUNDER) - VEC_ROUNDER; }

/* 2^k for an integer k in [-1022, 1023]. */
MHCV_INLINE vec vec_pow2(vec k) { return (vec)((vbits)(k + (VEC_ROUNDER + 1023)) << 52); }

/* Returns p and sets the integer k, such that exp(x) = 2^k (1 + p). */
MHCV_INLINE vec vec_exp_reduce(vec x, vec *k)
{
    *k = vec_round(x * VEC_LOG2_E);
    const vec r = (x - *k * VEC_LN2_HIGH) - *k * VEC_LN2_LOW;
    return r + r * r * VEC_POLYNOMIAL(r, vec_exp_terms);
}

/* exp(x) for x in [-708, 709], or NaN. */
MHCV_INLINE vec vec_exp_normal(vec x)
{
    vec k;
    const vec p = vec_exp_reduce(x, &k), scale = vec_pow2(k);
    return scale * p + scale;
}

MHCV_INLINE vec vec_exp(vec x)
{
    /* Beyond these limits the result is 0 or infinite. Two factors reach the subnormals. */
    vec k;
    const vec p = vec_exp_reduce(vec_clamp(x, -746, 710), &k), half = vec_round(0.5 * k);
    const vec scale = vec_pow2(half);
    return (scale * p + scale) * vec_pow2(k - half);
}

MHCV_INLINE vec vec_expm1(vec x)
{
    /* Below -40 the result rounds to -1. Working with half of 2^k keeps k = 1024 finite. */
    vec k;
    const vec p = vec_exp_reduce(vec_clamp(x, -40, 710), &k), half = vec_pow2(k - 1);
    return vec_select(vec_abs(x) < 0x1p-54, x, 2 * (half * p + (half - 0.5)));
}

/* log(2^shift x) + small, for a positive normal x and |small| of the order of an ulp of 1.
 * With x = 2^k (1 + f) and s = f / (2 + f), log(1 + f) = 2 atanh(s) = f - s (f - s^2 P(s^2)). */
MHCV_INLINE vec vec_log_shifted(vec x, vec shift, vec small)
{
    const uint64_t one = UINT64_C(0x3ff0000000000000), root_half = UINT64_C(0x3fe6a09e667f3bcd);
    const vbits biased = ((vbits)x + (one - root_half)) >> 52;
    const vec k = (vec)(biased | (vbits)vec_splat(0x1p52)) - ((0x1p52 + 1023) - shift);
    const vec f = (vec)((vbits)x - (biased << 52) + one) - 1;
    const vec s = f / (2 + f), z = s * s, half_square = 0.5 * f * f;
    const vec rest = s * (half_square + z * VEC_POLYNOMIAL(z, vec_log_terms));
    return k * VEC_LN2_HIGH + (f - (half_square - (rest + (k * VEC_LN2_LOW + small))));
}

/* log(x) for x in [DBL_MIN, DBL_MAX]. */
MHCV_INLINE vec vec_log_normal(vec x) { return vec_log_shifted(x, vec_splat(0), vec_splat(-0.0)); }

/* `value` where x is positive and finite, and log(x) elsewhere. */
MHCV_INLINE vec vec_log_edges(vec x, vec value)
{
    const vec outside = vec_select(x == 0, vec_splat(-INFINITY), vec_splat(NAN));
    return vec_select(x > 0, vec_select(x <= DBL_MAX, value, x), outside);
}

MHCV_INLINE vec vec_log(vec x)
{
    const vmask tiny = x < DBL_MIN;
    const vec scaled = x * vec_select(tiny, vec_splat(0x1p54), vec_splat(1));
    const vec shift = vec_select(tiny, vec_splat(-54), vec_splat(0));
    return vec_log_edges(x, vec_log_shifted(scaled, shift, vec_splat(-0.0)));
}

/* log(1 + x) for finite x > -1. The quotient restores what rounding 1 + x lost. */
MHCV_INLINE vec vec_log1p_normal(vec x)
{
    const vec sum = 1 + x;
    return vec_log_shifted(sum, vec_splat(0), (x - (sum - 1)) / sum);
}

MHCV_INLINE vec vec_log1p(vec x)
{
    return vec_select(x == 0, x, vec_log_edges(1 + x, vec_log1p_normal(x)));
}

#endif
