/* The accumulator: its creation, the sums over a block, and merging. */
#include "accumulator.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "bytes.h"
#include "../controls/checks.h"

static double *zeros(size_t rows, size_t columns)
{
    return calloc(rows * columns, sizeof(double));
}

static double *copy_of(const double *numbers, size_t count)
{
    double *copy = zeros(count, 1);
    return copy ? memcpy(copy, numbers, count * sizeof(double)) : NULL;
}

static bool workspace_init(mhcv_workspace *work, const mhcv_accumulator *a)
{
    *work = (mhcv_workspace){
        .paper = a->paper ? mhcv_paper_scratch_create(a->paper) : NULL,
        .poisson = a->poisson ? mhcv_aligned_zeros(mhcv_poisson_scratch_size(a->poisson),
                                                   sizeof(double))
                              : NULL,
        .sums = zeros(MHCV_BLOCK_ROWS, MHCV_GROUPS * a->dim),
        .controls = zeros(MHCV_BLOCK_ROWS, a->dim),
    };
    return (work->paper || work->poisson) && work->sums && work->controls;
}

static void workspace_free(mhcv_workspace *work)
{
    if (work->paper)
        mhcv_paper_scratch_free(work->paper);
    free(work->poisson);
    free(work->sums);
    free(work->controls);
}

/* ---- Creation ---- */

static mhcv_status initialise(mhcv_accumulator *a, const double *proposal_cov, const double *mean,
                              const double *cov)
{
    const size_t dim = a->dim;
    a->proposal_cov = copy_of(proposal_cov, dim * dim);
    a->mean = copy_of(mean, dim);
    a->cov = copy_of(cov, dim * dim);
    a->scale = zeros(dim, 1);
    a->moments_size = 1 + (a->method == MHCV_PAPER ? mhcv_paper_moments_size(dim) : 0);
    a->moments = zeros(a->moments_size, 1);
    a->merged_moments = zeros(a->moments_size, 1);
    a->steps = (mhcv_steps){zeros(MHCV_BLOCK_ROWS, dim), zeros(MHCV_BLOCK_ROWS, dim),
                            zeros(MHCV_BLOCK_ROWS, dim), zeros(MHCV_BLOCK_ROWS, 1)};
    a->chains = calloc(1, sizeof *a->chains);
    if (!(a->proposal_cov && a->mean && a->cov && a->scale && a->moments && a->merged_moments &&
          a->steps.states && a->steps.proposals && a->steps.gradients && a->steps.log_ratios &&
          a->chains && mhcv_batches_init(&a->chains[0].batches, MHCV_GROUPS * dim)))
        return MHCV_ERROR_MEMORY;
    a->chain_count = 1;
    for (size_t j = 0; j < dim; j++)
        a->scale[j] = sqrt(cov[j * dim + j]);

    const mhcv_status status =
        a->method == MHCV_PAPER
            ? mhcv_paper_plan_create(&a->paper, a->kernel, dim, proposal_cov, mean, cov, NULL)
            : mhcv_poisson_create(&a->poisson, a->kernel, dim, proposal_cov, mean, cov);
    if (status != MHCV_OK)
        return status;
    const bool ready =
        workspace_init(&a->work, a) &&
        mhcv_audit_init(&a->audit, dim, proposal_cov, a->kernel == MHCV_MALA, MHCV_BLOCK_ROWS);
    return ready ? MHCV_OK : MHCV_ERROR_MEMORY;
}

mhcv_status mhcv_accumulator_create(mhcv_accumulator **accumulator, mhcv_method method,
                                    mhcv_kernel kernel, size_t dim, const double *proposal_cov,
                                    const double *mean, const double *cov)
{
    if (!accumulator)
        return MHCV_ERROR_ARGUMENT;
    *accumulator = NULL;
    if (method != MHCV_POISSON && method != MHCV_PAPER)
        return MHCV_ERROR_ARGUMENT;
    mhcv_status status = mhcv_check_gaussian(kernel, dim, proposal_cov, mean, cov);
    if (status != MHCV_OK)
        return status;

    mhcv_accumulator *a = malloc(sizeof *a);
    if (!a)
        return MHCV_ERROR_MEMORY;
    *a = (mhcv_accumulator){.method = method, .kernel = kernel, .dim = dim};
    status = initialise(a, proposal_cov, mean, cov);
    if (status == MHCV_OK)
        *accumulator = a;
    else
        mhcv_accumulator_free(a);
    return status;
}

void mhcv_accumulator_free(mhcv_accumulator *a)
{
    if (!a)
        return;
    workspace_free(&a->work);
    mhcv_audit_free(&a->audit);
    if (a->paper)
        mhcv_paper_plan_free(a->paper);
    if (a->poisson)
        mhcv_poisson_free(a->poisson);
    for (size_t c = 0; c < a->chain_count; c++)
        mhcv_batches_free(&a->chains[c].batches);
    void *const arrays[] = {a->proposal_cov, a->mean, a->cov, a->scale, a->chains,
                            a->moments, a->merged_moments, a->steps.states, a->steps.proposals,
                            a->steps.gradients, a->steps.log_ratios};
    for (size_t i = 0; i < sizeof arrays / sizeof *arrays; i++)
        free(arrays[i]);
    free(a);
}

