/* A large regression's likelihood in single precision, as a change from its value at a centre.
 *
 * Method: with d = x - centre, a row's predictor moves by c = (design d)_i. The likelihood's linear
 *         term in d is kept in double precision. Only each row's remainder, of order c^2, and the
 *         change in its slope are in single precision, and their sums are finished in double.
 * Domain: any x. Where a logit's predictor falls by more than SINGLE_REACH, the result is NaN.
 * Error:  about 3e-7 of the whitened gradient on a well-conditioned design. It grows with the
 *         design's condition, so the caller must measure it.
 * A point's sums run in the same order in a tile of any size, so its bits do not depend on that.
 */
#ifndef MHCV_VECTOR_REGRESSION_SINGLE_H
#define MHCV_VECTOR_REGRESSION_SINGLE_H

#include "regression_panel.h"
#include "../vector/vec_single.h"

#define SINGLE_VECTORS (MHCV_SINGLE_PANEL / SINGLE_LANES)
/* Panels whose slopes are held, so that the gradient's sums stay in registers over all of them. */
#define SINGLE_BLOCK 4
#define SINGLE_COLUMNS (MHCV_NATIVE_AVX512 ? 4 : 2)
/* Four factors of exp(SINGLE_REACH) do not overflow. */
#define SINGLE_REACH 20.0f
/* Beyond a log density of this size, the gradient may have overflowed. */
#define SINGLE_DEEPEST 1e19

/* What a point has gathered of one part. The log likelihood is total.sum - log(total.product). */
typedef struct {
    regression_total total;
    float *move, *spread; /* d, and a vector of partial sums for each column */
} single_point;

MHCV_INLINE single_point single_point_at(size_t dim, size_t point, double *scratch)
{
    double *own = scratch + mhcv_regression_scratch(dim, point);
    float *move = (float *)(own + 16);
    return (single_point){regression_total_at(own), move, move + 2 * MHCV_PADDED(dim)};
}

/* Writes how far each point moves the predictors of one panel. */
MHCV_INLINE void single_predict(const float *panel, size_t dim, size_t count,
                                const single_point *points, svec (*moves)[SINGLE_VECTORS],
                                regression_prefetch *ahead)
{
    enum { HEIGHT = TILE_SUMS / TILE_POINTS };
    for (size_t top = 0; top < SINGLE_VECTORS; top += HEIGHT) {
        svec sum[TILE_POINTS][HEIGHT] = {{{0}}};
        const float *column = panel + top * SINGLE_LANES;
        for (size_t j = 0; j < dim; j++, column += MHCV_SINGLE_PANEL) {
            for (size_t line = 0; line < (HEIGHT * SINGLE_LANES + 15) / 16; line++)
                regression_fetch(ahead, 1);
            for (size_t p = 0; p < count; p++)
                for (size_t k = 0; k < HEIGHT; k++)
                    sum[p][k] = svec_fma(svec_load(column + k * SINGLE_LANES),
                                         svec_splat(points[p].move[j]), sum[p][k]);
        }
        for (size_t p = 0; p < count; p++)
            for (size_t k = 0; k < HEIGHT; k++)
                moves[p][top + k] = sum[p][k];
    }
}

/* Each row's sign makes its `chance` q = sigmoid(-t) at most 1/2. With u = q expm1(-c), the
 * remainder is -log(1 + u) - q c, and the slope changes by (1 - q) u / (1 + u). */
MHCV_INLINE void single_logit(const float *chance, svec *c, bool with_slopes,
                              regression_total *total)
{
    for (size_t top = 0; top < SINGLE_VECTORS; top += 4) {
        svec linear = {0}, lowest = {0}, excess = {0}; /* the product of each 1 + u, less one */
        for (size_t k = top; k < top + 4; k++) {
            const svec q = svec_load(chance + k * SINGLE_LANES);
            const svec u = q * svec_expm1(svec_max(svec_splat(-SINGLE_REACH), -c[k]));
            linear = svec_fma(q, c[k], linear);
            lowest = svec_max(-c[k], lowest);
            excess = svec_fma(excess, u, excess + u);
            if (with_slopes)
                c[k] = svec_fma(-q, u, u) / (1 + u);
        }
        linear = (svec)((smask)linear | (lowest > SINGLE_REACH));
        total->sum -= svec_widen(linear, 0) + svec_widen(linear, 1);
        total->product *= (1 + svec_widen(excess, 0)) * (1 + svec_widen(excess, 1));
    }
}

