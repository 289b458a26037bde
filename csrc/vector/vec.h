/* A vector of MHCV_LANES doubles, on the vector extensions of gcc and clang. */
#ifndef MHCV_VECTOR_VEC_H
#define MHCV_VECTOR_VEC_H

#include "system.h"

#define MHCV_INLINE static inline __attribute__((always_inline, unused))

typedef double vec __attribute__((vector_size(8 * MHCV_LANES)));
/* The result of a comparison: all ones or all zeros in each lane. */
typedef __typeof__((vec){0} < (vec){0}) vmask;

MHCV_INLINE vec vec_splat(double x) { return x - (vec){0}; }

MHCV_INLINE vec vec_load(const double *from)
{
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

MHCV_INLINE void vec_store(double *to, vec v) { memcpy(to, &v, sizeof v); }

MHCV_INLINE vec vec_select(vmask where, vec yes, vec no)
{
    return (vec)((where & (vmask)yes) | (~where & (vmask)no));
}

MHCV_INLINE double vec_sum(vec v)
{
    double sum = v[0];
    for (int lane = 1; lane < MHCV_LANES; lane++)
        sum += v[lane];
    return sum;
}

#endif
