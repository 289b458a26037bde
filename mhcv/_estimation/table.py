"""An estimate as text and as HTML."""

import html
import math
from dataclasses import dataclass

_HEADER = ["", "mean", "mcse", "sd", "plain mean", "plain mcse", "variance reduction", "R-hat"]
# A mean is shown to the second digit of its error, but never with more digits than this.
_MOST_DIGITS = 12


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _to_error(value: float, error: float) -> str:
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.6g}"
    leading = math.floor(math.log10(max(abs(value), error)))
    digits = min(_MOST_DIGITS, leading - math.floor(math.log10(error)) + 2)
    if -5 <= leading < digits:
        return f"{value:.{digits - 1 - leading}f}"
    return f"{value:.{digits - 1}e}"


def _factor(value: float) -> str:
    return f"{value:,.0f}" if 10 <= value < 1e7 else f"{value:.2g}"


def row(
    name: str,
    mean: float,
    mcse: float,
    sd: float,
    plain_mean: float,
    plain_mcse: float,
    reduction: float,
    rhat: float,
) -> list[str]:
    """The cells of one row."""
    return [
        printable(name),
        _to_error(mean, mcse),
        f"{mcse:.1e}" if mcse else "0",
        f"{sd:#.4g}".rstrip(".") if sd else "0",
        _to_error(plain_mean, plain_mcse),
        f"{plain_mcse:.1e}" if plain_mcse else "0",
        _factor(reduction),
        f"{rhat:.3f}" if rhat < 1000 else f"{rhat:.2g}",
    ]


@dataclass(frozen=True)
class Table:
    rows: list[list[str]]
    foot: list[str]

    def text(self) -> str:
        rows = [_HEADER, *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
            for name, *cells in rows
        ]
        return "\n".join([*lines, *map(printable, self.foot)])

    def html(self) -> str:
        def cells(tag: str, texts: list[str]) -> str:
            return "".join(f"<{tag}>{html.escape(printable(text))}</{tag}>" for text in texts)

        body = "".join(f"<tr>{cells('th', r[:1])}{cells('td', r[1:])}</tr>" for r in self.rows)
        # The classes keep a notebook from typesetting a name that holds dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore"><table>'
            f"<thead><tr>{cells('th', _HEADER)}</tr></thead><tbody>{body}</tbody></table>"
            f"{cells('p', self.foot)}</div>"
        )
