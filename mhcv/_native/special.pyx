"""The non-central χ² functions and M as ufuncs, the tilt, and the instruction set in use."""

cimport numpy as cnp
from cpython.object cimport PyObject
from libc.stddef cimport ptrdiff_t

cnp.import_array()
cnp.import_ufunc()

cdef extern from "<fenv.h>" nogil:
    int FE_ALL_EXCEPT
    int fetestexcept(int flags)
    int feclearexcept(int flags)

cdef extern from "Python.h":
    ctypedef object (*vectorcallfunc)(object, PyObject **, size_t, PyObject *)
    Py_ssize_t PyVectorcall_NARGS(size_t)

cdef extern from "numpy/ufuncobject.h":
    ctypedef struct CallableUfunc "PyUFuncObject":
        void *vectorcall

cdef extern from "special/special.h" nogil:
    ctypedef struct mhcv_strided:
        const double *data
        ptrdiff_t step

    ctypedef enum mhcv_ncx2_form:
        MHCV_NCX2_CDF, MHCV_NCX2_SF, MHCV_NCX2_LOGCDF, MHCV_NCX2_LOGSF
        MHCV_NCX2_PDF, MHCV_NCX2_LOGPDF, MHCV_NCX2_PPF, MHCV_NCX2_ISF

    ctypedef enum mhcv_isa:
        pass

    void ncx2 "MHCV_KERNELS(special)->ncx2"(mhcv_ncx2_form, size_t, const mhcv_strided *, double *)
    void acceptance "MHCV_KERNELS(special)->mean_acceptance"(
        bint in_logs, size_t, const mhcv_strided *, double *
    )
    int mhcv_tilt(
        size_t rows, size_t terms, size_t dim, const double *k, double c2, const double *beta,
        const double *gamma, const double *delta, double *log_a, double *m, double *s2,
    )
    mhcv_isa mhcv_isa_active()
    mhcv_isa mhcv_isa_widest()
    const char *mhcv_isa_name(mhcv_isa)

cdef enum:
    # The ufuncs are numbered as mhcv_ncx2_form is, with M last.
    MEAN_ACCEPTANCE = 8
    UFUNCS = 9
    MAX_INPUTS = 5
    # Results pass through a buffer of this many, since the output may be strided.
    BUFFER = 2048


cdef inline int input_count(int which) noexcept nogil:
    return 5 if which == MEAN_ACCEPTANCE else 3


cdef void loop(char **arrays, cnp.npy_intp *size, cnp.npy_intp *steps, void *data) noexcept nogil:
    cdef int which = (<int *> data)[0], inputs = input_count(which), k
    cdef int raised_before = fetestexcept(FE_ALL_EXCEPT)
    cdef mhcv_strided a[MAX_INPUTS]
    cdef double results[BUFFER]
    cdef cnp.npy_intp start = 0, n, i
    while start < size[0]:
        n = min(size[0] - start, <cnp.npy_intp> BUFFER)
        for k in range(inputs):
            a[k].data = <double *> (arrays[k] + start * steps[k])
            a[k].step = steps[k] // <ptrdiff_t> sizeof(double)
        if which == MEAN_ACCEPTANCE:
            acceptance(False, n, a, results)
        else:
            ncx2(<mhcv_ncx2_form> which, n, a, results)
        for i in range(n):
            (<double *> (arrays[inputs] + (start + i) * steps[inputs]))[0] = results[i]
        start += n
    # Lanes whose results are discarded raise flags, which NumPy would turn into warnings.
    feclearexcept(FE_ALL_EXCEPT & ~raised_before)


# NumPy keeps pointers to these, and to each name and docstring.
cdef cnp.PyUFuncGenericFunction loops[1]
cdef char types[MAX_INPUTS + 1]
cdef int numbers[UFUNCS]
cdef void *loop_data[UFUNCS]
cdef list texts = []
cdef dict input_names = {}
cdef vectorcallfunc numpy_call = NULL


cdef object call(object function, PyObject **values, size_t flags, PyObject *keywords):
    """NumPy takes a ufunc's inputs by position alone. This takes them by name too."""
    cdef Py_ssize_t count = PyVectorcall_NARGS(flags), i
    if keywords == NULL or count >= len(input_names[function]):
        return numpy_call(function, values, flags, keywords)
    inputs = [<object> values[i] for i in range(count)]
    options = {name: <object> values[count + i] for i, name in enumerate(<tuple> keywords)}
    for name in input_names[function][count:]:
        if name not in options:
            raise TypeError(f"{function.__name__}() is missing the argument {name!r}")
        inputs.append(options.pop(name))
    return function(*inputs, **options)


