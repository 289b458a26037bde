# distutils: extra_compile_args = -O3 -fno-trapping-math
"""The controls of fields times functions that have a kink at a cut.

The functions are 1, and on each side of the cut 1 − e and 1 − e⁴, for e = exp(−rate |t − cut|).
They are bounded, and one exponential for each index serves all its cuts.
"""

import numpy as np

from scipy.linalg.cython_blas cimport dsyrk

cdef enum:
    FIELDS = 4
    SHAPES = 5
    SIZE = FIELDS * SHAPES

FEATURES = SIZE

cdef double RATE = 0.8
# An exponent at which the functions are level, well short of overflow.
cdef double FAR = 100


cdef inline void shapes(Py_ssize_t n, const double *rising, const double *falling, double at_cut,
                        double *out) noexcept nogil:
    """Three rows: 1 above the cut and else 0, e, and e⁴."""
    cdef double up, down, e, inverse = 1 / at_cut
    cdef Py_ssize_t i
    for i in range(n):
        up, down = rising[i] * inverse, falling[i] * at_cut
        e = down if down < up else up
        out[i], out[n + i], out[2 * n + i] = 1.0 if down < up else 0.0, e, (e * e) * (e * e)


cdef inline void sided(Py_ssize_t n, const double *above, const double *e, double rate,
                       const double *along, const double *control, const double *root,
                       double *upper, double *lower) noexcept nogil:
    """The weighted controls of one field times ±(1 − e), on each side of the cut."""
    cdef Py_ssize_t i
    for i in range(n):
        upper[i] = root[i] * above[i] * (rate * e[i] * along[i] + (1 - e[i]) * control[i])
    for i in range(n):
        lower[i] = root[i] * (1 - above[i]) * (rate * e[i] * along[i] - (1 - e[i]) * control[i])


cdef inline void add_field(Py_ssize_t n, const double *shape, const double *weight,
                           const double *along, const double *control,
                           double *out) noexcept nogil:
    """Add the controls of one field times a weighted sum of the functions."""
    cdef double whole = weight[0], a = weight[1], b = weight[2], c = weight[3], d = weight[4]
    cdef double above, slow, fast, e, e4, rate = RATE
    cdef Py_ssize_t i
    for i in range(n):
        above, e, e4 = shape[i], shape[n + i], shape[2 * n + i]
        slow, fast = b + above * (a - b), d + above * (c - d)
        out[i] += (rate * (slow * e + 4 * fast * e4) * along[i]
                   + (whole + (2 * above - 1) * (slow * (1 - e) + fast * (1 - e4))) * control[i])


cdef class Kinks:
    """Some points: (k, n) indices, and the components and the controls of (4, k, n) fields.

    Step i is a cut in index `owners[i]`.
    """

    cdef const double[:, ::1] rising, falling
    cdef const double[:, :, ::1] along, controls
    cdef const Py_ssize_t[::1] owners

    def __init__(self, index, along, controls, owners):
        if not (along.shape == controls.shape == (FIELDS, *index.shape) and index.size
                and 0 <= owners.min() <= owners.max() < len(index)):
            raise ValueError("the arrays differ in shape")
        rising = np.exp(np.clip(RATE * index, -FAR, FAR, order="C"))
        self.rising, self.falling = rising, 1 / rising
        self.along, self.controls = np.ascontiguousarray(along), np.ascontiguousarray(controls)
        self.owners = owners

    cdef const double[::1] at(self, cuts):
        if cuts.shape != (self.owners.shape[0],):
            raise ValueError("the arrays differ in shape")
        return np.exp(RATE * cuts)

    def moments(self, cuts, below, const double[::1] root not None):
        """For each step, the Gram matrix of 1, its features and its row of `below`, times `root`."""
        cdef int n = self.rising.shape[1], size = SIZE + 2
        cdef Py_ssize_t step, j, f, i, row
        if root.shape[0] != n or below.shape != (self.owners.shape[0], n):
            raise ValueError("the arrays differ in shape")
        cdef const unsigned char[:, :] flags = below.view(np.uint8)
        cdef double[:, :, ::1] out = np.zeros((self.owners.shape[0], size, size))
        cdef double[:, ::1] x = np.empty((size, n)), shape = np.empty((3, n))
        cdef const double[::1] at_cuts = self.at(cuts)
        cdef double one = 1
        x[0, :] = root
        with nogil:
            for step in range(self.owners.shape[0]):
                j = self.owners[step]
                shapes(n, &self.rising[j, 0], &self.falling[j, 0], at_cuts[step], &shape[0, 0])
                for f in range(FIELDS):
                    row = 1 + f * SHAPES
                    for i in range(n):
                        x[row, i] = root[i] * self.controls[f, j, i]
                    for i in range(2):
                        sided(n, &shape[0, 0], &shape[1 + i, 0], RATE * (1 + 3 * i),
                              &self.along[f, j, 0], &self.controls[f, j, 0], &root[0],
                              &x[row + 1 + 2 * i, 0], &x[row + 2 + 2 * i, 0])
                for i in range(n):
                    x[size - 1, i] = root[i] * flags[step, i]
                dsyrk("U", "T", &size, &n, &one, &x[0, 0], &n, &one, &out[step, 0, 0], &size)
        lower = out.base
        return lower + np.tril(lower, -1).swapaxes(1, 2)

    def sums(self, cuts, const double[:, ::1] weights not None,
             const Py_ssize_t[::1] edges not None):
        """(len(edges) − 1, steps): the sums of each step's weighted features between edges."""
        cdef Py_ssize_t n = self.rising.shape[1], steps = self.owners.shape[0], step, j, f, i, batch
        if weights.shape[0] != steps or weights.shape[1] != SIZE:
            raise ValueError("the arrays differ in shape")
        if not (edges.shape[0] and 0 <= np.min(edges) and np.max(edges) <= n):
            raise ValueError("the edges are not among the points")
        cdef double[:, ::1] out = np.zeros((edges.shape[0] - 1, steps)), shape = np.empty((3, n))
        cdef double[::1] each = np.empty(n)
        cdef const double[::1] at_cuts = self.at(cuts)
        cdef double total
        with nogil:
            for step in range(steps):
                j = self.owners[step]
                shapes(n, &self.rising[j, 0], &self.falling[j, 0], at_cuts[step], &shape[0, 0])
                each[:] = 0
                for f in range(FIELDS):
                    add_field(n, &shape[0, 0], &weights[step, f * SHAPES], &self.along[f, j, 0],
                              &self.controls[f, j, 0], &each[0])
                for batch in range(edges.shape[0] - 1):
                    total = 0
                    for i in range(edges[batch], edges[batch + 1]):
                        total += each[i]
                    out[batch, step] = total
        return out.base
