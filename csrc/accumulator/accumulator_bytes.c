/* A saved accumulator. Format 2 is little-endian 64-bit words, integers or IEEE doubles:
 *
 *     "mhcv acc", the format, the method, the kernel, dim, the chains, the steps held
 *     proposal_cov, mean, cov
 *     the own chain's moments and the merged chains'
 *     the unfinished block: 128 states, proposals, gradients (MALA only) and log ratios
 *     for each chain: its fingerprint, draws and batch length, and 256 batches
 *     whether it is smooth; the audit's steps, failure and tallies (format 1 lacks this line)
 *     a hash of all that
 *
 * So the size does not depend on the draws. A change to any of it needs a new format, and these
 * must stay readable.
 */
#include <stdlib.h>
#include <string.h>

#include "accumulator.h"
#include "bytes.h"

#define MAGIC UINT64_C(0x636361207663686d)
#define FORMAT 2

typedef struct {
    uint64_t magic, format, method, kernel, dim, chains, held;
} header;

static void walk_header(mhcv_cursor *at, header *h)
{
    uint64_t *const fields[] = {&h->magic, &h->format, &h->method, &h->kernel,
                                &h->dim,   &h->chains, &h->held};
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        mhcv_walk_word(at, fields[i]);
}

static void walk_gaussian(mhcv_cursor *at, size_t dim, double *proposal_cov, double *mean,
                          double *cov)
{
    mhcv_walk_numbers(at, proposal_cov, dim * dim);
    mhcv_walk_numbers(at, mean, dim);
    mhcv_walk_numbers(at, cov, dim * dim);
}

static void walk_own_chain(mhcv_cursor *at, const mhcv_accumulator *a)
{
    const size_t block = MHCV_BLOCK_ROWS * a->dim;
    mhcv_walk_numbers(at, a->moments, a->moments_size);
    mhcv_walk_numbers(at, a->merged_moments, a->moments_size);
    mhcv_walk_numbers(at, a->steps.states, block);
    mhcv_walk_numbers(at, a->steps.proposals, block);
    mhcv_walk_numbers(at, a->steps.gradients, a->kernel == MHCV_MALA ? block : 0);
    mhcv_walk_numbers(at, a->steps.log_ratios, MHCV_BLOCK_ROWS);
}

static void walk_sums(mhcv_cursor *at, mhcv_chain_sums *chain)
{
    mhcv_walk_word(at, &chain->fingerprint);
    mhcv_walk_batches(at, &chain->batches);
}

static void walk_additions(mhcv_cursor *at, mhcv_accumulator *a)
{
    mhcv_walk_word(at, &a->smooth);
    mhcv_walk_word(at, &a->audit.steps);
    mhcv_walk_word(at, &a->audit.failed);
    mhcv_walk_numbers(at, a->audit.tallies, a->dim * MHCV_AUDIT_NUMBERS);
}

static void write_all(mhcv_cursor *at, const mhcv_accumulator *a)
{
    header h = {MAGIC, FORMAT, a->method, a->kernel, a->dim, a->chain_count, a->held};
    walk_header(at, &h);
    walk_gaussian(at, a->dim, a->proposal_cov, a->mean, a->cov);
    walk_own_chain(at, a);
    for (size_t c = 0; c < a->chain_count; c++)
        walk_sums(at, &a->chains[c]);
    mhcv_accumulator copy = *a;
    walk_additions(at, &copy);
    uint64_t hash = at->hash;
    mhcv_walk_word(at, &hash);
}

size_t mhcv_accumulator_saved_size(const mhcv_accumulator *a)
{
    mhcv_cursor at = {.size = SIZE_MAX};
    if (a)
        write_all(&at, a);
    return at.position;
}

mhcv_status mhcv_accumulator_save(const mhcv_accumulator *a, void *bytes, size_t size)
{
    if (!a || !bytes || size < mhcv_accumulator_saved_size(a))
        return MHCV_ERROR_ARGUMENT;
    write_all(&(mhcv_cursor){.to = bytes, .size = size}, a);
    return MHCV_OK;
}

/* Reads as far as an empty accumulator, allocating no more than the bytes could fill. */
static mhcv_status read_settings(mhcv_cursor *at, header *h, mhcv_accumulator **a)
{
    walk_header(at, h);
    if (h->magic == MAGIC && h->format > FORMAT)
        return MHCV_ERROR_VERSION;
    const size_t words = at->size / MHCV_WORD;
    if (at->failed || h->magic != MAGIC || !mhcv_hash_matches(at->from, at->size) ||
        h->method > MHCV_PAPER || h->kernel > MHCV_MALA || h->held >= MHCV_BLOCK_ROWS ||
        h->dim == 0 || h->dim > words / h->dim || h->chains == 0 ||
        h->chains > words / MHCV_BATCHES)
        return MHCV_ERROR_CORRUPT;
    const size_t dim = (size_t)h->dim;
    double *mean = calloc(dim * (2 * dim + 1), sizeof(double));
    if (!mean)
        return MHCV_ERROR_MEMORY;
    double *cov = mean + dim, *proposal_cov = cov + dim * dim;
    walk_gaussian(at, dim, proposal_cov, mean, cov);
    const mhcv_status status = mhcv_accumulator_create(
        a, (mhcv_method)h->method, (mhcv_kernel)h->kernel, dim, proposal_cov, mean, cov);
    free(mean);
    return status == MHCV_OK || status == MHCV_ERROR_MEMORY ? status : MHCV_ERROR_CORRUPT;
}

static mhcv_status read_sums(mhcv_cursor *at, const header *h, mhcv_accumulator *a)
{
    mhcv_chain_sums *chains = realloc(a->chains, (size_t)h->chains * sizeof *chains);
    if (!chains)
        return MHCV_ERROR_MEMORY;
    a->chains = chains;
    a->held = (size_t)h->held;
    walk_own_chain(at, a);
    walk_sums(at, &chains[0]);
    while (!at->failed && a->chain_count < h->chains) {
        mhcv_chain_sums *chain = &chains[a->chain_count];
        chain->fingerprint = 0;
        if (!mhcv_batches_init(&chain->batches, MHCV_GROUPS * a->dim))
            return MHCV_ERROR_MEMORY;
        a->chain_count++;
        walk_sums(at, chain);
        at->failed |= chain->batches.draws == 0;
    }
    if (h->format > 1)
        walk_additions(at, a);
    return !at->failed && at->position + MHCV_WORD == at->size ? MHCV_OK : MHCV_ERROR_CORRUPT;
}

mhcv_status mhcv_accumulator_load(mhcv_accumulator **accumulator, const void *bytes, size_t size)
{
    if (!accumulator)
        return MHCV_ERROR_ARGUMENT;
    *accumulator = NULL;
    if (!bytes)
        return MHCV_ERROR_ARGUMENT;
    mhcv_cursor at = {.from = bytes, .size = size};
    header h = {0};
    mhcv_accumulator *a = NULL;
    mhcv_status status = read_settings(&at, &h, &a);
    if (status == MHCV_OK)
        status = read_sums(&at, &h, a);
    if (status == MHCV_OK)
        *accumulator = a;
    else
        mhcv_accumulator_free(a);
    return status;
}
