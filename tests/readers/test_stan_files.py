"""Stan's files of several versions, as they are found."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mhcv
from tests.support import peer, shared


@pytest.fixture
def stan():
    return shared("data/chains/stan")


@pytest.fixture
def schools(stan, tmp_path):
    for path in stan.glob("schools*"):
        shutil.copyfile(path, tmp_path / path.name)
    return tmp_path


def edit(path, change):
    path.write_text(change(path.read_text()))


def test_lp_is_never_paired_with_constrained_draws(stan):
    chain = mhcv.read(stan / "bernoulli")
    assert (chain.log_density, chain.gradients) == (None, None)
    assert chain.values["theta"].shape == (4, 1000)
    assert ["diagnostic_file=" in note for note in chain._notes] == [True]


def test_the_gradient_is_that_of_the_model(stan):
    chain = mhcv.read(stan / "schools")
    y, sigma = np.array([[28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]])
    z, mu, tau = chain.states[..., :8], chain.states[..., 8:9], np.exp(chain.states[..., 9:])
    assert_allclose(tau[..., 0], chain.values["tau"], rtol=1e-6)
    expected = -z + tau * (y - mu - tau * z) / sigma**2
    assert_allclose(chain.gradients[..., :8], expected, atol=1e-5)
    assert list(chain.values)[7:11] == ["theta_trans[8]", "mu", "tau", "theta[1]"]


def test_no_file_declares_that_its_density_is_smooth(stan):
    whole = mhcv.read(stan / "schools")
    diverged = np.flatnonzero(whole.divergent.any(axis=1))
    assert not whole.smooth
    assert not mhcv.read(stan / "schools", drop=diverged).smooth


def test_diagnostic_files_are_matched_by_their_draws_and_not_their_names(schools):
    expected = mhcv.read(schools)
    (schools / "schools-diagnostic_1.csv").rename(schools / "schools-diagnostic_5.csv")
    edit(schools / "schools_2.csv", lambda text: text.replace(",", ";").replace(".", ","))
    edit(schools / "schools_2.csv", lambda text: text.replace("s,", "s.").replace("a,", "a."))
    for source in (schools, schools / "schools*"):
        assert_array_equal(mhcv.read(source).gradients, expected.gradients)


def test_a_diagnostic_file_of_another_run_is_not_used(schools):
    shutil.copy(schools / "schools-diagnostic_2.csv", schools / "schools-diagnostic_1.csv")
    chain = mhcv.read(schools)
    assert chain.gradients is None
    assert any("diagnostic file" in note and "schools_1.csv" in note for note in chain._notes)


def test_a_run_in_progress(schools):
    expected = mhcv.read(schools)
    edit(schools / "schools_1.csv", lambda text: text[: len(text) // 2])
    edit(schools / "schools-diagnostic_2.csv", lambda text: text[: len(text) // 3])
    chain = mhcv.read(schools)
    assert [round(len(part), -2) for part in chain.states] == [500, 300, 1000, 1000]
    for c, part in enumerate(chain.gradients):
        assert_array_equal(part, expected.gradients[c, : len(part)])
        assert_array_equal(chain.values["theta[8]"][c], expected.values["theta[8]"][c, : len(part)])


def test_saved_warm_up_is_dropped_unless_asked_for(stan, tmp_path):
    chain, whole = mhcv.read(stan / "warmup"), mhcv.read(stan / "warmup", discard=0)
    assert_array_equal(chain.states, whole.states[:, 500:])
    assert any("keeps 500 steps of marked warm-up" in note for note in whole._notes)
    lines = (stan / "warmup_1.csv").read_text().splitlines(keepends=True)
    (tmp_path / "early.csv").write_text("".join(lines[:300]))
    with pytest.raises(ValueError, match="are warm-up"):
        mhcv.read(tmp_path / "early.csv")


def test_other_methods_are_refused(schools):
    edit(schools / "schools_1.csv", lambda text: text.replace("= sample", "= variational"))
    with pytest.raises(ValueError, match=r"'variational'.*not a Markov chain"):
        mhcv.read(schools)


def test_a_dataframe_of_draws_keeps_lp_out_too(stan):
    chain = mhcv.read(peer("pandas").read_csv(stan / "bernoulli_1.csv", comment="#"))
    assert (list(chain.values), chain.log_density) == (["theta"], None)


def test_a_folder_whose_diagnostic_files_have_another_name(schools):
    whole = mhcv.read(schools)
    for path in list(schools.iterdir()):
        edit(path, lambda text: text.replace("-diagnostic", "-latent"))
        path.rename(path.with_name(path.name.replace("diagnostic", "latent")))
    assert_array_equal(mhcv.read(schools).gradients, whole.gradients)
