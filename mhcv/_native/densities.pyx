"""Every kind of density, behind the one function pointer that the sampler calls."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN
from libc.stdint cimport uintptr_t
from libc.string cimport memcpy
cimport numpy as cnp

from contextvars import ContextVar

import numpy as np

cnp.import_array()

cdef extern from "samplers/density.h" nogil:
    size_t MHCV_PADDED(size_t count)
    size_t MHCV_DENSITY_WORK(size_t dim)
    enum: MHCV_PANEL, MHCV_SINGLE_PANEL

    ctypedef struct mhcv_gaussian:
        const double *mean
        mhcv_triangle whiten
        double log_peak

    ctypedef struct mhcv_mixture:
        const mhcv_gaussian *components
        size_t count

    ctypedef enum mhcv_link:
        MHCV_LOGIT, MHCV_PROBIT, MHCV_LOG, MHCV_NORMAL, MHCV_NEGATIVE_BINOMIAL

    ctypedef struct mhcv_single:
        const float *design
        const double *centre
        const double *gradient
        const double *slopes
        const float *chances
        const void *exact

    ctypedef struct mhcv_regression:
        mhcv_link link
        size_t panels, parts
        const size_t *starts
        const size_t *columns
        const double *varying
        const double *constants
        const double *offset
        const double *counts
        const double *inverse_scale
        double log_constant
        const double *weights
        size_t distinct
        const double *values
        const double *repeats
        const mhcv_single *single

    size_t mhcv_regression_work(const mhcv_regression *model, size_t dim, size_t count)

    ctypedef struct mhcv_stretch:
        double scale, power

    ctypedef struct mhcv_volatility:
        const double *log_square
        const double *slope
        const double *curvature
        double level, m_mean, m_precision, phi_a, phi_b, s2_shape, s2_rate
        mhcv_stretch decay, noise

    struct mhcv_density_kernels:
        mhcv_density_pair gaussian, mixture, regression, volatility
        void volatility_natural(size_t, const double *, double *, mhcv_bound_model *) nogil

    const mhcv_density_kernels *kernels "MHCV_KERNELS(density)"

# At this linear predictor, or minus it for counts, a row adds less than 1e-17 to the likelihood.
cdef double SILENT_OFFSET = 40

# A part of a design matrix takes some microseconds, far more than handing it to a thread. Its rows
# dwarf the cost of adding its gradient to the others', and the parts are enough for 128 cores.
cdef size_t PART_ENTRIES = 1 << 16, PART_ROWS = 512, MOST_PARTS = 256
# In single precision a part has so many times the entries and the rows, and takes as long.
cdef size_t SINGLE_PART = 4
# Points that share a pass over it.
cdef Py_ssize_t SHARING_POINTS = 32

# Signals reach only the main thread. In another, this may hold an event that stands in for Ctrl-C.
interruption = ContextVar("interruption", default=None)


def aligned_zeros(size):
    """Zeros that start on a cache line, so that no vector straddles two."""
    cdef cnp.ndarray room = np.zeros(size + 8)
    skip = -(<uintptr_t>cnp.PyArray_DATA(room) // 8) % 8
    return room[skip : skip + size]


cdef double *data(cnp.ndarray array) noexcept:
    return <double *>cnp.PyArray_DATA(array)


cdef double *padded(list kept, values, length=None, fill=0.0) except NULL:
    """An aligned copy with its last axis filled out, which lives as long as `kept`."""
    used = values.shape[values.ndim - 1]
    length = length or MHCV_PADDED(used)
    copy = aligned_zeros(values.size // used * length).reshape(values.size // used, length)
    copy[:, :used] = values
    copy[:, used:] = fill
    kept.append(copy)
    return data(copy)


cdef class Triangle:
    """A lower triangular matrix: a dense square corner, and then the rest of its diagonal."""

    def __init__(self, corner, diagonal):
        self.corner, self.diagonal, self.kept = corner, diagonal, []
        size = len(corner)
        self.matrix.dim = size + len(diagonal)
        self.matrix.head = min(MHCV_PADDED(size), self.matrix.dim)
        whole = np.concatenate([np.diag(corner), diagonal])
        self.matrix.diagonal = padded(self.kept, whole)
        if size:
            head = np.diag(whole[: self.matrix.head])
            head[:size, :size] = corner
            self.matrix.rows = padded(self.kept, head)
            self.matrix.columns = padded(self.kept, head.T)

    def __reduce__(self):
        return Triangle, (self.corner, self.diagonal)


cdef class Call:
    """What one thread needs to evaluate a target."""

    cdef int fail(self, int code, object point) except -1:
        """Raise whatever made the density return the negative `code`."""
        error, self.error = self.error, None
        if error is not None:
            raise error
        raise RuntimeError(
            f"the compiled density returned the code {code}, which stops the run, at x = {point}"
        )


cdef class Target:
    """A log density on `dim` coordinates. It never changes, so threads may share it."""

    cdef size_t work_size(self, size_t points):
        return MHCV_DENSITY_WORK(self.dim)

    cdef Call bind(self, bint with_gradient, size_t points):
        cdef Call call = Call.__new__(Call)
        call.target = self
        call.function = self.functions.with_gradient if with_gradient else self.functions.value
        call.functions = self.functions.with_gradients if with_gradient else self.functions.values
        call.work = aligned_zeros(self.work_size(points))
        call.bound.model, call.bound.work = self.model, data(call.work)
        call.user_data = &call.bound
        return call

    def evaluate(self, array, bint with_gradient):
        """The log density at each row, and its gradient or None. A rejected point gets -inf."""
        cdef const double[:, ::1] points = np.ascontiguousarray(array)
        if <size_t>points.shape[1] != self.dim:
            raise ValueError(f"points must have {self.dim} columns")
        cdef Py_ssize_t i, rows = points.shape[0]
        if self.parts and rows > 1:
            return evaluate_together(self, np.asarray(points), with_gradient)
        cdef Call call = self.bind(with_gradient, 1)
        values = np.full(rows, NAN)
        gradients = np.full((rows if with_gradient else 1, self.dim), NAN)
        point = np.empty(self.dim)
        cdef double *x = data(point)
        cdef double *value = data(values)
        cdef double *grad
        cdef int code
        event = interruption.get()
        for i in range(rows):
            PyErr_CheckSignals()
            if event is not None and event.is_set():
                raise KeyboardInterrupt
            memcpy(x, &points[i, 0], self.dim * sizeof(double))
            grad = data(gradients) + i * with_gradient * self.dim
            if call.holds_gil:
                code = call.function(self.dim, x, grad, value + i, call.user_data)
            else:
                with nogil:
                    code = call.function(self.dim, x, grad, value + i, call.user_data)
            if code < 0:
                call.fail(code, np.asarray(points[i]))
            if code > 0:
                value[i] = -INFINITY
                gradients[i * with_gradient] = NAN
        return values, gradients if with_gradient else None

    def __reduce__(self):
        return type(self), self.arguments


cdef tuple evaluate_together(Target target, points, bint with_gradient):
    """`Target.evaluate` for one whose points share each pass over its data."""
    cdef Py_ssize_t dim = target.dim, start, count, most = min(len(points), SHARING_POINTS)
    cdef Call call = target.bind(with_gradient, most)
    x, slopes = aligned_zeros(2 * most * MHCV_PADDED(dim)).reshape(2, most, -1)
    values, gradients = np.empty(len(points)), np.empty(points.shape) if with_gradient else None
    cdef double *rows = data(x)
    cdef double *grad = data(slopes)
    cdef double *value = data(values)
    for start in range(0, len(points), most):
        PyErr_CheckSignals()
        count = min(most, len(points) - start)
        x[:count, :dim] = points[start : start + count]
        with nogil:
            call.functions(dim, count, rows, grad, value + start, call.user_data)
        if with_gradient:
            gradients[start : start + count] = slopes[:count, :dim]
    return values, gradients


cdef class MixtureTarget(Target):
    """The sum over k of exp(log_peaks[k] - |whiteners[k] (x - means[k])|² / 2)."""

    cdef mhcv_mixture mixture

    def __init__(self, means, tuple whiteners, log_peaks):
        self.arguments, self.dim = (means, whiteners, log_peaks), means.shape[1]
        self.kept = [aligned_zeros(len(means) * sizeof(mhcv_gaussian) // sizeof(double) + 1)]
        cdef mhcv_gaussian *components = <mhcv_gaussian *>data(self.kept[0])
        cdef const double *centres = padded(self.kept, means)
        cdef Py_ssize_t k
        for k in range(len(means)):
            components[k].mean = centres + k * MHCV_PADDED(self.dim)
            components[k].whiten = (<Triangle?>whiteners[k]).matrix
            components[k].log_peak = log_peaks[k]
        self.mixture.components, self.mixture.count = components, len(means)
        if len(means) == 1:
            self.model, self.functions = components, kernels.gaussian
        else:
            self.model, self.functions = &self.mixture, kernels.mixture


cdef size_t parts_of(size_t rows, size_t dim) noexcept:
    return min(max(1, rows // max(PART_ROWS, PART_ENTRIES // dim)), MOST_PARTS)


cdef class RegressionTarget(Target):
    """A regression's posterior; for binary data, `design` is negated where the response is 0."""

    cdef mhcv_regression regression

    def __init__(self, link, design, offset, counts, inverse_scale, constant, weights=None,
                 tally=None):
        """`tally` has the distinct values for a link with a scale, and how often each occurs."""
        self.arguments = link, design, offset, counts, inverse_scale, constant, weights, tally
        rows, self.dim = design.shape
        panels = (rows + MHCV_PANEL - 1) // MHCV_PANEL
        self.kept = []
        self.pack(np.ascontiguousarray(design), panels)
        self.parts = parts_of(rows, self.dim)
        silent = -SILENT_OFFSET if link == "log" else SILENT_OFFSET
        self.regression.link = {
            "logit": MHCV_LOGIT, "probit": MHCV_PROBIT, "log": MHCV_LOG, "normal": MHCV_NORMAL,
            "negative binomial": MHCV_NEGATIVE_BINOMIAL,
        }[link]
        if weights is not None:
            self.regression.weights, silent = padded(self.kept, weights, panels * MHCV_PANEL), 0
        if tally is not None:
            self.regression.distinct = len(tally[0])
            self.regression.values = padded(self.kept, tally[0])
            self.regression.repeats = padded(self.kept, tally[1])
        self.regression.panels, self.regression.parts = panels, self.parts
        self.regression.offset = padded(self.kept, offset, panels * MHCV_PANEL, silent)
        self.regression.counts = padded(self.kept, counts, panels * MHCV_PANEL)
        self.regression.inverse_scale = padded(self.kept, inverse_scale)
        self.regression.log_constant = constant
        self.model, self.functions = &self.regression, kernels.regression

    cdef int pack(self, const double[:, ::1] design, size_t panels) except -1:
        """Lay out the columns of each panel. Room that constant ones leave is never touched."""
        cdef size_t rows = design.shape[0], dim = self.dim, used = 0, panel, i, j, height
        indices = np.zeros(panels + 1 + panels * dim, dtype=np.uintp)
        numbers = aligned_zeros(panels * (MHCV_PADDED(dim) + dim * MHCV_PANEL))
        self.kept += [indices, numbers]
        cdef size_t *starts = <size_t *>data(indices)
        cdef size_t *columns = starts + panels + 1
        cdef double *constants = data(numbers)
        cdef double *varying = constants + panels * MHCV_PADDED(dim)
        cdef double column[MHCV_PANEL]
        cdef bint varies
        for panel in range(panels):
            height = min(<size_t>MHCV_PANEL, rows - panel * MHCV_PANEL)
            for j in range(dim):
                varies = False
                for i in range(<size_t>MHCV_PANEL):
                    column[i] = design[panel * MHCV_PANEL + i, j] if i < height else 0
                    varies |= column[i] != column[0]
                if varies:
                    memcpy(varying + used * MHCV_PANEL, column, sizeof(column))
                    columns[used] = j
                    used += 1
                else:
                    constants[panel * MHCV_PADDED(dim) + j] = column[0]
            starts[panel + 1] = used
        self.regression.starts, self.regression.columns = starts, columns
        self.regression.varying, self.regression.constants = varying, constants
        return 0

    cdef size_t work_size(self, size_t points):
        return mhcv_regression_work(&self.regression, self.dim, points)

    @property
    def entries(self):
        """Those of the design that a pass multiplies by."""
        return self.regression.starts[self.regression.panels] * MHCV_PANEL


