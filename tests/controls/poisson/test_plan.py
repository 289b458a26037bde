"""The compiled controls: against NumPy, against Monte Carlo, and on awkward rows."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from mhcv._native.poisson import Plan, rates
from mhcv._rows import Rows
from tests.controls.poisson import plain

KERNELS = ["rwm", "mala"]


@dataclass
class Case:
    """A Gaussian approximation along random axes, with ridge directions."""

    kernel: str
    dim: int
    spread: float  # of the log variances
    degree: int = 4

    def __post_init__(self):
        d = self.dim
        self.rng = rng = np.random.default_rng(d)
        step = 2.38**2 / d if self.kernel == "rwm" else 2 / d ** (1 / 3)
        self.variances = np.exp(self.spread * rng.uniform(-0.5, 1, d)) / step
        self.mean = rng.normal(size=d)
        self.axes = np.linalg.qr(rng.normal(size=(d, d)))[0] * rng.uniform(0.5, 2, (d, 1))
        directions = rng.normal(size=(d + 2, d))
        self.directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self.plan = Plan(
            self.kernel == "mala",
            self.mean,
            self.axes,
            np.linalg.inv(self.axes),
            self.variances,
            self.degree,
            self.directions,
        )

    def moves(self, states, repeats, *, off_gaussian=0.3):
        """Whitened states, proposal means and proposals, with `repeats` rows for each state."""
        u = self.rng.normal(size=(states, self.dim)) * np.sqrt(self.variances)
        m = u
        if self.kernel == "mala":
            m = u - u / (2 * self.variances) + off_gaussian * self.rng.normal(size=u.shape)
        u, m = np.repeat(u, repeats, axis=0), np.repeat(m, repeats, axis=0)
        return u, m, m + self.rng.normal(size=u.shape)

    def exact_acceptance(self, u, v):
        curvature = 1 / self.variances if self.kernel == "rwm" else 1 / (4 * self.variances**2)
        return np.exp(np.minimum(0, (u * u - v * v) @ curvature / 2))

    def rows(self, u, m, v, alpha):
        gradients = 2 * (m - u) @ np.linalg.inv(self.axes)
        x, y = self.mean + u @ self.axes.T, self.mean + v @ self.axes.T
        return Rows(x, y, accept_prob=alpha, gradients=gradients)

    def each(self, rows):
        return self.plan.sums(rows, np.arange(len(rows) + 1))[0]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    ("dim", "spread", "degree"), [(1, 0, 4), (2, 1, 3), (5, 0, 2), (13, 2, 4), (40, 1, 2)]
)
def test_the_controls_agree_with_numpy(kernel, dim, spread, degree):
    case = Case(kernel, dim, spread, degree)
    u, m, v = case.moves(90, case.rng.integers(1, 5, 90))
    alpha = case.rng.random(len(u))
    found = case.each(case.rows(u, m, v, alpha))
    expected = plain.controls(kernel, case.variances, u, m, v, alpha, case.directions, degree)
    # The two take the rate that scales ψ from different quadratures.
    scale = np.sum(found[:, :dim] * expected[:, :dim]) / np.sum(expected[:, :dim] ** 2)
    assert scale == pytest.approx(1, abs=1e-3)
    expected[:, :dim] *= scale
    assert np.max(np.abs(found - expected) / expected.std(axis=0)) < 1e-8


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("dim", "spread"), [(1, 0), (3, 0), (3, 2), (10, 1)])
def test_the_guess_has_the_stated_mean_at_each_state(kernel, dim, spread):
    """With α = 0 only the static part is left. Under 2,000 z-scores: false alarms 1e-4."""
    case = Case(kernel, dim, spread)
    states, batches, length = 3, 400, 100
    u, m, v = case.moves(states, batches * length)
    rows = case.rows(u, m, v, np.zeros(len(u)))
    sums = case.plan.sums(rows, np.arange(0, len(u) + 1, length))[0].reshape(states, batches, -1)
    z = sums.mean(axis=1) / sums.std(axis=1) * np.sqrt(batches)
    assert np.abs(z).max() < 5.6


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("dim", [1, 2, 10, 100])
def test_it_solves_the_poisson_equation_of_a_round_gaussian(kernel, dim):
    case = Case(kernel, dim, 0, degree=0)
    u, m, v = case.moves(1000, 1, off_gaussian=0)
    found = case.each(case.rows(u, m, v, case.exact_acceptance(u, v)))
    residual = u + found / rates(kernel == "mala", case.variances)[0]
    assert residual.std() < 0.01 * u.std()


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_mode_is_tame_in_high_dimensions(kernel):
    case = Case(kernel, 500, 0, degree=0)
    u, m, v = case.moves(5, 1, off_gaussian=0)
    u, m, v = u / 10, m / 10, v - 0.9 * m
    found = case.each(case.rows(u, m, v, case.exact_acceptance(u, v)))
    assert np.abs(found / rates(kernel == "mala", case.variances)[0]).max() < 10 * np.abs(u).max()


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_rates_agree_with_monte_carlo(kernel):
    """Five z-scores; false alarms 3e-6."""
    case = Case(kernel, 4, 2)
    u, _, v = case.moves(200_000, 1, off_gaussian=0)
    alpha = case.exact_acceptance(u, v)[:, None]
    draws = np.hstack([alpha * (v - u) ** 2 / (2 * case.variances), alpha])
    expected = np.append(*rates(kernel == "mala", case.variances))
    assert np.all(np.abs(draws.mean(axis=0) - expected) < 5 * draws.std(axis=0) / np.sqrt(len(u)))


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_row_does_not_depend_on_how_blocks_are_cut(kernel):
    case = Case(kernel, 7, 1)
    u, m, v = case.moves(120, case.rng.integers(1, 6, 120))
    rows = case.rows(u, m, v, case.rng.random(len(u)))
    whole = case.each(rows)
    for start, stop in [(0, 1), (3, 4), (5, 200), (131, len(u))]:
        part = Rows(**{k: a[start:stop] for k, a in vars(rows).items() if a is not None})
        np.testing.assert_array_equal(case.each(part), whole[start:stop])
    sums = case.plan.sums(rows, np.array([0, 0, 150, 150, len(u)]))[0]
    np.testing.assert_array_equal(sums[1], np.cumsum(whole[:150], axis=0)[-1])
    assert not sums[[0, 2]].any()


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e300])
def test_a_proposal_that_is_not_finite_counts_as_far_away(kernel, bad):
    case = Case(kernel, 3, 1)
    u, m, v = case.moves(10, 2)
    v[7] += 1e3
    rows = case.rows(u, m, v, case.exact_acceptance(u, v))
    proposals = rows.proposals.copy()
    proposals[7, 1] = bad
    found, lost = case.plan.sums(replace(rows, proposals=proposals), np.arange(21))
    assert lost == 1
    np.testing.assert_allclose(found, case.each(rows), rtol=1e-12, atol=1e-12)


def test_a_gradient_that_overflows_gives_no_control():
    case = Case("mala", 3, 1)
    rows = case.rows(*case.moves(4, 1), np.zeros(4))
    rows.gradients[2], rows.proposals[2] = 1e200, np.inf
    found, lost = case.plan.sums(rows, np.arange(5))
    assert lost == 0
    assert np.isfinite(found).all()
    assert np.abs(found[2]).max() < 1e-14
