"""Plain tables, however they were saved."""

import gzip
import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mhcv
from mhcv import _memory
from mhcv._readers import text
from tests.support import peer

HEADER = ["chain", "count", "log_density", "alpha", "beta"]
ROWS = [
    [1, 2, -0.5, 0.25, 1500.5],
    [2, 1, -1.5, -0.75, 12.25],
    [1, 3, -2.25, 1.5, -3.125],
    [2, 1, -0.125, 0.5, 7.75],
    [1, 1, -3.5, -1.25, 0.375],
]
CLEAN = "".join(",".join(map(str, row)) + "\n" for row in [HEADER, *ROWS])


@pytest.fixture
def read(tmp_path):
    def written(content, name="draws.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return mhcv.read(tmp_path / name, **options)

    return written


def assert_is_the_table(chain):
    assert [name.lower() for name in chain.names] == ["alpha", "beta"]
    for c, rows in enumerate((np.array(ROWS[::2]), np.array(ROWS[1::2]))):
        assert_array_equal(chain.counts[c], rows[:, 1])
        assert_array_equal(chain.log_density[c], rows[:, 2])
        assert_array_equal(chain.states[c], rows[:, 3:])


SPELLINGS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "bars": CLEAN.replace(",", "|"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "decimal comma and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "byte-order mark": "\ufeff" + CLEAN,
    "UTF-16": CLEAN.encode("utf-16"),
    "Windows": ("Résumé\n" + CLEAN).replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "capitals": CLEAN.upper().replace("_", " "),
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,,,\n\n"),
    "title": "Run 3 of my model\n\n" + CLEAN,
    "comments": "# made today\n" + CLEAN.replace("\n2", "\n# a remark\n2"),
    "header as a comment": "# " + CLEAN.replace(",", " "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "no last newline": CLEAN[:-1],
    "labelled chains": CLEAN.replace("\n1,", "\nfirst,").replace("\n2,", "\nsecond,"),
    "labels with #": CLEAN.replace("\n1,", "\nrun # 1,").replace("\n2,", "\nrun # 2,"),
    "labels that begin with #": CLEAN.replace("\n1,", '\n"#1",').replace("\n2,", '\n"#2",'),
    "header with commas over spaces": "# "
    + CLEAN.replace(",", ", ", 4).replace(",", " ").replace("  ", ", "),
    "Fortran": CLEAN.replace("1500.5", "1.5005D+03"),
    "Fortran's long exponent": CLEAN.replace("1500.5", "1.5005+003"),
    "quoted and padded": "".join('"' + x.replace(",", '", "') + '"\n' for x in CLEAN.splitlines()),
    "some trailing separators": CLEAN.replace("75\n", "75,,\n"),
    "remarks": CLEAN.replace("25\n", "25 # odd\n"),
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "index": "".join(f"{n - 1 if n else ''},{x}\n" for n, x in enumerate(CLEAN.splitlines())),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_chain(read, spelling):
    assert_is_the_table(read(SPELLINGS[spelling]))


@pytest.mark.parametrize("block", [7, 30, 64])
def test_the_ends_of_blocks_do_not_matter(read, monkeypatch, block):
    monkeypatch.setattr(text, "_BLOCK", block)
    assert_is_the_table(read(SPELLINGS["comments"]))


@pytest.mark.parametrize(
    "tail", ["1", "2,1,-0.", "2,1,-0.5,0.25,", "2,1,-0.5,0.25,1e", "2,1,-1,1,7"]
)
def test_a_last_line_cut_short_is_dropped_with_a_note(read, tail):
    chain = read(CLEAN + tail)
    assert_is_the_table(chain)
    assert any("line 7" in note and "cut short" in note for note in chain._notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no rows"),
        ("a,b\n", "no draws"),
        (CLEAN.replace("12.25", "twelve"), "line 3: 'twelve' in column 'beta' is not a number"),
        (CLEAN.replace("12.25", "1_2"), "line 3: '1_2' in column 'beta' is not a number"),
        (CLEAN.replace("12.25", "12.25,,9"), "line 3: it has 7 fields"),
        (CLEAN.replace("12.25", ""), "line 3: beta is missing"),
        (CLEAN.replace("12.25", "inf"), "line 3: beta is inf"),
        (CLEAN.replace(",12.25", ""), "line 3: it has 4 fields"),
        (CLEAN.replace("-1.5", "nan"), "line 3: the log density is missing"),
        ("a,b,c\n,,0.5\n" + "1.5,2.5,3.5\n" * 3, "line 2: a is missing"),
        ("a,b,c\n1.5,2.5,\n3.5,4.5,\n", "line 2: c is missing"),
        (CLEAN.replace("1,3,", "1,0.3,"), "line 4: the count is 0.3.*nested"),
        (CLEAN.replace("1,3,", "1,-3,"), "line 4: the count is -3"),
        (CLEAN.replace("1,3,", "1,1e300,"), "line 4: the count"),
        (CLEAN.replace("1,3,", "1,1e12,"), "counts add up"),
        ("a,\x1b[2J\n1.5,2.5\n0.5,nan\n", r"line 3: \\x1b\[2J is missing"),
        ("a,b\n0.5,1.5\n2.5,0.25\n" * 2, "line 4: the header comes again"),
        (",mean,sd\nmu,0.5,1.5\ntau,2.5,0.25\n", "has a summary"),
        (",a\ncount,9.0\nmean,0.5\nstd,1.5\n", "has a summary"),
        ("".join(f"[{n}.5, 0.25, {n}.75]\n" for n in range(50)), "one to a column"),
        ("0.5 1.5 -2.25 " * 30 + "\n" + "2.5 0.5 1.25 " * 30 + "\n", "2 rows .*transpose"),
        (CLEAN.replace("beta", "alpha"), "2 columns named 'alpha'"),
        (CLEAN.replace("beta", "Chain"), "2 columns named 'chain'"),
        ("a;b\n1,234;5,678\n2,345;6,789\n", "line 2: .*decimals or thousands"),
        ("1,5\n2,25\n3,75\n", "line 1: .*decimals or columns"),
        ("3 1.5 2.5\n1 0.5 2.5\n", "column 0 .*seems to weight"),
        ("count,log_density\n1,2\n", "no column that holds a parameter"),
        (
            "draw,a\n1,0.5\n2,0.1\n4,0.7\n3,0.2\n"
            + "".join(f"{n},{n**0.5}\n" for n in range(5, 60)),
            "line 5: .*Sort",
        ),
        (pickle.dumps({"states": [1.0]}), "pickle"),
        (gzip.compress(CLEAN.encode())[:-12], "truncated"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_table_without_a_header_is_all_state(read):
    chain = read("0.5 1.5\n2.5 3.5\n")
    assert (chain.names, chain.log_density) == (("x[0]", "x[1]"), None)
    assert_array_equal(chain.states, [[[0.5, 1.5], [2.5, 3.5]]])


@pytest.mark.parametrize("name", ["mult", "logp", "N"])
def test_a_column_that_may_not_be_a_parameter_is_not_guessed(read, name):
    with pytest.warns(mhcv.DiagnosticWarning, match=f"{name}' is read as a parameter"):
        chain = read(f"{name},a\n1,0.5\n2,1.5\n")
    assert chain.names == (name, "a")


def test_a_column_that_numbers_the_draws_is_no_parameter(read):
    assert read("iteration,a\n1,0.5\n2,0.25\n3,1.5\n").names == ("a",)


def test_a_dataframe():
    frame = peer("pandas").DataFrame(ROWS, columns=HEADER)
    assert_is_the_table(mhcv.read(frame))
    assert_is_the_table(mhcv.read(frame.set_index("chain")))
    assert_is_the_table(mhcv.read(frame.assign(chain=list("ababa"))))
    assert_is_the_table(mhcv.read(frame.assign(model="x")))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_what_would_not_fit_in_memory_is_refused_early(read, monkeypatch, pack):
    monkeypatch.setattr(_memory, "available_bytes", lambda: 1 << 20)
    monkeypatch.setattr(_memory, "_SMALL", 0)
    # The fault at its end is never reached.
    with pytest.raises(MemoryError, match="would take"):
        read(pack(b"a,b\n" + b"0.5,1.5\n" * 1_000_000 + b"wrong\n0.5,1.5\n"))


def test_a_table_needs_no_optional_package(read, monkeypatch):
    for package in ("pandas", "h5py", "yaml", "xarray"):
        monkeypatch.setitem(sys.modules, package, None)
    assert_is_the_table(read(CLEAN))
    with pytest.raises(ImportError, match="pip install h5py"):
        read(b"\x89HDF\r\n\x1a\n")


def weighted(name, weights):
    rows = np.column_stack([weights, np.random.default_rng(1).normal(size=(len(weights), 2))])
    return f"{name},a,b\n" * bool(name) + "".join(",".join(map(str, row)) + "\n" for row in rows)


WEIGHTS = np.random.default_rng(0).random(200)


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        *((name, WEIGHTS) for name in ("weight", "Sample_Weight", "importance")),
        *((name, np.log(WEIGHTS)) for name in ("log_weights", "logw", "logwt")),
        ("w", WEIGHTS / WEIGHTS.sum()),
    ],
)
def test_a_column_of_weights_weights_the_draws(read, name, weights):
    chain = read(weighted(name, weights), discard=0)
    assert chain.names == ("a", "b")
    assert_allclose(chain.weights[0] / chain.weights[0].sum(), WEIGHTS / WEIGHTS.sum())
    assert any(f"{name}" in note and "weight" in note for note in chain._notes)


@pytest.mark.parametrize("scale", [WEIGHTS.sum(), WEIGHTS.max()])
def test_weights_without_a_header_must_be_named(read, scale):
    with pytest.raises(ValueError, match="seems to weight the draws"):
        read(content := weighted("", WEIGHTS / scale))
    chain = read(content, columns={"weight": 0}, discard=0)
    assert_allclose(chain.weights[0] / chain.weights[0].sum(), WEIGHTS / WEIGHTS.sum())


def test_what_may_be_a_weight_or_a_parameter_is_in_the_notes_of_the_estimate(read):
    with pytest.warns(mhcv.DiagnosticWarning, match="'w' is read as a parameter"):
        chain = read(weighted("w", WEIGHTS))
    assert any(note.startswith("warning: the column 'w'") for note in mhcv.estimate(chain).notes)
    assert any("if it holds weights" in note for note in read(weighted("", WEIGHTS))._notes)


@pytest.mark.filterwarnings("error")
def test_a_weight_that_may_be_negative_is_a_parameter(read):
    assert read(weighted("weight", WEIGHTS - 0.5)).names == ("weight", "a", "b")


def test_the_levels_of_an_index_keep_their_meanings():
    frame = peer("pandas").DataFrame(
        {"Chain": np.arange(200) % 2, "a": WEIGHTS, "weights": WEIGHTS}
    )
    assert mhcv.read(frame[["Chain", "a"]].set_index("Chain"), discard=0).states.shape == (
        2,
        100,
        1,
    )
    weights = mhcv.read(frame.set_index(["Chain", "weights"]), discard=0).weights
    assert_allclose(weights[1] / weights[0][0], WEIGHTS[1::2] / WEIGHTS[0])


@pytest.mark.parametrize("form", ['"{:,.3f}"', "({:.3f})", "{:.1f}%", "{:.3f}-"])
def test_numbers_that_a_spreadsheet_has_formatted_are_not_taken_for_labels(read, form):
    x = np.random.default_rng(0).normal(1500, 30, size=(50, 2))
    content = "a,b\n" + "".join(f"{a},{form.format(b)}\n" for a, b in x)
    with pytest.raises(ValueError, match="as text, in the column 'b'"):
        read(content)
    assert read(content, columns={"ignore": 1}).names == ("a",)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("2019,2020", ("2019", "2020")),
        ('"2019","2020"', ("2019", "2020")),
        ("mass,time\nkg,s", ("mass", "time")),
    ],
)
def test_headers_of_numbers_and_with_units(read, header, names):
    x = np.random.default_rng(0).normal(size=(80, 2))
    chain = read(header + "\n" + "".join(f"{a},{b}\n" for a, b in x), discard=0)
    assert chain.names == names
    assert_array_equal(chain.states[0], x)


def test_a_start_at_whole_numbers_is_a_draw(read):
    x = np.vstack([[1, 2], np.random.default_rng(0).normal(size=(80, 2)).round(3)])
    assert_array_equal(read("".join(f"{a:g},{b:g}\n" for a, b in x), discard=0).states[0], x)


def test_chains_as_pandas_joins_and_annotates_them(read):
    pandas, x = peer("pandas"), np.random.default_rng(0).normal(size=(2, 100, 2))
    parts = [pandas.DataFrame(each).assign(log_density=-np.sum(each**2, 1) / 2) for each in x]
    joined = pandas.concat(parts, keys=[0, 1])
    labelled = joined.assign(chain=np.repeat([0, 1], 100))
    noted = labelled.assign(note=np.where(np.arange(200) == 90, "restart", None))
    for content in (joined.to_csv(), labelled.to_csv(index=False), noted.to_csv(index=False)):
        assert_array_equal(read(content, discard=0).states, x)


def test_rows_out_of_order_and_a_clock(read):
    pandas, rng = peer("pandas"), np.random.default_rng(0)
    x, (chain, draw) = rng.normal(size=(2, 300, 2)), np.indices((2, 300)).reshape(2, -1)
    seconds = rng.exponential(size=(2, 300)).cumsum(axis=1).ravel()
    frame = pandas.DataFrame(x.reshape(-1, 2), columns=["a", "b"])
    frame = frame.assign(chain=chain, draw=draw, seconds=seconds)
    for rows in (frame, frame.sample(frac=1, random_state=0), frame.sort_values("a"), frame[::-1]):
        assert_array_equal(read(rows.to_csv(), discard=0).states, x)
    unnumbered = frame[["a", "b"]].sort_values("a").to_csv(index=False)
    assert read(unnumbered, discard=0).names == ("a", "b")
