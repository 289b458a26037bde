/* The quantiles of the non-central chi-squared distribution.
 *
 * Method: Newton's method in log x on the log of the lesser tail, from Sankaran's (1959) normal
 *         approximation. Each evaluation narrows a bracket, which is bisected whenever a step would
 *         leave it. The elements that have not converged are packed, so that vectors stay full.
 * Domain: p in [0, 1], and df and nc as in ncx2.h; NaN elsewhere. A quantile beyond the range of
 *         doubles is 0 or infinite.
 * Error:  the result is within two units in the last place of the exact quantile of a probability
 *         that has the error of ncx2.h. In the bulk it takes two or three evaluations.
 */
#ifndef MHCV_VECTOR_NCX2_QUANTILE_H
#define MHCV_VECTOR_NCX2_QUANTILE_H

#include "ncx2.h"

/* A step of this size, in log x and in log p, leaves an error of about its square. */
#define NCX2_LAST_STEP 1e-8
/* Below this log of a tail, rounding leaves nothing of its difference from the log density. */
#define NCX2_NO_SLOPE -1e12
/* After this many steps every other one bisects, and 64 of those exhaust the doubles. */
enum { NCX2_FREE_STEPS = 12 };

/* One element's search. The root lies between `low` and `high`. */
typedef struct {
    size_t place;
    double log_p, low, high;
    bool upper;
} ncx2_search;

/* (X / mean)^h is nearly normal. `z` is a standard normal quantile. */
MHCV_INLINE vec ncx2_first_guess(vec z, vec df, vec nc)
{
    const vec mean = vec_min(vec_splat(DBL_MAX), df + nc), share = nc / mean;
    const vec h = 1 - (2.0 / 3) * (1 + 2 * share) / ((1 + share) * (1 + share));
    const vec spread = vec_min(vec_splat(1), (1 + share) / mean), m = (h - 1) * (1 - 3 * h);
    const vec shift = h * (spread * (h - 1 - (1 - 0.5 * h) * m * spread) +
                           z * vec_sqrt(2 * spread) * (1 + 0.5 * m * spread));
    /* It fails near 0, where the log of the tail is almost linear and any start will do. */
    const vec power = vec_exp_normal(vec_log1p_normal(vec_max(vec_splat(-0.9), shift)) / h);
    return vec_clamp(mean * power, DBL_TRUE_MIN, DBL_MAX);
}

/* The z >= 0 with log P(Z > z) = log_p, to 5e-4 (Abramowitz and Stegun 26.2.23). */
MHCV_INLINE vec ncx2_normal_quantile(vec log_p)
{
    const vec t = vec_sqrt(-2 * log_p);
    return t - (2.515517 + t * (0.802853 + t * 0.010328)) /
                   (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)));
}

/* Half way in the order of the doubles; `low` if none lies between them. */
static double ncx2_midway(double low, double high)
{
    uint64_t a, b;
    memcpy(&a, &low, sizeof a);
    memcpy(&b, &high, sizeof b);
    a += (b - a) / 2;
    memcpy(&low, &a, sizeof low);
    return low;
}

/* Takes in that the log of the tail at *x is `miss` too high, and moves *x. True if that is all. */
MHCV_INLINE bool ncx2_refine(ncx2_search *s, double *x, double miss, double step, double newton,
                             bool bisect)
{
    *((miss > 0) == s->upper ? &s->low : &s->high) = *x;
    const double noise = 4 * DBL_EPSILON * -s->log_p;
    if (fabs(miss) <= noise && !(fabs(step) < NCX2_LAST_STEP))
        return true;
    if (newton == *x || (fabs(step) < NCX2_LAST_STEP && fabs(miss) < NCX2_LAST_STEP)) {
        *x = newton == DBL_TRUE_MIN && step < -1 ? 0 : newton == DBL_MAX && step > 0 ? INFINITY : newton;
        return true;
    }
    const double midway = ncx2_midway(s->low, s->high);
    if (midway == s->low) {
        *x = s->high > DBL_MAX ? s->high : s->low;
        return true;
    }
    *x = !bisect && newton > s->low && newton < s->high ? newton : midway;
    return false;
}

