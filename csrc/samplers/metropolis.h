/* The Metropolis-Hastings step: random walk (RWM) or Langevin (MALA), for any density. */
#ifndef MHCV_METROPOLIS_H
#define MHCV_METROPOLIS_H

#include <stdbool.h>
#include <stdint.h>

#include "density.h"

typedef struct {
    void *state;
    uint64_t (*next)(void *state); /* 64 random bits */
} mhcv_bits;

/* What some chains share. A chain's proposal has covariance C = step^2 factor factor', and mean x,
 * or x + drift C gradient. */
typedef struct {
    mhcv_density density;
    mhcv_densities densities; /* used in its place, unless null */
    void *user_data;
    mhcv_triangle factor;
    bool langevin;
    const int *stop; /* another thread may set it, to end the run before the next step */
} mhcv_metropolis;

/* Row i gets the state before step i, and the move proposed from it. */
typedef struct {
    double *states, *proposals, *log_ratio, *log_density;
    double *gradients; /* MALA only */
} mhcv_trace;

/* One chain. The log density is finite, and for MALA so is the gradient. */
typedef struct {
    double *point;
    double *gradient; /* MALA only */
    double log_density, step, drift;
    mhcv_bits bits;
    mhcv_trace trace;
} mhcv_walker;

typedef enum {
    MHCV_RUN_COMPLETE,
    MHCV_RUN_STOPPED,
    MHCV_RUN_FAILED,   /* the density returned a negative `code` */
    MHCV_RUN_UNBOUNDED /* the log density was +infinity */
} mhcv_run_status;

/* After FAILED or UNBOUNDED, row `steps` of the proposals of `chain` holds the point at fault. */
typedef struct {
    mhcv_run_status status;
    size_t steps, chain;
    int code;
} mhcv_run;

/* Random numbers are made for as many steps at once as fit in about this many doubles. */
#define MHCV_NOISE_BATCH 256
#define MHCV_NOISE_ROOM(dim) (MHCV_NOISE_BATCH + MHCV_PADDED(dim) + 16)
#define MHCV_METROPOLIS_WORK(dim) (7 * MHCV_PADDED(dim) + 4 * MHCV_NOISE_ROOM(dim))

/* The most chains that advance together: by then the cost of reading a design matrix is gone. */
#define MHCV_MOST_WALKERS 32

struct mhcv_metropolis_kernels {
    /* Takes `steps` steps of `count` chains. Each uses a fixed number of random bits, so a chain
     * gets the same rows however its run is cut into calls, and whichever chains go with it.
     * `work` holds MHCV_METROPOLIS_WORK(dim) doubles for each chain. */
    mhcv_run (*advance)(const mhcv_metropolis *sampler, mhcv_walker *walkers, size_t count,
                        size_t steps, double *work);
};
MHCV_DECLARE_KERNELS(metropolis);

#endif
