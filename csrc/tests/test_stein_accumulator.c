/* mhcv_stein through mhcv.h. tests/streaming/test_stein_in_c.py measures its gain and coverage. */
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "check.h"
#include "mhcv.h"

#define OK(call) CHECK((call) == MHCV_OK, "%s", #call)
#define FAILS(call, status) CHECK((call) == (status), "%s", #call)

enum { MOST = 64 };

/* Draws of N(j, (j + 1)^2) in coordinate j, some repeated. The outputs are x_0^2 and a constant. */
static void feed(mhcv_stein *s, size_t draws, uint64_t seed)
{
    double x[MOST] = {0}, gradient[MOST] = {0};
    for (size_t i = 0; i < draws; i++) {
        const bool moves = i == 0 || check_uniform(&seed) < 0.8;
        for (size_t j = 0; moves && j < mhcv_stein_dim(s); j++) {
            const double z = check_normal(&seed), sd = (double)j + 1;
            x[j] = (double)j + sd * z;
            gradient[j] = -z / sd;
        }
        const double values[] = {x[0] * x[0], 7};
        OK(mhcv_stein_push(s, x, gradient, mhcv_stein_outputs(s) ? values : NULL));
    }
}

static mhcv_stein *fed(size_t dim, size_t outputs, size_t draws, uint64_t seed)
{
    mhcv_stein *s;
    OK(mhcv_stein_create(&s, dim, outputs));
    feed(s, draws, seed);
    return s;
}

static void check_exact(mhcv_stein *s)
{
    double mean[MOST], mcse[MOST];
    const size_t outputs = mhcv_stein_outputs(s);
    OK(mhcv_stein_declare_smooth(s));
    OK(mhcv_stein_read(s, mean, mcse));
    for (size_t j = 0; j < (outputs ? outputs : mhcv_stein_dim(s)); j++) {
        CHECK_CLOSE(mean[j], outputs ? (j ? 7 : 1) : (double)j, 5 * mcse[j]);
        /* The constant may be an event that has yet to happen. */
        CHECK(mcse[j] < (outputs && j ? 0.1 : 1e-11), "%g", mcse[j]);
    }
}

static void test_a_gaussian_is_exact(size_t dim, size_t draws)
{
    for (size_t outputs = 0; outputs <= 2; outputs += 2) {
        mhcv_stein *s = fed(dim, outputs, draws, dim);
        double mcse[MOST];
        OK(mhcv_stein_read(s, NULL, mcse));
        CHECK(mcse[0] > 1e-4, "%g allows for no wall", mcse[0]);
        check_exact(s);
        mhcv_stein_free(s);
    }
}

static void test_every_short_length(void)
{
    for (size_t draws = 0; draws < 40; draws++) {
        mhcv_stein *s = fed(3, 0, draws, 1);
        double mean[3], mcse[3] = {NAN};
        FAILS(mhcv_stein_read(s, mean, mcse), draws ? MHCV_OK : MHCV_ERROR_EMPTY);
        CHECK((draws > 1) == !isnan(mcse[0]), "%zu draws", draws);
        mhcv_stein_free(s);
    }
}

static unsigned char *saved(const mhcv_stein *s)
{
    unsigned char *bytes = malloc(mhcv_stein_saved_size(s));
    OK(mhcv_stein_save(s, bytes, mhcv_stein_saved_size(s)));
    return bytes;
}