/* Any other link is worked out in double precision, from the moved predictors. */
MHCV_INLINE void single_any_link(const mhcv_regression *model, size_t at, svec *c,
                                 regression_total *total)
{
    for (size_t half = 0; half < MHCV_SINGLE_PANEL / MHCV_PANEL; half++) {
        const size_t panel = at * MHCV_SINGLE_PANEL / MHCV_PANEL + half, row = panel * MHCV_PANEL;
        svec *own = c + half * PANEL_VECTORS / 2;
        vec t[PANEL_VECTORS], slope[PANEL_VECTORS];
        for (size_t k = 0; k < PANEL_VECTORS; k++) {
            const vec move = svec_widen(own[k / 2], k % 2);
            slope[k] = vec_load(model->single->slopes + row + k * MHCV_LANES);
            t[k] = vec_load(model->offset + row + k * MHCV_LANES) + move;
            total->sum -= slope[k] * move;
        }
        if (model->weights)
            regression_weighted(model, panel, 0, t, total);
        else
            regression_link(model->link, model->counts + row, t, true, total);
        for (size_t k = 0; k < PANEL_VECTORS; k += 2)
            own[k / 2] = svec_narrow(t[k] - slope[k], t[k + 1] - slope[k + 1]);
    }
}

/* Adds one point's remainders in a panel, and turns `c` into the changes in their slopes. It is
 * never inlined, so that every tile gets the same bits. */
__attribute__((noinline)) static void single_link(const mhcv_regression *model, size_t at, svec *c,
                                                  bool with_slopes, regression_total *total)
{
    const float *chance = model->single->chances;
    if (!chance)
        single_any_link(model, at, c, total);
    else if (with_slopes)
        single_logit(chance + at * MHCV_SINGLE_PANEL, c, true, total);
    else
        single_logit(chance + at * MHCV_SINGLE_PANEL, c, false, total);
    /* A lane has gained at most exp(2 SINGLE_REACH) for each vector. */
    if (chance && (at + 1) * SINGLE_VECTORS % 16 == 0)
        *total = regression_take_log(*total);
}

/* Adds `depth` panels to the gradients in `width` columns, from the `first`. */
MHCV_INLINE void single_columns(const float *panels, size_t dim, size_t depth, size_t first,
                                size_t width, size_t count, const single_point *points,
                                svec (*slopes)[TILE_POINTS][SINGLE_VECTORS],
                                regression_prefetch *ahead)
{
    svec sum[SINGLE_COLUMNS][TILE_POINTS];
    for (size_t i = 0; i < width; i++)
        for (size_t p = 0; p < count; p++)
            sum[i][p] = svec_load(points[p].spread + (first + i) * SINGLE_LANES);
    for (size_t at = 0; at < depth; at++) {
        const float *column = panels + (at * dim + first) * MHCV_SINGLE_PANEL;
        for (size_t line = 0; line < width * MHCV_SINGLE_PANEL / 32; line++)
            regression_fetch(ahead, 2);
#pragma GCC unroll 1
        for (size_t k = 0; k < SINGLE_VECTORS; k++, column += SINGLE_LANES)
            for (size_t i = 0; i < width; i++)
                for (size_t p = 0; p < count; p++)
                    sum[i][p] = svec_fma(svec_load(column + i * MHCV_SINGLE_PANEL),
                                         slopes[at][p][k], sum[i][p]);
    }
    for (size_t i = 0; i < width; i++)
        for (size_t p = 0; p < count; p++)
            svec_store(points[p].spread + (first + i) * SINGLE_LANES, sum[i][p]);
}

