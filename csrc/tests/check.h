/* What every C test shares. A test is a program that returns check_status() from main. */
#ifndef MHCV_TESTS_CHECK_H
#define MHCV_TESTS_CHECK_H

#include <math.h>
#include <stdint.h>
#include <stdio.h>

static int check_failures;

/* Counts a failure unless `condition` holds, and prints the first few with printf's arguments. */
#define CHECK(condition, ...)                                                       \
    do {                                                                            \
        if (!(condition) && check_failures++ < 20) {                                \
            fprintf(stderr, "%s:%d: failed: %s: ", __FILE__, __LINE__, #condition); \
            fprintf(stderr, __VA_ARGS__);                                           \
            fputc('\n', stderr);                                                    \
        }                                                                           \
    } while (0)

#define CHECK_CLOSE(value, expected, tolerance)                               \
    do {                                                                      \
        const double value_ = (value), expected_ = (expected);                \
        CHECK(value_ == expected_ || fabs(value_ - expected_) <= (tolerance), \
              "%s is %.17g, not %.17g", #value, value_, expected_);           \
    } while (0)

#define COUNT(array) (sizeof(array) / sizeof *(array))

static inline int check_status(void) { return check_failures != 0; }

/* Uniform on (0, 1), from the top bits of a 64-bit linear congruential generator. */
static inline double check_uniform(uint64_t *state)
{
    *state = *state * UINT64_C(6364136223846793005) + 1;
    return ((double)(*state >> 12) + 0.5) * 0x1p-52;
}

static inline double check_log_uniform(uint64_t *state, double low, double high)
{
    return exp(log(low) + check_uniform(state) * (log(high) - log(low)));
}

static inline double check_normal(uint64_t *state)
{
    const double radius = sqrt(-2 * log(check_uniform(state)));
    return radius * cos(6.283185307179586 * check_uniform(state));
}

#endif
