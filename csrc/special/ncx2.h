/* The non-central chi-squared distribution on arrays.
 *
 * Method: sort each block of elements by the method that suits them, so that every lane of a
 *         vector does useful work: a series where R < NCX2_CONTOUR_RADIUS, else a contour integral,
 *         which is expanded in the bulk of the distribution. The density has two methods too.
 * Domain: df in (0, infinity), nc in [0, infinity] and any x; NaN elsewhere.
 * Error:  the relative error of a probability or a density p is below 1e-12 max(1, |log p|), over
 *         the whole domain and in the log forms too. docs/kernels.md has the measured figures.
 */
#ifndef MHCV_VECTOR_NCX2_H
#define MHCV_VECTOR_NCX2_H

#include "special.h"
#include "../vector/vec_pack.h"
#include "ncx2_density.h"
#include "ncx2_expansion.h"
#include "ncx2_series.h"

/* Enough that few vectors are part empty after sorting; all scratch stays near 80 kB of stack. */
enum { NCX2_BLOCK = 128, NCX2_VECTORS = NCX2_BLOCK / MHCV_LANES };

/* Below this mu + a, the upper tail can be under 1% although y is below 1. */
#define NCX2_SMALL_MEAN 0.05

typedef enum {
    NCX2_CONTOUR,
    NCX2_EXPANSION,
    NCX2_LOWER,
    NCX2_UPPER,
    NCX2_EDGE,
    NCX2_DENSITY_SERIES,
    NCX2_DENSITY_EXPANSION,
    NCX2_DENSITY_EDGE,
    NCX2_METHODS
} ncx2_method;

/* Arguments, and then tails. Arrays are filled to a whole number of vectors, and have room for a
 * vector that starts at any element. */
enum { NCX2_ROOM = NCX2_BLOCK + MHCV_LANES };
typedef struct {
    _Alignas(vec) double x[NCX2_ROOM], df[NCX2_ROOM], nc[NCX2_ROOM], excess[NCX2_ROOM];
    double r2[NCX2_ROOM]; /* R^2, which chooses the method and may have overflowed */
    double exponent[NCX2_ROOM], factor[NCX2_ROOM];
    double upper[NCX2_ROOM]; /* the bits of a mask */
} ncx2_block;

/* What the methods last worked out from df. It saves time, and changes no bits. */
typedef struct {
    ncx2_ratios ratios[NCX2_ABREAST];
    ncx2_coefficients coefficients;
} ncx2_memo;

MHCV_INLINE void ncx2_forget(ncx2_memo *memo)
{
    for (size_t v = 0; v < NCX2_ABREAST; v++)
        memo->ratios[v].df = vec_splat(NAN);
    memo->coefficients.df = vec_splat(NAN);
}

static size_t ncx2_whole_vectors(size_t n)
{
    return (n + MHCV_LANES - 1) / MHCV_LANES * MHCV_LANES;
}

/* Fills the vector of the last of n elements with copies of it. */
MHCV_INLINE void ncx2_repeat_last(double *elements, size_t n)
{
    if (n % MHCV_LANES)
        vec_store(elements + n, vec_splat(elements[n - 1]));
}

/* Copies elements [start, start + n). */
static void ncx2_read(mhcv_strided from, size_t start, size_t n, double *to)
{
    const double *first = from.data + (ptrdiff_t)start * from.step;
    if (from.step == 1)
        for (size_t i = 0; i < n; i += MHCV_LANES)
            vec_store(to + i, vec_load_partial(first + i, n - i, 0));
    else if (from.step == 0)
        for (size_t i = 0; i < n; i += MHCV_LANES)
            vec_store(to + i, vec_splat(*first));
    else
        for (size_t i = 0; i < n; i++)
            to[i] = first[(ptrdiff_t)i * from.step];
    ncx2_repeat_last(to, n);
}

MHCV_INLINE ncx2_tail ncx2_tail_at(const ncx2_block *b, size_t i)
{
    return (ncx2_tail){vec_load(b->exponent + i), vec_load(b->factor + i),
                       (vmask)vec_load(b->upper + i)};
}

/* Arguments outside the domain, and those at which a tail is exactly 0. */
MHCV_INLINE ncx2_tail ncx2_edge(ncx2_point p)
{
    const vec factor = vec_select(ncx2_valid(p), vec_splat(0), vec_splat(NAN));
    return (ncx2_tail){vec_splat(-INFINITY), factor, p.x > DBL_MAX};
}

/* `method` where the arguments are positive and finite, as nc need not be, and `edge` elsewhere. */
MHCV_INLINE vec ncx2_inside(const ncx2_block *b, size_t i, vec method, vec edge)
{
    const vec x = vec_load(b->x + i), df = vec_load(b->df + i), nc = vec_load(b->nc + i);
    method = vec_select(vec_max(vec_max(x, df), nc) <= DBL_MAX, method, edge);
    return vec_select(x > 0, vec_select(df > 0, vec_select(nc >= 0, method, edge), edge), edge);
}

