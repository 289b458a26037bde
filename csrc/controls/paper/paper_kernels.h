/* The kernels of paper_plan.h: from a tile's closed forms to G and PG, or to their sums. */
#include "paper_tile.h"
#include "../scans_kernels.h"

typedef struct {
    vec g, change; /* G, and PG - G */
} paper_value;

/* Row i of the tile, from coordinate j on:
 * PG - G = (alpha - the Gaussian's alpha) (G(y) - G(x)) + a_g - a G(x). */
MHCV_INLINE paper_value paper_value_at(const mhcv_paper_scratch *s, size_t padded, size_t i,
                                       size_t j)
{
    const size_t run = s->run[i];
    const vec g = vec_load(s->g + s->point[run] * padded + j);
    const vec expected = vec_load(s->expected + run * padded + j);
    return (paper_value){g, s->weight[i] * (vec_load(s->g + i * padded + j) - g) + expected};
}

static void paper_values(const mhcv_paper_plan *plan, mhcv_paper_scratch *s, const mhcv_rows *rows,
                         double *g, double *pg)
{
    const size_t dim = plan->dim, padded = rows_padded(dim);
    for (size_t start = 0; start < rows->count; start += plan->tile) {
        const size_t count = paper_tile(plan, s, rows, start);
        for (size_t i = 0; i < count; i++, g += dim, pg += dim)
            for (size_t j = 0; j < dim; j += MHCV_LANES) {
                const paper_value value = paper_value_at(s, padded, i, j);
                vec_store_partial(g + j, dim - j, value.g);
                vec_store_partial(pg + j, dim - j, value.g + value.change);
            }
    }
}

/* Adds rows begin .. end of the tile, one by one, so that no sum depends on the cuts. */
static void paper_accumulate(const mhcv_paper_plan *plan, const mhcv_paper_scratch *s, size_t begin,
                             size_t end, double *sums, double *moments)
{
    const size_t dim = plan->dim, padded = rows_padded(dim);
    for (size_t j = 0; j < dim; j += MHCV_LANES) {
        vec m[MHCV_PAPER_MOMENTS], sum = vec_load_partial(sums + j, dim - j, 0);
        for (size_t k = 0; k < MHCV_PAPER_MOMENTS; k++)
            m[k] = vec_load_partial(moments + 1 + k * dim + j, dim - j, 0);
        if (moments[0] == 0)
            m[MHCV_PAPER_FIRST_G] = m[MHCV_PAPER_LAST_PG] = paper_value_at(s, padded, begin, j).g;
        const vec sd = vec_load(plan->sd + j);
        for (size_t i = begin; i < end; i++) {
            const paper_value value = paper_value_at(s, padded, i, j);
            const vec f = sd * vec_load(s->state_u + s->run[i] * padded + j);
            const vec pg = value.g + value.change, lag = value.g - m[MHCV_PAPER_LAST_PG];
            sum += value.change;
            m[MHCV_PAPER_SUM_F] += f;
            m[MHCV_PAPER_SUM_S] += value.g + pg;
            m[MHCV_PAPER_SUM_FS] += f * (value.g + pg);
            m[MHCV_PAPER_SUM_LAG] += lag * lag;
            m[MHCV_PAPER_LAST_PG] = pg;
        }
        vec_store_partial(sums + j, dim - j, sum);
        for (size_t k = 0; k < MHCV_PAPER_MOMENTS; k++)
            vec_store_partial(moments + 1 + k * dim + j, dim - j, m[k]);
    }
    moments[0] += (double)(end - begin);
}

static size_t paper_add(const mhcv_paper_plan *plan, mhcv_paper_scratch *s, const mhcv_rows *rows,
                        const size_t *edges, double *sums, double *moments,
                        const mhcv_paper_riders *riders)
{
    const size_t dim = plan->dim;
    size_t lost = 0, segment = 0;
    for (size_t start = 0; start < rows->count; start += plan->tile) {
        const size_t stop = start + paper_tile(plan, s, rows, start);
        for (size_t row = start; row < stop;) {
            while (edges[segment + 1] <= row)
                segment++;
            const size_t end = edges[segment + 1] < stop ? edges[segment + 1] : stop;
            paper_accumulate(plan, s, row - start, end - start, sums + segment * dim, moments);
            if (riders)
                scans_moments(rows->states + row * dim, end - row, dim, riders->center,
                              riders->scale, riders->sums + 2 * segment * dim);
            row = end;
        }
        if (riders && start < riders->moves) {
            const double *x = rows->states + start * dim;
            const double *gradient = rows->gradients ? rows->gradients + start * dim : x;
            scans_outcomes(x, rows->proposals + start * dim, x + dim, gradient + dim,
                           (stop < riders->moves ? stop : riders->moves) - start, dim,
                           riders->outcomes + start);
        }
        lost += s->lost;
    }
    return lost;
}

MHCV_DEFINE_KERNELS(paper) = {paper_summarise, paper_read_cell, paper_values, paper_add};
