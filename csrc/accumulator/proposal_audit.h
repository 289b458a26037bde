/* Whether the proposals that are pushed follow the declared kernel and covariance.
 *
 * Given the past, each coordinate of a proposal is Gaussian with a known mean and variance,
 * whatever the target. Two running tests rest on that, and so have a known rate of false alarms.
 *
 *   - The squared noise is chi-square. It is not if the proposal is still adapting.
 *   - A proposal passes the farthest one so far with a known probability. It never does if
 *     proposals are reflected, wrapped or drawn again at a bound.
 */
#ifndef MHCV_PROPOSAL_AUDIT_H
#define MHCV_PROPOSAL_AUDIT_H

#include <stdint.h>

#include "../controls/matrix.h"
#include "../controls/rows.h"

/* For each coordinate: the sum of the squared noise; and for each side, the farthest proposal, how
 * often that record was broken, and how often it should have been. */
enum { MHCV_AUDIT_SQUARES, MHCV_AUDIT_SIDES, MHCV_AUDIT_NUMBERS = MHCV_AUDIT_SIDES + 2 * 3 };

typedef struct {
    size_t dim;
    uint64_t steps;  /* those that were tested */
    uint64_t failed; /* once set, it stays */
    double *tallies; /* (dim, MHCV_AUDIT_NUMBERS) */
    double *inverse_sd;
    mhcv_matrix *cov; /* for MALA's drift; else null */
    double *work;
} mhcv_audit;

/* False if there is no memory; free the audit in either case. */
bool mhcv_audit_init(mhcv_audit *audit, size_t dim, const double *proposal_cov, bool mala,
                     size_t most_rows);
void mhcv_audit_free(mhcv_audit *audit);

/* Tests up to `most_rows` more steps, whose proposals are all finite. */
void mhcv_audit_add(mhcv_audit *audit, const mhcv_rows *rows);

#endif
