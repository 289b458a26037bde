"""Weighted draws and new evaluations, on five posteriors of astronomy with known truths.

--reference is the folder with astro.py, which defines them, and astro.json. A gain is the plain
estimate's squared error over mhcv's: a geometric mean, and then the worst parameter's.
--held-out takes random targets in their place, which no constant was set on.
"""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread

if __name__ in ("__main__", "__mp_main__"):
    use_one_thread()

import json
import pickle
import runpy
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from itertools import count, islice
from typing import Any

import numpy as np
from scipy import optimize, stats

import mhcv
from bench import random_targets
from bench.pages import figure, markdown
from bench.problems import DATA, ROOT, covered, geometric_mean

NAMES = ("gp", "rv", "banana", "transit", "w0wa")
ROWS = ("chain alone", "2,000 evaluations", "10,000 evaluations", "reweighted", "dynesty")
_PROBABILITIES = (0.05, 0.5, 0.95)
# The truths may be off by this many sds beyond their stated errors.
_SLACK = 0.0005
# Random targets: the first seed, their dimensions, and the sds to each side of their prior's box.
_FIRST_HELD_OUT, _DIMS, _BOX = 70_000, range(3, 9), 15.0


@dataclass(frozen=True)
class _Random:
    """A random target in standard units, with the attributes of those in astro.py."""

    name: str
    target: random_targets.RandomTarget
    low: Any
    high: Any
    d: int

    @classmethod
    def of(cls, name: str) -> tuple["_Random", dict[str, Any]]:
        own = random_targets.target(int(name))
        declared = (-np.inf, np.inf) if own.bounds is None else (own.bounds - own.mean) / own.sd
        low, high = np.clip(np.outer([-_BOX, _BOX], np.ones(own.dim)), *declared)
        truth = {
            of: ((getattr(own, of) - own.mean) / own.sd, _SLACK) for of in ("mean", "quantiles")
        }
        return cls(name, own, low, high, own.dim), truth | {"sd": np.ones(own.dim)}

    def logp(self, x: Any) -> Any:
        x = np.atleast_2d(x)
        with np.errstate(all="ignore"):
            inside = ((self.low <= x) & (x <= self.high)).all(axis=1)
            levels = self.target.density(self.target.mean + self.target.sd * x)[0]
        return np.where(inside, levels, -np.inf)

    def emcee(self, seed: int) -> Any:
        import emcee

        sampler = emcee.EnsembleSampler(32, self.d, self.logp, vectorize=True)
        sampler.random_state = np.random.RandomState(seed).get_state()
        start = self.target.draw(np.random.default_rng(seed), 32) - self.target.mean
        sampler.run_mcmc(start / self.target.sd, 2000)
        return sampler


def held_out(wanted: int) -> list[str]:
    seeds = (seed for seed in count(_FIRST_HELD_OUT) if random_targets.target(seed).dim in _DIMS)
    return list(map(str, islice(seeds, wanted)))


@cache
def _target(reference: Path, name: str) -> tuple[Any, dict[str, Any]]:
    """It and its truths, each with an error."""
    if name.isdigit():
        return _Random.of(name)
    known = json.loads((reference / "astro.json").read_text())[name]
    rows = [known["probabilities"].index(p) for p in _PROBABILITIES]
    slack = _SLACK * np.array(known["sd"])
    truth = {
        "mean": (np.array(known["mean"]), known["mean_se"] + slack),
        "quantiles": (np.array(known["q"])[rows], np.array(known["q_se"])[rows] + slack),
    }
    return runpy.run_path(str(reference / "astro.py"))["T"][name], known | truth


def _kept(label: str, make: Callable[[], Any]) -> Any:
    """A sampler's run, which does not depend on mhcv."""
    path = ROOT / "build/astro" / f"{label}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def _emcee(target: Any, seed: int) -> mhcv.Chain:
    backend = _kept(f"emcee-{target.name}-{seed}", lambda: target.emcee(seed).backend)
    return mhcv.read(backend, bounds=(target.low, target.high))


def _dynesty(target: Any, seed: int) -> Any:
    import dynesty

    def run() -> Any:
        sampler = dynesty.NestedSampler(
            lambda x: target.logp(x)[0],
            lambda u: target.low + u * (target.high - target.low),
            target.d,
            nlive=500,
            sample="rwalk" if target.name in ("rv", "transit", "banana") else "auto",
            rstate=np.random.default_rng(seed),
        )
        sampler.run_nested(print_progress=False)
        return sampler.results

    return _kept(f"dynesty-{target.name}-{seed}", run)


