"""An estimate as text and as HTML."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._errors import printable
from .._types import Floats

Column: TypeAlias = list[str]  # a heading, then a cell for each output

# A value is shown to the second digit of its error, but never with more digits than this.
_MOST_DIGITS = 15
# A column of factors is written out in full if all are below this, and else with exponents.
_LARGEST_IN_FULL = 1e9
# Columns of a matrix that are shown.
_MOST_COLUMNS = 12


def _to_error(value: float, error: float) -> str:
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.6g}"
    leading = math.floor(math.log10(max(abs(value), error)))
    digits = min(_MOST_DIGITS, leading - math.floor(math.log10(error)) + 2)
    if -5 <= leading < digits:
        return f"{value:.{digits - 1 - leading}f}"
    return f"{value:.{digits - 1}e}"


def with_errors(heading: str, error_heading: str, values: Floats, errors: Floats) -> list[Column]:
    """Values to the precision of their errors, and those errors."""
    return [
        [heading, *map(_to_error, values.tolist(), errors.tolist())],
        [error_heading, *(f"{error:.1e}" if error else "0" for error in errors.tolist())],
    ]


def factors(heading: str, values: Floats) -> Column:
    """Positive numbers of any size, all in one notation."""
    if (values[np.isfinite(values)] >= _LARGEST_IN_FULL).any():
        return [heading, *(f"{value:.1e}" for value in values)]
    return [heading, *(f"{value:,.{int(value < 9.95)}f}" for value in values)]


def ratios(heading: str, values: Floats) -> Column:
    """Numbers that should be near one."""
    return [heading, *(f"{value:.3f}" if value < 1000 else f"{value:.2g}" for value in values)]


def matrix(names: Sequence[str], cov: Floats) -> list[Column]:
    """The first columns of a covariance matrix."""
    columns = [
        [f"cov with {name}", *(f"{value:.4g}" for value in column)]
        for name, column in zip(names[:_MOST_COLUMNS], cov, strict=False)
    ]
    return columns + [["..."] * (1 + len(names))] * (len(names) > _MOST_COLUMNS)


@dataclass(frozen=True)
class Table:
    names: Sequence[str]
    blocks: list[list[Column]]  # one below another, each with a row for every name
    foot: list[str]
    gap: int | None = None  # rows are left out after this many

    def _rows(self, block: list[Column]) -> list[list[str]]:
        rows = [list(map(printable, row)) for row in zip(["", *self.names], *block, strict=True)]
        if self.gap is not None:
            rows.insert(1 + self.gap, ["..."] * len(rows[0]))
        return rows

    def text(self) -> str:
        def lines(rows: list[list[str]]) -> str:
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            return "\n".join(
                "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
                for name, *cells in rows
            )

        body = "\n\n".join(lines(self._rows(block)) for block in self.blocks)
        return "\n".join([body, *map(printable, self.foot)])

    def html(self) -> str:
        def cells(tag: str, texts: list[str]) -> str:
            return "".join(f"<{tag}>{html.escape(printable(text))}</{tag}>" for text in texts)

        tables = ""
        for head, *rows in map(self._rows, self.blocks):
            body = "".join(f"<tr>{cells('th', r[:1])}{cells('td', r[1:])}</tr>" for r in rows)
            tables += (
                f"<table><thead><tr>{cells('th', head)}</tr></thead><tbody>{body}</tbody></table>"
            )
        # The classes keep a notebook from typesetting a name that holds dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{tables}{cells("p", self.foot)}</div>'
