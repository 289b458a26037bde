"""An .npz file that is replaced in one step, and read without trust in what it declares."""

import math
import os
import stat
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .._memory import require

FilePath: TypeAlias = str | os.PathLike[str]

# The most that each method can expand its data: zlib's limit is 1032 to 1. NumPy writes no others.
_EXPANSION = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: 1032}
# Far more than any header of an array of numbers; NumPy would read one of 4 GB before refusing it.
_LONGEST_HEADER = 10_000
# What zipfile and NumPy's header parser raise on damaged bytes.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    LookupError,
)


def write_archive(path: FilePath, arrays: Mapping[str, Any]) -> None:
    """Replace `path` in one step, so that a crash leaves either the old file or the new."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise ValueError(f"path must name a regular file, but {os.fspath(path)!r} is not one")
    draft = target.with_name(f".mhcv-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.filename is not None:
            error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


class Archive:
    """The arrays of an open file. `name` is its path, quoted for messages."""

    def __init__(self, file: IO[bytes], name: str, size: int) -> None:
        with refusing(f"{name} is not an .npz file, or is truncated or damaged"):
            self._zip = zipfile.ZipFile(file)
            for info in self._zip.infolist():
                self._zip.open(info).close()  # which compares the two copies of its name
        if (names := self._zip.namelist()) and not any(each.endswith(".npy") for each in names):
            raise ValueError(
                f"{name} is a zip archive or a workbook, and holds no arrays; unpack it, or save "
                "the draws as CSV"
            )
        self._members = {info.filename.removesuffix(".npy"): info for info in self._zip.infolist()}
        self._file_size = size
        self.name = name
        self.keys = list(self._members)

    def size(self, key: str) -> int | None:
        """The number of entries that a member declares; None if it is not an array."""
        try:
            with self._zip.open(self._members[key]) as data:
                return math.prod(_header(data)[0])
        except _DAMAGE:
            return None

    def read(self, keys: list[str]) -> dict[str, NDArray[Any]]:
        """No array is read until all their sizes are credible."""
        size = 0
        for key in keys:
            with refusing(f"{self.name} has an unreadable array {key!r}"):
                size += _declared_bytes(self._zip, self._members[key], self._file_size)
        advice = "memory-map its arrays and pass them to Chain instead"
        require(size, f"loading {self.name}", advice)
        arrays = {}
        for key in keys:
            member = self._members[key]
            with refusing(f"{self.name} is damaged at {key!r}"), self._zip.open(member) as data:
                arrays[key] = npy.read_array(data, allow_pickle=False)
        return arrays


@contextmanager
def open_archive(path: FilePath) -> Iterator[Archive]:
    """Open a regular file; a pipe or a device might never end."""
    name = repr(os.fspath(path))
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise ValueError(f"{name} is not a regular file; pass the path of an .npz file")
    with open(path, "rb") as file:
        refuse_bare_array(file.read(len(npy.MAGIC_PREFIX)), name)
        yield Archive(file, name, status.st_size)


def refuse_bare_array(start: bytes, name: str) -> None:
    """`start` is the first bytes of a file."""
    if start.startswith(npy.MAGIC_PREFIX):
        raise ValueError(
            f"{name} is an .npy file: one array, which does not say what its axes are. Pass "
            "mhcv.Chain(numpy.load(path)), or write an .npz file with numpy.savez(path, "
            "states=..., log_density=...)"
        )


@contextmanager
def refusing(message: str) -> Iterator[None]:
    """Turn whatever damaged bytes raise into a ValueError."""
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"{message} ({error})") from None


def _declared_bytes(archive: zipfile.ZipFile, member: zipfile.ZipInfo, file_size: int) -> int:
    """The memory that an array will take, from its header, if the archive can hold that much."""
    if member.compress_type not in _EXPANSION:
        raise ValueError("NumPy does not compress in this way; write it with numpy.savez")
    held = min(member.compress_size, file_size) * _EXPANSION[member.compress_type]
    with archive.open(member) as data:
        shape, dtype = _header(data)
        held = min(held, member.file_size) - data.tell()
    if dtype.hasobject:
        raise ValueError(
            "it holds Python objects, which are never unpickled; save arrays of numbers or "
            "strings, and leave out what is None"
        )
    if dtype.kind not in "biufSU" or dtype.itemsize == 0 or min(shape, default=0) < 0:
        raise ValueError(f"it must hold real numbers or strings, not {dtype} of shape {shape}")
    # Even an empty array must not declare axes that nothing could fill.
    numbers = math.prod(shape)
    if numbers * dtype.itemsize != held or max(shape, default=0) > max(numbers, file_size):
        raise ValueError(
            f"it declares {numbers * dtype.itemsize:,} bytes of shape {shape} but holds "
            f"{max(held, 0):,}, so the file is truncated or damaged"
        )
    # `Chain` converts integers and booleans to float64.
    return held + (8 * numbers if dtype.kind in "biu" else 0)


def _header(data: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    major, _ = npy.read_magic(data)
    start = data.tell()
    if int.from_bytes(data.read(2 if major == 1 else 4), "little") > _LONGEST_HEADER:
        raise ValueError("its header is too long")
    data.seek(start)
    shape, _, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(data)
    return shape, dtype
