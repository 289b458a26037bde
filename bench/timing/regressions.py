"""Logistic regressions with many chains and much data."""

import itertools
from functools import partial

import numpy as np
from scipy.special import expit

import mhcv
from bench.pages import figure, markdown
from bench.problems import KERNELS, geometric_mean
from mhcv._fit_g0 import paper_step
from mhcv._native.special import available_isas
from mhcv._threads import thread_count
from mhcv._types import Floats, Kernel

from .measure import Settings, Work, Worker, at_least, at_most, duration, one_core, race, seconds

_SHAPES = ((1000, 25), (20_000, 50), (200_000, 50), (2000, 300))
_LARGE = _SHAPES[2]
# Entries of the design that one reading visits, over all chains and draws: about 0.2 s.
_VISITS = 2e9


def simulated(rows: int, dim: int) -> tuple[Floats, Floats]:
    """An intercept and Gaussian covariates, so that no column but the first is ever constant."""
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(rows), rng.normal(size=(rows, dim - 1))])
    chance = expit(design @ rng.normal(size=dim) / np.sqrt(dim))
    return design, (rng.random(rows) < chance).astype(float)


def _sampling(
    model: mhcv.models.Model, kernel: Kernel, chains: int, draws: int, threads: int
) -> Work:
    mode, cov = model.laplace()
    return partial(
        mhcv.sample,
        model,
        draws,
        kernel=kernel,
        chains=chains,
        warmup=0,
        seed=1,
        start=mode,
        proposal_cov=paper_step(kernel, model.dim) * cov,
        threads=threads,
        progress=False,
    )


def _draws(settings: Settings, rows: int, dim: int, chains: int) -> int:
    return max(1, settings.size(max(20, int(_VISITS / (rows * dim * chains)))))


def _times(settings: Settings, rows: int, dim: int, kernel: Kernel, chains: int) -> list[float]:
    """The seconds of a draw: ours, and BlackJAX's in float64 and in float32."""
    with one_core():
        import jax

        from . import peers

        design, y = simulated(rows, dim)
        model = mhcv.models.LogisticRegression(design, y)
        (mode, cov), signed = model.laplace(), (1 - 2 * y)[:, None] * design
        whitened = signed @ mode, signed @ np.linalg.cholesky(cov)
        draws, c2 = _draws(settings, rows, dim, chains), paper_step(kernel, dim)
        works = [_sampling(model, kernel, chains, draws, 1)]
        for kind in (np.float64, np.float32):
            with jax.enable_x64(kind is np.float64):
                trials = peers.vmapped(*whitened, kernel, float(c2), chains, draws, kind)
            works.append(min(trials, key=seconds))
        times = race([partial(seconds, work) for work in works], settings.rounds)
    return [each / draws / chains for each in times]


def chains(settings: Settings) -> str:
    some, table = slice(1 if settings.quick else None), []
    cells = list(itertools.product(_SHAPES, (4, 32)))[some]
    wide = [each for each in available_isas()[::-1] if each != "baseline"] or ["baseline"]
    for isa in wide[some]:
        for kernel in KERNELS[some]:
            with Worker(isa) as worker:
                jobs = (worker.submit(_times, settings, *shape, kernel, n) for shape, n in cells)
                ours, double, single = np.transpose([job.result() for job in jobs])
            for i, ((rows, dim), count) in enumerate(cells):
                label = "" if i else f"{kernel.upper()}, {isa}", f"{rows:,} × {dim}", str(count)
                times, ratio = map(duration, (double[i], ours[i])), at_least(double[i] / ours[i], 2)
                table.append([*label, *times, *ratio, f"{figure(single[i] / ours[i])}×"])
            ratio, rival = at_least(geometric_mean(double / ours), 4), geometric_mean(single / ours)
            table.append(["", "geometric mean", "", "", "", *ratio, f"{figure(rival)}×"])
    header = ["kernel", "rows × columns", "chains", "BlackJAX", "mhcv", "ratio", "target"]
    return markdown([*header, "beside its float32"], table)


def _one_chain(rows: int, dim: int, kernel: Kernel, draws: int, threads: int) -> Work:
    return _sampling(
        mhcv.models.LogisticRegression(*simulated(rows, dim)), kernel, 1, draws, threads
    )


def building(settings: Settings) -> str:
    data = simulated(settings.size(_LARGE[0]), _LARGE[1])
    build = partial(seconds, lambda: mhcv.models.LogisticRegression(*data).laplace())
    (time_taken,) = race([build], settings.rounds)
    row = ["the model and `laplace()`", *at_most(time_taken, 0.6, " s")]
    return markdown(["work", "time", "target"], [row])


def cores(settings: Settings) -> str:
    rows, dim, table = settings.size(_LARGE[0]), _LARGE[1], []
    threads, draws = thread_count(None), _draws(settings, rows, dim, 1)
    with Worker() as alone, Worker() as together:
        for kernel in KERNELS:
            job = _one_chain, rows, dim, kernel, draws
            sides = alone.side(*job, 1, wall=True), together.side(*job, threads, wall=True)
            one, many = race(sides, settings.rounds)
            cells = duration(one / draws), duration(many / draws), f"{figure(one / many)}×"
            table.append([f"a draw of one {kernel.upper()} chain", *cells])
    return markdown(["work", "one thread", f"{threads} threads", "speed-up"], table)
