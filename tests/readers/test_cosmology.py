"""Cobaya, GetDist and MontePython."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mhcv
from tests.support import peer, shared

ROWS = "2 1.5 0.25 3.5 0.875\n1 0.75 0.5 2.5 1.25\n4 2.25 0.75 1.5 1.125\n"
YAML = """
sampler: {mcmc: {temperature: 1}}
params:
  a: {prior: {min: 0, max: 1}}
  fixed: {value: 3}
  b: {prior: {dist: lognorm, s: 1}}
  ab: {derived: true}
"""
LOG_PARAM = """
data.parameters['a'] = [0.5, 0, 1, 0.1, 1, 'cosmo']
data.parameters['fixed'] = [3, 3, 3, 0, 1, 'cosmo']
data.parameters['ab'] = [0, None, None, 0, 1, 'derived']
data.parameters['b'] = [2, 0, -1, 0.1, 0.01, 'nuisance']
"""
RUNS = {
    "cobaya": {"r.1.txt": "# weight minuslogpost a b ab\n" + ROWS, "r.updated.yaml": YAML},
    "getdist": {
        "r_1.txt": ROWS,
        "r.paramnames": "a \\alpha\nb b\nab* a b\n",
        "r.ranges": "a 0 1\nb 0 N",
    },
    "montepython": {"r__1.txt": ROWS, "log.param": LOG_PARAM},
}


@pytest.fixture
def read(tmp_path):
    def written(code, old="", new="", **files):
        for name, text in (RUNS[code] | files).items():
            if text is not None:
                (tmp_path / name).write_text(text.replace(old, new))
        return mhcv.read(tmp_path)

    return written


@pytest.mark.parametrize("code", RUNS)
def test_the_state_is_what_was_sampled_and_the_values_are_everything(read, code):
    chain, rows = read(code), np.loadtxt(ROWS.splitlines())
    assert (chain.names, list(chain.values)) == (("a", "b"), ["a", "b", "ab"])
    assert_array_equal(chain.counts[0], rows[:, 0])
    assert_array_equal(chain.log_density[0], -rows[:, 1])
    assert_array_equal(chain.states[0], rows[:, 2:4])
    assert_array_equal(chain.values["ab"][0], rows[:, 4])
    assert_array_equal(chain.bounds, [[0, 0], [1, np.inf]])


@pytest.mark.parametrize("code", RUNS)
def test_fractional_weights_are_importance_weights(read, code):
    chain = read(code, "4 2.25", "0.01 2.25")
    assert chain.counts is None
    assert_allclose(chain.weights[0] / chain.weights[0][1], [2, 1, 0.01])


@pytest.mark.parametrize(
    ("code", "files"), [("cobaya", {}), ("getdist", {"r.properties.ini": "temperature = 2\n"})]
)
def test_a_tempered_run_is_reweighted(read, code, files):
    chain = read(code, "temperature: 1", "temperature: 2", **files)
    tempered = -np.loadtxt(ROWS.splitlines())[:, 1]
    assert_allclose(chain.log_density[0], 2 * tempered)
    assert_allclose(chain.weights[0] / chain.weights[0][0], np.exp(tempered - tempered[0]))
    assert_array_equal(chain.counts[0], [2, 1, 4])


def test_without_its_settings_cobayas_density_is_left_out(read):
    chain = read("cobaya", **{"r.updated.yaml": None})
    assert chain.log_density is None
    assert any("r.updated.yaml" in note for note in chain._notes)


def test_a_dummy_density_is_left_out(read):
    assert read("getdist", **{"r_1.txt": "1 0 0.25 3.5 1\n1 0 0.5 2.5 2\n"}).log_density is None


def test_nothing_is_run(read, tmp_path):
    mark = tmp_path / "ran"
    python = f"likelihood: !!python/object/apply:os.mkdir ['{mark}']\nsampler:"
    assert read("cobaya", "sampler:", python).names == ("a", "b")
    (tmp_path / "r.1.txt").unlink()
    call = f"__import__('os').mkdir('{mark}')"
    assert read("montepython", **{"log.param": call + LOG_PARAM}).names == ("a", "b")
    with pytest.raises(ValueError, match=r"line 2: .*never run"):
        read("montepython", "0.5, 0, 1", f"{call}, 0, 1")
    assert not mark.exists()


def test_montepython_drops_the_steps_before_its_last_update(read):
    chain = read("montepython", "\n4 ", "\n# After 2 accepted steps: update proposal\n4 ")
    assert_array_equal(chain.counts, [[4]])


def test_montepythons_derived_columns_come_in_two_groups(read):
    extra = "data.parameters['z'] = [0, None, None, 0, 1, 'derived_lkl']"
    files = {"log.param": extra + LOG_PARAM, "r__1.txt": ROWS.replace("\n", " 9\n")}
    assert_array_equal(read("montepython", **files).values["z"], [[9, 9, 9]])


@pytest.mark.parametrize(
    ("folder", "dim", "burn_in"), [("planck", 27, 60), ("des", 15, 0), ("montepython", 21, 600)]
)
def test_real_runs_lose_their_climb_and_keep_the_rest(folder, dim, burn_in):
    peer("yaml")
    whole, kept = (mhcv.read(shared(f"data/chains/{folder}"), discard=n) for n in (0, None))
    assert len(kept.names) == dim
    for before, after in zip(whole.counts, kept.counts, strict=True):
        assert burn_in <= before.sum() - after.sum() < 0.4 * before.sum()


def test_a_real_file_of_another_run_is_noticed(tmp_path):
    peer("yaml")
    shutil.copy(shared("data/chains/des/des.1.txt"), tmp_path)
    shutil.copy(shared("data/chains/planck/planck.updated.yaml"), tmp_path / "des.updated.yaml")
    with pytest.raises(ValueError, match="has no column for the parameter"):
        mhcv.read(tmp_path)


@pytest.mark.parametrize(
    "code", ["0 if a < 0.9 else -np.inf", "stats.norm.logpdf(a if a < 0.9 else np.inf)"]
)
def test_a_further_prior_may_hide_a_wall(read, code):
    chain = read("cobaya", "params:", f"prior: {{cut: 'lambda a: {code}'}}\nparams:")
    assert any("further prior" in note for note in chain._notes)


@pytest.mark.filterwarnings("error")
def test_a_further_gaussian_prior_hides_none(read):
    code = "lambda a, b: stats.norm.logpdf(a+1.6*b, loc=9.5, scale=3.0)"
    read("cobaya", "params:", f"prior: {{SZ: '{code}'}}\nparams:")


@pytest.mark.parametrize("code", RUNS)
def test_a_density_without_the_volume_of_the_prior_is_marked(read, code):
    chain = mhcv.read(read(code), discard=1)
    assert any("prior's volume" in note for note in chain._evidence_notes) == (code != "cobaya")
