"""One run, in the many ways in which pandas and the shell save it."""

import json
import shutil
import tarfile
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mhcv
from tests.support import peer, shared

X = np.random.default_rng(0).normal(size=(3, 60, 2))
LOG_DENSITY = -(X**2).sum(axis=-1) / 2


@pytest.fixture
def frame():
    chain, draw = np.indices(X.shape[:2]).reshape(2, -1)
    columns = {"chain": chain, "draw": draw, "a": X[..., 0].ravel(), "b": X[..., 1].ravel()}
    return peer("pandas").DataFrame(columns | {"log_density": LOG_DENSITY.ravel()})


def zipped_by_chain(frame, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("__MACOSX/._chain_0.csv", b"\0\5")
        for chain, rows in frame.groupby("chain"):
            archive.writestr(f"../run/chain_{chain}.csv", rows.drop(columns="chain").to_csv())


def appended(frame, path):
    for start in range(0, len(frame), 25):
        frame[start : start + 25].to_csv(path, mode="a", index=False)


def joined_with_marks(frame, path):
    chains = (rows.iloc[:, 2:].reset_index(drop=True) for _, rows in frame.groupby("chain"))
    path.write_bytes(b"".join(rows.to_csv().encode("utf-8-sig") for rows in chains))


def indexed(frame):
    return frame.set_index(["chain", "draw"])


def by_walker(frame):
    wide = indexed(frame).rename_axis(["walker", "step"]).unstack("walker")
    return wide.swaplevel(axis=1)


def side_by_side(label):
    def save(frame, path):
        wide = indexed(frame).unstack("chain")
        wide.set_axis([label.format(name, c + 1) for name, c in wide.columns], axis=1).to_csv(path)

    return save


def zipped(name):
    def save(frame, path):
        WAYS[name](frame, inner := path.with_name(name))
        with zipfile.ZipFile(path, "w") as archive:
            archive.write(inner, name)
        inner.unlink()

    return save


def archives_of_chains(frame, path):
    """Each has a table of the same name, and they lie beside a file that is no chain."""
    (folder := path.with_name("run")).mkdir()
    (folder / "README.md").write_text("Three chains")
    for chain, rows in frame.groupby("chain"):
        with zipfile.ZipFile(folder / f"chain_{chain}.zip", "w") as archive:
            archive.writestr("draws.csv", rows.drop(columns="chain").to_csv())
    if path.suffix == ".tar":
        with tarfile.open(path, "w") as archive:
            archive.add(folder, "run")
    else:
        shutil.make_archive(path.with_suffix(""), "zip", folder)
    shutil.rmtree(folder)


def as_json(**options):
    return lambda frame, path: frame.to_json(path, double_precision=15, **options)


WAYS = {
    "a.csv.zip": lambda frame, path: frame.to_csv(path),
    "a.csv.tar.gz": lambda frame, path: frame.to_csv(path),
    "chains.zip": zipped_by_chain,
    "appended.csv": appended,
    "joined.csv": joined_with_marks,
    "pivoted.csv": lambda frame, path: frame.pivot(index="draw", columns="chain").to_csv(path),
    "walkers.csv": lambda frame, path: by_walker(frame).to_csv(path, sep=";", decimal=","),
    "flattened.csv": side_by_side("{1}.{0}"),
    "prefixed.csv": side_by_side("Chain{1}_{0}"),
    "suffixed.csv": side_by_side("{0}_chain_{1}"),
    "bracketed.csv": side_by_side("{0} (chain {1})"),
    "spaced.csv": side_by_side("Chain {1}: {0}"),
    "zips.tar": archives_of_chains,
    "zips.zip": archives_of_chains,
    "workbook.zip": zipped("a.xlsx"),
    "twice.zip": zipped("chains.zip"),
    "merged.xlsx": lambda frame, path: indexed(frame).to_excel(path, startcol=2),
    "pivoted.xlsx": lambda frame, path: indexed(frame).unstack("chain").to_excel(path),
    "long.parquet": lambda frame, path: indexed(frame).stack().to_frame("value").to_parquet(path),
    "turned.csv": lambda frame, path: frame.T.to_csv(path),
    "a.parquet": lambda frame, path: indexed(frame).to_parquet(path),
    "a.feather": lambda frame, path: frame.to_feather(path),
    "a.xlsx": lambda frame, path: frame.to_excel(path, startrow=2),
    "columns.json": as_json(),
    "columns.json.gz": as_json(),
    "rows.json": as_json(orient="records", indent=2),
    "rows.jsonl": as_json(orient="records", lines=True),
    "split.json": as_json(orient="split"),
    "index.json": as_json(orient="index", indent=1),
    "table.json": as_json(orient="table"),
    "lists.json": lambda frame, path: path.write_text(json.dumps(frame.to_dict("list"), indent=1)),
}


@pytest.mark.parametrize("name", WAYS)
def test_every_way_gives_the_run(frame, tmp_path, name):
    peer("pyarrow"), peer("openpyxl")
    WAYS[name](frame, tmp_path / name)
    chain = mhcv.read(tmp_path / name, discard=0)
    assert chain.names == ("a", "b")
    assert_allclose(chain.states, X, rtol=0, atol=1e-14)
    assert_allclose(chain.log_density, LOG_DENSITY, rtol=0, atol=1e-14)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("label", ["chain{}", "chain:{}", "Chain {}", "walker_{}"])
def test_one_variable_with_a_column_for_each_chain(tmp_path, label):
    header = ",".join(map(label.format, range(1, 4)))
    np.savetxt(tmp_path / "a.csv", X[..., 0].T, delimiter=",", header=header, comments="")
    assert_array_equal(mhcv.read(tmp_path / "a.csv", discard=0).states, X[..., :1])


@pytest.mark.parametrize(
    "names",
    [
        ("_cons", "2.region", "3.region", "4.region"),
        ("intercept", "x1.coef", "x2.coef"),
        ("(Intercept)", "chain2", "chain3"),
        ("alpha", "supply_chain1", "supply_chain2"),
        ("0.weights", "0.bias", "2.weights", "2.bias"),
        ("chain1_mu", "chain2_mu", "chain2_sigma"),
    ],
)
def test_parameters_whose_names_look_like_those_of_chains(names):
    frame = peer("pandas").DataFrame(np.hstack(X)[:, : len(names)], columns=names)
    assert mhcv.read(frame, discard=0).names == names


def test_chains_side_by_side_keep_their_lengths_and_the_kinds_of_their_columns(tmp_path):
    columns = {"walker1_a": X[0, :, 0], "walker1_up": X[0, :, 1] > 0, "walker1_model": "m"}
    columns |= {"walker2_model": "n", "walker2_up": X[1, :, 1] > 0, "walker2_a": X[1, :, 0]}
    frame = peer("pandas").DataFrame(columns | {"iter": range(60)})
    chain = mhcv.read(frame, discard=0)
    assert (chain.names, list(chain.values), chain.independent) == (("a",), ["a", "up"], False)
    assert_array_equal(chain.states, X[:2, :, :1])

    frame = frame.filter(like="_a").assign(walker2_a=frame.walker2_a[:50])
    frame.to_csv(tmp_path / "a.csv")
    assert list(map(len, mhcv.read(tmp_path / "a.csv", discard=0).states)) == [60, 50]
    assert len(mhcv.read(frame[:50], columns={"parameter": "walker1_a"}).names) == 2


def test_a_frame_that_is_pivoted_or_turned_is_the_run(frame):
    keyed = indexed(frame).rename_axis([None, None])
    table = peer("pyarrow").table(frame)
    for other in (
        frame.pivot(index="draw", columns="chain"),
        frame.T,
        indexed(frame).T,
        keyed,
        table,
    ):
        assert_array_equal(mhcv.read(other, discard=0).states, X)


@pytest.mark.parametrize("name", ["a.csv.zip", "a.csv.tar.gz", "a.parquet", "a.xlsx", "rows.json"])
def test_a_file_that_is_cut_short_is_refused_by_name(frame, tmp_path, name):
    peer("pyarrow"), peer("openpyxl")
    WAYS[name](frame, path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match=name):
        mhcv.read(path)


def test_a_wide_table_with_a_label_for_each_draw_is_not_turned(tmp_path):
    x = np.random.default_rng(1).normal(size=(30, 50))
    names = ["mean", "sd", *(f"theta[{j}]" for j in range(48))]
    pandas = peer("pandas")
    for index in (pandas.date_range("2024", periods=30), [f"draw_{n}" for n in range(30)]):
        pandas.DataFrame(x, index, names).to_csv(tmp_path / "a.csv")
        assert_array_equal(mhcv.read(tmp_path / "a.csv", discard=0).states[0], x)


def test_sheets_are_chains_only_if_they_are_numbered(frame, tmp_path):
    peer("openpyxl")
    for name, sheets in {"a": ["chain 1", "chain 2", "chain 3"], "b": ["prior", "post"]}.items():
        with peer("pandas").ExcelWriter(tmp_path / f"{name}.xlsx") as book:
            for sheet, x in zip(sheets, X, strict=False):
                peer("pandas").DataFrame(x).to_excel(book, sheet_name=sheet, index=False)
    assert_allclose(mhcv.read(tmp_path / "a.xlsx", discard=0).states, X, rtol=0, atol=1e-14)
    with pytest.raises(ValueError, match=r"2 runs \(post, prior\)"):
        mhcv.read(tmp_path / "b.xlsx")


def test_sheets_with_like_names_are_not_joined(frame, tmp_path):
    peer("openpyxl")
    with peer("pandas").ExcelWriter(tmp_path / "a.xlsx") as book:
        for sheet in ("z>0", "z<0"):
            frame.to_excel(book, sheet_name=sheet)
    with pytest.raises(ValueError, match="another sheet named like 'z<0'"):
        mhcv.read(tmp_path / "a.xlsx")


def test_a_folder_of_parquet_files_is_read_unless_it_has_text(frame, tmp_path):
    peer("pyarrow")
    for chain, rows in frame.groupby("chain"):
        rows.to_parquet(tmp_path / f"run_{chain}.parquet")
    assert_array_equal(mhcv.read(tmp_path, discard=0).states, X)
    frame[:60].to_csv(tmp_path / "other.csv")
    assert_array_equal(mhcv.read(tmp_path, discard=0).states, X[:1])


def test_a_fault_inside_an_archive_is_placed_in_it(frame, tmp_path):
    frame.assign(b=frame.b.where(frame.index != 7)).to_csv(tmp_path / "a.csv.zip")
    with pytest.raises(ValueError, match=r"^'a.csv.zip/a.csv', line 9: b is missing.*output"):
        mhcv.read(tmp_path / "a.csv.zip")


def test_json_that_is_no_table_and_a_printed_index_are_named(frame, tmp_path):
    (tmp_path / "data.json").write_text('{"N": 3, "y": 2.5}')
    with pytest.raises(ValueError, match="JSON, but not that of one table"):
        mhcv.read(tmp_path / "data.json")
    (tmp_path / "a.txt").write_text(indexed(frame).to_string())
    with pytest.raises(ValueError, match="printed"):
        mhcv.read(tmp_path / "a.txt")


def test_stans_files_may_be_joined_or_zipped(tmp_path):
    folder = tmp_path / "run"
    folder.mkdir()
    for path in shared("data/chains/stan").glob("schools*"):
        shutil.copyfile(path, folder / path.name)
    expected = mhcv.read(folder)
    archive = shutil.make_archive(tmp_path / "fit", "zip", tmp_path, "run")
    outputs = sorted(folder.glob("schools_*.csv"))
    (folder / "all.csv").write_text("".join(path.read_text() for path in outputs))
    headless = (x for path in outputs[1:] for x in path.read_text().splitlines(True) if x[0] != "l")
    (folder / "one.csv").write_text(outputs[0].read_text() + "".join(headless))
    for chain in map(mhcv.read, (archive, folder / "all.csv", folder / "one.csv")):
        assert_array_equal(chain.gradients, expected.gradients)
        assert_array_equal(chain.values["tau"], expected.values["tau"])


def test_a_chain_of_stans_with_no_draws_costs_the_others_no_gradients(tmp_path):
    for path in shared("data/chains/stan").glob("schools*"):
        shutil.copyfile(path, tmp_path / path.name)
    expected = mhcv.read(tmp_path)
    for path in tmp_path.glob("*2.csv"):
        lines = path.read_text().splitlines(True)
        path.write_text("".join(x for x in lines if x[0] in "#l"))
    assert_array_equal(mhcv.read(tmp_path).gradients, np.delete(expected.gradients, 1, axis=0))
