"""Pickles of every released format must go on working.

format_N.npz holds accumulators part-way through a chain, the rest of that chain, and the results.
`python -m tests.streaming.test_old_pickles` writes the file of the current format; never rewrite
that of a format which has been released.
"""

import json
import pickle
import pickletools
import warnings
from pathlib import Path

import numpy as np
import pytest

import mhcv
from mhcv._native.accumulator import Stein
from mhcv._streaming.accumulator import _PICKLE_FORMAT
from tests.streaming.feeding import FIELDS, block, chain_of, known
from tests.support import shared

FOLDER = Path(__file__).parent
CASES = [
    ("known", "rwm", "paper"),
    ("known", "mala", "poisson"),
    ("pilot", "rwm", "plain"),
    ("pilot", "rwm", "poisson"),
    ("pilot", "rwm", "surrogate"),
    ("pilot", "mala", "stein"),
]
CUT, DRAWS = 700, 900


def _accumulator(source, kernel, method):
    if source == "known":
        return known(kernel, method)
    return mhcv.Accumulator.from_pilot(
        chain_of(kernel, seed=2), method, f=np.exp, quantiles=0.3, covariance=True
    )


def write_fixture():
    arrays = {}
    for case in CASES:
        name, chain = "-".join(case), chain_of(case[1], DRAWS)
        accumulator, other = _accumulator(*case), _accumulator(*case)
        accumulator.update(**block(chain, 0, CUT))
        other.update(**block(chain, index=1))
        accumulator.merge(other)
        arrays[name] = np.frombuffer(pickle.dumps(accumulator), np.uint8)
        rest = block(chain, CUT)
        arrays |= {f"{case[1]}-{field}": array for field, array in rest.items()}
        accumulator.update(**rest)
        arrays[f"{name}-mean"] = accumulator.result().mean
        if case[0] == "pilot":
            arrays[f"{name}-quantiles"] = accumulator.result().quantiles
            arrays[f"{name}-cov"] = accumulator.result().cov
    np.savez_compressed(FOLDER / f"format_{_PICKLE_FORMAT}.npz", **arrays)


def inverted_as_recorded(read, p, cuts, shares, *others):
    """The recorded quantiles are those of the draws, at a level that is corrected in its odds."""
    share = np.clip(p + shares.shift, np.minimum(p, shares.error), np.maximum(p, 1 - shares.error))
    below, above = p**2 * (1 - share), (1 - p) ** 2 * share
    return read(below / (below + above)), shares.error


@pytest.mark.parametrize("case", CASES, ids="-".join)
@pytest.mark.parametrize("number", range(1, _PICKLE_FORMAT + 1))
def test_an_old_pickle_goes_on_to_the_same_answer(number, case, monkeypatch):
    monkeypatch.setattr("mhcv._estimands.quantiles.invert", inverted_as_recorded)
    name = "-".join(case)
    with np.load(FOLDER / f"format_{number}.npz") as saved:
        accumulator = pickle.loads(saved[name].tobytes())
        accumulator.update(**{field: saved.get(f"{case[1]}-{field}") for field in FIELDS})
        estimate = accumulator.result()
        assert (estimate.method, estimate.draws) == (case[2], 2 * DRAWS)
        assert (np.abs(estimate.mean - saved[f"{name}-mean"]) < 1e-9 * estimate.sd).all()
        for key in ("quantiles", "cov") if number > 1 and case[0] == "pilot" else ():
            np.testing.assert_allclose(getattr(estimate, key), saved[f"{name}-{key}"], rtol=1e-6)


def test_every_released_file_gives_its_recorded_result():
    folder = shared("released/dc96a17")
    expected = json.loads((folder / "expected.json").read_text())
    assert {path.stem for path in folder.glob("*.pickle")} <= expected.keys()
    for name, known_result in expected.items():
        chain = mhcv.Chain.load(folder / f"{name.split('-')[0]}.npz")
        if "paper" in known_result:
            np.testing.assert_allclose(mhcv.estimate(chain, "paper").mean, known_result["paper"])
            continue
        accumulator = pickle.loads((folder / f"{name}.pickle").read_bytes())
        accumulator = pickle.loads(pickle.dumps(accumulator))
        for key in ("mean", "sd", "draws"):
            np.testing.assert_allclose(getattr(accumulator.result(), key), known_result[key])
        assert (accumulator.result().mcse > 0.999 * np.array(known_result["mcse"])).all()
        accumulator.update(**block(chain, -1000, fields=set(FIELDS) - {"log_density"}))
        np.testing.assert_allclose(accumulator.result().mean, known_result["mean_after"])


def test_every_file_of_the_second_release_gives_its_recorded_result():
    folder = shared("released/2524d38")
    expected = json.loads((folder / "expected.json").read_text())
    stein = Stein.load((folder / "stein.bytes").read_bytes())
    np.testing.assert_allclose(stein.read()[0], expected.pop("stein.bytes")["mean"])
    unequal = mhcv.estimate(mhcv.Chain.load(folder / "unequal.npz"), "plain")
    np.testing.assert_allclose(unequal.mean, expected.pop("unequal")["plain_mean"])
    for name, known_result in expected.items():
        chain = mhcv.Chain.load(folder / f"{name}.npz")
        accumulator = pickle.loads((folder / f"{name}.pickle").read_bytes())
        accumulator = pickle.loads(pickle.dumps(accumulator))
        rest = block(chain, -1000)
        rest |= {"values": {"rate": np.exp(rest["states"])}} if name == "summaries" else {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mhcv.DiagnosticWarning)
            for key in ("mean", "sd", "draws"):
                np.testing.assert_allclose(getattr(accumulator.result(), key), known_result[key])
            accumulator.update(**rest)
            np.testing.assert_allclose(accumulator.result().mean, known_result["mean_after"])


@pytest.mark.parametrize("case", CASES, ids="-".join)
def test_a_pickle_names_no_private_class(case):
    accumulator = _accumulator(*case)
    accumulator.update(**block(chain_of(case[1], DRAWS)))
    texts = {
        text
        for _, text, _ in pickletools.genops(pickle.dumps(accumulator))
        if isinstance(text, str)
    }
    assert {text for text in texts if text.startswith("mhcv")} == {"mhcv"}


def test_a_newer_format_is_refused():
    state = known().__getstate__() | {"format": _PICKLE_FORMAT + 1}
    with pytest.raises(ValueError, match="upgrade mhcv"):
        known().__setstate__(state)


if __name__ == "__main__":
    write_fixture()
