/* Log densities: the one signature that the sampler calls, and the built-in models. */
#ifndef MHCV_DENSITY_H
#define MHCV_DENSITY_H

#include <stddef.h>

#include "team.h"
#include "../vector/isa.h"

/* Returns 0 for success, a positive number to reject x, and a negative number to stop the run.
 * `grad` always points to `dim` doubles. */
typedef int (*mhcv_density)(size_t dim, const double *x, double *grad, double *logp,
                            void *user_data);

/* The same at `count` points, for a model that gains by sharing work among them. The rows of x and
 * grad are padded. A point's results have the same bits whatever the others are. */
typedef void (*mhcv_densities)(size_t dim, size_t count, const double *x, double *grad,
                               double *logp, void *user_data);

/* A padded array has this length and ends in zeros, so that it holds whole vectors of any width. */
#define MHCV_PADDED(count) (((size_t)(count) + 7) / 8 * 8)

/* A lower triangular matrix that is diagonal beyond its first `head` rows. */
typedef struct {
    size_t dim;
    size_t head;            /* dim, or a multiple of 8 */
    const double *columns;  /* the `head` padded columns of the dense corner */
    const double *rows;     /* its `head` padded rows */
    const double *diagonal; /* padded */
} mhcv_triangle;

/* The `user_data` of a built-in density. Threads share the model, but never the work space. */
typedef struct {
    const void *model;
    double *work;    /* MHCV_DENSITY_WORK(dim) doubles, or mhcv_regression_work for that model */
    mhcv_team *team; /* threads that help with a regression, or null */
} mhcv_bound_model;

#define MHCV_DENSITY_WORK(dim) (10 * MHCV_PADDED(dim))

/* The density exp(log_peak - |whiten (x - mean)|^2 / 2). */
typedef struct {
    const double *mean; /* padded */
    mhcv_triangle whiten;
    double log_peak;
} mhcv_gaussian;

/* The sum of `count` such densities. */
typedef struct {
    const mhcv_gaussian *components;
    size_t count;
} mhcv_mixture;

/* A row with the linear predictor t adds log sigmoid(t) or log Phi(t), times any weight; or else
 * count t - exp(t). The rows of binary data are negated where the response is 0. In the last two
 * links the last coordinate is the log of a scale s, and a row adds -t^2 / (2 s^2), or
 * count t + (count + weight s) log sigmoid(-t). */
typedef enum { MHCV_LOGIT, MHCV_PROBIT, MHCV_LOG, MHCV_NORMAL, MHCV_NEGATIVE_BINOMIAL } mhcv_link;

/* Rows in a panel of the design matrix: eight vectors of AVX2 hide the latency of its products. */
#define MHCV_PANEL 32

#define MHCV_SINGLE_PANEL 64

/* A design matrix in single precision, and the likelihood's slopes at a centre near the mode. */
typedef struct {
    const float *design;             /* [panels][dim][MHCV_SINGLE_PANEL] */
    const double *centre, *gradient; /* padded */
    const double *slopes;            /* of each row's term, in its predictor */
    const float *chances;            /* in their place for a logit with no weights, or null */
    const struct mhcv_regression *exact;
} mhcv_single;

/* A column that is constant within a panel, as an intercept or a dummy often is, is kept there as
 * one number. The rows that fill the last panel are zero, with an offset that silences them. */
typedef struct mhcv_regression {
    mhcv_link link;
    size_t panels;
    size_t parts;                /* of the panels: each is summed alone, by any one thread */
    const size_t *starts;        /* panel p owns entries starts[p], ..., starts[p + 1] - 1 of */
    const size_t *columns;       /* the index of each column that varies, and */
    const double *varying;       /* its MHCV_PANEL values */
    const double *constants;     /* [panels][padded dim]: the others' values, and 0 for those */
    const double *offset;        /* [panels][MHCV_PANEL] */
    const double *counts;        /* the same shape, as are the weights */
    const double *inverse_scale; /* padded: 1 / prior sd, or 0 for a flat prior */
    double log_constant;
    const double *weights; /* or null */
    /* What depends on s alone. Each of `distinct` padded values y adds, as often as it `repeats`,
     * -log s for MHCV_NORMAL, or log Gamma(y + s) - log Gamma(s) for MHCV_NEGATIVE_BINOMIAL. */
    size_t distinct;
    const double *values, *repeats;
    /* If not null, this has the design and the size of a panel, and `offset` the centre's t. */
    const mhcv_single *single;
} mhcv_regression;

/* Doubles of work space for `count` points: for each helper, and for the caller. */
static inline size_t mhcv_regression_scratch(size_t dim, size_t count)
{
    return count * (9 * MHCV_PADDED(dim) + 16);
}

static inline size_t mhcv_regression_work(const mhcv_regression *model, size_t dim, size_t count)
{
    const size_t again = model->single ? model->single->exact->parts : 0;
    const size_t results = (model->parts * count + again) * (MHCV_PADDED(dim) + 8);
    return mhcv_regression_scratch(dim, count) + results + 2 * MHCV_PADDED(dim);
}

/* The value scale E^power of a standard exponential E. */
typedef struct {
    double scale, power;
} mhcv_stretch;

/* Stochastic volatility; volatility.h defines the state. The arrays are padded, and run
 * over t = 0, ..., dim - 4. All of m and h is measured from `level`. */
typedef struct {
    const double *log_square; /* log(r_t^2) - level, and -infinity at t = 0 */
    const double *slope;      /* return t's log likelihood is about slope h - curvature h^2 / 2 */
    const double *curvature;
    double level;
    double m_mean, m_precision; /* the Gaussian prior of m */
    double phi_a, phi_b;        /* the beta prior of (1 + phi) / 2 */
    double s2_shape, s2_rate;   /* the gamma prior of s^2 */
    mhcv_stretch decay, noise;  /* -log((1 + phi) / 2) and s */
} mhcv_volatility;

/* `value` leaves `grad` alone, and is the cheaper for it. */
typedef struct {
    mhcv_density value, with_gradient;
    mhcv_densities values, with_gradients; /* or null */
} mhcv_density_pair;

struct mhcv_density_kernels {
    mhcv_density_pair gaussian, mixture, regression, volatility;
    /* Writes (m, phi, s^2, h_0, h_1, ...) for the state x. */
    void (*volatility_natural)(size_t dim, const double *x, double *natural,
                               const mhcv_bound_model *bound);
};
MHCV_DECLARE_KERNELS(density);

#endif