/* Each lane's ncx2_method. */
MHCV_INLINE vec ncx2_choose_density(const ncx2_block *b, size_t i)
{
    const vmask small = vec_load(b->r2 + i) < NCX2_CONTOUR_RADIUS * NCX2_CONTOUR_RADIUS;
    const vec method =
        vec_select(small, vec_splat(NCX2_DENSITY_SERIES), vec_splat(NCX2_DENSITY_EXPANSION));
    return ncx2_inside(b, i, method, vec_splat(NCX2_DENSITY_EDGE));
}

MHCV_INLINE vec ncx2_choose_tail(const ncx2_block *b, size_t i)
{
    const vec x = vec_load(b->x + i), df = vec_load(b->df + i), nc = vec_load(b->nc + i);
    const vec lower = vec_splat(NCX2_LOWER), upper = vec_splat(NCX2_UPPER);
    vec method = vec_select(vec_load(b->excess + i) >= 1, upper, lower);
    /* With so small a mean P(X <= x) is about y^mu, and the upper tail is the lesser one unless
     * x is minute. */
    const vmask small = df + nc < 2 * NCX2_SMALL_MEAN;
    if (vec_any(small))
        method = vec_select(small & (df * vec_log(x) > -1), upper, method);
    const vec r2 = vec_load(b->r2 + i);
    const vmask large = ~(r2 < NCX2_CONTOUR_RADIUS * NCX2_CONTOUR_RADIUS);
    if (vec_any(large)) {
        const vmask expands = ncx2_expands(df, vec_load(b->excess + i), r2);
        method = vec_select(
            large, vec_select(expands, vec_splat(NCX2_EXPANSION), vec_splat(NCX2_CONTOUR)), method);
    }
    return ncx2_inside(b, i, method, vec_splat(NCX2_EDGE));
}

MHCV_INLINE void ncx2_by_series(const ncx2_point *p, size_t vectors, bool upper,
                                ncx2_ratios *ratios, ncx2_tail *tails)
{
    vec first[NCX2_VECTORS + NCX2_ABREAST], factors[NCX2_ABREAST];
    for (size_t v = 0; v < vectors; v++) {
        first[v] = upper ? ncx2_gamma_tail(p[v]) : vec_splat(1);
        tails[v].exponent = ncx2_series_exponent(p[v]);
        tails[v].upper = vec_splat(upper) > 0;
    }
    for (size_t v = vectors; v % NCX2_ABREAST; v++)
        first[v] = first[v - 1];
    for (size_t v = 0; v < vectors; v += NCX2_ABREAST) {
        ncx2_series(p + v, upper, first + v, ratios, factors);
        for (size_t k = 0; k < NCX2_ABREAST; k++)
            tails[v + k].factor = factors[k];
    }
}

MHCV_INLINE void ncx2_by_expansion(const ncx2_point *p, size_t vectors,
                                   ncx2_coefficients *coefficients, ncx2_tail *tails)
{
    ncx2_saddle saddles[NCX2_VECTORS];
    for (size_t v = 0; v < vectors; v++)
        saddles[v] = ncx2_find_saddle(p[v]);
    for (size_t v = 0; v < vectors; v++)
        tails[v] = (ncx2_tail){ncx2_expansion_exponent(p[v], saddles + v),
                               normal_scaled_tail(saddles[v].distance), saddles[v].w_minus_1 > 0};
    for (size_t v = 0; v < vectors; v++) {
        ncx2_find_coefficients(coefficients, p[v].df);
        tails[v].factor = ncx2_expansion_factor(saddles + v, tails[v].factor, coefficients);
    }
}

/* Works out the tails of the first n elements, which all have this method. */
static void ncx2_solve(ncx2_block *b, ncx2_method method, size_t n, ncx2_memo *memo)
{
    const size_t vectors = ncx2_whole_vectors(n) / MHCV_LANES;
    ncx2_point p[NCX2_VECTORS + NCX2_ABREAST];
    ncx2_tail tails[NCX2_VECTORS + NCX2_ABREAST];
    for (size_t v = 0, i = 0; v < vectors; v++, i += MHCV_LANES)
        p[v] = (ncx2_point){vec_load(b->x + i), vec_load(b->df + i), vec_load(b->nc + i),
                            vec_load(b->excess + i)};
    for (size_t v = vectors; v % NCX2_ABREAST; v++)
        p[v] = p[v - 1];

    if (method == NCX2_LOWER)
        ncx2_by_series(p, vectors, false, memo->ratios, tails);
    else if (method == NCX2_UPPER)
        ncx2_by_series(p, vectors, true, memo->ratios, tails);
    else if (method == NCX2_EXPANSION)
        ncx2_by_expansion(p, vectors, &memo->coefficients, tails);
    else if (method == NCX2_DENSITY_SERIES)
        for (size_t v = 0; v < vectors; v += NCX2_ABREAST)
            ncx2_density_series(p + v, memo->ratios, tails + v);
    else if (method == NCX2_DENSITY_EXPANSION)
        for (size_t v = 0; v < vectors; v++)
            tails[v] = ncx2_density_expansion(p[v]);
    else if (method == NCX2_DENSITY_EDGE)
        for (size_t v = 0; v < vectors; v++)
            tails[v] = ncx2_density_edge(p[v]);
    else
        for (size_t v = 0; v < vectors; v++)
            tails[v] = method == NCX2_CONTOUR ? ncx2_contour(p[v]) : ncx2_edge(p[v]);

    for (size_t v = 0, i = 0; v < vectors; v++, i += MHCV_LANES) {
        vec_store(b->exponent + i, tails[v].exponent);
        vec_store(b->factor + i, tails[v].factor);
        vec_store(b->upper + i, (vec)tails[v].upper);
    }
}

