/* mhcv_stein: its creation, pushes and merging. */
#include "stein_accumulator.h"

#include <stdlib.h>
#include <string.h>

#include "bytes.h"
#include "../controls/checks.h"

/* The sample for this many would take 4 GB, and no size below it overflows 32 bits. */
#define MOST_OUTPUTS 60000

static size_t batch_width(const mhcv_stein *s)
{
    return mhcv_stein_targets(s) + s->dim + mhcv_stein_products(s->dim);
}

static void drop_chains(mhcv_stein *s, size_t kept)
{
    while (s->chain_count > kept) {
        mhcv_stein_chain *chain = &s->chains[--s->chain_count];
        mhcv_batches_free(&chain->batches);
        free(chain->origin);
    }
}

bool mhcv_stein_add_chains(mhcv_stein *s, size_t count)
{
    const size_t before = s->chain_count;
    mhcv_stein_chain *chains = realloc(s->chains, (before + count) * sizeof *chains);
    if (!chains)
        return false;
    s->chains = chains;
    while (s->chain_count < before + count) {
        mhcv_stein_chain *chain = &chains[s->chain_count++];
        *chain = (mhcv_stein_chain){.origin = calloc(mhcv_stein_row(s), sizeof(double))};
        if (!chain->origin || !mhcv_batches_init(&chain->batches, batch_width(s))) {
            drop_chains(s, before);
            return false;
        }
    }
    return true;
}

mhcv_status mhcv_stein_create(mhcv_stein **stein, size_t dim, size_t outputs)
{
    if (!stein)
        return MHCV_ERROR_ARGUMENT;
    *stein = NULL;
    if (dim == 0 || dim > MHCV_STEIN_MAX_DIM || outputs > MOST_OUTPUTS)
        return MHCV_ERROR_ARGUMENT;
    mhcv_stein *s = malloc(sizeof *s);
    if (!s)
        return MHCV_ERROR_MEMORY;
    *s = (mhcv_stein){.dim = dim, .outputs = outputs, .spacing = 1};
    s->stays = calloc(MHCV_STEIN_SAMPLE, sizeof *s->stays);
    s->sample = calloc(MHCV_STEIN_SAMPLE, mhcv_stein_row(s) * sizeof(double));
    s->draw = calloc(mhcv_stein_row(s), sizeof(double));
    s->terms = calloc(batch_width(s), sizeof(double));
    if (!(s->stays && s->sample && s->draw && s->terms && mhcv_stein_add_chains(s, 1))) {
        mhcv_stein_free(s);
        return MHCV_ERROR_MEMORY;
    }
    *stein = s;
    return MHCV_OK;
}

void mhcv_stein_free(mhcv_stein *s)
{
    if (!s)
        return;
    drop_chains(s, 0);
    free(s->chains);
    free(s->stays);
    free(s->sample);
    free(s->draw);
    free(s->terms);
    free(s);
}

mhcv_status mhcv_stein_declare_smooth(mhcv_stein *s)
{
    if (!s)
        return MHCV_ERROR_ARGUMENT;
    s->smooth = 1;
    return MHCV_OK;
}

size_t mhcv_stein_dim(const mhcv_stein *s) { return s ? s->dim : 0; }
size_t mhcv_stein_outputs(const mhcv_stein *s) { return s ? s->outputs : 0; }

uint64_t mhcv_stein_draws(const mhcv_stein *s)
{
    uint64_t draws = 0;
    for (size_t c = 0; s && c < s->chain_count; c++)
        draws += s->chains[c].batches.draws;
    return draws;
}

/* ---- The sample ---- */

/* The rows that it would keep at a wider spacing. */
static size_t sampled_at(const mhcv_stein *s, uint64_t spacing)
{
    size_t count = 0;
    for (size_t i = 0; i < s->sampled; i++)
        count += mhcv_stein_weight(s->stays[i], spacing) > 0;
    return count;
}

/* Copies those rows to the front of the sample of `to`, which may be `from` itself. */
static size_t copy_sample(mhcv_stein *to, const mhcv_stein *from, uint64_t spacing)
{
    const size_t row = mhcv_stein_row(from);
    size_t count = 0;
    for (size_t i = 0; i < from->sampled; i++)
        if (mhcv_stein_weight(from->stays[i], spacing) > 0) {
            memmove(to->sample + count * row, from->sample + i * row, row * sizeof(double));
            to->stays[count++] = from->stays[i];
        }
    return count;
}

/* Offers the latest draw of the own chain. */
static void offer_draw(mhcv_stein *s)
{
    const size_t row = mhcv_stein_row(s), bytes = row * sizeof(double);
    const uint64_t end = s->chains[0].batches.draws;
    while (end % s->spacing == 0) {
        double *place = s->sample + s->sampled * row;
        mhcv_stein_stay *next = s->stays + s->sampled;
        if (s->sampled > 0 && next[-1].chain == 0 && memcmp(place - row, s->draw, bytes) == 0) {
            next[-1].end = end;
            return;
        }
        if (s->sampled < MHCV_STEIN_SAMPLE) {
            memcpy(place, s->draw, bytes);
            *next = (mhcv_stein_stay){0, end - 1, end};
            s->sampled++;
            return;
        }
        s->spacing *= 2;
        s->sampled = copy_sample(s, s, s->spacing);
    }
}

