/* Sums of Stein's features over draws, without ever forming the features of one draw. They are
 * defined in mhcv/_controls/polynomial/features.py. */
#ifndef MHCV_STEIN_H
#define MHCV_STEIN_H

#include <stdbool.h>
#include <stddef.h>

#include "../../vector/isa.h"

/* The kernels take up to MHCV_SHEET distinct draws at a time, and hold each quantity as one row of
 * scratch. Rows are a little longer than that, so that they fall in different sets of the cache. */
enum { MHCV_SHEET = 64, MHCV_SHEET_STRIDE = 72 };

/* A row-major matrix whose row i is zero outside columns begin[i] .. end[i]. */
typedef struct {
    size_t rows, columns;
    const double *entries;
    const size_t *begin, *end;
} mhcv_banded;

/* Sum r is that of weight[t] * product lower[t] * factor[t], for start[r] <= t < start[r + 1].
 * The factors are a vector's entries, and then 1. */
typedef struct {
    size_t count;
    const size_t *start, *lower, *factor;
    const double *weight;
} mhcv_terms;

typedef struct {
    const double *center;
    mhcv_banded whiten, standard; /* z and u, from state - center */
    mhcv_banded score;            /* s, from the gradient */
    mhcv_banded axes;             /* the scores along u, from s */
    mhcv_terms recurrence;        /* the products of lower degree but the first, from z */
    mhcv_terms stein;             /* the features of whole degrees, from those products and s */
    bool squares, cubes;
    size_t hub_count;
    const size_t *hubs;
} mhcv_features;

static inline size_t mhcv_feature_count(const mhcv_features *f)
{
    return f->stein.count + f->whiten.rows * (f->squares + f->hub_count + 2 * (size_t)f->cubes);
}

/* Doubles of scratch. */
static inline size_t mhcv_feature_scratch(const mhcv_features *f)
{
    const size_t factors = f->whiten.rows + 1, products = f->recurrence.count + 1;
    return MHCV_SHEET_STRIDE * (f->whiten.columns + 4 * factors + products) + products * factors;
}

struct mhcv_stein_kernels {
    /* sums = the sum of weight * features over `count` rows; NULL weights are all 1. A state that
     * repeats is evaluated once, with the gradient of its first row. */
    void (*feature_sums)(const mhcv_features *features, const double *states,
                         const double *gradients, const double *weights, size_t count,
                         double *sums, double *scratch);
};
MHCV_DECLARE_KERNELS(stein);

#endif
