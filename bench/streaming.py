"""The cost of single steps from C, and the memory and gain of `integrate`, at d = 10.

    python bench/streaming.py push
    python bench/streaming.py integrate [--draws 1e8] [--runs 4] [--kernel mala]

`integrate` samples the logs of ten Gamma variables, whose means are known exactly. A gain is the
plain mean's squared error over the estimator's, each summed over runs and coordinates. A chain as
long as the stream cannot be stored, so `estimate` gets more runs of a shorter one.
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, fdtri

import mhcv

DIM = 10
SHAPE = 20.0
CHAINS = 4
# As in setup.py.
C_FLAGS = ["-std=c11", "-O3", "-ffp-contract=fast", "-fno-math-errno"]


def push_times(draws: int, repeats: int) -> list[tuple[str, str, float, float]]:
    """For each method and kernel, nanoseconds a draw in single steps and in one block."""
    include = Path(mhcv.get_include())
    sources = [Path(__file__).with_name("push.c"), *sorted(include.glob("*.c"))]
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "push")
        compiler = os.environ.get("CC", "cc").split()
        build = [*compiler, *C_FLAGS, f"-I{include}", *sources, "-lm", "-o", program]
        subprocess.run(build, check=True)
        output = subprocess.check_output([program, *map(str, (DIM, draws, repeats))], text=True)
    lines = map(str.split, output.splitlines())
    return [(method, kernel, float(step), float(block)) for method, kernel, step, block in lines]


def report_push(options: argparse.Namespace) -> None:
    print("| method | kernel | single steps, ns | one block, ns | ratio (target: at most 2) |")
    print("| --- | --- | --- | --- | --- |")
    for method, kernel, step, block in push_times(options.draws, options.repeats):
        print(f"| {method} | {kernel} | {step:.0f} | {block:.0f} | {step / block:.2f} |")


class Run(NamedTuple):
    estimate: mhcv.Estimate
    seconds: float
    megabytes: float  # the peak of the whole process


def one_run(stream: bool, draws: int, kernel: str, method: str, seed: int) -> Run:
    model = mhcv.models.PoissonRegression(np.eye(DIM), np.full(DIM, SHAPE))
    options = {"kernel": kernel, "chains": CHAINS, "seed": [seed, stream]}
    began = time.perf_counter()
    if stream:
        estimate = mhcv.integrate(model, draws // CHAINS, method=method, **options)
    else:
        estimate = mhcv.estimate(mhcv.sample(model, draws // CHAINS, **options), method)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Run(
        estimate,
        time.perf_counter() - began,
        peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024),
    )


def report_runs(label: str, runs: list[Run]) -> tuple[float, float]:
    """Print a row; return the mean squared error and the mean of mcse², each times the draws."""
    errors = np.array([run.estimate.mean for run in runs]) - digamma(SHAPE)
    plain = np.array([run.estimate.plain_mean for run in runs]) - digamma(SHAPE)
    mcse = np.array([run.estimate.mcse for run in runs])
    first = runs[0].estimate
    print(
        f"| {label} | {first.draws:,} | {len(runs)} | {first.method} "
        f"| {np.median([run.seconds for run in runs]):.1f} "
        f"| {max(run.megabytes for run in runs):.0f} "
        f"| {np.sum(plain**2) / np.sum(errors**2):,.0f} "
        f"| {np.sqrt(np.mean((errors / mcse) ** 2)):.2f} |",
        flush=True,
    )
    return float(np.mean(errors**2)) * first.draws, float(np.mean(mcse**2)) * first.draws


def report_integrate(options: argparse.Namespace) -> None:
    print("| | draws in all | runs | method | seconds | peak MB | gain | RMS of error / mcse |")
    print("| --- | --- | --- | --- | --- | --- | --- | --- |")
    costs = []
    for stream, draws, count in [
        (True, options.draws, options.runs),
        (False, options.stored_draws, options.stored_runs),
    ]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            tasks = [(stream, draws, options.kernel, options.method, seed) for seed in range(count)]
            runs = [fresh.submit(one_run, *task).result() for task in tasks]
        costs.append(report_runs("integrate" if stream else "estimate", runs))
    # The plain mean's variance a draw is the same for both, so it cancels from the ratio of gains.
    kept, reported = np.divide(costs[1], costs[0])
    low, high = kept / fdtri(DIM * options.stored_runs, DIM * options.runs, [0.975, 0.025])
    print(f"\nshare of the gain kept: {kept:.2f} (95%: {low:.2f} to {high:.2f}; target: 0.5)")
    print(f"the same share by the error bars alone: {reported:.2f}")


def whole(text: str) -> int:
    return int(float(text))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    push = commands.add_parser("push", help="single steps against one block, from C")
    push.add_argument("--draws", type=whole, default=200_000)
    push.add_argument("--repeats", type=int, default=7)
    push.set_defaults(report=report_push)
    long = commands.add_parser("integrate", help="memory and gain against estimate")
    long.add_argument("--draws", type=whole, default=10**8, help="over all chains")
    long.add_argument("--runs", type=int, default=4)
    long.add_argument("--stored-draws", type=whole, default=10**6, help="over all chains")
    long.add_argument("--stored-runs", type=int, default=12)
    long.add_argument("--kernel", choices=["rwm", "mala"], default="mala")
    long.add_argument("--method", default="auto")
    long.set_defaults(report=report_integrate)
    options = parser.parse_args()
    options.report(options)


if __name__ == "__main__":
    main()
