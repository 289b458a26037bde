#include "stein_fit.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "../controls/least_squares.h"
#include "../controls/rows.h"

/* With fewer distinct draws than this for each feature, a held-out fit is mostly noise. */
#define DRAWS_PER_FEATURE 2
/* And this many more for each fold, or its residuals say little of the error. It was chosen on
 * the log of a Gamma(5). On Gumbel, logistic and Student targets, coverage falls short of the plain
 * mean's by at most 12, 5 and 3 points with 0, 2 and 4. */
#define DRAWS_PER_FOLD 4
/* Draws whose features are formed at once. */
#define FIT_ROWS 64

static bool has_all_products(const mhcv_stein *s) { return s->dim <= MHCV_STEIN_ALL_PRODUCTS; }

/* A sampler that updates a few coordinates at a time makes many distinct draws of few values. A
 * coordinate's controls would interpolate those, in the held-out fold too, and seem exact. */
static size_t fewest_values(const mhcv_stein *s)
{
    const size_t row = mhcv_stein_row(s);
    size_t fewest = s->sampled;
    for (size_t j = 0; j < s->dim; j++) {
        size_t values = 1;
        for (size_t r = 1; r < s->sampled; r++)
            values += s->sample[r * row + j] != s->sample[(r - 1) * row + j];
        fewest = values < fewest ? values : fewest;
    }
    return fewest;
}

static bool supports(const mhcv_stein_fit *fit, size_t features)
{
    return DRAWS_PER_FEATURE * features + DRAWS_PER_FOLD * MHCV_STEIN_FOLDS <= fit->distinct;
}

/* The centre is the mean of the distinct draws, and the scale their mean distance from it. */
static void find_units(mhcv_stein_fit *fit, const mhcv_stein *s)
{
    const size_t row = mhcv_stein_row(s);
    const double *const end = s->sample + s->sampled * row, share = 1 / (double)s->sampled;
    const double *origin = s->chains[s->chain_count - 1].origin;
    for (const double *draw = s->sample; draw < end; draw += row)
        for (size_t j = 0; j < row; j++)
            fit->center[j] += share * (draw[j] - origin[j]);
    for (size_t j = 0; j < row; j++)
        fit->center[j] += origin[j];
    for (const double *draw = s->sample; draw < end; draw += row)
        for (size_t j = 0; j < row; j++)
            fit->scale[j] += share * fabs(draw[j] - fit->center[j]);
    for (size_t j = 0; j < row; j++)
        fit->scale[j] = isnormal(fit->scale[j]) ? fit->scale[j] : 1;
}

/* The Cholesky factor of the sample's covariance in those units, or else the identity. */
static void find_shape(const mhcv_stein_fit *fit, const mhcv_stein *s, double *lower)
{
    const size_t dim = s->dim;
    double *u = fit->work;
    for (size_t r = 0; has_all_products(s) && r < s->sampled; r++)
        for (size_t i = 0; i < dim; i++) {
            u[i] = (s->sample[r * mhcv_stein_row(s) + i] - fit->center[i]) / fit->scale[i];
            mhcv_subtract_multiple(lower + i * dim, -u[i] / (double)s->sampled, u, i + 1);
        }
    if (!mhcv_cholesky(lower, dim))
        for (size_t i = 0; i < dim * dim; i++)
            lower[i] = i % (dim + 1) == 0;
}

static bool find_frame(mhcv_stein_fit *fit, const mhcv_stein *s)
{
    const size_t dim = s->dim;
    double *lower = calloc(2 * dim * dim, sizeof *lower);
    if (!lower)
        return false;
    double *other = lower + dim * dim;
    find_shape(fit, s, lower);
    for (size_t i = 0; i < dim; i++)
        for (size_t j = 0; j < dim; j++)
            other[j * dim + i] = lower[i * dim + j] *= fit->scale[i];
    fit->score = mhcv_matrix_create(other, dim);
    mhcv_invert_lower(lower, dim, other);
    fit->whiten = mhcv_matrix_create(other, dim);
    free(lower);
    return fit->score && fit->whiten;
}

