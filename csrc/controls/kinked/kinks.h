/* The controls of fields times functions g of an index t that have a kink at a cut.
 *
 * A field with the control c and the component a along t gives the control g' a + g c. The functions
 * are 1, and on each side of the cut +-(1 - e) and +-(1 - e^4), for e = exp(-rate |t - cut|). They
 * are bounded. A field's features are in that order, with the upper side before the lower.
 */
#ifndef MHCV_KINKS_H
#define MHCV_KINKS_H

#include <stddef.h>

#include "../../vector/isa.h"

enum { MHCV_KINK_FIELDS = 4, MHCV_KINK_SHAPES = 5 };
enum { MHCV_KINK_FEATURES = MHCV_KINK_FIELDS * MHCV_KINK_SHAPES };

/* One index at `count` points. Field f has its rows of `along` and `control` at f * stride. */
typedef struct {
    size_t count, stride;
    double rate;
    const double *index, *along, *control;
} mhcv_kinks;

struct mhcv_kinks_kernels {
    /* Writes the Gram matrix of 1, the features and `below`, with each point times its `root`. */
    void (*gram)(const mhcv_kinks *points, double cut, const unsigned char *below,
                 const double *root, double *out);

    /* Writes the weighted sum of the features at each point. */
    void (*values)(const mhcv_kinks *points, double cut, const double *weights, double *out);
};
MHCV_DECLARE_KERNELS(kinks);

#endif
