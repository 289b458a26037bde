"""Turns a path, a glob, a folder or a root name into the files of one run."""

import errno
import glob
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .run import listed
from .text import read_head

# The files of a run share a root: planck.1.txt, gd_2.txt, output-3.csv, CODAchain1.txt, run.h5.
# CmdStanR puts a random tag after the number.
_CHAIN = re.compile(
    r"(?P<root>.*?)(?:(?:[._-]|(?<=chain))(?P<number>\d+)(?P<tag>-[0-9a-f]{6,8})?)?"
    r"(?P<end>\.(?:txt|csv|tsv|dat)(?:\.gz|\.xz|\.bz2)?|"
    r"\.(?P<binary>npz|nc|h5|hdf5|npy|csv\.zip|"
    r"(?P<other>parquet|feather|jsonl?|xlsx|zip|tgz|tar(?:\.gz|\.xz|\.bz2)?)))",
    re.IGNORECASE,
)
# What lies beside the chains and describes them.
_COMPANION = re.compile(
    r"(?P<root>.*?)\.(?:(?:updated|input)\.yaml|paramnames|ranges|properties\.ini|inputparams|"
    r"covmat|progress|checkpoint|likelihoods|bestfit|updated\.dill_pickle|input\.yaml\.locked)|"
    r"log\.param|.*\.npy\.law",
    re.IGNORECASE,
)
# Tables that Stan, JAGS, PolyChord and MultiNest write beside a chain.
_ACCESSORY = re.compile(
    r"diagnostic|stdout|(?:^|-)profile(?:[._-]|$)|index\.txt|_dead|_live|_prior\.|equal_weights|"
    r"(?:ev|stats|resume|post_separate)\.dat|summary\.txt",
    re.IGNORECASE,
)
_MONTEPYTHON = re.compile(r".*__\d+\.txt")


def root_of(path: Path) -> str:
    """The name that the files of this one's run begin with."""
    match = _CHAIN.fullmatch(path.name)
    return match["root"] if match else path.name


def _stem(path: Path) -> str:
    match = _CHAIN.fullmatch(path.name)
    return path.name.removesuffix(match["end"]) if match else path.stem


def beside(path: Path, ending: str) -> Path | None:
    """The file with this ending that describes the chain at `path`, if there is one."""
    roots = (_stem(path), root_of(path))
    return next((p for root in roots if (p := path.with_name(root + ending)).is_file()), None)


def in_order(paths: Iterable[Path]) -> list[Path]:
    """Sorted with chain 10 after chain 9."""
    return sorted(paths, key=lambda p: re.sub(r"\d+", lambda n: n[0].zfill(20), str(p)))


def find_files(sources: Iterable[str | os.PathLike[str]]) -> tuple[list[Path], list[Path]]:
    """Each file once; and those that a search found too, but that hold no chain.

    Companions of other files in the list are left for their reader to find.
    """
    others: list[Path] = []
    named = [path for source in sources for path in _expanded(os.fspath(source), others)]
    files = [path for path in named if not _COMPANION.fullmatch(path.name)]
    if not files:
        files = [chain for path in named for chain in _described_by(path, others)]
    for path in files:
        if not path.is_file():
            raise ValueError(f"{str(path)!r} is not a regular file")
    return list({path.resolve(): path for path in files}.values()), others


def _holds_draws(path: Path) -> bool:
    """A console log is not mostly numbers, and a best fit has one row."""
    if not (match := _CHAIN.fullmatch(path.name)) or match["binary"]:
        return True
    try:
        head = read_head(path)
    except (OSError, ValueError):
        return False
    return len(head.cells) > 1 and head.layout.share >= 1 / 2


def _is_accessory(path: Path) -> bool:
    """A diagnostic file of Stan may have any name."""
    with suppress(OSError, ValueError):
        return bool(_ACCESSORY.search(path.name)) or read_head(path).is_stan_diagnostic
    return False


