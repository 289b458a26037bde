"""The .npz file of a chain: one array for each argument of `Chain`, and a format version."""

import difflib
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

from .._errors import warn
from .._memory import require
from .record import POINTS, SCALARS

FilePath: TypeAlias = str | os.PathLike[str]

FORMAT_VERSION = 1
_SINGLE_VALUES = ("format_version", "kernel", "independent", "check")
_KEYS = (*POINTS, *SCALARS, "proposal_cov", "bounds", "names", *_SINGLE_VALUES)
# An unknown key this much like a missing one, by difflib's ratio, is taken for a misspelling.
_SIMILAR = 0.7
# What other samplers call these arrays.
_SYNONYMS = dict.fromkeys(("log_prob", "lnprob", "logp", "lp"), "log_density") | dict.fromkeys(
    ("grad", "grads", "score"), "gradients"
)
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
            # A damaged directory can lose its last entries unseen; states would be missed.
            others = {key: value for key, value in arrays.items() if key != "states"}
            np.savez(file, format_version=FORMAT_VERSION, **others, states=arrays["states"])
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.filename is not None:
            error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def read_archive(path: FilePath) -> dict[str, Any]:
    """The arguments of `Chain` that a file holds. No array is read until all sizes are credible."""
    name = repr(os.fspath(path))
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise ValueError(f"{name} is not a regular file; pass the path of an .npz file")
    with open(path, "rb") as file:
        with _refusing(f"{name} is not an .npz file, or is truncated or damaged"):
            archive = zipfile.ZipFile(file)
            for info in archive.infolist():
                archive.open(info).close()  # which compares the two copies of its name
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}

        def read(keys: list[str]) -> dict[str, NDArray[Any]]:
            size = 0
            for key in keys:
                with _refusing(f"{name} has an unreadable array {key!r}"):
                    size += _declared_bytes(archive, members[key], status.st_size)
            require(size, f"loading {name}", "memory-map its arrays and pass them to Chain instead")
            arrays = {}
            for key in keys:
                with _refusing(f"{name} is damaged at {key!r}"), archive.open(members[key]) as data:
                    arrays[key] = npy.read_array(data, allow_pickle=False)
            return arrays

        if "format_version" in members:
            _check_version(name, read(["format_version"])["format_version"])
        _check_keys(name, list(members))
        arrays = read([key for key in _KEYS if key in members and key != "format_version"])
    return {key: _argument(name, key, array) for key, array in arrays.items()}


@contextmanager
def _refusing(message: str) -> Iterator[None]:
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


def _check_version(name: str, version: NDArray[Any]) -> None:
    if version.size != 1 or version.dtype.kind not in "iu" or version.item() < 1:
        raise ValueError(f"{name} is damaged: its format_version must be a positive integer")
    if version.item() > FORMAT_VERSION:
        raise ValueError(
            f"{name} has format version {version.item()}, which is newer than this mhcv can read "
            f"({FORMAT_VERSION}); upgrade mhcv"
        )


def _check_keys(name: str, keys: list[str]) -> None:
    if "states" not in keys:
        found = ", ".join(f"{key!r:.40}" for key in keys[: len(_KEYS)])
        raise ValueError(
            f"{name} is missing the key 'states' (it has {found or 'none'}); the keys are the "
            "arguments of Chain, as in numpy.savez(path, states=..., log_density=...)"
        )
    absent = [key for key in _KEYS if key not in keys]
    for key in sorted(set(keys) - set(_KEYS)):
        for meant in difflib.get_close_matches(_SYNONYMS.get(key, key), absent, 1, _SIMILAR):
            warn(f"{name} has the key {key!r}, which is ignored; should it be {meant!r}?")


def _argument(name: str, key: str, array: NDArray[Any]) -> Any:
    if key == "names":
        return array.reshape(-1)
    if key not in _SINGLE_VALUES:
        return array
    if array.size != 1:
        raise ValueError(f"{key} in {name} must be a single value, not of shape {array.shape}")
    value = array.item()
    if key in ("independent", "check") and value in (0, 1):
        return bool(value)
    return value.decode(errors="replace") if isinstance(value, bytes) else value
