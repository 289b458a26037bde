"""The compiled kernels beside SciPy and the reference, on each instruction set."""

from functools import partial

import numpy as np
from scipy import stats
from scipy.special import chndtr

from bench.pages import figure, markdown
from bench.problems import KERNELS

from .measure import Settings, Worker, at_least, duration, each_instruction_set, race, seconds
from .workloads import ncx2_arguments, ncx2_call, paper_estimate, reference_estimate

_PAPER_TARGETS = {2: 45, 10: 110, 30: 260, 100: 500}
# From this dimension on the reference takes most of a minute, so each side has one reading.
_SLOW_DIM = 100


def _shares(workers: list[Worker]) -> list[float | None]:
    """The share of a target that each set must meet: the widest all, and a narrower AVX2 half."""
    return [1.0, *(0.5 if worker.isa == "avx2" else None for worker in workers[1:])]


def _header(workers: list[Worker]) -> list[str]:
    cells = []
    for worker, share in zip(workers, _shares(workers), strict=True):
        cells += [worker.isa, "target"] if share else [worker.isa]
    return cells


def _ratios(ratios: list[float], target: float, workers: list[Worker]) -> list[str]:
    cells = []
    for ratio, share in zip(ratios, _shares(workers), strict=True):
        cells += at_least(ratio, share * target) if share else [f"{figure(ratio)}×"]
    return cells


def non_central_chi2(settings: Settings) -> str:
    size, rows = settings.size(100_000), []
    with each_instruction_set() as workers:
        for name in ("cdf", "sf"):
            shared: list[list[float]] = []
            for dim in (2, 10, 30, 100, None):
                scipy = partial(chndtr, *ncx2_arguments(name, dim, size))
                sides = [worker.side(ncx2_call, name, dim, size) for worker in workers]
                theirs, *ours = race([partial(seconds, scipy), *sides], settings.rounds)
                ratios = [theirs / each for each in ours]
                if dim is None:
                    means = np.exp(np.log(shared).mean(axis=0)).tolist()
                    rows.append(["", "geometric mean", "", "", *_ratios(means, 22, workers)])
                shared.append(ratios)
                rows.append([
                    f"`ncx2_{name}`" if dim == 2 else "",
                    "all varying" if dim is None else f"RWM, d = {dim}",
                    duration(theirs / size),
                    duration(ours[0] / size),
                    *_ratios(ratios, 2 if dim is None else 12, workers),
                ])  # fmt: skip
        for name in ("pdf", "ppf"):
            scipy = partial(getattr(stats.ncx2, name), *ncx2_arguments(name, None, size))
            sides = [worker.side(ncx2_call, name, None, size) for worker in workers]
            theirs, *ours = race([partial(seconds, scipy), *sides], settings.rounds)
            cells = duration(theirs / size), duration(ours[0] / size)
            ratios = _ratios([theirs / each for each in ours], 10, workers)
            rows.append([f"`ncx2_{name}`", "all varying", *cells, *ratios])
        return markdown(["function", "arguments", "SciPy", "mhcv", *_header(workers)], rows)


def paper(settings: Settings) -> str:
    draws, rows = settings.size(100_000), []
    with each_instruction_set() as workers:
        for kernel in KERNELS:
            for dim, target in _PAPER_TARGETS.items():
                # Readings of a like length meet a like share of the machine's noise.
                case, length = (kernel, dim, draws), settings.long_reading
                sides = [w.side(paper_estimate, *case, "arrays", shortest=length) for w in workers]
                sides.append(workers[0].side(paper_estimate, *case, "new chain", shortest=length))
                reference = partial(seconds, reference_estimate(*case), length)
                rounds = settings.rounds if dim < _SLOW_DIM else 1
                theirs, *ours, by_chain = race([reference, *sides], rounds)
                rows.append([
                    f"{kernel.upper()}, d = {dim}",
                    duration(theirs),
                    duration(ours[0]),
                    *_ratios([theirs / each for each in ours], target, workers),
                    f"{figure(theirs / by_chain)}×",
                ])  # fmt: skip
        return markdown(["chain", "reference", "mhcv", *_header(workers), "by a `Chain`"], rows)
