"""Opens HDF5 files, which netCDF files also are, and reads nothing from outside them."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._chain.labels import Labels, axis_labels
from .._memory import require
from .run import optional

SIGNATURE = b"\x89HDF\r\n\x1a\n"
# The numbers are held as they were read, as states, and as the arrays of a `Chain`.
_COPIES = 3


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    h5py = optional("h5py", "an HDF5 or netCDF file")
    try:
        try:
            file = h5py.File(path, "r")
        except BlockingIOError:  # a running sampler holds its lock
            file = h5py.File(path, "r", locking=False)
        with file:
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"{str(path)!r} is truncated or damaged ({error})") from None


def member(group: Any, name: str) -> Any:
    """HDF5 lets a file name other files as its contents."""
    if not hasattr(group.get(name, getlink=True), "path"):
        node = group[name]
        if not (getattr(node, "external", None) or getattr(node, "is_virtual", False)):
            return node
    raise ValueError(f"{name!r:.60} in {group.file.filename!r} is a link, and is not followed")


def require_room(datasets: Sequence[Any], rows: int | None = None) -> None:
    """A small file may declare, or compress, far more than memory holds."""
    for data in datasets[:1]:
        shapes = [(d.shape or ()) if rows is None else (rows, *d.shape[1:]) for d in datasets]
        widths = [max(8, d.dtype.itemsize) for d in datasets]
        size = _COPIES * sum(math.prod(s) * w for s, w in zip(shapes, widths, strict=True))
        require(size, f"reading {data.file.filename!r}", "thin it, and pass the arrays to Chain")


def text(attribute: object) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def variables(file: Any, name: str) -> dict[str, tuple[tuple[str, ...], NDArray[Any]]]:
    """The dimensions and the numbers of each variable in a group of a netCDF file."""
    group = member(file, name)
    members = {key: member(group, key) for key in getattr(group, "keys", tuple)()}
    datasets = {k: m for k, m in members.items() if hasattr(m, "dims") and not m.is_scale}
    require_room([*datasets.values()])
    return {key: (_dimensions(data), _decoded(data)) for key, data in datasets.items()}


def labels(file: Any, name: str) -> Labels:
    """Those along the dimensions of a group's variables. Dates stay the numbers that are stored."""
    group = member(file, name)
    members = {key: member(group, key) for key in getattr(group, "keys", tuple)()}
    datasets = {key: each for key, each in members.items() if hasattr(each, "dims")}
    dims = {
        key: [dim for dim in _dimensions(data) if dim not in ("chain", "draw")]
        for key, data in datasets.items()
        if not data.is_scale
    }
    used = {dim for own in dims.values() for dim in own} & datasets.keys()
    # A dimension with no labels is a dataset too, whose NAME says so.
    scales = {k: datasets[k] for k in used if "netCDF" not in text(datasets[k].attrs.get("NAME"))}
    require_room([*scales.values()])
    coords = {key: axis_labels(data[()]) for key, data in scales.items() if data.ndim == 1}
    return Labels({key: own for key, own in dims.items() if own}, coords)


def _dimensions(data: Any) -> tuple[str, ...]:
    return tuple(axis[0].name.rpartition("/")[2] if len(axis) else "" for axis in data.dims)


def _decoded(data: Any) -> NDArray[Any]:
    """netCDF may mark missing numbers, and pack the others into integers."""
    if data.dtype.kind not in "biuf":
        return np.empty(0, object)
    array, marks = np.asarray(data[()]), data.attrs
    if "_FillValue" in marks and (missing := array == marks["_FillValue"]).any():
        array = np.where(missing, np.nan, array)
    if "scale_factor" in marks or "add_offset" in marks:
        array = array * marks.get("scale_factor", 1.0) + marks.get("add_offset", 0.0)
    return array
