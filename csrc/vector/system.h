/* The system headers that kernels use. They are read before an instruction set is switched on,
 * so that their inline functions keep the default one. */
#ifndef MHCV_VECTOR_SYSTEM_H
#define MHCV_VECTOR_SYSTEM_H

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#endif
