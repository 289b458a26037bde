/* The log posterior of a regression at several points, in one pass over its design matrix.
 *
 * The rows are cut into parts for threads, and a part into blocks that stay in the second-level
 * cache while each tile of points takes its turn. The parts' results are added in order, so the
 * bits depend neither on the threads nor on the other points.
 */
#ifndef MHCV_VECTOR_REGRESSION_H
#define MHCV_VECTOR_REGRESSION_H

#include "regression_single.h"

/* Entries of the design in a block: with the next block, 256 kB. */
#define REGRESSION_BLOCK 16384
/* A lane's product gains at most 16 factors of at most 2 in a panel: this many cannot overflow. */
#define PANELS_PER_LOG 32

/* The running sums of a tile lie together in a thread's scratch. */
typedef struct {
    double *totals;
    regression_sums sums;
} regression_tile;

MHCV_INLINE regression_tile regression_tile_at(size_t dim, size_t first, size_t points,
                                               double *scratch)
{
    double *totals = scratch + mhcv_regression_scratch(dim, first);
    double *whole = totals + points * 2 * MHCV_LANES;
    return (regression_tile){totals, {whole, whole + points * MHCV_PADDED(dim)}};
}

/* Takes points first .. first + points through panels begin .. end. */
MHCV_INLINE void regression_sweep(const regression_job *job, size_t first, size_t points,
                                  size_t begin, size_t end, double *scratch,
                                  regression_prefetch *shared)
{
    const mhcv_regression *model = job->model;
    const size_t dim = job->dim, padded = MHCV_PADDED(dim);
    const regression_tile tile = regression_tile_at(dim, first, points, scratch);
    regression_prefetch pace = *shared, *const ahead = points > 1 ? &pace : NULL;
    regression_total totals[TILE_POINTS];
    memcpy(totals, tile.totals, points * sizeof *totals);
    /* A full tile adds the gradients of two like panels at once, and so halves its stores. */
    vec slopes[2 * TILE_POINTS][PANEL_VECTORS];
    bool waiting = false;
    for (size_t at = begin; at < end; at++) {
        const regression_panel panel = regression_panel_at(model, dim, at);
        vec(*t)[PANEL_VECTORS] = slopes + waiting * points;
        regression_predict(panel, points, job->x + first * padded, t, ahead);
        for (size_t p = 0; !model->weights && p < points; p++)
            regression_link(model->link, panel.counts, t[p], job->with_gradient, &totals[p]);
        for (size_t p = 0; model->weights && p < points; p++) {
            const size_t last = p * padded + dim - 1;
            const double log_scale = job->x[first * padded + last];
            const double pull = regression_weighted(model, at, log_scale, t[p], &totals[p]);
            if (job->with_gradient)
                tile.sums.whole[last] += pull;
        }
        if (job->with_gradient) {
            regression_constants(panel, points, t, tile.sums.whole);
            if (waiting) {
                const regression_panel before = regression_panel_at(model, dim, at - 1);
                regression_varying(before, 2, points, slopes, tile.sums.spread, ahead);
                waiting = false;
            } else if (points == TILE_POINTS && at + 1 < end &&
                       regression_alike(panel, regression_panel_at(model, dim, at + 1))) {
                waiting = true;
            } else {
                regression_varying(panel, 1, points, slopes, tile.sums.spread, ahead);
            }
        }
        for (size_t p = 0; (at + 1) % PANELS_PER_LOG == 0 && p < points; p++)
            totals[p] = regression_take_log(totals[p]);
    }
    memcpy(tile.totals, totals, points * sizeof *totals);
    *shared = pace;
}

/* The same sums for one point and the logit link. Its predictors wait on memory and its likelihoods
 * on arithmetic, so each panel's predictors are woven into the likelihoods of the one before. */