mhcv_status mhcv_accumulator_declare_smooth(mhcv_accumulator *a)
{
    if (!a)
        return MHCV_ERROR_ARGUMENT;
    a->smooth = 1;
    return MHCV_OK;
}

size_t mhcv_accumulator_dim(const mhcv_accumulator *a) { return a ? a->dim : 0; }

uint64_t mhcv_accumulator_draws(const mhcv_accumulator *a)
{
    if (!a)
        return 0;
    uint64_t draws = a->held;
    for (size_t c = 0; c < a->chain_count; c++)
        draws += a->chains[c].batches.draws;
    return draws;
}

/* ---- The sums over a block ---- */

/* Adds up x - mean and its square over `count` states, then puts both in standard units. */
static void sum_moments(const mhcv_accumulator *a, const double *restrict states, size_t count,
                        double *restrict first, double *restrict second)
{
    const size_t dim = a->dim;
    const double *restrict mean = a->mean;
    for (size_t j = 0; j < dim; j++)
        first[j] = second[j] = 0;
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < dim; j++) {
            const double deviation = states[i * dim + j] - mean[j];
            first[j] += deviation;
            second[j] += deviation * deviation;
        }
    for (size_t j = 0; j < dim; j++) {
        first[j] /= a->scale[j];
        second[j] /= a->cov[j * dim + j];
    }
}

/* Writes the control's sum over each piece. Those of MHCV_POISSON leave the plan's axes here, so
 * that sums from different plans can be merged. */
static void sum_controls(const mhcv_accumulator *a, mhcv_workspace *work, const mhcv_rows *rows,
                         const size_t *edges, size_t pieces, double *moments)
{
    const size_t dim = a->dim;
    memset(work->controls, 0, pieces * dim * sizeof(double));
    const size_t lost =
        a->paper
            ? mhcv_paper_add(a->paper, work->paper, rows, edges, pieces, work->controls,
                             moments + 1, NULL)
            : mhcv_poisson_sums(a->poisson, rows, edges, work->poisson, work->controls);
    moments[0] += (double)lost;
    for (size_t p = 0; p < pieces; p++) {
        const double *raw = work->controls + p * dim;
        double *out = work->sums + (p * MHCV_GROUPS + MHCV_CONTROLS) * dim;
        if (a->paper) {
            memcpy(out, raw, dim * sizeof(double));
            continue;
        }
        mhcv_poisson_correction(a->poisson, raw, out);
        for (size_t j = 0; j < dim; j++)
            out[j] /= a->scale[j];
    }
}

static void add_block(const mhcv_accumulator *a, mhcv_workspace *work, const mhcv_rows *rows,
                      mhcv_batches *batches, double *moments)
{
    const size_t dim = a->dim;
    size_t edges[MHCV_BATCHES + 1];
    const size_t pieces = mhcv_batches_cut(batches, rows->count, edges);
    for (size_t p = 0; p < pieces; p++) {
        double *sums = work->sums + p * MHCV_GROUPS * dim;
        sum_moments(a, rows->states + edges[p] * dim, edges[p + 1] - edges[p],
                    sums + MHCV_FIRST_MOMENTS * dim, sums + MHCV_SECOND_MOMENTS * dim);
    }
    sum_controls(a, work, rows, edges, pieces, moments);
    mhcv_batches_add(batches, rows->count, work->sums);
}

static mhcv_rows held_rows(const mhcv_accumulator *a)
{
    return (mhcv_rows){.count = a->held,
                       .states = a->steps.states,
                       .proposals = a->steps.proposals,
                       .log_ratio = a->steps.log_ratios,
                       .gradients = a->kernel == MHCV_MALA ? a->steps.gradients : NULL};
}

/* Copies `count` rows, from row `from` on, to row `to` of the unfinished block. */
static void hold(mhcv_accumulator *a, size_t to, const mhcv_rows *rows, size_t from, size_t count)
{
    const size_t dim = a->dim, bytes = count * dim * sizeof(double);
    memcpy(a->steps.states + to * dim, rows->states + from * dim, bytes);
    memcpy(a->steps.proposals + to * dim, rows->proposals + from * dim, bytes);
    if (a->kernel == MHCV_MALA)
        memcpy(a->steps.gradients + to * dim, rows->gradients + from * dim, bytes);
    for (size_t i = 0; i < count; i++) {
        const double log_ratio = rows->log_ratio[from + i];
        a->steps.log_ratios[to + i] = isnan(log_ratio) ? -INFINITY : log_ratio;
    }
}

static uint64_t fingerprint(const mhcv_rows *rows, size_t dim)
{
    uint64_t hash = 0, state, proposal;
    for (size_t j = 0; j < dim; j++) {
        memcpy(&state, rows->states + j, sizeof state);
        memcpy(&proposal, rows->proposals + j, sizeof proposal);
        hash = mhcv_hash(mhcv_hash(hash, state), proposal);
    }
    return hash;
}