/* Writes the features and the targets of a row of the sample, times the root of its weight. */
static void observe(mhcv_stein_fit *fit, const mhcv_stein *s, size_t index, double *out)
{
    const size_t dim = s->dim, padded = mhcv_padded(dim), first = mhcv_stein_first_target(s);
    const double *draw = s->sample + index * mhcv_stein_row(s);
    const double root = sqrt((double)mhcv_stein_weight(s->stays[index], s->spacing));
    double *offset = fit->work, *gradient = offset + padded, *z = gradient + padded;
    double *score = z + padded;
    for (size_t j = 0; j < dim; j++) {
        offset[j] = draw[j] - fit->center[j];
        gradient[j] = root * draw[dim + j];
    }
    MHCV_KERNELS(matrix)->apply(fit->whiten, offset, 1, z);
    MHCV_KERNELS(matrix)->apply(fit->score, gradient, 1, score);
    *out++ = root;
    for (size_t j = 0; j < dim; j++)
        *out++ = score[j];
    for (size_t i = 0; fit->degrees > 1 && i < dim; i++) {
        if (fit->crossed)
            for (size_t j = 0; j <= i; j++)
                *out++ = z[i] * score[j] + z[j] * score[i] + (i == j ? 2 * root : 0);
        else
            *out++ = offset[i] * gradient[i] + root;
    }
    for (size_t j = first; j < first + mhcv_stein_targets(s); j++)
        *out++ = root * (draw[j] - fit->center[j]) / fit->scale[j];
}

double mhcv_stein_square_sum(const mhcv_stein_fit *fit, const mhcv_stein *s,
                             const mhcv_stein_chain *chain, size_t batch, size_t j)
{
    const mhcv_batches *batches = &chain->batches;
    const double *gradient = batches->sums + batch * batches->width + mhcv_stein_targets(s);
    const double product = gradient[s->dim + j * (has_all_products(s) ? s->dim + 1 : 1)];
    return product + (chain->origin[j] - fit->center[j]) * gradient[j] +
           (double)mhcv_batches_draws(batches, batch);
}

const double *mhcv_stein_feature_sums(mhcv_stein_fit *fit, const mhcv_stein *s,
                                      const mhcv_stein_chain *chain, size_t batch)
{
    const size_t dim = s->dim, padded = mhcv_padded(dim);
    const mhcv_batches *batches = &chain->batches;
    const double *gradient = batches->sums + batch * batches->width + mhcv_stein_targets(s);
    const double *products = gradient + dim, draws = (double)mhcv_batches_draws(batches, batch);
    double *a = fit->work, *b = a + dim * padded, *const sums = b + dim * padded, *out = sums;
    *out++ = draws;
    memcpy(a, gradient, dim * sizeof *a);
    MHCV_KERNELS(matrix)->apply(fit->score, a, 1, b);
    for (size_t j = 0; j < dim; j++)
        *out++ = b[j];
    if (fit->degrees < 2)
        return sums;
    if (!fit->crossed) {
        for (size_t j = 0; j < dim; j++)
            *out++ = mhcv_stein_square_sum(fit, s, chain, batch, j);
        return sums;
    }
    /* From the sums of (x_i - center_i) g_j to those of (x_i - center_i) s_j, and of s_i z_j. */
    for (size_t i = 0; i < dim; i++)
        for (size_t j = 0; j < dim; j++)
            a[i * padded + j] =
                products[i * dim + j] + (chain->origin[i] - fit->center[i]) * gradient[j];
    MHCV_KERNELS(matrix)->apply(fit->score, a, dim, b);
    for (size_t i = 0; i < dim; i++)
        for (size_t j = 0; j < dim; j++)
            a[j * padded + i] = b[i * padded + j];
    MHCV_KERNELS(matrix)->apply(fit->whiten, a, dim, b);
    for (size_t i = 0; i < dim; i++)
        for (size_t j = 0; j <= i; j++)
            *out++ = b[i * padded + j] + b[j * padded + i] + (i == j ? 2 * draws : 0);
    return sums;
}

