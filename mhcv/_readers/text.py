"""The one parser of text tables, whichever program wrote them. It reads a block at a time."""

import bz2
import contextlib
import gzip
import io
import itertools
import json
import lzma
import re
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._memory import require
from .._types import Floats
from .layout import (
    Layout,
    bare,
    comma_value,
    find_layout,
    is_blank,
    is_comment,
    is_flag,
    number,
    split,
    value,
    without_remark,
)
from .table import Table, key

_BLOCK = 1 << 20
# No table has a line of more characters, and no file that describes one is longer.
_LONGEST = 1 << 26
# The layout is judged from this many lines, or from fewer once they have this many characters.
_HEAD_LINES, _FEWEST_LINES, _HEAD_SIZE = 60, 4, 50_000
# The numbers are held in blocks, as a table, and as the arrays of a `Chain`.
_COPIES = 3
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"|\s*\[\s*\[')
_MARK = "\N{ZERO WIDTH NO-BREAK SPACE}"  # of byte order, which each of the joined files may have
_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7z": lzma.open,
    b"BZh": bz2.open,
}


class NoRowsError(ValueError):
    """A file is empty, or has only comments."""


@dataclass(frozen=True)
class Head:
    """The start of a file: enough to tell its format."""

    path: Path
    layout: Layout
    comments: Sequence[str]
    cells: Sequence[Sequence[str]]  # of its first rows
    lines: Sequence[str]  # the first that are no comments; the last of them are those rows

    @property
    def is_json(self) -> bool:
        return _JSON.match("".join(self.lines[:3])) is not None

    @property
    def keys(self) -> list[str]:
        return [key(name) for name in self.layout.header or ()]

    @property
    def is_stan_diagnostic(self) -> bool:
        """After the sampler's columns come the state, its momenta p_ and minus its gradient g_."""
        names = [name for name in self.keys if not name.endswith("__")]
        state = names[: len(names) // 3]
        return bool(state) and names == [prefix + n for prefix in ("", "p_", "g_") for n in state]

    @property
    def first_row(self) -> list[float | None]:
        return [number(cell, self.layout.decimal_comma) for row in self.cells[:1] for cell in row]

    def mostly(self, test: Callable[[str], bool]) -> list[int]:
        """The columns in which most of the first cells that are not missing pass a test."""
        columns = itertools.zip_longest(*self.cells, fillvalue="")
        present = ([cell for cell in each if number(cell) == number(cell)] for each in columns)
        return [j for j, cells in enumerate(present) if 2 * sum(map(test, cells)) > len(cells)]


def quoted(path: Path) -> str:
    return repr(str(path))


def read_text(path: Path) -> str:
    """The whole of a small file."""
    lines, size = [], 0
    for block in _blocks(path):
        lines += block
        if (size := size + sum(map(len, block)) + len(block)) > _LONGEST:
            raise ValueError(f"{quoted(path)} is too long to be the description of a run")
    return "\n".join(lines)


def read_head(path: Path) -> Head:
    lines: dict[int, str] = {}
    comments: dict[int, str] = {}
    size = 0
    with contextlib.closing(_blocks(path)) as blocks:
        for n, line in enumerate(itertools.chain.from_iterable(blocks), 1):
            if is_comment(line):
                comments[n] = line
            elif not is_blank(line):
                lines[n], size = without_remark(line), size + len(line)
            if len(lines) >= (_HEAD_LINES if size < _HEAD_SIZE else _FEWEST_LINES):
                break
    if not lines:
        raise NoRowsError(f"{quoted(path)} has no rows; if its sampler is running, wait for some")
    layout = find_layout(lines, comments, quoted(path))
    above = [text for n, text in comments.items() if n < layout.first]
    cells = [split(line, layout.separator) for n, line in lines.items() if n >= layout.first]
    return Head(path, layout, above, cells, list(lines.values()))


def read_table(head: Head, joined: bool = False) -> Table:
    """Unless it may be several files that were `joined`, its header must not come again."""
    name, layout, parser = quoted(head.path), head.layout, _Parser(head)
    parts, places, comments = [np.empty((0, layout.width))], [np.empty(0, np.intp)], []
    heading, joins = set(head.lines[: len(head.lines) - len(head.cells)]), list[int]()
    rows = n = 0
    # The last row is held back, since a sampler may still be writing it.
    texts: list[str] = []
    numbers: list[int] = []
    for block in _blocks(head.path):
        for n, line in enumerate(block, n + 1):  # noqa: B020
            if "#" in line and is_comment(line):
                comments.append((rows + len(texts), line))
            elif n >= layout.first and line.lstrip(_MARK) in heading:
                joins.append(rows + len(texts))
            elif n >= layout.first and not is_blank(line):
                texts.append(line)
                numbers.append(n)
        if len(texts) > 1:
            if not rows:
                length = sum(map(len, texts)) / len(texts) + 1
                _require_room(name, head.path.stat().st_size / length * layout.width * _COPIES)
            parts.append(parser.parse(texts[:-1], numbers[:-1]))
            places.append(np.array(numbers[:-1]))
            rows += len(texts) - 1
            _require_room(name, rows * layout.width * (_COPIES - 1))
            earlier, texts, numbers = texts[-_HEAD_LINES:-1], texts[-1:], numbers[-1:]
    notes = []
    if rows and numbers == [n] and parser.is_cut_short(texts[0], earlier, parts):
        notes.append(f"dropped line {n} of {name}, which is cut short")
    elif texts:
        parts.append(parser.parse(texts, numbers))
        places.append(np.array(numbers))
    labels = {j: list(codes) for j, codes in parser.codes.items() if codes}
    rest = comments, notes, labels, frozenset(head.mostly(is_flag))
    table = Table(name, layout.header, np.concatenate(parts), np.concatenate(places), *rest)
    table = replace(table, joins=sorted(set(joins) - {0, len(table.rows)}))
    if not joined:
        table.refuse_joins()
    return table


def _require_room(name: str, numbers: float) -> None:
    require(int(8 * numbers), f"reading {name}", "keep fewer of its rows or columns")


class _Parser:
    """A column that is mostly text gets a number for each of its labels."""

    def __init__(self, head: Head) -> None:
        self.name, self.layout = quoted(head.path), head.layout
        texts = head.mostly(lambda cell: number(cell, head.layout.decimal_comma) is None)
        # One that begins empty is of occasional notes.
        texts += [
            j for j in range(head.layout.width) if not any(row[j:] and row[j] for row in head.cells)
        ]
        self.codes: dict[int, dict[str, int]] = {j: {} for j in texts if j < head.layout.width}
        each = comma_value if head.layout.decimal_comma else value
        self._converters: dict[int | str, Callable[[str], float]] = {
            j: partial(_code, self.codes[j]) if j in self.codes else each
            for j in range(head.layout.width)
        }

    def parse(self, lines: list[str], numbers: list[int]) -> Floats:
        try:
            return self._block(lines)
        except ValueError as error:
            causes = zip(numbers, map(self._fault, lines), strict=True)
            n, cause = next(((n, cause) for n, cause in causes if cause), (numbers[0], error))
            raise ValueError(f"{self.name}, line {n}: {cause}") from None

    def _block(self, lines: list[str]) -> Floats:
        block = np.loadtxt(
            map(self._trimmed, lines),
            delimiter=self.layout.separator,
            quotechar='"',
            comments=None,
            converters=self._converters,
            ndmin=2,
            encoding=None,
        )
        if block.shape != (len(lines), self.layout.width):
            raise ValueError("the lines from here on are not the table's rows; is a quote open?")
        return block

    def _trimmed(self, line: str) -> str:
        """Without a remark at its end, or empty fields beyond the last column."""
        line, separator = without_remark(line), self.layout.separator
        if separator is None or len(kept := line.rstrip(separator + " ")) == len(line):
            return line
        wanted = min(line.count(separator), self.layout.width - 1)
        return kept + separator * (wanted - kept.count(separator))

    def is_cut_short(self, line: str, earlier: list[str], parts: list[Floats]) -> bool:
        """Whether a line with no newline lacks fields, or its last number lacks digits."""
        try:
            last = self._block([line])[0, -1]
        except ValueError:
            return len(split(line, self.layout.separator)) <= self.layout.width
        *others, length = (len(split(x, self.layout.separator)[-1]) for x in [*earlier, line])
        column = np.concatenate([part[:, -1] for part in parts])
        if len(split(line, self.layout.separator)) < self.layout.width or length < min(others):
            return True
        return length < max(others) and bool((last < column).all() or (last > column).all())

    def _fault(self, line: str) -> str:
        """Why a line is no row of the table, if it is none."""
        layout, line = self.layout, self._trimmed(line)
        cells = split(line, layout.separator)
        if layout.separator and line.count(layout.separator) >= layout.width - 1:
            cells += [""] * (layout.width - len(cells))
        if len(cells) != layout.width:
            printed = ". A DataFrame that is printed leaves out labels that repeat: use to_csv"
            return (
                f"it has {len(cells)} fields, but the table has {layout.width} columns; mend the "
                f"line, or begin it with # if it is not a draw{'' if layout.separator else printed}"
            )
        for j, cell in enumerate(cells):
            if j not in self.codes and number(cell, layout.decimal_comma) is None:
                column = f"{layout.header[j]!r:.40}" if layout.header else j + 1
                comma = " with a decimal comma, as the first rows have" * layout.decimal_comma
                return f"{cell!r:.40} in column {column} is not a number{comma}"
        return ""


def _code(codes: dict[str, int], cell: str) -> float:
    """The number of a label, or NaN if it is missing."""
    label = bare(cell)
    return codes.setdefault(label, len(codes)) if number(label) == number(label) else np.nan


@contextlib.contextmanager
def opened(path: Path) -> Iterator[io.TextIOWrapper]:
    """Bytes that are not Unicode do no harm unless they are in a name or a number."""
    with open(path, "rb") as file:
        raw = _COMPRESSED.get(file.peek(3)[:3], lambda same: same)(file)
        try:
            yield io.TextIOWrapper(raw, json.detect_encoding(raw.peek(4)[:4]), "surrogateescape")
        except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
            raise ValueError(f"{quoted(path)} is truncated or damaged ({error})") from None


def _blocks(path: Path) -> Generator[list[str], None, None]:
    """The lines of a file. The very last is what follows the last newline, so it may be empty."""
    with opened(path) as stream:
        rest, done = "", 0
        while text := stream.read(max(_BLOCK, len(rest))):
            if "\0" in text or len(rest) > _LONGEST:
                raise _not_text(path, done, rest + text.partition("\0")[0])
            *lines, rest = (rest + text).split("\n")
            done += len(lines)
            yield lines
        yield [rest]


def is_decoded(text: str) -> bool:
    """Bytes that were not text stay in it as lone surrogates."""
    return not any("\udc80" <= each <= "\udcff" for each in text)


def _not_text(path: Path, lines: int, before: str) -> ValueError:
    """`before` is the text from the end of those lines up to the first NUL."""
    if lines or ("\n" in before and is_decoded(before)):
        return ValueError(
            f"{quoted(path)}, line {lines + before.count(chr(10)) + 1}: it has NUL bytes, as a job "
            "leaves when it is killed while it writes; delete that line"
        )
    return ValueError(
        f"{quoted(path)} is binary, and not HDF5, .npz, Parquet, Feather or .xlsx. If it is packed "
        "other than by gzip, bzip2, xz, zip or tar, unpack it; if it is a pickle, load it yourself "
        "and pass the object; and from R or another program, save the draws as CSV"
    )
