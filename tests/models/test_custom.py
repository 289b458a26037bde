"""Densities that users supply, in Python or compiled."""

import ctypes
import math
import pickle
import subprocess
import threading
import traceback

import numpy as np
import pytest

import mhcv
from mhcv.models import CompiledDensity, Density
from tests.support import peer, program

FIXED = {"start": [0.1, 0.2], "proposal_cov": 1.0, "warmup": 0, "seed": 1}
DOUBLES = ctypes.POINTER(ctypes.c_double)
CALLBACK = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_size_t, DOUBLES, DOUBLES, DOUBLES, ctypes.c_void_p
)
SOURCE = """
#include <stddef.h>
/* A standard normal, which beyond x[0] = data[0] returns the code data[1]. */
int normal(size_t dim, const double *x, double *grad, double *logp, void *user_data) {
    const double *data = user_data;
    if (data && x[0] > data[0]) return (int)data[1];
    *logp = 0;
    for (size_t i = 0; i < dim; i++) { *logp -= x[i] * x[i] / 2; grad[i] = -x[i]; }
    return 0;
}
"""


def normal(x):
    return -(x[0] * x[0] / 2) - x[1] * x[1] / 2


def assert_samples_the_normal(model):
    expected = mhcv.sample(Density(normal, 2, gradient=np.negative), 50, **FIXED)
    np.testing.assert_allclose(mhcv.sample(model, 50, **FIXED).states, expected.states, atol=1e-12)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("density") / "normal.so"
    command = [program("cc"), "-shared", "-fPIC", "-xc", "-", "-o", path]
    subprocess.run(command, input=SOURCE, text=True, check=True)
    return str(path)


def test_callables_may_keep_or_overwrite_what_they_are_given_and_return():
    kept, buffer = [], np.empty(2)

    def spoiling(x):
        value = normal(x)
        kept.append(x)
        for array in kept[-3:]:
            array[:] = np.nan
        return value

    def reusing(x):
        buffer[:], x[:] = -x, np.nan
        return buffer

    assert_samples_the_normal(Density(spoiling, 2, gradient=reusing))


@pytest.mark.parametrize("form", [list, lambda g: g.astype(">f8"), lambda g: np.repeat(g, 2)[::2]])
def test_results_may_come_in_any_form(form):
    assert_samples_the_normal(Density(lambda x: [normal(x)], 2, gradient=lambda x: form(-x)))


@pytest.mark.parametrize(
    ("log_density", "gradient", "error", "message"),
    [
        (lambda x: -x * x, None, ValueError, r"one number, not an array of shape \(2,\)"),
        (lambda x: None, None, TypeError, "log_density must hold real numbers, not NoneType"),
        (lambda x: 1j, None, TypeError, "log_density must hold real numbers"),
        (lambda x: (normal(x), -x), None, TypeError, "not a tuple"),
        (normal, lambda x: np.zeros(3), ValueError, r"gradient must return .* shape \(2,\)"),
        (normal, lambda x: 0.0, ValueError, r"gradient must return .* shape \(2,\)"),
        (lambda x: np.nan, None, ValueError, "not finite at the origin.*pass start"),
    ],
)
def test_wrong_results_are_named(log_density, gradient, error, message):
    with pytest.raises(error, match=message):
        mhcv.sample(Density(log_density, 2, gradient=gradient), 10)


@pytest.mark.parametrize("threads", [None, 2])
def test_an_exception_comes_through_with_its_traceback(threads):
    def fragile(x):
        if x[0] > 2:
            raise KeyError("mine")
        return normal(x)

    with pytest.raises(KeyError, match="mine") as caught:
        mhcv.sample(Density(fragile, 2), 5000, threads=threads, **FIXED)
    assert traceback.extract_tb(caught.tb)[-1].name == "fragile"


def test_python_callables_stay_in_the_calling_thread_by_default():
    seen = set()
    mhcv.sample(Density(lambda x: seen.add(threading.get_ident()) or normal(x), 2), 500)
    assert seen == {threading.get_ident()}


def test_a_wrong_gradient_is_reported():
    with pytest.warns(mhcv.DiagnosticWarning, match="gradient does not match"):
        mhcv.sample(Density(normal, 2, gradient=lambda x: -1.2 * x), 10, **FIXED)


