"""What CmdStan has just sampled, and its own summaries."""

import inspect
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mhcv
from mhcv._cli import main
from tests.installs import once, run
from tests.pages import blocks
from tests.readers.truth import assert_right
from tests.support import peer, program, shared

pytestmark = pytest.mark.slow

TRUTH = {"theta": 0.25, "rate": 3, "shares[3]": 0.5, "m[1,2]": 2, "m[2,1]": 3, "wait": 0.4}


@pytest.fixture(scope="module")
def stan(builds):
    """A folder with conda-forge's CmdStan in `env`, and model.stan compiled by it."""
    micromamba = program("micromamba")

    def make(folder):
        env = folder / "env"
        run(micromamba, "create", "-yq", "-p", env, "-c", "conda-forge", "cmdstan", cwd=folder)
        shutil.copy(Path(__file__).with_name("model.stan"), folder)
        run(micromamba, "run", "-p", env, "make", folder / "model", cwd=env / "bin/cmdstan")

    return once(builds / "stan", make)


@pytest.fixture
def workplace(stan, tmp_path, monkeypatch):
    """The current folder holds the model and its program."""
    for name in ("model.stan", "model"):
        shutil.copy2(stan / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CMDSTAN", str(stan / "env/bin/cmdstan"))
    peer("cmdstanpy")
    return tmp_path


def test_the_page(workplace):
    python, shell, contrast = blocks("docs/stan.md")
    names = contrast.run(python.run({}))
    assert_right(names["result"], TRUTH)
    assert_right(names["chosen"], {"gap": 1, "rate": 3})
    sample, summarise = map(str.split, shell.text.splitlines())
    run(*sample, cwd=workplace)
    assert main(summarise[1:]) == 0
    assert_right(mhcv.summary(summarise[2]), TRUTH)


def test_an_installed_wheel_takes_a_fit_to_a_contrast_and_a_table(workplace, installed):
    python, _, contrast = blocks("docs/stan.md")
    where = "import sys; assert mhcv.__file__.startswith(sys.prefix)"
    printed = installed.run("-c", "\n".join([python.text, where, contrast.text]), cwd=workplace)
    (gap,) = re.findall(r"(?m)^gap +& +\$([\d.]+)\$", printed.partition(r"\begin{tabular}")[2])
    assert float(gap) == pytest.approx(1, abs=0.02)


def test_thinned_warm_up_and_a_generated_quantity(workplace):
    sampling = "sample num_chains=2 num_warmup=301 num_samples=2000 thin=2 save_warmup=true"
    output = "random seed=1 output file=out.csv diagnostic_file=latent.csv"
    run("./model", *sampling.split(), *output.split(), cwd=workplace)
    result = mhcv.summary("out")
    assert result.draws == 2000
    assert_right(result, TRUTH | {"success": 0.25})


def test_a_fit_without_gradients(workplace):
    fit = peer("cmdstanpy").CmdStanModel(stan_file="model.stan").sample(chains=2, seed=1)
    assert_right(mhcv.summary(fit), TRUTH, reduced=False)
    assert_array_equal(mhcv.read(fit.draws_pd(), discard=0).values["rate"].ravel(), fit.rate)


@pytest.mark.filterwarnings("ignore::mhcv.DiagnosticWarning")
@pytest.mark.parametrize("root", ["bernoulli", "mixture", "schools", "warmup"])
def test_the_plain_columns_are_stansummarys(stan, tmp_path, root):
    paths = sorted(shared("data/chains/stan").glob(f"{root}_*.csv"))
    run(stan / "env/bin/cmdstan/bin/stansummary", "-s", "10", "-c", "out.csv", *paths, cwd=tmp_path)
    ours = mhcv.summary(paths, method="plain")
    theirs = peer("pandas").read_csv(tmp_path / "out.csv", comment="#", index_col=0)
    assert {name for name in theirs.index if not name.endswith("__")} == set(ours.names)
    theirs = theirs.loc[list(ours.names)]
    assert_allclose(ours.plain_mean, theirs["Mean"], rtol=1e-7)
    assert_allclose(ours.sd, theirs["StdDev"], rtol=1 / ours.draws)
    assert (
        np.abs(ours.plain_quantiles.T - theirs[["5%", "50%", "95%"]]).max(axis=1) <= 0.1 * ours.sd
    ).all()


def bridgestan_model(folder, a, b):
    """BridgeStan's StanModel on beta_model.c. The symbols that it only looks up do nothing."""
    bridgestan, source = peer("bridgestan"), Path(__file__).with_name("beta_model.c")
    wanted = set(re.findall(r"stanlib\.(bs_\w+)", inspect.getsource(bridgestan.StanModel)))
    rest = [f"void {name}(void) {{}}" for name in wanted if f"{name}(" not in source.read_text()]
    version = zip(("major", "minor", "patch"), bridgestan.__version__.split("."), strict=True)
    rest += [f"int bs_{part}_version = {number};" for part, number in version]
    (folder / "rest.c").write_text("\n".join(rest))
    library, options = folder / f"beta_{a}_{b}.so", [f"-DA={a}", f"-DB={b}", "-shared", "-fPIC"]
    run(program("cc"), *options, "-o", library, source, "rest.c", "-lm", cwd=folder)
    return bridgestan.StanModel(library)


def test_a_bridgestan_model_for_files_and_for_arviz(tmp_path):
    paths = sorted(map(str, shared("data/chains/stan").glob("bernoulli_*.csv")))
    right, wrong = bridgestan_model(tmp_path, 3, 9), bridgestan_model(tmp_path, 3, 10)
    for source in (paths, peer("arviz").from_cmdstan(paths)):
        assert_right(mhcv.summary(source, model=right), {"theta": 0.25})
        with pytest.raises(ValueError, match="not the one that made these draws"):
            mhcv.read(source, model=wrong)
