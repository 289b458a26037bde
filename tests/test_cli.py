import json
import os
import subprocess
import sys

import numpy as np
import pytest

import mhcv
from mhcv._cli import main
from tests.chain.runs import standard_run
from tests.support import ROOT


@pytest.fixture
def path(tmp_path):
    np.savez(tmp_path / "chain.npz", **standard_run())
    return str(tmp_path / "chain.npz")


def test_the_demo_prints_a_table(capsys):
    assert main(["demo"]) == 0
    out, err = capsys.readouterr()
    assert "variance reduction" in out
    assert "\ndose " in out
    assert err == ""


def test_the_table_and_the_json_are_those_of_estimate(path, capsys):
    expected = mhcv.estimate(mhcv.Chain.load(path), "paper")
    assert main(["estimate", path, "--method", "paper"]) == 0
    assert capsys.readouterr().out == f"{expected}\n"
    assert main(["estimate", path, "--method", "paper", "--json", "--threads", "1"]) == 0
    assert json.loads(capsys.readouterr().out) == expected.to_dict()


@pytest.mark.filterwarnings("always")
def test_json_is_strict_and_warnings_go_to_standard_error(path, capsys):
    np.savez(path, states=np.ones((2, 100, 1)) * [[[0.0]], [[1.0]]])
    assert main(["estimate", path, "--json"]) == 0
    out, err = capsys.readouterr()
    json.loads(out, parse_constant=pytest.fail)
    assert err.startswith("mhcv: warning: ")


@pytest.mark.parametrize("options", [[], ["--json"]])
def test_control_characters_do_not_reach_the_terminal(path, capsys, options):
    np.savez(path, **standard_run(), names=["\x1b[2Ja", "b\r\n\x07", "\x9b\u202e"])
    assert main(["estimate", path, *options]) == 0
    assert capsys.readouterr().out.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        (None, [], "No such file"),
        ({"\x1b[2J\n": [1.0]}, [], "missing the key 'states'"),
        ({"states": ["a"]}, [], "real numbers"),
        ({"states": np.arange(100.0)}, ["--method", "paper"], "proposals"),
        ({"states": np.arange(100.0)}, ["--threads", "0"], "threads"),
        (standard_run() | {"proposal_cov": 100.0}, [], "--no-check"),
    ],
)
def test_bad_input_is_one_line_and_status_2(tmp_path, capsys, arrays, options, message):
    path = tmp_path / "odd\nname.npz"
    if arrays is not None:
        np.savez(path, **arrays)
    assert main(["estimate", str(path), *options]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert message in err
    assert err.removesuffix("\n").isprintable()


@pytest.mark.parametrize("arguments", [[], ["estimate"], ["estimate", "x", "--method", "best"]])
def test_bad_usage_is_one_line_and_status_2(capsys, arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert capsys.readouterr().err.count("\n") == 1


def run_module(path, **options):
    command = [sys.executable, "-m", "mhcv", "estimate", path, "--method", "plain"]
    return subprocess.run(command, cwd=ROOT, stderr=subprocess.PIPE, text=True, **options)


def test_a_terminal_that_lacks_a_character(path):
    np.savez(path, **standard_run(), names=["α", "β", "γ"])
    done = run_module(path, stdout=subprocess.PIPE, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr) == (0, "")
    assert "\\u03b1" in done.stdout


def test_a_reader_that_leaves_gets_no_traceback(path):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        assert run_module(path, stdout=pipe).stderr == ""