cdef object ufunc(int which, str name, str inputs, str doc):
    global numpy_call
    cdef bytes title = name.encode(), text = f"{name}({inputs}): {doc}".encode()
    texts.append((title, text))
    loops[0] = <cnp.PyUFuncGenericFunction> loop
    for k in range(MAX_INPUTS + 1):
        types[k] = cnp.NPY_DOUBLE
    numbers[which] = which
    loop_data[which] = &numbers[which]
    function = cnp.PyUFunc_FromFuncAndData(
        loops, &loop_data[which], types, 1, input_count(which), 1, cnp.PyUFunc_None,
        title, text, 0,
    )
    input_names[function] = inputs.split(", ")
    cdef CallableUfunc *fields = <CallableUfunc *> <PyObject *> function
    numpy_call, fields.vectorcall = <vectorcallfunc> fields.vectorcall, <void *> call
    return function


cdef object ncx2_ufunc(mhcv_ncx2_form form, str name, str value):
    doc = f"""{value} for a non-central chi-squared X.

X has df > 0 degrees of freedom and noncentrality nc >= 0; the result is NaN otherwise. The
relative error of a probability or a density p is at most 1e-12 max(1, |log p|), in both tails, and
the log forms go on where p underflows. A quantile is that of a probability with such an error."""
    inverse = form == MHCV_NCX2_PPF or form == MHCV_NCX2_ISF
    return ufunc(form, name, "p, df, nc" if inverse else "x, df, nc", doc)


ncx2_cdf = ncx2_ufunc(MHCV_NCX2_CDF, "ncx2_cdf", "P(X <= x)")
ncx2_sf = ncx2_ufunc(MHCV_NCX2_SF, "ncx2_sf", "P(X > x)")
ncx2_logcdf = ncx2_ufunc(MHCV_NCX2_LOGCDF, "ncx2_logcdf", "log P(X <= x)")
ncx2_logsf = ncx2_ufunc(MHCV_NCX2_LOGSF, "ncx2_logsf", "log P(X > x)")
ncx2_pdf = ncx2_ufunc(MHCV_NCX2_PDF, "ncx2_pdf", "the density at x")
ncx2_logpdf = ncx2_ufunc(MHCV_NCX2_LOGPDF, "ncx2_logpdf", "the log density at x")
ncx2_ppf = ncx2_ufunc(MHCV_NCX2_PPF, "ncx2_ppf", "the x with P(X <= x) = p")
ncx2_isf = ncx2_ufunc(MHCV_NCX2_ISF, "ncx2_isf", "the x with P(X > x) = p")
mean_acceptance = ufunc(
    MEAN_ACCEPTANCE,
    "mean_acceptance",
    "df, m2, s2, rho2, tau2",
    """a Gaussian target's mean acceptance probability.

The mean of min(1, exp(-tau2 (|y|^2 - rho2) / 2)) over y ~ N(m, s2 I) in df dimensions, where
m2 = |m|^2. The result is NaN unless df, s2 > 0 and m2, rho2, tau2 >= 0.""",
)


def tilt(
    const double[:, ::1] k,
    double c2,
    const double[:, ::1] beta,
    const double[::1] gamma,
    const double[:, ::1] delta,
    double[:, ::1] log_a,
    double[:, :, ::1] m,
    double[::1] s2,
):
    """Fill `log_a`, `m` and `s2`, and return the status. The caller has checked the shapes."""
    cdef int status
    with nogil:
        status = mhcv_tilt(
            k.shape[0], beta.shape[0], k.shape[1], &k[0, 0], c2, &beta[0, 0], &gamma[0],
            &delta[0, 0], &log_a[0, 0], &m[0, 0, 0], &s2[0],
        )
    return status


def active_isa():
    return mhcv_isa_name(mhcv_isa_active()).decode()


def available_isas():
    """The instruction sets that this processor and this build share, narrowest first."""
    return [mhcv_isa_name(<mhcv_isa> isa).decode() for isa in range(<int> mhcv_isa_widest() + 1)]
