/* The kernel of polynomial.h. The fits lie across the lanes, and a run's factor is applied once.
 *
 * Where a register holds twice as many floats as there are fits, each fit has two neighbouring
 * lanes, for two neighbouring points.
 */
#include "polynomial.h"
#include "../../vector/vec.h"

enum {
    POLYNOMIAL_POINTS = MHCV_NATIVE_AVX512 ? 2 : 1,     /* in a register */
    POLYNOMIAL_REGISTERS = MHCV_NATIVE_AVX512 ? 16 : 8, /* half of those there are */
    POLYNOMIAL_TILE = POLYNOMIAL_POINTS * POLYNOMIAL_REGISTERS
};

/* A float for each fit, at any address; and the same for each point of a register. */
typedef float polynomial_fits __attribute__((vector_size(4 * MHCV_FITS), aligned(4), may_alias));
typedef float polynomial_lanes
    __attribute__((vector_size(4 * MHCV_FITS * POLYNOMIAL_POINTS), aligned(4), may_alias));

#if MHCV_NATIVE_AVX512
/* The points of register i in a row, for every fit. As one double, they take only a load. */
MHCV_INLINE polynomial_lanes polynomial_points(const float *row, int i)
{
    double pair;
    memcpy(&pair, row + 2 * i, sizeof pair);
    return _mm512_castpd_ps(_mm512_set1_pd(pair));
}

/* The fits, for every point. */
MHCV_INLINE polynomial_lanes polynomial_spread(const polynomial_fits *fits)
{
    const __m512i twice = _mm512_setr_epi32(0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7);
    return _mm512_permutexvar_ps(twice, _mm512_castps256_ps512(*fits));
}

/* From the lanes to the fits of one point and then those of the other, and back. */
MHCV_INLINE polynomial_lanes polynomial_apart(polynomial_lanes v)
{
    const __m512i from = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15);
    return _mm512_permutexvar_ps(from, v);
}

MHCV_INLINE polynomial_lanes polynomial_together(polynomial_lanes v)
{
    const __m512i from = _mm512_setr_epi32(0, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15);
    return _mm512_permutexvar_ps(from, v);
}

/* The sum over the points. */
MHCV_INLINE polynomial_fits polynomial_total(polynomial_lanes v)
{
    v = polynomial_apart(v);
    return _mm512_castps512_ps256(v) + _mm512_extractf32x8_ps(v, 1);
}
#else
#define polynomial_points(row, i) ((row)[i])
#define polynomial_spread(fits) (*(fits))
#define polynomial_apart(v) (v)
#define polynomial_together(v) (v)
#define polynomial_total(v) (v)
#endif

MHCV_INLINE void polynomial_forward(const float *tile, mhcv_feature_runs features,
                                    const polynomial_fits *direction, polynomial_lanes *image)
{
    for (size_t r = 0; r < features.count; r++) {
        const mhcv_feature_run run = features.runs[r];
        const float *row = tile + run.first * POLYNOMIAL_TILE;
        polynomial_lanes sum[POLYNOMIAL_REGISTERS] = {{0}};
        for (int32_t m = 0; m < run.count; m++, row += POLYNOMIAL_TILE, direction++)
#pragma GCC unroll 16
            for (int i = 0; i < POLYNOMIAL_REGISTERS; i++)
                sum[i] += polynomial_spread(direction) * polynomial_points(row, i);
#pragma GCC unroll 16
        for (int i = 0; i < POLYNOMIAL_REGISTERS; i++)
            image[i] += sum[i] * polynomial_points(tile + run.factor * POLYNOMIAL_TILE, i);
    }
}

MHCV_INLINE void polynomial_backward(const float *tile, mhcv_feature_runs features,
                                     const polynomial_fits *kept, const polynomial_lanes *image,
                                     polynomial_fits *product)
{
    for (size_t r = 0; r < features.count; r++) {
        const mhcv_feature_run run = features.runs[r];
        const float *row = tile + run.first * POLYNOMIAL_TILE;
        polynomial_lanes scaled[POLYNOMIAL_REGISTERS];
#pragma GCC unroll 16
        for (int i = 0; i < POLYNOMIAL_REGISTERS; i++)
            scaled[i] = image[i] * polynomial_spread(kept) *
                        polynomial_points(tile + run.factor * POLYNOMIAL_TILE, i);
        for (int32_t m = 0; m < run.count; m++, row += POLYNOMIAL_TILE, product++) {
            polynomial_lanes even = scaled[0] * polynomial_points(row, 0);
            polynomial_lanes odd = scaled[1] * polynomial_points(row, 1);
#pragma GCC unroll 8
            for (int i = 2; i < POLYNOMIAL_REGISTERS; i += 2) {
                even += scaled[i] * polynomial_points(row, i);
                odd += scaled[i + 1] * polynomial_points(row, i + 1);
            }
            *product += polynomial_total(even + odd);
        }
    }
}

static void polynomial_normal_product(const mhcv_design *design, mhcv_feature_runs forward,
                                      const float *direction, mhcv_feature_runs backward, int skip,
                                      float *image, float *product)
{
    polynomial_fits kept;
    for (int fit = 0; fit < MHCV_FITS; fit++)
        kept[fit] = fit == skip ? 0.0f : 1.0f;
    for (size_t at = 0; at < design->tiles; at++) {
        const float *tile = design->points + at * design->rows * POLYNOMIAL_TILE;
        polynomial_lanes *stored = (polynomial_lanes *)image + at * POLYNOMIAL_REGISTERS;
        polynomial_lanes own[POLYNOMIAL_REGISTERS];
        for (int i = 0; i < POLYNOMIAL_REGISTERS; i++)
            own[i] = polynomial_together(stored[i]);
        polynomial_forward(tile, forward, (const polynomial_fits *)direction, own);
        polynomial_backward(tile, backward, &kept, own, (polynomial_fits *)product);
        for (int i = 0; i < POLYNOMIAL_REGISTERS; i++)
            stored[i] = polynomial_apart(own[i]);
    }
}

MHCV_DEFINE_KERNELS(polynomial) = {POLYNOMIAL_TILE, polynomial_normal_product};