/* The first two samples are nearly full, so that merging must thin them. */
static void test_merging_and_saving(void)
{
    mhcv_stein *all = fed(2, 2, 0, 0), *a = fed(2, 2, 9000, 1), *b = fed(2, 2, 30000, 2), *copy;
    OK(mhcv_stein_merge(a, all));
    OK(mhcv_stein_merge(a, b));
    OK(mhcv_stein_merge(all, a));
    FAILS(mhcv_stein_merge(all, b), MHCV_ERROR_MISMATCH);
    FAILS(mhcv_stein_merge(all, all), MHCV_ERROR_MISMATCH);
    check_exact(all);

    const size_t size = mhcv_stein_saved_size(all);
    unsigned char *bytes = saved(all);
    FAILS(mhcv_stein_save(all, bytes, size - 1), MHCV_ERROR_ARGUMENT);
    FAILS(mhcv_stein_load(&copy, bytes, size - 8), MHCV_ERROR_CORRUPT);
    for (size_t at = 16; at < size; at += 1 + at / 2) {
        bytes[at] ^= 1;
        FAILS(mhcv_stein_load(&copy, bytes, size), MHCV_ERROR_CORRUPT);
        bytes[at] ^= 1;
    }
    bytes[8]++;
    FAILS(mhcv_stein_load(&copy, bytes, size), MHCV_ERROR_VERSION);
    CHECK(copy == NULL, "a failed load");
    bytes[8]--;
    OK(mhcv_stein_load(&copy, bytes, size));
    free(bytes);

    feed(all, 40000, 3);
    feed(copy, 40000, 3);
    CHECK(mhcv_stein_draws(copy) == 79000, "the draws");
    unsigned char *left = saved(all), *right = saved(copy);
    CHECK(memcmp(left, right, mhcv_stein_saved_size(all)) == 0, "a copy goes on alike");
    check_exact(copy);
    free(left);
    free(right);
    mhcv_stein *const made[] = {all, a, b, copy};
    for (size_t i = 0; i < COUNT(made); i++)
        mhcv_stein_free(made[i]);
}

static void test_bad_arguments(void)
{
    mhcv_stein *s, *other = fed(1, 0, 5, 1);
    FAILS(mhcv_stein_create(NULL, 1, 0), MHCV_ERROR_ARGUMENT);
    FAILS(mhcv_stein_create(&s, 0, 0), MHCV_ERROR_ARGUMENT);
    FAILS(mhcv_stein_create(&s, MHCV_STEIN_MAX_DIM + 1, 0), MHCV_ERROR_ARGUMENT);
    FAILS(mhcv_stein_create(&s, 1, SIZE_MAX), MHCV_ERROR_ARGUMENT);
    OK(mhcv_stein_create(&s, 1, 1));
    const double good[] = {1, 2}, bad[] = {1, NAN};
    FAILS(mhcv_stein_push(s, good, good, NULL), MHCV_ERROR_ARGUMENT);
    FAILS(mhcv_stein_push(other, good, good, good), MHCV_ERROR_ARGUMENT);
    FAILS(mhcv_stein_push(s, good, NULL, good), MHCV_ERROR_NO_GRADIENT);
    FAILS(mhcv_stein_push_block(s, 2, bad, good, good), MHCV_ERROR_NOT_FINITE);
    FAILS(mhcv_stein_push_block(s, 2, good, bad, good), MHCV_ERROR_NOT_FINITE);
    FAILS(mhcv_stein_push_block(s, 2, good, good, bad), MHCV_ERROR_NOT_FINITE);
    FAILS(mhcv_stein_merge(s, other), MHCV_ERROR_MISMATCH);
    FAILS(mhcv_stein_read(NULL, NULL, NULL), MHCV_ERROR_ARGUMENT);
    CHECK(mhcv_stein_draws(s) == 0, "failures change nothing");
    OK(mhcv_stein_read(other, NULL, NULL));
    mhcv_stein_free(s);
    mhcv_stein_free(other);
    mhcv_stein_free(NULL);
}

static void test_a_chain_that_never_moved_has_no_error_bar(void)
{
    mhcv_stein *s;
    const double state = 0.3, gradient = -0.3;
    double mcse;
    OK(mhcv_stein_create(&s, 1, 0));
    for (int i = 0; i < 1000; i++)
        OK(mhcv_stein_push(s, &state, &gradient, NULL));
    OK(mhcv_stein_read(s, NULL, &mcse));
    CHECK(isnan(mcse), "the error");
    mhcv_stein_free(s);
}

int main(void)
{
    test_a_gaussian_is_exact(1, 500);
    test_a_gaussian_is_exact(7, 500);
    test_a_gaussian_is_exact(50, 600);
    test_every_short_length();
    test_merging_and_saving();
    test_a_chain_that_never_moved_has_no_error_bar();
    test_bad_arguments();
    return check_status();
}