MHCV_INLINE void regression_weave(const regression_job *job, size_t first, bool with_gradient,
                                  size_t begin, size_t end, double *scratch)
{
    enum { HEIGHT = PANEL_VECTORS < TILE_SUMS ? PANEL_VECTORS : TILE_SUMS };
    const mhcv_regression model = *job->model;
    const size_t dim = job->dim;
    const double *x = job->x + first * MHCV_PADDED(dim);
    const regression_tile tile = regression_tile_at(dim, first, 1, scratch);
    regression_total total = regression_total_at(tile.totals);
    regression_panel ahead = regression_panel_at(&model, dim, begin);
    vec next[1][TILE_SUMS], slopes[1][PANEL_VECTORS], base = regression_base(ahead, x);
    for (size_t k = 0; k < HEIGHT; k++)
        next[0][k] = vec_load(ahead.offset + k * MHCV_LANES);
    regression_add(ahead, 0, ahead.count, 0, HEIGHT, 1, x, next, NULL);

    for (size_t at = begin; at < end; at++) {
        const regression_panel panel = ahead;
        ahead = regression_panel_at(&model, dim, at + 1 < end ? at + 1 : at);
        const size_t count = at + 1 < end ? ahead.count : 0;
        logit_row rows[HEIGHT];
        vec sum = {0};
#pragma GCC unroll 8
        for (size_t k = 0; k < HEIGHT; k++) {
            rows[k] = logit_begin(next[0][k] + base, &sum);
            next[0][k] = vec_load(ahead.offset + k * MHCV_LANES);
        }
        total.sum += sum;
        base = regression_base(ahead, x);
#pragma GCC unroll 2
        for (size_t half = 0; half < 2; half++) {
            for (size_t k = half * HEIGHT / 2; k < (half + 1) * HEIGHT / 2; k++) {
                const vec slope = logit_finish(rows + k, &total.product);
                if (with_gradient)
                    slopes[0][k] = slope;
            }
            regression_add(ahead, half * count / 2, (half + 1) * count / 2, 0, HEIGHT, 1, x, next,
                           NULL);
        }
        if (with_gradient) {
            regression_constants(panel, 1, slopes, tile.sums.whole);
            regression_varying(panel, 1, 1, slopes, tile.sums.spread, NULL);
        }
        if ((at + 1) % PANELS_PER_LOG == 0)
            total = regression_take_log(total);
    }
    regression_total_store(tile.totals, total);
}

/* A function of its own keeps the loop's variables in registers. */
__attribute__((noinline)) static void regression_lone_logit(const regression_job *job, size_t first,
                                                            size_t begin, size_t end,
                                                            double *scratch)
{
    if (job->with_gradient)
        regression_weave(job, first, true, begin, end, scratch);
    else
        regression_weave(job, first, false, begin, end, scratch);
}

static void regression_block(const regression_job *job, size_t begin, size_t end, double *scratch)
{
    /* A tile of one point has no time to spare for prefetching. */
    const size_t tiles = job->count > 1 ? (job->count + TILE_POINTS - 2) / TILE_POINTS : 1;
    const size_t passes = tiles * (job->with_gradient ? 2 : 1);
    const double *next = job->model->varying + job->model->starts[end] * MHCV_PANEL;
    regression_prefetch ahead = {(uintptr_t)next, (64 + passes - 1) / passes};
    for (size_t first = 0; first < job->count; first += TILE_POINTS) {
        const size_t points = regression_tile_points(job, first);
        const bool plain_logit = job->model->link == MHCV_LOGIT && !job->model->weights;
        if (points == 1 && plain_logit && PANEL_VECTORS <= TILE_SUMS)
            regression_lone_logit(job, first, begin, end, scratch);
        else if (points == 1)
            regression_sweep(job, first, 1, begin, end, scratch, &ahead);
        else if (points == 2)
            regression_sweep(job, first, 2, begin, end, scratch, &ahead);
        else if (points == 3)
            regression_sweep(job, first, 3, begin, end, scratch, &ahead);
        else
            regression_sweep(job, first, TILE_POINTS, begin, end, scratch, &ahead);
    }
}

static void regression_part(const void *context, size_t part, double *scratch)
{
    const regression_job *job = context;
    const size_t dim = job->dim, padded = MHCV_PADDED(dim);
    for (size_t first = 0; first < job->count; first += TILE_POINTS) {
        const size_t points = regression_tile_points(job, first);
        const regression_tile tile = regression_tile_at(dim, first, points, scratch);
        for (size_t i = 0; i < 2 * points; i++)
            vec_store(tile.totals + i * MHCV_LANES, vec_splat((double)(i % 2)));
        if (job->with_gradient)
            memset(tile.sums.whole, 0, points * (padded * sizeof(double) + dim * sizeof(vec)));
    }

    const size_t panels = job->model->panels, parts = job->model->parts;
    const size_t end = (part + 1) * panels / parts;
    const size_t block = job->count > 1 ? 1 + REGRESSION_BLOCK / MHCV_PANEL / dim : panels;
    for (size_t begin = part * panels / parts; begin < end; begin += block)
        regression_block(job, begin, begin + block < end ? begin + block : end, scratch);

    for (size_t point = 0; point < job->count; point++) {
        const size_t p = point % TILE_POINTS, points = regression_tile_points(job, point - p);
        const regression_tile tile = regression_tile_at(dim, point - p, points, scratch);
        double *result = job->results + (part * job->count + point) * (padded + 8);
        const regression_total total = regression_total_at(tile.totals + p * 2 * MHCV_LANES);
        result[padded] = vec_sum(regression_take_log(total).sum);
        for (size_t j = 0; job->with_gradient && j < dim; j += MHCV_LANES) {
            vec sums = {0};
            const double *spread = tile.sums.spread + (j * points + p) * MHCV_LANES;
            for (size_t i = 0; i < MHCV_LANES; i++)
                if (j + i < dim)
                    sums[i] = vec_sum(vec_load(spread + i * points * MHCV_LANES));
            vec_store(result + j, vec_load(tile.sums.whole + p * padded + j) + sums);
        }
    }
}

