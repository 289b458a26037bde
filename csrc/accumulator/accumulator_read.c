/* The accumulator's results: the coefficients of its controls, its means and their errors. */
#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "accumulator.h"
#include "batch_error.h"

/* A fold is the same share of the time of every chain. */
#define FOLDS 8
/* Batches added together for the regression: 32 to 64 cells a chain fit one slope well, and
 * longer cells see more of the autocorrelation. */
#define CELL_BATCHES 4
/* The slope is 1 for an exact Gaussian. Beyond this it is more likely noise than a poor one. */
#define LARGEST_SLOPE 4.0
/* A proposal that is not finite takes a term out of the control, which biases its sum by about a
 * draw's share of the plain error. MHCV_POISSON is scaled down until the plain error that returns
 * is this many times the greatest such bias. */
#define LOST_MARGIN 4.0

/* Sums over cells of n draws whose sums are t and c: of n, t, c, t c / n and c c / n. */
typedef struct {
    double n, t, c, tc, cc;
} regression;

static double *column(const mhcv_batches *batches, size_t group, size_t j)
{
    return batches->sums + group * (batches->width / MHCV_GROUPS) + j;
}

static size_t fold_of(const mhcv_batches *batches, size_t batch)
{
    const size_t cells = (mhcv_batches_count(batches) + CELL_BATCHES - 1) / CELL_BATCHES;
    return batch / CELL_BATCHES * FOLDS / cells;
}

static void add_cells(const mhcv_batches *batches, size_t j, regression folds[FOLDS])
{
    const size_t count = mhcv_batches_count(batches);
    const double *ts = column(batches, MHCV_FIRST_MOMENTS, j);
    const double *cs = column(batches, MHCV_CONTROLS, j);
    for (size_t first = 0; first < count; first += CELL_BATCHES) {
        double t = 0, c = 0;
        for (size_t b = first; b < count && b < first + CELL_BATCHES; b++) {
            t += ts[b * batches->width];
            c += cs[b * batches->width];
        }
        const double n = fmin((double)(CELL_BATCHES * batches->length),
                              (double)(batches->draws - first * batches->length));
        regression *r = &folds[fold_of(batches, first)];
        *r = (regression){r->n + n, r->t + t, r->c + c, r->tc + t * c / n, r->cc + c * c / n};
    }
}

/* The theta that minimises the variance of t + theta c over the cells outside fold `without`. */
static double slope(const regression folds[FOLDS], size_t without)
{
    regression r = {0};
    for (size_t f = 0; f < FOLDS; f++)
        if (f != without)
            r = (regression){r.n + folds[f].n, r.t + folds[f].t, r.c + folds[f].c,
                             r.tc + folds[f].tc, r.cc + folds[f].cc};
    const double variance = r.n * r.cc - r.c * r.c;
    return variance > 0 ? fmin(fmax((r.t * r.c - r.n * r.tc) / variance, 0), LARGEST_SLOPE) : 0;
}

mhcv_status mhcv_snapshot_weigh(const mhcv_accumulator *a, mhcv_snapshot *snapshot)
{
    double *paper_theta = calloc(a->dim, sizeof(double));
    if (!paper_theta)
        return MHCV_ERROR_MEMORY;
    const double lost = snapshot->moments[0];
    if (a->paper) {
        mhcv_paper_theta(a->dim, snapshot->moments + 1, paper_theta);
        mhcv_paper_lost_bias(a->dim, snapshot->moments + 1, lost, snapshot->bias);
    }
    const double share = 1 / (1 + LOST_MARGIN * lost / sqrt((double)mhcv_accumulator_draws(a)));
    for (size_t j = 0; j < a->dim; j++) {
        regression folds[FOLDS] = {{0}};
        double theta[FOLDS];
        for (size_t c = 0; a->poisson && c < snapshot->chain_count; c++)
            add_cells(&snapshot->chains[c].batches, j, folds);
        for (size_t f = 0; f < FOLDS; f++)
            theta[f] = a->paper ? paper_theta[j] / a->scale[j] : share * slope(folds, f);
        for (size_t c = 0; c < snapshot->chain_count; c++) {
            const mhcv_batches *batches = &snapshot->chains[c].batches;
            double *controls = column(batches, MHCV_CONTROLS, j);
            for (size_t b = 0, count = mhcv_batches_count(batches); b < count; b++)
                controls[b * batches->width] *= theta[fold_of(batches, b)];
        }
    }
    free(paper_theta);
    return MHCV_OK;
}

/* The errors of the means of t. With `again`, those already there set the least bandwidths. */
static bool find_errors(const mhcv_snapshot *snapshot, size_t dim, bool again,
                        mhcv_batch_error *errors)
{
    mhcv_series *series = calloc(snapshot->chain_count, sizeof *series);
    double *autocorr_time = calloc(dim, sizeof *autocorr_time);
    for (size_t c = 0; series && c < snapshot->chain_count; c++) {
        const mhcv_batches *batches = &snapshot->chains[c].batches;
        series[c] = (mhcv_series){column(batches, MHCV_FIRST_MOMENTS, 0), batches->width,
                                  (size_t)batches->length, (size_t)batches->draws};
    }
    for (size_t j = 0; again && autocorr_time && j < dim; j++)
        autocorr_time[j] = errors[j].autocorr_time;
    const bool found =
        series && autocorr_time &&
        mhcv_standard_errors(series, snapshot->chain_count, dim, autocorr_time, errors);
    free(series);
    free(autocorr_time);
    return found;
}

