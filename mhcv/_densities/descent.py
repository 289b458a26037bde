"""The least-squares fit of a network.

Its loss is a long bent valley, in which Gauss-Newton steps are short and each costs a Gram matrix.
A gradient costs far less. So each Gram matrix sets the coordinates for many quasi-Newton steps.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.linalg.blas import dtrsv

from .. import _calibration as tuned
from .._fitting.least_squares import regress
from .._types import Floats
from .network import Layers, Network

# Levenberg and Marquardt's damping for each point: at first, and at the least, which is above the
# rounding of normal equations in single precision. And its factors after a good and a bad step.
_FIRST_DAMPING, _LEAST_DAMPING, _EASE, _STIFFEN = 1e-2, 1e-6, 0.25, 5.0
_MOST_TRIALS = 6
# Quasi-Newton trials for each Gram matrix, which costs about as much as all of them.
_EVALUATIONS = 24
# A step that fails is cut to no less than this share of its length.
_LEAST_SHARE = 0.1
# The bends start this gentle.
_FIRST_SCALE = 0.5
# Residuals beyond this many times the median one count by their size and not by their square.
_OUTLYING = 6.0
# A fit whose typical residual is below this is limited by the integration.
_CLOSE_ENOUGH = 1e-4
# What a fit leaves is mostly cubic, whose gradient has three times its mean square. So along a
# Gaussian vector of this sd, a slope is about as far off as a value.
_SLOPE_LENGTH = 3**-0.5
# The share of that vector over which a slope is taken. Its square is the error of the difference,
# and single precision over it that of the Jacobian.
_NUDGE = 1e-2


def parameter_count(dim: int, bends: int) -> int:
    return (dim + 1) * (dim + 4) // 2 + bends * (2 * dim + 2)


@dataclass(frozen=True)
class Equations:
    """What a network is fitted to: the log density at some points, and then some of its slopes.

    A slope is a central difference, so it has two points, and all the first ones come first.
    """

    z: Floats
    values: Floats
    weight: Floats
    groups: Floats  # each row marks the values that share an unknown constant

    @property
    def levels(self) -> int:
        """How many of them are not slopes."""
        return 2 * len(self.values) - len(self.z.T)

    def with_slopes(
        self, z: Floats, scores: Floats, count: int, rng: np.random.Generator
    ) -> "Equations":
        """With `count` slopes at these points in turn, each in a random direction."""
        at = np.resize(rng.permutation(z.shape[1]), count)
        along = _SLOPE_LENGTH * rng.standard_normal((len(z), count))
        return Equations(
            np.hstack([self.z, z[:, at] + _NUDGE * along, z[:, at] - _NUDGE * along]),
            np.append(self.values, np.einsum("dn,dn->n", scores[:, at], along)),
            np.append(self.weight, np.ones(count)),
            np.pad(self.groups, [(0, 0), (0, count)]),
        )

    def of(self, at_points: NDArray[Any]) -> NDArray[Any]:
        """From something linear in the log density at each point, the same for each equation.

        The result takes the place of its argument.
        """
        first, second = np.split(at_points[..., self.levels :], 2, axis=-1)
        first -= second
        first /= 2 * _NUDGE
        return at_points[..., : len(self.values)]

    def spread(self, each: Floats) -> Floats:
        """A number for each equation, at each of its points."""
        return np.append(each, each[self.levels :])

    def transposed(self, each: Floats) -> Floats:
        """The transpose of `of`: from a weight for each equation, that of each point."""
        slopes = each[self.levels :] / (2 * _NUDGE)
        return np.concatenate([each[: self.levels], slopes, -slopes])


def _first_directions(z: Floats, values: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Random unit rows, mostly where the third derivatives of the log density are."""
    dim = len(z)
    i, j = np.triu_indices(dim)
    design = np.vstack([np.ones(z.shape[1]), z, z[i] * z[j]])
    left = values - regress(design, values[None])[:, 0] @ design
    third = (z * left) @ design[1 + dim :].T
    sizes, axes = np.linalg.eigh(third @ third.T)
    rows = (
        rng.standard_normal((count, dim)) * (np.abs(sizes) + np.finfo(float).tiny ** 0.25)
    ) @ axes.T
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def _widened(
    start: Network | None, equations: Equations, bends: int, rng: np.random.Generator
) -> Network:
    """The same function, or else a standard normal's, with idle bends where it is most wrong."""
    z, values = equations.z[:, : equations.levels], equations.values[: equations.levels]
    dim = len(z)
    start = start or Network(np.empty((0, 1 + dim)), np.eye(dim, 1 + dim, 1), np.zeros(1 + dim))
    left, more = values - start(z), bends - len(start.inner)
    inner = np.column_stack([rng.standard_normal(more), _first_directions(z, left, more, rng)])
    linear = np.pad(start.linear, (0, more))
    linear[0] += np.average(left, weights=equations.weight[: len(left)])
    outer = np.pad(start.outer, [(0, 0), (0, more)])
    return Network(np.vstack([start.inner, _FIRST_SCALE * inner]), outer, linear)


