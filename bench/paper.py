"""Reproduce the tables and figures of Alexopoulos, Dellaportas and Titsias.

Finished runs are kept, so the same command on the same code resumes after an interruption. The
tables are printed, and the figures are written into docs/figures/.
"""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench.environment import use_one_thread

_PUBLISHED_AT = """\
The logistic tables are left out, since {folder} lacks {names}.
Ripley (synth.tr) and Pima (Pima.tr, then Pima.te) are published in the R package MASS. Heart,
Australian and German (german.data-numeric) are the Statlog sets of the UCI Machine Learning
Repository. Save each as DATA/logistic/NAME.csv with a header, the raw covariates, and the response
last as 0 or 1, and pass --data DATA."""

_RUNS = 100
# The truth's own squared error then adds a twentieth to that of "auto" at the largest size.
_TRUTH_RUNS = 20
_QUICK_RUNS = 4


def _parse() -> argparse.Namespace:
    from bench.problems import DATA
    from bench.reproduction.cases import TABLES
    from bench.reproduction.runs import COLUMNS
    from mhcv._threads import thread_count

    def count(text: str) -> int:
        if (number := int(text)) < 0:
            raise ValueError(text)
        return number

    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, default=DATA, help="the folder that holds logistic/*.csv")
    add("--table", action="append", choices=TABLES, help="only this table; may be repeated")
    add("--runs", type=count, help=f"independent runs a cell (default {_RUNS})")
    add("--auto-runs", type=count, help='fewer runs for "auto", the costliest column')
    add("--jobs", type=count, default=thread_count(None), help="processes (default: all cores)")
    add("--redo", action="append", choices=COLUMNS, default=[], help="discard this column's runs")
    add("--report", action="store_true", help="run nothing: report the runs that have finished")
    add("--quick", action="store_true", help="a few short runs, which leave docs/ alone")
    add("--results", type=Path, help="where runs are kept (default: under bench/results/)")
    return parser.parse_args()


def main() -> int:
    use_one_thread()
    options = _parse()

    from bench.cache import RESULTS, folder_for
    from bench.problems import DATASETS, ROOT, data_files
    from bench.reproduction.cases import TABLES
    from bench.reproduction.runs import Study, complete
    from bench.reproduction.tables import render

    tables = list(dict.fromkeys(options.table or TABLES))
    folder = options.data / "logistic"
    absent = [f"{name}.csv" for name in DATASETS if not (folder / f"{name}.csv").exists()]
    if absent and any(table.startswith("logistic") for table in tables):
        print(_PUBLISHED_AT.format(folder=folder, names=", ".join(absent)))
        tables = [table for table in tables if not table.startswith("logistic")]

    runs = options.runs if options.runs is not None else _QUICK_RUNS if options.quick else _RUNS
    auto_runs = runs if options.auto_runs is None else options.auto_runs
    truth_runs = min(_TRUTH_RUNS, max(runs, auto_runs))
    base = (options.results or RESULTS) / ("quick" if options.quick else "paper")
    results = folder_for(base, *data_files(options.data))
    counts = {"paper": runs, "auto": auto_runs, "truth": truth_runs}
    study = Study(options.data, results, counts, options.quick)
    for table in tables:
        for column in options.redo:
            study.forget(table, column)
    if not options.report:
        try:
            complete(study, tables, max(1, options.jobs))
        except KeyboardInterrupt:
            print("\nInterrupted. The same command resumes, and --report shows what there is.")
            return 130

    measured = [table for table in tables if any((results / table).glob("*/*.npz"))]
    for table in tables:
        text = render(study, table)
        print(f"\n## {table}\n\n{text}")
    if "gaussian" in measured:
        try:
            from bench.reproduction.figures import save_figures
        except ModuleNotFoundError as error:
            print(f"\nThe figures are left out, since they need {error.name}.")
        else:
            folder = (base if options.quick else ROOT / "docs") / "figures"
            save_figures(study, folder)
            print(f"\nThe figures are in {folder}")
    return 0 if tables else 1


if __name__ == "__main__":
    sys.exit(main())
