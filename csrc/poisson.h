/* The method "poisson" for the means of the coordinates, from a known Gaussian approximation. */
#ifndef MHCV_POISSON_H
#define MHCV_POISSON_H

#include <stddef.h>

#include "mhcv.h"

/* Immutable once created, so threads may share it. */
typedef struct mhcv_poisson mhcv_poisson;

/* `cov` need not be proportional to `proposal_cov`. On failure *plan is null. */
mhcv_status mhcv_poisson_create(mhcv_poisson **plan, mhcv_kernel kernel, size_t dim,
                                const double *proposal_cov, const double *mean, const double *cov);

void mhcv_poisson_free(mhcv_poisson *plan);

/* The doubles of scratch that mhcv_poisson_add needs, for any number of rows. */
size_t mhcv_poisson_scratch_size(const mhcv_poisson *plan);

/* Adds the control of each row to sums (dim), one row after another, so the bits do not depend on
 * how rows are cut into calls. The sums are along the plan's own axes. `gradients` is read only
 * for MALA. A row whose accept_prob is 0 may have a proposal that is not finite. */
void mhcv_poisson_add(const mhcv_poisson *plan, size_t rows, const double *states,
                      const double *proposals, const double *accept_prob, const double *gradients,
                      double *scratch, double *sums);

/* Turns such sums into the correction (dim) to add to the sum of the states, in their units. The
 * map is linear and costs dim^2, so apply it once a batch. The two arrays must not overlap. */
void mhcv_poisson_correction(const mhcv_poisson *plan, const double *sums, double *correction);

#endif
