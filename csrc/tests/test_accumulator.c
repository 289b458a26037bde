/* The accumulator, through mhcv.h alone. */
#include <stdlib.h>
#include <string.h>

#include "../mhcv.h"
#include "check.h"

enum { DIM = 3, DRAWS = 3001 };

static const double MEAN[DIM] = {1, -2, 3};
static const double ROUGH_MEAN[DIM] = {1.02, -2.02, 3.02};
static const double COV[DIM * DIM] = {1, 0, 0, 0, 1, 0, 0, 0, 1};
static const double PROPOSAL_COV[DIM * DIM] = {2, 0, 0, 0, 2, 0, 0, 0, 2};

typedef struct {
    double states[DRAWS * DIM], proposals[DRAWS * DIM], gradients[DRAWS * DIM], log_ratios[DRAWS];
} chain;

/* A chain for N(MEAN, I). */
static void draw(chain *c, mhcv_kernel kernel, uint64_t seed)
{
    const double c2 = PROPOSAL_COV[0], drift = kernel == MHCV_MALA ? c2 / 2 : 0;
    double x[DIM];
    for (int j = 0; j < DIM; j++)
        x[j] = MEAN[j] + check_normal(&seed);
    for (int i = 0; i < DRAWS; i++) {
        double *y = c->proposals + i * DIM, change = 0;
        for (int j = 0; j < DIM; j++) {
            c->states[i * DIM + j] = x[j];
            c->gradients[i * DIM + j] = MEAN[j] - x[j];
            y[j] = x[j] + drift * (MEAN[j] - x[j]) + sqrt(c2) * check_normal(&seed);
            change += pow(x[j] - MEAN[j], 2) - pow(y[j] - MEAN[j], 2);
        }
        c->log_ratios[i] = (kernel == MHCV_MALA ? c2 / 4 : 1) * change / 2;
        if (log(check_uniform(&seed)) < c->log_ratios[i])
            memcpy(x, y, sizeof x);
    }
}

static mhcv_accumulator *create(mhcv_method method, mhcv_kernel kernel)
{
    mhcv_accumulator *a;
    if (mhcv_accumulator_create(&a, method, kernel, DIM, PROPOSAL_COV, ROUGH_MEAN, COV) != MHCV_OK)
        exit(1);
    return a;
}

static mhcv_status push(mhcv_accumulator *a, const chain *c, size_t start, size_t stop)
{
    return mhcv_accumulator_push_block(a, stop - start, c->states + start * DIM,
                                       c->proposals + start * DIM, c->log_ratios + start,
                                       c->gradients + start * DIM);
}

static unsigned char *saved(const mhcv_accumulator *a, size_t *size)
{
    unsigned char *bytes = malloc(*size = mhcv_accumulator_saved_size(a));
    if (!bytes || mhcv_accumulator_save(a, bytes, *size) != MHCV_OK)
        exit(1);
    return bytes;
}

static int same_results(const mhcv_accumulator *a, const mhcv_accumulator *b)
{
    double first[2 * DIM], second[2 * DIM];
    return mhcv_accumulator_read(a, first, first + DIM) == MHCV_OK &&
           mhcv_accumulator_read(b, second, second + DIM) == MHCV_OK &&
           memcmp(first, second, sizeof first) == 0;
}

#define EXPECT(call, status)                                           \
    do {                                                               \
        const mhcv_status found = (call);                              \
        CHECK(found == (status), "%s", mhcv_status_message(found));    \
    } while (0)

/* Each mean is within six standard errors; all 12 by chance but once in a million. */
static void test_means(const mhcv_accumulator *a, const chain *c)
{
    double mean[DIM], mcse[DIM], plain[DIM], plain_mcse[DIM];
    EXPECT(mhcv_accumulator_read(a, mean, mcse), MHCV_OK);
    EXPECT(mhcv_accumulator_read_plain(a, plain, plain_mcse), MHCV_OK);
    for (int j = 0; j < DIM; j++) {
        double sum = 0;
        for (int i = 0; i < DRAWS; i++)
            sum += c->states[i * DIM + j];
        CHECK_CLOSE(plain[j], sum / DRAWS, 1e-12);
        CHECK_CLOSE(mean[j], MEAN[j], 6 * mcse[j]);
        CHECK(mcse[j] < plain_mcse[j] / 3, "%g against %g", mcse[j], plain_mcse[j]);
    }
}

