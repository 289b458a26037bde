"""Tells which program a source comes from, by its contents and never by its name alone."""

import os
import re
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from .._chain import Chain
from .._chain.chain import are_arguments
from . import (
    arviz,
    cobaya,
    coda,
    cosmosis,
    emcee,
    frames,
    getdist,
    hdf5,
    montepython,
    nested,
    numpyro,
    packed,
    plain,
    recorder,
    stan,
)
from .paths import find_files
from .run import Request, Run, Trace, comes_from, listed
from .stacking import Stack
from .table import Table
from .text import Head, NoRowsError, quoted, read_head

# The first that claims a file reads it, and what none claims is a plain table.
_TEXT_FORMATS = (stan, cosmosis, cobaya, montepython, getdist, coda)
# The reader of the objects of each package that takes no model.
_PACKAGES = {
    "lmfit": emcee.from_lmfit,
    "dynesty": nested.from_dynesty,
    "bilby": nested.from_bilby,
    "cobaya": cobaya.from_memory,
    "getdist": getdist.from_samples,
}
_ZIP = b"PK"


def load(source: Any, request: Request, check: bool) -> Run | Chain:
    if are_arguments(source):
        source = Chain(**{**source, "check": check and source.get("check", True)})
    if isinstance(source, Chain):
        request.refuse_model("a Chain")
        request.refuse_group("a Chain")
        request.refuse_columns("a Chain")
        return source
    paths = [source] if _is_path(source) else source
    if isinstance(paths, list | tuple) and all(map(_is_path, paths)):
        if not paths:
            raise ValueError("source is an empty list; did a search for files find none?")
        return _from_paths(paths, request, check)
    name = f"this {type(source).__name__}"
    request.refuse_group(name)
    package = next((each for each in _PACKAGES if comes_from(source, each)), None)
    if comes_from(source, "pyarrow"):
        source = source.to_pandas()
    if hasattr(source, "columns") and not isinstance(source, type) and package is None:
        return _from_tables([frames.frame_table(source)], request)
    request.refuse_columns(name)
    if stan.is_fit(source):
        return stan.from_fit(source, request)
    if numpyro.is_mcmc(source):
        return numpyro.from_mcmc(source)
    if arviz.is_container(source):
        return arviz.from_container(source, request)
    if package is not None or emcee.is_sampler(source):
        request.refuse_model(name)
        return _PACKAGES[package](source) if package else emcee.from_sampler(source)
    raise TypeError(
        "expected an mhcv.Chain, the path of a sampler's output, a DataFrame, or a result of "
        f"ArviZ, PyMC, nutpie, NumPyro, CmdStanPy, emcee, zeus, {', '.join(_PACKAGES)}, not "
        f"{type(source).__name__}; wrap arrays as mhcv.Chain(states, ...)"
    )


def _is_path(thing: object) -> bool:
    return isinstance(thing, str | os.PathLike)


def _from_tables(tables: Sequence[Table], request: Request) -> Run:
    """Those that no program's own files surround."""
    if cobaya.has_columns(tables[0].keys):
        request.refuse_model("a table")
        request.refuse_columns("a table of Cobaya")
        return cobaya.from_tables(tables)
    stack = Stack.of(tables, request.columns)
    if stan.has_columns(stack.chains[0].keys):
        return stan.from_stack(stack, request)
    request.refuse_model(tables[0].name)
    return plain.from_stack(stack, request)


def _from_paths(paths: Sequence[Any], request: Request, check: bool) -> Run | Chain:
    files, others = find_files(paths)
    read = _from_packed if any(map(packed.is_packed, files)) else _from_files
    run = read(files, request, check)
    note = f"left out, for holding no chain: {listed(path.name for path in others)}"
    return run.noting(note) if others and isinstance(run, Run) else run


