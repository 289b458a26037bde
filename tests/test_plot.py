"""The pictures hold the numbers of the estimates that they show."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, special, stats

import mhcv
from mhcv import plot
from mhcv._cli import main
from mhcv.plot._densities import PROBABILITIES, density_curve
from tests import gammas
from tests.support import ROOT, peer


@pytest.fixture
def ax():
    return peer("matplotlib.figure").Figure().subplots()


def run(seed, draws=2000, chains=2):
    model = mhcv.models.Gaussian([1.0, -2.0], np.eye(2))
    return mhcv.sample(model, draws, kernel="rwm", proposal_cov=2.8, chains=chains, seed=seed)


@pytest.fixture(scope="module")
def chain():
    return run(1)


@pytest.mark.parametrize("method", ["paper", "auto"])
def test_running_means_end_at_the_estimate(ax, chain, method):
    assert plot.running_mean(chain, method, coordinate="x[1]", level=0.9, ax=ax) is ax
    estimate = mhcv.estimate(chain, method)
    plain, reduced = ax.lines
    draws = np.asarray(plain.get_xdata())
    running = np.cumsum(chain.states[:, :, 1].mean(axis=0))[draws - 1] / draws
    np.testing.assert_allclose(plain.get_ydata(), running, rtol=1e-12)
    assert (draws[-1], reduced.get_ydata()[-1]) == (2000, estimate.mean[1])
    for band, each in zip(ax.collections, (mhcv.estimate(chain, "plain"), estimate), strict=True):
        x, y = band.get_paths()[0].vertices.T
        ends = y[x == 2000].min(), y[x == 2000].max()
        np.testing.assert_allclose(ends, np.array(each.interval(0.9))[:, 1], rtol=1e-12)


def test_running_mean_takes_a_function(ax, chain):
    plot.running_mean(chain, "plain", f=lambda x: x[:, 0] ** 2, ax=ax)
    (line,) = ax.lines
    assert line.get_ydata()[-1] == pytest.approx(np.mean(chain.states[..., 0] ** 2))


@pytest.mark.parametrize("draws", [4, 9, 40])
def test_a_short_chain_is_drawn_with_a_warning(ax, draws):
    with pytest.warns(mhcv.DiagnosticWarning):
        plot.running_mean(run(2, draws, chains=1), "plain", ax=ax)
    assert ax.lines[0].get_xdata()[-1] == draws


@pytest.mark.parametrize("relative", [False, True])
def test_intervals_are_the_estimates_own(ax, chain, relative):
    estimate = mhcv.estimate(chain, "paper")
    assert plot.intervals(estimate, relative=relative, ax=ax) is ax
    for bars, each in zip(ax.collections, (mhcv.estimate(chain, "plain"), estimate), strict=True):
        ends = np.array(bars.get_segments())[:, :, 0].T
        drawn = estimate.mean + estimate.sd * ends if relative else ends
        np.testing.assert_allclose(drawn, each.interval(), rtol=1e-12)
    assert tuple(label.get_text() for label in ax.get_yticklabels()) == estimate.names


def test_replicates_draw_a_pair_of_boxes_for_each_label(ax):
    estimates = [mhcv.estimate(run(seed), "paper") for seed in range(6)]
    assert plot.replicates({"a": estimates[:3], "b": iter(estimates[3:])}, ax=ax) is ax
    levels = {y[0] for line in ax.lines if len(y := line.get_ydata()) == 2 and y[0] == y[1]}
    for group in (estimates[:3], estimates[3:]):
        assert np.median([each.mean[0] for each in group]) in levels
        assert np.median([each.plain_mean[0] for each in group]) in levels
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b"]


def test_names_are_drawn_as_text_on_a_new_figure(chain):
    peer("matplotlib").use("agg")
    named = mhcv.Chain(chain.states, names=[r"$\nonsense$", "b"])
    estimate = mhcv.estimate(named, "plain")
    for ax in plot.running_mean(named), plot.intervals(estimate), plot.replicates([estimate]):
        ax.figure.canvas.draw()
        peer("matplotlib.pyplot").close(ax.figure)


def test_bad_arguments_are_named(ax, chain):
    estimate = mhcv.estimate(chain, "plain")
    other = mhcv.estimate(chain, "plain", f=np.square)
    for error, message, call in [
        (ValueError, "coordinate", lambda: plot.running_mean(chain, coordinate=2)),
        (ValueError, "coordinate", lambda: plot.replicates([estimate], coordinate="y")),
        (ValueError, "level", lambda: plot.intervals(estimate, level=95)),
        (TypeError, "chain", lambda: plot.running_mean(estimate)),
        (TypeError, "estimate", lambda: plot.intervals(chain)),
        (TypeError, "ax", lambda: plot.intervals(estimate, ax=ax.figure)),
        (TypeError, "list", lambda: plot.replicates(estimate)),
        (ValueError, "empty", lambda: plot.replicates([])),
        (ValueError, "names differ", lambda: plot.replicates([estimate, other])),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch, chain):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(ImportError, match="pip install"):
        plot.intervals(mhcv.estimate(chain, "plain"))


def test_matplotlib_loads_only_when_something_is_drawn():
    code = "import sys, mhcv; mhcv.plot.intervals; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


@pytest.fixture
def pyplot():
    peer("matplotlib").use("Agg")
    yield peer("matplotlib.pyplot")
    peer("matplotlib.pyplot").close("all")


def test_intervals_are_relative_when_they_would_be_dots(ax):
    x = np.random.default_rng(0).standard_normal((4000, 2)) * [1e-3, 50] + [0, 1000]
    assert "sds from" in plot.intervals(mhcv.estimate(mhcv.Chain(x)), ax=ax).get_xlabel()


def test_marginals_draw_the_true_density_and_interval(pyplot):
    x = gammas.draws(shape=(4, 5000, 3))
    values = {
        "rate": np.exp(x),
        "$n": np.floor(np.exp(x[..., 0])),
        "cut": np.abs(x[..., 0] - x[..., 1]),
    }
    chain = mhcv.Chain(x, gradients=gammas.gradient(x), values=values)
    figure = plot.marginals(chain, only=["rate[1]", "$n", "cut"], level=0.8)
    figure.canvas.draw()
    rate, count, cut = figure.axes
    assert [each.get_xlabel() for each in figure.axes] == ["rate[1]", "$n", "cut"]
    points, density = rate.lines[0].get_data()
    np.testing.assert_allclose(density, stats.gamma.pdf(points, gammas.SHAPE), atol=0.006)
    np.testing.assert_allclose(rate.lines[1].get_xdata(), stats.gamma.ppf([0.1, 0.9], 9), atol=0.1)
    assert len(count.lines) == 2  # an interval and a mean, but no curve
    at_the_wall = 2 * special.gamma(18) / special.gamma(9) ** 2 / 2**18
    assert cut.lines[0].get_ydata()[0] == pytest.approx(at_the_wall, rel=0.12)


@pytest.mark.parametrize("fitted", [False, True])
def test_corner_contours_enclose_their_mass(pyplot, fitted):
    mixing = np.array([[1, 0.9], [0, 0.4]])
    z = np.random.default_rng(0).standard_normal((40_000, 2))
    some = z[:1000] if fitted else z
    log_density = -np.sum(some**2, axis=1) / 2 if fitted else None
    states = np.column_stack([some @ mixing, np.ones(len(some))])
    figure = plot.corner(mhcv.Chain(states, log_density=log_density))
    figure.canvas.draw()
    assert len(figure.axes) == 6
    for path, mass in zip(figure.axes[1].collections[-1].get_paths(), (0.95, 0.68), strict=True):
        assert path.contains_points(z @ mixing).mean() == pytest.approx(mass, abs=0.02)


def test_a_name_that_is_not_there_is_refused(pyplot, chain):
    with pytest.raises(ValueError, match="only= tau matches no row"):
        plot.marginals(chain, only="tau")


def test_the_command_line_writes_a_picture(pyplot, chain, tmp_path):
    chain.save(tmp_path / "run.npz")
    assert main(["summary", str(tmp_path / "run.npz"), "--plot", str(tmp_path / "out.png")]) == 0
    assert pyplot.imread(tmp_path / "out.png").std() > 0.01


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.lognormal(0, 2, 4000),
        lambda rng: abs(rng.standard_cauchy(4000)),
        lambda rng: 1 / rng.gamma(1, size=4000),
        lambda rng: rng.normal(rng.choice([-3, 3], 4000), 0.04),
    ],
)
def test_a_curve_keeps_to_the_heights_and_the_mass_of_its_bins(draw):
    quantiles = np.quantile(draw(np.random.default_rng(0)), PROBABILITIES)
    heights = np.diff(PROBABILITIES) / np.diff(quantiles)
    x, density = density_curve(quantiles)
    assert density.max() <= 1.1 * heights.max()
    assert density[-1] <= 3 * heights[-1]
    assert integrate.trapezoid(density, x) == pytest.approx(1, abs=0.15)


def test_the_curve_of_a_gaussian_is_that_gaussian():
    x, density = density_curve(stats.norm.ppf(PROBABILITIES))
    np.testing.assert_allclose(density, stats.norm.pdf(x), atol=0.003)


def test_a_curve_ends_before_an_outer_bin_that_is_within_its_error():
    quantiles = stats.expon.ppf(PROBABILITIES)
    quantiles[-1] = quantiles[-2] + 0.01
    x, density = density_curve(quantiles, 0.05 * quantiles)
    assert (x[0], x[-1]) == (quantiles[0], quantiles[-2])
    np.testing.assert_allclose(density, stats.expon.pdf(x), rtol=0.1)


def test_what_comes_from_plain_draws_is_grey():
    colors = peer("matplotlib.colors")
    figure = plot.corner(mhcv.Chain(np.random.default_rng(0).normal(size=(500, 2))))
    used = [colors.to_rgba(line.get_color()) for ax in figure.axes for line in ax.lines]
    for shape in (shape for ax in figure.axes for shape in ax.collections):
        used += [*shape.get_facecolor(), *shape.get_edgecolor()]
    peer("matplotlib.pyplot").close(figure)
    assert all(red == green == blue for red, green, blue, _ in used)


def test_the_label_of_intervals_fits_beside_long_names():
    chain = mhcv.Chain(np.random.default_rng(0).normal(size=(500, 2)), names=["a" * 30, "b"])
    ax = plot.intervals(mhcv.estimate(chain), relative=True)
    ax.figure.draw_without_rendering()
    assert ax.xaxis.label.get_window_extent().x1 <= ax.figure.bbox.x1
    peer("matplotlib.pyplot").close(ax.figure)


def test_a_corner_plot_overlays_runs_and_has_their_values_and_names_as_text(pyplot, tmp_path):
    def normal(mean):
        z = np.random.default_rng(0).normal(size=(2, 1000, 2))
        return mhcv.Chain(z + mean, gradients=-z, names=["a$b$", "c\x1b"])

    figure = plot.corner({"first": normal(10), "_second": normal(12)})
    texts = [text.get_text() for text in figure.findobj(peer("matplotlib.text").Text)]
    assert sum("10.0" in text and "0.99" in text for text in texts) == 2
    assert sum("12.0" in text and "0.99" in text for text in texts) == 2
    assert {"first", "_second"} <= set(texts)
    for each in (figure, plot.intervals(mhcv.estimate(normal(0))).figure):
        each.savefig(tmp_path / "picture.svg")
        assert "\x1b" not in (tmp_path / "picture.svg").read_text()


def test_a_long_value_stays_inside_the_corner_plot(pyplot):
    x = np.random.default_rng(0).normal(2.1e-9, 3e-11, size=(2000, 3))
    figure = plot.corner({"states": x})
    figure.draw_without_rendering()
    assert max(ax.title.get_window_extent().x1 for ax in figure.axes) <= figure.bbox.x1
