/* Packed matrices, the ladder of M, and the paper's estimator, each against a direct formula. */
#include <stdlib.h>
#include <string.h>

#include "check.h"
#include "../controls/paper/paper_plan.h"
#include "../special/special.h"

static uint64_t seed = 1;

/* Exactly this many doubles, so that a sanitizer sees any access past them. */
static double *normals(size_t count)
{
    double *values = malloc(count * sizeof *values);
    for (size_t i = 0; i < count; i++)
        values[i] = check_normal(&seed);
    return values;
}

static void test_matrix(size_t dim, size_t below, size_t above)
{
    const size_t count = 1 + dim % 7, padded = mhcv_padded(dim);
    double *a = normals(dim * dim), *x = normals(count * dim);
    double *center = normals(dim), *scale = normals(dim), *dots = normals(count);
    double *in = calloc(count * padded, sizeof *in), *out = normals(count * padded);
    for (size_t i = 0; i < dim; i++)
        for (size_t j = 0; j < dim; j++)
            if (j + below < i || j > i + above)
                a[i * dim + j] = 0;
    mhcv_matrix *matrix = mhcv_matrix_create(a, dim);
    MHCV_KERNELS(rows)->gather(x, dim, NULL, count, center, scale, in);
    MHCV_KERNELS(matrix)->apply(matrix, in, count, out);
    MHCV_KERNELS(rows)->dots(out, out, dim, count, dots);
    for (size_t r = 0; r < count; r++) {
        double square = 0;
        for (size_t i = 0; i < dim; i++) {
            double sum = 0;
            for (size_t j = 0; j < dim; j++)
                sum += a[i * dim + j] * (x[r * dim + j] - center[j]) * scale[j];
            CHECK_CLOSE(out[r * padded + i], sum, 1e-13);
            square += sum * sum;
        }
        CHECK_CLOSE(dots[r], square, 1e-13 * square);
    }
    mhcv_matrix_free(matrix);
    free(a), free(x), free(center), free(scale), free(dots), free(in), free(out);
}

static void test_cholesky(void)
{
    double a[] = {4, NAN, NAN, 2, 10, NAN, -2, 5, 6}, singular[] = {1, 1, 1, 1}, inverse[9];
    const double factor[] = {2, 0, 0, 1, 3, 0, -1, 2, 1};
    const double six_inverses[] = {3, 0, 0, -1, 2, 0, 5, -4, 6};
    CHECK(mhcv_cholesky(a, 3) && !mhcv_cholesky(singular, 2), "the wrong verdict");
    mhcv_invert_lower(a, 3, inverse);
    for (size_t i = 0; i < 9; i++) {
        CHECK_CLOSE(a[i], factor[i], 1e-15);
        CHECK_CLOSE(6 * inverse[i], six_inverses[i], 1e-14);
    }
}

static void test_ladder(void)
{
    enum { STATES = 11 };
    const mhcv_ladder ladder = {.df = (size_t)check_log_uniform(&seed, 1, 500),
                                .step = check_uniform(&seed) < 0.5 ? 1 : 2,
                                .rungs = 1 + (size_t)(MHCV_LADDER_RUNGS * check_uniform(&seed)),
                                .s2 = check_log_uniform(&seed, 1e-2, 1e2),
                                .tau2 = check_log_uniform(&seed, 1e-3, 10)};
    double m2[STATES], rho2[STATES], out[MHCV_LADDER_RUNGS * STATES], alone[MHCV_LADDER_RUNGS];
    for (size_t i = 0; i < STATES; i++) {
        m2[i] = i == 3 ? 0 : ladder.s2 * check_log_uniform(&seed, i % 2 ? 1e-20 : 0.1, 3e3);
        rho2[i] = (m2[i] + (double)ladder.df * ladder.s2) * exp(check_normal(&seed) / 2);
    }
    rho2[1] *= check_log_uniform(&seed, 1e-20, 1e20);
    MHCV_KERNELS(ladder)->evaluate(&ladder, m2, rho2, STATES, out, STATES);
    for (size_t i = 0; i < STATES; i++) {
        MHCV_KERNELS(ladder)->evaluate(&ladder, m2 + i, rho2 + i, 1, alone, 1);
        for (size_t j = 0; j < ladder.rungs; j++) {
            const double df = (double)(ladder.df + 2 * ladder.step * j);
            CHECK_CLOSE(out[j * STATES + i], alone[j], 0);
            CHECK_CLOSE(alone[j], mhcv_mean_acceptance(df, m2[i], ladder.s2, rho2[i], ladder.tau2),
                        MHCV_LADDER_ERROR);
        }
    }
}

