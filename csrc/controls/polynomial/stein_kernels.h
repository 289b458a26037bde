/* The kernels of stein.h. */
#include "sheet.h"

/* The quantities of a sheet. z ends with a row of ones, and the weighted s with the weights. */
typedef struct {
    double *z, *weighted, *u, *along, *products, *raw;
} stein_rows;

static void stein_products(const mhcv_terms *terms, stein_rows at, size_t points)
{
    for (size_t r = 0; r < terms->count; r++) {
        double *out = SHEET_AT(at.products, r + 1);
        for (size_t t = terms->start[r]; t < terms->start[r + 1]; t++) {
            const double *lower = SHEET_AT(at.products, terms->lower[t]);
            const double *factor = SHEET_AT(at.z, terms->factor[t]), weight = terms->weight[t];
            const bool first = t == terms->start[r];
            for (size_t i = 0; i < points; i += MHCV_LANES)
                vec_store(out + i, (first ? vec_splat(0) : vec_load(out + i)) +
                                       weight * vec_load(lower + i) * vec_load(factor + i));
        }
    }
}

/* Adds the features of partial degrees. All are linear in the score, which holds the weights. */
static void stein_add_parts(const mhcv_features *f, stein_rows at, size_t points, double *sums)
{
    const size_t dim = f->whiten.rows;
    const double *weight = SHEET_AT(at.weighted, dim);
    double *square = SHEET_AT(at.u, dim), *radial = SHEET_AT(at.along, dim), total = 0;
    for (size_t i = 0; i < points; i += MHCV_LANES) {
        vec zz = {0}, zs = {0};
        for (size_t j = 0; j < dim; j++) {
            const vec z = vec_load(SHEET_AT(at.z, j) + i);
            zz += z * z, zs += z * vec_load(SHEET_AT(at.weighted, j) + i);
        }
        vec_store(square + i, zz);
        vec_store(radial + i, 2 * zs + (2 * (double)dim + 4) * vec_load(weight + i));
        total += vec_sum(vec_load(weight + i));
    }

    double *hubs = sums + f->squares * dim, *cubes = hubs + f->hub_count * dim;
    for (size_t j = 0; j < dim; j++) {
        const double *z = SHEET_AT(at.z, j), *s = SHEET_AT(at.weighted, j);
        vec second = {0}, third = {0}, ray = {0};
        for (size_t i = 0; i < points; i += MHCV_LANES) {
            const vec u = vec_load(SHEET_AT(at.u, j) + i), w = vec_load(weight + i);
            const vec feature = u * vec_load(SHEET_AT(at.along, j) + i) + w;
            second += feature, third += u * (feature + w);
            ray += vec_load(z + i) * vec_load(radial + i) + vec_load(s + i) * vec_load(square + i);
        }
        if (f->squares)
            sums[j] += vec_sum(second);
        if (f->cubes)
            cubes[j] += vec_sum(third), cubes[dim + j] += vec_sum(ray);
        for (size_t h = 0; h < f->hub_count; h++) {
            const double *u = SHEET_AT(at.u, f->hubs[h]), *along = SHEET_AT(at.along, f->hubs[h]);
            vec sum = {0};
            for (size_t i = 0; i < points; i += MHCV_LANES)
                sum += vec_load(u + i) * vec_load(s + i) + vec_load(along + i) * vec_load(z + i);
            hubs[h * dim + j] += vec_sum(sum) + 2 * f->axes.entries[f->hubs[h] * dim + j] * total;
        }
    }
}

static void stein_feature_sums(const mhcv_features *f, const double *states,
                               const double *gradients, const double *weights, size_t count,
                               double *sums, double *scratch)
{
    const size_t width = f->whiten.columns, dim = f->whiten.rows, factors = dim + 1;
    const size_t products = f->recurrence.count + 1;
    const bool partial = mhcv_feature_count(f) > f->stein.count;
    const stein_rows at = {scratch,
                           SHEET_AT(scratch, factors),
                           SHEET_AT(scratch, 2 * factors),
                           SHEET_AT(scratch, 3 * factors),
                           SHEET_AT(scratch, 4 * factors),
                           SHEET_AT(scratch, 4 * factors + products)};
    double *moments = SHEET_AT(at.raw, width);
    memset(moments, 0, products * factors * sizeof *moments);
    memset(sums, 0, mhcv_feature_count(f) * sizeof *sums);
    for (size_t i = 0; i < MHCV_SHEET; i++)
        at.products[i] = SHEET_AT(at.z, dim)[i] = 1;

    for (size_t next = 0; next < count;) {
        sheet s;
        next = sheet_take(&s, states, width, weights, next, count);
        sheet_gather(&s, gradients, width, NULL, at.raw);
        for (size_t j = 0; j < width; j++)
            for (size_t i = 0; i < s.points; i++)
                SHEET_AT(at.raw, j)[i] *= s.weight[i];
        sheet_multiply(&f->score, at.raw, s.points, at.weighted);
        memcpy(SHEET_AT(at.weighted, dim), s.weight, s.points * sizeof *s.weight);

        sheet_gather(&s, states, width, f->center, at.raw);
        sheet_multiply(&f->whiten, at.raw, s.points, at.z);
        stein_products(&f->recurrence, at, s.points);
        sheet_add_products(at.products, products, at.weighted, factors, s.points, moments);
        if (partial) {
            sheet_multiply(&f->standard, at.raw, s.points, at.u);
            sheet_multiply(&f->axes, at.weighted, s.points, at.along);
            stein_add_parts(f, at, s.points, sums + f->stein.count);
        }
    }
    const mhcv_terms *terms = &f->stein;
    for (size_t r = 0; r < terms->count; r++)
        for (size_t t = terms->start[r]; t < terms->start[r + 1]; t++)
            sums[r] += terms->weight[t] * moments[terms->lower[t] * factors + terms->factor[t]];
}

MHCV_DEFINE_KERNELS(stein) = {stein_feature_sums};
