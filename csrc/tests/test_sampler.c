/* The built-in densities beside direct formulas and finite differences, and the Metropolis step
 * beside its definition. Arrays have exactly the documented sizes, for the sanitizers' sake. */
#include <stdlib.h>
#include <string.h>

#include "../samplers/metropolis.h"
#include "check.h"

static uint64_t seed = 1;

static void *blocks[64];
static size_t block_count;

/* Zeros that live until release(). */
static double *zeros(size_t count) { return blocks[block_count++] = calloc(count, sizeof(double)); }

static void release(void)
{
    while (block_count)
        free(blocks[--block_count]);
}

static double *normals(size_t count, size_t room, double scale)
{
    double *values = zeros(room);
    for (size_t i = 0; i < count; i++)
        values[i] = scale * check_normal(&seed);
    return values;
}

static mhcv_triangle random_triangle(size_t dim, size_t head)
{
    const size_t stride = MHCV_PADDED(head);
    double *columns = zeros(head * stride + !head), *rows = zeros(head * stride + !head);
    double *diagonal = zeros(MHCV_PADDED(dim));
    for (size_t i = 0; i < dim; i++) {
        diagonal[i] = 0.5 + check_uniform(&seed);
        for (size_t j = 0; j <= i && i < head; j++)
            rows[i * stride + j] = columns[j * stride + i] =
                i == j ? diagonal[i] : check_normal(&seed) / (double)dim;
    }
    return (mhcv_triangle){dim, head, columns, rows, diagonal};
}

static double entry(const mhcv_triangle *matrix, size_t i, size_t j)
{
    if (i < matrix->head)
        return matrix->rows[i * MHCV_PADDED(matrix->head) + j];
    return i == j ? matrix->diagonal[i] : 0;
}

static mhcv_gaussian random_gaussian(size_t dim, size_t head)
{
    const double *mean = normals(dim, MHCV_PADDED(dim), 0.3);
    return (mhcv_gaussian){mean, random_triangle(dim, head), -0.7};
}

static double gaussian_formula(const mhcv_gaussian *model, const double *x)
{
    double square = 0;
    for (size_t i = 0; i < model->whiten.dim; i++) {
        double white = 0;
        for (size_t j = 0; j <= i; j++)
            white += entry(&model->whiten, i, j) * (x[j] - model->mean[j]);
        square += white * white;
    }
    return model->log_peak - square / 2;
}

/* Checks the gradient at x against central differences, and returns the log density. */
static double checked_density(mhcv_density_pair pair, const void *model, size_t dim, double *x)
{
    const double step = 1e-5;
    const size_t work = pair.values ? mhcv_regression_work(model, dim, 1) : MHCV_DENSITY_WORK(dim);
    mhcv_bound_model bound = {model, zeros(work), NULL};
    double *gradient = zeros(dim), value, again, above, below;
    CHECK(pair.with_gradient(dim, x, gradient, &value, &bound) == 0, "dim %zu", dim);
    pair.value(dim, x, gradient, &again, &bound);
    CHECK_CLOSE(again, value, 1e-13 * (1 + fabs(value)));
    for (size_t j = 0; j < dim; j++) {
        const double kept = x[j];
        x[j] = kept + step;
        pair.value(dim, x, gradient, &above, &bound);
        x[j] = kept - step;
        pair.value(dim, x, gradient, &below, &bound);
        x[j] = kept;
        CHECK_CLOSE(gradient[j], (above - below) / (2 * step), 1e-7 * (1 + fabs(value)));
    }
    return value;
}

static void test_gaussians(size_t dim)
{
    const mhcv_gaussian parts[] = {random_gaussian(dim, dim), random_gaussian(dim, dim / 16 * 8)};
    const mhcv_mixture mixture = {parts, 2};
    double *x = normals(dim, dim, 1), total = 0;
    for (size_t k = 0; k < 2; k++) {
        const double expected = gaussian_formula(parts + k, x);
        CHECK_CLOSE(checked_density(MHCV_KERNELS(density)->gaussian, parts + k, dim, x), expected,
                    1e-12);
        total += exp(expected);
    }
    CHECK_CLOSE(checked_density(MHCV_KERNELS(density)->mixture, &mixture, dim, x), log(total),
                1e-12);
    release();
}

