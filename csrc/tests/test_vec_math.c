/* The vector maths beside the C library's long double functions. The Makefile picks the target. */
#ifndef MHCV_LANES
#define MHCV_LANES 2
#endif
#include "../vector/vec_math.h"
#include "../vector/vec_pack.h"
#include "check.h"

enum { TRIALS = 20000 };

#define LAST_LANE(name) \
    static double last_##name(double x) { return vec_##name(vec_splat(x))[MHCV_LANES - 1]; }
LAST_LANE(exp)
LAST_LANE(exp_normal)
LAST_LANE(expm1)
LAST_LANE(log)
LAST_LANE(log_normal)
LAST_LANE(log1p)
LAST_LANE(log1p_normal)
LAST_LANE(sqrt)

static const struct function {
    const char *name;
    double (*ours)(double);
    long double (*exact)(long double);
    double low, high, ulps;
} functions[] = {
    {"exp", last_exp, expl, -INFINITY, INFINITY, 1.1},
    {"exp_normal", last_exp_normal, expl, -708, 709, 1.1},
    {"expm1", last_expm1, expm1l, -INFINITY, INFINITY, 2},
    {"log", last_log, logl, -INFINITY, INFINITY, 1.1},
    {"log_normal", last_log_normal, logl, DBL_MIN, DBL_MAX, 1.1},
    {"log1p", last_log1p, log1pl, -INFINITY, INFINITY, 2},
    {"log1p_normal", last_log1p_normal, log1pl, -1 + DBL_EPSILON, DBL_MAX, 2},
    {"sqrt", last_sqrt, sqrtl, -INFINITY, INFINITY, 0.501},
};

static double error_in_ulps(const struct function *f, double x)
{
    if (x < f->low || x > f->high)
        return 0;
    const long double exact = f->exact(x);
    const double ours = f->ours(x), rounded = (double)exact;
    if (!isfinite(rounded) || !isfinite(ours))
        return ours == rounded || (isnan(ours) && isnan(rounded)) ? 0 : INFINITY;
    const double ulp = fabs(rounded) < DBL_MIN ? DBL_TRUE_MIN : ldexp(DBL_EPSILON, ilogb(rounded));
    return (double)(fabsl(ours - exact) / ulp);
}

static void test_accuracy(const struct function *f)
{
    static const double edges[] = {0,      DBL_TRUE_MIN, 1e-310, DBL_MIN, 1e-17,   0.5,
                                   1,      2,            708,    709.78,  709.79,  745.1,
                                   745.2,  1e10,         1e300,  DBL_MAX, INFINITY};
    double worst = isinf(f->high) ? error_in_ulps(f, NAN) : 0;
    uint64_t seed = 1;
    for (int sign = -1; sign <= 1; sign += 2) {
        for (size_t i = 0; i < COUNT(edges); i++)
            worst = fmax(worst, error_in_ulps(f, sign * edges[i]));
        for (int i = 0; i < TRIALS; i++) {
            const double x = i % 4 == 0   ? check_log_uniform(&seed, 1e-320, 1e308)
                             : i % 4 == 1 ? check_log_uniform(&seed, 1e-18, 1)
                             : i % 4 == 2 ? 750 * check_uniform(&seed)
                                          : 3 * check_uniform(&seed);
            worst = fmax(worst, error_in_ulps(f, sign * x));
        }
    }
    printf("  %-12s %.2f ulp\n", f->name, worst);
    CHECK(worst <= f->ulps, "%s errs by %g ulp", f->name, worst);
}

static void test_lanes(void)
{
    const double from[] = {1, 2, 3, 4, 5, 6, 7, 8, 9};
    for (size_t count = 0; count <= MHCV_LANES + 1; count++) {
        double to[COUNT(from)] = {0};
        const vec v = vec_load_partial(from, count, -1);
        vec_store_partial(to, count, v);
        for (size_t i = 0; i < COUNT(to); i++)
            CHECK_CLOSE(to[i], i < count && i < MHCV_LANES ? from[i] : 0, 0);
        CHECK(vec_any(v > 0) == (count > 0), "count %zu", count);
        CHECK(vec_all(v == vec_iota() + 1) == (count >= MHCV_LANES), "count %zu", count);
    }
    CHECK(isnan(vec_clamp(vec_splat(NAN), 0, 1)[0]), "clamp loses a NaN");
    CHECK_CLOSE(vec_copysign(vec_splat(2), vec_splat(-0.0))[1], -2, 0);
}

static void test_packing(void)
{
    for (unsigned lanes = 0; lanes < 1u << MHCV_LANES; lanes++) {
        double packed[MHCV_LANES] = {0};
        vec_pack(packed, lanes, vec_iota());
        const vec back = vec_unpack(packed, lanes, vec_splat(-1));
        size_t count = 0;
        for (int lane = 0; lane < MHCV_LANES; lane++) {
            const bool in = lanes >> lane & 1;
            CHECK(!in || packed[count] == lane, "packing lane %d of set %u", lane, lanes);
            CHECK(back[lane] == (in ? lane : -1), "unpacking lane %d of set %u", lane, lanes);
            count += in;
        }
        CHECK(vec_count(lanes) == count && vec_lanes_where(back >= 0) == lanes, "set %u", lanes);
    }
}

int main(void)
{
    for (size_t i = 0; i < COUNT(functions); i++)
        test_accuracy(&functions[i]);
    test_lanes();
    test_packing();
    return check_status();
}
