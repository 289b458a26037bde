// Hamiltonian Monte Carlo in C. The lines that mention mhcv add variance reduction.
//
//     cc -O2 hmc.c $(pkg-config --cflags --libs mhcv) -o hmc        # or see CMakeLists.txt
//
// Coordinate j is the log of a Gamma(shape[j]) variable: smooth and unbounded, as Stein controls
// need. The outputs are its value and its square, with means digamma and trigamma + digamma^2.
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "mhcv.h"

enum { DIM = 3, OUTPUTS = 2 * DIM, CHAINS = 2, WARMUP = 200, DRAWS = 10000, LEAPS = 5 };
static const double shape[DIM] = {10, 20, 40};

typedef struct {
    double x[DIM], gradient[DIM], log_density;
} point;

static void evaluate(point *p)
{
    p->log_density = 0;
    for (int j = 0; j < DIM; j++) {
        p->log_density += shape[j] * p->x[j] - exp(p->x[j]);
        p->gradient[j] = shape[j] - exp(p->x[j]);
    }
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

/* One trajectory of the leapfrog integrator, with a random step and the masses shape[j]. */
static point transition(point start, uint64_t *seed)
{
    const double step = 0.2 + 0.2 * uniform(seed);
    double momentum[DIM], log_ratio = -start.log_density;
    for (int j = 0; j < DIM; j++) {
        momentum[j] = sqrt(shape[j]) * normal(seed);
        log_ratio += momentum[j] * momentum[j] / shape[j] / 2;
    }
    point end = start;
    for (int leap = 0; leap < LEAPS; leap++) {
        for (int j = 0; j < DIM; j++) {
            momentum[j] += step / 2 * end.gradient[j];
            end.x[j] += step * momentum[j] / shape[j];
        }
        evaluate(&end);
        for (int j = 0; j < DIM; j++)
            momentum[j] += step / 2 * end.gradient[j];
    }
    for (int j = 0; j < DIM; j++)
        log_ratio -= momentum[j] * momentum[j] / shape[j] / 2;
    return log(uniform(seed)) < log_ratio + end.log_density ? end : start;
}

static mhcv_stein *run_chain(uint64_t seed)
{
    point p;
    for (int j = 0; j < DIM; j++)
        p.x[j] = log(shape[j]);
    evaluate(&p);
    for (int i = 0; i < WARMUP; i++)
        p = transition(p, &seed);

    mhcv_stein *stein;
    check(mhcv_stein_create(&stein, DIM, OUTPUTS));
    check(mhcv_stein_declare_smooth(stein)); /* only if you know that it is */
    for (int i = 0; i < DRAWS; i++) {
        p = transition(p, &seed);
        double values[OUTPUTS];
        for (int j = 0; j < DIM; j++) {
            values[j] = p.x[j];
            values[DIM + j] = p.x[j] * p.x[j];
        }
        check(mhcv_stein_push(stein, p.x, p.gradient, values));
    }
    return stein;
}

int main(void)
{
    check(mhcv_check_version(MHCV_VERSION));
    mhcv_stein *all = run_chain(1);
    for (uint64_t seed = 2; seed <= CHAINS; seed++) {
        mhcv_stein *other = run_chain(seed);
        check(mhcv_stein_merge(all, other));
        mhcv_stein_free(other);
    }

    double mean[OUTPUTS], mcse[OUTPUTS], plain_mean[OUTPUTS], plain_mcse[OUTPUTS];
    check(mhcv_stein_read(all, mean, mcse));
    check(mhcv_stein_read_plain(all, plain_mean, plain_mcse));
    mhcv_stein_free(all);

    printf("%16s %10s %16s %10s\n", "mean", "mcse", "plain_mean", "plain_mcse");
    for (int j = 0; j < OUTPUTS; j++)
        printf("%16.13f %10.3e %16.13f %10.3e\n", mean[j], mcse[j], plain_mean[j], plain_mcse[j]);
    return EXIT_SUCCESS;
}
