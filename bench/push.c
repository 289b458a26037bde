/* Times mhcv_accumulator_push against mhcv_accumulator_push_block; streaming.py builds and runs it.
 *
 *     push DIM DRAWS REPEATS
 *
 * Each line is a method, a kernel, and the least nanoseconds a draw for steps and for one block.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "mhcv.h"
#include "../csrc/tests/check.h"

typedef struct {
    mhcv_kernel kernel;
    size_t dim, draws;
    double *states, *proposals, *gradients, *log_ratios, *mean, *cov, *proposal_cov;
} chain;

static double *zeros(size_t count)
{
    double *numbers = calloc(count, sizeof(double));
    if (!numbers)
        exit(EXIT_FAILURE);
    return numbers;
}

static void require(mhcv_status status)
{
    if (status != MHCV_OK) {
        fprintf(stderr, "%s\n", mhcv_status_message(status));
        exit(EXIT_FAILURE);
    }
}

/* A chain for a standard Gaussian, at the optimal step of each kernel. */
static void draw(chain *c)
{
    const size_t dim = c->dim;
    const int mala = c->kernel == MHCV_MALA;
    const double c2 = mala ? 1.65 * 1.65 / cbrt((double)dim) : 2.38 * 2.38 / (double)dim;
    uint64_t seed = 1;
    for (size_t j = 0; j < dim; j++) {
        c->cov[j * dim + j] = 1;
        c->proposal_cov[j * dim + j] = c2;
        c->states[j] = check_normal(&seed);
    }
    for (size_t i = 0; i < c->draws; i++) {
        double *x = c->states + i * dim, *y = c->proposals + i * dim, change = 0;
        for (size_t j = 0; j < dim; j++) {
            c->gradients[i * dim + j] = -x[j];
            y[j] = x[j] * (mala ? 1 - c2 / 2 : 1) + sqrt(c2) * check_normal(&seed);
            change += x[j] * x[j] - y[j] * y[j];
        }
        c->log_ratios[i] = (mala ? c2 / 4 : 1) * change / 2;
        memcpy(x + dim, log(check_uniform(&seed)) < c->log_ratios[i] ? y : x, dim * sizeof *x);
    }
}

static double nanoseconds_a_draw(const chain *c, mhcv_method method, int single)
{
    mhcv_accumulator *a;
    require(mhcv_accumulator_create(&a, method, c->kernel, c->dim, c->proposal_cov, c->mean, c->cov));
    const clock_t start = clock();
    for (size_t i = 0; single && i < c->draws; i++)
        require(mhcv_accumulator_push(a, c->states + i * c->dim, c->proposals + i * c->dim,
                                      c->log_ratios[i], c->gradients + i * c->dim));
    if (!single)
        require(mhcv_accumulator_push_block(a, c->draws, c->states, c->proposals, c->log_ratios,
                                            c->gradients));
    const double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
    mhcv_accumulator_free(a);
    return 1e9 * seconds / (double)c->draws;
}

int main(int argc, char **argv)
{
    if (argc != 4)
        return EXIT_FAILURE;
    const size_t dim = strtoul(argv[1], NULL, 10), draws = strtoul(argv[2], NULL, 10);
    chain c = {MHCV_RWM,           dim,          draws,      zeros((draws + 1) * dim),
               zeros(draws * dim), zeros(draws * dim), zeros(draws), zeros(dim),
               zeros(dim * dim),   zeros(dim * dim)};
    for (int setting = 0; setting < 4; setting++) {
        const mhcv_method method = setting / 2 ? MHCV_POISSON : MHCV_PAPER;
        c.kernel = setting % 2 ? MHCV_MALA : MHCV_RWM;
        draw(&c);
        double step = INFINITY, block = INFINITY;
        for (int repeat = atoi(argv[3]); repeat > 0; repeat--) {
            step = fmin(step, nanoseconds_a_draw(&c, method, 1));
            block = fmin(block, nanoseconds_a_draw(&c, method, 0));
        }
        printf("%s %s %.2f %.2f\n", method == MHCV_PAPER ? "paper" : "poisson",
               c.kernel == MHCV_MALA ? "mala" : "rwm", step, block);
    }
    return EXIT_SUCCESS;
}
