"""The time of `"auto"` on radon, beside the last release. Run it on a quiet machine."""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread
from bench.speed import hardware

_READINGS = 30


def main() -> None:
    use_one_thread()

    # The release's process imports this file too, and must not find this checkout's mhcv loaded.
    import numpy as np

    from bench.pages import figure, fill, markdown
    from bench.problems import ROOT
    from bench.timing import jobs, release
    from bench.timing.measure import duration

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds nuts/")
    record = dict(np.load(parser.parse_args().data / "nuts/radon.npz"))
    if not release.in_history():
        parser.error(f"it needs a git clone that has commit {release.RELEASE}")
    runs, keys = (
        np.arange(_READINGS) % len(record["states"]),
        ("states", "gradients", "log_density"),
    )
    sides = release.in_turn(jobs.estimate, (({key: record[key][i] for key in keys},) for i in runs))
    before, after = np.array([[run["seconds"] for run in side] for side in sides])
    times = (f"{duration(np.median(each))} ({duration(each.min())})" for each in (before, after))
    row = ["radon, d = 90", *times, f"{figure(np.median(after / before), 3)}×"]
    table = markdown(["median (least)", release.RELEASE, "now", "ratio"], [row])
    print(text := f"{table}\n\n{hardware()}")
    fill(ROOT / "docs/hierarchical.md", "cost", text)


if __name__ == "__main__":
    main()
