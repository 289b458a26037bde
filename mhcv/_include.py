"""Where the C header and sources are."""

from pathlib import Path


def get_include() -> str:
    """Return the folder of `mhcv.h`.

    The C sources are there too: compile its `*.c` with your own program, or copy the folder.
    """
    package = Path(__file__).resolve().parent
    checkout = package.parent / "csrc"
    installed = package / "include"
    return str(installed if (installed / "mhcv.h").is_file() else checkout)
