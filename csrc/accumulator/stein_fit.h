/* The regression of mhcv_stein's targets on its controls.
 *
 * With z the state whitened by the sample and s the gradient in z, the controls of degree 1 are
 * s_j, and those of degree 2 are z_i s_j + z_j s_i + 2 [i = j]. Where not all products were kept, or
 * the draws are too few for them, degree 2 has only the squares (x_j - center_j) g_j + 1.
 *
 * The chains, laid end to end, are cut into folds, and each is corrected by a fit to the others, so
 * that overfitting neither biases the mean nor shrinks its error bar. Short chains thus stay whole,
 * where cutting each would leave its folds correlated.
 */
#ifndef MHCV_STEIN_FIT_H
#define MHCV_STEIN_FIT_H

#include "stein_accumulator.h"
#include "../controls/matrix.h"

enum { MHCV_STEIN_FOLDS = 8, MHCV_STEIN_DEGREES = 2 };

typedef struct {
    double *center, *scale; /* of each column of the sample; targets are fitted in these units */
    size_t distinct;        /* values that the sample has of its least moved coordinate */
    bool crossed;           /* degree 2 has all products, not only the squares */
    size_t degrees;         /* as many as the sample supports, which may be none */
    size_t features[MHCV_STEIN_DEGREES]; /* the intercept, and the controls up to each degree */
    double *beta[MHCV_STEIN_DEGREES];    /* (folds, features, targets) */
    mhcv_matrix *whiten, *score;         /* z from x - center, and s from the gradient */
    uint64_t *before;                    /* the draws before each chain, and then all of them */
    double *work;
} mhcv_stein_fit;

/* Fits up to `degrees` degrees. False if there is no memory; free the fit in either case. */
bool mhcv_stein_fit_init(mhcv_stein_fit *fit, const mhcv_stein *s, size_t degrees);
void mhcv_stein_fit_free(mhcv_stein_fit *fit);

static inline size_t mhcv_stein_fold(const mhcv_stein_fit *fit, const mhcv_stein *s, size_t chain,
                                     size_t batch)
{
    const uint64_t place = fit->before[chain] + batch * s->chains[chain].batches.length;
    return (size_t)(place * MHCV_STEIN_FOLDS / fit->before[s->chain_count]);
}

/* The sum over one batch of (x_j - center_j) g_j + 1, where the accumulator keeps any products. */
double mhcv_stein_square_sum(const mhcv_stein_fit *fit, const mhcv_stein *s,
                             const mhcv_stein_chain *chain, size_t batch, size_t j);

/* The sums of the features over one batch, for a fit that has a degree. They last until the next
 * call. */
const double *mhcv_stein_feature_sums(mhcv_stein_fit *fit, const mhcv_stein *s,
                                      const mhcv_stein_chain *chain, size_t batch);

#endif
