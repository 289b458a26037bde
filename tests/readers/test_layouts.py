"""However the same draws are laid out in files, they are read as the same chains."""

import bz2
import lzma

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import mhcv
from tests.support import peer

pytestmark = pytest.mark.filterwarnings("error")

CHAINS, DRAWS, NAMES = 4, 300, ("theta[1]", "theta[2]", "theta[3]")
X = np.random.default_rng(0).normal(size=(CHAINS, DRAWS, 3)).round(6) + np.array([0, 3, 6])
CELLS = [(c, n, j) for c in range(CHAINS) for n in range(DRAWS) for j in range(3)]


def lines(header, rows, between=","):
    return header + "\n" * bool(header) + "".join(between.join(map(str, r)) + "\n" for r in rows)


@pytest.fixture
def read(tmp_path):
    def written(content, name="draws.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return mhcv.read(tmp_path / name, **options)

    return written


@pytest.mark.parametrize("name", ["Gen", "state", "X", "Unnamed: 0", "", "draw", "Sample"])
@pytest.mark.parametrize(("first", "step"), [(0, 1), (1, 1), (1000, 50)])
def test_a_counter_is_known_by_its_rising(read, name, first, step):
    chain = read(lines(f"{name},a,b,c", [(first + step * n, *x) for n, x in enumerate(X[0])]))
    assert chain.names == ("a", "b", "c")
    assert_array_equal(chain.states, X[:1])


def test_a_counter_that_starts_again_parts_the_chains(read):
    rows = [(n, *X[c, n]) for c in range(CHAINS) for n in range(DRAWS)]
    assert_array_equal(read(lines("iter,a,b,c", rows)).states, X)


def test_a_parameter_that_is_a_whole_number_stays(read):
    k = np.random.default_rng(1).poisson(3, DRAWS)
    assert read(lines("state,a", zip(k, X[0, :, 0], strict=True))).names == ("state", "a")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("chain,draw,theta_dim_0,theta", lambda c, n, j: (c, n, j + 1, X[c, n, j])),
        (".chain,.iteration,.variable,.value", lambda c, n, j: (c, n, NAMES[j], X[c, n, j])),
        ("Iteration,Chain,Parameter,value", lambda c, n, j: (n, c, NAMES[j], X[c, n, j])),
        (
            "i,theta,.chain,.iteration,.draw",
            lambda c, n, j: (j + 1, X[c, n, j], c, n, c * DRAWS + n),
        ),
    ],
)
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_a_long_table_has_a_variable_for_each_entry(read, header, row, order):
    cells = sorted(CELLS, key=lambda cell: [cell[k] for k in order])
    chain = read(lines(header, [row(*cell) for cell in cells]))
    assert chain.names == NAMES
    assert_array_equal(chain.states, X)


@pytest.mark.slow
def test_the_dataframe_of_a_dataset():
    variables = {"theta": (("chain", "draw", "school"), X), "mu": (("chain", "draw"), X.sum(2))}
    frame = peer("xarray").Dataset(variables, {"school": list("ABC")}).to_dataframe()
    for each in (frame, frame.reset_index()):
        chain = mhcv.read(each)
        assert chain.names == ("theta[A]", "theta[B]", "theta[C]", "mu")
        assert_array_equal(chain.states, np.dstack([X, X.sum(2)]))


def test_the_coda_files_of_jags(tmp_path):
    spans = [(name, j * DRAWS + 1, (j + 1) * DRAWS) for j, name in enumerate(NAMES)]
    (tmp_path / "CODAindex.txt").write_text(lines("", spans, " "))
    for c in range(CHAINS):
        rows = [(1001 + n, X[c, n, j]) for j in range(3) for n in range(DRAWS)]
        (tmp_path / f"CODAchain{c + 1}.txt").write_text(lines("", rows, "  "))
    chain = mhcv.read(tmp_path)
    assert chain.names == NAMES
    assert_array_equal(chain.states, X)


@pytest.mark.parametrize("walkers", [6, 32])
@pytest.mark.parametrize("in_turn", [True, False])
def test_walkers_without_labels_are_told_apart(read, walkers, in_turn):
    x = lfilter([1], [1, -0.97], np.random.default_rng(2).normal(size=(walkers, 700, 3)), axis=1)
    x = x[:, 200:].round(6)
    chain = read(lines("a,b,c", np.vstack(x.swapaxes(0, 1) if in_turn else x)), discard=0)
    assert not chain.independent
    assert_array_equal(chain.states, x)


