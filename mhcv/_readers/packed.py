"""Zip and tar archives, and workbooks, as the text files that they hold."""

import lzma
import shutil
import tarfile
import zipfile
import zlib
from functools import partial
from pathlib import Path
from typing import Any

from .._memory import require
from .run import optional
from .text import quoted

_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, RuntimeError)


def is_packed(path: Path) -> bool:
    """An .npz file is a zip archive too, but of arrays."""
    try:
        with zipfile.ZipFile(path) as archive:
            return not any(name.endswith(".npy") for name in archive.namelist() or [".npy"])
    except (*_DAMAGE, ValueError, OSError):
        return not {".tar", ".tgz"}.isdisjoint(path.suffixes)


def unpacked(path: Path, folder: Path) -> Path:
    """The one file that it holds, written into the new folder; or the folder, if it holds more."""
    folder.mkdir(parents=True)
    try:
        if zipfile.is_zipfile(path):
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
    written = list(folder.iterdir())
    return written[0] if len(written) == 1 else folder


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
    optional("openpyxl", "a workbook")
    sheets = optional("pandas", "a workbook").read_excel(path, sheet_name=None, header=None)
    for number, sheet in enumerate(sheets.values(), 1):
        if not sheet.empty:
            sheet.to_csv(folder / f"sheet_{number}.csv", header=False, index=False)
