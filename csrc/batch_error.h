/* The standard error of a mean, from the batch sums of one or more independent chains. */
#ifndef MHCV_BATCH_ERROR_H
#define MHCV_BATCH_ERROR_H

#include <stddef.h>

/* One chain. Batch b holds `length` draws, and its sum is sums[b * stride]. Draws past the last
 * whole batch count towards the mean but not towards its error. */
typedef struct {
    const double *sums;
    size_t stride;
    size_t length;
    size_t draws;
} mhcv_series;

typedef struct {
    double error;  /* of the mean of all draws; NaN with fewer than two batches in all */
    double dof;    /* degrees of freedom, for a Student quantile */
    double memory; /* the autocorrelation time in draws; it cannot resolve less than a batch */
    int disagree;  /* the chains differ beyond chance, and the error is that of their means */
} mhcv_batch_error;

/* `memory` is a floor on the autocorrelation time that sets the bandwidth. Pass 0 for a plain
 * series, and the plain series' result for the same series with a control added. */
mhcv_batch_error mhcv_standard_error(const mhcv_series *chains, size_t count, double memory);

#endif
