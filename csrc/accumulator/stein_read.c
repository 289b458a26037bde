/* mhcv_stein's results: each target's mean under the degree that leaves it the least error. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "batch_error.h"
#include "stein_unseen.h"

/* The chance that a read refuses a sound chain, were its batch means Gaussian. They are skewed, so
 * this is set far below what could be tolerated. */
#define FALSE_REFUSALS 1e-8
/* The share of a wall's greatest bias that is a standard error; WALL_SHARE of the Python package. */
#define WALL_SHARE 0.7
/* A correction of this many plain errors is no accident, whatever the shape of its cause. */
#define SUSPECT_SHIFT 3.0

/* Batch sums for every chain, and the mean and error of each column. The columns are the targets,
 * the same as each degree corrects them, and the checks. */
typedef struct {
    size_t targets, checks, width;
    double *sums; /* (chains, MHCV_BATCHES, width) */
    mhcv_series *series;
    double *means, *autocorr_time;
    mhcv_batch_error *errors;
    double *feature_means;
} stein_table;

static bool table_init(stein_table *t, const mhcv_stein_fit *fit, const mhcv_stein *s)
{
    /* The checks are g_j and (x_j - center_j) g_j + 1, as far as the controls go. */
    const size_t targets = mhcv_stein_targets(s), checks = fit->degrees * s->dim;
    const size_t width = (1 + fit->degrees) * targets + checks;
    *t = (stein_table){targets,
                       checks,
                       width,
                       calloc(s->chain_count * MHCV_BATCHES, width * sizeof(double)),
                       calloc(s->chain_count, sizeof *t->series),
                       calloc(width, sizeof(double)),
                       calloc(width, sizeof(double)),
                       calloc(width, sizeof *t->errors),
                       calloc(fit->features[MHCV_STEIN_DEGREES - 1], sizeof(double))};
    return t->sums && t->series && t->means && t->autocorr_time && t->errors && t->feature_means;
}

static void table_free(stein_table *t)
{
    free(t->sums);
    free(t->series);
    free(t->means);
    free(t->autocorr_time);
    free(t->errors);
    free(t->feature_means);
}

/* Writes one batch's row of the table. */
static void tabulate_batch(stein_table *t, mhcv_stein_fit *fit, const mhcv_stein *s, size_t c,
                           size_t batch, double *row)
{
    const mhcv_stein_chain *chain = &s->chains[c];
    const size_t dim = s->dim, targets = mhcv_stein_targets(s);
    const mhcv_batches *batches = &chain->batches;
    const double *sums = batches->sums + batch * batches->width;
    const double draws = (double)mhcv_batches_draws(batches, batch);
    double *out = row;
    for (size_t j = 0, at = mhcv_stein_first_target(s); j < targets; j++, at++)
        *out++ = (sums[j] + draws * (chain->origin[at] - fit->center[at])) / fit->scale[at];
    if (fit->degrees == 0)
        return;

    const size_t fold = mhcv_stein_fold(fit, s, c, batch);
    const double *features = mhcv_stein_feature_sums(fit, s, chain, batch);
    mhcv_subtract_multiple(t->feature_means, -1 / (double)fit->before[s->chain_count], features,
                           fit->features[fit->degrees - 1]);
    for (size_t k = 0; k < fit->degrees; k++, out += targets) {
        const double *beta = fit->beta[k] + fold * fit->features[k] * targets;
        memcpy(out, row, targets * sizeof *out);
        for (size_t i = 1; i < fit->features[k]; i++)
            mhcv_subtract_multiple(out, features[i], beta + i * targets, targets);
    }

    for (size_t j = 0; j < dim; j++)
        *out++ = sums[targets + j] * fit->scale[j];
    for (size_t j = 0; fit->degrees > 1 && j < dim; j++)
        *out++ = mhcv_stein_square_sum(fit, s, chain, batch, j);
}

static bool tabulate(stein_table *t, mhcv_stein_fit *fit, const mhcv_stein *s)
{
    const double share = 1 / (double)mhcv_stein_draws(s);
    for (size_t c = 0; c < s->chain_count; c++) {
        const mhcv_batches *batches = &s->chains[c].batches;
        double *sums = t->sums + c * MHCV_BATCHES * t->width;
        t->series[c] =
            (mhcv_series){sums, t->width, (size_t)batches->length, (size_t)batches->draws};
        for (size_t b = 0; b < mhcv_batches_count(batches); b++) {
            tabulate_batch(t, fit, s, c, b, sums + b * t->width);
            mhcv_subtract_multiple(t->means, -share, sums + b * t->width, t->width);
        }
    }
    /* The plain series set the least bandwidths of the corrected ones. */
    if (!mhcv_standard_errors(t->series, s->chain_count, t->targets, NULL, t->errors))
        return false;
    for (size_t j = t->targets; j < t->width - t->checks; j++)
        t->autocorr_time[j] = t->errors[j % t->targets].autocorr_time;
    return fit->degrees == 0 ||
           mhcv_standard_errors(t->series, s->chain_count, t->width, t->autocorr_time, t->errors);
}

/* Whether some check is too far from zero. Student's tail beyond t is below
 * (1 + t^2 / dof)^(-dof / 2). */
static bool identity_fails(const stein_table *t, size_t dim)
{
    for (size_t check = 0; check < t->checks; check++) {
        const size_t j = t->width - t->checks + check;
        /* Products that are too small by chance shrink their own error in proportion. */
        const double shrinkage = check < dim ? 1 : fmin(1, fabs(1 - t->means[j]));
        const double ratio = t->means[j] * shrinkage / t->errors[j].error, dof = t->errors[j].dof;
        if (dof / 2 * log1p(ratio * ratio / dof) > log((double)t->checks / FALSE_REFUSALS))
            return true;
    }
    return false;
}