static mhcv_paper_plan *standard_plan(mhcv_kernel kernel, size_t dim, double c2)
{
    double *mean = calloc(dim * (1 + 2 * dim), sizeof *mean);
    double *cov = mean + dim, *proposal_cov = cov + dim * dim;
    for (size_t i = 0; i < dim * dim; i += dim + 1)
        cov[i] = 1, proposal_cov[i] = c2;
    mhcv_paper_plan *plan;
    const mhcv_status status =
        mhcv_paper_plan_create(&plan, kernel, dim, proposal_cov, mean, cov, NULL);
    CHECK(status == MHCV_OK, "%s", mhcv_status_message(status));
    free(mean);
    return plan;
}

/* Cells near a Gaussian's radii are sound, and any sound cell is accurate throughout. */
static void test_table(mhcv_kernel kernel, size_t dim)
{
    const bool mala = kernel == MHCV_MALA;
    const double c2 = mala ? 2.72 / cbrt((double)dim) : 5.66 / (double)dim;
    mhcv_paper_plan *plan = standard_plan(kernel, dim, c2);
    const mhcv_paper_table *table = plan->table;
    double spare[MHCV_PAPER_SUMMARY * MHCV_PAPER_POWERS];
    for (int trial = 0; trial < 60; trial++) {
        const bool typical = trial % 2;
        const double spread = (typical ? 1.5 : 3) * (2 * check_uniform(&seed) - 1);
        const double rho = fabs(sqrt((double)dim) + spread), rho2 = rho * rho;
        const double k = mala ? fabs((1 - c2 / 2) * rho + !typical * check_normal(&seed)) : rho;
        const double k2 = k * k, row = (rho - table->low_rho) * table->cells_per_unit;
        const double column = mala ? (k - table->low_k) * table->cells_per_unit : 0;
        const bool inside = fmin(row, column) >= 0 && fmax(row, column) < MHCV_PAPER_CELLS;
        /* A cell that comes up again is built in `spare`. */
        const double *cell = NULL;
        if (inside) {
            const size_t index = (size_t)row * table->columns + (size_t)column;
            cell = mhcv_paper_table_build(plan, index, spare);
        }
        CHECK(cell || !typical, "no cell for rho = %g at d = %zu", rho, dim);
        if (!cell)
            continue;
        double found[MHCV_PAPER_SUMMARY], exact[MHCV_PAPER_SUMMARY];
        MHCV_KERNELS(paper)->read_cell(plan, cell, fmod(row, 1) - 0.5, fmod(column, 1) - 0.5,
                                       found);
        MHCV_KERNELS(paper)->summarise(plan, &k2, &rho2, 1, exact, 1);
        CHECK_CLOSE(found[0], exact[0], 3e-11 * exact[0]);
        for (size_t n = 1; n <= plan->terms; n++)
            CHECK_CLOSE(found[n], exact[n], 3e-11 * (fabs(exact[1]) + fabs(exact[2])));
    }
    mhcv_paper_plan_free(plan);
}

static double square_of(const double *x, size_t dim)
{
    double sum = 0;
    for (size_t j = 0; j < dim; j++)
        sum += x[j] * x[j];
    return sum;
}