/* Takes points first .. first + count through `depth` panels from `begin`. */
MHCV_INLINE void single_tile(const regression_job *job, size_t first, size_t count, size_t begin,
                             size_t depth, double *scratch, regression_prefetch *shared)
{
    const size_t dim = job->dim;
    const float *panels = job->model->single->design + begin * dim * MHCV_SINGLE_PANEL;
    regression_prefetch ahead = *shared;
    single_point points[TILE_POINTS];
    svec slopes[SINGLE_BLOCK][TILE_POINTS][SINGLE_VECTORS];
    for (size_t p = 0; p < count; p++)
        points[p] = single_point_at(dim, first + p, scratch);
    for (size_t at = 0; at < depth; at++) {
        single_predict(panels + at * dim * MHCV_SINGLE_PANEL, dim, count, points, slopes[at], &ahead);
        for (size_t p = 0; p < count; p++)
            single_link(job->model, begin + at, slopes[at][p], job->with_gradient, &points[p].total);
    }
    size_t j = job->with_gradient ? 0 : dim;
    for (; j + SINGLE_COLUMNS <= dim; j += SINGLE_COLUMNS)
        single_columns(panels, dim, depth, j, SINGLE_COLUMNS, count, points, slopes, &ahead);
    for (; j < dim; j++)
        single_columns(panels, dim, depth, j, 1, count, points, slopes, &ahead);
    for (size_t p = 0; p < count; p++)
        regression_total_store(scratch + mhcv_regression_scratch(dim, first + p), points[p].total);
    *shared = ahead;
}

static void single_block(const regression_job *job, size_t begin, size_t depth, double *scratch)
{
    const size_t passes = (job->count + TILE_POINTS - 1) / TILE_POINTS * (1 + job->with_gradient);
    const float *next = job->model->single->design + (begin + depth) * job->dim * MHCV_SINGLE_PANEL;
    regression_prefetch ahead = {(uintptr_t)next, (64 + passes - 1) / passes};
    for (size_t first = 0; first < job->count; first += TILE_POINTS)
        switch (regression_tile_points(job, first)) {
        case 1: single_tile(job, first, 1, begin, depth, scratch, &ahead); break;
        case 2: single_tile(job, first, 2, begin, depth, scratch, &ahead); break;
        case 3: single_tile(job, first, 3, begin, depth, scratch, &ahead); break;
        default: single_tile(job, first, TILE_POINTS, begin, depth, scratch, &ahead);
        }
}

/* As `regression_part`. The first part takes the linear term too. */
static void single_part(const void *context, size_t part, double *scratch)
{
    const regression_job *job = context;
    const mhcv_single *single = job->model->single;
    const size_t dim = job->dim, padded = MHCV_PADDED(dim);
    for (size_t p = 0; p < job->count; p++) {
        const single_point point = single_point_at(dim, p, scratch);
        regression_total total = {{0}, vec_splat(1)};
        for (size_t j = 0; j < dim; j += MHCV_LANES) {
            const vec move = vec_load(job->x + p * padded + j) - vec_load(single->centre + j);
            svec_store_narrow(point.move + j, move);
            if (part == 0)
                total.sum = vec_fma(move, vec_load(single->gradient + j), total.sum);
        }
        regression_total_store(scratch + mhcv_regression_scratch(dim, p), total);
        if (job->with_gradient)
            memset(point.spread, 0, dim * sizeof(svec));
    }

    const size_t panels = job->model->panels, parts = job->model->parts;
    const size_t end = (part + 1) * panels / parts;
    for (size_t at = part * panels / parts; at < end; at += SINGLE_BLOCK)
        single_block(job, at, end - at < SINGLE_BLOCK ? end - at : SINGLE_BLOCK, scratch);

    for (size_t p = 0; p < job->count; p++) {
        const single_point point = single_point_at(dim, p, scratch);
        double *result = job->results + (part * job->count + p) * (padded + 8);
        const vec logs = regression_take_log(point.total).sum;
        result[padded] = vec_sum(logs);
        for (size_t j = 0; job->with_gradient && j < padded; j++)
            result[j] = (j < dim ? svec_sum(point.spread + j * SINGLE_LANES) : 0) +
                        (part == 0 ? single->gradient[j] : 0);
    }
}

#endif
