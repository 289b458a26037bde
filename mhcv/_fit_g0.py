"""The fit of G₀'s six parameters to the Poisson equation of a standard Gaussian."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ._arguments import count
from ._g0 import TABLE_1
from ._proposal import law_of
from ._types import Floats, Kernel
from .kernels import mean_acceptance, tilt

# The midpoint rule's nodes. The radius is within `_REACH` of √d, and a coordinate within `_REACH`
# of zero, but for a probability under 1e-10.
_RADII, _LATITUDES, _REACH = 48, 12, 7.0
# The loss has several minima: BFGS starts from Table 1, and from the best few of many guesses.
_GUESSES, _STARTS = 64, 4
_ITERATIONS = 200
# Ranges of b1, b2, c1 and c2, which hold both rows of Table 1 with room to spare.
_LOWEST = np.array([1e-3, 1e-6, 1e-6, 1e-2])
_HIGHEST = np.array([2.0, 2.0, 2.0, 10.0])
# Terms fall as exp(−γ d) at a typical draw: capping γ d keeps their weights under about 1e17.
_LARGEST_DECAY = 40.0
# The loss alone would favour huge terms that cancel, and so magnify rounding. The fit is made as if
# each term had this relative error (less for a small step, where G₀ itself must be large).
_TERM_ERROR = 1e-6
# The acceptance rate that is best for MALA in high dimension, and the middle of the paper's range.
_MALA_ACCEPTANCE = 0.574
# Outside these steps the chain hardly moves, and G₀ − PG₀ is lost in rounding.
_STEPS = (1e-6, 1e4)
_LOWEST_ACCEPTANCE = 1e-4


class G0(NamedTuple):
    """The parameters of G₀, in the order of the paper's Table 1."""

    b0: float
    b1: float
    b2: float
    c0: float
    c1: float
    c2: float


@dataclass(frozen=True)
class _Equation:
    """G − PG = x₁ for a standard Gaussian, at quadrature nodes.

    Both sides are odd in x₁ and depend on the rest by its length, so a node is a point of a
    quarter plane.
    """

    dim: int
    c2: float
    shrink: float  # the proposal's mean is this multiple of the state
    tau2: float
    nodes: Floats  # (n, 2)
    weights: Floats
    acceptance: Floats  # a(x)

    @classmethod
    def of(cls, kernel: Kernel, dim: int, c2: float) -> "_Equation":
        radius = _midpoints(max(0, dim**0.5 - _REACH), dim**0.5 + _REACH, _RADII)[:, None]
        log_weight = (dim - 1) * np.log(radius) - radius**2 / 2
        latitude = np.array([math.pi / 2])
        if dim > 1:
            latitude = _midpoints(0, min(math.pi / 2, _REACH / dim**0.5), _LATITUDES)
            log_weight = log_weight + (dim - 2) * np.log(np.cos(latitude))
        weights = np.exp(log_weight - log_weight.max()).ravel()
        nodes = np.stack([radius * np.sin(latitude), radius * np.cos(latitude)], -1).reshape(-1, 2)
        law = law_of(kernel)
        shrink, tau2 = 1 - law.drift * c2, 1.0 if law.symmetric else c2 / 4
        rho2 = (nodes**2).sum(axis=1)
        acceptance = mean_acceptance(dim, shrink**2 * rho2, c2, rho2, tau2)
        return cls(dim, c2, shrink, tau2, nodes, weights / weights.sum(), acceptance)

    @property
    def acceptance_rate(self) -> float:
        return float(self.weights @ self.acceptance)

    def solve(self, shape: Floats) -> tuple[float, Floats]:
        """The least loss for given (b1, b2, c1, c2), and the (b0, c0) that reach it."""
        b1, b2, c1, shift = shape
        beta = np.array([[b1, 0], [-b1, 0], [0, 0], [0, 0]])
        delta = np.array([[0, 0], [0, 0], [shift, 0], [-shift, 0]])
        gamma = np.array([b2, b2, c1, c1])
        x = self.nodes
        terms = np.exp(x @ beta.T - gamma * ((x[:, None] - delta) ** 2).sum(axis=2))
        log_a, m, s2 = tilt(self.shrink * x, self.c2, beta, gamma, delta)
        log_a += (self.dim - 2) / 2 * np.log(s2 / self.c2)  # the dimensions off the plane
        rho2 = (x**2).sum(axis=1, keepdims=True)
        moved = np.exp(log_a) * mean_acceptance(self.dim, (m**2).sum(axis=2), s2, rho2, self.tau2)
        sides = (self.acceptance[:, None] * terms - moved) * np.sqrt(self.weights)[:, None]

        size = np.sqrt(self.weights @ terms[:, ::2] ** 2) + np.finfo(float).tiny
        ridge = _TERM_ERROR * min(1, self.c2) * np.eye(2)
        design = np.vstack([(sides[:, ::2] - sides[:, 1::2]) / size, ridge])
        target = np.r_[x[:, 0] * np.sqrt(self.weights), 0, 0]
        amplitudes = np.linalg.lstsq(design, target, rcond=None)[0]
        return float(((design @ amplitudes - target) ** 2).sum()), amplitudes / size