/* The error of a column, widened by Student's 97.5% point over the normal one (from its series in
 * 1 / dof), since the caller is not told the degrees of freedom. */
static double widened_error(const stein_table *t, size_t column)
{
    const mhcv_batch_error e = t->errors[column];
    return e.error * (1 + (1.2104 + (1.4401 + 1.3035 / e.dof) / e.dof) / e.dof);
}

/* Noise in the coefficients ties the folds together, which batch means cannot see. This is the
 * jackknife's error, over the folds' fits of degree k + 1, of the correction to target j. It is
 * large when the controls' means are, as in a run that has missed a tail. */
static double coefficient_error(const stein_table *t, const mhcv_stein_fit *fit, size_t k, size_t j)
{
    double corrections[MHCV_STEIN_FOLDS] = {0}, mean = 0, squares = 0;
    for (size_t f = 0; f < MHCV_STEIN_FOLDS; f++) {
        const double *beta = fit->beta[k] + f * fit->features[k] * t->targets + j;
        for (size_t i = 1; i < fit->features[k]; i++)
            corrections[f] += t->feature_means[i] * beta[i * t->targets];
        mean += corrections[f] / MHCV_STEIN_FOLDS;
    }
    for (size_t f = 0; f < MHCV_STEIN_FOLDS; f++)
        squares += (corrections[f] - mean) * (corrections[f] - mean);
    return sqrt(squares * (MHCV_STEIN_FOLDS - 1) / MHCV_STEIN_FOLDS);
}

static bool any_chain_moved(const mhcv_stein *s)
{
    for (size_t c = 0; c < s->chain_count; c++)
        if (s->chains[c].fingerprint)
            return true;
    return false;
}

/* The effect of one more independent draw at the far end of target j. One that has not varied is
 * taken to move by one if it is a whole number, and else by its own size. */
static double far_end(const stein_table *t, const mhcv_stein_unseen *unseen, double value, size_t j)
{
    if (unseen->reach[j] == 0)
        return (value == floor(value) ? 1 : fabs(value)) / unseen->effective;
    return unseen->reach[j] * fmin(t->errors[j].error * t->errors[j].error / unseen->variance[j], 1);
}

/* The effect of a wall on a mean that was corrected by `shift`. The plain mean has no such bias, so
 * there is a limit to it. */
static double wall_effect(double bias, double shift, double plain_error)
{
    const double limit = hypot(plain_error, shift);
    return fabs(shift) > SUSPECT_SHIFT * plain_error ? limit : fmin(WALL_SHARE * bias, limit);
}

static mhcv_status conclude(const stein_table *t, const mhcv_stein_fit *fit,
                            const mhcv_stein_unseen *unseen, const mhcv_stein *s, double *mean,
                            double *mcse)
{
    for (size_t j = 0, at = mhcv_stein_first_target(s); j < t->targets; j++, at++) {
        const double plain_error = widened_error(t, j);
        const bool biased = unseen->crossed[j] && unseen->bias[j] > plain_error;
        double best = t->means[j], least = plain_error, rounding = 0;
        for (size_t k = 0; k < fit->degrees && !biased; k++) {
            const size_t column = (k + 1) * t->targets + j;
            const double error = hypot(widened_error(t, column), coefficient_error(t, fit, k, j));
            if (error < least) {
                best = t->means[column];
                least = error;
                rounding = mhcv_rounding_error(fit->center[at], fit->scale[at]);
            }
        }
        const double far = far_end(t, unseen, fit->center[at], j);
        if (rounding == 0)
            least = isnan(least) ? least : fmax(least, far);
        else if (!s->smooth)
            least = hypot(least, fmax(far, wall_effect(unseen->bias[j], best - t->means[j],
                                                       plain_error)));
        const double value = fit->center[at] + fit->scale[at] * best;
        if (!isfinite(value))
            return MHCV_ERROR_NUMERICAL;
        if (mean)
            mean[j] = value;
        /* A target that has not varied has an error only once every coordinate has moved. */
        const bool known = any_chain_moved(s) && (plain_error > 0 || fit->distinct > 1);
        if (mcse)
            mcse[j] = known ? hypot(fit->scale[at] * least, rounding) : NAN;
    }
    return MHCV_OK;
}

static mhcv_status read_degrees(const mhcv_stein *s, size_t degrees, double *mean, double *mcse)
{
    if (!s)
        return MHCV_ERROR_ARGUMENT;
    if (mhcv_stein_draws(s) == 0)
        return MHCV_ERROR_EMPTY;
    mhcv_stein_fit fit;
    stein_table table = {0};
    mhcv_stein_unseen unseen = {0};
    mhcv_status status = MHCV_ERROR_MEMORY;
    if (mhcv_stein_fit_init(&fit, s, degrees) && table_init(&table, &fit, s) &&
        tabulate(&table, &fit, s) &&
        mhcv_stein_unseen_init(&unseen, &fit, s, fit.degrees > 0 && !s->smooth))
        status = identity_fails(&table, s->dim) ? MHCV_ERROR_STEIN_IDENTITY
                                                : conclude(&table, &fit, &unseen, s, mean, mcse);
    mhcv_stein_unseen_free(&unseen);
    table_free(&table);
    mhcv_stein_fit_free(&fit);
    return status;
}

mhcv_status mhcv_stein_read(const mhcv_stein *s, double *mean, double *mcse)
{
    return read_degrees(s, MHCV_STEIN_DEGREES, mean, mcse);
}

mhcv_status mhcv_stein_read_plain(const mhcv_stein *s, double *mean, double *mcse)
{
    return read_degrees(s, 0, mean, mcse);
}
