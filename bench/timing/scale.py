"""How time and memory grow with the draws and the dimension, and the time to import."""

import os
import re
import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

import mhcv
from bench.pages import figure, markdown
from bench.problems import KERNELS, ROOT, Logistic

from .measure import Settings, Work, Worker, at_most, duration, race, seconds
from .workloads import gaussian_sampling, recorded

_METHODS = ("paper", "poisson", "auto")
_OUTPUTS = (100, 200, 500)
_STATUS = Path("/proc/self/status")
_IMPORT = """
import time, numpy, scipy.linalg
started = time.perf_counter()
import mhcv
print(time.perf_counter() - started)
"""


def length(settings: Settings) -> str:
    draws = [gaussian_sampling("rwm", 10, settings.size(n)) for n in (1_000_000, 10_000_000)]
    works: dict[str, list[Work]] = {"`sample`": list(draws)}
    chains = [draw() for draw in draws]
    for method in _METHODS:
        works[f'"{method}"'] = [partial(mhcv.estimate, each, method, threads=1) for each in chains]
    rows = []
    for label, pair in works.items():
        sides = [partial(seconds, work, settings.long_reading) for work in pair]
        short, long = race(sides, settings.rounds)
        rows.append([label, duration(short), duration(long), *at_most(long / short, 11)])
    sizes = [f"{chain.states.shape[1]:,} draws" for chain in chains]
    return markdown(["work", *sizes, "growth", "target"], rows)


def _megabytes(field: str) -> float:
    match = re.search(rf"{field}:\s+(\d+) kB", _STATUS.read_text())
    assert match is not None
    return int(match[1]) * 1024 / 1e6


def _peak(folder: Path, form: str, proposal: dict[str, Any]) -> float:
    """In a fresh process: the most resident memory that checks and estimates add to the arrays."""
    arrays = {path.stem: np.load(path, mmap_mode="r") for path in folder.iterdir()}
    if form == "read-only memory map":
        for array in arrays.values():
            array.sum()  # its pages are the chain itself, so they are mapped beforehand
    else:
        arrays = {name: np.array(array, dtype=form) for name, array in arrays.items()}
    Path("/proc/self/clear_refs").write_text("5")  # resets this process's high-water mark
    before = _megabytes("VmRSS")
    chain = mhcv.Chain(**arrays, **proposal)
    for method in _METHODS:
        mhcv.estimate(chain, method, threads=1)
    return _megabytes("VmHWM") - before


def memory(settings: Settings) -> str:
    if not _STATUS.exists():
        return "This needs Linux."
    arrays = recorded(gaussian_sampling("rwm", 10, settings.size(10_000_000))())
    proposal = {name: arrays.pop(name) for name in ("kernel", "proposal_cov")}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        while arrays:
            name, array = arrays.popitem()
            if array is not None:
                np.save(Path(folder) / name, array)
        for form in ("float64", "float32", "read-only memory map"):
            with Worker() as worker:
                peak = worker.submit(_peak, Path(folder), form, proposal).result()
            rows.append([form, *at_most(peak, 200, " MB")])
    return markdown(["chain", "peak beyond the chain", "target"], rows)


def _fitting_cost(settings: Settings) -> tuple[float, float]:
    """In a fresh process: the seconds of "auto", and the most resident memory of the process."""
    chain = Logistic("german", settings.data).sample("rwm", settings.size(10_000), 1)
    work = partial(mhcv.estimate, chain, threads=1)
    (best,) = race([partial(seconds, work)], settings.rounds)
    return best, _megabytes("VmHWM")


def fitting(settings: Settings) -> str:
    if not _STATUS.exists():
        return "This needs Linux."
    with Worker() as worker:
        taken, peak = worker.submit(_fitting_cost, settings).result()
    rows = [["time", *at_most(taken, 0.33, " s")], ["peak memory", *at_most(peak, 500, " MB")]]
    return markdown(["cost", '"auto"', "target"], rows)


def outputs(settings: Settings) -> str:
    """Predicted probabilities at made-up cases, recorded as values."""
    rows = []
    for name, kernel in product(("heart", "german"), KERNELS):
        chain = Logistic(name, settings.data).sample(kernel, settings.size(10_000), 1)
        states = np.asarray(chain.states)
        dim = states.shape[-1]
        cases = np.random.default_rng(0).standard_normal((dim, max(_OUTPUTS))) / dim**0.5
        chains = [
            mhcv.Chain(**recorded(chain), values={"p": expit(states @ cases[:, :count])})
            for count in _OUTPUTS
        ]
        sides = [partial(seconds, partial(mhcv.estimate, c, threads=1)) for c in (chain, *chains)]
        one, *many = race(sides, settings.rounds)
        ratios = (f"{figure(each / one, 2)}×" for each in many)
        rows.append([name.title(), kernel.upper(), duration(one), *ratios])
    header = ["data", "kernel", "the coefficients", *(f"{count} outputs" for count in _OUTPUTS)]
    return markdown(header, rows)


def dimension(settings: Settings) -> str:
    rows = []
    for kernel in KERNELS:
        for dim in (2, 10, 30, 100) if settings.quick else (2, 10, 30, 100, 300, 1000):
            draws = settings.size(100_000 if dim <= 100 else 20_000)
            draw = gaussian_sampling(kernel, dim, draws)
            chain = draw()
            works: list[Work] = [draw]
            works += [partial(mhcv.estimate, chain, method, threads=1) for method in _METHODS]
            times = race([partial(seconds, work) for work in works], 2 if dim <= 30 else 1)
            costs = (duration(each / draws) for each in times)
            rows.append([kernel.upper(), f"{dim:,}", f"{draws:,}", *costs])
    return markdown(["kernel", "d", "draws", "`sample`", *(f'"{m}"' for m in _METHODS)], rows)


def importing(settings: Settings) -> str:
    # An installed package has its bytecode, as NumPy's side has; the first round writes ours.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}

    def once() -> float:
        return float(subprocess.check_output([sys.executable, "-c", _IMPORT], cwd=ROOT, env=env))

    (best,) = race([once], 1 + 2 * settings.rounds)
    row = ["`import mhcv`, after NumPy and `scipy.linalg`", *at_most(1000 * best, 100, " ms")]
    return markdown(["work", "time", "target"], [row])
