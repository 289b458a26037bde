/* The long-run variance of a series is its spectrum at frequency zero. It is estimated by the
 * mean square of the lowest cosine coefficients of the batch means. Those are nearly independent
 * normals, so the mean over its standard error follows Student's law, and the bias falls as the
 * square of the bandwidth where that of plain batch means falls only linearly.
 *
 * A series with autocorrelation time tau has a flat spectrum up to a frequency of about 1/tau.
 * A grid of bandwidths is scored in one pass, and the widest one that its own estimate of tau
 * supports is kept. */
#include "batch_error.h"

#include <math.h>

enum {
    FREQUENCIES = 64, /* a chain; more degrees of freedom would not change an interval */
    BANDWIDTHS = 40,  /* four an octave: from one batch to the length of any chain */
    FEWEST = 4        /* coefficients in all, however short the run */
};

static const double PI = 3.14159265358979323846;

/* Autocorrelation times for each coefficient. At four, the spectrum of an AR(1) series falls by
 * 5% on average across the band, which the curvature term below restores. */
static const double TIMES_PER_COEFFICIENT = 4.0;

/* Sums over chains for one bandwidth, each weighted by the chain's share of the draws. */
typedef struct {
    double power, curvature, inverse_dof;
} band;

static size_t whole_batches(const mhcv_series *chain)
{
    return chain->length ? chain->draws / chain->length : 0;
}

static double batch_mean(const mhcv_series *chain, size_t batch)
{
    return chain->sums[batch * chain->stride] / (double)chain->length;
}

static double chain_mean(const mhcv_series *chain)
{
    const size_t batches = whole_batches(chain);
    double sum = 0;
    for (size_t b = 0; b < batches; b++)
        sum += batch_mean(chain, b) - batch_mean(chain, 0);
    return batches ? batch_mean(chain, 0) + sum / (double)batches : 0;
}

/* power[j] estimates the spectrum at j + 1 half-cycles a chain. Goertzel's recurrence runs all
 * frequencies side by side, so the loop vectorises. */
static void cosine_power(const mhcv_series *chain, double mean, double power[FREQUENCIES])
{
    const size_t batches = whole_batches(chain);
    double twice_cos[FREQUENCIES], last[FREQUENCIES] = {0}, before[FREQUENCIES] = {0};
    for (int j = 0; j < FREQUENCIES; j++)
        twice_cos[j] = 2 * cos(PI * (j + 1) / (double)batches);
    for (size_t b = batches; b-- > 0;) {
        const double y = batch_mean(chain, b) - mean;
        for (int j = 0; j < FREQUENCIES; j++) {
            const double next = y + twice_cos[j] * last[j] - before[j];
            before[j] = last[j];
            last[j] = next;
        }
    }
    for (int j = 0; j < FREQUENCIES; j++) {
        const double gap = last[j] - before[j], cos2_half = (2 + twice_cos[j]) / 4;
        power[j] = 2 * (double)chain->length / (double)batches * gap * gap * cos2_half;
    }
}

static double grid_memory(double length, int index) { return length * exp2(index / 4.0); }

static void add_chain(const mhcv_series *chain, double share, double length, double fewest,
                      band bands[BANDWIDTHS])
{
    const size_t batches = whole_batches(chain);
    const double draws = (double)batches * (double)chain->length;
    const double most = fmin(FREQUENCIES, (double)batches - 1);
    double power[FREQUENCIES], curvature[FREQUENCIES];
    cosine_power(chain, chain_mean(chain), power);
    for (int j = 0; j < FREQUENCIES; j++) {
        const double half_frequency = PI * (j + 1) / (2 * draws);
        curvature[j] = power[j] * half_frequency * half_frequency + (j ? curvature[j - 1] : 0);
        power[j] += j ? power[j - 1] : 0;
    }
    for (int g = 0; g < BANDWIDTHS; g++) {
        const double wanted = round(draws / (TIMES_PER_COEFFICIENT * grid_memory(length, g)));
        const int used = (int)fmin(most, fmax(fewest, wanted));
        bands[g].power += share * power[used - 1] / used;
        bands[g].curvature += share * curvature[used - 1] / used;
        bands[g].inverse_dof += share * share / used;
    }
}

