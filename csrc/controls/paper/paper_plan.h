/* The inside of a plan and its scratch, shared by the files of this folder.
 *
 * With u = (x_j - mean_j) / sd_j and the squared Mahalanobis radius rho2, coordinate j has
 *
 *     G = sum over two waves of  weight * 2 sinh(slope u) exp(-gamma rho2).
 *
 * Let the whitened proposal be N(k, c2 I), with |k|^2 = k2 and standardised coordinate kappa. Put
 * e = 1 + 2 c2 gamma, m2 = (k2 + (c2 slope)^2) / e^2, b = slope / e and h = 2 c2 slope / e^2.
 * A wave adds to a_g, the mean of G(y) times the Gaussian's acceptance,
 *
 *     weight * A * [exp(b kappa) M(d, m2 + h kappa) - exp(-b kappa) M(d, m2 - h kappa)],
 *     A = e^(-d / 2) exp((c2 slope^2 / 2 - gamma k2) / e),
 *
 * where M has s2 = c2 / e. Differentiating exp(m2 / (2 s2)) M in m2 raises df by two, so
 *
 *     [...] = 2 sum over odd n of (b kappa)^n / n! * M(d + 2 n, m2).
 *
 * M falls with df, so this converges at least as fast as the series of sinh. Thus G and a_g are
 * odd polynomials, in u and in kappa, whose coefficients all coordinates of a state share. An
 * argument beyond the polynomials' reach takes the closed forms instead.
 */
#ifndef MHCV_PAPER_PLAN_H
#define MHCV_PAPER_PLAN_H

#include "../../special/ladder.h"
#include "../matrix.h"
#include "paper.h"
#include "paper_table.h"

#define MHCV_PAPER_WAVES 2
/* The most terms of a polynomial: those that the RWM row of Table 1 needs. */
#define MHCV_PAPER_TERMS 15
/* A state's summary: the mean acceptance a, then the coefficients of a_g. */
#define MHCV_PAPER_SUMMARY (1 + MHCV_PAPER_TERMS)
/* The most rows of a tile, the part of a block that is worked on at once. */
#define MHCV_PAPER_TILE 128

typedef struct {
    double sign, log_weight, slope, gamma;
    double e;
    double log_tilted; /* log |weight A| at k2 = 0 */
    /* sign * 2 z^n / n! for odd n, at z = slope and at z = b */
    double series[MHCV_PAPER_TERMS], tilted_series[MHCV_PAPER_TERMS];
    mhcv_ladder ladder; /* M(d + 2 n) for odd n, one rung a term */
} mhcv_paper_wave;

struct mhcv_paper_plan {
    size_t dim, tile;
    bool mala;
    double c2, tau2;
    mhcv_paper_wave waves[MHCV_PAPER_WAVES];
    size_t terms;
    double reach;
    /* Padded rows, in one allocation. `drift` is c2 sd / 2, which scales a gradient. */
    double *mean, *sd, *inverse_sd, *drift, *zeros;
    mhcv_matrix *whiten;      /* the inverse Cholesky factor of the correlations */
    mhcv_matrix *correlation; /* MALA only */
    mhcv_paper_table *table;
};

/* The moments are the count of rows, then these arrays of dim numbers. F is x - mean, S is
 * G + PG, and LAG sums (G_i - PG_{i - 1})^2. */
enum {
    MHCV_PAPER_SUM_F,
    MHCV_PAPER_SUM_S,
    MHCV_PAPER_SUM_FS,
    MHCV_PAPER_SUM_LAG,
    MHCV_PAPER_FIRST_G,
    MHCV_PAPER_LAST_PG,
    MHCV_PAPER_MOMENTS
};

/* A tile's points are its proposals, then those of its states that are not the proposal before. */
struct mhcv_paper_scratch {
    /* By row. `weight` is the acceptance probability less the Gaussian's. */
    size_t run[MHCV_PAPER_TILE];
    double weight[MHCV_PAPER_TILE];
    size_t lost; /* proposals that are not finite */
    /* By run of equal states. */
    size_t runs, first[MHCV_PAPER_TILE + 1], point[MHCV_PAPER_TILE];
    double state_rho2[MHCV_PAPER_TILE], k2[MHCV_PAPER_TILE];
    /* By point. */
    double rho2[2 * MHCV_PAPER_TILE];
    _Alignas(64) double coefficients[MHCV_PAPER_SUMMARY * 2 * MHCV_PAPER_TILE];
    double spare_cell[MHCV_PAPER_SUMMARY * MHCV_PAPER_POWERS];
    /* Padded rows, in one allocation. By point: u and G. By run: u, kappa, and a_g - a G. */
    double *u, *g, *state_u, *kappa, *expected;
};

struct mhcv_paper_kernels {
    /* out[n * stride + i] = entry n of the summary of state i, for count <= MHCV_PAPER_TILE. */
    void (*summarise)(const mhcv_paper_plan *plan, const double *k2, const double *rho2,
                      size_t count, double *out, size_t stride);
    /* The summary at a place within a cell of the table. */
    void (*read_cell)(const mhcv_paper_plan *plan, const double *cell, double rho, double k,
                      double *summary);
    void (*values)(const mhcv_paper_plan *plan, mhcv_paper_scratch *scratch, const mhcv_rows *rows,
                   double *g, double *pg);
    size_t (*add)(const mhcv_paper_plan *plan, mhcv_paper_scratch *scratch, const mhcv_rows *rows,
                  const size_t *edges, double *sums, double *moments,
                  const mhcv_paper_riders *riders);
};
MHCV_DECLARE_KERNELS(paper);

/* The closed forms of G and of a_g for one coordinate. */
double mhcv_paper_g(const mhcv_paper_plan *plan, double u, double rho2);
double mhcv_paper_accepted_g(const mhcv_paper_plan *plan, double kappa, double k2, double rho2);

#endif
