"""An estimate as a LaTeX table, and the symbols of its rows."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np

from .._chain.catalog import Catalog
from .._errors import printable
from .._names import offered
from .._types import Floats
from .table import Column

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
# All that a file's symbol may use. Anything else might not compile, or might do more than draw.
_COMMANDS = frozenset(
    f"""{_GREEK} varepsilon vartheta varpi varrho varsigma varphi rm it bf cal sf tt mathrm mathit
    mathbf mathcal mathsf mathtt textrm hat widehat bar overline tilde widetilde dot ddot vec frac
    sqrt log ln lg exp sin cos tan sinh cosh tanh min max det sum prod int partial nabla ell hbar
    infty prime star ast dagger circ bullet odot oplus otimes perp parallel times cdot pm mp sim
    simeq approx propto equiv le leq ge geq to rightarrow langle rangle left right vert mid quad
    , ; : ! | _ % # & {{ }}""".split()
) | {" "}
_COMMAND = re.compile(r"\\([A-Za-z]+|.)")
_PLAIN_MATH = re.compile(r"[A-Za-z0-9 {}()\[\]_^+\-*/=<>.,;:|'!~]*")


def _greek(command: str) -> str:
    size = "SMALL" if command.islower() else "CAPITAL"
    return unicodedata.lookup(f"GREEK {size} LETTER {command.upper().replace('LAMBDA', 'LAMDA')}")


_ESCAPES = str.maketrans(
    {c: f"\\{c}" for c in "_%&#${}"}
    | {c: f"${c}$" for c in "<>|"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {_greek(command): f"$\\{command}$" for command in _GREEK.split()}
)
# A number is written out in full if its first digit is within these powers of ten.
_IN_FULL = range(-4, 7)
_MOST_DIGITS = 15


def text(name: str) -> str:
    """A name that is typeset as it is spelt."""
    escaped = printable(name).translate(_ESCAPES).replace("--", "-{}-")
    # After the end of a row, a bracket or a star would be read as its option.
    return "{}" * escaped.lstrip().startswith(("[", "*")) + escaped


def is_math(symbol: str) -> bool:
    """Whether it is a formula and no more, with its braces in pairs."""
    bare = _COMMAND.sub("x", symbol)
    depths = [0, *accumulate((c == "{") - (c == "}") for c in bare)]
    return (
        set(_COMMAND.findall(symbol)) <= _COMMANDS
        and _PLAIN_MATH.fullmatch(bare) is not None
        and min(depths) == depths[-1] == 0
        and not re.search(r"[_^]\s*(?:[_^}]|$)|^\s*$", bare)  # ^^ spells any character
    )


def symbols(catalog: Catalog, given: Mapping[str, str] | None) -> list[str | None]:
    """The symbol of each row that has one: the caller's as it is, or else a sound one on file."""
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(s, str) for s in given.values()):
        raise TypeError(r'symbols must map names to LaTeX, as in {"sigma": r"\sigma"}')
    own = catalog.symbols({name: symbol.strip("$") for name, symbol in given.items()})
    if given and not any(own):
        raise ValueError(f"symbols names no row; the names are {offered(catalog.names)}")
    filed = catalog.symbols({name: s for name, s in catalog.latex.items() if is_math(s)})
    return [first or second for first, second in zip(own, filed, strict=True)]


def last_places(sizes: Floats, digits: int) -> Floats:
    """The power of ten of each size's last digit, once it is rounded; −inf if it has none."""
    return np.array(
        [
            _exponent(size, digits) + 1 - digits if 0 < size < math.inf else -math.inf
            for size in sizes
        ],
        dtype=float,
    )


def _exponent(value: float, digits: int) -> int:
    return int(f"{value:.{min(digits, _MOST_DIGITS) - 1}e}".partition("e")[2])


def rounded(value: float, place: float, power: int = 0) -> str:
    """value / 10^power, with the digits of the value down to that of 10^place."""
    decimals = power - int(place)
    digits = f"{round(value / 10.0**power, decimals):.{max(decimals, 0)}f}"
    return digits if float(digits) else digits.lstrip("-")


def power_of(size: float) -> int:
    """The power of ten to take out of numbers of this size; 0 if they are best written in full."""
    power = _exponent(size, _MOST_DIGITS)
    return 0 if power in _IN_FULL else max(power, -300)


def _number(value: float, place: float) -> str:
    if not math.isfinite(value):
        return "--"
    if place == -math.inf:  # it is exact
        digits, _, exponent = f"{value:.10g}".partition("e")
        power = int(exponent or 0)
    else:
        place = max(place, _exponent(value, _MOST_DIGITS) + 1 - _MOST_DIGITS) if value else place
        power = power_of(round(value, -int(place)) or 10.0**place)
        digits = rounded(value, place, power)
    return f"${digits}" + rf" \times 10^{{{power}}}" * bool(power) + "$"


def column(heading: str, values: Floats, mcse: Floats, finest: Floats) -> Column:
    """Each value to the first digit of its error, but no further than its `finest` place."""
    places = np.maximum(last_places(mcse, 1), finest)
    # An exact value, such as a quantile of a count, needs no trailing zeros.
    places[(mcse == 0) & (values == np.rint(values))] = -math.inf
    return [text(heading), *map(_number, values.tolist(), places.tolist())]


def errors(heading: str, mcse: Floats) -> Column:
    """Each to one digit."""
    return [heading, *map(_number, mcse.tolist(), last_places(mcse, 1).tolist())]


def tabular(
    names: Sequence[str],
    symbols: Sequence[str | None],
    columns: Sequence[Column],
    comments: Sequence[str],
) -> str:
    pairs = zip(names, symbols, strict=True)
    columns = [["", *(f"${s}$" if s else text(name) for name, s in pairs)], *columns]
    widths = [max(map(len, each)) for each in columns]
    head, *body = (
        " & ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) + r" \\"
        for name, *cells in zip(*columns, strict=True)
    )
    return "\n".join(
        [
            *(f"% {printable(comment)}" for comment in comments),
            rf"\begin{{tabular}}{{l{'r' * (len(columns) - 1)}}}",
            *(r"\hline", head, r"\hline", *body, r"\hline"),
            r"\end{tabular}",
        ]
    )