/* A null `grad` asks for none. It is never inlined, so that every caller gets the same bits. */
__attribute__((noinline)) static void regression_pass(const mhcv_regression *model, size_t dim,
                                                      size_t count, const double *x, double *grad,
                                                      double *logp, const mhcv_bound_model *bound)
{
    const size_t padded = MHCV_PADDED(dim);
    double *scratch = bound->work + 2 * padded;
    double *results = scratch + mhcv_regression_scratch(dim, count);
    const regression_job job = {model, dim, count, x, grad != NULL, results};
    const mhcv_job parts = {model->single ? single_part : regression_part, &job, model->parts};
    mhcv_team_lead(bound->team, parts, scratch);

    for (size_t point = 0; point < count; point++, x += padded) {
        vec square = {0};
        for (size_t j = 0; j < dim; j += MHCV_LANES) {
            const vec inverse = vec_load(model->inverse_scale + j);
            const vec standard = vec_load(x + j) * inverse;
            square = vec_fma(standard, standard, square);
            if (grad)
                vec_store(grad + point * padded + j, -standard * inverse);
        }
        logp[point] = model->log_constant - 0.5 * vec_sum(square);
        if (model->distinct) {
            double unwanted = 0, *pull = grad ? grad + point * padded + dim - 1 : &unwanted;
            logp[point] += regression_scale_terms(model, x[dim - 1], pull);
        }
        for (size_t part = 0; part < model->parts; part++) {
            const double *result = results + (part * count + point) * (padded + 8);
            logp[point] += result[padded];
            for (size_t j = 0, at = point * padded; grad && j < dim; j += MHCV_LANES)
                vec_store(grad + at + j, vec_load(grad + at + j) + vec_load(result + j));
        }
    }
}

/* A point that is too far out for single precision is done again in double. */
static void regression_evaluate(size_t dim, size_t count, const double *x, double *grad,
                                double *logp, const mhcv_bound_model *bound)
{
    const mhcv_regression *model = bound->model;
    regression_pass(model, dim, count, x, grad, logp, bound);
    for (size_t p = 0, at = 0; model->single && p < count; p++, at += MHCV_PADDED(dim))
        if (!(logp[p] > -SINGLE_DEEPEST && logp[p] < SINGLE_DEEPEST))
            regression_pass(model->single->exact, dim, 1, x + at, grad ? grad + at : NULL, logp + p,
                            bound);
}

static void regression_values(size_t dim, size_t count, const double *x, double *grad, double *logp,
                              void *data)
{
    (void)grad;
    regression_evaluate(dim, count, x, NULL, logp, data);
}

static void regression_with_gradients(size_t dim, size_t count, const double *x, double *grad,
                                      double *logp, void *data)
{
    regression_evaluate(dim, count, x, grad, logp, data);
}

/* For one point that is not padded. */
static int regression_with_gradient(size_t dim, const double *x, double *grad, double *logp,
                                    void *data)
{
    double *point = ((const mhcv_bound_model *)data)->work, *slope = point + MHCV_PADDED(dim);
    for (size_t j = 0; j < dim; j += MHCV_LANES)
        vec_store(point + j, vec_load_partial(x + j, dim - j, 0));
    regression_evaluate(dim, 1, point, grad ? slope : NULL, logp, data);
    if (grad)
        memcpy(grad, slope, dim * sizeof *grad);
    return 0;
}

static int regression_value(size_t dim, const double *x, double *grad, double *logp, void *data)
{
    (void)grad;
    return regression_with_gradient(dim, x, NULL, logp, data);
}

#endif