class _Fit(NamedTuple):
    """A network as a vector: `inner`, the free entries of `outer`, `linear` and the constants."""

    theta: Floats
    network: Network
    layers: Layers
    left: Floats  # what it leaves of each equation

    def pull(self) -> Floats:
        """The log density's slope in the argument of each bend, at each point."""
        (u, phi, r, _), network, lead = self.layers, self.network, self.network.inner.shape[1]
        pull = network.outer[:, lead:].T @ r
        np.subtract(network.linear[lead:, None], pull, out=pull)
        pull *= u
        pull /= phi[lead:]
        return pull


class _Residuals:
    """What the networks of one size leave of the equations, and the slopes of that."""

    def __init__(self, equations: Equations, bends: int) -> None:
        dim, constants = len(equations.z), len(equations.groups)
        self.equations, self.bends = replace(equations, z=np.ascontiguousarray(equations.z)), bends
        # A rotation of `outer` changes nothing, so its block for z is kept triangular.
        self.free = np.ones((dim, 1 + dim + bends), dtype=bool)
        self.free[:, 1 : 1 + dim] = np.tri(dim, dtype=bool).T
        bent = np.arange(1 + dim + bends) > dim
        self.cuts = np.cumsum([bends * (1 + dim), self.free.sum(), len(bent)])
        self.bent = self._flat(
            np.ones(self.cuts[0]), np.tile(bent, (dim, 1)), bent, np.zeros(constants)
        )
        self.rows = np.empty((len(self.bent), equations.z.shape[1]), dtype=np.float32)

    def _flat(self, inner: Floats, outer: NDArray[Any], *rest: NDArray[Any]) -> Floats:
        return np.concatenate([inner.ravel(), outer[self.free], *rest])

    def of(self, network: Network) -> _Fit:
        constants = np.zeros(len(self.equations.groups))
        return self.at(self._flat(network.inner, network.outer, network.linear, constants))

    def at(self, theta: Floats) -> _Fit:
        inner, entries, linear, constants = np.split(theta, self.cuts)
        equations, outer = self.equations, np.zeros(self.free.shape)
        outer[self.free] = entries
        network = Network(inner.reshape(self.bends, -1), outer, linear)
        layers = network.layers(equations.z)
        left = equations.values - constants @ equations.groups - equations.of(layers[3])
        return _Fit(theta, network, layers, left)

    def jacobian(self, fit: _Fit, root: Floats) -> NDArray[np.float32]:
        """The slope of each fitted equation, times its `root`, in each parameter."""
        equations, rows, cuts, (_, phi, r, _) = self.equations, self.rows, self.cuts, fit.layers
        dim, width = self.free.shape
        scaled, turn, push = (
            each.astype(np.float32) for each in (phi * equations.spread(root), fit.pull(), -r)
        )
        bends = rows[: cuts[0]].reshape(self.bends, 1 + dim, -1)
        np.multiply(turn[:, None], scaled[: 1 + dim], out=bends)
        at = cuts[0]
        for row in range(dim):
            np.multiply(push[row], scaled[0], out=rows[at])
            np.multiply(push[row], scaled[1 + row :], out=rows[at + 1 : at + width - row])
            at += width - row
        rows[at : cuts[2]] = scaled
        equations.of(rows[: cuts[2]])
        rows[cuts[2] :, : len(root)] = equations.groups * root
        return rows[:, : len(root)]

    def summed_slopes(self, fit: _Fit, each: Floats) -> Floats:
        """Those slopes times a number for each equation and summed, without forming them."""
        (_, phi, r, _), at_points = fit.layers, self.equations.transposed(each)
        inner = fit.pull() @ (phi[: 1 + len(r)] * at_points).T
        return self._flat(
            inner, (r * -at_points) @ phi.T, phi @ at_points, self.equations.groups @ each
        )


