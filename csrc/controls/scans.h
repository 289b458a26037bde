/* Passes over every row of a chain that do little but read it. No row is padded. */
#ifndef MHCV_SCANS_H
#define MHCV_SCANS_H

#include <stddef.h>

#include "../vector/isa.h"

/* What became of a proposal. Unresolved: it is the state, to rounding. Broken: what follows is
 * neither of them. */
enum { MHCV_REJECTED, MHCV_ACCEPTED, MHCV_UNRESOLVED, MHCV_BROKEN, MHCV_NOT_FINITE };

struct mhcv_scans_kernels {
    /* out[i] = the outcome of the move from x[i], by way of y[i], to after[i]. It is
     * MHCV_NOT_FINITE unless after[i] and gradient[i] are finite. */
    void (*outcomes)(const double *x, const double *y, const double *after, const double *gradient,
                     size_t count, size_t dim, unsigned char *out);

    /* Adds the sums of t = (x - center) * scale to sums[0 .. dim], and those of t * t after them. */
    void (*moments)(const double *x, size_t count, size_t dim, const double *center,
                    const double *scale, double *sums);
};
MHCV_DECLARE_KERNELS(scans);

#endif