/* Whether a ratio of mean squares with these degrees of freedom is beyond chance (p < 1e-4 or
 * so), by Paulson's cube-root approximation to the F distribution. */
static int beyond_chance(double ratio, double top_dof, double bottom_dof)
{
    const double top = 2 / (9 * top_dof), bottom = 2 / (9 * bottom_dof), root = cbrt(ratio);
    return (1 - bottom) * root - (1 - top) > 3.7 * sqrt(top + bottom * root * root);
}

/* What the batch means say without regard to their order. */
typedef struct {
    double draws, chains;    /* all draws; the chains that have a whole batch */
    double spectral, length; /* draws in chains of two batches or more; their mean batch length */
    double between;          /* the long-run variance that the spread of chain means implies */
    double variance;         /* of a batch mean about the grand mean */
} spread;

static spread spread_of(const mhcv_series *chains, size_t count)
{
    spread s = {0};
    double batched = 0, mean = 0;
    for (size_t c = 0; c < count; c++) {
        const size_t batches = whole_batches(&chains[c]);
        const double n = (double)batches * (double)chains[c].length;
        s.draws += (double)chains[c].draws;
        if (batches == 0)
            continue;
        const double gap = chain_mean(&chains[c]) - mean;
        batched += n;
        mean += gap * (n / batched);
        s.between += gap * gap * n * (1 - n / batched);
        s.chains += 1;
        s.spectral += batches > 1 ? n : 0;
        s.length += n * (double)chains[c].length;
    }
    for (size_t c = 0; c < count; c++)
        for (size_t b = 0; b < whole_batches(&chains[c]); b++) {
            const double gap = batch_mean(&chains[c], b) - mean;
            s.variance += gap * gap * (double)chains[c].length / batched;
        }
    s.length /= fmax(batched, 1);
    s.between /= fmax(s.chains - 1, 1);
    return s;
}

mhcv_batch_error mhcv_standard_error(const mhcv_series *chains, size_t count, double memory)
{
    const spread s = spread_of(chains, count);
    const mhcv_batch_error from_chain_means = {sqrt(s.between / s.draws), s.chains - 1,
                                               s.draws / fmax(s.chains, 1), 0};
    if (!isfinite(s.variance) || (s.spectral == 0 && s.chains < 2))
        return (mhcv_batch_error){NAN, NAN, NAN, 0};
    if (s.spectral == 0)
        return from_chain_means;
    if (s.variance == 0)
        return (mhcv_batch_error){0, FREQUENCIES, s.length, 0};

    band bands[BANDWIDTHS] = {{0, 0, 0}};
    for (size_t c = 0; c < count; c++) {
        const size_t batches = whole_batches(&chains[c]);
        if (batches > 1)
            add_chain(&chains[c], (double)batches * (double)chains[c].length / s.spectral,
                      s.length, ceil(FEWEST / s.chains), bands);
    }

    int g = 0;
    while (g + 1 < BANDWIDTHS &&
           grid_memory(s.length, g + 1) <= fmax(memory, bands[g].power / s.variance))
        g++;
    /* The spectrum of an AR(1) series is its value at zero over 1 + (frequency * tau / 2)^2. */
    const double tau = bands[g].power / s.variance, dof = 1 / bands[g].inverse_dof;
    const double within =
        bands[g].power + bands[g].curvature * fmax(0, tau * tau - s.length * s.length);

    if (s.chains > 1 && s.between > within &&
        beyond_chance(fmin(s.between / within, 1e30), s.chains - 1, dof))
        return (mhcv_batch_error){from_chain_means.error, s.chains - 1, s.between / s.variance, 1};
    const double pooled = (dof * within + (s.chains - 1) * s.between) / (dof + s.chains - 1);
    return (mhcv_batch_error){sqrt(pooled / s.draws), dof + s.chains - 1, pooled / s.variance, 0};
}