/* Each of 2 to 7 points gets the bits that it would get alone. */
static void check_sharing(const mhcv_regression *model, size_t dim, size_t count)
{
    const mhcv_density_pair pair = MHCV_KERNELS(density)->regression;
    const size_t padded = MHCV_PADDED(dim);
    double *x = zeros(count * padded), *gradients = zeros(count * padded), *gradient = zeros(dim);
    double *values = zeros(count), *again = zeros(count), value;
    for (size_t i = 0; i < count * padded; i++)
        x[i] = i % padded < dim ? check_normal(&seed) : 0;
    mhcv_team team = {0};
    mhcv_bound_model bound = {model, zeros(mhcv_regression_work(model, dim, count)), &team};
    pair.with_gradients(dim, count, x, gradients, values, &bound);
    pair.values(dim, count, x, NULL, again, &bound);
    for (size_t p = 0; p < count; p++) {
        pair.with_gradient(dim, x + p * padded, gradient, &value, &bound);
        CHECK(value == values[p] && !memcmp(gradient, gradients + p * padded, dim * sizeof value),
              "link %d, dim %zu, point %zu of %zu", model->link, dim, p, count);
        pair.value(dim, x + p * padded, gradient, &value, &bound);
        CHECK(value == again[p], "link %d, dim %zu, point %zu of %zu", model->link, dim, p, count);
    }
}

static void test_regression(mhcv_link link, size_t dim, size_t panels)
{
    const size_t rows = panels * MHCV_PANEL;
    double *design = normals(rows * dim, rows * dim, 1 / sqrt((double)dim));
    double *constants = zeros(panels * MHCV_PADDED(dim));
    size_t *starts = (void *)zeros(panels + 1), *columns = (void *)zeros(panels * dim), used = 0;
    for (size_t p = 0; p < panels; starts[++p] = used)
        for (size_t j = 0; j < dim; j++)
            if ((p + j) % 3 == 1)
                constants[p * MHCV_PADDED(dim) + j] = 0.3 * check_normal(&seed);
            else
                columns[used++] = j;
    double *offset = normals(rows, rows, 1), *counts = zeros(rows);
    double *inverse_scale = normals(dim, MHCV_PADDED(dim), 1), *x = normals(dim, dim, 1);
    double expected = 2.5;
    for (size_t j = 0; j < dim; j++)
        expected -= pow(x[j] * inverse_scale[j], 2) / 2;
    for (size_t i = 0; i < rows; i++) {
        double t = offset[i];
        const size_t p = i / MHCV_PANEL;
        for (size_t j = 0; j < dim; j++)
            t += constants[p * MHCV_PADDED(dim) + j] * x[j];
        for (size_t k = starts[p]; k < starts[p + 1]; k++)
            t += design[k * MHCV_PANEL + i % MHCV_PANEL] * x[columns[k]];
        counts[i] = (double)(i % 5);
        expected += link == MHCV_LOGIT    ? -log1p(exp(-t))
                    : link == MHCV_PROBIT ? log(erfc(-t / sqrt(2)) / 2)
                                          : counts[i] * t - exp(t);
    }
    const mhcv_regression model = {
        link, panels, 1 + panels / 70, starts, columns, design, constants, offset, counts,
        inverse_scale, 2.5, NULL, 0, NULL, NULL, NULL};
    for (size_t count = 2; count < 8; count++)
        check_sharing(&model, dim, count);
    CHECK_CLOSE(checked_density(MHCV_KERNELS(density)->regression, &model, dim, x), expected,
                1e-12 * (1 + fabs(expected)));
    release();
}

