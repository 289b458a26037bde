"""The CODA files of JAGS and BUGS: each variable's draws in turn, and an index to their lines."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .run import Run, Trace, plain_run
from .text import Head, quoted, read_table, read_text

_CHAIN = re.compile(r"(.*?)(?:chain)?[._-]?\d*\.(?:txt|out)", re.IGNORECASE)
_ENTRY = re.compile(r'\s*"?(\S.*?)"?\s+(\d+)\s+(\d+)\s*')


def _index(chain: Path) -> Path | None:
    """CODAchain1.txt has CODAindex.txt, and run1.out has run.ind."""
    if not (match := _CHAIN.fullmatch(chain.name)):
        return None
    names = {f"{match[1]}{end}".lower() for end in ("index.txt", ".ind")}
    return next((path for path in chain.parent.iterdir() if path.name.lower() in names), None)


def claims(head: Head) -> bool:
    return head.layout.header is None and head.layout.width == 2 and bool(_index(head.path))


def from_files(heads: Sequence[Head]) -> Run:
    index, spans = _index(heads[0].path), {}
    assert index is not None
    for n, line in enumerate(read_text(index).split("\n"), 1):
        if match := _ENTRY.fullmatch(line):
            spans[match[1]] = int(match[2]) - 1, int(match[3])
        elif line.strip():
            raise ValueError(f"{quoted(index)}, line {n}: expected a name and two line numbers")
    traces = []
    for table in map(read_table, heads):
        if not spans or max(last for _, last in spans.values()) != len(table.rows):
            raise ValueError(f"{table.name} does not have the lines that {quoted(index)} lists")
        parts = {name: table.rows[first:last] for name, (first, last) in spans.items()}
        # Variables may have been monitored from different iterations, or thinned differently.
        steps, seen = np.unique(
            np.concatenate([p[:, 0] for p in parts.values()]), False, False, True
        )
        shared = steps[seen == len(parts)]
        traces.append(Trace({}, {k: p[np.isin(p[:, 0], shared), 1] for k, p in parts.items()}))
    return plain_run(traces, "CODA's files have no log density, so no error can be removed")