def _midpoints(low: float, high: float, n: int) -> Floats:
    return low + (high - low) * (np.arange(n, dtype=np.float64) + 0.5) / n


def paper_step(kernel: Kernel, dim: int) -> float:
    """The paper's c² for a standard Gaussian: 2.38²/d for RWM, and 57% acceptance for MALA."""
    from scipy.optimize import brentq

    if law_of(kernel).symmetric:
        return 2.38**2 / dim

    def excess(c2: float) -> float:
        return _Equation.of(kernel, dim, c2).acceptance_rate - _MALA_ACCEPTANCE

    # The optimal step tends to 2.7 / d^(1/3).
    low, high = 1 / dim ** (1 / 3), 8 / dim ** (1 / 3)
    return float(brentq(excess, low, high))


def fit_g0(kernel: Kernel, dim: int, *, c2: float | None = None, seed: Any = 0) -> G0:
    """Fit the six parameters of the paper's G₀, for `estimate(chain, "paper", g0=...)`.

    BFGS minimises the paper's loss, the mean of (G₀ − PG₀ − x₁)² under a standard Gaussian. The
    paper averages over a simulated chain; this takes the mean by quadrature, which is the limit of
    a long chain, so that the fit holds on any chain.

    Args:
        kernel: "rwm" or "mala".
        dim: The dimension of the target.
        c2: The proposal's variance. By default the paper's: 2.38²/dim for RWM, and for MALA the
            one that accepts 57% of proposals.
        seed: Whatever `numpy.random.default_rng` takes. It draws the starting points.

    Returns:
        The named tuple (b0, b1, b2, c0, c1, c2) of the paper's Table 1.
    """
    from scipy.optimize import minimize

    kernel, dim = "mala" if law_of(kernel).langevin else "rwm", count(dim, "dim")
    if c2 is None:
        c2 = paper_step(kernel, dim)
    elif isinstance(c2, bool) or not isinstance(c2, Real):
        raise TypeError(f"c2 must be a number, or None for the paper's step, not {c2!r}")
    elif not _STEPS[0] <= c2 <= _STEPS[1]:
        raise ValueError(f"c2 must be a variance from {_STEPS[0]:g} to {_STEPS[1]:g}, not {c2}")
    rng = np.random.default_rng(seed)

    with np.errstate(under="ignore"):
        equation = _Equation.of(kernel, dim, float(c2))
        if equation.acceptance_rate < _LOWEST_ACCEPTANCE:
            raise ValueError(
                f"c2={c2:g} is too large: {kernel} would accept almost nothing in {dim} "
                f"dimensions; the paper's step is {paper_step(kernel, dim):.3g}"
            )

        def log_loss(log_shape: Floats) -> float:
            return math.log(equation.solve(np.exp(log_shape))[0])

        highest = _HIGHEST.copy()
        highest[1:3] = np.clip(_LARGEST_DECAY / dim, _LOWEST[1:3], highest[1:3])
        low, high = np.log(_LOWEST), np.log(highest)
        table = np.log(np.abs(np.array(TABLE_1[kernel])[[1, 2, 4, 5]]))
        guesses = sorted(rng.uniform(low, high, size=(_GUESSES, 4)), key=log_loss)
        fits = [
            minimize(
                log_loss,
                start,
                method="L-BFGS-B",
                bounds=np.column_stack([low, high]),
                options={"maxiter": _ITERATIONS},
            )
            for start in [np.clip(table, low, high), *guesses[:_STARTS]]
        ]
        shape = np.exp(min(fits, key=lambda fit: fit.fun).x)
        b0, c0 = equation.solve(shape)[1].tolist()
    b1, b2, c1, shift = shape.tolist()
    return G0(b0, b1, b2, c0, c1, shift)
