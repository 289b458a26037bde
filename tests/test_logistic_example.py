"""examples/logistic.py fits real files, and reads them however they were saved."""

import json
import runpy
import sys

import numpy as np
import pytest

from tests.support import ROOT, shared

EXAMPLE = runpy.run_path(str(ROOT / "examples" / "logistic.py"))
CLEAN = "dose,âge,y\n0.5,1200,1\n-1.25,30,0\n"


def run(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["logistic.py", *map(str, arguments)])
    EXAMPLE["main"]()


def test_it_prints_the_posterior_means(monkeypatch, capsys):
    run(monkeypatch, shared("data/logistic/ripley.csv"), "--draws", 2000)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:4]]
    truth = json.loads(shared("reference/logistic.json").read_text())["ripley"]["mean"]
    assert [row[0] for row in rows] == ["intercept", "xs", "ys"]
    np.testing.assert_allclose([float(row[1]) for row in rows], truth, atol=0.01)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
        "sep=;\ndose;âge;y\n0,5;1.200;1\n-1,25;30;0\n;;\n".encode(),
        'Trial 7,,\n\n"dose", âge ,y,\n.5,"1,200",TRUE,\n# note\n−125e-2,30,no,\n'.encode(),
    ],
)
def test_other_ways_of_saving_give_the_same_table(tmp_path, data):
    (tmp_path / "data.csv").write_bytes(data)
    names, table = EXAMPLE["read_table"](EXAMPLE["decode"](tmp_path / "data.csv", None), None)
    assert names == ["dose", "âge", "y"]
    np.testing.assert_array_equal(table, [[0.5, 1200, 1], [-1.25, 30, 0]])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "needs a header"),
        (b"1,0\n2,1\n3,0\n", "needs a header"),
        (CLEAN.encode("cp1252"), "--encoding"),
        (b"a,b,y\n1,2,0\n2,,1\n3,1,0\n", "line 3, column 'b'"),
        (b"a,y\n1,0\n#N/A,1\n3,1\n", "line 3, column 'a'"),
        (b"a,note,y\n1,so so,0\n2,fine,1\n", "line 2, column 'note'"),
        (b"a;y\n1.200;0\n3;1\n", "--decimal"),
        (b"a,y\n1,1\n2,2\n", "must be 0 or 1"),
        (b"a,y\n1,1\n1,0\n", "'a' is constant"),
        (b"a,y\n1,1\n2,0\n", "separable"),
    ],
)
def test_a_file_that_cannot_be_fitted_gets_one_line(monkeypatch, capsys, tmp_path, data, message):
    (tmp_path / "data.csv").write_bytes(data)
    with pytest.raises(SystemExit, match="2"):
        run(monkeypatch, tmp_path / "data.csv")
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
