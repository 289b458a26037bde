"""Measure mhcv beside its peers and against its targets. Run it on a quiet machine.

Each table is printed with its targets.
"""

import argparse
import importlib.metadata
import platform
import re
import sys
import time
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread

_NEED_BLACKJAX = ("sample", "chains", "precision")
_NEED_DATA = (
    "sample",
    "overhead",
    "precision",
    "release",
    "threads",
    "fitting",
    "outputs",
    "stein",
    "recorder",
)


def _versions() -> dict[str, str]:
    installed = {each.name.lower(): each.version for each in importlib.metadata.distributions()}
    names = "numpy", "scipy", "jax", "blackjax"
    return {name: installed[name] for name in names if name in installed}


def hardware() -> str:
    from mhcv._native.special import active_isa
    from mhcv._threads import thread_count

    processor, details = platform.machine(), Path("/proc/cpuinfo")
    if details.exists():
        fields = dict(re.findall(r"^(.+?)\s*: (.*)$", details.read_text(), re.MULTILINE))
        if "model name" in fields:
            processor = "{model name} (family {cpu family}, model {model})".format_map(fields)
    versions = ", ".join(f"{name} {version}" for name, version in _versions().items())
    return (
        f"{processor}, {thread_count(None)} cores, instruction set {active_isa()}; "
        f"{platform.system()}, Python {platform.python_version()}, {versions}."
    )


def main() -> int:
    use_one_thread()

    from bench.problems import DATA, Logistic
    from bench.timing import embedding, floors, kernels, regressions, release, sampling, scale
    from bench.timing.measure import Settings, silence_diagnostics

    tables = {
        "ncx2": kernels.non_central_chi2,
        "paper": kernels.paper,
        "sample": sampling.sample,
        "chains": regressions.chains,
        "building": regressions.building,
        "cores": regressions.cores,
        "overhead": sampling.overhead,
        "precision": sampling.precision,
        "release": release.release,
        "threads": sampling.threads,
        "length": scale.length,
        "memory": scale.memory,
        "fitting": scale.fitting,
        "outputs": scale.outputs,
        "dimension": scale.dimension,
        "floors": floors.floors,
        "stein": embedding.stein,
        "recorder": embedding.recorder,
        "import": scale.importing,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--table", action="append", choices=tables, help="only this table; may be repeated")
    add("--data", type=Path, default=DATA, help="the folder that holds logistic/*.csv")
    add("--quick", action="store_true", help="try the code on a few draws")
    options = parser.parse_args()
    settings = Settings(options.data, options.quick)
    silence_diagnostics()

    print(hardware())
    missed = 0
    for name in options.table or tables:
        print(f"\n## {name}\n", flush=True)
        if name in _NEED_DATA and not Logistic("german", settings.data).truth_file.exists():
            print("Left out: it needs --data DATA, with reference/logistic.json beside DATA.")
            continue
        if name in _NEED_BLACKJAX and "blackjax" not in _versions():
            print('Left out: it needs BlackJAX, from pip install ".[bench]".')
            continue
        if name == "release" and not release.in_history():
            print(f"Left out: it needs a git clone that has commit {release.RELEASE}.")
            continue
        started = time.perf_counter()
        text = tables[name](settings)
        print(f"{text}\n\n({time.perf_counter() - started:.0f} s)", flush=True)
        missed += text.count("MISSED")
    print("\nThese sizes are too small to judge by." if settings.quick else f"\n{missed} missed.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
