"""The command line: `mhcv summary`, `mhcv estimate`, `mhcv evidence` and `mhcv demo`."""

import argparse
import csv
import io
import json
import os
import re
import sys
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn, TextIO

import numpy as np

from . import Chain, Estimate, __version__, estimate, evidence, models, read, sample
from ._controls import method_names
from ._errors import DiagnosticWarning, printable

_BAD_INPUT = 2
# What a shell reports for a program ended by SIGINT or SIGPIPE.
_INTERRUPTED, _READER_LEFT = 130, 141

_CSV_COLUMNS = (
    *("mean", "mcse", "sd", "sd_mcse", "ess"),
    *("plain_mean", "plain_mcse", "plain_ess", "variance_reduction", "rhat"),
)
# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA = tuple("=+-@")
# Messages name Python's arguments, and these are their flags.
_FLAGS = {
    r"check=False": "--no-check",
    r"group=": "--group",
    r"only=": "--only",
    r"columns=\{\"(\w+)\": \"?([^\"}]*)\"?\}": r"--column \1 \2",
    r"columns=(?!\{)": "--column",
    r"bounds=(?:\(low, high\)|\.\.\.)?(?!\()": "--bounds",
    r"chain\.drop\(\[[\d, ]*\]\), or (drop=\[[\d, ]*\]) when the run is read": r"\1",
    r"drop=\[([\d, ]*)\]": r"--drop \1",
}
# argparse takes these for options, unless they begin with a space.
_NEGATIVE = re.compile(r"-(?:inf|infinity|[\d.]+e[+-]?\d+|\d+\.)", re.IGNORECASE)

_DEMO_COEFFICIENTS = {"intercept": -0.5, "age": 1.0, "dose": -1.5, "weight": 0.5, "noise": 0.0}
_DEMO_OBSERVATIONS, _DEMO_DRAWS = 500, 10_000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _report("error", f"{message} (see {self.prog} --help)")
        raise SystemExit(_BAD_INPUT)


def _parser() -> _Parser:
    parser = _Parser(
        prog="mhcv", description="Posterior means from MCMC, with most of the error removed."
    )
    parser.add_argument("--version", action="version", version=f"mhcv {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True)

    summary = commands.add_parser("summary", help="means, sds and quantiles of a sampler's output")
    _add_options(summary, quantiles=(0.05, 0.5, 0.95))
    means = commands.add_parser("estimate", help="means and sds, beside the plain means")
    _add_options(means, quantiles=None)

    integral = commands.add_parser("evidence", help="the log evidence, from the log densities")
    _add_input(integral)
    integral.add_argument("--threads", type=int, help="default: every core that may be used")
    integral.add_argument("--json", action="store_true", help="print strict JSON")
    integral.set_defaults(run=_evidence)

    demo = commands.add_parser("demo", help="sample and estimate a simulated logistic regression")
    demo.set_defaults(run=_demo)
    bench = commands.add_parser("bench", help="time the kernels and the estimator beside SciPy")
    bench.set_defaults(run=_bench)
    return parser


def _add_input(command: argparse.ArgumentParser) -> None:
    """The arguments that `_read` takes."""
    add = command.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="the files, folder or root name of a run of Stan, JAGS, ArviZ, emcee, Cobaya, "
        "CosmoSIS, GetDist or MontePython; a plain table; or an .npz file from Chain.save",
    )
    add(
        "--discard",
        type=float,
        metavar="N",
        help="steps to drop from each chain, or their share if below 1; default: the warm-up",
    )
    add("--drop", type=int, nargs="+", default=(), metavar="K", help="chains to leave out, from 0")
    add(
        "--bounds",
        nargs=3,
        action="append",
        default=[],
        metavar=("NAME", "LOW", "HIGH"),
        help="the box prior of a parameter, such as tau 0 inf; repeat it for others",
    )
    add(
        "--column",
        nargs=2,
        action="append",
        default=[],
        metavar=("ROLE", "NAME"),
        help="a table's column, such as log_density lnprob, weight w or ignore y_rep; repeatable",
    )
    add("--group", metavar="NAME", help="the run to read from an emcee file that holds several")
    add("--no-check", action="store_true", help="skip the statistical input checks")


def _add_options(command: argparse.ArgumentParser, quantiles: Sequence[float] | None) -> None:
    _add_input(command)
    add = command.add_argument
    usual = " ".join(map(str, quantiles or ())) or "none"
    add("--quantiles", type=float, nargs="+", metavar="P", help=f"probabilities; default: {usual}")
    add("--only", nargs="+", metavar="NAME", help="rows to compute: tau, theta[1], theta or 'the*'")
    add("--method", choices=method_names(), default="auto", help="default: auto")
    add("--threads", type=int, help="default: every core that may be used")
    add("--plot", metavar="OUT.png", help="also draw each row's density; needs matplotlib")
    form = command.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print strict JSON, not a table")
    form.add_argument("--csv", action="store_true", help="print CSV; notes go to standard error")
    form.add_argument("--latex", action="store_true", help="print a tabular for a paper")
    command.set_defaults(run=_estimate, quantiles=quantiles)


def _bench(_: argparse.Namespace) -> str:
    from ._bench import report  # which is slow to import

    return report()


