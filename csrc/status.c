/* The messages of the status codes, and the version of the library. */
#include "mhcv.h"

const char *mhcv_status_message(mhcv_status status)
{
    switch (status) {
    case MHCV_OK:
        return "success";
    case MHCV_ERROR_ARGUMENT:
        return "a pointer is null, or a size or an option is out of range, or a name is empty or "
               "repeated";
    case MHCV_ERROR_MEMORY:
        return "out of memory";
    case MHCV_ERROR_VERSION:
        return "this mhcv is older than the header or the saved accumulator; upgrade it";
    case MHCV_ERROR_COVARIANCE:
        return "cov and proposal_cov must be symmetric and positive definite";
    case MHCV_ERROR_NOT_PROPORTIONAL:
        return "the paper's method needs cov proportional to proposal_cov; the method poisson "
               "takes any cov";
    case MHCV_ERROR_NOT_FINITE:
        return "means, covariances, states, gradients and outputs must be finite, as must a "
               "proposal that can be accepted; give any other a log ratio of minus infinity";
    case MHCV_ERROR_NO_GRADIENT:
        return "MALA needs the gradient of the log density at each state, and so do Stein controls";
    case MHCV_ERROR_NOT_A_CHAIN:
        return "a state does not follow from the last state, proposal and log ratio; push every "
               "step of one chain in order, before the state moves, and check the ratio's sign";
    case MHCV_ERROR_MISMATCH:
        return "only different accumulators with the same method, kernel, mean and cov, or the "
               "same dim and outputs, can be merged, and each chain only once";
    case MHCV_ERROR_EMPTY:
        return "the accumulator holds no draws yet";
    case MHCV_ERROR_CORRUPT:
        return "these bytes are not a whole saved accumulator";
    case MHCV_ERROR_NUMERICAL:
        return "a result overflowed or a fit failed; check that mean, cov and proposal_cov are "
               "on the scale of the draws";
    case MHCV_ERROR_STEIN_IDENTITY:
        return "the Stein controls are far from their mean of zero: the target has a boundary or a "
               "jump, the gradient is not that of its log density (check the sign and the "
               "Jacobian), or the chain has not mixed; the plain means can still be read";
    case MHCV_ERROR_PROPOSAL_LAW:
        return "the proposals are not Gaussian steps with proposal_cov: they are still adapting, are "
               "reflected, wrapped or drawn again at a bound, or have another covariance. Freeze "
               "the proposal, and push a point out of bounds with a log ratio of minus infinity; "
               "the plain means can still be read";
    case MHCV_ERROR_FILE:
        return "the file exists already, and is not overwritten; or it cannot be written";
    }
    return "unknown status code";
}

int mhcv_version(void) { return MHCV_VERSION; }

mhcv_status mhcv_check_version(int header_version)
{
    /* A patch release adds no names. */
    return header_version / 100 <= MHCV_VERSION / 100 ? MHCV_OK : MHCV_ERROR_VERSION;
}
