"""The .npz file of a chain: one array for each argument of `Chain`, and a format version.

Format 2 adds `counts`, `divergent`, `smooth`, the values, and chains of unequal length. The names
of the values are a JSON list in `value_names`, and entry i is `values_i`. Unequal chains are joined
end to end, and `chain_lengths` says where to cut them.

Format 3 adds `limits`, for a run whose files state its prior: a JSON object of the low and the high
end of any value that has them. It also adds `labels`, a JSON object of the fields of `Labels`;
`weights`; `unordered`, for weighted rows that are known to be independent points; `rounding`, in
standard deviations, for a density that was sampled in single precision; and `log_evidence_ratio`.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._memory import require
from .archive import Archive, FilePath, open_archive, refusing, write_archive
from .labels import Labels
from .other_keys import read_other_keys
from .record import MARKS, POINTS, SCALARS

FORMAT_VERSION = 3
_FLAGS = ("independent", "check", "smooth", "unordered")
_KEYS_1 = (*POINTS, *SCALARS, "proposal_cov", "bounds", "names", "kernel", "independent", "check")
_ARGUMENTS = (*_KEYS_1, *MARKS, "smooth")
_KEYS_2 = (*_ARGUMENTS, "chain_lengths")
_NEW_IN_3 = ("limits", "labels", "weights", "unordered", "rounding", "log_evidence_ratio")


def write_chain(path: FilePath, arguments: Mapping[str, Any]) -> None:
    """Write the oldest format that holds it all: older releases read it whole, or refuse it."""
    arrays = {key: value for key, value in arguments.items() if value is not None}
    values = arrays.pop("values", {})
    if values:
        # NumPy's strings lose their trailing zeros, and those of a zip file much else.
        arrays["value_names"] = json.dumps(list(values))
        arrays.update({f"values_{i}": rows for i, rows in enumerate(values.values())})
    if isinstance(arrays["states"], tuple):
        arrays["chain_lengths"] = [len(part) for part in arrays["states"]]
        rows = [key for key in arrays if _has_rows(key)]
        size = sum(part.nbytes for key in rows for part in arrays[key])
        require(size, "joining these chains to save them", "save each chain on its own")
        arrays.update({key: np.concatenate(arrays[key]) for key in rows})
    version = 1 if arrays.keys() <= set(_KEYS_1) else 2 + any(key in arrays for key in _NEW_IN_3)
    version = 3 if arrays.get("kernel", "rwm") not in ("rwm", "mala") else version
    # A damaged directory can lose its last entries unseen; states would be missed.
    states = arrays.pop("states")
    write_archive(path, {"format_version": version, **arrays, "states": states})


def read_chain(path: FilePath) -> tuple[dict[str, Any], dict[str, str], list[str]]:
    """The arguments of `Chain` in a file, the keys of any that have another name, and warnings."""
    with open_archive(path) as archive:
        version = _version(archive)
        if "states" not in archive.keys:
            found = ", ".join(f"{key!r:.40}" for key in archive.keys[: len(_KEYS_1)])
            raise ValueError(
                f"{archive.name} is missing the key 'states' (it has {found or 'none'}); the keys "
                "are the arguments of Chain, as in numpy.savez(path, states=..., log_density=...)"
            )
        # Before format 2, a key such as `counts` may be data that has no row for each draw.
        known = {2: _KEYS_2, 3: (*_KEYS_2, *_NEW_IN_3)}.get(version or 1, (*_KEYS_1, "smooth"))
        value_keys = _value_keys(archive) if version in (2, 3) else {}
        arrays = archive.read([key for key in known if key in archive.keys] + list(value_keys))
        read = {*arrays, "format_version", *["value_names"] * bool(value_keys)}
        others = [key for key in archive.keys if key not in read]
        adopted, sources, warnings = read_other_keys(archive, others, arrays, _ARGUMENTS)
    arguments = {key: _argument(archive.name, key, a) for key, a in (arrays | adopted).items()}
    if "chain_lengths" in arguments:
        arguments = _cut(archive.name, arguments.pop("chain_lengths"), arguments)
    if value_keys:
        arguments["values"] = {name: arguments.pop(key) for key, name in value_keys.items()}
    if version is not None and "bounds" in arguments and arguments["bounds"].ndim == 2:
        arguments["bounds"] = tuple(arguments["bounds"])  # which is (low, high) beyond doubt
    return arguments, sources, warnings


def _has_rows(key: str) -> bool:
    return key in (*POINTS, *SCALARS, *MARKS) or key.startswith("values_")


def _version(archive: Archive) -> int | None:
    """None for a file that was written by hand."""
    if "format_version" not in archive.keys:
        return None
    version = archive.read(["format_version"])["format_version"]
    if version.size != 1 or version.dtype.kind not in "iu" or version.item() < 1:
        raise ValueError(
            f"{archive.name} is damaged: its format_version must be a positive integer"
        )
    if version.item() > FORMAT_VERSION:
        raise ValueError(
            f"{archive.name} has format version {version.item()}, which is newer than this mhcv "
            f"can read ({FORMAT_VERSION}); upgrade mhcv"
        )
    return int(version.item())


def _value_keys(archive: Archive) -> dict[str, str]:
    """The name of the value under each key."""
    names: Any = []
    if "value_names" in archive.keys:
        text = archive.read(["value_names"])["value_names"]
        with refusing(f"{archive.name} is damaged at 'value_names'"):
            names = json.loads(text.item())
            if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
                raise ValueError("it must be a JSON list of strings")
            if len(set(names)) < len(names):
                raise ValueError("a name comes twice")
    keys = {f"values_{i}": name for i, name in enumerate(names)}
    if odd := keys.keys() ^ {key for key in archive.keys if key.startswith("values_")}:
        raise ValueError(
            f"{archive.name} is damaged: it must have a key for each of its {len(names)} "
            f"value_names and no more, which fails at {min(odd)!r:.40}"
        )
    return keys


def _cut(name: str, lengths: NDArray[Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments, with each array of rows as a list of views, one a chain."""
    if lengths.ndim != 1 or lengths.dtype.kind not in "iu" or not lengths.size or lengths.min() < 1:
        raise ValueError(f"{name} is damaged: its chain_lengths must be positive integers")
    total = sum(lengths.tolist())
    cut = {}
    for key, array in arguments.items():
        if _has_rows(key):
            if array.shape[:1] != (total,) or (key == "states" and array.ndim != 2):
                raise ValueError(
                    f"{name} is damaged: its chain_lengths add up to {total:,} rows, but {key!r} "
                    f"has shape {array.shape}"
                )
            cut[key] = np.split(array, np.cumsum(lengths[:-1], dtype=np.intp))
    return {**arguments, **cut}


def _argument(name: str, key: str, array: NDArray[Any]) -> Any:
    if key == "names":
        return array.reshape(-1)
    if key == "limits":
        with refusing(f"{name} is damaged at 'limits'"):
            pairs = dict(json.loads(array.item())).items()
            return {output: (float(low), float(high)) for output, (low, high) in pairs}
    if key == "labels":
        with refusing(f"{name} is damaged at 'labels'"):
            return Labels.from_json(array.item())
    if key == "rounding":
        with refusing(f"{name} is damaged at 'rounding'"):
            return float(array.item())
    if key == "log_evidence_ratio":
        with refusing(f"{name} is damaged at {key!r}"):
            value, error = map(float, array)
            return value, error
    if key not in ("kernel", *_FLAGS):
        return array
    if array.size != 1:
        raise ValueError(f"{key} in {name} must be a single value, not of shape {array.shape}")
    value = array.item()
    if key in _FLAGS and value in (0, 1):
        return bool(value)
    return value.decode(errors="replace") if isinstance(value, bytes) else value