def _from_packed(paths: Sequence[Path], request: Request, check: bool) -> Run | Chain:
    """Messages name a file by its archive, and not by the place where it was unpacked."""
    with tempfile.TemporaryDirectory() as scratch:

        def plainly(text: str) -> str:
            return re.sub(rf"{re.escape(scratch)}/\d+/", "", text)

        try:
            files = [
                file
                for n, path in enumerate(paths)
                for file in packed.files_of(path, Path(scratch, str(n), path.name))
            ]
            run = _from_files(files, request, check)
        except ValueError as error:
            raise ValueError(plainly(str(error))) from None
    return replace(run, notes=list(map(plainly, run.notes))) if isinstance(run, Run) else run


def _from_files(paths: Sequence[Path], request: Request, check: bool) -> Run | Chain:
    for path in paths:
        with open(path, "rb") as file:
            start = file.read(len(hdf5.SIGNATURE))
        if start.startswith(npy.MAGIC_PREFIX):
            request.refuse_model(quoted(path))
            request.refuse_group(quoted(path))
            request.refuse_columns(quoted(path))
            return recorder.from_files(paths)
        if start != hdf5.SIGNATURE:
            request.refuse_group(quoted(path))
        if frames.is_arrow(start):
            return _from_tables(list(map(frames.arrow_table, paths)), request)
        # A table may begin with the letters PK, but not with the control character after them.
        archive = start.startswith(_ZIP) and start[2:3] < b"\t"
        if not archive and start != hdf5.SIGNATURE:
            continue
        if len(paths) > 1:
            raise ValueError(f"{quoted(path)} holds a whole run; read it without the other files")
        request.refuse_columns(quoted(path))
        if archive:
            request.refuse_model("a saved Chain")
            return Chain.load(path, check=check)
        return _from_hdf5(path, request)
    heads, empty = list[Head](), list[Path]()
    for path in paths:
        try:
            heads.append(read_head(path))
        except NoRowsError:
            if len(empty) + 1 == len(paths):
                raise
            empty.append(path)
    bare = [head.path for head in heads if not (head.cells or head.is_json)]
    heads = [head for head in heads if head.path not in bare] or heads
    run = _without_copies(_from_text(heads, request))
    note = f"left out, for having no draws: {listed(path.name for path in (*empty, *bare))}"
    return run.noting(note) if empty or bare else run


def _from_hdf5(path: Path, request: Request) -> Run:
    with hdf5.opened(path) as file:
        if emcee.groups(file):
            return emcee.from_hdf5(file, request)
        request.refuse_group(quoted(path))
        if "posterior" not in file:
            raise ValueError(
                f"{quoted(path)} holds neither a run of emcee nor ArviZ's group 'posterior'; it "
                f"has {listed(file) or 'nothing'}"
            )
        groups = arviz.load_groups(file, request)
    return arviz.from_groups(groups, request)


def _from_text(heads: Sequence[Head], request: Request) -> Run:
    first, *others = (
        next((f for f in _TEXT_FORMATS if not h.is_json and f.claims(h)), plain) for h in heads
    )
    for head, other in zip(heads[1:], others, strict=True):
        if other is not first:
            raise ValueError(
                f"{quoted(heads[0].path)} and {quoted(head.path)} are not chains of one run, since "
                "their formats differ; name the files of one"
            )
    if first is plain:
        return _from_tables(list(map(plain.table_of, heads)), request)
    request.refuse_columns(quoted(heads[0].path))
    if first is stan:
        return stan.from_files(heads, request)
    request.refuse_model(quoted(heads[0].path))
    run: Run = first.from_files(heads)
    return run


def _without_copies(run: Run) -> Run:
    """A restart may copy a chain into a new file. Counted twice, it would shrink the error bars."""
    kept: dict[bytes, list[Trace]] = {}
    copies = []
    for number, trace in sorted(enumerate(run.traces), key=lambda pair: -pair[1].steps):
        states = trace.rows["states"]
        alike = kept.setdefault(states[:1].tobytes(), [])
        longer = (other.rows["states"][: len(states)] for other in alike)
        if len(states) > 1 and any(np.array_equal(states, rows) for rows in longer):
            copies.append(number)
        else:
            alike.append(trace)
    if not copies:
        return run
    traces = [trace for number, trace in enumerate(run.traces) if number not in copies]
    note = f"left out for repeating the draws of another: chain {listed(sorted(copies))}"
    return replace(run, traces=traces).noting(note)
