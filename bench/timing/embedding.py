"""The Stein accumulator of mhcv.h on the five logistic regressions: gain, coverage and cost."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from bench.pages import figure, markdown
from bench.problems import DATASETS, ROOT, Logistic, gain, geometric_mean
from mhcv._native.accumulator import Stein
from mhcv._types import Floats

from .measure import Settings, Work, at_least, at_most, duration, race, seconds
from .workloads import stein_corrected

_RUNS = 50


def _pushed(states: Floats, gradients: Floats) -> Stein:
    stein = Stein.create(states.shape[1], 0)
    stein.push(states, gradients)
    return stein


def compare(problem: Logistic, draws: int, runs: int) -> Floats:
    """The plain means of MALA chains, those of a stored fit, and ours with their errors."""
    mode, cov = problem.laplace
    factor, results = np.linalg.cholesky(cov), []
    for seed in range(runs):
        chain = problem.sample("mala", draws, seed)
        assert chain.gradients is not None
        x, gradients = chain.states[0], chain.gradients[0]
        stored = stein_corrected((x - mode) @ np.linalg.inv(factor).T, gradients @ factor)
        means = x.mean(axis=0), mode + factor @ stored.mean(axis=0)
        results.append([*means, *_pushed(x, gradients).read()])
    return np.swapaxes(results, 0, 1)


def recorder(settings: Settings) -> str:
    """States, log densities and gradients, into a temporary file."""
    problem, steps = Logistic("german", settings.data), settings.size(20_000)
    points = np.tile(problem.laplace[0], (1000, 1))
    with tempfile.TemporaryDirectory() as folder:
        program, sources = (
            Path(folder, "record"),
            [ROOT / "bench/record.c", ROOT / "csrc/recorder/recorder.c"],
        )
        subprocess.run(["cc", "-O2", "-I", ROOT / "csrc", *sources, "-o", program], check=True)
        command = [str(each) for each in (program, Path(folder, "run.npy"), points.shape[1], steps)]
        slope, push = race(
            [
                lambda: seconds(partial(problem.model.gradient, points)) / len(points),
                lambda: float(subprocess.check_output(command)),
            ],
            settings.rounds,
        )
    row = ["German", duration(slope), duration(push), *at_most(push / slope, 0.1)]
    return markdown(["data", "a gradient", "a step recorded", "ratio", "target"], [row])


def stein(settings: Settings) -> str:
    draws, rows = 2000 if settings.quick else 20_000, []
    for name in DATASETS:
        problem = Logistic(name, settings.data)
        truth = problem.truth
        plain, stored, streamed, mcse = compare(problem, draws, settings.size(_RUNS))
        theirs, ours = (gain(plain, means, truth.mean) for means in (stored, streamed))
        covers = np.abs(streamed - truth.mean) < 1.96 * np.hypot(mcse, truth.mean_se)

        chain = problem.sample("mala", draws, 0)
        assert chain.gradients is not None
        push = partial(_pushed, chain.states[0], chain.gradients[0])
        works: list[Work] = [partial(problem.model.gradient, chain.states[0]), push, push().read]
        slope, pushing, reading = race([partial(seconds, w) for w in works], settings.rounds)
        rows.append([
            name.title(),
            figure(geometric_mean(ours), 2),
            *at_least(100 * geometric_mean(ours / theirs), 50, "%"),
            f"{(ours / theirs).min():.0%}",
            f"{covers.mean():.1%} ({covers.mean(axis=0).min():.0%})",
            *map(duration, (slope / draws, pushing / draws, reading)),
        ])  # fmt: skip
    header = ["data", "gain", "of stored", "target", "worst", "coverage (worst)"]
    return markdown([*header, "gradient", "push", "read"], rows)
