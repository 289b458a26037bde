import io
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest

from mhcv import Chain, DiagnosticWarning
from tests.chain.runs import ROWS, each_array, standard_run

FORMAT_1 = Path(__file__).with_name("format_1.npz")


def assert_same(a, b):
    for name in (*ROWS, "kernel", "proposal_cov", "bounds", "independent", "names"):
        np.testing.assert_equal(getattr(a, name), getattr(b, name), err_msg=name)
    assert a.states.dtype == b.states.dtype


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
    assert_same(Chain.load(path), Chain(**run))


def test_format_1_still_loads():
    chain = Chain.load(FORMAT_1)
    assert chain.states.shape == chain.proposals.shape == chain.gradients.shape == (2, 20, 2)
    assert (chain.kernel, chain.names, chain.independent) == ("mala", ("μ", "tau"), True)
    np.testing.assert_array_equal(chain.bounds, [[-9, -np.inf], [9, np.inf]])
    np.testing.assert_array_equal(chain.proposal_cov, [1.5 * np.eye(2)] * 2)
    np.testing.assert_array_equal(chain.gradients, -chain.states)
    np.testing.assert_allclose(chain.log_density, -(chain.states**2).sum(-1) / 2)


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
        ({"x": np.zeros(5), "format_version": 2}, "version 2, which is newer.*upgrade"),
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


def test_every_truncation_is_refused(path):
    whole = FORMAT_1.read_bytes()
    for size in range(0, len(whole), 37):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="truncated"):
            Chain.load(path)


def test_a_damaged_byte_never_changes_the_chain(path):
    whole, original = FORMAT_1.read_bytes(), Chain.load(FORMAT_1)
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