/* The same posterior in single precision about a centre, beside the one in double. */
static void test_single(mhcv_link link, size_t dim, size_t panels)
{
    const size_t rows = panels * MHCV_SINGLE_PANEL, padded = MHCV_PADDED(dim), halves = 2 * panels;
    double *design = normals(rows * dim, rows * dim, 1 / sqrt((double)dim));
    double *centre = normals(dim, padded, 0.5), *gradient = zeros(padded), *counts = zeros(rows);
    double *predictors = zeros(rows), *slopes = zeros(rows), *inverse_scale = zeros(padded);
    size_t *starts = (void *)zeros(halves + 1), *columns = (void *)zeros(halves * dim);
    float *entries = (void *)zeros(rows * dim / 2), *chances = (void *)zeros(rows / 2);
    for (size_t k = 0; k < halves * dim; k++) {
        columns[k] = k % dim;
        starts[k / dim + 1] = k + 1;
    }
    for (size_t i = 0; i < rows; i++) {
        const double *row = design + i / MHCV_PANEL * dim * MHCV_PANEL + i % MHCV_PANEL;
        float *own = entries + i / MHCV_SINGLE_PANEL * dim * MHCV_SINGLE_PANEL + i % MHCV_SINGLE_PANEL;
        for (size_t j = 0; j < dim; j++)
            predictors[i] += row[j * MHCV_PANEL] * centre[j];
        const double t = predictors[i], sign = link == MHCV_LOGIT && t < 0 ? -1 : 1;
        counts[i] = (double)(i % 5);
        slopes[i] = link == MHCV_LOGIT ? 1 / (1 + exp(t)) : counts[i] - exp(t);
        chances[i] = (float)(1 / (1 + exp(fabs(t))));
        for (size_t j = 0; j < dim; j++) {
            own[j * MHCV_SINGLE_PANEL] = (float)(sign * row[j * MHCV_PANEL]);
            gradient[j] += slopes[i] * row[j * MHCV_PANEL];
        }
    }
    const mhcv_regression exact = {
        link, halves, 1, starts, columns, design, zeros(halves * padded), zeros(rows), counts,
        inverse_scale, 0, NULL, 0, NULL, NULL, NULL};
    const mhcv_single single = {
        entries, centre, gradient, slopes, link == MHCV_LOGIT ? chances : NULL, &exact};
    mhcv_regression twin = exact;
    twin.panels = panels;
    twin.parts = 1 + panels / 5;
    twin.offset = predictors;
    twin.single = &single;
    for (size_t count = 2; count < 8; count++)
        check_sharing(&twin, dim, count);

    /* Their constants differ, so each log density is measured from that at the centre. */
    double *x = normals(dim, dim, 1 / sqrt((double)rows)), *slope[2], rise[2], base;
    for (size_t j = 0; j < dim; j++)
        x[j] += centre[j];
    for (size_t k = 0; k < 2; k++) {
        const mhcv_regression *model = k ? &twin : &exact;
        mhcv_bound_model bound = {model, zeros(mhcv_regression_work(model, dim, 1)), NULL};
        slope[k] = zeros(dim);
        MHCV_KERNELS(density)->regression.value(dim, centre, slope[k], &base, &bound);
        MHCV_KERNELS(density)->regression.with_gradient(dim, x, slope[k], rise + k, &bound);
        rise[k] -= base;
    }
    CHECK_CLOSE(rise[1], rise[0], 1e-5);
    for (size_t j = 0; j < dim; j++)
        CHECK_CLOSE(slope[1][j], slope[0][j], 1e-6 * sqrt((double)rows));
    release();
}

static void test_volatility(size_t returns)
{
    const size_t dim = returns + 4, length = returns + 1, room = MHCV_PADDED(length);
    double *log_square = normals(length, room, 1), *slope = normals(length, room, 0.3);
    double *curvature = zeros(room), *x = normals(dim, dim, 0.7), *natural = zeros(dim);
    for (size_t t = 1; t < length; t++)
        curvature[t] = 0.5 * check_uniform(&seed);
    log_square[0] = -INFINITY;
    slope[0] = 0;
    const mhcv_volatility model = {
        .log_square = log_square, .slope = slope, .curvature = curvature, .m_precision = 0.1,
        .phi_a = 20, .phi_b = 1.5, .s2_shape = 0.5, .s2_rate = 0.5,
        .decay = {0.07, 0.8}, .noise = {0.5, 0.9},
    };
    const double value = checked_density(MHCV_KERNELS(density)->volatility, &model, dim, x);
    const mhcv_bound_model bound = {&model, zeros(MHCV_DENSITY_WORK(dim)), NULL};
    MHCV_KERNELS(density)->volatility_natural(dim, x, natural, &bound);
    CHECK(isfinite(value) && fabs(natural[1]) < 1 && natural[2] > 0 && isfinite(natural[dim - 1]),
          "%zu returns", returns);
    release();
}

static uint64_t next_bits(void *state)
{
    const uint64_t high = (uint64_t)(check_uniform(state) * 0x1p32);
    return high << 32 | (uint64_t)(check_uniform(state) * 0x1p32);
}

/* `steps` steps from the target's mean, in calls of at most `cut`, among `count` chains. */
static mhcv_trace run(const mhcv_metropolis *sampler, double step, size_t steps, size_t cut,
                      size_t count)
{
    const size_t dim = sampler->factor.dim;
    const mhcv_gaussian *target = ((const mhcv_bound_model *)sampler->user_data)->model;
    uint64_t bits[MHCV_MOST_WALKERS];
    mhcv_walker walkers[MHCV_MOST_WALKERS];
    for (size_t c = 0; c < count; c++) {
        const mhcv_trace trace = {zeros(steps * dim), zeros(steps * dim), zeros(steps),
                                  zeros(steps), zeros(steps * dim)};
        bits[c] = c == count / 2 ? 7 : 100 + c;
        walkers[c] = (mhcv_walker){zeros(dim), zeros(dim), target->log_peak,
                                   c == count / 2 ? step : step / 2, 0.5, {bits + c, next_bits},
                                   trace};
        memcpy(walkers[c].point, target->mean, dim * sizeof(double));
    }
    const mhcv_trace all = walkers[count / 2].trace;
    double *work = zeros(count * MHCV_METROPOLIS_WORK(dim));
    for (size_t i = 0; i < steps; i += cut) {
        const size_t n = steps - i < cut ? steps - i : cut;
        walkers[count / 2].trace =
            (mhcv_trace){all.states + i * dim, all.proposals + i * dim, all.log_ratio + i,
                         all.log_density + i, all.gradients + i * dim};
        const mhcv_run done = MHCV_KERNELS(metropolis)->advance(sampler, walkers, count, n, work);
        CHECK(done.status == MHCV_RUN_COMPLETE && done.steps == n, "at step %zu", i);
    }
    return all;
}

