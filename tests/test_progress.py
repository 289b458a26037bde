import io
import sys
from types import SimpleNamespace

import pytest

import mhcv
from mhcv import _progress
from mhcv._progress import Progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(_progress, "time", clock)
    monkeypatch.setenv("COLUMNS", "100")
    return clock


def run(clock, seconds, show=None):
    with Progress(1000, "sampling", show) as bar:
        for _ in range(4):
            clock.now += seconds / 4
            bar.add(250)


@pytest.mark.parametrize(
    ("stream", "seconds", "show", "shown"),
    [
        (Terminal, 8, None, True),
        (Terminal, 1, None, False),
        (Terminal, 8, False, False),
        (io.StringIO, 8, None, False),
        (io.StringIO, 1, True, True),
    ],
)
def test_the_bar_appears_only_where_it_is_wanted(monkeypatch, clock, stream, seconds, show, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    run(clock, seconds, show)
    text = sys.stderr.getvalue()
    assert ("100% of 1,000 draws" in text and text.count("\n") == 1) if shown else text == ""


def test_a_notebook_gets_the_bar_with_the_time_left(monkeypatch, clock, capsys):
    ipython = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=object()))
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    run(clock, 400)
    assert "[#####---------------]  25% of 1,000 draws, 5:00 left" in capsys.readouterr().out


def test_sample_counts_every_draw(capsys):
    mhcv.sample(mhcv.models.Gaussian(0, 1), 100, progress=True)
    output = capsys.readouterr()
    assert output.out == ""
    assert "warm-up" in output.err
    assert "100% of 400 draws" in output.err.split("\r")[-1]
