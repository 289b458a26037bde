#include "proposal_audit.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Minus the log of the chance that one test ever fails on a sound sampler. */
#define AUDIT_LEVEL 21.0
/* A variance this far from the declared one passes: it covers rounding and does no visible harm. */
#define AUDIT_SLACK 0.02
/* A record that is more standard deviations away is taken to be out of reach, which saves the cost
 * of its probability and only makes the test milder. */
#define AUDIT_REACH 3.0

bool mhcv_audit_init(mhcv_audit *audit, size_t dim, const double *proposal_cov, bool mala,
                     size_t most_rows)
{
    *audit = (mhcv_audit){
        .dim = dim,
        .tallies = calloc(dim * MHCV_AUDIT_NUMBERS, sizeof(double)),
        .inverse_sd = calloc(dim, sizeof(double)),
        .cov = mala ? mhcv_matrix_create(proposal_cov, dim) : NULL,
        .work = mhcv_aligned_zeros(2 * most_rows * mhcv_padded(dim), sizeof(double)),
    };
    for (size_t j = 0; audit->inverse_sd && j < dim; j++)
        audit->inverse_sd[j] = 1 / sqrt(proposal_cov[j * dim + j]);
    return audit->tallies && audit->inverse_sd && audit->work && (audit->cov || !mala);
}

void mhcv_audit_free(mhcv_audit *audit)
{
    free(audit->tallies);
    free(audit->inverse_sd);
    free(audit->work);
    if (audit->cov)
        mhcv_matrix_free(audit->cov);
}

/* Chernoff's bound on a sum of `terms` squared standard normals, as minus its log. */
static double surprise_of_squares(double squares, double terms)
{
    const double high = squares / terms / (1 + AUDIT_SLACK);
    const double ratio = high > 1 ? high : fmin(squares / terms / (1 - AUDIT_SLACK), 1);
    return terms / 2 * (ratio - 1 - log(ratio));
}

/* The same for a count of events that falls short of the sum of their probabilities. */
static double surprise_of_count(double count, double expected)
{
    return count < expected ? expected - count - count * log(expected / fmax(count, 1)) : 0;
}

/* `side` is the record, its breaks and their expected number. */
static void follow_record(double *side, double centre, double proposal, double inverse_sd)
{
    const double distance = (side[0] - centre) * inverse_sd;
    if (distance < AUDIT_REACH)
        side[2] += erfc(distance * 0.7071067811865476) / 2;
    if (proposal > side[0]) {
        side[0] = proposal;
        side[1]++;
    }
}

void mhcv_audit_add(mhcv_audit *audit, const mhcv_rows *rows)
{
    const size_t dim = audit->dim, padded = mhcv_padded(dim);
    double *gradients = audit->work, *pulls = gradients + rows->count * padded;
    if (audit->cov) {
        for (size_t i = 0; i < rows->count; i++)
            memcpy(gradients + i * padded, rows->gradients + i * dim, dim * sizeof(double));
        MHCV_KERNELS(matrix)->apply(audit->cov, gradients, rows->count, pulls);
    }
    const double steps = (double)(audit->steps + rows->count);
    double surprise = 0;
    for (size_t j = 0; j < dim; j++) {
        double tally[MHCV_AUDIT_NUMBERS], *up = tally + MHCV_AUDIT_SIDES, *down = up + 3;
        memcpy(tally, audit->tallies + j * MHCV_AUDIT_NUMBERS, sizeof tally);
        if (audit->steps == 0)
            down[0] = -(up[0] = rows->states[j]);
        for (size_t i = 0; i < rows->count; i++) {
            const double centre = rows->states[i * dim + j] + pulls[i * padded + j] / 2;
            const double proposal = rows->proposals[i * dim + j];
            const double noise = (proposal - centre) * audit->inverse_sd[j];
            tally[MHCV_AUDIT_SQUARES] += noise * noise;
            follow_record(up, centre, proposal, audit->inverse_sd[j]);
            follow_record(down, -centre, -proposal, audit->inverse_sd[j]);
        }
        memcpy(audit->tallies + j * MHCV_AUDIT_NUMBERS, tally, sizeof tally);
        surprise = fmax(surprise, surprise_of_squares(tally[MHCV_AUDIT_SQUARES], steps));
        surprise = fmax(surprise, surprise_of_count(up[1], up[2]));
        surprise = fmax(surprise, surprise_of_count(down[1], down[2]));
    }
    audit->steps += rows->count;
    audit->failed |= surprise > AUDIT_LEVEL + log((double)dim);
}
