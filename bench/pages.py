"""The figures and the Markdown tables that the benchmarks print."""

import math
from collections.abc import Iterable, Sequence


def figure(value: float, digits: int = 3) -> str:
    """A measurement to `digits` significant digits: 0.0123, 12.3, 12,300 or 1.23e7."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = int(exponent)
    if not -4 <= power < 7:
        return f"{mantissa}e{power}"
    return f"{float(mantissa) * 10.0**power:,.{max(0, digits - 1 - power)}f}"


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table whose columns line up, so that it also reads well in a terminal."""
    cells = [header, *rows]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)
