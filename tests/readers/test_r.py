"""The manual's page for R, on what brms has just sampled."""

import os
import sys
from pathlib import Path

import pytest

from tests.installs import run
from tests.pages import blocks
from tests.support import program

CHECKS = """
ours <- table[match(c("b[1]", "b[2]"), table$name), ]
stopifnot(abs(ours$plain_mean - fixef(fit)[-1, "Estimate"]) < 1e-5, ours$variance_reduction > 2)
write.csv(as_draws_df(fit), "draws.csv")
plain <- read.csv(text = system2("mhcv", c("summary", "draws.csv", "--csv"), stdout = TRUE))
stopifnot(abs(plain$mean[plain$name == "b_zBase"] - ours$plain_mean[1]) < 1e-5)
"""


@pytest.mark.release
def test_the_page(tmp_path):
    micromamba, env = program("micromamba"), tmp_path / "env"
    run(
        micromamba,
        "create",
        "-yq",
        "-p",
        env,
        "-c",
        "conda-forge",
        "r-brms",
        "r-cmdstanr",
        cwd=tmp_path,
    )
    (block,) = blocks("docs/r.md")
    (tmp_path / "page.R").write_text(block.text + CHECKS)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = run(micromamba, "run", "-p", env, "Rscript", "page.R", cwd=tmp_path, PATH=path)
    assert r"sd\_1[1]" in printed.partition(r"\begin{tabular}")[2]
