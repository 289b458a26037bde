"""What became of each proposal, read from the states on either side of it."""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memcmp

cdef enum:
    _REJECTED, _ACCEPTED, _UNRESOLVED, _BROKEN

REJECTED = _REJECTED
ACCEPTED = _ACCEPTED
UNRESOLVED = _UNRESOLVED
BROKEN = _BROKEN

# Two float32 rounding errors: one array may have been stored in float32 and the other not.
cdef double ROUNDING = 2.0 ** -23


cdef inline bint close(const double *a, const double *b, const double *x, size_t dim) noexcept nogil:
    """Whether b is the finite point a, up to the rounding of a step from x."""
    cdef size_t j
    for j in range(dim):
        if not fabs(a[j] - b[j]) <= ROUNDING * (fabs(a[j]) + fabs(x[j])):
            return False
    return True


def classify(const double[:, ::1] states, const double[:, ::1] proposals,
             const double[:, ::1] following):
    """The outcome of each move from states[i], by way of proposals[i], to following[i].

    UNRESOLVED: the proposal is the state, to rounding. BROKEN: what follows is neither of them.
    """
    cdef Py_ssize_t i, n = following.shape[0]
    cdef size_t dim = following.shape[1], size = dim * sizeof(double)
    if not (states.shape[0] >= n <= proposals.shape[0]
            and states.shape[1] == proposals.shape[1] == following.shape[1] > 0):
        raise ValueError("the arrays differ in shape")
    result = np.empty(n, np.uint8)
    cdef unsigned char[::1] outcome = result
    cdef const double *x
    cdef const double *y
    cdef const double *after
    with nogil:
        for i in range(n):
            x, y, after = &states[i, 0], &proposals[i, 0], &following[i, 0]
            if memcmp(after, x, size) == 0:
                outcome[i] = _REJECTED
            elif memcmp(after, y, size) == 0 or close(after, y, x, dim):
                outcome[i] = _ACCEPTED
            elif close(after, x, x, dim):
                outcome[i] = _REJECTED
            else:
                outcome[i] = _BROKEN
                continue
            if close(x, y, x, dim):
                outcome[i] = _UNRESOLVED
    return result
