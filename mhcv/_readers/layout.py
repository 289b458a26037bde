"""Works out from its first lines how a text table is written."""

import csv
import re
import statistics
from collections.abc import Mapping
from dataclasses import dataclass

from .table import key

# None is any run of spaces. Of separators that do equally well, the first is taken.
_SEPARATORS = ("\t", ";", "|", ",", None)
# What spreadsheets and Fortran write for a minus and an exponent. Python's "1_0" is a label.
_RESPELT = str.maketrans("\N{MINUS SIGN}d_", "-e?")
_SWAPPED = str.maketrans(",.", ".,")
_FLAGS = {"true": 1.0, "false": 0.0}
_WORDS = _FLAGS | dict.fromkeys(("", "na", "n/a", "#n/a", "null"), float("nan"))
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# A spreadsheet's error values, such as #N/A and #DIV/0!, are cells, as is a label such as "#1".
_COMMENT = re.compile(r'(?!"#\d)[ \t"]*#(?!N/A|[A-Z/0]+[!?])')
# A whole number in the first line is a name if it is this many ranges from its column.
_FAR = 10
# A line that has one of these is the header, and not a title or a row of units.
_KNOWN = {"log_density", "chain", "count", "lp__", "minuslogpost", "weight", "log_weight", "post"}


@dataclass(frozen=True)
class Layout:
    """How to split the rows, and what comes before them. Lines are counted from 1.

    Attributes:
        header: a name for each field, empty for row labels; None if no line names the fields.
        first: the line of the first row.
        skipped: the lines above it that are neither the header nor comments.
        share: of the fields in the first rows, those that are numbers.
    """

    separator: str | None
    decimal_comma: bool
    width: int
    header: tuple[str, ...] | None
    first: int
    skipped: tuple[int, ...]
    share: float


def bare(field: str) -> str:
    return field.strip().strip('"').strip()


def value(field: str) -> float:
    """That of a field, which is NaN if it is missing. Raises ValueError if it has none."""
    try:
        return float("?" if "_" in field else field)
    except ValueError:
        text = bare(field).lower()
        if "." in text and text[-5:-4].isdigit() and text[-4] in "+-":
            text = f"{text[:-4]}e{text[-4:]}"  # Fortran drops the E before three digits
        return _WORDS[text] if text in _WORDS else float(text.translate(_RESPELT))


def comma_value(field: str) -> float:
    return value(field.translate(_SWAPPED))


def number(field: str, decimal_comma: bool = False) -> float | None:
    """The value of a field, or None."""
    try:
        return comma_value(field) if decimal_comma else value(field)
    except ValueError:
        return None


def is_flag(field: str) -> bool:
    return field.lower() in _FLAGS


def split(line: str, separator: str | None) -> list[str]:
    """The fields of a line, without quotes, padding, or empty ones at its end."""
    if '"' in line:
        line = line if separator else line.strip().replace("\t", " ")
        try:
            fields = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
        except csv.Error:
            fields = [line]
    else:
        fields = line.split(separator)
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def without_remark(line: str) -> str:
    """A remark follows a number. After anything else, # is part of a label."""
    before, found, _ = line.partition(" # ")
    return (
        before if found and number(re.split(r"[\s,;|]", before.rstrip())[-1]) is not None else line
    )


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\x1a\N{NO-BREAK SPACE}')


def find_layout(lines: Mapping[int, str], comments: Mapping[int, str], name: str) -> Layout:
    """The way of splitting these numbered lines that gives a header over rows of numbers."""
    scored = [_layout(lines, comments, separator) for separator in _SEPARATORS]
    best, layout = max(scored, key=lambda pair: pair[0])
    # Without a header, 1,5 is as much one number as two.
    rival = layout.header is None and any(s[:2] == best[:2] and o.decimal_comma for s, o in scored)
    if layout.decimal_comma or (rival and layout.separator == ","):
        rows = ((n, line) for n, line in lines.items() if n >= layout.first)
        separator = layout.separator if layout.decimal_comma else "\t"
        marked = [(n, cell) for n, line in rows for cell in split(line, separator) if "," in cell]
        if not layout.decimal_comma or all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
            other = "thousands" if layout.decimal_comma else "columns"
            raise ValueError(
                f"{name}, line {marked[0][0]}: the comma in {marked[0][1]!r:.40} may mark decimals "
                f"or {other}; write a header, and numbers with a decimal point and no grouping"
            )
    return layout


