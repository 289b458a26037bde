/* The inside of mhcv_stein.
 *
 * With g the gradient of the log density, g_j and (x_i - c_i) g_j + [i = j] have mean zero (Stein's
 * identity; Assaraf and Caffarel 1999). Every control is linear in those, so a push only adds them
 * to batch sums, and offers the draw to an evenly thinned sample. A read regresses the outputs on
 * the controls over that sample, and applies the coefficients to the sums. Thus all draws are
 * corrected by the latest fit, and merged chains by a common one.
 */
#ifndef MHCV_STEIN_ACCUMULATOR_H
#define MHCV_STEIN_ACCUMULATOR_H

#include "batches.h"
#include "../mhcv.h"

/* Saved accumulators rely on the next three numbers.
 *
 * A long run keeps from half this many draws to this many. With n of them and p controls, noise in
 * the coefficients adds about p / n to the variance that is left. */
#define MHCV_STEIN_SAMPLE 8192
/* There are at most MHCV_STEIN_MAX_DIM controls. So all products x_i g_j serve up to the first
 * dimension, those with i = j up to the second, and none beyond. */
#define MHCV_STEIN_ALL_PRODUCTS 43
#define MHCV_STEIN_OWN_PRODUCTS 500

/* A draw is one row: the state, the gradient, and the outputs if there are any. The targets are
 * the outputs, or else the state. A batch holds the sums of the targets less their origin, of the
 * gradient, and of the products (x_i - origin_i) g_j. */
typedef struct {
    mhcv_batches batches;
    double *origin;       /* the chain's first draw */
    uint64_t fingerprint; /* of its first move, to tell when it is merged twice; 0 until then */
} mhcv_stein_chain;

/* Draws begin .. end of a chain, of which those that the sample takes are all the same. */
typedef struct {
    uint64_t chain, begin, end;
} mhcv_stein_stay;

struct mhcv_stein {
    size_t dim, outputs;
    uint64_t smooth;          /* it was declared so */
    mhcv_stein_chain *chains; /* its own, then those merged into it */
    size_t chain_count;

    /* The sample takes every `spacing`-th draw of each chain. The own chain's come last. */
    uint64_t spacing;
    size_t sampled;
    mhcv_stein_stay *stays; /* (MHCV_STEIN_SAMPLE) */
    double *sample;         /* (MHCV_STEIN_SAMPLE, row) */

    double *draw, *terms; /* working memory for a push: one row, and its part of a batch */
};

static inline size_t mhcv_stein_row(const mhcv_stein *s) { return 2 * s->dim + s->outputs; }
static inline size_t mhcv_stein_targets(const mhcv_stein *s)
{
    return s->outputs ? s->outputs : s->dim;
}
static inline size_t mhcv_stein_first_target(const mhcv_stein *s)
{
    return s->outputs ? 2 * s->dim : 0;
}

static inline size_t mhcv_stein_products(size_t dim)
{
    return dim <= MHCV_STEIN_ALL_PRODUCTS ? dim * dim : dim <= MHCV_STEIN_OWN_PRODUCTS ? dim : 0;
}

/* How many draws of the sample a stay stands for. */
static inline uint64_t mhcv_stein_weight(mhcv_stein_stay stay, uint64_t spacing)
{
    return stay.end / spacing - stay.begin / spacing;
}

/* Appends `count` chains with no draws. If memory runs out it appends none, and returns false. */
bool mhcv_stein_add_chains(mhcv_stein *s, size_t count);

#endif
