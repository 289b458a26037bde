# distutils: extra_compile_args = -O3
"""Sparse sums of products of rows: the recurrences of polynomials, at many points at once."""

from cython cimport floating


def sum_products(floating[:, ::1] out, const floating[:, ::1] left, const floating[:, ::1] right,
                 const Py_ssize_t[::1] start, const double[::1] weight,
                 const Py_ssize_t[::1] left_row, const Py_ssize_t[::1] right_row):
    """out[r] = Σ weight[t] left[left_row[t]] right[right_row[t]] over start[r] <= t < start[r + 1].

    Rows are filled in order, so `left` may overlap the earlier rows of `out`.
    """
    cdef Py_ssize_t points = out.shape[1], r, t, i
    cdef floating *target
    cdef const floating *a
    cdef const floating *b
    cdef floating w
    with nogil:
        for r in range(out.shape[0]):
            target = &out[r, 0]
            for t in range(start[r], start[r + 1]):
                a, b, w = &left[left_row[t], 0], &right[right_row[t], 0], <floating>weight[t]
                if t == start[r]:
                    for i in range(points):
                        target[i] = w * a[i] * b[i]
                else:
                    for i in range(points):
                        target[i] += w * a[i] * b[i]