/* ---- Pushes ---- */

static uint64_t hash_numbers(uint64_t hash, const double *numbers, size_t count)
{
    for (size_t j = 0; j < count; j++) {
        uint64_t bits;
        memcpy(&bits, numbers + j, sizeof bits);
        hash = mhcv_hash(hash, bits);
    }
    return hash;
}

static void add_draw(mhcv_stein *s)
{
    mhcv_stein_chain *own = &s->chains[0];
    const size_t dim = s->dim, row = mhcv_stein_row(s), first = mhcv_stein_first_target(s);
    if (own->batches.draws == 0)
        memcpy(own->origin, s->draw, row * sizeof(double));
    /* Chains may share their start, but not their first move. */
    if (!own->fingerprint && memcmp(own->origin, s->draw, row * sizeof(double)) != 0)
        own->fingerprint = hash_numbers(hash_numbers(0, own->origin, row), s->draw, row) | 1;

    const double *restrict draw = s->draw, *restrict gradient = draw + dim, *origin = own->origin;
    double *restrict term = s->terms;
    for (size_t j = first; j < first + mhcv_stein_targets(s); j++)
        *term++ = draw[j] - origin[j];
    for (size_t j = 0; j < dim; j++)
        *term++ = gradient[j];
    for (size_t i = 0; i < dim && dim <= MHCV_STEIN_OWN_PRODUCTS; i++) {
        const double offset = draw[i] - origin[i];
        if (dim > MHCV_STEIN_ALL_PRODUCTS)
            *term++ = offset * gradient[i];
        else
            for (size_t j = 0; j < dim; j++)
                *term++ = offset * gradient[j];
    }
    mhcv_batches_add(&own->batches, 1, s->terms);
    offer_draw(s);
}

mhcv_status mhcv_stein_push_block(mhcv_stein *s, size_t rows, const double *states,
                                  const double *gradients, const double *values)
{
    if (s && rows == 0)
        return MHCV_OK;
    if (!s || !states || (values != NULL) != (s->outputs > 0))
        return MHCV_ERROR_ARGUMENT;
    if (!gradients)
        return MHCV_ERROR_NO_GRADIENT;
    const size_t dim = s->dim, outputs = s->outputs;
    if (!mhcv_all_finite(states, rows * dim) || !mhcv_all_finite(gradients, rows * dim) ||
        !mhcv_all_finite(values, rows * outputs))
        return MHCV_ERROR_NOT_FINITE;
    for (size_t i = 0; i < rows; i++) {
        memcpy(s->draw, states + i * dim, dim * sizeof(double));
        memcpy(s->draw + dim, gradients + i * dim, dim * sizeof(double));
        if (values)
            memcpy(s->draw + 2 * dim, values + i * outputs, outputs * sizeof(double));
        add_draw(s);
    }
    return MHCV_OK;
}

mhcv_status mhcv_stein_push(mhcv_stein *s, const double *state, const double *gradient,
                            const double *values)
{
    return mhcv_stein_push_block(s, 1, state, gradient, values);
}

/* ---- Merging ---- */

static bool share_a_chain(const mhcv_stein *a, const mhcv_stein *b)
{
    for (size_t i = 0; i < a->chain_count; i++)
        for (size_t j = 0; a->chains[i].fingerprint && j < b->chain_count; j++)
            if (a->chains[i].fingerprint == b->chains[j].fingerprint)
                return true;
    return false;
}

/* Puts the sample of `other`, whose chains are now numbered from `shift`, before that of s. */
static void merge_samples(mhcv_stein *s, const mhcv_stein *other, size_t shift)
{
    if (s->spacing < other->spacing)
        s->spacing = other->spacing;
    while (sampled_at(s, s->spacing) + sampled_at(other, s->spacing) > MHCV_STEIN_SAMPLE)
        s->spacing *= 2;
    const size_t row = mhcv_stein_row(s), added = sampled_at(other, s->spacing);
    const size_t kept = copy_sample(s, s, s->spacing);
    memmove(s->sample + added * row, s->sample, kept * row * sizeof(double));
    memmove(s->stays + added, s->stays, kept * sizeof *s->stays);
    s->sampled = kept + copy_sample(s, other, s->spacing);
    for (size_t i = 0; i < added; i++)
        s->stays[i].chain += shift;
}

mhcv_status mhcv_stein_merge(mhcv_stein *s, const mhcv_stein *other)
{
    if (!s || !other)
        return MHCV_ERROR_ARGUMENT;
    if (s == other || s->dim != other->dim || s->outputs != other->outputs ||
        share_a_chain(s, other))
        return MHCV_ERROR_MISMATCH;
    const size_t first = other->chains[0].batches.draws == 0, shift = s->chain_count - first;
    if (!mhcv_stein_add_chains(s, other->chain_count - first))
        return MHCV_ERROR_MEMORY;
    for (size_t c = first; c < other->chain_count; c++) {
        const mhcv_stein_chain *from = &other->chains[c];
        mhcv_stein_chain *to = &s->chains[shift + c];
        mhcv_batches_copy(&to->batches, &from->batches);
        memcpy(to->origin, from->origin, mhcv_stein_row(s) * sizeof(double));
        to->fingerprint = from->fingerprint;
    }
    merge_samples(s, other, shift);
    return MHCV_OK;
}
