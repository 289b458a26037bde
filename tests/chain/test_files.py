import io
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

from mhcv import Chain, DiagnosticWarning
from tests.chain.runs import assert_same, cut, each_array, only, standard_run
from tests.support import shared

FORMAT_1 = Path(__file__).with_name("format_1.npz")
FORMAT_2 = Path(__file__).with_name("format_2.npz")

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "chain.npz"


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_saved_chain_comes_back_whole(path, dtype):
    run = each_array(standard_run("mala", chains=4), lambda a: a.astype(dtype))
    chain = Chain(**run, names=["α", "b c", ""], bounds=(-9, None), independent=False)
    chain.save(path)
    assert_same(Chain.load(str(path)), chain)
    with np.load(path) as archive:
        assert archive["format_version"] == 1


@pytest.mark.parametrize("write", [np.savez, np.savez_compressed])
def test_a_plain_numpy_file_loads(path, write):
    run = standard_run() | {"names": ["a", "b", "c"], "independent": False}
    write(path, **run, seed=3)
    with pytest.warns(DiagnosticWarning, match="ignored: 'seed'"):
        assert_same(Chain.load(path), Chain(**run))


def test_format_1_still_loads():
    chain = Chain.load(FORMAT_1)
    assert chain.states.shape == chain.proposals.shape == chain.gradients.shape == (2, 20, 2)
    assert (chain.kernel, chain.names, chain.independent) == ("mala", ("μ", "tau"), True)
    np.testing.assert_array_equal(chain.bounds, [[-9, -np.inf], [9, np.inf]])
    np.testing.assert_array_equal(chain.proposal_cov, [1.5 * np.eye(2)] * 2)
    np.testing.assert_array_equal(chain.gradients, -chain.states)
    np.testing.assert_allclose(chain.log_density, -(chain.states**2).sum(-1) / 2)


def test_format_3_still_loads():
    chain = Chain.load(FORMAT_2.with_name("format_3.npz"))
    assert chain._limits == {"H0": (20.0, 100.0)}
    assert chain.states.shape == (1, 50, 2)
    assert pickle.loads(pickle.dumps(chain))._limits == chain._limits


def test_format_2_still_loads():
    chain = Chain.load(FORMAT_2)
    states = (np.arange(10).reshape(5, 2) / 8, np.arange(10, 16).reshape(3, 2) / 8)
    expected = Chain(
        states,
        log_density=[-(x**2).sum(1) / 2 for x in states],
        values={
            "τ/2": [np.float32([1, np.nan, 3, np.inf, 5]), np.float32([6, 7, 8])],
            "states": [np.arange(20).reshape(5, 2, 2), -np.arange(12).reshape(3, 2, 2)],
        },
        counts=[[1, 2, 0, 4, 1], [3, 1, 1]],
        divergent=[[0, 0, 0, 1, 0], [1, 0, 0]],
        bounds=(-1, [9, None]),
        smooth=True,
        names=["μ", "tau"],
    )
    assert_same(chain, expected)


@pytest.mark.parametrize("name", ["laplace", "long", "mala", "rwm"])
def test_released_files_open_whole(name):
    path = shared(f"released/dc96a17/{name}.npz")
    chain = Chain.load(path)
    with np.load(path) as archive:
        for key in set(archive) - {"format_version", "check"}:
            np.testing.assert_array_equal(getattr(chain, key), archive[key], err_msg=key)


def test_a_chain_pickled_by_the_first_release(path):
    chain = pickle.loads(FORMAT_1.with_suffix(".pickle").read_bytes())
    assert_same(chain, Chain.load(FORMAT_1))
    assert_same(chain.drop(0), Chain.load(FORMAT_1).drop(0))
    assert "2 chains of 20 draws" in repr(chain)
    chain.save(path)
    assert_same(Chain.load(path), chain)


NAMES = ["a/b", "../θ", "states", "format_version", "values_0", "file", "", " ", "x\0", "\ud800"]
ADDITIONS = {
    "values": lambda run: run | {"values": {n: run["states"] + i for i, n in enumerate(NAMES)}},
    "whole values": lambda run: (
        run | {"values": {"b": run["states"] > 0, "n": np.eye(4, 2000, 0, "i2")}}
    ),
    "counts": lambda run: only(run, "gradients") | {"counts": np.arange(8000).reshape(4, -1) % 3},
    "divergent": lambda run: run | {"divergent": run["log_ratio"] < -5},
    "smooth": lambda run: run | {"smooth": True},
    "unequal": lambda run: cut(run, [2000, 1, 700, 700]),
    "unequal scalars": lambda run: {"states": [np.arange(5.0), np.arange(9.0)]},
}


@pytest.mark.parametrize("addition", ADDITIONS)
def test_what_format_1_cannot_hold_is_saved_as_format_2(path, addition):
    chain = Chain(**ADDITIONS[addition](standard_run("mala", chains=4)))
    chain.save(path)
    assert_same(Chain.load(path), chain)
    assert_same(pickle.loads(pickle.dumps(chain)), chain)
    with np.load(path, allow_pickle=False) as archive:
        assert dict(archive)["format_version"] == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"chain_lengths": [5, 4]}, "add up to 9 rows"),
        ({"chain_lengths": [9, -1]}, "positive integers"),
        ({"chain_lengths": [5.0, 3.0]}, "positive integers"),
        ({"chain_lengths": np.array([2**63, 2**63 + 8], np.uint64)}, "add up to"),
        ({"values_0": np.zeros(7)}, "'values_0' has shape"),
        ({"values_1": None}, "fails at 'values_1'"),
        ({"value_names": None}, "fails at 'values_0'"),
        ({"value_names": '["a", "a"]'}, "comes twice"),
        ({"value_names": '{"a": 1}'}, "JSON list"),
        ({"value_names": "[" * 100_000}, "damaged at 'value_names'"),
        ({"value_names": ["a", "b"]}, "damaged at 'value_names'"),
        ({"values_0": np.array([None] * 8)}, "never unpickled"),
        ({"counts": np.array([None] * 8)}, "never unpickled"),
        ({"counts": np.full(8, 10**15)}, "can be swept"),
    ],
)
def test_wrong_contents_of_format_2(path, change, message):
    with np.load(FORMAT_2) as archive:
        arrays = dict(archive) | change
    np.savez(path, **{key: array for key, array in arrays.items() if array is not None})
    with pytest.raises(ValueError, match=message):
        Chain.load(path)


