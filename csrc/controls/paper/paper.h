/* Algorithm 1 of Alexopoulos, Dellaportas and Titsias, for every coordinate at once.
 *
 * The estimate of coordinate j is mean(x_j) + theta_j * mean(PG_j - G_j). A row's G and PG depend
 * on that row alone, to the last bit, so a chain may be cut into blocks anywhere.
 */
#ifndef MHCV_PAPER_H
#define MHCV_PAPER_H

#include <stdbool.h>
#include <stddef.h>

#include "../../mhcv.h"
#include "../rows.h"

/* All that is fixed for a chain. Threads may share it. */
typedef struct mhcv_paper_plan mhcv_paper_plan;
/* Working memory for one call at a time. It carries nothing from call to call. */
typedef struct mhcv_paper_scratch mhcv_paper_scratch;

/* The Gaussian approximation is N(mean, cov), and proposal_cov must be a multiple of cov. The
 * parameters of G0 are g0 = {b0, b1, b2, c0, c1, c2}, or for NULL those of the paper's Table 1;
 * MHCV_ERROR_ARGUMENT if G0 has no mean under the proposal. On failure *plan is NULL. */
mhcv_status mhcv_paper_plan_create(mhcv_paper_plan **plan, mhcv_kernel kernel, size_t dim,
                                   const double *proposal_cov, const double *mean,
                                   const double *cov, const double *g0);
void mhcv_paper_plan_free(mhcv_paper_plan *plan);

/* NULL if memory runs out. */
mhcv_paper_scratch *mhcv_paper_scratch_create(const mhcv_paper_plan *plan);
void mhcv_paper_scratch_free(mhcv_paper_scratch *scratch);

/* Writes G and the estimate of PG at each row; both are rows->count x dim. */
void mhcv_paper_values(const mhcv_paper_plan *plan, mhcv_paper_scratch *scratch,
                       const mhcv_rows *rows, double *g, double *pg);

/* The running sums behind theta are a flat array of this many doubles, all zero at the start. */
size_t mhcv_paper_moments_size(size_t dim);

/* Other work on the rows, which is done while each tile of them is in cache. */
typedef struct {
    /* For each segment, the sums of t = (state - center) scale, and then those of t^2. */
    const double *center, *scale;
    double *sums;
    /* The outcomes (see scans.h) of the first `moves` rows, each of which has a row after it. */
    size_t moves;
    unsigned char *outcomes;
} mhcv_paper_riders;

/* Takes the next rows of one chain. Adds the sum of PG - G over rows edges[s] .. edges[s + 1] to
 * sums[s * dim ..], for s < segments, where the edges rise from 0 to rows->count. Carries
 * `moments` on, the lagged term across calls included. Calls of 128 rows run at full speed.
 * `riders` may be null. Rows that are not finite spoil the sums, and do no other harm.
 * Returns the number of lost proposals: those that are not finite, and count as infinitely far. */
size_t mhcv_paper_add(const mhcv_paper_plan *plan, mhcv_paper_scratch *scratch,
                      const mhcv_rows *rows, const size_t *edges, size_t segments, double *sums,
                      double *moments, const mhcv_paper_riders *riders);

/* Adds `part` to `total`. If `follows`, its rows came straight after total's in the same chain;
 * otherwise they are another chain's, and no lagged term joins the two. Chains thus share one
 * theta. Their plans may differ in all but the mean. */
void mhcv_paper_pool(size_t dim, double *total, const double *part, bool follows);

/* The paper's estimate of theta, in the units of x. It is 0 where G never varies. */
void mhcv_paper_theta(size_t dim, const double *moments, double *theta);

/* A proposal that was overwritten with NaN takes a term out of the static control. This is the
 * size, in the units of x, of the bias if `lost` such terms all lean one way, each by the root
 * mean square of G_i - PG_{i - 1}. */
void mhcv_paper_lost_bias(size_t dim, const double *moments, double lost, double *bias);

#endif
