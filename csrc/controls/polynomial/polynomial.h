/* Products with the design matrix of a polynomial fit, whose highest degree is never stored. */
#ifndef MHCV_POLYNOMIAL_H
#define MHCV_POLYNOMIAL_H

#include <stddef.h>
#include <stdint.h>

#include "../../vector/isa.h"

/* Fits that run side by side. */
enum { MHCV_FITS = 8 };

/* Points in tiles of (rows, `tile`) numbers. */
typedef struct {
    size_t rows, tiles;
    const float *points;
} mhcv_design;

/* A run of features: row `factor` times each of `count` rows from `first`. */
typedef struct {
    int32_t factor, first, count;
} mhcv_feature_run;

typedef struct {
    const mhcv_feature_run *runs;
    size_t count;
} mhcv_feature_runs;

struct mhcv_polynomial_kernels {
    size_t tile; /* points in a tile */
    /* With X the design of the features `forward`, and Y that of `backward`: image += X direction;
     * then product += Y' image, for every fit but number `skip`. Each of these arrays has MHCV_FITS
     * columns, one a fit; image has a row for each point, and the others one for each feature. */
    void (*normal_product)(const mhcv_design *design, mhcv_feature_runs forward,
                           const float *direction, mhcv_feature_runs backward, int skip,
                           float *image, float *product);
};
MHCV_DECLARE_KERNELS(polynomial);

#endif
