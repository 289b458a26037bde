# distutils: extra_compile_args = -O3
"""Lower triangular matrices, through SciPy's BLAS. Its own Python wrappers would hold the GIL.

The triangles are column-major, in which order LAPACK factors them a quarter faster. All other arrays
are row-major, so BLAS sees their transposes, and products from the right.
"""

import numpy as np

from scipy.linalg.cython_blas cimport dsyrk, dtrmm, dtrsm
from scipy.linalg.cython_lapack cimport dpotrf


cdef int order(const double[::1, :] square) except -1:
    if square is None or not 0 < square.shape[0] == square.shape[1]:
        raise ValueError("expected a square matrix")
    return square.shape[0]


def add_gram(const double[:, ::1] x not None, double[::1, :] total):
    """Add the lower triangle of x x' to `total`."""
    cdef int size = order(total), points = x.shape[1]
    cdef double one = 1
    if x.shape[0] != size:
        raise ValueError("the arrays differ in shape")
    if points:
        with nogil:
            dsyrk("L", "T", &size, &points, &one, <double *> &x[0, 0], &points, &one, &total[0, 0],
                  &size)


def scaled_cholesky(const double[::1, :] total, const double[::1, :] part,
                    const double[::1] scale not None, double diagonal):
    """The factor of S (total − part) S with that diagonal, or None unless it is definite.

    Only lower triangles are read, and `part` may be None.
    """
    cdef int size = order(total), failed, i, j
    cdef bint whole = part is None
    if scale.shape[0] != size or not (whole or order(part) == size):
        raise ValueError("the arrays differ in shape")
    cdef double[::1, :] out = np.zeros((size, size), order="F")
    with nogil:
        for j in range(size):
            out[j, j] = diagonal
            for i in range(j + 1, size):
                out[i, j] = (total[i, j] - (0 if whole else part[i, j])) * scale[j] * scale[i]
        dpotrf("L", &size, &out[0, 0], &size, &failed)
    return None if failed else out.base


def apply(const double[::1, :] lower, double[:, ::1] right not None, *, bint inverted=False,
          bint transposed=False):
    """Multiply `right` in place by as large a leading block of the triangle as it has rows."""
    cdef int stride = order(lower), size = right.shape[0], columns = right.shape[1]
    cdef double one = 1
    cdef char form = c"N" if transposed else c"T"
    if size > stride:
        raise ValueError("the triangle is too small")
    if size and columns:
        with nogil:
            (dtrsm if inverted else dtrmm)(
                "R", "L", &form, "N", &columns, &size, &one, <double *> &lower[0, 0], &stride,
                &right[0, 0], &columns,
            )
    return right.base
