"""`mhcv bench`: the kernels and the paper's estimator, beside SciPy and `mhcv.reference`."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy
from scipy import stats

from . import kernels, models, reference
from ._errors import DiagnosticWarning
from ._estimation.estimate import estimate
from ._native.special import active_isa
from ._sampling.sample import sample

# Arguments of each kernel, numbers in each chain, the rounds, and the least seconds of one reading.
_POINTS, _NUMBERS, _ROUNDS, _READING = 20_000, 300_000, 3, 0.05

_Work = Callable[[], Any]


def _seconds(work: _Work) -> float:
    start, calls = time.perf_counter(), 0
    while not calls or time.perf_counter() - start < _READING:
        work()
        calls += 1
    return (time.perf_counter() - start) / calls


def _cases() -> Iterator[tuple[str, str, int, _Work, _Work]]:
    """The work, the peer's name, the points or draws, and the two sides."""
    rng = np.random.default_rng(0)
    df, nc = 10 ** rng.uniform(0, 2, _POINTS), 10 ** rng.uniform(-1, 3, _POINTS)
    x, p = rng.noncentral_chisquare(df, nc), rng.random(_POINTS)
    for name in ("cdf", "sf", "pdf", "logpdf", "ppf", "isf"):
        given = p if name in ("ppf", "isf") else x, df, nc
        sides = getattr(kernels, f"ncx2_{name}"), getattr(stats.ncx2, name)
        yield f"ncx2_{name}", "SciPy", _POINTS, partial(sides[0], *given), partial(sides[1], *given)
    for kernel in ("rwm", "mala"):
        for dim in (2, 10, 30, 100):
            given_mean, cov = np.zeros(dim), np.eye(dim)
            model = models.Gaussian(given_mean + 0.1, cov)
            chain = sample(
                model, draws := _NUMBERS // dim, kernel=kernel, chains=1, seed=0, threads=1
            )
            gaussian: dict[str, Any] = {"mean": given_mean, "cov": cov}
            yield (
                f'"paper", {kernel}, d = {dim}',
                "reference",
                draws,
                partial(estimate, chain, "paper", threads=1, **gaussian),
                partial(reference.estimate, chain, **gaussian),
            )


def report() -> str:
    """The two sides take turns, and each gives its best reading."""
    lines = [f"{'':24}{'ns each':>9}  {'beside':10}{'ns each':>9}{'ratio':>7}  agree to"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DiagnosticWarning)
        for label, peer, count, *sides in _cases():
            ours, theirs = (side() for side in sides)
            if peer == "SciPy":
                gap = np.max(
                    np.abs(ours - theirs) / np.maximum(np.abs(theirs), label.endswith("logpdf"))
                )
            else:
                gap = np.max(np.abs(ours.mean - theirs) / ours.sd)
            fast, slow = (
                1e9 / count * np.min([list(map(_seconds, sides)) for _ in range(_ROUNDS)], 0)
            )
            lines.append(
                f"{label:24}{fast:9,.0f}  {peer:10}{slow:9,.0f}{slow / fast:7,.1f}  {gap:.0e}"
            )
    versions = f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    lines.append(f"instruction set {active_isa()}; {versions}; mhcv is on one thread")
    lines.append("kernels agree relatively, and estimates in posterior sds, at the worst entry")
    return "\n".join(lines)