/* The mean of t, or of t^2, for coordinate j. */
static double average(const mhcv_snapshot *snapshot, size_t group, size_t j)
{
    double sum = 0, draws = 0;
    for (size_t c = 0; c < snapshot->chain_count; c++) {
        const mhcv_batches *batches = &snapshot->chains[c].batches;
        for (size_t b = 0, count = mhcv_batches_count(batches); b < count; b++)
            sum += column(batches, group, j)[b * batches->width];
        draws += (double)batches->draws;
    }
    return sum / draws;
}

/* Whether the plain errors are more than the rounding of the sums. */
static bool has_moved(const mhcv_snapshot *snapshot, size_t dim, const mhcv_batch_error *plain)
{
    for (size_t j = 0; j < dim; j++)
        if (plain[j].error > 64 * DBL_EPSILON * fabs(average(snapshot, MHCV_FIRST_MOMENTS, j)))
            return true;
    return false;
}

/* The effect on each mean of one more independent draw, as far out as a Gaussian's farthest. */
static void allow_for_far_ends(const mhcv_snapshot *snapshot, size_t dim,
                               const mhcv_batch_error *plain, double *far)
{
    for (size_t j = 0; j < dim; j++) {
        const double mean = average(snapshot, MHCV_FIRST_MOMENTS, j);
        const double variance = average(snapshot, MHCV_SECOND_MOMENTS, j) - mean * mean;
        const double effective = fmax(variance / (plain[j].error * plain[j].error), 1);
        far[j] = sqrt(fmax(2 * log(effective) * variance, 0)) / effective;
    }
}

static mhcv_status add_controls(const mhcv_accumulator *a, mhcv_snapshot *snapshot,
                                mhcv_batch_error *errors)
{
    const mhcv_status status = mhcv_snapshot_weigh(a, snapshot);
    if (status != MHCV_OK)
        return status;
    for (size_t c = 0; c < snapshot->chain_count; c++) {
        const mhcv_batches *batches = &snapshot->chains[c].batches;
        for (size_t b = 0, count = mhcv_batches_count(batches); b < count; b++)
            for (size_t j = 0; j < a->dim; j++)
                column(batches, MHCV_FIRST_MOMENTS, j)[b * batches->width] +=
                    column(batches, MHCV_CONTROLS, j)[b * batches->width];
    }
    return find_errors(snapshot, a->dim, true, errors) ? MHCV_OK : MHCV_ERROR_MEMORY;
}

static mhcv_status read_means(const mhcv_accumulator *a, bool corrected, double *mean, double *mcse)
{
    if (!a)
        return MHCV_ERROR_ARGUMENT;
    if (mhcv_accumulator_draws(a) == 0)
        return MHCV_ERROR_EMPTY;
    if (corrected && mhcv_accumulator_unlawful(a))
        return MHCV_ERROR_PROPOSAL_LAW;
    mhcv_snapshot snapshot;
    mhcv_batch_error *errors = calloc(a->dim, sizeof *errors);
    double *far = calloc(a->dim, sizeof *far);
    mhcv_status status = mhcv_snapshot_take(a, &snapshot);
    if (status == MHCV_OK && !(errors && far && find_errors(&snapshot, a->dim, false, errors)))
        status = MHCV_ERROR_MEMORY;
    const bool moved = status == MHCV_OK && has_moved(&snapshot, a->dim, errors);
    if (moved && corrected && !a->smooth)
        allow_for_far_ends(&snapshot, a->dim, errors, far);
    if (status == MHCV_OK && corrected)
        status = add_controls(a, &snapshot, errors);
    for (size_t j = 0; status == MHCV_OK && j < a->dim; j++) {
        const double value = a->mean[j] + a->scale[j] * average(&snapshot, MHCV_FIRST_MOMENTS, j);
        const double rounding = mhcv_rounding_error(value, a->scale[j]);
        if (!isfinite(value))
            status = MHCV_ERROR_NUMERICAL;
        if (mean)
            mean[j] = value;
        const double error = moved ? a->scale[j] * hypot(errors[j].error, far[j]) : NAN;
        if (mcse)
            mcse[j] = hypot(error, corrected ? rounding + snapshot.bias[j] : 0);
    }
    mhcv_snapshot_free(&snapshot);
    free(errors);
    free(far);
    return status;
}

mhcv_status mhcv_accumulator_read(const mhcv_accumulator *a, double *mean, double *mcse)
{
    return read_means(a, true, mean, mcse);
}

mhcv_status mhcv_accumulator_read_plain(const mhcv_accumulator *a, double *mean, double *mcse)
{
    return read_means(a, false, mean, mcse);
}