@pytest.mark.parametrize("has_gradient", [False, True])
def test_laplace_finds_a_distant_and_badly_scaled_mode(has_gradient):
    units, mix = np.array([1e-9, 1e9]), np.array([[1, 0], [-30, 30]])

    def white(x):
        return mix @ (x / units - 5)

    def gradient(x):
        return (1 - np.exp(white(x))) @ mix / units

    model = Density(
        lambda x: sum(z - math.exp(z) for z in white(x)),
        2,
        gradient=gradient if has_gradient else None,
    )
    mode, cov = model.laplace()
    np.testing.assert_allclose(white(mode), 0, atol=1e-5)
    np.testing.assert_allclose(mix @ (cov / np.outer(units, units)) @ mix.T, np.eye(2), atol=1e-4)


def test_laplace_says_when_there_is_no_mode():
    with pytest.raises(ValueError, match="no smooth mode"):
        Density(lambda x: -x[0] if x[0] > 0 else -np.inf, 1).laplace()


def test_a_density_pickles_but_a_pointer_does_not(library):
    assert_samples_the_normal(pickle.loads(pickle.dumps(Density(normal, 2, gradient=np.negative))))
    with pytest.raises(TypeError, match="function pointer"):
        pickle.dumps(CompiledDensity(ctypes.CDLL(library).normal, 2, has_gradient=True))


def test_an_address_and_ctypes_functions_are_taken(library):
    function = ctypes.CDLL(library).normal
    address = ctypes.cast(function, ctypes.c_void_p).value
    for form in (function, address, CALLBACK(address)):
        assert_samples_the_normal(CompiledDensity(form, 2, has_gradient=True))
    chain = mhcv.sample(CompiledDensity(function, 2, has_gradient=False), 10)
    assert (chain.kernel, chain.gradients) == ("rwm", None)


@pytest.mark.slow
def test_cffi_functions_and_data_are_taken(library):
    ffi = peer("cffi").FFI()
    ffi.cdef("int normal(size_t, const double *, double *, double *, void *);")
    opened = ffi.dlopen(library)
    assert_samples_the_normal(CompiledDensity(opened.normal, 2, has_gradient=True))
    data = ffi.new("double[]", [1, 1])
    model = CompiledDensity(opened.normal, 2, has_gradient=True, user_data=data)
    assert model.log_density([2, 0]) == -np.inf


@pytest.mark.slow
def test_a_numba_cfunc_is_taken():
    numba = peer("numba")
    doubles = numba.types.CPointer(numba.float64)

    @numba.cfunc(numba.intc(numba.uintp, doubles, doubles, doubles, numba.types.voidptr))
    def function(dim, x, grad, logp, data):
        logp[0], grad[0], grad[1] = -(x[0] * x[0] + x[1] * x[1]) / 2, -x[0], -x[1]
        return 0

    assert_samples_the_normal(CompiledDensity(function, 2, has_gradient=True))


@pytest.mark.parametrize(
    "form",
    [
        lambda array: array,
        lambda array: array.ctypes.data,
        lambda array: array.ctypes.data_as(DOUBLES),
        lambda array: (ctypes.c_double * 2)(*array),
        lambda array: ctypes.byref((ctypes.c_double * 2)(*array)),
    ],
)
def test_a_positive_code_rejects_and_a_negative_one_stops(library, form):
    def run(code):
        data, function = np.array([1.0, code]), ctypes.CDLL(library).normal
        model = CompiledDensity(function, 2, has_gradient=True, user_data=form(data))
        return mhcv.sample(model, 200, **FIXED)

    chain = run(3)
    np.testing.assert_array_equal(chain.log_ratio == -np.inf, chain.proposals[..., 0] > 1)
    assert chain.states[..., 0].max() <= 1 < chain.proposals[..., 0].max()
    with pytest.raises(RuntimeError, match="code -17"):
        run(-17)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (normal, TypeError, "goes in Density"),
        (0, ValueError, "address of a function"),
        (ctypes.CFUNCTYPE(ctypes.c_double, DOUBLES)(lambda x: 0.0), TypeError, "takes 1 arguments"),
    ],
)
def test_what_is_not_such_a_function_is_refused(function, error, message):
    with pytest.raises(error, match=message):
        CompiledDensity(function, 2, has_gradient=False)
