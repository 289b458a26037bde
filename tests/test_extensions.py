"""The output and the control of docs/architecture.md work, each with its one line."""

import pickle
import sys
from types import ModuleType

import numpy as np
from scipy import stats

import mhcv
from mhcv import _controls, _estimands
from tests.pages import blocks
from tests.support import peer

MEAN = np.array([0.5, -1.0])


def module_of(heading, name, monkeypatch):
    [block] = (each for each in blocks("docs/architecture.md") if each.heading == heading)
    monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
    block.run(vars(module))
    return module


def stored_and_streamed(method):
    pilot, x = MEAN + np.random.default_rng(0).standard_normal((2, 20_000, 2))
    pilot = mhcv.Chain(pilot, gradients=MEAN - pilot, smooth=True)
    accumulator = mhcv.Accumulator.from_pilot(pilot, method)
    accumulator.update(x, gradients=MEAN - x)
    stream = pickle.loads(pickle.dumps(accumulator)).result()
    return mhcv.estimate(mhcv.Chain(x, gradients=MEAN - x, smooth=True), method), stream


def test_a_new_output(monkeypatch):
    _estimands.ESTIMANDS.append(module_of("Adding an output", "positive", monkeypatch).Positive)
    try:
        results, [plain, _] = stored_and_streamed("auto"), stored_and_streamed("plain")
    finally:
        _estimands.ESTIMANDS.pop()
    for result in results:
        low, high = result.interval(0.9999, of="positive")
        assert np.all((low < stats.norm.cdf(MEAN)) & (stats.norm.cdf(MEAN) < high))
        assert np.all(result.positive_mcse < 0.8 * plain.positive_mcse)
        assert "P(>0)" in str(result)
        assert result.to_dict()["positive"] == list(result.positive)
    peer("pandas")
    assert "P(>0)_mcse" in plain.to_pandas()


def test_a_new_control(monkeypatch):
    module_of("Adding a control", "mhcv._controls.score", monkeypatch)
    monkeypatch.setattr(_controls, "REGISTRY", [("score", ".score"), *_controls.REGISTRY])
    for result in (*stored_and_streamed("score"), *stored_and_streamed("auto")):
        assert result.method == "score"
        np.testing.assert_allclose(result.mean, MEAN, rtol=1e-10)