/* One step of the first n searches, at b->x. Returns how many go on, which it moves to the front. */
static size_t ncx2_search_step(ncx2_block *b, ncx2_search *searches, size_t n, bool bisect,
                               ncx2_memo *memo, double *out)
{
    double wanted[NCX2_ROOM], sign[NCX2_ROOM], log_tail[NCX2_ROOM];
    double misses[NCX2_ROOM], steps[NCX2_ROOM], newton[NCX2_ROOM];
    for (size_t i = 0; i < n; i++) {
        wanted[i] = searches[i].log_p;
        sign[i] = searches[i].upper ? 1 : -1;
    }
    double *const filled[] = {b->x, b->df, b->nc, wanted, sign};
    for (size_t k = 0; k < sizeof filled / sizeof *filled; k++)
        ncx2_repeat_last(filled[k], n);
    ncx2_measure(b, n);
    ncx2_evaluate(b, false, n, memo);
    for (size_t i = 0; i < n; i += MHCV_LANES) {
        ncx2_tail tail = ncx2_tail_at(b, i);
        tail.upper ^= vec_load(sign + i) > 0;
        vec_store(log_tail + i, ncx2_in_form(MHCV_NCX2_LOGCDF, tail));
    }
    ncx2_evaluate(b, true, n, memo);
    for (size_t i = 0; i < n; i += MHCV_LANES) {
        const vec x = vec_load(b->x + i), log_p = vec_load(log_tail + i);
        const vec miss = log_p - vec_load(wanted + i);
        /* The slope is x f(x) / p. */
        const vec log_slope =
            (vec_load(b->exponent + i) - log_p) + vec_log(vec_load(b->factor + i)) + vec_log(x);
        const vec step = vec_select(log_p > NCX2_NO_SLOPE,
                                    vec_load(sign + i) * miss * vec_exp(-log_slope), vec_splat(NAN));
        const vec grown = vec_select(vec_abs(step) < NCX2_LAST_STEP, vec_fma(x, step, x),
                                     x * vec_exp(step));
        vec_store(misses + i, miss);
        vec_store(steps + i, step);
        vec_store(newton + i, vec_clamp(grown, DBL_TRUE_MIN, DBL_MAX));
    }
    size_t going = 0;
    for (size_t i = 0; i < n; i++) {
        double x = b->x[i];
        const bool done = ncx2_refine(searches + i, &x, misses[i], steps[i], newton[i], bisect);
        out[searches[i].place] = b->x[going] = x;
        b->df[going] = b->df[i];
        b->nc[going] = b->nc[i];
        searches[going] = searches[i];
        going += !done;
    }
    return going;
}

/* Reads probabilities from b->x, and leaves there the starts of the searches that are needed. */
static size_t ncx2_start_searches(ncx2_block *b, ncx2_search *searches, size_t n, bool upper,
                                  double *out)
{
    double log_p[NCX2_ROOM], guess[NCX2_ROOM];
    for (size_t i = 0; i < n; i += MHCV_LANES) {
        const vec p = vec_load(b->x + i), lesser = vec_log(vec_min(1 - p, p));
        const vec z = ncx2_normal_quantile(lesser), side = upper ? 0.5 - p : p - 0.5;
        vec_store(log_p + i, lesser);
        vec_store(guess + i, ncx2_first_guess(vec_copysign(z, side), vec_load(b->df + i),
                                              vec_load(b->nc + i)));
    }
    size_t count = 0;
    for (size_t i = 0; i < n; i++) {
        const double p = b->x[i], df = b->df[i], nc = b->nc[i];
        const bool in_upper = (p > 0.5) != upper;
        if (!(p >= 0 && p <= 1 && df > 0 && df <= DBL_MAX && nc >= 0)) {
            out[i] = NAN;
        } else if (p == 0 || p == 1) {
            out[i] = in_upper ? INFINITY : 0;
        } else if (nc > DBL_MAX) {
            out[i] = INFINITY;
        } else {
            b->x[count] = guess[i];
            b->df[count] = df;
            b->nc[count] = nc;
            searches[count++] = (ncx2_search){i, log_p[i], 0, INFINITY, in_upper};
        }
    }
    return count;
}

/* Writes the quantiles of the first n elements, whose probabilities are in b->x. */
static void ncx2_quantiles(ncx2_block *b, bool upper, size_t n, ncx2_memo *memo, double *out)
{
    ncx2_search searches[NCX2_BLOCK];
    n = ncx2_start_searches(b, searches, n, upper, out);
    for (int step = 0; n > 0; step++)
        n = ncx2_search_step(b, searches, n, step > NCX2_FREE_STEPS && step % 2, memo, out);
}

#endif
