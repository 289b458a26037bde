import numpy as np
import pytest

from mhcv import Chain, DiagnosticWarning, read
from tests.chain.runs import standard_run
from tests.support import peer

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::mhcv.DiagnosticWarning")]


@pytest.fixture(autouse=True)
def arviz():
    return peer("arviz")


def test_each_coordinate_is_a_variable(arviz):
    chain = Chain(**standard_run(chains=4), names=["a", "chain", "km/h"])
    data = chain.to_arviz()
    assert list(data.posterior.data_vars) == ["a", "chain_", "km_h"]
    np.testing.assert_array_equal(data.posterior["km_h"], chain.states[..., 2])
    np.testing.assert_array_equal(data.sample_stats["lp"], chain.log_density)
    np.testing.assert_array_equal(data.sample_stats["acceptance_rate"], chain.accept_prob)
    assert len(arviz.summary(data)) == 3
    assert Chain([1.0, 2.0, 3.0]).to_arviz().posterior["x[0]"].shape == (1, 3)


def test_values_are_the_posterior_and_the_states_are_kept(arviz):
    x = standard_run(chains=4)["states"]
    values = {"a": np.exp(x[..., 0]), "L": x[..., None] * x[..., None, :2], "L_dim_0": x[..., 1]}
    values["n"] = np.rint(x[..., 2]).astype(np.int32)
    data = Chain(x, values=values, divergent=x[..., 0] > 2, names=["a", "b", "c"]).to_arviz()
    assert list(data.posterior.data_vars) == list(values)
    for name, array in values.items():
        np.testing.assert_array_equal(data.posterior[name].values, array, strict=True)
    np.testing.assert_array_equal(data.unconstrained_posterior["a"], x[..., 0])
    np.testing.assert_array_equal(data.sample_stats["diverging"].values, x[..., 0] > 2, strict=True)
    assert len(arviz.summary(data)) == 9


def test_counts_are_expanded():
    states = [np.array([1.0, 2.0, 3.0]), np.array([4.0, 5.0])]
    data = Chain(states, counts=[[1, 0, 3], [2, 2]], divergent=[[0, 0, 1], [1, 0]]).to_arviz()
    np.testing.assert_array_equal(data.posterior["x[0]"], [[1, 3, 3, 3], [4, 4, 5, 5]])
    np.testing.assert_array_equal(data.sample_stats["diverging"], [[0, 1, 1, 1], [1, 1, 0, 0]])


def test_an_expansion_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr("mhcv._memory.available_bytes", lambda: 10**8)
    with pytest.raises(MemoryError, match="exporting to ArviZ"):
        Chain([1.0, 2.0], counts=[1, 10**8]).to_arviz()


def test_shorter_chains_end_in_nan():
    whole = [np.array([1, 2, 3]), np.array([4, 5])]
    chain = Chain(whole, values={"n": whole}, divergent=[[0, 0, 1], [1, 1]])
    with pytest.warns(DiagnosticWarning, match=r"end in NaN.*slice\(0, 1\)"):
        data = chain.to_arviz()
    np.testing.assert_array_equal(data.posterior["n"], [[1, 2, 3], [4, 5, np.nan]])
    np.testing.assert_array_equal(data.posterior["n"].sel(draw=slice(0, 1)), [[1, 2], [4, 5]])
    assert data.sample_stats["diverging"].values.tolist() == [[0, 0, 1], [1, 1, 0]]


def test_bounds_and_walkers_are_read_back(tmp_path):
    x = np.random.default_rng(0).random((4, 100, 3))
    chain = Chain(x, bounds=(0, [1, 2, None]), independent=False, names=["a", "km/h", "c"])
    chain.to_arviz().to_netcdf(tmp_path / "run.nc")
    for source in (chain.to_arviz(), tmp_path / "run.nc"):
        back = read(source)
        assert not back.independent
        np.testing.assert_array_equal(back.bounds, chain.bounds)
    back = read(Chain(x, bounds=(0, 1), values={"y": 5 * x}).to_arviz())
    assert any("left out the bounds" in note for note in back._notes)


def test_weights_among_the_statistics(arviz):
    x = np.random.default_rng(0).random((2, 100, 1))
    data = Chain(x, divergent=x[..., 0] > 2).to_arviz()
    data.sample_stats["log_weight"] = (("chain", "draw"), x[..., 0])
    weights = read(data).weights
    np.testing.assert_allclose(weights / weights[0, 0], np.exp(x[..., 0] - x[0, 0, 0]))
