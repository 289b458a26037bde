/* What mhcv_stein's sample cannot rule out. See "What the draws cannot rule out" in the manual.
 *
 * The controls return the mean of the density as it continues beyond the draws. A wall may cut that
 * short wherever the draws end. The mass beyond the last draw in a direction follows from the
 * gradients of the outermost draws, which give the slope of that direction's marginal density. The
 * directions are the coordinates, and those in which a descent finds that the draws reach least far.
 */
#ifndef MHCV_STEIN_UNSEEN_H
#define MHCV_STEIN_UNSEEN_H

#include "stein_fit.h"

typedef struct {
    double *bias;  /* (targets), in the fit's units: the most that one flat wall could cause */
    bool *crossed; /* (targets): that wall is plain to see, and not only possible */
    double *reach, *variance; /* (targets): the sample's greatest and mean square deviations */
    double effective;         /* about how many independent draws the sample is worth */
} mhcv_stein_unseen;

/* Looks for walls if `search`. False if there is no memory; free the result in either case. */
bool mhcv_stein_unseen_init(mhcv_stein_unseen *unseen, const mhcv_stein_fit *fit,
                            const mhcv_stein *s, bool search);
void mhcv_stein_unseen_free(mhcv_stein_unseen *unseen);

#endif
