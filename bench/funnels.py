"""What each measure for a missed neck is worth, on random centred funnels that NUTS samples.

The funnels are none of those on which the measures were chosen. Their true means are by quadrature.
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

from bench.hierarchical import Score, score
from bench.multilevel import nuts, random_funnel
from bench.pages import figure, fill, markdown
from bench.problems import ROOT, geometric_mean
from bench.replicates import replicate
from mhcv import _calibration
from mhcv._controls.conditional import fields
from mhcv._controls.conditional.scales import BROAD

_FIRST_SEED, _FUNNELS, _RUNS = 2000, 16, 8
_SETTINGS = {
    "as it is": mock.patch.dict({}),
    "equal weights": mock.patch.object(_calibration, "NECK_EMPHASIS", 0.0),
    "broad steps for the effects": mock.patch.object(fields, "_SHARP", BROAD),
}


def scores(seed: int) -> list[Score]:
    """Those of one funnel under each setting, on the same draws."""
    model = random_funnel(seed)
    assert model.mean is not None
    record, found = nuts(model, _RUNS, seed) | {"mean": model.mean()}, []
    for setting in _SETTINGS.values():
        with setting:
            found.append(score(record))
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
    tasks = [(_FIRST_SEED + i,) for i in range(_FUNNELS)]
    results = replicate("funnels", scores, tasks, options.jobs).values()
    rows = [[name, *row([each[i] for each in results])] for i, name in enumerate(_SETTINGS)]
    header = ["fit", "gain (least)", "worst (least)", "coverage (least)", "neck"]
    print(text := markdown(header, rows))
    fill(ROOT / "docs/hierarchical.md", "funnels", text)


if __name__ == "__main__":
    main()
