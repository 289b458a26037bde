"""The thresholds by which a linear regression picks a mode of its posterior, or refuses two.

The priors are at odds with the data by random amounts, and the truth is by quadrature over log σ.
A run is wrong if a mean is over 4.5 error bars off and no warning came. No threshold was set on
these models.
"""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread

if __name__ in ("__main__", "__mp_main__"):
    use_one_thread()

from unittest import mock

import numpy as np
from scipy.special import softmax

import mhcv
from bench.error_bars import MOST_BARS
from bench.pages import markdown
from bench.problems import covered
from bench.replicates import Record, observed, replicate
from mhcv._types import Floats
from mhcv.models import _scaled

_SETTINGS: dict[str, dict[str, float]] = {
    "as they are": {},
    "a step of 2": {"_STEP": 2.0},
    "apart by 1.5": {"_APART": 1.5},
    "apart by 6": {"_APART": 6.0},
    "never refused": {"_APART": np.inf},
    "a share of 1e-3": {"_NEGLIGIBLE": 1e-3},
    "a share of 1e-12": {"_NEGLIGIBLE": 1e-12},
}
_LOG_SIGMAS = np.linspace(-10, 20, 30_001)


def problem(seed: int) -> tuple[Floats, Floats]:
    """A design and a response, for N(0, 1) priors. The modes trade places at about this shift."""
    rng = np.random.default_rng(seed)
    dim = int(rng.integers(1, 5))
    rows = dim + int(8 * 10 ** rng.random())
    design = np.column_stack([np.ones(rows), rng.normal(size=(rows, dim - 1))])
    shift = rng.uniform(0.5, 4) * np.sqrt(rows)
    return design, shift + 10 ** rng.uniform(-1, 0.7) * rng.normal(size=rows)


def truth(design: Floats, y: Floats) -> Floats:
    """The means of β and log σ. Given σ, y is N(0, σ² I + X Xᵀ), and β is Gaussian."""
    left, sizes, right = np.linalg.svd(design, full_matrices=False)
    along, variances = y @ left, np.exp(2 * _LOG_SIGMAS)
    totals = variances[:, None] + sizes**2
    levels = -np.sum(np.log(totals) + along**2 / totals, axis=1) / 2
    levels -= (len(y) - len(sizes)) * _LOG_SIGMAS + (y @ y - along @ along) / variances / 2
    return np.asarray(
        softmax(levels) @ np.column_stack([sizes * along / totals @ right, _LOG_SIGMAS])
    )


def outcomes(seed: int) -> dict[str, Record | None]:
    """Under each setting; None is a refusal. Those that find one mode share its run."""
    design, y = problem(seed)
    true, runs = truth(design, y), {}
    found: dict[str, Record | None] = dict.fromkeys(_SETTINGS)
    for name, constants in _SETTINGS.items():
        with mock.patch.dict(vars(_scaled), constants):
            model = mhcv.models.LinearRegression(design, y, prior_sd=1)
            try:
                mode = round(model.laplace()[0][-1], 3)
            except ValueError:
                continue
        if mode not in runs:
            chain = mhcv.sample(model, 2000, seed=seed, threads=1, progress=False)
            run, result = observed(chain)
            runs[mode] = {
                "warned": run["warned"],
                "wrong": not run["warned"]
                and (abs(result.mean - true) > MOST_BARS * result.mcse).any(),
                "covered": covered(result.mean, run["low"], run["high"], true)[[0, -1]],
            }
        found[name] = runs[mode]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=200)
    seeds = [(seed,) for seed in range(parser.parse_args().models)]
    results, rows = replicate("modes", outcomes, seeds, None).values(), []
    for name in _SETTINGS:
        runs = [run for each in results if (run := each[name])]
        counts = (sum(run[key] for run in runs) for key in ("warned", "wrong"))
        coverage = np.mean([run["covered"] for run in runs], axis=0)
        rows.append(
            [name, *map(str, (len(seeds) - len(runs), *counts)), *(f"{c:.0%}" for c in coverage)]
        )
    print(markdown(["", "refused", "warned", "wrong", "intercept covered", "log σ covered"], rows))


if __name__ == "__main__":
    main()
