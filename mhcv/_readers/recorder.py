"""The files of the recorder in mhcv.h: an .npy file of records for each chain."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.lib.recfunctions import structured_to_unstructured

from .._chain.archive import refuse_bare_array
from .._memory import require
from .run import Run, Trace
from .text import quoted

_FIELDS = ("states", "log_density", "gradients", "proposals", "log_ratio", "values")
# Characters in a header, which has a name for each column.
_LONGEST_HEADER = 1 << 22


def _records(path: Path) -> Any:
    """Every whole one. The header counts only those up to the last flush."""
    try:
        counted = np.load(path, mmap_mode="r", max_header_size=_LONGEST_HEADER)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{quoted(path)} is not a whole .npy file of numbers ({error})") from None
    if counted.dtype.names is None:
        refuse_bare_array(npy.MAGIC_PREFIX, quoted(path))
    size = path.stat().st_size - counted.offset
    require(3 * size, f"reading {quoted(path)}", "record fewer steps")
    return np.fromfile(path, counted.dtype, size // counted.dtype.itemsize, offset=counted.offset)


def _columns(field: Any) -> Any:
    return field if field.dtype.names is None else structured_to_unstructured(field)


def from_files(paths: Sequence[Path]) -> Run:
    every = [_records(path) for path in paths]
    fields = every[0].dtype
    for path, records in zip(paths, every, strict=True):
        if "states" not in fields.names or not set(fields.names) <= set(_FIELDS):
            raise ValueError(
                f"{quoted(path)} has the fields {fields.names!r:.80}, which are not those of "
                "mhcv's recorder; pass its columns to mhcv.Chain, or a DataFrame of it to mhcv.read"
            )
        if records.dtype != fields:
            raise ValueError(f"{quoted(paths[0])} and {quoted(path)} have different columns")
    dim = _columns(every[0]["states"]).shape[1]
    names = fields["states"].names or [f"x[{j}]" for j in range(dim)]

    settings, notes, kept = {}, [], set(fields.names) - {"values"}
    if "proposals" in kept:
        beside = [path.with_name(path.name + ".law") for path in paths]
        laws = [_records(path) for path in beside if path.is_file()]
        if len(laws) == len(paths) and len({law.dtype for law in laws}) == 1:
            (kernel,) = laws[0].dtype.names
            settings = {"kernel": kernel, "proposal_cov": np.array([law[kernel] for law in laws])}
        else:
            kept -= {"proposals", "log_ratio"}
            notes.append("left out the proposals: they need the .law files, all of one kernel")

    traces = []
    for records in every:
        rows, values = {name: _columns(records[name]) for name in kept}, {}
        if "values" in fields.names:
            outputs = _columns(records["values"]).T
            own = fields["values"].names or [f"values[{j}]" for j in range(len(outputs))]
            values = dict(zip([*names, *own], [*rows["states"].T, *outputs], strict=True))
        traces.append(Trace(rows, values))
    return Run(traces, names, settings=settings, notes=notes)
