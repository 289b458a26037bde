"""DataFrames, and the files of tables that pandas reads for us: Parquet, Feather and JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from .._memory import require
from .layout import number, split
from .run import optional
from .table import Table, key, require_distinct
from .text import Head, opened, quoted

# The bytes of memory that one of the file takes, as a DataFrame, a table and a `Chain`.
_GROWTH = 4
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
    by_line = len(head.lines) > 1 and head.lines[0].rstrip().endswith("}")
    try:
        with opened(head.path) as text:
            content: Any = (
                [json.loads(x) for x in text if x.strip()] if by_line else json.load(text)
            )
        if isinstance(content, dict) and {"columns", "data"} <= content.keys():
            frame = pandas.DataFrame(content["data"], columns=content["columns"])
        else:
            frame = pandas.DataFrame(content["data"] if "schema" in content else content)
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise ValueError(f"{name} is JSON, but not that of one table ({error})") from None
    return frame_table(frame.fillna(np.nan), name)


def is_pivoted(head: Head) -> bool:
    """Whether its names repeat, over a second line of the header that gives each its chain."""
    rows = [split(line, head.layout.separator) for line in head.lines[:2]]
    return [key(row[0]) for row in rows if row] == ["", "chain"] and len(set(rows[0])) < len(
        rows[0]
    )


def pivoted_table(head: Head) -> Table:
    pandas = optional("pandas", "a table with two lines of header")
    with opened(head.path) as text:
        frame = pandas.read_csv(
            text, sep=head.layout.separator, header=[0, 1], index_col=0, dtype=str
        )
    return frame_table(frame, quoted(head.path))


def _unpivoted(frame: Any) -> Any:
    """With its chains one below another, if they are a level of its columns."""
    levels = [key(str(name)) for name in getattr(frame.columns, "names", ())]
    if len(levels) < 2 or "chain" not in levels:
        return frame
    at = levels.index("chain")
    chains = {c: frame.xs(c, axis=1, level=at).dropna(how="all") for c in frame.columns.unique(at)}
    return optional("pandas", "a DataFrame").concat(chains, names=["chain"])


def _columns(frame: Any, source: str) -> tuple[dict[str, Any], int]:
    """By name, and how many of the first are from the index: those with names, or a row's label."""
    index, labels = getattr(frame, "index", None), list(frame.columns)
    if getattr(frame.columns, "nlevels", 1) > 1 and len({n[0] for n in labels}) == len(labels):
        names = [str(label[0]) for label in labels]  # the other levels only describe them
    else:
        names = list(map(str, labels))
    require_distinct(source, names)
    levels = list(getattr(index, "names", ()))
    columns = {
        str(name): frame.index.get_level_values(level)
        for level, name in enumerate(levels)
        if name is not None and key(str(name)) not in map(key, names)
    }
    if levels == [None] and frame.index.is_unique:
        words = (isinstance(label, str) and number(label) is None for label in frame.index)
        columns = {"": frame.index} if len(frame) and all(words) and "" not in names else {}
    own = {name: frame[label] for name, label in zip(names, labels, strict=True)}
    return columns | own, len(columns)


def frame_table(frame: Any, source: str = "the DataFrame") -> Table:
    columns, levels = _columns(frame := _unpivoted(frame), source)
    rows, texts, flags = np.empty((len(frame), len(columns))), {}, set()
    for j, (name, column) in enumerate(columns.items()):
        entries = np.asarray(column)
        kinds = set(map(type, entries)) if entries.dtype.kind == "O" else {entries.dtype.type}
        if kinds & {bool, np.bool_}:
            flags.add(j)
        try:
            if entries.dtype.kind in "cmM":
                raise TypeError(f"its type is {entries.dtype}")
            rows[:, j] = entries
        except (TypeError, ValueError) as error:
            words = [each for each in entries if isinstance(each, str | np.datetime64)]
            if not words or 2 * len(words) < np.count_nonzero(entries == entries):
                raise ValueError(
                    f"{source}'s column {name!r} must hold a real number in every row ({error})"
                ) from None
            codes: dict[str, int] = {}
            rows[:, j] = [codes.setdefault(str(x), len(codes)) if x == x else x for x in entries]
            texts[j] = list(codes)
    index = frozenset(range(levels))
    return Table(source, list(columns), rows, texts=texts, flags=frozenset(flags), index=index)