/* The same for those of the first n elements that have this method, in a block of their own. */
static void ncx2_solve_some(ncx2_block *b, const vec *methods, ncx2_method method, size_t n,
                            ncx2_memo *memo)
{
    ncx2_block own;
    unsigned lanes[NCX2_VECTORS];
    size_t count = 0;
    for (size_t v = 0, i = 0; i < n; i += MHCV_LANES, count += vec_count(lanes[v++])) {
        lanes[v] = vec_lanes_where(methods[v] == (double)method);
        vec_pack(own.x + count, lanes[v], vec_load(b->x + i));
        vec_pack(own.df + count, lanes[v], vec_load(b->df + i));
        vec_pack(own.nc + count, lanes[v], vec_load(b->nc + i));
        vec_pack(own.excess + count, lanes[v], vec_load(b->excess + i));
    }
    ncx2_repeat_last(own.x, count);
    ncx2_repeat_last(own.df, count);
    ncx2_repeat_last(own.nc, count);
    ncx2_repeat_last(own.excess, count);
    ncx2_solve(&own, method, count, memo);
    for (size_t v = 0, i = 0, at = 0; i < n; i += MHCV_LANES, at += vec_count(lanes[v++])) {
        const unsigned set = lanes[v];
        vec_store(b->exponent + i, vec_unpack(own.exponent + at, set, vec_load(b->exponent + i)));
        vec_store(b->factor + i, vec_unpack(own.factor + at, set, vec_load(b->factor + i)));
        vec_store(b->upper + i, vec_unpack(own.upper + at, set, vec_load(b->upper + i)));
    }
}

/* Fills in what follows from the arguments of the first n elements. */
static void ncx2_measure(ncx2_block *b, size_t n)
{
    for (size_t i = 0; i < n; i += MHCV_LANES) {
        const vec x = vec_load(b->x + i), df = vec_load(b->df + i), nc = vec_load(b->nc + i);
        vec_store(b->excess + i, ncx2_excess(x, df, nc));
        vec_store(b->r2 + i, ncx2_radius2(x, df, nc));
    }
}

/* Works out the tails, or the densities, of the first n > 0 elements. */
static void ncx2_evaluate(ncx2_block *b, bool density, size_t n, ncx2_memo *memo)
{
    vec methods[NCX2_VECTORS];
    vbits any = {0}; /* a bit for each method that a lane has had */
    for (size_t v = 0, i = 0; i < n; v++, i += MHCV_LANES) {
        methods[v] = density ? ncx2_choose_density(b, i) : ncx2_choose_tail(b, i);
        any |= (vbits)(vec_pow2(methods[v]) + 0x1p52) << 12 >> 12;
    }
    uint64_t used = 0;
    for (int lane = 0; lane < MHCV_LANES; lane++)
        used |= any[lane];

    for (unsigned method = 0; method < NCX2_METHODS; method++)
        if (used == 1u << method)
            ncx2_solve(b, (ncx2_method)method, n, memo);
        else if (used >> method & 1)
            ncx2_solve_some(b, methods, (ncx2_method)method, n, memo);
}

MHCV_INLINE vec ncx2_in_form(mhcv_ncx2_form form, ncx2_tail tail)
{
    if (form == MHCV_NCX2_PDF)
        return ncx2_value(tail.exponent, tail.factor);
    if (form == MHCV_NCX2_LOGPDF)
        return tail.exponent + vec_log(tail.factor);
    const bool wants_upper = form == MHCV_NCX2_SF || form == MHCV_NCX2_LOGSF;
    vec direct = ncx2_value(tail.exponent, tail.factor), other = 1 - direct;
    if (form == MHCV_NCX2_LOGCDF || form == MHCV_NCX2_LOGSF) {
        other = vec_log1p(0 - direct);
        direct = tail.exponent + vec_log(tail.factor);
    }
    return vec_select(wants_upper ? tail.upper : ~tail.upper, direct, other);
}

#endif