/* The log density of proposing `to` from `from`, up to a constant. Uses 2 dim of `work`. */
static double log_proposal(const mhcv_metropolis *sampler, double step, const double *from,
                           const double *to, double *work)
{
    const size_t dim = sampler->factor.dim;
    double *gradient = work, *white = work + dim, ignored, square = 0;
    sampler->density(dim, from, gradient, &ignored, sampler->user_data);
    for (size_t i = 0; i < dim; i++) {
        double drift = 0;
        white[i] = (to[i] - from[i]) / step;
        for (size_t j = 0; j < i; j++)
            white[i] -= entry(&sampler->factor, i, j) * white[j];
        white[i] /= entry(&sampler->factor, i, i);
        for (size_t j = i; j < dim && sampler->langevin; j++)
            drift += entry(&sampler->factor, j, i) * gradient[j] * step / 2;
        square += pow(white[i] - drift, 2);
    }
    return -square / 2;
}

/* Each of the two statistical checks allows six standard errors: a false alarm once in 1e6 runs. */
static void test_steps(size_t dim, bool langevin)
{
    const size_t steps = 300;
    const int stop = 0;
    const mhcv_gaussian target = random_gaussian(dim, dim);
    mhcv_bound_model bound = {&target, zeros(MHCV_DENSITY_WORK(dim)), NULL};
    const mhcv_metropolis sampler = {MHCV_KERNELS(density)->gaussian.with_gradient, NULL, &bound,
                                     random_triangle(dim, dim), langevin, &stop};
    const double step = 1.2 * pow((double)dim, langevin ? -1.0 / 6 : -0.5);
    const mhcv_trace trace = run(&sampler, step, steps, steps, 1);
    const mhcv_trace cut = run(&sampler, step, steps, 7, 5);
    CHECK(!memcmp(trace.proposals, cut.proposals, steps * dim * sizeof(double)) &&
              !memcmp(trace.log_ratio, cut.log_ratio, steps * sizeof(double)), "dim %zu", dim);

    double *work = zeros(2 * dim), surplus = 0, variance = 0, squares = 0;
    for (size_t i = 0; i + 1 < steps; i++) {
        const double *x = trace.states + i * dim, *y = trace.proposals + i * dim;
        const double here = gaussian_formula(&target, x);
        const double forward = log_proposal(&sampler, step, x, y, work);
        const double back = log_proposal(&sampler, step, y, x, work);
        CHECK_CLOSE(trace.log_density[i], here, 1e-11);
        CHECK_CLOSE(trace.log_ratio[i], gaussian_formula(&target, y) - here + back - forward,
                    1e-10);
        const bool moved = !memcmp(x + dim, y, dim * sizeof *x);
        CHECK(moved || !memcmp(x + dim, x, dim * sizeof *x), "row %zu", i);
        const double alpha = exp(fmin(0, trace.log_ratio[i]));
        surplus += moved - alpha;
        variance += alpha * (1 - alpha);
        squares -= 2 * forward;
    }
    const double draws = (double)((steps - 1) * dim);
    CHECK_CLOSE(surplus, 0, 6 * sqrt(variance) + 3);
    CHECK_CLOSE(squares, draws, 6 * sqrt(2 * draws));
    release();
}

int main(void)
{
    static const size_t dims[] = {1, 2, 3, 5, 8, 9, 17, 33, 41};
    for (size_t i = 0; i < COUNT(dims); i++) {
        test_gaussians(dims[i]);
        for (int link = MHCV_LOGIT; link <= MHCV_LOG; link++)
            test_regression((mhcv_link)link, dims[i], dims[i] % 15 == 2 ? 150 : 1 + i % 3);
        test_single(MHCV_LOGIT, dims[i], 1 + i);
        test_single(MHCV_LOG, dims[i], 9 - i);
        test_volatility(dims[i] + 1);
        test_steps(dims[i], false);
        test_steps(dims[i], true);
    }
    return check_status();
}