@cache
def _constrained(reference: Path, name: str) -> tuple[Callable[[Any], Any], dict[str, Any]]:
    """A Gaussian constraint that moves the first mean by one sd; and the truths under it.

    Those are by importance sampling of the true density, from Student laws round a chain's draws.
    """
    target, known = _target(reference, name)
    rng, draws = np.random.default_rng(0), np.vstack(_emcee(target, 0).states)
    first, sd = known["mean"][0][0], known["sd"][0]

    def log_ratio(x: Any, centre: float) -> Any:
        return -(((x[..., 0] - centre) / sd) ** 2) / 2

    def moved(centre: float) -> float:
        return float(np.average(draws[:, 0], weights=np.exp(log_ratio(draws, centre))) - first - sd)

    ratio = partial(log_ratio, centre=optimize.brentq(moved, first, first + 20 * sd))

    def sampled() -> dict[str, Any]:
        x, weight = draws, np.exp(ratio(draws))
        for size in (2000, 20_000):
            x = x[rng.choice(len(x), 4000, p=weight / weight.sum())]
            z = x @ np.linalg.inv(np.linalg.cholesky(np.cov(x.T))).T
            near = [np.argsort(((z - each) ** 2).sum(axis=1))[:500] for each in z[:96]]
            shapes = [(x[at].mean(0), 1.5 * np.cov(x[at].T) + 1e-3 * np.cov(x.T)) for at in near]
            shapes += [(x.mean(axis=0), spread * np.cov(x.T)) for spread in (1, 2, 3, 5)]
            laws = [stats.multivariate_t(*shape, df=5, seed=rng) for shape in shapes]
            x = np.vstack([law.rvs(size) for law in laws])
            weight = np.exp((logs := target.logp(x) + ratio(x)) - logs.max())
            x, weight = x[weight > 0], weight[weight > 0]
            weight /= sum(law.pdf(x) for law in laws)
        weight /= weight.sum()
        mean, levels = weight @ x, np.add.outer([0, -0.01, 0.01], _PROBABILITIES)
        points, low, high = np.quantile(x, levels, axis=0, weights=weight, method="inverted_cdf")
        shares = [weight**2 @ ((x <= q) - p) ** 2 for p, q in zip(levels[0], points, strict=True)]
        return {
            "mean": (mean, np.sqrt(weight**2 @ (x - mean) ** 2)),
            "quantiles": (points, np.sqrt(shares) * (high - low) / 0.02),
        }

    return ratio, _kept(f"constrained-{name}", sampled)


def perform(reference: Path, name: str, row: str, seed: int) -> dict[str, Any]:
    target, known = _target(reference, name)
    source = _dynesty(target, seed) if row == "dynesty" else _emcee(target, seed)
    options = {}
    if row == "reweighted":
        ratio, known = _constrained(reference, name)
        source = source.reweighted(ratio(np.asarray(source.states)))
    elif row.endswith("evaluations"):
        options = {"density": target.logp, "evaluations": int(row.split()[0].replace(",", ""))}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = mhcv.summary(source, threads=1, **options)
        record = {"claim": result.variance_reduction}
        if row == "dynesty" and "logz" in known:  # its prior is normalised
            truth = known["logz"] - np.log(target.high - target.low).sum()
            record["evidence"] = (
                np.array([mhcv.evidence(source, threads=1).log_evidence, source.logz[-1]]) - truth
            )
    for of in ("mean", "quantiles"):
        value, truth = getattr(result, of), known[of]
        held = covered(value, *result.interval(of=of), *truth)
        record[of] = np.array([value - truth[0], getattr(result, f"plain_{of}") - truth[0], held])
    return record


def scores(records: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """For means and for quantiles: the gain and the coverage, each with the worst parameter's."""
    found = {"claim": geometric_mean([each["claim"] for each in records])}
    for of in ("mean", "quantiles"):
        ours, plain, held = np.mean([each[of] ** 2 for each in records], axis=0)
        logs = np.atleast_2d(np.log(plain / ours)).mean(axis=0)
        covers = np.atleast_2d(held).mean(axis=0)
        found[of] = np.exp(logs.mean()), np.exp(logs.min()), covers.mean(), covers.min()
    if "evidence" in records[0]:
        found["evidence"] = np.mean([each["evidence"] ** 2 for each in records], axis=0) ** 0.5
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", type=Path, default=DATA.parent / "reference")
    parser.add_argument("--held-out", type=int, metavar="N", help="so many random targets")
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    parser.add_argument("--rows", type=int, nargs="+", default=range(len(ROWS)), help=str(ROWS))
    options, table = parser.parse_args(), []
    seeds = range(options.first, options.first + options.runs)
    names = held_out(options.held_out) if options.held_out else NAMES
    with ProcessPoolExecutor() as pool:
        for row in (ROWS[i] for i in options.rows):
            if row == "reweighted":
                list(pool.map(partial(perform, options.reference, row=row, seed=0), names))
            for name in names:
                found = scores(
                    list(pool.map(partial(perform, options.reference, name, row), seeds))
                )
                cells = [
                    f"{figure(gain, 2)} ({figure(worst, 2)}), {held:.0%} ({least:.0%})"
                    for gain, worst, held, least in (found["mean"], found["quantiles"])
                ]
                errors = " / ".join(figure(each, 2) for each in found.get("evidence", ()))
                table.append([row, name, *cells, figure(found["claim"], 2), errors])
    header = ["", "", "means, coverage", "quantiles, coverage", "claimed", "log Z rms: ours / own"]
    print(markdown(header, table))


if __name__ == "__main__":
    main()
