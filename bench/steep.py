"""What each constant of MALA's narrowing is worth, on regressions that had no part in setting them.

One covariate has a few extreme values, which give its coefficient a steep side. The true means are
by quadrature.
"""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread

if __name__ in ("__main__", "__mp_main__"):
    use_one_thread()

from itertools import product
from unittest import mock

import numpy as np
from scipy.special import softmax

import mhcv
from bench.pages import figure, markdown
from bench.problems import covered, geometric_mean, mse
from bench.replicates import observed, replicate
from mhcv._sampling import steep
from mhcv._types import Floats

_FIRST_SEED, _ROWS, _DIM, _DRAWS = 5000, 250, 4, 10_000
_MODELS, _RUNS = 12, 40
_SETTINGS: dict[str, dict[str, float]] = {
    "no narrowing": {"_FORBIDDEN": -np.inf},
    "as it is": {"_FORBIDDEN": steep._FORBIDDEN},
    **{
        f"`{name}` × {factor:.2g}": {name: getattr(steep, name) * factor}
        for name in ("_FORBIDDEN", "_BEARABLE", "_MOST_NARROWING")
        for factor in (1 / 3, 3)
    },
}


def regression(seed: int) -> mhcv.models.LogisticRegression:
    """The first covariate is log-normal, and its large values all but decide the outcome."""
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((_ROWS, _DIM))
    skewed = np.exp(rng.uniform(1.5, 2.5) * design[:, 0])
    design[:, 0], design[:, 1] = (skewed - skewed.mean()) / skewed.std(), 1
    slopes = np.r_[rng.uniform(0.5, 2), rng.normal(0, 0.7, _DIM - 1)]
    outcomes = rng.logistic(size=_ROWS) < design @ slopes
    return mhcv.models.LogisticRegression(design, outcomes, prior_sd=10)


def true_mean(model: mhcv.models.LogisticRegression, spacing: float = 0.6) -> Floats:
    """The trapezium rule, on slices across the first coefficient that are ten times as close."""
    mode, cov = model.laplace()
    root, axis = np.linalg.cholesky(cov), np.arange(-9, 9, spacing)
    plane = mode + np.array(list(product(axis, repeat=_DIM - 1))) @ root[:, 1:].T
    top, masses, means = model.log_density(mode), [], []
    for direction in (1, -1):
        step = direction * spacing / 10 * root[:, 0]
        points = plane + step / 2
        while (level := model.log_density(points)).max() > top - 30:
            masses.append(np.exp(level - top).sum())
            means.append(softmax(level) @ points)
            points = points + step
    return np.asarray(np.average(means, axis=0, weights=masses))


def scores(seed: int) -> Floats:
    """(settings, 2, d): the mean squared error and the coverage of the default estimate."""
    model, found = regression(seed), []
    truth = true_mean(model)
    for setting in _SETTINGS.values():
        with mock.patch.multiple(steep, **setting):  # type: ignore[call-overload]
            options = {"threads": 1, "progress": False}
            chains = (mhcv.sample(model, _DRAWS, seed=run, **options) for run in range(_RUNS))
            records = [observed(chain)[0] for chain in chains]
        mean, low, high = ([each[key] for each in records] for key in ("mean", "low", "high"))
        found.append([mse(mean, truth), covered(mean, low, high, truth).mean(axis=0)])
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, help="processes (default: all cores)")
    options = parser.parse_args()
    tasks = [(_FIRST_SEED + i,) for i in range(_MODELS)]
    found = np.array(list(replicate("steep", scores, tasks, options.jobs).values()))
    errors, coverages = found.transpose(2, 1, 0, 3)
    rows = [
        [
            name,
            f"{figure(geometric_mean(gains), 2)} ({figure(gains.min(), 2)})",
            f"{coverage.mean():.0%} ({coverage.min():.0%})",
        ]
        for name, gains, coverage in zip(_SETTINGS, errors[0] / errors, coverages, strict=True)
    ]
    print(markdown(["warm-up", "gain (least)", "coverage (least)"], rows))


if __name__ == "__main__":
    main()
