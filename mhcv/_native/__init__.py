"""The compiled modules: thin Cython bindings of csrc/ that release the GIL."""

from importlib.util import find_spec
from pathlib import Path

_HERE = Path(__file__).parent

if any(find_spec(f"{__name__}.{stub.stem}") is None for stub in _HERE.glob("*.pyi")):
    raise ImportError(
        f"mhcv has not been built for this Python in {_HERE.parents[1]}. Run `pip install -e .` "
        "there, or `make demo` and then .venv/bin/python. If mhcv is already installed, start "
        "Python in another folder, since this checkout hides it."
    )
