// A random-walk Metropolis sampler in C. The lines that mention mhcv add variance reduction.
//
//     MHCV=$(python -c "import mhcv; print(mhcv.get_include())")     # or a copy of csrc/
//     cc -O2 -I"$MHCV" sampler.c "$MHCV"/*.c -lm -o sampler
//     ./sampler [FILE]
//
// Coordinate j is the log of a Gamma(shape[j]) variable, so its mean is digamma(shape[j]). FILE
// receives the chain: each step's state, proposal and log ratio, as doubles.
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "mhcv.h"

enum { DIM = 3, DRAWS = 100000 };
static const double shape[DIM] = {10, 20, 40};

static double log_density(const double *x)
{
    double sum = 0;
    for (int j = 0; j < DIM; j++)
        sum += shape[j] * x[j] - exp(x[j]);
    return sum;
}

static double uniform(uint64_t *seed)
{
    *seed = *seed * UINT64_C(6364136223846793005) + 1;
    return ((double)(*seed >> 12) + 0.5) * 0x1p-52;
}

static double normal(uint64_t *seed)
{
    const double radius = sqrt(-2 * log(uniform(seed)));
    return radius * cos(6.283185307179586 * uniform(seed));
}

static void check(mhcv_status status)
{
    if (status != MHCV_OK) {
        fprintf(stderr, "mhcv: %s\n", mhcv_status_message(status));
        exit(EXIT_FAILURE);
    }
}

int main(int argc, char **argv)
{
    FILE *file = argc > 1 ? fopen(argv[1], "wb") : NULL;
    if (argc > 1 && !file) {
        perror(argv[1]);
        return EXIT_FAILURE;
    }

    /* The Laplace approximation, and a proposal of the same shape. */
    double mode[DIM], cov[DIM * DIM] = {0}, proposal_cov[DIM * DIM] = {0};
    for (int j = 0; j < DIM; j++) {
        mode[j] = log(shape[j]);
        cov[j * DIM + j] = 1 / shape[j];
        proposal_cov[j * DIM + j] = 2 / shape[j];
    }

    mhcv_accumulator *accumulator;
    check(mhcv_check_version(MHCV_VERSION));
    check(mhcv_accumulator_create(&accumulator, MHCV_POISSON, MHCV_RWM, DIM, proposal_cov, mode,
                                  cov));

    uint64_t seed = 1;
    double x[DIM], y[DIM];
    memcpy(x, mode, sizeof x);
    for (int i = 0; i < DRAWS; i++) {
        for (int j = 0; j < DIM; j++)
            y[j] = x[j] + sqrt(proposal_cov[j * DIM + j]) * normal(&seed);
        const double log_ratio = log_density(y) - log_density(x);
        check(mhcv_accumulator_push(accumulator, x, y, log_ratio, NULL));
        if (file) {
            fwrite(x, sizeof x, 1, file);
            fwrite(y, sizeof y, 1, file);
            fwrite(&log_ratio, sizeof log_ratio, 1, file);
        }
        if (log(uniform(&seed)) < log_ratio)
            memcpy(x, y, sizeof x);
    }

    double mean[DIM], mcse[DIM], plain_mean[DIM], plain_mcse[DIM];
    check(mhcv_accumulator_read(accumulator, mean, mcse));
    check(mhcv_accumulator_read_plain(accumulator, plain_mean, plain_mcse));
    mhcv_accumulator_free(accumulator);

    printf("%16s %10s %16s %10s\n", "mean", "mcse", "plain_mean", "plain_mcse");
    for (int j = 0; j < DIM; j++)
        printf("%16.13f %10.3e %16.13f %10.3e\n", mean[j], mcse[j], plain_mean[j], plain_mcse[j]);
    return file && fclose(file) != 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
