#include "stein_unseen.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "../controls/rows.h"

/* The draws nearest to an edge that give its slope, and the steps of the integrals over it. */
enum { EDGE_DRAWS = 48, EDGE_STEPS = 32 };
/* A budget of work for the descents: the outermost draws that they read, their starts and steps. */
enum { OUTER_DRAWS = 768, DESCENTS = 12, DESCENT_STEPS = 24 };
/* Chance leaves about this many independent draws' mass beyond the edge that a search finds: in
 * one run of ten thousand, and more for each dimension. */
#define CHANCE_DRAWS 9.2
#define CHANCE_PER_DIMENSION 3.0

typedef struct {
    double height;
    size_t row;
} ranked_draw;

/* The sample's states and gradients, whitened and in padded rows. */
typedef struct {
    size_t count, dim, padded;
    double *z, *score, *weight;
    ranked_draw *ranked;
    double *outer, *direction, *pull, *reach;
} cloud;

static double inner(const double *a, const double *b, size_t dim)
{
    double sum = 0;
    for (size_t j = 0; j < dim; j++)
        sum += a[j] * b[j];
    return sum;
}

static void normalise(double *direction, size_t dim)
{
    const double length = sqrt(inner(direction, direction, dim));
    for (size_t j = 0; j < dim; j++)
        direction[j] = length > 0 ? direction[j] / length : j == 0;
}

/* Ranks the `most` greatest heights along a direction, or for null the greatest radii. */
static size_t rank_draws(cloud *c, const double *direction, size_t most)
{
    size_t kept = 0;
    for (size_t r = 0; r < c->count; r++) {
        const double *z = c->z + r * c->padded, height = inner(direction ? direction : z, z, c->dim);
        size_t at = kept < most ? kept++ : most;
        for (; at > 0 && c->ranked[at - 1].height < height; at--)
            c->ranked[at] = c->ranked[at - 1];
        c->ranked[at] = (ranked_draw){height, r};
    }
    return kept;
}

/* Turns the direction until the outer draws reach least far along it, by descent on a soft maximum
 * that grows sharper. `outer` holds them one coordinate a row. */
static void descend(cloud *c, size_t count)
{
    for (int step = 0; step < DESCENT_STEPS; step++) {
        const double sharpness = 3 * pow(15, step / (DESCENT_STEPS - 1.0));
        double edge = -INFINITY, total = 0;
        memset(c->reach, 0, count * sizeof(double));
        for (size_t j = 0; j < c->dim; j++)
            mhcv_subtract_multiple(c->reach, -sharpness * c->direction[j], c->outer + j * count,
                                   count);
        for (size_t r = 0; r < count; r++)
            edge = c->reach[r] > edge ? c->reach[r] : edge;
        memset(c->pull, 0, c->dim * sizeof(double));
        for (size_t r = 0; r < count; r++) {
            if (!(c->reach[r] > edge - 8))
                continue;
            const double touch = exp(c->reach[r] - edge);
            total += touch;
            for (size_t j = 0; j < c->dim; j++)
                c->pull[j] += touch * c->outer[j * count + r];
        }
        mhcv_subtract_multiple(c->pull, inner(c->pull, c->direction, c->dim), c->direction, c->dim);
        mhcv_subtract_multiple(c->direction, 1 / (sharpness * total), c->pull, c->dim);
        normalise(c->direction, c->dim);
    }
}

/* The integral of exp(slope t - curvature t^2 / 2) from `from` to `to`. */
static double mass_between(double from, double to, double slope, double curvature)
{
    double sum = 0;
    for (int i = 0; i < EDGE_STEPS; i++) {
        const double t = from + (to - from) * (i + 0.5) / EDGE_STEPS;
        sum += exp(t * (slope - curvature * t / 2));
    }
    return sum * (to - from) / EDGE_STEPS;
}

/* Takes in what a wall at the last draw along the direction would do. */
static void allow_for_edge(mhcv_stein_unseen *unseen, cloud *c, const mhcv_stein_fit *fit,
                           const mhcv_stein *s)
{
    const size_t count = rank_draws(c, c->direction, EDGE_DRAWS);
    const double edge = c->ranked[0].height, n = (double)count;
    double share = 0, t = 0, g = 0, tt = 0, tg = 0, gg = 0;
    for (size_t i = 0; i < count; i++) {
        const double depth = c->ranked[i].height - edge;
        const double slope = inner(c->direction, c->score + c->ranked[i].row * c->padded, c->dim);
        share += c->weight[c->ranked[i].row];
        t += depth / n, g += slope / n;
        tt += depth * depth / n, tg += depth * slope / n, gg += slope * slope / n;
    }
    tt -= t * t, tg -= t * g, gg -= g * g;
    /* Where the slopes scatter, the curvature is drawn towards a standard normal's. */
    const double prior = fmax(gg - tg * tg / tt, 0) / (4 * n);
    const double curvature = fmax((prior - tg) / (prior + tt), 0.1), slope = g + curvature * t;
    const double length = 1 / fmax(-slope, sqrt(curvature));
    const double odds = mass_between(0, 4 * length, slope, curvature) /
                        mass_between(c->ranked[count - 1].height - edge, 0, slope, curvature);
    const double mass = fmin(share * odds, 1), stretch = (edge + length) / (edge + t);
    const bool plain =
        mass * unseen->effective > CHANCE_DRAWS + CHANCE_PER_DIMENSION * (double)c->dim;

    for (size_t j = 0, at = mhcv_stein_first_target(s); j < mhcv_stein_targets(s); j++, at++) {
        double there = 0;
        for (size_t i = 0; i < count; i++)
            there += s->sample[c->ranked[i].row * mhcv_stein_row(s) + at] - fit->center[at];
        /* An output may grow as a square does. */
        const double bias = mass * fabs(there / n / fit->scale[at]) * pow(stretch, 1 + !!s->outputs);
        if (bias > unseen->bias[j]) {
            unseen->bias[j] = bias;
            unseen->crossed[j] |= plain;
        }
    }
}

