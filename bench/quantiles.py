"""What `summary` gains on the 5%, 50% and 95% points from gradients, and what that costs.

With --beside, each figure is also measured for another version, as installed in that folder by
`pip install --target`. The two take turns, each on one core.
"""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import import_from, use_one_thread

if __name__ in ("__main__", "__mp_main__"):
    use_one_thread()

import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np

from bench.pages import figure, markdown

FILES = ("radon", "surgical", "lotka_volterra", "gp_poisson", "horseshoe", "sleepstudy", "seeds")
OTHER_FILES = ("arma", "garch", "schools", "schools_centred")
# Seeds that no constant was chosen on.
_FIRST_SEED = 50_000


def _geometric(values: Any) -> float:
    return float(np.exp(np.mean(np.log(values))))


def _timed(
    call: Callable[..., Any], chains: Iterable[Any], **options: Any
) -> tuple[list[Any], float]:
    """The results, and the median seconds of one."""
    results, seconds = [], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for chain in chains:
            start = time.process_time()
            results.append(call(chain, threads=1, **options))
            seconds.append(time.process_time() - start)
    return results, float(np.median(seconds))


def _stacked(results: Sequence[Any], *keys: str) -> list[Any]:
    return [np.array([getattr(each, key) for each in results]) for key in keys]


def _by_single_chains(chains: Sequence[Any], probabilities: Any) -> Any:
    """The plain quantiles' variance, from the spread of the chains, which outnumber the runs."""
    runs = [each.states if each.values is None else each.values["parameters"] for each in chains]
    single = [np.quantile(draws, probabilities, axis=0) for run in runs for draws in run]
    return np.var(single, axis=0, ddof=1) / len(runs[0])


def by_spread(chains: Sequence[Any]) -> dict[str, float]:
    """No quantile is known. The bias is that of the runs' average, in errors of the plain one."""
    import mhcv

    (results, seconds), means = _timed(mhcv.summary, chains), _timed(mhcv.estimate, chains[:3])[1]
    ours, plain, bars = _stacked(results, "quantiles", "plain_quantiles", "quantile_mcse")
    gains, shift = plain.var(axis=0) / ours.var(axis=0), (ours - plain).mean(axis=0)
    mean, plain_mean = _stacked(results, "mean", "plain_mean")
    steadier = _by_single_chains(chains, results[0].probabilities) / ours.var(axis=0, ddof=1)
    return {
        "means": _geometric(plain_mean.var(axis=0) / mean.var(axis=0)),
        "quantiles": _geometric(gains),
        "worst parameter": float(np.exp(np.log(gains).mean(axis=0)).min()),
        "the same by single chains": float(np.exp(np.log(steadier).mean(axis=0)).min()),
        "bias": float(np.sqrt(len(chains) * np.mean(shift**2) / plain.var(axis=0, ddof=1).mean())),
        "spread over bar": _geometric(ours.var(axis=0, ddof=1) / np.mean(bars**2, axis=0)) ** 0.5,
        "seconds": seconds,
        "over estimate": seconds / means,
    }


def posterior(path: Path, most_runs: int | None = None) -> dict[str, float]:
    from bench.hierarchical import chain_of

    record = dict(np.load(path))
    return by_spread([chain_of(record, run) for run in range(len(record["states"][:most_runs]))])


def logistic(rows: int, dim: int, runs: int) -> dict[str, float]:
    import mhcv

    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(rows), rng.normal(size=(rows, dim - 1))])
    y = rng.logistic(size=rows) < design @ rng.normal(size=dim) / np.sqrt(dim)
    model = mhcv.models.LogisticRegression(design, y)
    return by_spread(
        [mhcv.sample(model, 5000, kernel="mala", seed=n, threads=1) for n in range(runs)]
    )


def random_targets(seeds: Iterable[int], runs: int) -> dict[str, float]:
    """Against their true quantiles, from states and gradients alone."""
    import mhcv
    from bench.coverage import chains_of
    from bench.random_targets import target

    gains, covered = [], []
    for seed in seeds:
        results = _timed(mhcv.summary, chains_of(seed, "gradients", runs))[0]
        ours, plain = np.array(_stacked(results, "quantiles", "plain_quantiles")) - (
            truth := target(seed).quantiles
        )
        gains.append(np.mean(plain**2, axis=0) / np.mean(ours**2, axis=0))
        low, high = np.stack([each.interval(of="quantiles") for each in results], axis=1)
        covered.append(((low <= truth) & (truth <= high)).mean())
    return {
        "quantiles": _geometric(list(map(_geometric, gains))),
        "worst target": min(map(_geometric, gains)),
        "worst parameter": min(float(np.exp(np.log(each).mean(axis=0)).min()) for each in gains),
        "coverage, %": 100 * float(np.mean(covered)),
        "its least, %": 100 * min(covered),
    }


def many_outputs(count: int) -> dict[str, float]:
    """Predictions from ten skewed parameters. The memory is what is allocated beyond the chain."""
    import mhcv

    rng = np.random.default_rng(0)
    x = np.log(rng.gamma(20, size=(4, 1000, 10)) / 20)
    values = {"y": np.exp(x @ rng.normal(size=(10, count)) / 3)}
    chain = mhcv.Chain(x, gradients=20 - 20 * np.exp(x), values=values)
    seconds = _timed(mhcv.summary, [chain])[1]
    tracemalloc.start()
    _timed(mhcv.summary, [chain])
    held, peak = np.divide(tracemalloc.get_traced_memory(), 1e6)
    tracemalloc.stop()
    return {"seconds": seconds, "peak MB": peak, "MB held after": held}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds nuts/")
    parser.add_argument("--beside", type=Path, help="the folder of another version")
    parser.add_argument("--targets", type=int, default=36)
    parser.add_argument("--runs", type=int, default=8)
    options = parser.parse_args()
    files = [*FILES, *OTHER_FILES] * bool(options.data)
    seeds = range(_FIRST_SEED, _FIRST_SEED + options.targets)
    tables: list[dict[str, tuple[Any, ...]]] = [
        {name: (posterior, options.data / f"nuts/{name}.npz") for name in files}
        | {"logistic, 3,000 × 200": (logistic, 3000, 200, 4)},
        {f"{len(seeds)} random targets": (random_targets, seeds, options.runs)},
        {f"{count:,} outputs": (many_outputs, count) for count in (300, 3000)},
    ]
    spawn = get_context("spawn")
    pools = [ProcessPoolExecutor(1, spawn)]
    if options.beside:
        pools.append(ProcessPoolExecutor(1, spawn, import_from, (str(options.beside),)))
    for table in tables:
        found = {
            name: [pool.submit(*job).result() for pool in pools] for name, job in table.items()
        }
        if set(FILES) <= found.keys():
            found["the first seven"] = [
                {
                    key: _geometric([found[name][i][key] for name in FILES])
                    for key in found[FILES[0]][0]
                }
                for i in range(len(pools))
            ]
        rows = [
            [name, *(" / ".join(figure(own[key]) for own in each) for key in each[0])]
            for name, each in found.items()
        ]
        print(markdown(["", *next(iter(found.values()))[0]], rows), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