/* Single steps, reads, and a save and load on the way change no bit. */
static void test_cuts(mhcv_method method, mhcv_kernel kernel, const chain *c,
                      const mhcv_accumulator *whole)
{
    mhcv_accumulator *a = create(method, kernel);
    for (size_t i = 0; i < DRAWS; i++) {
        EXPECT(mhcv_accumulator_push(a, c->states + i * DIM, c->proposals + i * DIM,
                                     c->log_ratios[i], c->gradients + i * DIM),
               MHCV_OK);
        if (i == 0 || i == 127 || i == 1000) {
            size_t size;
            double mean[DIM];
            EXPECT(mhcv_accumulator_read(a, mean, NULL), MHCV_OK);
            unsigned char *bytes = saved(a, &size);
            mhcv_accumulator_free(a);
            EXPECT(mhcv_accumulator_load(&a, bytes, size), MHCV_OK);
            free(bytes);
        }
    }
    CHECK(same_results(a, whole), "method %d, kernel %d", (int)method, (int)kernel);
    mhcv_accumulator_free(a);
}

static void test_merging(mhcv_method method, mhcv_kernel kernel, mhcv_accumulator *a)
{
    static chain other;
    draw(&other, kernel, 77);
    mhcv_accumulator *b = create(method, kernel), *copy;
    mhcv_accumulator *unlike = create(method == MHCV_PAPER ? MHCV_POISSON : MHCV_PAPER, kernel);
    EXPECT(push(b, &other, 0, 1000), MHCV_OK);
    double first[DIM], second[DIM], both[DIM];
    mhcv_accumulator_read_plain(a, first, NULL);
    mhcv_accumulator_read_plain(b, second, NULL);
    EXPECT(mhcv_accumulator_merge(a, b), MHCV_OK);
    EXPECT(mhcv_accumulator_merge(a, b), MHCV_ERROR_MISMATCH);
    EXPECT(mhcv_accumulator_merge(a, a), MHCV_ERROR_MISMATCH);
    EXPECT(mhcv_accumulator_merge(a, unlike), MHCV_ERROR_MISMATCH);
    CHECK(mhcv_accumulator_draws(a) == DRAWS + 1000, "draws");
    mhcv_accumulator_read_plain(a, both, NULL);
    CHECK_CLOSE(both[0], (DRAWS * first[0] + 1000 * second[0]) / (DRAWS + 1000), 1e-12);

    size_t size;
    unsigned char *bytes = saved(a, &size);
    EXPECT(mhcv_accumulator_load(&copy, bytes, size), MHCV_OK);
    CHECK(same_results(a, copy), "merged chains are saved too");
    free(bytes);
    mhcv_accumulator_free(copy);
    mhcv_accumulator_free(unlike);
    mhcv_accumulator_free(b);
}

static void test_refused_steps(chain *c)
{
    draw(c, MHCV_MALA, 5);
    mhcv_accumulator *a = create(MHCV_POISSON, MHCV_MALA);
    double mean[DIM];
    EXPECT(mhcv_accumulator_read(a, mean, NULL), MHCV_ERROR_EMPTY);
    EXPECT(push(a, c, 0, 10), MHCV_OK);
    size_t size;
    unsigned char *before = saved(a, &size);

    EXPECT(push(a, c, 100, 200), MHCV_ERROR_NOT_A_CHAIN);
    EXPECT(mhcv_accumulator_push(a, c->states, c->proposals, 0, NULL), MHCV_ERROR_NO_GRADIENT);
    EXPECT(mhcv_accumulator_push(a, NULL, c->proposals, 0, c->gradients), MHCV_ERROR_ARGUMENT);
    c->gradients[900 * DIM] = NAN;
    EXPECT(push(a, c, 10, DRAWS), MHCV_ERROR_NOT_FINITE);
    for (int i = 10; i < 800; i++)
        c->log_ratios[i] *= -1;
    EXPECT(push(a, c, 10, 800), MHCV_ERROR_NOT_A_CHAIN);
    unsigned char *after = saved(a, &size);
    CHECK(memcmp(before, after, size) == 0, "a refused block left a trace");

    const double nowhere[DIM] = {NAN, INFINITY, 0}, *x = c->states + 10 * DIM;
    EXPECT(mhcv_accumulator_push(a, x, nowhere, -1, x), MHCV_ERROR_NOT_FINITE);
    EXPECT(mhcv_accumulator_push(a, x, nowhere, -INFINITY, x), MHCV_OK);
    EXPECT(mhcv_accumulator_push(a, x, nowhere, NAN, x), MHCV_OK);
    EXPECT(mhcv_accumulator_read(a, mean, NULL), MHCV_OK);
    free(before);
    free(after);
    mhcv_accumulator_free(a);
}

static void test_refused_bytes(void)
{
    mhcv_accumulator *a = create(MHCV_PAPER, MHCV_RWM);
    size_t size;
    unsigned char *bytes = saved(a, &size);
    EXPECT(mhcv_accumulator_save(a, bytes, size - 1), MHCV_ERROR_ARGUMENT);
    mhcv_accumulator_free(a);
    for (size_t i = 0; i < size; i += i < 64 ? 1 : 997) {
        EXPECT(mhcv_accumulator_load(&a, bytes, i), MHCV_ERROR_CORRUPT);
        bytes[i] ^= 0x40;
        EXPECT(mhcv_accumulator_load(&a, bytes, size),
               i / 8 == 1 ? MHCV_ERROR_VERSION : MHCV_ERROR_CORRUPT);
        CHECK(a == NULL, "byte %zu", i);
        bytes[i] ^= 0x40;
    }
    free(bytes);
}

