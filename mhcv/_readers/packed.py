"""Zip and tar archives, and workbooks, as the text files that they hold."""

import csv
import lzma
import re
import shutil
import tarfile
import zipfile
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from .._memory import require
from .paths import find_files
from .run import optional
from .text import quoted

_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, RuntimeError)
# A workbook in an archive in a download is as deep as people go, and an archive can hold itself.
_DEEPEST = 3


def _is_tar(path: Path) -> bool:
    """One that ends in a zip archive passes for that too, so this test comes first."""
    with suppress(*_DAMAGE, OSError), tarfile.open(path) as tarred:
        return tarred.next() is not None
    return False


def is_packed(path: Path) -> bool:
    """An .npz file is a zip archive too, but of arrays alone."""
    if _is_tar(path):
        return True
    with suppress(*_DAMAGE, ValueError, OSError), zipfile.ZipFile(path) as archive:
        return not all(name.endswith(".npy") for name in archive.namelist())
    return False


def files_of(path: Path, folder: Path, depth: int = 0) -> list[Path]:
    """Those of the run that it holds, which are written into the new folder if it is packed."""
    if not is_packed(path):
        return [path]
    if depth == _DEEPEST:
        raise ValueError(f"{quoted(path)} is packed inside {depth} archives; unpack it")
    folder.mkdir(parents=True)
    try:
        if not _is_tar(path):
            with zipfile.ZipFile(path) as zipped:
                infos = [each for each in zipped.infolist() if not each.is_dir()]
                _require_room(path, sum(each.file_size for each in infos))
                if "xl/workbook.xml" in zipped.namelist():
                    _write_sheets(path, folder)
                else:
                    _write(path, [(i.filename, partial(zipped.open, i)) for i in infos], folder)
        else:
            with tarfile.open(path) as tarred:
                files = [each for each in tarred if each.isfile()]
                _require_room(path, sum(each.size for each in files))
                _write(path, [(f.name, partial(tarred.extractfile, f)) for f in files], folder)
    except _DAMAGE as error:
        raise ValueError(f"{quoted(path)} cannot be unpacked ({error})") from None
    try:
        found = written if len(written := list(folder.iterdir())) == 1 else find_files([folder])[0]
    except ValueError as error:
        advice = "First unpack it, or save a sheet as CSV"
        raise ValueError(f"{error}. {advice}") from None
    return [inner for file in found for inner in files_of(file, Path(f"{file}!"), depth + 1)]


def _require_room(path: Path, size: int) -> None:
    require(size, f"reading {quoted(path)}", "unpack it, and name the files of the run")


def _write(path: Path, members: list[tuple[str, Any]], folder: Path) -> None:
    """Under their bare names, so that none lands outside the folder. Hidden ones are left out."""
    for name, opener in members:
        target = folder / Path(name).name
        if target.name.startswith("."):
            continue
        if target.exists():
            raise ValueError(f"{quoted(path)} has two files named {target.name!r:.60}; unpack it")
        with opener() as source, open(target, "wb") as copy:
            shutil.copyfileobj(source, copy)


def _write_sheets(path: Path, folder: Path) -> None:
    """As text, whose reader knows a title from a header."""
    with open(path, "rb") as file:
        book = optional("openpyxl", "a workbook").load_workbook(file, data_only=True)
    for sheet in book.worksheets:
        cells = [list(row) for row in sheet.iter_rows(min_col=sheet.min_column, values_only=True)]
        for merged in sheet.merged_cells.ranges:
            for row, column in merged.cells:
                cells[row - 1][column - sheet.min_column] = merged.start_cell.value
        if any(map(any, cells)):
            target = folder / (re.sub(r"\W", "_", sheet.title) + ".csv")
            if target.exists():
                raise ValueError(
                    f"{quoted(path)} has another sheet named like {sheet.title!r:.60}; rename one"
                )
            with open(target, "w", encoding="utf-8", newline="") as text:
                csv.writer(text).writerows(cells)
