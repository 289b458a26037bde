/* The density of the non-central chi-squared distribution, as exp(exponent) factor.
 *
 * Method: with q = a y it is exp(-y - a) y^(mu - 1) / 2 times sum_n q^n / (n! Gamma(mu + n)), which
 *         is a Bessel function I of order mu - 1. For small R that series is summed backwards as
 *         one fraction, with no division or test in the loop. For large R, Debye's expansion of I
 *         (DLMF 10.41.3) has the exponent of ncx2_contour.h at two degrees of freedom fewer.
 * Domain: R below NCX2_CONTOUR_RADIUS for the series, and from there up for the expansion.
 * Error:  each leaves out less than 1e-15 of its sum at that radius; see ncx2.h for the whole.
 */
#ifndef MHCV_VECTOR_NCX2_DENSITY_H
#define MHCV_VECTOR_NCX2_DENSITY_H

#include "ncx2_contour.h"
#include "ncx2_series.h"
#include "normal_cdf.h"

enum { NCX2_DENSITY_TERMS = 46, NCX2_DEBYE_TERMS = 13 };
_Static_assert(sizeof ncx2_debye_terms / sizeof *ncx2_debye_terms ==
                   NCX2_DEBYE_TERMS * (NCX2_DEBYE_TERMS + 3) / 2,
               "polynomial k has k + 1 coefficients");

/* For NCX2_ABREAST vectors of points. Times Gamma(1 + mu), the sum is
 *
 *     mu + q (1 + q / (2 (mu + 1)) (1 + q / (3 (mu + 2)) (1 + ...))). */
MHCV_INLINE void ncx2_density_series(const ncx2_point *p, ncx2_ratios *ratios, ncx2_tail *out)
{
    vec q[NCX2_ABREAST], above[NCX2_ABREAST], below[NCX2_ABREAST];
    ncx2_find_ratios(ratios, p);
    for (int v = 0; v < NCX2_ABREAST; v++) {
        q[v] = 0.25 * (p[v].x * p[v].nc);
        above[v] = below[v] = vec_splat(1);
    }
    for (vec n = vec_splat(NCX2_DENSITY_TERMS); n[0] > 1; n -= 1)
        for (int v = 0; v < NCX2_ABREAST; v++) {
            below[v] *= vec_fma(0.5 * p[v].df, n, n * (n - 1));
            above[v] = vec_fma(q[v], above[v], below[v]);
        }
    for (int v = 0; v < NCX2_ABREAST; v++) {
        const vec mu = 0.5 * p[v].df, sum = vec_fma(q[v], above[v] / below[v], mu);
        out[v] = (ncx2_tail){
            .exponent = vec_fma(mu - 1, ncx2_log_half(p[v].x), -0.5 * p[v].x - 0.5 * p[v].nc),
            .factor = vec_max(0.5 * sum * ratios[v].reciprocal_gamma, vec_splat(DBL_TRUE_MIN))};
    }
}

MHCV_INLINE ncx2_tail ncx2_density_expansion(ncx2_point p)
{
    const ncx2_point fewer = {p.x, p.df - 2, p.nc, p.excess + 1};
    const ncx2_pass pass = ncx2_find_pass(fewer);
    const vec per_root = 1 / pass.root_r, per_r = per_root * per_root;
    const vec share = 0.5 * fewer.df * per_root * per_root, square = share * share;
    vec sum = vec_splat(0);
#pragma GCC unroll 16
    for (int k = NCX2_DEBYE_TERMS; k > 0; k--)
        sum = (sum + vec_polynomial(square, ncx2_debye_terms + (k - 1) * (k + 2) / 2, k + 1)) * per_r;
    return (ncx2_tail){.exponent = pass.exponent,
                       .factor = (1 + sum) * per_root * (NORMAL_PEAK / 2)};
}

/* Arguments outside the domain, the limit at x = 0, and wherever else the density is 0. */
MHCV_INLINE ncx2_tail ncx2_density_edge(ncx2_point p)
{
    const vec zero = vec_splat(0), nothing = vec_splat(-INFINITY);
    const vmask touches = (p.x == 0) & (p.df <= 2) & (p.nc <= DBL_MAX);
    const vec limit = vec_select(p.df < 2, vec_splat(INFINITY), vec_splat(0.5));
    const vec factor = vec_select(touches, limit, zero);
    return (ncx2_tail){.exponent = vec_select(touches, vec_select(p.df < 2, zero, -0.5 * p.nc), nothing),
                       .factor = vec_select(ncx2_valid(p), factor, vec_splat(NAN))};
}

#endif