static void test_refused_settings(void)
{
    const double singular[DIM * DIM] = {1, 1, 0, 1, 1, 0, 0, 0, 1};
    const double factor[DIM * DIM] = {1, 0, 0, 0.5, 1, 0, 0, 0, 1};
    const double stretched[DIM * DIM] = {4, 0, 0, 0, 1, 0, 0, 0, 1}, nowhere[DIM] = {0, NAN, 0};
    mhcv_accumulator *a;
#define CREATE(method, dim, mean, cov) \
    mhcv_accumulator_create(&a, method, MHCV_RWM, dim, PROPOSAL_COV, mean, cov)
    EXPECT(CREATE(MHCV_POISSON, 0, MEAN, COV), MHCV_ERROR_ARGUMENT);
    EXPECT(CREATE(MHCV_POISSON, (size_t)-1, MEAN, COV), MHCV_ERROR_ARGUMENT);
    EXPECT(CREATE(MHCV_POISSON, DIM, nowhere, COV), MHCV_ERROR_NOT_FINITE);
    EXPECT(CREATE(MHCV_POISSON, DIM, MEAN, singular), MHCV_ERROR_COVARIANCE);
    EXPECT(CREATE(MHCV_POISSON, DIM, MEAN, factor), MHCV_ERROR_COVARIANCE);
    EXPECT(CREATE(MHCV_PAPER, DIM, MEAN, stretched), MHCV_ERROR_NOT_PROPORTIONAL);
    CHECK(a == NULL, "a failed creation gives null");
    mhcv_accumulator_free(a);
    EXPECT(mhcv_check_version(MHCV_VERSION), MHCV_OK);
    EXPECT(mhcv_check_version(MHCV_VERSION + 100), MHCV_ERROR_VERSION);
}

static void test_a_chain_that_never_moved_has_no_error_bar(mhcv_method method, const chain *c)
{
    mhcv_accumulator *a = create(method, MHCV_RWM);
    double mcse[2][DIM];
    double proposal[DIM];
    uint64_t seed = 1;
    for (int i = 0; i < DRAWS; i++) {
        for (int j = 0; j < DIM; j++)
            proposal[j] = c->states[j] + sqrt(PROPOSAL_COV[0]) * check_normal(&seed);
        EXPECT(mhcv_accumulator_push(a, c->states, proposal, -50, NULL), MHCV_OK);
    }
    EXPECT(mhcv_accumulator_read(a, NULL, mcse[0]), MHCV_OK);
    EXPECT(mhcv_accumulator_read_plain(a, NULL, mcse[1]), MHCV_OK);
    CHECK(isnan(mcse[0][0]) && isnan(mcse[1][DIM - 1]), "the errors");
    mhcv_accumulator_free(a);
}

static void test_proposals_of_another_law(mhcv_kernel kernel, const chain *c)
{
    const double wider[DIM * DIM] = {3, 0, 0, 0, 2, 0, 0, 0, 2};
    double mean[DIM];
    mhcv_accumulator *a;
    EXPECT(mhcv_accumulator_create(&a, MHCV_POISSON, kernel, DIM, wider, MEAN, COV), MHCV_OK);
    EXPECT(mhcv_accumulator_declare_smooth(a), MHCV_OK);
    EXPECT(push(a, c, 0, DRAWS), MHCV_OK);
    EXPECT(mhcv_accumulator_read(a, mean, NULL), MHCV_ERROR_PROPOSAL_LAW);
    EXPECT(mhcv_accumulator_read_plain(a, mean, NULL), MHCV_OK);
    mhcv_accumulator_free(a);
}

int main(void)
{
    static chain c;
    for (int setting = 0; setting < 4; setting++) {
        const mhcv_method method = setting / 2 ? MHCV_PAPER : MHCV_POISSON;
        const mhcv_kernel kernel = setting % 2 ? MHCV_MALA : MHCV_RWM;
        draw(&c, kernel, 1);
        mhcv_accumulator *a = create(method, kernel);
        EXPECT(push(a, &c, 0, DRAWS), MHCV_OK);
        test_means(a, &c);
        test_cuts(method, kernel, &c, a);
        test_merging(method, kernel, a);
        test_a_chain_that_never_moved_has_no_error_bar(method, &c);
        test_proposals_of_another_law(kernel, &c);
        mhcv_accumulator_free(a);
    }
    test_refused_steps(&c);
    test_refused_bytes();
    test_refused_settings();
    return check_status();
}
