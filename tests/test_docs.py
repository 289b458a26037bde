"""The code in the README and the manual runs, and their links and signatures are true."""

import doctest
import inspect
import os
import re
import shlex
import shutil
import sys

import numpy as np
import pytest

import mhcv
from tests.installs import run
from tests.pages import PAGES, blocks
from tests.support import ROOT, peer, shared

# These are run against the true answers, in chain/test_samplers.py and in readers/.
RUN_ELSEWHERE = ("docs/r.md", "docs/samplers.md", "docs/stan.md")
# So are the shell commands of this one, in streaming/test_embedding.py.
BUILT_ELSEWHERE = "docs/embedding.md"
HEAVY_PEERS = r"\b(?:import|from) (arviz|blackjax|cffi|cobaya|distributed|emcee|jax|numba|pymc)\b"


def case(page):
    """A page is slow if it needs a heavy peer, or an installed package for its commands."""
    slow = any(b.language == "sh" or re.search(HEAVY_PEERS, b.text) for b in blocks(page))
    return pytest.param(page, marks=[pytest.mark.slow] if slow else [])


def without_long_commands(script):
    """CI itself runs the builds and the tests, and benchmarks take too long: check their form."""
    lines = []
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        while words and re.match(r"\w+=", words[0]):
            words.pop(0)
        command = " ".join(words)
        if re.match(
            r"make (demo|test(-\w+)?|bench|lint|docs|-C csrc .*(check|test|install).*)$",
            command,
        ):
            run("make", "--dry-run", *words[1:], cwd=ROOT)
        elif re.match(r"(\S*python -m )?\S*pip install", command):
            declared = (ROOT / "pyproject.toml").read_text()
            for extra in re.findall(r"\w+", " ".join(re.findall(r"\[(.*?)\]", command))):
                assert f"\n{extra} = [" in declared, line
        elif re.match(r"\S*python bench/", command):
            usage = run(sys.executable, words[1], "--help", cwd=ROOT, PYTHONPATH=str(ROOT))
            assert all(word.split("=")[0] in usage for word in words if word[:2] == "--"), line
        elif command.startswith(".ci/"):
            assert os.access(ROOT / words[0], os.X_OK), line
        elif not re.match(r"git clone|cd mhcv$", command):
            lines.append(line)
    return "\n".join(lines)


def run_commands(script, folder, installed):
    """Run them in what looks like a checkout, less the package, which would hide the wheel."""
    if not (folder / ".venv").exists():
        (folder / ".venv").symlink_to(installed.folder)
        for part in ("csrc", "examples"):
            shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("build"))
    if "../shared" in script and not (folder.parent / "shared").exists():
        (folder.parent / "shared").symlink_to(shared("."))
    path = f"{installed.python.parent}{os.pathsep}{os.environ['PATH']}"
    run("bash", "-euo", "pipefail", "-c", script, cwd=folder, PATH=path)


def squeezed(code):
    return " ".join(code.split())


def assert_is_an_excerpt(block):
    """Code in another language comes from a file that the tests compile; `...` marks a gap."""
    parts = map(squeezed, re.split(r"(?m)^\s*\.\.\.\s*$", block.text))
    pattern = ".*".join(map(re.escape, parts))
    files = [*(ROOT / "examples").glob("*.*"), *(ROOT / "csrc").glob("*.[ch]")]
    found = any(re.search(pattern, squeezed(file.read_text())) for file in files)
    assert found, f"{block.page}:{block.line} is in no file of examples/ or csrc/"


@pytest.mark.parametrize("page", [case(page) for page in PAGES if page not in RUN_ELSEWHERE])
def test_the_code_blocks(page, tmp_path, monkeypatch, request):
    folder = tmp_path / "checkout"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        if block.language == "python":
            for package in re.findall(HEAVY_PEERS, block.text):
                peer(package)
            block.run(namespace)
        elif block.language == "sh":
            if page != BUILT_ELSEWHERE and (script := without_long_commands(block.text).strip()):
                run_commands(script, folder, request.getfixturevalue("installed"))
        elif block.language != "text":
            assert_is_an_excerpt(block)


@pytest.mark.parametrize("page", PAGES)
def test_no_block_is_overlooked(page):
    assert (ROOT / page).read_text().count("```") == 2 * len(blocks(page))


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`]*`", "", (ROOT / page).read_text())
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    "function", [mhcv.estimate, mhcv.summary, mhcv.sample, mhcv.integrate, mhcv.Chain]
)
def test_the_examples_in_docstrings(function):
    test = doctest.DocTestParser().get_doctest(
        function.__doc__, {"mhcv": mhcv, "np": np}, "", None, 0
    )
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert (failed, attempted > 0) == (0, True)


def test_the_api_page_is_complete_and_current():
    page = (ROOT / "docs/api.md").read_text()
    owners = {"": mhcv} | {f"{n}.": getattr(mhcv, n) for n in ("models", "kernels", "plot")}
    public = {f"{p}{n}": getattr(m, n) for p, m in owners.items() for n in m.__all__}
    for kind in (mhcv.Chain, mhcv.Estimate, mhcv.Accumulator):
        methods = inspect.getmembers(kind, inspect.isroutine)
        public |= {
            f"{kind.__name__}.{n}": method
            for n, method in methods
            if n[0] != "_" and callable(method)
        }
    for name, thing in public.items():
        assert f"`{name}" in page or f"`mhcv.{name}" in page, name
        if name not in ("DiagnosticWarning", "Estimate", "models.Model") and (
            inspect.isroutine(thing) or inspect.isclass(thing)
        ):
            parameters = inspect.signature(thing).parameters.values()
            bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
            assert f"{name}{inspect.Signature(bare)}".replace("'", '"') in page
