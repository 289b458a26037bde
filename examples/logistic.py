"""Bayesian logistic regression on a CSV file: python examples/logistic.py FILE.csv

The file has a header, one row an observation, and the binary response in its last column. The
model has an intercept, and the covariates are standardised.
"""

import argparse
import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import mhcv


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--response", help="the response's column (default: the last)")
    parser.add_argument("--prior-sd", type=float, help="of each coefficient (default: flat)")
    parser.add_argument("--draws", type=int, default=10_000, help="for each of four chains")
    parser.add_argument("--kernel", choices=["mala", "rwm"], default="mala")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--encoding", help="if the file is neither UTF-8 nor marked")
    parser.add_argument("--decimal", choices=[".", ","], help="if the file leaves it in doubt")
    options = parser.parse_args()
    try:
        names, table = read_table(decode(options.file, options.encoding), options.decimal)
        names, X, y = design(names, table, options.response or names[-1])
        model = mhcv.models.LogisticRegression(X, y, prior_sd=options.prior_sd, names=names)
        chain = mhcv.sample(model, options.draws, kernel=options.kernel, seed=options.seed)
        print(mhcv.estimate(chain))
    except (OSError, LookupError, ValueError, csv.Error) as error:
        parser.exit(2, f"{options.file}: {error}\n")


def design(
    names: list[str], table: NDArray[np.float64], response: str
) -> tuple[list[str], NDArray[np.float64], NDArray[np.float64]]:
    """The names, the design matrix with an intercept and standardised columns, and the response."""
    if response not in names:
        raise ValueError(f"there is no column {response!r}; there are {', '.join(names)}")
    y = table[:, names.index(response)]
    if not np.isin(y, (0, 1)).all():
        raise ValueError(f"the response {response!r} must be 0 or 1; --response picks another")
    # An unnamed column is the row index that pandas and R write.
    kept = [j for j, name in enumerate(names) if name not in ("", response)]
    for j in kept:
        if np.ptp(table[:, j]) == 0:
            raise ValueError(f"column {names[j]!r} is constant; remove it")
    X = (table[:, kept] - table[:, kept].mean(axis=0)) / table[:, kept].std(axis=0, ddof=1)
    return ["intercept", *(names[j] for j in kept)], np.column_stack([np.ones(len(y)), X]), y


# The rest reads CSV files as spreadsheets and people write them.

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 may be thousands


def decode(path: Path, encoding: str | None) -> str:
    data = path.read_bytes()
    marked = next((name for mark, name in MARKS.items() if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding or marked)
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise ValueError("its encoding is not clear; pass --encoding, such as cp1252 or utf-16-le")
    return text.rstrip("\x1a")


def split(text: str, delimiter: str) -> dict[int, list[str]]:
    """The cells of each line by its number, leaving out blank lines and comments."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    return {line: row for line, row in rows if any(row) and (row[0][:1] != "#" or is_record(row))}


def plain(cell: str) -> str:
    return cell.lower().replace("\N{MINUS SIGN}", "-")


def is_value(cell: str) -> bool:
    return plain(cell) in WORDS or NUMBER.fullmatch(plain(cell)) is not None


def is_record(row: list[str]) -> bool:
    return any(map(is_value, row[1:]))


def read_table(text: str, decimal: str | None) -> tuple[list[str], NDArray[np.float64]]:
    """The column names and the numbers. The delimiter is the one that yields the most records."""
    found = {d: split(text, d) for d in ([d for d in ";\t|," if d in text] or " ")}
    delimiter = max(found, key=lambda d: sum(map(is_record, found[d].values())))
    rows = found[delimiter]
    # The header is the first line that fills about as many cells as the data; titles fill fewer.
    filled = {line: sum(map(bool, row)) for line, row in rows.items()}
    usual = max(Counter(filled.values()).most_common(1), default=(0, 0))[0]
    first = next((n for n in rows if filled[n] >= max(2, usual - 1) and rows[n][0] != "sep="), None)
    if first is None or first == max(rows) or all(map(is_value, rows[first])):
        raise ValueError("it needs a header, and then rows with covariates and a response")
    names, body = rows[first], {line: row for line, row in rows.items() if line > first}
    while not names[-1]:
        names.pop()
    if repeated := [name for name, times in Counter(names).items() if name and times > 1]:
        raise ValueError(f"two columns are named {repeated[0]!r}")
    for line, row in body.items():
        if len(row) < len(names) or any(row[len(names) :]):
            raise ValueError(f"line {line} has {len(row)} cells, but the header has {len(names)}")
    decimal = decimal or decimal_mark([cell for row in body.values() for cell in row], delimiter)
    return names, np.array(
        [
            [number(row[j], decimal, line, name) if name else 0.0 for j, name in enumerate(names)]
            for line, row in body.items()
        ]
    )


def decimal_mark(cells: list[str], delimiter: str) -> str:
    marked = [c for c in map(plain, cells) if NUMBER.fullmatch(c) and ("," in c or "." in c)]
    if clear := next((cell for cell in marked if not GROUPED.fullmatch(cell)), None):
        return "," if "," in clear else "."
    if marked and ("," in marked[0] or delimiter == ";"):
        raise ValueError(f"{marked[0]} may be a decimal or thousands; pass --decimal . or ,")
    return "."


def number(cell: str, decimal: str, line: int, name: str) -> float:
    text, thousands = plain(cell), "," if decimal == "." else "."
    if text in WORDS:
        return WORDS[text]
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{thousands}'\s]\d{{3}})+([{decimal}]\d*)?", text):
        text = re.sub(rf"[{thousands}'\s]", "", text)
    if thousands in text or not NUMBER.fullmatch(text):
        raise ValueError(
            f"line {line}, column {name!r}: {cell!r} is not a number; correct it or remove the row"
        )
    return float(text.replace(",", "."))


if __name__ == "__main__":
    main()
