"""The settings under which benchmarks run. They must be made before NumPy is imported."""

import os
import sys


def use_one_thread() -> None:
    """Give BLAS and XLA one thread each, here and in child processes, and their own best code."""
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    os.environ["JAX_PLATFORMS"] = "cpu"
    for override in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(override, None)


def import_from(folder: str) -> None:
    """Prefer the packages in this folder to those that are installed."""
    sys.path.insert(0, folder)
