import subprocess
import sys

from tests.support import ROOT


def test_the_header_is_what_its_script_writes():
    written = subprocess.check_output(
        [sys.executable, ROOT / "csrc/tools/coefficients.py"], text=True
    )
    assert written == (ROOT / "csrc/vector/coefficients.h").read_text()