@pytest.mark.parametrize("smooth", [False, True, 1])
def test_smooth_in_a_hand_written_file(path, smooth):
    np.savez(path, states=np.arange(5.0), smooth=smooth)
    assert Chain.load(path).smooth is bool(smooth)


def test_waived_checks_stay_waived(path):
    run = standard_run() | {"proposal_cov": 100.0}
    np.savez(path, **run)
    with pytest.raises(ValueError, match="proposal_cov"):
        Chain.load(path)
    Chain.load(path, check=False).save(path)
    Chain.load(path)


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(path, monkeypatch, fault):
    Chain([1.0, 2.0]).save(path)
    before = path.read_bytes()

    def fail(descriptor):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(fault)):
        Chain([3.0, 4.0]).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_saving_keeps_permissions_and_links(path):
    Chain([1.0, 2.0]).save(path)
    path.chmod(0o600)
    link = path.with_name("link")
    link.symlink_to(path)
    Chain([3.0, 4.0]).save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert Chain.load(path).states[0, 0, 0] == 3


def test_paths_that_are_not_files(path):
    with pytest.raises(FileNotFoundError, match="absent/chain"):
        Chain([1.0, 2.0]).save(path.parent / "absent" / "chain.npz")
    with pytest.raises(FileNotFoundError):
        Chain.load(path)
    os.mkfifo(path)
    for action in (Chain.load, Chain([1.0, 2.0]).save):
        for target in (path, path.parent):
            with pytest.raises(ValueError, match="regular file"):
                action(target)


class LeavesAMark:
    def __init__(self, mark):
        self.mark = mark

    def __reduce__(self):
        return Path.touch, (self.mark,)


def test_nothing_is_unpickled(path):
    mark = path.with_name("mark")
    np.savez(path, states=np.zeros(5), names=np.array([LeavesAMark(mark)], dtype=object))
    with pytest.raises(ValueError, match="never unpickled"):
        Chain.load(path)
    assert not mark.exists()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"draws": np.zeros(5)}, r"missing the key 'states' \(it has 'draws'\)"),
        ({"x": np.zeros(5), "format_version": 4}, "version 4, which is newer.*upgrade"),
        ({"states": np.zeros(5), "format_version": "one"}, "format_version must be"),
        ({"states": np.zeros(5), "kernel": ["rwm", "rwm"]}, "single value"),
        ({"states": np.zeros(5, "f8,f8")}, "real numbers or strings"),
        ({"states": np.zeros(5), "proposals": np.ones(5)}, "need log_ratio"),
    ],
)
def test_wrong_contents(path, arrays, message):
    np.savez(path, **arrays)
    with pytest.raises(ValueError, match=message):
        Chain.load(path)


def test_a_misspelt_key_is_pointed_out(path):
    np.savez(path, states=np.zeros(5), gradient=np.zeros(5))
    with pytest.warns(DiagnosticWarning, match="should it be 'gradients'"):
        Chain.load(path)


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
@pytest.mark.parametrize("shape", [(10**12, 10), (1000,), (10**30,), (10**12, 0), (-1,)])
@pytest.mark.parametrize("directory_agrees", [False, True])
def test_more_data_declared_than_held(path, shape, method, directory_agrees):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(path, "w", method) as archive:
        archive.writestr("states.npy", header.getvalue() + bytes(80))
        if directory_agrees:
            archive.getinfo("states.npy").file_size = header.tell() + 8 * 10**13
    with pytest.raises(ValueError, match="unreadable array 'states'"):
        Chain.load(path)


def test_more_data_than_memory(path, monkeypatch):
    np.savez_compressed(path, states=np.zeros(5_000_000, np.int8))
    monkeypatch.setattr("mhcv._memory.available_bytes", lambda: 10_000_000)
    with pytest.raises(ValueError, match="45 MB of memory"):
        Chain.load(path)


@pytest.mark.parametrize("fixture", [FORMAT_1, FORMAT_2], ids=lambda path: path.stem)
def test_every_truncation_is_refused(path, fixture):
    whole = fixture.read_bytes()
    for size in range(0, len(whole), 37):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="truncated"):
            Chain.load(path)


@pytest.mark.parametrize("fixture", [FORMAT_1, FORMAT_2], ids=lambda path: path.stem)
def test_a_damaged_byte_never_changes_the_chain(path, fixture):
    whole, original = fixture.read_bytes(), Chain.load(fixture)
    directory = whole.index(b"PK\x01\x02")
    for place in [*range(0, directory, 29), *range(directory, len(whole))]:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << place % 8
        path.write_bytes(damaged)
        try:
            chain = Chain.load(path)
        except ValueError:
            continue
        assert_same(chain, original)