def _with_draws(paths: list[Path], others: list[Path]) -> list[Path]:
    """Those of the runs that hold any; the rest are added to `others`. A run's own files stay."""
    if len({_run_of(path) for path in paths}) < 2:
        return paths
    runs = {_run_of(path) for path in paths if _holds_draws(path)}
    others += [path for path in paths if runs and _run_of(path) not in runs]
    return [path for path in paths if not runs or _run_of(path) in runs]


def _run_of(path: Path) -> tuple[str, bool]:
    """What the files of one run share, and whether they are numbered."""
    match = _CHAIN.fullmatch(path.name)
    return (match["root"] + (match["tag"] or ""), bool(match["number"])) if match else ("", False)


def _expanded(source: str, others: list[Path]) -> list[Path]:
    path = Path(os.path.expanduser(source))
    if source and path.exists() and not path.is_dir():
        return [path]
    if source.endswith(("/", os.sep)) and path.is_dir():
        return _in_folder(path, others)
    if found := _with_root(path.parent, path.name, others):
        if _chains_in(path):
            files = listed(p.name for p in found)
            raise ValueError(
                f"{source!r} is both a folder of chains and the root of {files}; "
                f"name the files themselves, or the folder as {source + os.sep!r}"
            )
        return found
    if source and path.is_dir():
        return _in_folder(path, others)
    if found := in_order(p for p in map(Path, glob.glob(str(path))) if p.is_file()):
        return _with_draws(found, others)
    raise FileNotFoundError(errno.ENOENT, "No such file, folder or set of chains", source)


def _chains_in(folder: Path) -> list[Path]:
    """Archives and tables that need pandas count only if there are no others: most are data."""
    files = folder.iterdir() if folder.is_dir() else ()
    found = {p: m["other"] for p in files if (m := _CHAIN.fullmatch(p.name)) and p.name[0] != "."}
    return in_order([path for path, other in found.items() if not other] or found)


def _with_root(folder: Path, root: str, others: list[Path]) -> list[Path]:
    """The numbered files with this root, or the one without a number."""
    chains = [(p, m) for p in _chains_in(folder) if (m := _CHAIN.fullmatch(p.name))]
    numbered = [p for p, m in chains if m["number"] and root in (m["root"], m["root"].rstrip("_"))]
    bare = [p for p, _ in chains if _stem(p) == root]
    return _one_run(_with_draws(bare + numbered, others), bare)


def _one_run(paths: list[Path], bare: list[Path]) -> list[Path]:
    """run_2023.csv may be a chain of run.csv's run, or another run."""
    bare, numbered = [p for p in paths if p in bare], [p for p in paths if p not in bare]
    if bare and numbered:
        raise ValueError(
            f"{str(bare[0])!r} has {listed(p.name for p in numbered)} beside it, which may be "
            "another run; name the files that you mean"
        )
    return bare or numbered


def _in_folder(folder: Path, others: list[Path]) -> list[Path]:
    chains = _chains_in(folder)
    if (folder / "log.param").is_file():
        # Each restart of MontePython adds files under a new root.
        chains = [path for path in chains if _MONTEPYTHON.fullmatch(path.name)]
        roots = {""} if chains else set()
    else:
        chains = [path for path in chains if not _is_accessory(path)] or chains
        chains = _with_draws(chains, others)
        roots = {_run_of(path)[0] for path in chains}
    if not roots:
        raise ValueError(f"the folder {str(folder)!r} holds no chains; name the files themselves")
    if len(roots) > 1:
        raise ValueError(
            f"the folder {str(folder)!r} holds {len(roots)} runs ({listed(sorted(roots))}); name "
            f"one, as in {str(folder / root_of(chains[0]))!r}, or its files"
        )
    return _one_run(chains, [path for path in chains if not _run_of(path)[1]])


def _described_by(companion: Path, others: list[Path]) -> list[Path]:
    match = _COMPANION.fullmatch(companion.name)
    if not (match and match["root"]):
        return _in_folder(companion.parent, others)
    if found := _with_root(companion.parent, match["root"], others):
        return found
    raise ValueError(f"{str(companion)!r} describes a run, but none of its chains is beside it")
