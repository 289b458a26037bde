/* A saved mhcv_stein. Format 2 is these words (see bytes.h):
 *
 *     "mhcv stn", the format, dim, the outputs, the chains, the sample's spacing and its rows
 *     for each chain: its fingerprint, origin, draws and batch length, and 256 batches
 *     for each row of the sample: its chain, the beginning and end of its stay, and the draw
 *     whether it is smooth (format 1 lacks this line)
 *     a hash of all that
 *
 * A change to any of it needs a new format, and these must stay readable.
 */
#include "bytes.h"
#include "stein_accumulator.h"

#define STEIN_MAGIC UINT64_C(0x6e7473207663686d)
#define STEIN_FORMAT 2

typedef struct {
    uint64_t magic, format, dim, outputs, chains, spacing, sampled;
} stein_header;

static void walk_stein_header(mhcv_cursor *at, stein_header *h)
{
    uint64_t *const fields[] = {&h->magic,  &h->format,  &h->dim,    &h->outputs,
                                &h->chains, &h->spacing, &h->sampled};
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        mhcv_walk_word(at, fields[i]);
}

static void walk_stein_body(mhcv_cursor *at, const mhcv_stein *s)
{
    const size_t row = mhcv_stein_row(s);
    for (size_t c = 0; c < s->chain_count; c++) {
        mhcv_walk_word(at, &s->chains[c].fingerprint);
        mhcv_walk_numbers(at, s->chains[c].origin, row);
        mhcv_walk_batches(at, &s->chains[c].batches);
    }
    for (size_t i = 0; i < s->sampled && !at->failed; i++) {
        mhcv_stein_stay *stay = &s->stays[i];
        mhcv_walk_word(at, &stay->chain);
        mhcv_walk_word(at, &stay->begin);
        mhcv_walk_word(at, &stay->end);
        mhcv_walk_numbers(at, s->sample + i * row, row);
        at->failed |= stay->chain >= s->chain_count || stay->begin >= stay->end ||
                      stay->end > s->chains[stay->chain].batches.draws ||
                      mhcv_stein_weight(*stay, s->spacing) == 0;
    }
}

static void write_stein(mhcv_cursor *at, const mhcv_stein *s)
{
    walk_stein_header(at, &(stein_header){STEIN_MAGIC, STEIN_FORMAT, s->dim, s->outputs,
                                          s->chain_count, s->spacing, s->sampled});
    walk_stein_body(at, s);
    mhcv_walk_word(at, &(uint64_t){s->smooth});
    mhcv_walk_word(at, &(uint64_t){at->hash});
}

size_t mhcv_stein_saved_size(const mhcv_stein *s)
{
    mhcv_cursor at = {.size = SIZE_MAX};
    if (s)
        write_stein(&at, s);
    return at.position;
}

mhcv_status mhcv_stein_save(const mhcv_stein *s, void *bytes, size_t size)
{
    if (!s || !bytes || size < mhcv_stein_saved_size(s))
        return MHCV_ERROR_ARGUMENT;
    write_stein(&(mhcv_cursor){.to = bytes, .size = size}, s);
    return MHCV_OK;
}

static mhcv_status read_stein(mhcv_cursor *at, mhcv_stein **stein)
{
    stein_header h = {0};
    walk_stein_header(at, &h);
    if (h.magic == STEIN_MAGIC && h.format > STEIN_FORMAT)
        return MHCV_ERROR_VERSION;
    const size_t batch_words = at->size / MHCV_WORD / MHCV_BATCHES;
    if (at->failed || h.magic != STEIN_MAGIC || !mhcv_hash_matches(at->from, at->size) ||
        h.dim > batch_words || h.outputs > batch_words || h.chains == 0 || h.spacing == 0 ||
        h.sampled > MHCV_STEIN_SAMPLE)
        return MHCV_ERROR_CORRUPT;
    const mhcv_status status = mhcv_stein_create(stein, (size_t)h.dim, (size_t)h.outputs);
    if (status != MHCV_OK)
        return status == MHCV_ERROR_MEMORY ? status : MHCV_ERROR_CORRUPT;
    mhcv_stein *s = *stein;
    if (h.chains > batch_words / s->chains[0].batches.width)
        return MHCV_ERROR_CORRUPT;
    if (!mhcv_stein_add_chains(s, (size_t)h.chains - 1))
        return MHCV_ERROR_MEMORY;
    s->spacing = h.spacing;
    s->sampled = (size_t)h.sampled;
    walk_stein_body(at, s);
    if (h.format > 1)
        mhcv_walk_word(at, &s->smooth);
    return !at->failed && at->position + MHCV_WORD == at->size ? MHCV_OK : MHCV_ERROR_CORRUPT;
}

mhcv_status mhcv_stein_load(mhcv_stein **stein, const void *bytes, size_t size)
{
    if (!stein)
        return MHCV_ERROR_ARGUMENT;
    *stein = NULL;
    if (!bytes)
        return MHCV_ERROR_ARGUMENT;
    const mhcv_status status = read_stein(&(mhcv_cursor){.from = bytes, .size = size}, stein);
    if (status != MHCV_OK) {
        mhcv_stein_free(*stein);
        *stein = NULL;
    }
    return status;
}