/* The polynomials against the closed forms, on rows that are accepted, rejected, wild and far. */
static void test_estimator(mhcv_kernel kernel, size_t dim, size_t count)
{
    const double c2 = 2 / sqrt((double)dim), tau2 = kernel == MHCV_MALA ? c2 / 4 : 1;
    double *x = normals(count * dim), *y = normals(count * dim), *gradient = normals(count * dim);
    double *g = normals(count * dim), *pg = normals(count * dim), *k = normals(dim);
    double *log_ratio = normals(count);
    for (size_t i = 1; i < count; i++) {
        const size_t bytes = dim * sizeof *x;
        if (i % 3 == 0)
            memcpy(x + i * dim, y + (i - 1) * dim, bytes);
        else if (i % 7 == 0)
            x[i * dim] = 11;
        else if (i % 5) {
            memcpy(x + i * dim, x + (i - 1) * dim, bytes);
            memcpy(gradient + i * dim, gradient + (i - 1) * dim, bytes);
        }
        if (i % 12 == 0)
            y[i * dim] = NAN, log_ratio[i] = -INFINITY;
    }
    const mhcv_rows rows = {count, x, y, NULL, log_ratio, gradient};
    mhcv_paper_plan *plan = standard_plan(kernel, dim, c2);
    mhcv_paper_scratch *scratch = mhcv_paper_scratch_create(plan);
    mhcv_paper_values(plan, scratch, &rows, g, pg);
    for (size_t i = 0; i < count; i++) {
        for (size_t j = 0; j < dim; j++)
            k[j] = x[i * dim + j] + (kernel == MHCV_MALA ? c2 / 2 * gradient[i * dim + j] : 0);
        const double rho2 = square_of(x + i * dim, dim), y2 = square_of(y + i * dim, dim);
        const double k2 = square_of(k, dim);
        const double a = mhcv_mean_acceptance((double)dim, k2, c2, rho2, tau2);
        const double weight = exp(fmin(0, log_ratio[i])) - exp(fmin(0, tau2 * (rho2 - y2) / 2));
        const size_t j = i % dim, at = i * dim + j;
        const double gx = mhcv_paper_g(plan, x[at], rho2);
        const double step = isnan(y2) ? 0 : weight * (mhcv_paper_g(plan, y[at], y2) - gx);
        CHECK_CLOSE(g[at], gx, 1e-11);
        const double accepted = mhcv_paper_accepted_g(plan, k[j], k2, rho2);
        CHECK_CLOSE(pg[at], (1 - a) * gx + step + accepted, 1e-11);
    }

    /* One call, a row at a time, and two halves that are pooled, give the same sums. */
    const size_t size = mhcv_paper_moments_size(dim), half = count / 2;
    double *moments = calloc(4 * size, sizeof *moments), *sums = calloc(7 * dim, sizeof *sums);
    const size_t edges[] = {0, half, half, count};
    const size_t lost = mhcv_paper_add(plan, scratch, &rows, edges, 3, sums, moments, NULL);
    CHECK(lost == (count - 1) / 12, "%zu proposals were lost", lost);
    for (size_t i = 0; i < count; i++) {
        const mhcv_rows row = mhcv_rows_slice(&rows, dim, i, 1);
        double *to = sums + (i < half ? 3 : 5) * dim;
        mhcv_paper_add(plan, scratch, &row, (size_t[]){0, 1}, 1, to, moments + size, NULL);
        mhcv_paper_add(plan, scratch, &row, (size_t[]){0, 1}, 1, sums + 6 * dim,
                       moments + (i < half ? 2 : 3) * size, NULL);
    }
    mhcv_paper_pool(dim, moments + 2 * size, moments + 3 * size, true);
    for (size_t i = 0; i < 3 * dim; i++)
        CHECK_CLOSE(sums[i], sums[3 * dim + i], 0);
    for (size_t i = 0; i < size; i++) {
        CHECK_CLOSE(moments[size + i], moments[i], 0);
        CHECK_CLOSE(moments[2 * size + i], moments[i], 1e-10 + 1e-13 * fabs(moments[i]));
    }
    mhcv_paper_scratch_free(scratch);
    mhcv_paper_plan_free(plan);
    free(x), free(y), free(gradient), free(g), free(pg), free(k), free(log_ratio);
    free(moments), free(sums);
}

int main(void)
{
    for (size_t dim = 1; dim <= 33; dim++) {
        test_matrix(dim, 0, 0);
        test_matrix(dim, dim, 0);
        test_matrix(dim, 0, dim);
        test_matrix(dim, dim, dim);
    }
    test_cholesky();
    for (int trial = 0; trial < 300; trial++)
        test_ladder();
    const size_t dims[] = {1, 2, 3, 8, 13, 50};
    for (size_t i = 0; i < COUNT(dims); i++) {
        test_table(MHCV_RWM, dims[i]);
        test_table(MHCV_MALA, dims[i]);
        test_estimator(MHCV_RWM, dims[i], 256 + i);
        test_estimator(MHCV_MALA, dims[i], 256 + i);
    }
    test_table(MHCV_RWM, 1000);
    test_table(MHCV_MALA, 1000);
    return check_status();
}