class _Loss:
    """Squares of small residuals, sizes of large ones, and a penalty on the bends."""

    def __init__(self, residuals: _Residuals, typical: float) -> None:
        self.residuals, self.weight = residuals, residuals.equations.weight
        self.knee, self.penalty = (
            _OUTLYING * typical,
            tuned.BEND_PENALTY * typical**2 * residuals.bent,
        )

    def _sizes(self, fit: _Fit) -> Floats:
        return np.sqrt(self.knee**2 + fit.left**2)

    def __call__(self, fit: _Fit) -> float:
        return float(self.knee * self.weight @ self._sizes(fit) + self.penalty @ fit.theta**2 / 2)

    def weights(self, fit: _Fit) -> Floats:
        """Those of the sum of squares that has the same gradient at this fit."""
        return self.weight * self.knee / self._sizes(fit)

    def gradient(self, fit: _Fit) -> Floats:
        pulls = self.residuals.summed_slopes(fit, self.weights(fit) * fit.left)
        return self.penalty * fit.theta - pulls


def _gauss_newton(loss: _Loss, fit: _Fit, damping: float) -> tuple[_Fit, Floats, float] | None:
    """A better fit, the Cholesky factor that led to it and its damping, if there is one."""
    residuals, root = loss.residuals, np.sqrt(loss.weights(fit))
    jacobian = residuals.jacobian(fit, root)
    gram, gradient, before = jacobian @ jacobian.T, loss.gradient(fit), loss(fit)
    for damped in damping * _STIFFEN ** np.arange(_MOST_TRIALS):
        system = gram.astype(np.float64)
        system.flat[:: len(system) + 1] += loss.penalty + damped * len(root)
        with suppress(LinAlgError):
            factor = cho_factor(system.T, overwrite_a=True, check_finite=False)
            step = cho_solve(factor, -gradient, check_finite=False)
            # A second solve takes out what the model's curvature adds to the residuals, which
            # lets a step follow a bent valley.
            added = (residuals.at(fit.theta + step).left - fit.left) * root
            added += step.astype(np.float32) @ jacobian
            step += cho_solve(factor, jacobian @ added.astype(np.float32), check_finite=False)
            if loss(tried := residuals.at(fit.theta + step)) < before:
                return tried, factor[0], damped
    return None


def _bfgs_step(gradient: Floats, pairs: list[tuple[Floats, Floats]]) -> Floats:
    """That of L-BFGS, after these steps and the changes that they made in the gradient."""
    step, shares = -gradient, []
    for moved, change in reversed(pairs):
        shares.append(moved @ step / (moved @ change))
        step = step - shares[-1] * change
    for moved, change in pairs[-1:]:
        step *= moved @ change / (change @ change)
    for moved, change in pairs:
        step = step + (shares.pop() - change @ step / (moved @ change)) * moved
    return step


def _quasi_newton(loss: _Loss, fit: _Fit, factor: Floats) -> _Fit:
    """Steps of L-BFGS, in the coordinates in which the factor's Gram matrix is the identity."""
    value, gradient = loss(fit), dtrsv(factor, loss.gradient(fit), trans=1)
    pairs: list[tuple[Floats, Floats]] = []
    step = -gradient
    for _ in range(_EVALUATIONS):
        tried = loss.residuals.at(fit.theta + dtrsv(factor, step))
        if (new_value := loss(tried)) < value:
            new_gradient = dtrsv(factor, loss.gradient(tried), trans=1)
            if step @ (new_gradient - gradient) > 0:
                pairs.append((step, new_gradient - gradient))
            fit, value, gradient = tried, new_value, new_gradient
            step = _bfgs_step(gradient, pairs)
        elif (fall := -gradient @ step) > 0:
            # Back to the least of a parabola, which a wild value would put too near.
            step = step * np.fmax(fall / (2 * (new_value - value + fall)), _LEAST_SHARE)
    return fit


def descent(
    equations: Equations, bends: int, rng: np.random.Generator, start: Network | None = None
) -> Iterator[Network]:
    """Ever better fits, a Gram matrix apart. `start` may have fewer bends."""
    residuals, damping = _Residuals(equations, bends), _FIRST_DAMPING
    fit = residuals.of(_widened(start, equations, bends, rng))
    while True:
        yield fit.network
        typical = float(np.median(np.abs(fit.left)))
        if typical < _CLOSE_ENOUGH:
            return
        loss = _Loss(residuals, typical)
        if (found := _gauss_newton(loss, fit, damping)) is None:
            return
        fit, factor, damping = found
        fit, damping = _quasi_newton(loss, fit, factor), max(damping * _EASE, _LEAST_DAMPING)