def _layout(
    lines: Mapping[int, str], comments: Mapping[int, str], separator: str | None
) -> tuple[tuple[bool, float, int], Layout]:
    """The layout with this separator, after a score by which a better one sorts later."""
    fields = {n: split(line, separator) for n, line in lines.items()}
    cells = [cell for row in fields.values() for cell in row]
    commas = sum("," in cell and number(cell, True) is not None for cell in cells)
    decimal_comma = commas > sum("." in cell and number(cell) is not None for cell in cells)
    numbers = {
        n: sum(number(cell, decimal_comma) is not None for cell in row if cell)
        for n, row in fields.items()
        if not (n == min(fields) and _numbers_columns(row, list(fields.values())[1:]))
    }
    # Titles and headers may hold a number, but not half as many as the rows do.
    usual = statistics.median_high([found for found in numbers.values() if found] or [0])
    first = next((n for n, found in numbers.items() if 2 * found > usual), max(lines) + 1)
    for n in sorted((n for n in fields if n < first <= max(lines)), reverse=True):
        # A row may have lost most of its cells, but not its separators.
        whole = separator and lines[n].count(separator) == lines[first].count(separator)
        if not (whole and numbers.get(n) == sum(map(bool, fields[n]))):
            break
        first = n
    rows = [row for n, row in fields.items() if n >= first]
    width = statistics.mode(map(len, rows or [fields[max(lines)]]))

    above = {n: row for n, row in fields.items() if n < first}
    remarks = {n: _words(text, separator, width) for n, text in comments.items() if n < first}
    remarks = {n: words for n, words in remarks.items() if _may_be_names(words)}
    # Of several comments that may be the header, a later one is the likelier.
    for n in sorted(remarks, key=lambda n: (_is_known(remarks[n]), len(remarks[n]) == width, n))[
        -1:
    ]:
        if ((len(remarks[n]) == width or n == max(comments)) and _is_known(remarks[n])) or (
            len(remarks[n]) == width and not above
        ):
            above = {n: remarks[n]} | above
    if separator and rows:
        # Rows may end in empty cells, of which only the separators are left.
        room = min(lines[n].count(separator) for n in lines if n >= first) + 1
        width = max([width, *(len(row) for row in above.values() if len(row) <= room)])
    fitting = {n: names for n, row in above.items() if (names := _as_header(row, width, rows))}
    known = [n for n, names in above.items() if _is_known(names)]
    # Units may follow the names. A title has as many fields only by chance, and only of words.
    pick = min if separator and not known else max
    line = pick(fitting.keys() & known if known else fitting, default=None)
    header = None if line is None else fitting[line]

    share = sum(numbers[n] for n in numbers if n >= first) / max(1, sum(map(len, rows)))
    skipped = tuple(sorted(above.keys() - {line}))
    columns = len(header or ()) or width
    layout = Layout(separator, decimal_comma, columns, header, first, skipped, share)
    return (header is not None and share * width >= 1, share, width), layout


def _words(comment: str, separator: str | None, width: int) -> list[str]:
    """A header that is a comment need not be separated as the rows are."""
    text = comment.lstrip(' \t"#')
    spellings = (split(text, other) for other in (separator, *_SEPARATORS))
    words = next((names for names in spellings if len(names) == width), split(text, separator))
    return [word.rstrip(",;") for word in words]


def _may_be_names(words: list[str]) -> bool:
    """Settings have numbers or equals signs, and a header has neither."""
    return not any("=" in w or w.endswith(":") or (w and number(w) is not None) for w in words)


def _is_known(names: list[str]) -> bool:
    return not _KNOWN.isdisjoint(map(key, names))


def _numbers_columns(fields: list[str], rows: list[list[str]]) -> bool:
    """Whether this is a header of numbers: pandas' for columns with no names, or such as years."""
    whole = {j: int(each) for j, each in enumerate(fields) if each.isdecimal()}
    if sum(bool(each) and number(each) is not None for each in fields) > len(whole):
        return False
    if len(fields) > 1 and list(whole.values()) == list(range(max(len(whole), 1 + all(fields)))):
        return True

    def is_far(j: int) -> bool:
        """From all the fractions below it, as no draw is."""
        below = [x for row in rows if j < len(row) and (x := number(row[j].replace(",", ".")))]
        if not any(x % 1 for x in below):
            return False
        return abs(whole[j] - below[0]) > _FAR * (max(below) - min(below)) > 0

    return len(set(whole.values())) == len(whole) > 0 and all(map(is_far, whole))


def _as_header(names: list[str], width: int, rows: list[list[str]]) -> tuple[str, ...] | None:
    if len(names) == width:
        return tuple(names)
    # R gives no name to the column of its row names, which are distinct and have no fractions.
    labels = [row[0] for row in rows if row]
    named = all(label.isdigit() or number(label) is None for label in labels)
    if len(names) == width - 1 and named and len(set(labels)) == len(labels) > 1:
        return ("", *names)
    return None