def _demo(_: argparse.Namespace) -> str:
    rng = np.random.default_rng(1)
    truth = np.array(list(_DEMO_COEFFICIENTS.values()))
    design = rng.standard_normal((_DEMO_OBSERVATIONS, len(truth)))
    design[:, 0] = 1.0
    outcomes = design @ truth + rng.logistic(size=len(design)) > 0

    began = time.perf_counter()
    chain = sample(models.LogisticRegression(design, outcomes), _DEMO_DRAWS, seed=1)
    chain.names = tuple(_DEMO_COEFFICIENTS)
    sampled = time.perf_counter()
    result = estimate(chain)
    gain = np.exp(np.log(result.variance_reduction).mean())
    return (
        f"A logistic regression on {len(design)} simulated observations\n\n{result}\n\n"
        f"Sampling took {sampled - began:.2f} s and estimating {time.perf_counter() - sampled:.2f} "
        f"s. By these error bars, the plain mean\nwould need {gain:,.0f} times as many draws to be "
        "as precise."
    )


def _read(options: argparse.Namespace) -> Chain:
    roles = {role for role, _ in options.column}
    return read(
        options.files,
        discard=options.discard,
        drop=options.drop,
        bounds={name: (low.strip(), high.strip()) for name, low, high in options.bounds} or None,
        group=options.group,
        columns={role: [name for r, name in options.column if r == role] for role in roles},
        check=not options.no_check,
    )


def _evidence(options: argparse.Namespace) -> str:
    result = evidence(_read(options), threads=options.threads)
    if options.json:
        return json.dumps(result.to_dict(), allow_nan=False)
    return str(replace(result, notes=tuple(map(_with_flags, result.notes))))


def _estimate(options: argparse.Namespace) -> str:
    if options.plot:
        _require_drawable(Path(options.plot))
    chain = _read(options)
    wanted = {"only": options.only, "quantiles": options.quantiles}
    result = estimate(chain, options.method, **wanted, threads=options.threads)
    output = _formatted(result, options)
    if options.plot:
        try:
            _plot(chain, options)
        except Exception:
            _write(output, sys.stdout)  # it may have taken minutes
            raise
    return output


def _formatted(result: Estimate, options: argparse.Namespace) -> str:
    if options.json:
        return json.dumps(result.to_dict(), allow_nan=False)
    result = replace(result, notes=tuple(map(_with_flags, result.notes)))
    if not (options.csv or options.latex):
        return str(result) if sys.stdout.isatty() else result.to_string()
    for note in result.notes:
        if not note.startswith("warning: "):  # `main` reports those
            _report("note", note)
    return _csv(result) if options.csv else result.to_latex()


def _require_drawable(path: Path) -> None:
    """Refuse before the estimate what would fail after it."""
    if path.is_dir():
        raise ValueError(f"--plot {path} is a folder; name a file, such as {path / 'out.png'}")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise ValueError(f"--plot {path}: there is no folder {path.parent} that can be written to")
    os.environ["MPLBACKEND"] = "Agg"  # no window, whatever the terminal
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError as error:
        raise ImportError("--plot needs matplotlib: pip install matplotlib") from error
    formats = FigureCanvasBase.get_supported_filetypes()
    if path.suffix and path.suffix[1:].lower() not in formats:
        raise ValueError(f"--plot {path} must end in one of {', '.join(sorted(formats))}")


def _plot(chain: Chain, options: argparse.Namespace) -> None:
    from . import plot

    with warnings.catch_warnings():  # the table has had them
        warnings.simplefilter("ignore", DiagnosticWarning)
        figure = plot.marginals(
            chain, only=options.only, method=options.method, threads=options.threads
        )
    figure.savefig(options.plot, dpi=150)


def _csv(result: Estimate) -> str:
    """Numbers have all their digits, and one that is not finite is an empty cell."""
    table = result.to_dict()
    columns = {key: table[key] for key in _CSV_COLUMNS}
    for i, probability in enumerate(table.get("probabilities", ())):
        label = f"{100 * probability:.12g}%"
        columns[label] = table["quantiles"][i]
        columns[f"{label}_mcse"] = table["quantile_mcse"][i]
        columns[f"plain_{label}"] = table["plain_quantiles"][i]
    names = ["'" * n.lstrip().startswith(_FORMULA) + n for n in map(printable, result.names)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([["name", *columns], *zip(names, *columns.values(), strict=True)])
    return text.getvalue().removesuffix("\n")


def _write(text: str, stream: TextIO) -> None:
    """Print, spelling out any character that the stream's encoding lacks."""
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _with_flags(message: str) -> str:
    for argument, flag in _FLAGS.items():
        for match in re.finditer(argument, message):
            message = message.replace(match[0], match.expand(flag).replace(",", ""))
    return message


def _report(kind: str, message: object) -> None:
    _write(f"mhcv: {kind}: {printable(str(message))}", sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Only the result goes to standard output."""
    words = sys.argv[1:] if arguments is None else arguments
    options = _parser().parse_args([" " * bool(_NEGATIVE.fullmatch(word)) + word for word in words])
    try:
        with warnings.catch_warnings(record=True) as caught:
            output = options.run(options)
        for warning in caught:
            _report("warning", _with_flags(str(warning.message)))
        _write(output, sys.stdout)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _READER_LEFT
    except OSError as error:
        _report("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return _BAD_INPUT
    except (ValueError, TypeError, MemoryError, ImportError) as error:
        _report("error", _with_flags(str(error)) or "out of memory")
        return _BAD_INPUT
    return 0