cdef class SingleTarget(Target):
    """The same posterior as `exact`, which has no scale, in single precision about a centre."""

    cdef mhcv_regression regression
    cdef mhcv_single single

    def __init__(self, RegressionTarget exact, centre, slopes):
        """`slopes` are those of each row's term in its predictor, at the centre."""
        link, design, offset, counts, _, _, weights, _ = exact.arguments
        self.arguments, self.kept, self.dim = (exact, centre, slopes), [], exact.dim
        rows, predictors = len(design), design @ centre + offset
        panels = (rows + MHCV_SINGLE_PANEL - 1) // MHCV_SINGLE_PANEL
        length, signs = panels * MHCV_SINGLE_PANEL, np.ones(rows, np.float32)
        self.regression = exact.regression
        if link == "logit" and weights is None:
            signs[predictors < 0] = -1
            chances = np.zeros(length, np.float32)
            chances[:rows] = np.minimum(slopes, 1 - slopes)
            self.kept.append(chances)
            self.single.chances = <float *>data(chances)
        else:
            silent = 0 if weights is not None else SILENT_OFFSET * (-1 if link == "log" else 1)
            self.regression.offset = padded(self.kept, predictors, length, silent)
            self.regression.counts = padded(self.kept, counts, length)
            self.single.slopes = padded(self.kept, slopes, length)
            if weights is not None:
                self.regression.weights = padded(self.kept, weights, length)
        self.pack(np.ascontiguousarray(design), signs, panels)
        self.single.centre = padded(self.kept, centre)
        self.single.gradient = padded(self.kept, slopes @ design)
        self.single.exact, self.regression.single = &exact.regression, &self.single
        self.regression.panels = panels
        self.regression.parts = self.parts = parts_of(rows // SINGLE_PART, self.dim)
        self.model, self.functions = &self.regression, kernels.regression
        own, right = self.evaluate(centre[None], False)[0], exact.evaluate(centre[None], False)[0]
        self.regression.log_constant += right[0] - own[0]

    cdef int pack(self, const double[:, ::1] design, const float[::1] signs, size_t panels) except -1:
        numbers = aligned_zeros(panels * self.dim * MHCV_SINGLE_PANEL // 2)
        self.kept.append(numbers)
        cdef float *entries = <float *>data(numbers)
        cdef size_t i, j, first, dim = self.dim
        for i in range(<size_t>design.shape[0]):
            first = i // MHCV_SINGLE_PANEL * dim * MHCV_SINGLE_PANEL + i % MHCV_SINGLE_PANEL
            for j in range(dim):
                entries[first + j * MHCV_SINGLE_PANEL] = signs[i] * <float>design[i, j]
        self.single.design = entries
        return 0

    cdef size_t work_size(self, size_t points):
        return mhcv_regression_work(&self.regression, self.dim, points)


cdef class VolatilityTarget(Target):
    """Stochastic volatility; the arguments are the fields of mhcv_volatility."""

    cdef mhcv_volatility volatility

    def __init__(self, log_square, slope, curvature, level, priors, decay, noise):
        self.arguments = log_square, slope, curvature, level, priors, decay, noise
        self.dim, self.kept = len(log_square) + 3, []
        cdef mhcv_volatility *v = &self.volatility
        v.log_square = padded(self.kept, log_square)
        v.slope = padded(self.kept, slope)
        v.curvature = padded(self.kept, curvature)
        v.level = level
        v.m_mean, v.m_precision, v.phi_a, v.phi_b, v.s2_shape, v.s2_rate = priors
        v.decay.scale, v.decay.power = decay
        v.noise.scale, v.noise.power = noise
        self.model, self.functions = v, kernels.volatility

    def natural(self, const double[:, ::1] states):
        """Each row as (m, phi, s², h_0, h_1, ...)."""
        if <size_t>states.shape[1] != self.dim:
            raise ValueError(f"states must have {self.dim} columns")
        cdef Call call = self.bind(False, 1)
        result = np.empty((states.shape[0], self.dim))
        cdef double *out = data(result)
        cdef Py_ssize_t i
        with nogil:
            for i in range(states.shape[0]):
                kernels.volatility_natural(self.dim, &states[i, 0], out + i * self.dim, &call.bound)
        return result


cdef class PointerTarget(Target):
    """A user's compiled function, by its address."""

    def __init__(self, size_t dim, uintptr_t address, uintptr_t user_data):
        self.dim, self.model = dim, <void *>user_data
        self.functions.value = self.functions.with_gradient = <mhcv_density>address

    cdef Call bind(self, bint with_gradient, size_t points):
        cdef Call call = Call.__new__(Call)
        call.target, call.function, call.user_data = self, self.functions.value, <void *>self.model
        return call

    def __reduce__(self):
        raise TypeError("a function pointer cannot be pickled")


cdef class PythonTarget(Target):
    """Python callables. `as_value` and `as_gradient` convert or refuse an unusual result."""

    cdef object log_density, gradient, as_value, as_gradient

    def __init__(self, dim, log_density, gradient, as_value, as_gradient):
        self.arguments = dim, log_density, gradient, as_value, as_gradient
        self.dim, self.log_density, self.gradient, self.as_value, self.as_gradient = self.arguments
        self.functions.value, self.functions.with_gradient = python_value, python_with_gradient

    cdef Call bind(self, bint with_gradient, size_t points):
        cdef Call call = Call.__new__(Call)
        call.target, call.user_data, call.holds_gil = self, <void *>call, True
        call.function = self.functions.with_gradient if with_gradient else self.functions.value
        return call

    cdef object fresh(self, const double *x):
        """A new array for each call, which the callable may keep or write to."""
        cdef cnp.npy_intp size = self.dim
        array = cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)
        memcpy(data(array), x, self.dim * sizeof(double))
        return array

    cdef int run(self, const double *x, double *grad, double *logp) except -1:
        PyErr_CheckSignals()
        result = self.log_density(self.fresh(x))
        logp[0] = result if isinstance(result, float) else self.as_value(result)
        if grad == NULL or not -INFINITY < logp[0] < INFINITY:
            return 0
        result = self.gradient(self.fresh(x))
        if not is_clean_vector(result, self.dim):
            result = self.as_gradient(result, self.dim)
        memcpy(grad, data(result), self.dim * sizeof(double))
        return 0


cdef bint is_clean_vector(object value, size_t dim):
    if not cnp.PyArray_CheckExact(value):
        return False
    cdef cnp.ndarray array = value
    return (
        cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(array)
        and cnp.PyArray_NDIM(array) == 1
        and <size_t>cnp.PyArray_DIM(array, 0) == dim
    )


cdef int python_call(const double *x, double *grad, double *logp, void *call) noexcept with gil:
    try:
        return (<PythonTarget>(<Call>call).target).run(x, grad, logp)
    except BaseException as error:
        (<Call>call).error = error
        return -1


cdef int python_value(
    size_t dim, const double *x, double *grad, double *logp, void *call
) noexcept nogil:
    return python_call(x, NULL, logp, call)


cdef int python_with_gradient(
    size_t dim, const double *x, double *grad, double *logp, void *call
) noexcept nogil:
    return python_call(x, grad, logp, call)
