/* A vector of MHCV_LANES doubles, on the vector extensions of gcc and clang. */
#ifndef MHCV_VECTOR_VEC_H
#define MHCV_VECTOR_VEC_H

#include "system.h"

#define MHCV_INLINE static inline __attribute__((always_inline, unused))

/* Where one x86 register holds a vec, a few operations name their instruction. */
#if defined(MHCV_TARGET_AVX512)
#define MHCV_NATIVE_AVX512 1
#else
#define MHCV_NATIVE_AVX512 0
#endif
#if defined(MHCV_TARGET_AVX2)
#define MHCV_NATIVE_AVX 1
#else
#define MHCV_NATIVE_AVX 0
#endif
#if defined(__x86_64__) && MHCV_LANES == 2
#define MHCV_NATIVE_SSE2 1
#else
#define MHCV_NATIVE_SSE2 0
#endif

typedef double vec __attribute__((vector_size(8 * MHCV_LANES)));
/* The result of a comparison: all ones or all zeros in each lane. */
typedef __typeof__((vec){0} < (vec){0}) vmask;
/* The bits of a vec, for arithmetic that wraps and shifts that bring in zeros. */
typedef uint64_t vbits __attribute__((vector_size(8 * MHCV_LANES)));

MHCV_INLINE vec vec_splat(double x) { return x - (vec){0}; }

MHCV_INLINE vec vec_load(const double *from)
{
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

MHCV_INLINE void vec_store(double *to, vec v) { memcpy(to, &v, sizeof v); }

/* The first min(count, MHCV_LANES) doubles at `from`, with `fill` in the other lanes. */
MHCV_INLINE vec vec_load_partial(const double *from, size_t count, double fill)
{
    if (count >= MHCV_LANES)
        return vec_load(from);
    vec v = vec_splat(fill);
#if MHCV_NATIVE_AVX512
    v = _mm512_mask_loadu_pd(v, (__mmask8)((1u << count) - 1), from);
#else
    for (size_t lane = 0; lane < MHCV_LANES; lane++)
        if (lane < count)
            v[lane] = from[lane];
#endif
    return v;
}

/* Stores the first min(count, MHCV_LANES) lanes. */
MHCV_INLINE void vec_store_partial(double *to, size_t count, vec v)
{
    if (count >= MHCV_LANES) {
        vec_store(to, v);
        return;
    }
#if MHCV_NATIVE_AVX512
    _mm512_mask_storeu_pd(to, (__mmask8)((1u << count) - 1), v);
#else
    for (size_t lane = 0; lane < MHCV_LANES; lane++)
        if (lane < count)
            to[lane] = v[lane];
#endif
}

/* 0, 1, 2, ... */
MHCV_INLINE vec vec_iota(void)
{
    static const double lanes[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return vec_load(lanes);
}

MHCV_INLINE vec vec_select(vmask where, vec yes, vec no)
{
#if MHCV_NATIVE_AVX512
    return (vec)_mm512_ternarylogic_epi64((__m512i)where, (__m512i)yes, (__m512i)no, 0xca);
#elif MHCV_NATIVE_AVX
    return _mm256_blendv_pd(no, yes, (vec)where);
#elif MHCV_NATIVE_SSE2
    return _mm_or_pd(_mm_and_pd((vec)where, yes), _mm_andnot_pd((vec)where, no));
#else
    return (vec)((where & (vmask)yes) | (~where & (vmask)no));
#endif
}

/* A bit for each lane. */
MHCV_INLINE unsigned vec_lanes_where(vmask where)
{
#if MHCV_NATIVE_AVX512
    return _mm512_movepi64_mask((__m512i)where);
#elif MHCV_NATIVE_AVX
    return (unsigned)_mm256_movemask_pd((vec)where);
#elif MHCV_NATIVE_SSE2
    return (unsigned)_mm_movemask_pd((vec)where);
#else
    unsigned lanes = 0;
    for (int lane = 0; lane < MHCV_LANES; lane++)
        lanes |= (unsigned)(where[lane] & 1) << lane;
    return lanes;
#endif
}

MHCV_INLINE bool vec_any(vmask where) { return vec_lanes_where(where) != 0; }

MHCV_INLINE bool vec_all(vmask where) { return !vec_any(~where); }

/* a < b ? a : b. A NaN in either gives b, so vec_min(limit, x) keeps a NaN in x. */
MHCV_INLINE vec vec_min(vec a, vec b)
{
#if MHCV_NATIVE_AVX512
    return _mm512_min_pd(a, b);
#elif MHCV_NATIVE_AVX
    return _mm256_min_pd(a, b);
#elif MHCV_NATIVE_SSE2
    return _mm_min_pd(a, b);
#else
    return vec_select(a < b, a, b);
#endif
}

/* a > b ? a : b. A NaN in either gives b. */
MHCV_INLINE vec vec_max(vec a, vec b)
{
#if MHCV_NATIVE_AVX512
    return _mm512_max_pd(a, b);
#elif MHCV_NATIVE_AVX
    return _mm256_max_pd(a, b);
#elif MHCV_NATIVE_SSE2
    return _mm_max_pd(a, b);
#else
    return vec_select(a > b, a, b);
#endif
}

/* x moved into [low, high]; NaN stays NaN. */
MHCV_INLINE vec vec_clamp(vec x, double low, double high)
{
    return vec_min(vec_splat(high), vec_max(vec_splat(low), x));
}

#define VEC_SIGN_BIT UINT64_C(0x8000000000000000)

MHCV_INLINE vec vec_abs(vec x) { return (vec)((vbits)x & ~VEC_SIGN_BIT); }

MHCV_INLINE vec vec_copysign(vec size, vec sign)
{
    return (vec)((vbits)vec_abs(size) | ((vbits)sign & VEC_SIGN_BIT));
}

MHCV_INLINE vec vec_sqrt(vec x)
{
#if MHCV_NATIVE_AVX512
    return _mm512_sqrt_pd(x);
#elif MHCV_NATIVE_AVX
    return _mm256_sqrt_pd(x);
#elif MHCV_NATIVE_SSE2
    return _mm_sqrt_pd(x);
#else
    for (int lane = 0; lane < MHCV_LANES; lane++)
        x[lane] = sqrt(x[lane]);
    return x;
#endif
}

/* a b + c, for sums whose bits must not depend on the loop that they are in. Left to itself, a
 * compiler for x86 may fuse the two operations in one loop and not in another. */
MHCV_INLINE vec vec_fma(vec a, vec b, vec c)
{
#if MHCV_NATIVE_AVX512
    return _mm512_fmadd_pd(a, b, c);
#elif MHCV_NATIVE_AVX
    return _mm256_fmadd_pd(a, b, c);
#else
    return a * b + c;
#endif
}

/* v, worked out here and now. In an unrolled loop gcc would otherwise gather the terms of each sum,
 * which were interleaved to hide their latency. */
MHCV_INLINE vec vec_in_order(vec v)
{
#if MHCV_NATIVE_AVX512
    __asm__ volatile("" : "+v"(v));
#elif MHCV_NATIVE_AVX
    __asm__ volatile("" : "+x"(v));
#endif
    return v;
}

MHCV_INLINE double vec_sum(vec v)
{
    double sum = v[0];
    for (int lane = 1; lane < MHCV_LANES; lane++)
        sum += v[lane];
    return sum;
}

#endif