/* The direction of a coordinate is its row of the factor that undoes the whitening. */
static void point_along(cloud *c, const mhcv_stein_fit *fit, size_t coordinate, double side)
{
    memset(c->pull, 0, c->padded * sizeof(double));
    c->pull[coordinate] = side;
    MHCV_KERNELS(matrix)->apply(fit->score, c->pull, 1, c->direction);
    normalise(c->direction, c->dim);
}

static void search_edges(mhcv_stein_unseen *unseen, cloud *c, const mhcv_stein_fit *fit,
                         const mhcv_stein *s)
{
    const size_t dim = c->dim, outer = rank_draws(c, NULL, OUTER_DRAWS);
    for (size_t r = 0; r < outer; r++)
        for (size_t j = 0; j < dim; j++)
            c->outer[j * outer + r] = c->z[c->ranked[r].row * c->padded + j];
    for (size_t i = 0; i < 2 * dim; i++) {
        point_along(c, fit, i / 2, i % 2 ? -1 : 1);
        allow_for_edge(unseen, c, fit, s);
        if (dim > 1 && i * DESCENTS % (2 * dim) < DESCENTS) {
            descend(c, outer);
            allow_for_edge(unseen, c, fit, s);
        }
    }
    /* By Stein's identity the mean score is the flux through the walls, and so points at them. */
    memset(c->direction, 0, dim * sizeof(double));
    for (size_t r = 0; r < c->count; r++)
        mhcv_subtract_multiple(c->direction, -c->weight[r], c->score + r * c->padded, dim);
    normalise(c->direction, dim);
    descend(c, outer);
    allow_for_edge(unseen, c, fit, s);
}

static bool find_walls(mhcv_stein_unseen *unseen, const mhcv_stein_fit *fit, const mhcv_stein *s)
{
    const size_t count = s->sampled, dim = s->dim, padded = mhcv_padded(dim);
    double *rows = mhcv_aligned_zeros((2 * count + 2) * padded, sizeof(double));
    double *rest = calloc(count + (dim + 1) * OUTER_DRAWS, sizeof(double));
    ranked_draw *ranked = calloc(OUTER_DRAWS + 1, sizeof *ranked);
    const bool ready = rows && rest && ranked;
    if (ready) {
        cloud c = {count, dim, padded, rows, rows + count * padded, rest, ranked,
                   .outer = rest + count + OUTER_DRAWS, .direction = rows + 2 * count * padded,
                   .pull = rows + (2 * count + 1) * padded, .reach = rest + count};
        for (size_t r = 0; r < count; r++) {
            const double *draw = s->sample + r * mhcv_stein_row(s);
            c.weight[r] = (double)(mhcv_stein_weight(s->stays[r], s->spacing) * s->spacing) /
                          (double)mhcv_stein_draws(s);
            for (size_t j = 0; j < dim; j++)
                c.pull[j] = draw[j] - fit->center[j];
            MHCV_KERNELS(matrix)->apply(fit->whiten, c.pull, 1, c.z + r * padded);
            memcpy(c.pull, draw + dim, dim * sizeof(double));
            MHCV_KERNELS(matrix)->apply(fit->score, c.pull, 1, c.score + r * padded);
        }
        search_edges(unseen, &c, fit, s);
    }
    free(rows);
    free(rest);
    free(ranked);
    return ready;
}

/* Of one column of the sample, in the fit's units: its greatest deviation, its mean square, and the
 * sum of the squares of its jumps. */
static void spread_of(const mhcv_stein_fit *fit, const mhcv_stein *s, size_t at, double out[3])
{
    double last = 0;
    out[0] = out[1] = out[2] = 0;
    for (size_t r = 0; r < s->sampled; r++) {
        const double t = (s->sample[r * mhcv_stein_row(s) + at] - fit->center[at]) / fit->scale[at];
        out[0] = fabs(t) > out[0] ? fabs(t) : out[0];
        out[1] += t * t / (double)s->sampled;
        out[2] += (t - last) * (t - last);
        last = t;
    }
}

bool mhcv_stein_unseen_init(mhcv_stein_unseen *unseen, const mhcv_stein_fit *fit,
                            const mhcv_stein *s, bool search)
{
    const size_t targets = mhcv_stein_targets(s);
    *unseen = (mhcv_stein_unseen){calloc(targets, sizeof(double)), calloc(targets, sizeof(bool)),
                                  calloc(targets, sizeof(double)), calloc(targets, sizeof(double)),
                                  (double)s->sampled};
    if (!(unseen->bias && unseen->crossed && unseen->reach && unseen->variance))
        return false;
    double spread[3];
    for (size_t j = 0; j < s->dim; j++) {
        /* A diffusion has one effective draw for each four variances of squared jumps. */
        spread_of(fit, s, j, spread);
        unseen->effective = fmin(unseen->effective, spread[2] / (4 * spread[1]));
    }
    for (size_t j = 0; j < targets; j++) {
        spread_of(fit, s, mhcv_stein_first_target(s) + j, spread);
        unseen->reach[j] = spread[0];
        unseen->variance[j] = spread[1];
    }
    return !search || find_walls(unseen, fit, s);
}

void mhcv_stein_unseen_free(mhcv_stein_unseen *unseen)
{
    free(unseen->bias);
    free(unseen->crossed);
    free(unseen->reach);
    free(unseen->variance);
}
