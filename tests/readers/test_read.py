"""What all formats share: finding the files, and choosing the chains and steps."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

import mhcv
from mhcv._readers.pairing import paired
from mhcv._readers.run import Trace, plain_run


def write(path, states, **columns):
    table = np.column_stack([*columns.values(), states])
    names = [*columns, *"abcdefgh"[: table.shape[1] - len(columns)]]
    np.savetxt(path, table, header=" ".join(names))
    return path


@pytest.fixture
def folder(tmp_path):
    for number in (1, 2, 10):
        write(tmp_path / f"run_{number}.txt", number + np.arange(5) / 8)
    return tmp_path


def test_every_way_to_name_the_files(folder):
    paths = [folder / f"run_{number}.txt" for number in (1, 2, 10)]
    for source in (folder, str(folder / "run"), folder / "run_*", paths, [*paths, paths[0]]):
        assert_array_equal(mhcv.read(source).states[:, 0, 0], [1, 2, 10])


def test_runs_are_not_mixed(folder):
    other = write(folder / "other.txt", np.ones((5, 2)) / 2)
    with pytest.raises(ValueError, match=r"2 runs \(other, run\)"):
        mhcv.read(folder)
    with pytest.raises(ValueError, match=r"not chains of one run.*only one has b"):
        mhcv.read([folder / "run_1.txt", other])
    with pytest.raises(FileNotFoundError):
        mhcv.read(folder / "ru")


def test_a_chain_that_a_restart_copied_counts_once(folder):
    write(folder / "run_11.txt", 2 + np.arange(7) / 8)
    chain = mhcv.read(folder)
    assert [(part[0, 0], len(part)) for part in chain.states] == [(1, 5), (10, 5), (2, 7)]
    assert any("repeating" in note for note in chain._notes)


@pytest.mark.parametrize("discard", [0, 1, 7, 0.5])
@pytest.mark.parametrize("thin", [1, 2, 5])
def test_discard_and_thin_count_steps_and_not_rows(tmp_path, discard, thin):
    counts, states = np.array([3, 0, 1, 6, 2, 9, 1]), np.arange(7) / 2
    path = write(tmp_path / "a.txt", states, count=counts)
    chain = mhcv.read(path, discard=discard, thin=thin)
    expected = np.repeat(states, counts)[11 if discard == 0.5 else discard :: thin]
    assert_array_equal(np.repeat(chain.states[0, :, 0], chain.counts[0]), expected)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"discard": -1}, ValueError, "discard must be"),
        ({"discard": 1.5}, ValueError, "discard must be"),
        ({"discard": np.nan}, ValueError, "discard must be"),
        ({"discard": "10"}, TypeError, "discard must be"),
        ({"discard": 5}, ValueError, "none of the 5 steps"),
        ({"thin": 0}, ValueError, "thin"),
        ({"drop": [3]}, ValueError, "numbered 0 to 2"),
        ({"drop": [0, 1, 2]}, ValueError, "none would be left"),
        ({"model": object()}, TypeError, "model is for"),
        ({"bounds": (0, 5)}, ValueError, "within bounds"),
    ],
)
def test_bad_options(folder, options, error, message):
    with pytest.raises(error, match=message):
        mhcv.read(folder, **options)


def test_options_reach_the_chain(folder):
    chain = mhcv.read(folder, drop=1, names=["z"], bounds=(0, None), smooth=True)
    assert_array_equal(chain.states[:, 0, 0], [1, 10])
    assert (chain.names, chain.bounds[0], chain.smooth) == (("z",), 0, True)


@pytest.mark.parametrize("source", [np.ones((5, 2)), {"a": [1.0]}, None, [[1.0]]])
def test_arrays_are_sent_to_chain(source):
    with pytest.raises(TypeError, match=r"mhcv\.Chain\(states"):
        mhcv.read(source)


def test_a_saved_chain_is_read_whole_under_any_name(tmp_path):
    chain = mhcv.sample(mhcv.models.Gaussian([0, 0], 1.0), 300, seed=1)
    chain.save(tmp_path / "chain.bin")
    assert mhcv.read(chain) is chain
    assert_array_equal(mhcv.read(tmp_path / "chain.bin").proposals, chain.proposals)
    part = mhcv.read(tmp_path / "chain.bin", discard=10, drop=[0])
    assert_array_equal(part.proposals, chain.proposals[1:, 10:])
    assert_array_equal(part.proposal_cov, chain.proposal_cov[1:])
    thinned = mhcv.read(chain, thin=3)
    assert_array_equal(thinned.states, chain.states[:, ::3])
    assert thinned.proposals is None


def autoregression(rng, start, steps=4000, rho=0.95):
    """Its stationary law is N(0, I), and its mean at step t is start * rho**t."""
    noise = np.sqrt(1 - rho**2) * rng.standard_normal((steps, len(start)))
    noise[0] = start
    return lfilter([1], [1, -rho], noise, axis=0)


@pytest.mark.parametrize("start", [8, 100, 1e6])
def test_burn_in_is_dropped_until_its_bias_is_negligible(tmp_path, start):
    rng = np.random.default_rng(0)
    for _ in range(10):
        chain = mhcv.read(write(tmp_path / "a.txt", autoregression(rng, [start, 0, 0])))
        dropped = 4000 - len(chain.states[0])
        bias, error = start * 0.95**dropped / (1 - 0.95) / 4000, np.sqrt(39 / 4000)
        assert bias < error / 5
        assert dropped < 1000
        assert any(f"first {dropped:,} steps" in note for note in chain._notes)


def test_a_stationary_chain_loses_next_to_nothing(tmp_path):
    rng = np.random.default_rng(0)
    runs = (autoregression(rng, rng.standard_normal(3)) for _ in range(40))
    kept = [len(mhcv.read(write(tmp_path / "a.txt", run)).states[0]) for run in runs]
    assert np.mean(kept) > 0.99 * 4000


def test_a_chain_that_never_settles_is_called_so(tmp_path):
    drift = np.random.default_rng(0).normal(np.arange(1000) ** 1.5, 50)
    chain = mhcv.read(write(tmp_path / "a.txt", drift))
    assert len(chain.states[0]) == 500
    assert any("settled late" in note for note in chain._notes)


@pytest.mark.parametrize("name", ["run", ""])
def test_files_with_and_without_a_number_may_be_two_runs(folder, name):
    write(folder / "run.txt", np.arange(5) / 8)
    with pytest.raises(ValueError, match="may be another run"):
        mhcv.read(folder / name)


def test_a_name_that_is_a_root_and_a_folder(folder):
    (folder / "run").mkdir()
    write(folder / "run" / "other.txt", np.arange(5) / 8)
    with pytest.raises(ValueError, match="both a folder of chains and the root"):
        mhcv.read(folder / "run")
    assert len(mhcv.read(f"{folder}/run/").states) == 1


def test_group_is_refused_where_it_means_nothing(folder):
    for source in (folder, mhcv.read(folder)):
        with pytest.raises(TypeError, match="group= picks a run"):
            mhcv.read(source, group="mcmc")


@pytest.mark.parametrize("load", [mhcv.read, mhcv.Chain.load])
def test_an_npy_file_is_called_what_it_is(tmp_path, load):
    np.save(tmp_path / "x.npy", np.ones((5, 2)))
    with pytest.raises(ValueError, match="npy file: one array"):
        load(tmp_path / "x.npy")


def test_estimate_takes_the_options_of_read(tmp_path):
    path = write(tmp_path / "x.txt", np.random.default_rng(0).normal(size=500))
    assert mhcv.estimate(path, discard=100).draws == 400
    with pytest.raises(TypeError, match="discrad is not one"):
        mhcv.estimate(path, discrad=100)


def test_bounds_by_name_leave_the_others_as_they_were():
    chain = mhcv.Chain(
        np.random.default_rng(0).random((100, 3)), bounds=(-1, 2), names=["a", "b", "c"]
    )
    bounds = mhcv.read(chain, bounds={"b": (0, None)}).bounds
    assert_array_equal(bounds, [[-1, 0, -1], [2, np.inf, 2]])


def test_a_key_that_is_ignored_is_in_the_notes_of_the_estimate(tmp_path):
    np.savez(tmp_path / "x.npz", states=np.random.default_rng(0).normal(size=500), other=1)
    with pytest.warns(mhcv.DiagnosticWarning, match="ignored"):
        assert any("'other'" in note for note in mhcv.estimate(tmp_path / "x.npz").notes)


def test_an_angle_is_wrapped_and_bounded():
    angle = np.random.default_rng(0).vonmises(0.8, 3, (200, 1))
    run = plain_run([Trace({}, {"phi": angle[:, 0]})])
    points = {"states": angle + 2 * np.pi, "log_density": 3 * np.cos(angle[:, 0] - 0.8)}
    run = paired(run, [points], ["phi"], [points["log_density"]], periodic=[True])
    assert_array_equal(run.bounds, [[-np.pi], [np.pi]])
    np.testing.assert_allclose(run.traces[0].rows["states"], angle)