static void add_fold(mhcv_stein_fit *fit, const mhcv_stein *s, size_t fold,
                     mhcv_normal_equations *equations, double *rows)
{
    size_t held = 0;
    for (size_t i = 0; i < s->sampled; i++) {
        const size_t chain = (size_t)s->stays[i].chain;
        const size_t batch = (size_t)(s->stays[i].begin / s->chains[chain].batches.length);
        if (mhcv_stein_fold(fit, s, chain, batch) == fold)
            observe(fit, s, i, rows + held++ * equations->stride);
        if (held == FIT_ROWS || i + 1 == s->sampled) {
            mhcv_equations_add(equations, rows, held);
            held = 0;
        }
    }
}

static bool find_coefficients(mhcv_stein_fit *fit, const mhcv_stein *s)
{
    const size_t targets = mhcv_stein_targets(s);
    mhcv_normal_equations folds[MHCV_STEIN_FOLDS + 1], *factor = &folds[MHCV_STEIN_FOLDS];
    bool ready = true;
    for (size_t f = 0; f <= MHCV_STEIN_FOLDS; f++)
        ready &= mhcv_equations_init(&folds[f], fit->features[fit->degrees - 1], targets);
    for (size_t k = 0; k < fit->degrees; k++) {
        fit->beta[k] = calloc(MHCV_STEIN_FOLDS * fit->features[k], targets * sizeof(double));
        ready &= fit->beta[k] != NULL;
    }
    double *rows = mhcv_aligned_zeros(FIT_ROWS, factor->stride * sizeof *rows);
    ready &= rows != NULL;

    for (size_t f = 0; ready && f < MHCV_STEIN_FOLDS; f++)
        add_fold(fit, s, f, &folds[f], rows);
    for (size_t f = 0; ready && f < MHCV_STEIN_FOLDS; f++) {
        mhcv_equations_factor(folds, MHCV_STEIN_FOLDS, f, factor);
        for (size_t k = 0; k < fit->degrees; k++)
            mhcv_equations_solve(factor, fit->features[k],
                                 fit->beta[k] + f * fit->features[k] * targets);
    }
    for (size_t f = 0; f <= MHCV_STEIN_FOLDS; f++)
        free(folds[f].sums);
    free(rows);
    return ready;
}

bool mhcv_stein_fit_init(mhcv_stein_fit *fit, const mhcv_stein *s, size_t degrees)
{
    const size_t dim = s->dim, all_features = (dim + 1) * (dim + 2) / 2;
    *fit = (mhcv_stein_fit){.center = calloc(mhcv_stein_row(s), sizeof(double)),
                            .scale = calloc(mhcv_stein_row(s), sizeof(double)),
                            .before = calloc(s->chain_count + 1, sizeof(uint64_t)),
                            .distinct = fewest_values(s)};
    if (!fit->center || !fit->scale || !fit->before)
        return false;
    for (size_t c = 0; c < s->chain_count; c++)
        fit->before[c + 1] = fit->before[c] + s->chains[c].batches.draws;
    find_units(fit, s);
    fit->crossed = has_all_products(s) && supports(fit, all_features);
    fit->features[0] = 1 + dim;
    fit->features[1] = fit->crossed ? all_features : 1 + 2 * dim;
    while (fit->degrees < degrees && fit->degrees < (mhcv_stein_products(dim) ? 2u : 1u) &&
           supports(fit, fit->features[fit->degrees]))
        fit->degrees++;
    if (fit->degrees == 0)
        return true;
    fit->work = calloc(2 * (dim + 1) * mhcv_padded(dim) + fit->features[1], sizeof(double));
    return fit->work && find_frame(fit, s) && find_coefficients(fit, s);
}

void mhcv_stein_fit_free(mhcv_stein_fit *fit)
{
    free(fit->center);
    free(fit->scale);
    for (size_t k = 0; k < MHCV_STEIN_DEGREES; k++)
        free(fit->beta[k]);
    mhcv_matrix_free(fit->whiten);
    mhcv_matrix_free(fit->score);
    free(fit->before);
    free(fit->work);
}
