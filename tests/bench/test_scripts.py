"""The benchmark scripts, run in their quick forms as a user would run them."""

import re
import subprocess
import sys

import numpy as np
import pytest

from tests.support import ROOT, peer, program, shared

pytestmark = pytest.mark.slow


def run(script, *arguments, cwd):
    command = [sys.executable, ROOT / "bench" / script, "--quick", *map(str, arguments)]
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return result.stdout


def cells(output, label):
    (line,) = (line for line in output.splitlines() if line.startswith(f"| {label} "))
    return [cell.strip() for cell in line.strip("|").split("|")]


@pytest.mark.release
def test_every_table_and_figure_of_the_paper(tmp_path):
    peer("matplotlib")
    output = run("paper.py", "--data", shared("data"), "--results", tmp_path, cwd=tmp_path)
    tables = ["gaussian", "mixture", "logistic-rwm", "logistic-mala", "volatility"]
    assert re.findall(r"^## (.+)$", output, re.MULTILINE) == tables
    assert output.count('4 runs of "paper" and 4 of "auto"') == len(tables)
    assert len(list(tmp_path.glob("quick/figures/*.png"))) == 3
    # 400 squared errors a side put the log of the gain within 0.1: a factor of two is 7 of those.
    _, _, published, ours, *_ = cells(output, "MALA, d = 100")
    assert published == "97"
    assert 0.5 < float(ours.split()[0]) / 97 < 2


@pytest.mark.release
def test_it_resumes_without_the_data_and_says_where_they_are(tmp_path):
    arguments = ["--data", tmp_path, "--results", tmp_path, "--runs", 2, "--auto-runs", 0]
    arguments += ["--table", "mixture", "--table", "logistic-rwm", "--jobs", 1]
    first = run("paper.py", *arguments, cwd=tmp_path)
    assert "UCI" in first
    assert "Chains to run: 12." in first

    (lost,) = tmp_path.glob("quick/*/mixture/10-2/paper-1.npz")
    with np.load(lost) as record:
        means = record["mean"]
    lost.unlink()
    second = run("paper.py", *arguments, cwd=tmp_path)
    assert "Chains to run: 1." in second
    with np.load(lost) as record:
        np.testing.assert_array_equal(record["mean"], means)


@pytest.mark.release
def test_the_speed_tables_that_need_no_peer(tmp_path):
    program("cc")
    tables = [
        "ncx2",
        "building",
        "cores",
        "overhead",
        "length",
        "fitting",
        "floors",
        "stein",
        "import",
    ]
    options = [f"--table={table}" for table in tables]
    output = run("speed.py", "--data", shared("data"), *options, cwd=tmp_path)
    assert output.count("\n| ---") == len(tables)


def test_the_release_is_timed_in_a_process_of_its_own(tmp_path):
    from bench.timing import release

    (tmp_path / "mhcv").mkdir()
    (tmp_path / "mhcv/__init__.py").write_text("Chain = None")
    with release._process(tmp_path, "baseline") as process:
        assert process.submit(release.jobs.location).result() == str(tmp_path / "mhcv/__init__.py")
    with pytest.raises(RuntimeError, match="was to come from"):
        release._process(tmp_path / "mhcv", "baseline")


@pytest.mark.release
def test_the_peers_sample_the_same_posterior():
    peer("blackjax")
    from bench.problems import Logistic
    from bench.timing import peers
    from bench.timing.workloads import stein_corrected

    problem = Logistic("ripley", shared("data"))
    truth = problem.truth
    # Each bound is over five standard errors.
    for kernel in ("rwm", "mala"):
        states = peers.coefficients(
            problem, np.asarray(peers.metropolis(problem, kernel, 20_000)())
        )
        ours = problem.sample(kernel, 20_000, 1).accept_prob.mean()
        assert np.mean(np.diff(states[:, 0]) != 0) == pytest.approx(ours, abs=0.04)
        assert np.all(np.abs(states.mean(axis=0) - truth.mean) < 0.15 * truth.sd)
    corrected = stein_corrected(*map(np.asarray, peers.nuts(problem, 5000)()))
    error = peers.coefficients(problem, corrected).mean(axis=0) - truth.mean
    assert np.all(np.abs(error) < 0.003 * truth.sd)
