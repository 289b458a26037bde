"""What the measures for a neck are worth, on random centred funnels that NUTS samples.

The funnels are none of those on which the measures were chosen.
"""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread

if __name__ in ("__main__", "__mp_main__"):
    use_one_thread()

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np

from bench import funnel_models
from bench.hierarchical import Score, score
from bench.multilevel import Model, nuts
from bench.pages import figure, markdown
from bench.problems import geometric_mean
from bench.replicates import replicate
from mhcv._controls.conditional import beyond, fields, noncentring
from mhcv._densities import scales
from mhcv._diagnosis import necks

_FIRST_SEED, _RUNS = 2000, 8
_KINDS: dict[str, tuple[Callable[[int], Model], int]] = {
    "Gaussian": (funnel_models.gaussian, 6),
    "counts": (funnel_models.counts, 12),
    "two crossed scales": (funnel_models.crossed, 6),
    "the same, on a ridge": (partial(funnel_models.crossed, ridge=True), 6),
    "odd shapes": (funnel_models.odd, 8),
}
_CENTRED = beyond.Beyond, "of", lambda *_: None
# Each is some attributes, with the values that they are given.
_SETTINGS: dict[str, list[tuple[object, str, object]]] = {
    "non-centred": [],
    "centred": [_CENTRED],
    "centred, with broad steps": [_CENTRED, (fields, "_SHARP", scales.BROAD)],
    "the width of all the others alone": [(necks, "_effects_width", lambda *_: 1.0)],
    "axes at half the fastest rate, not a tenth": [(necks, "_SLOWEST", 0.5)],
    "depth zero at 5% of the draws, not 10%": [(noncentring, "_PASSED", 0.05)],
    "axes with ρ > 0.1, not 0.3": [(noncentring, "_LEAST_SHARE", 0.1)],
    "κ from 0.05 to 20, not 0.2 to 10": [(noncentring, "_RATES", (0.05, 20.0))],
    "trends from a quarter, not half": [(beyond, "_FITTED", 0.25)],
    "linear trends, not quadratic": [(beyond, "_POWERS", 2)],
    "a tenth copied down, not a quarter": [(beyond, "_COPIED", 0.1)],
    "followed to κt = 20, not 40": [(beyond, "_REACH", 20.0)],
    "ended at 1e-6 of the peak, not 1e-3": [(beyond, "_ENDED", 1e-6)],
}


def scores(kind: str, seed: int) -> dict[str, Score]:
    """Those of one funnel under each setting, on the same draws."""
    model = _KINDS[kind][0](seed)
    assert model.mean is not None
    record, found = nuts(model, _RUNS, seed) | {"mean": model.mean()}, {}
    for name, setting in _SETTINGS.items():
        with ExitStack() as stack:
            for change in setting:
                stack.enter_context(mock.patch.object(*change))
            found[name] = score(record)
    return found


def row(each: list[Score]) -> list[str]:
    gains, worst = [one.gain for one in each], [one.worst for one in each]
    coverage = np.array([(one.coverage, one.least_coverage) for one in each])
    return [
        *(f"{figure(geometric_mean(of), 2)} ({figure(min(of), 2)})" for of in (gains, worst)),
        f"{coverage[:, 0].mean():.0%} ({coverage[:, 1].min():.0%})",
        f"{sum(one.necks for one in each)} of {sum(one.runs for one in each)}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, help="processes (default: all cores)")
    options = parser.parse_args()
    tasks = [(kind, _FIRST_SEED + i) for kind, (_, count) in _KINDS.items() for i in range(count)]
    results, rows = replicate("funnels", scores, tasks, options.jobs), []
    for kind in (*_KINDS, "all"):
        some = [each for task, each in results.items() if kind in (task[0], "all")]
        for i, name in enumerate(list(_SETTINGS)[: None if kind == "all" else 2]):
            rows.append([f"{kind} ({len(some)})" * (not i), name, *row([s[name] for s in some])])
    header = ["models", "fields", "gain (least)", "worst (least)", "coverage (least)", "neck"]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
