/* What one core of this machine can do at best, printed as "name rate" lines (a second). */
#define _POSIX_C_SOURCE 200809L

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "vector/vec_math.h"

/* Independent sums: enough to hide the latency of two pipes, few enough to stay in registers. */
enum { CHAINS = 12, ROUNDS = 5 };
/* Doubles that stay in the first cache; German's design matrix; far more than any cache holds. */
enum { SMALL = 1536, DESIGN = 24960, LARGE = 3 << 24 };

static volatile double sink, one = 1;

static void keep(const vec *sums)
{
    for (int i = 0; i < CHAINS; i++)
        for (int lane = 0; lane < MHCV_LANES; lane++)
            sink += sums[i][lane];
}

static void multiply_add(double *data, size_t n, size_t passes)
{
    vec sums[CHAINS], factor = vec_splat(one / 2), term = vec_splat(one);
    for (int i = 0; i < CHAINS; i++)
        sums[i] = vec_splat(data[i] + i);
    for (size_t step = 0; step < n * passes / (CHAINS * MHCV_LANES); step++)
#pragma GCC unroll 12
        for (int i = 0; i < CHAINS; i++)
            sums[i] = sums[i] * factor + term;
    keep(sums);
}

static void exponential(double *data, size_t n, size_t passes)
{
    for (size_t pass = 0; pass < passes; pass++)
        for (size_t i = 0; i < n; i += MHCV_LANES)
            vec_store(data + i, vec_exp_normal(-vec_load(data + i)));
}

static void read_all(double *data, size_t n, size_t passes)
{
    vec sums[CHAINS] = {{0}};
    for (size_t pass = 0; pass < passes; pass++)
        for (size_t start = 0; start < n; start += CHAINS * MHCV_LANES)
#pragma GCC unroll 12
            for (int i = 0; i < CHAINS; i++)
                sums[i] += vec_load(data + start + i * MHCV_LANES);
    keep(sums);
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static void report(const char *name, void (*work)(double *, size_t, size_t), double *data, size_t n,
                   double units)
{
    size_t passes = LARGE / n;
    double best = 1e9;
    for (int round = 0; round < ROUNDS; round++) {
        double started = now();
        work(data, n, passes);
        double taken = now() - started;
        best = taken < best ? taken : best;
    }
    printf("%s %g\n", name, units * n * passes / best);
}

int main(void)
{
    double *data = aligned_alloc(64, LARGE * sizeof *data);
    if (!data)
        return 1;
    for (size_t i = 0; i < LARGE; i++)
        data[i] = one;
    report("fma", multiply_add, data, SMALL, 1);
    report("exp", exponential, data, SMALL, 1);
    report("cache", read_all, data, DESIGN, sizeof *data);
    report("memory", read_all, data, LARGE, sizeof *data);
    free(data);
    return 0;
}
