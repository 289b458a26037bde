/* The kernels of scans.h. */
#ifndef MHCV_VECTOR_SCANS_H
#define MHCV_VECTOR_SCANS_H

#include <math.h>

#include "scans.h"
#include "../vector/vec.h"

/* Two float32 rounding errors: one array may have been stored in float32 and the other not. */
#define SCANS_ROUNDING 0x1p-23
/* Rows that are summed in registers: so few that memory still sees one stream. */
#define SCANS_ROWS 16

/* Whether b is the finite point a, up to the rounding of a step from x. */
MHCV_INLINE bool scans_close(const double *a, const double *b, const double *x, size_t dim)
{
    for (size_t j = 0; j < dim; j++)
        if (!(fabs(a[j] - b[j]) <= SCANS_ROUNDING * (fabs(a[j]) + fabs(x[j]))))
            return false;
    return true;
}

/* The vector of a row that begins at j, or else its last one. A short row ends in zeros. */
MHCV_INLINE vec scans_load(const double *row, size_t j, size_t dim)
{
    if (dim < MHCV_LANES)
        return vec_load_partial(row, dim, 0);
    return vec_load(row + (j < dim - MHCV_LANES ? j : dim - MHCV_LANES));
}

MHCV_INLINE int scans_outcome(const double *x, const double *y, const double *after,
                              const double *gradient, size_t dim)
{
    /* One loop with no branch reads all the arrays at once, which memory serves fastest. */
    vbits left = {0}, missed = {0};
    vec nan_unless_finite = vec_splat(0);
    for (size_t j = 0; j < dim; j += MHCV_LANES) {
        const vec next = scans_load(after, j, dim);
        left |= (vbits)next ^ (vbits)scans_load(x, j, dim);
        missed |= (vbits)next ^ (vbits)scans_load(y, j, dim);
        nan_unless_finite += 0 * next + 0 * scans_load(gradient, j, dim);
    }
    if (vec_any(nan_unless_finite != 0))
        return MHCV_NOT_FINITE;
    /* Whether a move was made cannot be predicted, so the usual cases take no branch on it. */
    int moved = vec_any((vmask)(left != 0));
    if (moved + vec_any((vmask)(missed != 0)) == 2 && !scans_close(after, y, x, dim)) {
        if (!scans_close(after, x, x, dim))
            return MHCV_BROKEN;
        moved = 0;
    }
    if (scans_close(x, y, x, dim))
        return MHCV_UNRESOLVED;
    return MHCV_REJECTED + moved * (MHCV_ACCEPTED - MHCV_REJECTED);
}

static void scans_outcomes(const double *x, const double *y, const double *after,
                           const double *gradient, size_t count, size_t dim, unsigned char *out)
{
    for (size_t i = 0, at = 0; i < count; i++, at += dim)
        out[i] = (unsigned char)scans_outcome(x + at, y + at, after + at, gradient + at, dim);
}

static void scans_moments(const double *x, size_t count, size_t dim, const double *center,
                          const double *scale, double *sums)
{
    const size_t rows = dim > MHCV_LANES ? SCANS_ROWS : count;
    for (size_t start = 0; start < count; start += rows)
        for (size_t j = 0; j < dim; j += MHCV_LANES) {
            const size_t stop = start + rows < count ? start + rows : count, left = dim - j;
            const vec shift = vec_load_partial(center + j, left, 0);
            const vec factor = vec_load_partial(scale + j, left, 0);
            vec sum = vec_load_partial(sums + j, left, 0);
            vec squares = vec_load_partial(sums + dim + j, left, 0);
            for (size_t i = start; i < stop; i++) {
                const vec t = (vec_load_partial(x + i * dim + j, left, 0) - shift) * factor;
                sum += t;
                squares += t * t;
            }
            vec_store_partial(sums + j, left, sum);
            vec_store_partial(sums + dim + j, left, squares);
        }
}

MHCV_DEFINE_KERNELS(scans) = {scans_outcomes, scans_moments};

#endif
