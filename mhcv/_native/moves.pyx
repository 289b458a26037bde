"""What became of each proposal, read from the states on either side of it."""

import numpy as np


cdef extern from "controls/scans.h" nogil:
    enum: MHCV_REJECTED, MHCV_ACCEPTED, MHCV_UNRESOLVED, MHCV_BROKEN, MHCV_NOT_FINITE
    void outcomes "MHCV_KERNELS(scans)->outcomes"(
        const double *, const double *, const double *, const double *, size_t, size_t,
        unsigned char *,
    )


REJECTED = MHCV_REJECTED
ACCEPTED = MHCV_ACCEPTED
UNRESOLVED = MHCV_UNRESOLVED
BROKEN = MHCV_BROKEN
NOT_FINITE = MHCV_NOT_FINITE


def classify(const double[:, ::1] states, const double[:, ::1] proposals,
             const double[:, ::1] following, const double[:, ::1] gradients=None):
    """The outcome of each move from states[i], by way of proposals[i], to following[i].

    UNRESOLVED: the proposal is the state, to rounding. BROKEN: what follows is neither of them.
    NOT_FINITE: following[i], or gradients[i], is not finite.
    """
    if gradients is None:
        gradients = following
    cdef Py_ssize_t n = following.shape[0], dim = following.shape[1]
    if not (min(states.shape[0], proposals.shape[0], gradients.shape[0]) >= n
            and states.shape[1] == proposals.shape[1] == gradients.shape[1] == dim > 0):
        raise ValueError("the arrays differ in shape")
    result = np.empty(n, np.uint8)
    cdef unsigned char[::1] outcome = result
    with nogil:
        outcomes(
            &states[0, 0], &proposals[0, 0], &following[0, 0], &gradients[0, 0], n, dim, &outcome[0]
        )
    return result
