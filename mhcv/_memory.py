"""Refuses work that would not fit in memory, before the system kills the process for it."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

# Less than this is allocated without asking: reading the limits would cost more than the request.
_SMALL = 32 << 20
# For cgroups of version 2 and 1: the mount, the limit, the usage, and the prefix in memory.stat.
_CGROUP_2 = ("sys/fs/cgroup", "memory.max", "memory.current", "")
_CGROUP_1 = ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_")


class TooLargeError(MemoryError, ValueError):
    """A request needs more memory than there is."""


def require(size: int, what: str, advice: str) -> None:
    """Raise `TooLargeError` unless `size` more bytes fit in memory."""
    if size > _SMALL and size > (available := available_bytes()):
        raise TooLargeError(
            f"{what} would take {_readable(size)} of memory, but only {_readable(available)} is "
            f"available; {advice}"
        )


def available_bytes(root: Path = Path("/")) -> int:
    """The least that the machine, the process's control groups and its limits have to spare."""
    return max(0, min(_machine(root), *_control_groups(root), *_address_space(root), sys.maxsize))


def _readable(size: int) -> str:
    if size >= 10**30:
        return "more than 1e21 GB"
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"


def _fields(path: Path) -> dict[str, int]:
    """The lines of a file that hold a name and then a number."""
    lines = (line.split() for line in path.read_text().splitlines())
    return {w[0].rstrip(":"): int(w[1]) for w in lines if len(w) > 1 and w[1].isdigit()}


def _machine(root: Path) -> int:
    with contextlib.suppress(OSError, KeyError):
        return 1024 * _fields(root / "proc/meminfo")["MemAvailable"]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return sys.maxsize


def _control_groups(root: Path) -> Iterator[int]:
    """What is left under the limit of each group that holds this process."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit, usage, prefix = _CGROUP_1 if controllers else _CGROUP_2
        group = Path(name.lstrip("/"))
        for folder in (root / mount / part for part in (group, *group.parents)):
            with contextlib.suppress(OSError, ValueError):  # no such group, or a limit of "max"
                room = int((folder / limit).read_text()) - int((folder / usage).read_text())
                yield room + _file_cache(folder, prefix)


def _file_cache(folder: Path, prefix: str) -> int:
    """Usage that the system would give back on demand."""
    with contextlib.suppress(OSError):
        stat = _fields(folder / "memory.stat")
        return stat.get(f"{prefix}inactive_file", 0) + stat.get(f"{prefix}active_file", 0)
    return 0


def _address_space(root: Path) -> Iterator[int]:
    """What is left under `ulimit -v`."""
    with contextlib.suppress(ImportError, OSError, KeyError):
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            yield limit - 1024 * _fields(root / "proc/self/status")["VmSize"]
