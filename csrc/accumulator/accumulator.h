/* The inside of mhcv_accumulator.
 *
 * Steps are held until they fill a block, and blocks start at multiples of MHCV_BLOCK_ROWS in the
 * chain. So the arithmetic is the same however they arrive, and single steps run on vectors too.
 */
#ifndef MHCV_ACCUMULATOR_H
#define MHCV_ACCUMULATOR_H

#include "batches.h"
#include "proposal_audit.h"
#include "../mhcv.h"
#include "../controls/paper/paper.h"
#include "../controls/poisson/poisson.h"
#include "../controls/rows.h"

/* Enough rows for the kernels to reach full speed; few enough to stay in cache. */
#define MHCV_BLOCK_ROWS 128

/* A batch is three groups of `dim` sums: of t = (x - mean) / scale, of t^2, and of the control
 * before its coefficient. */
enum { MHCV_FIRST_MOMENTS, MHCV_SECOND_MOMENTS, MHCV_CONTROLS, MHCV_GROUPS };

typedef struct {
    mhcv_batches batches;
    uint64_t fingerprint; /* of the chain's first step, to tell when it is merged twice */
} mhcv_chain_sums;

typedef struct {
    double *states, *proposals, *gradients, *log_ratios;
} mhcv_steps;

/* Working memory for one block. It carries nothing from one to the next. */
typedef struct {
    mhcv_paper_scratch *paper;
    double *poisson;
    double *sums;     /* (MHCV_BLOCK_ROWS, MHCV_GROUPS * dim): a block has at most a piece a row */
    double *controls; /* (MHCV_BLOCK_ROWS, dim) */
} mhcv_workspace;

struct mhcv_accumulator {
    mhcv_method method;
    mhcv_kernel kernel;
    size_t dim;
    double *proposal_cov, *mean, *cov;
    double *scale; /* the standard deviations of `cov` */
    mhcv_paper_plan *paper;
    mhcv_poisson *poisson;
    mhcv_workspace work;
    uint64_t smooth;  /* it was declared so */
    mhcv_audit audit; /* of the own chain's whole blocks; a merged chain passes on its failure */

    mhcv_chain_sums *chains; /* its own, then those merged into it */
    size_t chain_count;
    /* The count of proposals that were not finite, then for MHCV_PAPER the sums behind theta. */
    size_t moments_size;
    double *moments, *merged_moments;

    /* The unfinished block. The last step pushed is row held - 1, or else the last row. */
    mhcv_steps steps;
    size_t held;
};

/* Every chain that has draws, held steps included. The own chain, if it has any, comes first. */
typedef struct {
    mhcv_chain_sums *chains;
    size_t chain_count;
    double *moments; /* pooled over them */
    double *bias;    /* (dim): what proposals that were not finite may cause, in the units of x */
} mhcv_snapshot;

/* Free a snapshot whatever the status. */
mhcv_status mhcv_snapshot_take(const mhcv_accumulator *accumulator, mhcv_snapshot *snapshot);
void mhcv_snapshot_free(mhcv_snapshot *snapshot);

/* Multiplies the controls by their coefficients, so that they are to be added to the sums of t,
 * and sets the bias. */
mhcv_status mhcv_snapshot_weigh(const mhcv_accumulator *accumulator, mhcv_snapshot *snapshot);

/* mhcv_accumulator_push_block for rows that are known to be valid and to have log ratios. */
void mhcv_accumulator_append(mhcv_accumulator *accumulator, const mhcv_rows *rows);

static inline bool mhcv_accumulator_is_smooth(const mhcv_accumulator *accumulator)
{
    return accumulator->smooth;
}

/* Whether the proposals contradict their declared law. */
static inline bool mhcv_accumulator_unlawful(const mhcv_accumulator *accumulator)
{
    return accumulator->audit.failed;
}

/* The draws of the accumulator's own chain. */
static inline uint64_t mhcv_accumulator_own_draws(const mhcv_accumulator *accumulator)
{
    return accumulator->chains[0].batches.draws + accumulator->held;
}

static inline size_t mhcv_accumulator_last_row(const mhcv_accumulator *accumulator)
{
    return (accumulator->held + MHCV_BLOCK_ROWS - 1) % MHCV_BLOCK_ROWS;
}

#endif
