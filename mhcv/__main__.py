"""`python -m mhcv`, the same as the command `mhcv`."""

from ._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
