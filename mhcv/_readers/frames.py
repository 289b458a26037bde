"""DataFrames, and the files of tables that pandas reads for us: Parquet, Feather and JSON."""

import datetime
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._memory import require
from .layout import number, split
from .roles import names_chain, names_draw
from .run import optional
from .table import Table, key, require_distinct
from .text import Head, opened, quoted

# The bytes of memory that one of the file takes, as a DataFrame, a table and a `Chain`.
_GROWTH = 4
_LABELS = (str, datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
_PARQUET, _FEATHER = b"PAR1\x15", b"ARROW1\0\0"


def is_arrow(start: bytes) -> bool:
    """`start` is the first bytes of a file."""
    return start.startswith((_PARQUET, _FEATHER))


def arrow_table(path: Path) -> Table:
    name, pandas = quoted(path), optional("pandas", "Parquet or Feather")
    optional("pyarrow", "Parquet or Feather")
    require(_GROWTH * path.stat().st_size, f"reading {name}", "keep fewer of its rows")
    with open(path, "rb") as file:
        read = pandas.read_feather if file.peek().startswith(_FEATHER) else pandas.read_parquet
        try:
            frame = read(file)
        except (ValueError, OSError) as error:
            raise ValueError(f"{name} is not a whole Parquet or Feather file ({error})") from None
    return frame_table(frame, name)


def json_table(head: Head) -> Table:
    """A mapping of columns, a list of rows, or a row a line; or one of pandas' own two layouts."""
    name, pandas = quoted(head.path), optional("pandas", "JSON")
    require(_GROWTH * head.path.stat().st_size, f"reading {name}", "keep fewer of its rows")
    by_line, notes = len(head.lines) > 1 and head.lines[0].rstrip().endswith("}"), []
    with opened(head.path) as stream:
        text = stream.read()
    if by_line:
        if not (lines := text.strip().split("\n"))[-1].endswith("}"):
            notes.append(f"dropped the last line of {name}, which is cut short")
        text = "[" + ",\n".join(filter(str.strip, lines[: len(lines) - len(notes)])) + "]"
    try:
        content = json.loads(text)
        if isinstance(content, dict) and {"columns", "data"} <= content.keys():
            frame = pandas.DataFrame(content["data"], columns=content["columns"])
        else:
            frame = pandas.DataFrame(content["data"] if "schema" in content else content)
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise ValueError(f"{name} is JSON, but not that of one table ({error})") from None
    if any(str(label).startswith("(") for label in (*frame.index[:1], *frame.columns[-1:])):
        raise ValueError(
            f"{name} has lost the names of a MultiIndex; save it with a column for each level"
        )
    return replace(frame_table(frame.fillna(np.nan), name), notes=notes)


def is_pivoted(head: Head) -> bool:
    """Whether its header has two lines, of which one names the variables and one the chains."""
    rows = [split(line, head.layout.separator) for line in head.lines[:2]]
    return len(rows) == 2 and any(
        len(chains) == len(names) > 2
        and names_chain(chains[0])
        and all(map(str.isdecimal, chains[1:]))
        and all(number(name) is None for name in names[1:])
        and len(set(names)) < len(names)
        for chains, names in (rows, rows[::-1])
    )


def pivoted_table(head: Head) -> Table:
    pandas, layout = optional("pandas", "a table with two lines of header"), head.layout
    style = {"sep": layout.separator or r"\s+", "decimal": ".,"[layout.decimal_comma]}
    with opened(head.path) as text:
        frame = pandas.read_csv(text, header=[0, 1], index_col=0, **style)
    return frame_table(frame, quoted(head.path))


def _unpivoted(frame: Any) -> Any:
    """With the draws and the chains in its rows, if they are levels of its columns."""
    if any(map(names_draw, getattr(frame.columns, "names", ()))):
        frame = frame.T
    levels = list(getattr(frame.columns, "names", ()))
    if (at := next((j for j, name in enumerate(levels) if names_chain(name)), None)) is None:
        return frame
    chains = {
        c: frame.xs(c, axis=1, level=at) if len(levels) > 1 else frame[c].to_frame("x")
        for c in frame.columns.unique(at)
    }
    return optional("pandas", "a DataFrame").concat(chains, names=[levels[at]]).dropna(how="all")


def _columns(frame: Any, source: str) -> tuple[list[str], list[Any], int]:
    """Their names, their entries, and how many of the first are levels of the index."""
    labels, levels = list(frame.columns), getattr(getattr(frame, "index", None), "names", [])
    if getattr(frame.columns, "nlevels", 1) > 1 and len({n[0] for n in labels}) == len(labels):
        names = [str(label[0]) for label in labels]  # the other levels only describe them
    else:
        names = list(map(str, labels))
    require_distinct(source, names)
    # A lone index with no name only numbers the rows, unless it has words.
    words = (isinstance(each, str) and number(each) is None for each in getattr(frame, "index", ()))
    if list(levels) == [None] and not (frame.index.is_unique and any(words)):
        levels = []
    titles = ["" if name is None else str(name) for name in levels]
    kept = [j for j, title in enumerate(titles) if not title or key(title) not in map(key, names)]
    entries = [*(frame.index.get_level_values(j) for j in kept), *(frame[each] for each in labels)]
    if list(levels) == [None]:
        entries[0] = entries[0].map(str)
    return [*(titles[j] for j in kept), *names], entries, len(kept)


def frame_table(frame: Any, source: str = "the DataFrame") -> Table:
    names, columns, levels = _columns(frame := _unpivoted(frame), source)
    rows, texts, flags = np.empty((len(frame), len(columns))), {}, set()
    for j, (name, column) in enumerate(zip(names, columns, strict=True)):
        entries = np.asarray(column)
        kinds = set(map(type, entries)) if entries.dtype.kind == "O" else {entries.dtype.type}
        if kinds & {bool, np.bool_}:
            flags.add(j)
        try:
            if entries.dtype.kind in "cmM":
                raise TypeError(f"its type is {entries.dtype}")
            rows[:, j] = entries
        except (TypeError, ValueError) as error:
            words = [each for each in entries if isinstance(each, _LABELS)]
            if not words or 2 * len(words) < np.count_nonzero(entries == entries):
                raise ValueError(
                    f"{source}: column {name!r} must hold a real number in every row ({error})"
                ) from None
            codes: dict[str, int] = {}
            rows[:, j] = [codes.setdefault(str(x), len(codes)) if x == x else x for x in entries]
            texts[j] = list(codes)
    index = frozenset(range(levels))
    return Table(source, names, rows, texts=texts, flags=frozenset(flags), index=index)
