import csv
import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import mhcv
from mhcv._cli import main
from tests.chain.runs import standard_run
from tests.support import ROOT, for_release, peer, shared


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


def test_the_options_of_summary_are_those_of_python(capsys):
    root = str(shared("data/chains/stan") / "bernoulli")
    expected = mhcv.summary(root, discard=0.25, drop=[0, 2], quantiles=[0.1, 0.9])
    flags = "--discard 0.25 --drop 0 2 --quantiles 0.1 0.9 --json"
    assert main(["summary", root, *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out) == expected.to_dict()
    assert expected.draws == 1500


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
def test_csv_holds_every_digit_and_no_formula(path, capsys):
    np.savez(path, **standard_run(), names=["=1+1", " @a", 'b,"c";=d'])
    expected = mhcv.summary(path)
    assert main(["summary", path, "--csv"]) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert [row["name"] for row in rows] == ["'=1+1", "' @a", 'b,"c";=d']
    assert [float(row["mcse"]) for row in rows] == expected.mcse.tolist()
    assert [float(row["95%"]) for row in rows] == expected.quantiles[2].tolist()


@pytest.mark.parametrize(
    ("only", "names"),
    [
        (["tau", "L[1,0]", "tau"], ["tau", "L[1, 0]"]),
        (["L"], ["L[0, 0]", "L[1, 0]"]),
        (["ta*"], ["tau", "tau2"]),
    ],
)
def test_only_some_rows(path, capsys, only, names):
    x = np.random.default_rng(0).standard_normal((1, 500))
    values = {"tau": x, "tau2": x**2, "L": np.stack([x + 1, x + 2], axis=2)[..., None]}
    mhcv.Chain(x[..., None], values=values).save(path)
    whole = mhcv.summary(path)
    assert main(["summary", path, "--json", "--only", *only]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert shown["names"] == names
    assert shown["mean"] == [whole.mean[whole.names.index(name)] for name in names]


def test_messages_name_flags(tmp_path, capsys):
    rows = "".join(f"{c},{'-inf' if c else -1},{c + n / 4}\n" for c in range(3) for n in range(3))
    (tmp_path / "a.csv").write_text("chain,log_density,x\n" + rows)
    assert main(["summary", str(tmp_path)]) == 2
    assert "--drop 1 2" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize(
    "folder",
    ["arviz", "emcee", "getdist", "stan", *map(for_release, ["des", "montepython", "planck"])],
)
def test_every_real_file_gives_a_summary_or_names_the_cause(folder, capsys):
    peer("h5py"), peer("yaml")
    refused = {}
    for path in sorted(shared(f"data/chains/{folder}").iterdir()):
        status = main(["summary", str(path), "--json"])
        out, err = capsys.readouterr()
        if status:
            refused[path.name] = err
            continue
        result = json.loads(out)
        keys = ("mean", "mcse", "plain_mean", "plain_mcse")
        mean, mcse, plain, plain_mcse = (np.array(result[key], float) for key in keys)
        assert np.isfinite(mean).all(), path
        assert not (abs(mean - plain) > 5 * np.hypot(mcse, plain_mcse)).any(), path
    assert all("diagnostic" in n and "pass Stan's output" in err for n, err in refused.items())


@pytest.mark.filterwarnings("always")
def test_json_is_strict_and_warnings_go_to_standard_error(path, capsys):
    np.savez(path, states=np.ones((2, 100, 1)) * [[[0.0]], [[1.0]]])
    assert main(["estimate", path, "--json"]) == 0
    out, err = capsys.readouterr()
    json.loads(out, parse_constant=pytest.fail)
    assert err.startswith("mhcv: warning: ")


@pytest.mark.parametrize("options", [[], ["--json"], ["--csv"]])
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
        ({"states": np.arange(100.0)}, ["--only", "y"], "the names are x"),
        ({"states": np.arange(100.0)}, ["--discard", "100"], "none of the 100 steps"),
        ({"states": np.arange(100.0)}, ["--quantiles", "50"], "quantiles"),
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


@pytest.mark.filterwarnings("always")
def test_the_advice_to_drop_has_every_number_of_the_file(path, capsys):
    x = np.random.default_rng(0).normal(size=(10, 400, 2))
    x[7] += 1e4
    mhcv.Chain(x, independent=False, check=False).save(path)
    assert main(["estimate", path, "--drop", "2"]) == 0
    for text in capsys.readouterr():
        assert "use --drop 2 7 (numbered 7 in the source)" in text
    with pytest.warns(mhcv.DiagnosticWarning) as caught:
        mhcv.estimate(mhcv.read(path, drop=2).drop(3))
    assert "chain.drop([5]), or drop=[2, 4, 7]" in str(caught[0].message)


def test_csv_reports_the_notes_of_the_estimate(path, capsys, monkeypatch):
    result = replace(mhcv.estimate(path, "plain"), notes=("bounds= declares a box",))
    monkeypatch.setattr("mhcv._cli.estimate", lambda *_, **__: result)
    assert main(["estimate", path, "--csv"]) == 0
    assert capsys.readouterr().err == "mhcv: note: --bounds declares a box\n"


def test_bounds_may_be_negative_or_infinite(path, monkeypatch):
    mhcv.Chain(np.random.default_rng(0).random((300, 3)), names=["a", "b", "c"]).save(path)
    seen = []
    monkeypatch.setattr(
        "mhcv._cli.estimate", lambda c, *_, **__: seen.append(c) or mhcv.estimate(c)
    )
    assert (
        main(["estimate", path, *["--bounds", "a", "-inf", "1", "--bounds", "c", "-1e-3", "inf"]])
        == 0
    )
    np.testing.assert_array_equal(seen[0].bounds, [[-np.inf, -np.inf, -1e-3], [1, np.inf, np.inf]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--bounds y 0 1", "--bounds y matches no row"),
        ("--bounds x 1 -1", "a low and a higher end"),
        ("--bounds x 0 one", "a low and a higher end"),
        ("--plot nowhere/x.png", "no folder nowhere"),
        ("--plot x.doc", "must end in"),
    ],
)
def test_bad_options_are_refused_before_the_estimate(path, capsys, monkeypatch, options, message):
    peer("matplotlib")
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setattr("mhcv._cli.estimate", None)
    assert main(["estimate", path, *options.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_plot_that_fails_does_not_lose_the_table(path, capsys, monkeypatch):
    def full(*_):
        raise OSError("no space left")

    peer("matplotlib")
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setattr("mhcv._cli._plot", full)
    assert main(["estimate", path, "--method", "plain", "--plot", f"{path}.png"]) == 2
    assert "x[0]" in capsys.readouterr().out


def test_the_evidence_of_stan_says_what_it_needs_and_lacks(tmp_path, capsys):
    x = np.random.default_rng(0).normal(size=1000)
    options = {"delimiter": ",", "comments": ""}
    rows, header = np.c_[-(x**2) / 2, np.ones(1000), x], "lp__,accept_stat__,x"
    np.savetxt(out := tmp_path / "out.csv", rows, header=header, **options)
    assert main(["evidence", str(out)]) == 2
    assert "diagnostic_file=" in capsys.readouterr().err
    np.savetxt(
        tmp_path / "diagnostic.csv", np.c_[rows, x, x], header=header + ",p_x,g_x", **options
    )
    assert main(["evidence", str(out)]) == 0
    assert "Stan drops the constants" in capsys.readouterr().out
    assert "constants" not in str(mhcv.estimate(out, "plain"))


def test_bench_prints_agreements(capsys, monkeypatch):
    for name, value in {"_POINTS": 200, "_NUMBERS": 10_000, "_ROUNDS": 1, "_READING": 0}.items():
        monkeypatch.setattr(f"mhcv._bench.{name}", value)
    assert main(["bench"]) == 0
    _, *rows, machine, _ = capsys.readouterr().out.splitlines()
    assert len(rows) == 14
    assert max(float(row.split()[-1]) for row in rows) < 1e-9
    assert machine.startswith("instruction set")
