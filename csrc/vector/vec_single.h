/* A vector of floats, as wide as a vec. */
#ifndef MHCV_VECTOR_VEC_SINGLE_H
#define MHCV_VECTOR_VEC_SINGLE_H

#include "vec.h"

#define SINGLE_LANES (2 * MHCV_LANES)

typedef float svec __attribute__((vector_size(8 * MHCV_LANES)));
typedef __typeof__((svec){0} < (svec){0}) smask;
typedef uint32_t sbits __attribute__((vector_size(8 * MHCV_LANES)));
typedef float svec_half __attribute__((vector_size(4 * MHCV_LANES)));

MHCV_INLINE svec svec_splat(float x) { return x - (svec){0}; }

MHCV_INLINE svec svec_load(const float *from)
{
    svec v;
    memcpy(&v, from, sizeof v);
    return v;
}

MHCV_INLINE void svec_store(float *to, svec v) { memcpy(to, &v, sizeof v); }

/* The lower or the upper half of the lanes, as doubles. */
MHCV_INLINE vec svec_widen(svec v, size_t upper)
{
#if MHCV_NATIVE_AVX512
    return _mm512_cvtps_pd(upper ? _mm512_extractf32x8_ps(v, 1) : _mm512_castps512_ps256(v));
#elif MHCV_NATIVE_AVX
    return _mm256_cvtps_pd(upper ? _mm256_extractf128_ps(v, 1) : _mm256_castps256_ps128(v));
#else
    svec_half halves[2];
    memcpy(halves, &v, sizeof v);
    return __builtin_convertvector(halves[upper], vec);
#endif
}

MHCV_INLINE void svec_store_narrow(float *to, vec v)
{
    const svec_half half = __builtin_convertvector(v, svec_half);
    memcpy(to, &half, sizeof half);
}

MHCV_INLINE svec svec_narrow(vec lower, vec upper)
{
    svec v;
    svec_store_narrow((float *)&v, lower);
    svec_store_narrow((float *)&v + MHCV_LANES, upper);
    return v;
}

/* That of a vector in memory, finished in double precision. */
MHCV_INLINE double svec_sum(const float *from)
{
    float __attribute__((vector_size(16))) sum = {0}, four;
    for (size_t lane = 0; lane < SINGLE_LANES; lane += 4) {
        memcpy(&four, from + lane, sizeof four);
        sum += four;
    }
    return ((double)sum[0] + sum[1]) + ((double)sum[2] + sum[3]);
}

/* a > b ? a : b. A NaN in either gives b. */
MHCV_INLINE svec svec_max(svec a, svec b)
{
#if MHCV_NATIVE_AVX512
    return _mm512_max_ps(a, b);
#elif MHCV_NATIVE_AVX
    return _mm256_max_ps(a, b);
#else
    return (svec)(((a > b) & (smask)a) | (~(a > b) & (smask)b));
#endif
}

/* See `vec_fma`. */
MHCV_INLINE svec svec_fma(svec a, svec b, svec c)
{
#if MHCV_NATIVE_AVX512
    return _mm512_fmadd_ps(a, b, c);
#elif MHCV_NATIVE_AVX
    return _mm256_fmadd_ps(a, b, c);
#else
    return a * b + c;
#endif
}

/* exp(x) - 1 for |x| < 87, to about 2 ulp: Taylor's series to the seventh power, on x - k log 2. */
MHCV_INLINE svec svec_expm1(svec x)
{
    const float rounder = 0x1.8p23f + 127, ln2_high = 0x1.62e4p-1f, ln2_low = 0x1.7f7d1cp-20f;
    const svec rounded = x * 0x1.715476p+0f + rounder, k = rounded - rounder;
    const svec r = (x - k * ln2_high) - k * ln2_low, square = r * r;
    const svec low = r * (1.f / 6) + 0.5f, middle = r * (1.f / 120) + 1.f / 24;
    const svec high = r * (1.f / 5040) + 1.f / 720, scale = (svec)((sbits)rounded << 23);
    return scale * (((high * square + middle) * square + low) * square + r) + (scale - 1);
}

#endif
