/* The non-central chi-squared distribution for large R, at a cost that does not depend on R.
 *
 * Method: inverting the moment generating function gives
 *
 *     P(X > x) = 1 / (2 pi i) integral of exp(phi(z)) / (1 - z) dz,
 *     phi(z) = y z + a / z - mu log z - y - a,
 *
 *         on a path to the left of the pole at 1, and -P(X <= x) on a path to its right. phi has
 *         its saddle at z = 1 / w, where w = 2 y / (mu + R), and on the circle z = exp(i theta) / w
 *
 *     phi(z) = phi(1 / w) - s^2 / 2 - i mu (theta - sin theta),   s = 2 sqrt(R) sin(theta / 2),
 *     phi(1 / w) = -a (w - 1)^2 - mu (w - 1 - log w).
 *
 *         So the integrand is a standard Gaussian in s times a slow factor, and one midpoint rule
 *         serves all arguments. The pole lies at the distance D = sqrt(R / w) |w - 1| from the real
 *         line of s. With step h the rule misses exactly 1 / (1 + exp(2 pi D / h)) because of it,
 *         which is added back: no error function is needed, and nothing cancels near the median.
 * Domain: R >= NCX2_CONTOUR_RADIUS, up to the largest doubles.
 * Error:  the rule's own is 2e-16 at R = 32, with 14 nodes and h = 0.6, and falls as R grows.
 *         Fifteen terms of the phase's series leave less than that under the Gaussian.
 */
#ifndef MHCV_VECTOR_NCX2_CONTOUR_H
#define MHCV_VECTOR_NCX2_CONTOUR_H

#include "ncx2_tail.h"

/* The circle ends at s = 2 sqrt(R), which must be well beyond the last node. */
#define NCX2_CONTOUR_RADIUS 32.0
/* Further from the real line than this, the pole's effect is below the rule's own error. */
#define NCX2_POLE_REACH 7.0

enum { NCX2_NODES = sizeof ncx2_nodes / sizeof *ncx2_nodes };

/* c cos(pi t) + s sin(pi t), for |t| < 2^51. */
MHCV_INLINE vec ncx2_rotate(vec t, vec c, vec s)
{
    const vec rounded = t + VEC_ROUNDER, r = t - (rounded - VEC_ROUNDER), z = r * r;
    const vec value =
        c * VEC_POLYNOMIAL(z, vec_cospi_terms) + s * r * VEC_POLYNOMIAL(z, vec_sinpi_terms);
    return (vec)((vbits)value ^ ((vbits)rounded << 63));
}

/* Whether ncx2_near_log_gap holds: there s^2 is within the range of vec_log_terms. */
MHCV_INLINE vmask ncx2_near_one(vec w) { return (w > 0.7075) & (w < 1.4135); }

/* w - 1 - log w, as s (w - 1) - 2 (atanh(s) - s) with s = (w - 1) / (w + 1). */
MHCV_INLINE vec ncx2_near_log_gap(vec w, vec w_minus_1)
{
    const vec s = w_minus_1 / (w + 1), z = s * s;
    return s * (w_minus_1 - z * VEC_POLYNOMIAL(z, vec_log_terms));
}

/* The same for any w = x / scale / 8. Near 0, w itself may have underflowed. */
MHCV_INLINE vec ncx2_log_gap(vec w, vec w_minus_1, vec x, vec scale)
{
    vec log_w = vec_log_normal(w);
    if (vec_any(w < DBL_MIN))
        log_w = vec_select(w < DBL_MIN, vec_log(x) - vec_log(scale) - log(8), log_w);
    return vec_select(ncx2_near_one(w), ncx2_near_log_gap(w, w_minus_1), w_minus_1 - log_w);
}

/* The midpoint rule for the real part of exp(phi(z) - phi(1 / w)) z / (1 - z) dtheta / (2 pi).
 * With v = sin(theta / 2),
 *
 *     z / (1 - z) = (w - 1 - 2 w v^2 + i w sin theta) / ((w - 1)^2 + 4 w v^2),
 *
 * which is written in w and w - 1 over max(w, 1), so that nothing overflows. */
MHCV_INLINE vec ncx2_midpoint_rule(vec mu, vec w, vec w_minus_1, vec root_r)
{
    const vec shrink = 1 / vec_max(w, vec_splat(1)), gap = w_minus_1 * shrink;
    const vec twice_w = 2 * (w * shrink), width = 2 * twice_w * shrink, v_per_s = 0.5 / root_r;
    /* Two short loops, so that the processor can overlap the nodes' long chains of operations. */
    vec phase[NCX2_NODES], sum = vec_splat(0);
    for (int k = 0; k < NCX2_NODES; k++) {
        const vec v = ncx2_nodes[k] * v_per_s, v2 = v * v;
        phase[k] = mu * v2 * v * VEC_POLYNOMIAL(v2, ncx2_phase_terms);
    }
    for (int k = 0; k < NCX2_NODES; k++) {
        const vec v = ncx2_nodes[k] * v_per_s, v2 = v * v, cosine = vec_sqrt(1 - v2);
        const vec weight = ncx2_weights[k] / (cosine * (gap * gap + width * v2) * root_r);
        sum += weight * ncx2_rotate(phase[k], gap - twice_w * v2, twice_w * v * cosine);
    }
    return sum * shrink;
}

/* The saddle, and phi there, for arguments of any size. */
typedef struct {
    vec w, w_minus_1, root_r, exponent;
} ncx2_pass;

MHCV_INLINE ncx2_pass ncx2_find_pass(ncx2_point p)
{
    /* Eighths of R, mu and a, whose sums stay finite. */
    const vec mu8 = p.df / 16, xi8 = vec_sqrt(p.nc) / 8 * vec_sqrt(p.x);
    const vec larger = vec_max(mu8, xi8), ratio = vec_min(mu8, xi8) / larger;
    const vec r8 = larger * vec_sqrt(1 + ratio * ratio), root_r = vec_sqrt(r8) * sqrt(8);
    /* The saddle solves y = mu w + a w^2, so y - mu - a = (w - 1) (a + (mu + R) / 2). */
    const vec scale = mu8 + r8, w = p.x / 8 / scale;
    const vec w_minus_1 = p.excess / 4 / (p.nc / 8 + scale), mu = 0.5 * p.df;
    const vec exponent =
        -0.5 * p.nc * w_minus_1 * w_minus_1 - mu * ncx2_log_gap(w, w_minus_1, p.x, scale);
    return (ncx2_pass){w, w_minus_1, root_r, exponent};
}

MHCV_INLINE ncx2_tail ncx2_contour(ncx2_point p)
{
    const ncx2_pass pass = ncx2_find_pass(p);
    const vec w = pass.w, w_minus_1 = pass.w_minus_1, root_r = pass.root_r, exponent = pass.exponent;
    const vmask upper = w_minus_1 > 0;
    const vec rule = ncx2_midpoint_rule(0.5 * p.df, w, w_minus_1, root_r);
    const vec distance = root_r * vec_abs(w_minus_1) / vec_sqrt(w);
    const vec decay = distance * (-3.14159265358979323846 / ncx2_nodes[0]);
    const vmask near = distance < NCX2_POLE_REACH;
    const vec zero = vec_splat(0);
    const vec pole = vec_exp_normal(vec_select(near, decay - exponent, zero)) /
                     (1 + vec_exp_normal(vec_select(near, decay, zero)));
    return (ncx2_tail){exponent, vec_select(upper, rule, -rule) + vec_select(near, pole, zero),
                       upper};
}

#endif
