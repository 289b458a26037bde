# distutils: extra_compile_args = -O3
"""Lower triangular matrices, through SciPy's BLAS. Its own Python wrappers would hold the GIL.

All arrays are row-major, so BLAS sees upper triangles, and products from the right.
"""

import numpy as np

from scipy.linalg.cython_blas cimport dsyrk, dtrmm, dtrsm
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri


cdef int order(const double[:, ::1] square) except -1:
    if square is None or not 0 < square.shape[0] == square.shape[1]:
        raise ValueError("expected a square matrix")
    return square.shape[0]


def gram(const double[:, ::1] x not None):
    """The lower triangle of x x'."""
    cdef int size = x.shape[0], points = x.shape[1]
    cdef double[:, ::1] out = np.zeros((size, size))
    cdef double one = 1
    if size and points:
        with nogil:
            dsyrk("U", "T", &size, &points, &one, <double *> &x[0, 0], &points, &one, &out[0, 0],
                  &size)
    return out.base


def scaled_cholesky(const double[:, ::1] total, const double[:, ::1] part,
                    const double[::1] scale not None, double diagonal):
    """The factor of S (total − part) S with that diagonal, or None unless it is definite.

    Only lower triangles are read, and `part` may be None.
    """
    cdef int size = order(total), failed, i, j
    cdef bint whole = part is None
    if scale.shape[0] != size or not (whole or order(part) == size):
        raise ValueError("the arrays differ in shape")
    cdef double[:, ::1] out = np.zeros((size, size))
    with nogil:
        for i in range(size):
            for j in range(i):
                out[i, j] = (total[i, j] - (0 if whole else part[i, j])) * scale[j] * scale[i]
            out[i, i] = diagonal
        dpotrf("U", &size, &out[0, 0], &size, &failed)
    return None if failed else out.base


def inverse(const double[:, ::1] lower):
    """That of a triangle with no zero on its diagonal."""
    cdef int size = order(lower), failed
    cdef double[:, ::1] out = np.array(lower)
    with nogil:
        dtrtri("U", "N", &size, &out[0, 0], &size, &failed)
    return out.base


def apply(const double[:, ::1] lower, double[:, ::1] right not None, *, bint inverted=False,
          bint transposed=False):
    """Multiply `right` in place by as large a leading block of the triangle as it has rows."""
    cdef int stride = order(lower), size = right.shape[0], columns = right.shape[1]
    cdef double one = 1
    cdef char form = c"T" if transposed else c"N"
    if size > stride:
        raise ValueError("the triangle is too small")
    if size and columns:
        with nogil:
            (dtrsm if inverted else dtrmm)(
                "R", "U", &form, "N", &columns, &size, &one, <double *> &lower[0, 0], &stride,
                &right[0, 0], &columns,
            )
    return right.base