void mhcv_accumulator_append(mhcv_accumulator *a, const mhcv_rows *rows)
{
    if (rows->count > 0 && mhcv_accumulator_own_draws(a) == 0)
        a->chains[0].fingerprint = fingerprint(rows, a->dim);
    for (size_t done = 0, count; done < rows->count; done += count) {
        const size_t room = MHCV_BLOCK_ROWS - a->held, left = rows->count - done;
        count = left < room ? left : room;
        hold(a, a->held, rows, done, count);
        a->held += count;
        if (a->held == MHCV_BLOCK_ROWS) {
            const mhcv_rows block = held_rows(a);
            add_block(a, &a->work, &block, &a->chains[0].batches, a->moments);
            /* Proposals that are not finite may have been the longest, and have an allowance. */
            if (a->moments[0] == 0)
                mhcv_audit_add(&a->audit, &block);
            a->held = 0;
        }
    }
}

/* ---- Snapshots and merging ---- */

static void pool(const mhcv_accumulator *a, double *total, const double *part)
{
    total[0] += part[0];
    if (a->paper)
        mhcv_paper_pool(a->dim, total + 1, part + 1, false);
}

mhcv_status mhcv_snapshot_take(const mhcv_accumulator *a, mhcv_snapshot *snapshot)
{
    *snapshot = (mhcv_snapshot){calloc(a->chain_count, sizeof *a->chains), 0,
                                copy_of(a->moments, a->moments_size), zeros(a->dim, 1)};
    if (!snapshot->chains || !snapshot->moments || !snapshot->bias)
        return MHCV_ERROR_MEMORY;
    for (size_t c = mhcv_accumulator_own_draws(a) == 0; c < a->chain_count; c++) {
        mhcv_chain_sums *copy = &snapshot->chains[snapshot->chain_count++];
        copy->fingerprint = a->chains[c].fingerprint;
        if (!mhcv_batches_init(&copy->batches, MHCV_GROUPS * a->dim))
            return MHCV_ERROR_MEMORY;
        mhcv_batches_copy(&copy->batches, &a->chains[c].batches);
    }
    if (a->held > 0) {
        /* A workspace of its own lets several threads read at once. */
        mhcv_workspace work;
        const mhcv_rows rows = held_rows(a);
        const bool ready = workspace_init(&work, a);
        if (ready)
            add_block(a, &work, &rows, &snapshot->chains[0].batches, snapshot->moments);
        workspace_free(&work);
        if (!ready)
            return MHCV_ERROR_MEMORY;
    }
    pool(a, snapshot->moments, a->merged_moments);
    return MHCV_OK;
}

void mhcv_snapshot_free(mhcv_snapshot *snapshot)
{
    for (size_t c = 0; c < snapshot->chain_count; c++)
        mhcv_batches_free(&snapshot->chains[c].batches);
    free(snapshot->chains);
    free(snapshot->moments);
    free(snapshot->bias);
}

static bool alike(const mhcv_accumulator *a, const mhcv_accumulator *b)
{
    bool same = a->method == b->method && a->kernel == b->kernel && a->dim == b->dim;
    for (size_t i = 0; same && i < a->dim * a->dim; i++)
        same = a->cov[i] == b->cov[i] && (i >= a->dim || a->mean[i] == b->mean[i]);
    return same;
}

/* Moves the snapshot's chains into the accumulator. */
static mhcv_status adopt(mhcv_accumulator *a, mhcv_snapshot *snapshot)
{
    for (size_t c = mhcv_accumulator_own_draws(a) == 0; c < a->chain_count; c++)
        for (size_t other = 0; other < snapshot->chain_count; other++)
            if (a->chains[c].fingerprint == snapshot->chains[other].fingerprint)
                return MHCV_ERROR_MISMATCH;
    mhcv_chain_sums *chains =
        realloc(a->chains, (a->chain_count + snapshot->chain_count) * sizeof *chains);
    if (!chains)
        return MHCV_ERROR_MEMORY;
    memcpy(chains + a->chain_count, snapshot->chains, snapshot->chain_count * sizeof *chains);
    a->chains = chains;
    a->chain_count += snapshot->chain_count;
    snapshot->chain_count = 0;
    pool(a, a->merged_moments, snapshot->moments);
    return MHCV_OK;
}

mhcv_status mhcv_accumulator_merge(mhcv_accumulator *a, const mhcv_accumulator *other)
{
    if (!a || !other)
        return MHCV_ERROR_ARGUMENT;
    if (a == other || !alike(a, other))
        return MHCV_ERROR_MISMATCH;
    mhcv_snapshot snapshot;
    mhcv_status status = mhcv_snapshot_take(other, &snapshot);
    if (status == MHCV_OK)
        status = adopt(a, &snapshot);
    if (status == MHCV_OK)
        a->audit.failed |= other->audit.failed;
    mhcv_snapshot_free(&snapshot);
    return status;
}
