/* Moving some lanes of a vector together, and back. A set of lanes has one bit for each. */
#ifndef MHCV_VECTOR_VEC_PACK_H
#define MHCV_VECTOR_VEC_PACK_H

#include "vec.h"

MHCV_INLINE size_t vec_count(unsigned lanes)
{
#if MHCV_LANES <= 4
    return UINT64_C(0x4332322132212110) >> 4 * lanes & 15;
#else
    return (size_t)__builtin_popcount(lanes);
#endif
}

#if MHCV_NATIVE_AVX
/* For each set, the two floats that every lane is taken from. -1 leaves a lane as it is. */
#define VEC_FROM(a, b, c, d) \
    {2 * a, 2 * a + 1, 2 * b, 2 * b + 1, 2 * c, 2 * c + 1, 2 * d, 2 * d + 1}
#define VEC_RANK(set, lane) (set >> lane & 1 ? __builtin_popcount(set & ((1 << lane) - 1)) : -1)
#define VEC_RANKS(set) \
    VEC_FROM(VEC_RANK(set, 0), VEC_RANK(set, 1), VEC_RANK(set, 2), VEC_RANK(set, 3))
static const __v8si vec_packed[16] = {
    VEC_FROM(0, 0, 0, 0), VEC_FROM(0, 0, 0, 0), VEC_FROM(1, 0, 0, 0), VEC_FROM(0, 1, 0, 0),
    VEC_FROM(2, 0, 0, 0), VEC_FROM(0, 2, 0, 0), VEC_FROM(1, 2, 0, 0), VEC_FROM(0, 1, 2, 0),
    VEC_FROM(3, 0, 0, 0), VEC_FROM(0, 3, 0, 0), VEC_FROM(1, 3, 0, 0), VEC_FROM(0, 1, 3, 0),
    VEC_FROM(2, 3, 0, 0), VEC_FROM(0, 2, 3, 0), VEC_FROM(1, 2, 3, 0), VEC_FROM(0, 1, 2, 3)};
static const __v8si vec_unpacked[16] = {
    VEC_RANKS(0),  VEC_RANKS(1),  VEC_RANKS(2),  VEC_RANKS(3), VEC_RANKS(4),  VEC_RANKS(5),
    VEC_RANKS(6),  VEC_RANKS(7),  VEC_RANKS(8),  VEC_RANKS(9), VEC_RANKS(10), VEC_RANKS(11),
    VEC_RANKS(12), VEC_RANKS(13), VEC_RANKS(14), VEC_RANKS(15)};
#endif

/* Stores these lanes of v side by side. It may write anything in the rest of a whole vector. */
MHCV_INLINE void vec_pack(double *to, unsigned lanes, vec v)
{
#if MHCV_NATIVE_AVX512
    vec_store(to, _mm512_mask_compress_pd(v, (__mmask8)lanes, v));
#elif MHCV_NATIVE_AVX
    vec_store(to, (vec)_mm256_permutevar8x32_ps((__m256)v, (__m256i)vec_packed[lanes]));
#else
    for (int lane = 0; lane < MHCV_LANES; to += lanes >> lane++ & 1)
        *to = v[lane];
#endif
}

/* v with these lanes taken from doubles that lie side by side. It may read a whole vector. */
MHCV_INLINE vec vec_unpack(const double *from, unsigned lanes, vec v)
{
#if MHCV_NATIVE_AVX512
    return _mm512_mask_expand_pd(v, (__mmask8)lanes, vec_load(from));
#elif MHCV_NATIVE_AVX
    const __m256i order = (__m256i)vec_unpacked[lanes];
    const __m256 spread = _mm256_permutevar8x32_ps((__m256)vec_load(from), order);
    return vec_select((vmask)order, v, (vec)spread);
#else
    vec spread = v;
    vbits taken = {0};
    for (int lane = 0; lane < MHCV_LANES; from += lanes >> lane++ & 1) {
        spread[lane] = *from;
        taken[lane] = 0 - (uint64_t)(lanes >> lane & 1);
    }
    return vec_select((vmask)taken, spread, v);
#endif
}

#endif