@pytest.mark.parametrize("memory", [0.0, 0.9, 0.999, -0.7])
def test_one_chain_is_not_taken_for_walkers(read, memory):
    for seed in range(5):
        x = lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=(2400, 2)), axis=0)
        assert read(lines("a,b", x), discard=0).states.shape == (1, 2400, 2)


def test_the_header_need_not_be_the_last_comment(read):
    text = "# made by my sampler\n# a b log_density\n# seed 12, no thinning at all\n"
    chain = read(text + lines("", np.c_[X[0, :, :2], -(X[0, :, 0] ** 2) / 2], " "), discard=0)
    assert (chain.names, chain.log_density.shape) == (("a", "b"), (1, DRAWS))


def test_columns_are_given_their_roles_and_the_table_says_which(read):
    w = np.random.default_rng(3).random(DRAWS)
    text = lines("a,y_rep,junk,lnprob,w", np.c_[X[0], -(X[0, :, 0] ** 2) / 2, w])
    roles = {"log_density": "lnprob", "weight": "w", "ignore": ["junk"], "output": ["y_rep"]}
    chain = read(text, columns=roles, discard=0)
    assert (chain.names, list(chain.values)) == (("a",), ["a", "y_rep"])
    assert_allclose(chain.weights[0] / chain.weights[0][0], w / w[0])
    assert_allclose(chain.log_density[0], -(X[0, :, 0] ** 2) / 2)
    (note,) = (note for note in mhcv.estimate(chain, "plain").notes if note.startswith("columns"))
    assert all(name in note for name in ("lnprob", "w", "junk", "y_rep"))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"density": "a"}, "the roles are"),
        ({"weight": "z"}, "no such columns"),
        ({"weight": ["a", "b"]}, "one column"),
        ({"weight": "a", "ignore": "a"}, "two roles"),
    ],
)
def test_bad_roles(read, columns, message):
    with pytest.raises(ValueError, match=message):
        read(lines("a,b,c", X[0]), columns=columns)


def test_text_flags_and_row_names(read):
    rows = [(f'"{n + 1}"', '"m1"', x[0], str(x[1] > 3).upper()) for n, x in enumerate(X[0])]
    chain = read(lines('"","model","a","big"', rows))
    assert (chain.names, list(chain.values)) == (("a",), ["a", "big"])
    assert_array_equal(chain.values["big"][0], X[0, :, 1] > 3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_names_in_any_script(read, encoding):
    assert read(lines("Ωm,β,доля", X[0]).encode(encoding)).names == ("Ωm", "β", "доля")


@pytest.mark.parametrize(("header", "encoding"), [("β,γ,δ", "cp1253"), ("а,б,в", "cp1251")])
def test_an_unknown_encoding_is_not_guessed(read, header, encoding):
    with pytest.raises(ValueError, match="UTF-8"):
        read(lines(header, X[0]).encode(encoding))


@pytest.mark.parametrize(("ending", "module"), [("xz", lzma), ("bz2", bz2)])
def test_other_compressions(read, ending, module):
    packed = module.compress(lines("a,b,c", X[0]).encode())
    assert_array_equal(read(packed, f"draws.csv.{ending}").states, X[:1])


def test_nul_bytes_are_named(read):
    with pytest.raises(ValueError, match="NUL"):
        read(lines("a,b,c", X[0]).encode() + bytes(64) + lines("", X[1]).encode())


@pytest.mark.parametrize("pattern", ["run_{}.txt", "model-202401011200-{}-0a1b2c.csv"])
def test_other_files_in_the_folder_are_left(tmp_path, pattern):
    for c in range(CHAINS):
        (tmp_path / pattern.format(c + 1)).write_text(lines("a,b,c", X[c]))
    (tmp_path / "console.txt").write_text("starting 4 chains\nstep 100 of 300\ndone\n")
    (tmp_path / "run.minimum.txt").write_text(lines("a,b,c", X[0, :1]))
    assert_array_equal(mhcv.read(tmp_path).states, X)
