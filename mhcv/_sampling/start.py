"""Puts chains at their first points, and checks the density there."""

from collections.abc import Sequence

import numpy as np

from .._types import Floats
from ..models import Model
from ..models._base import Guess
from ..models._factor import Factor
from .plan import Plan
from .state import ChainState, Proposal
from .tuning import optimal_step

# A scattered start is drawn again, half as far out each time, at most this often.
_ATTEMPTS = 30
# It may lie this far, plus d, below the centre's log density; a Gaussian's draws lie d / 2 below.
_DEPTH = 10.0
# The gradient is tested over this share of a proposal's length, in this many directions.
_CHECK_STEP = 0.05
_CHECK_DIRECTIONS = 6
# It fails if it misses this share of the change in the log density, and more than the rounding of
# single precision.
_CHECK_TOLERANCE = 0.01
_CHECK_ROUNDING = 1e-6


def first_states(plan: Plan) -> tuple[list[ChainState], bool]:
    """Each chain at its start with a first proposal, and whether the model's guess is good."""
    model, points, cov = plan.model, plan.start, plan.proposal_cov
    model._validate()
    if points is not None:
        found = _checked_starts(plan, points)
    if cov is None:
        guess = model._guess(None if points is None else points[0], shape=True)
        proposal = Proposal(plan.kernel, guess.factor, optimal_step(plan.family, model.dim))
    else:
        proposal = _given_proposal(plan, cov)
        given = None if points is None else Guess(points, proposal.factor, good=False)
        guess = given or model._guess(None, shape=False)

    streams = [plan.bits(chain) for chain in range(plan.chains)]
    if points is None:
        points = np.array([_scatter(plan, guess, *each) for each in enumerate(streams)])
        found = model._target.evaluate(points, plan.langevin)
    elif guess.good and plan.warmup is None:
        # The bulk is known, and no chain need climb to it: on a steep side MALA never would.
        far = np.flatnonzero(found[0] < _floor(model, guess.centers)).tolist()
        if far:
            points = points.copy()
            points[far] = [_scatter(plan, guess, chain, streams[chain]) for chain in far]
            found = model._target.evaluate(points, plan.langevin)
    values, gradients = found
    states = []
    for chain, bits in enumerate(streams):
        gradient = None if gradients is None else gradients[chain].copy()
        states.append(
            ChainState(points[chain].copy(), float(values[chain]), gradient, proposal, bits)
        )
    return states, guess.good


def _given_proposal(plan: Plan, cov: Floats) -> Proposal:
    """The γ of "gi-mala" is that at which the covariance has the size of the model's own."""
    factor, step = Factor.of(cov), 1.0
    if plan.kernel == "gi-mala":
        own = plan.model._guess(None if plan.start is None else plan.start[0], shape=True).factor
        step = float(np.exp(np.log(np.diag(factor.matrix()) / np.diag(own.matrix())).mean()))
        factor = Factor.of(cov / step**2)
    return Proposal(plan.kernel, factor, step, cov)


def _checked_starts(plan: Plan, points: Floats) -> tuple[Floats, Floats | None]:
    """The log densities and gradients at `start`, unless a chain could not leave it."""
    values, gradients = plan.model._target.evaluate(points, plan.langevin)
    for chain, point in enumerate(points):
        if not np.isfinite(values[chain]):
            raise ValueError(
                f"the log density must be finite at start, but it is {values[chain]} at {point} "
                f"(chain {chain}); start inside the support"
            )
        if gradients is not None and not np.isfinite(gradients[chain]).all():
            raise ValueError(
                f"the gradient must be finite at start, but it is {gradients[chain]} at {point} "
                f"(chain {chain}); start elsewhere, or use kernel='rwm'"
            )
    return values, gradients


def _floor(model: Model, centers: Floats) -> float:
    """The least log density of a point in the bulk."""
    return float(model._values(centers).min() - model.dim - _DEPTH)


def _scatter(plan: Plan, guess: Guess, chain: int, bits: np.random.BitGenerator) -> Floats:
    """A draw from `guess` at which the density is not negligible."""
    rng = np.random.Generator(bits)
    model, center = plan.model, guess.centers[chain % len(guess.centers)]
    with np.errstate(all="ignore"):
        floor = _floor(model, center[None])
        for attempt in range(_ATTEMPTS + 1):
            size = 0.5**attempt if attempt < _ATTEMPTS else 0.0
            point: Floats = center + size * guess.factor.times(rng.standard_normal(model.dim))
            values, gradients = model._target.evaluate(point[None], plan.langevin)
            if floor <= values[0] < np.inf and (gradients is None or np.isfinite(gradients).all()):
                return point
    raise ValueError(
        f"no start was found near {center} where the log density and its gradient are finite; "
        "pass start, or use kernel='rwm' if the gradient is at fault"
    )


def gradient_fault(model: Model, states: Sequence[ChainState]) -> str | None:
    """A warning, if a user's gradient is not that of the log density.

    MALA would still sample the right target, but the gradient controls would be biased.
    """
    proposal = states[0].proposal
    noise = np.random.default_rng(0).standard_normal((_CHECK_DIRECTIONS, model.dim))
    moves = _CHECK_STEP * proposal.step * proposal.factor.times(noise)
    centers = np.array([states[i % len(states)].point for i in range(_CHECK_DIRECTIONS)])
    points = centers + np.array([-1, 0, 1])[:, None, None] * moves
    with np.errstate(all="ignore"):
        values, gradients = model._target.evaluate(points.reshape(-1, model.dim), True)
        values = values.reshape(3, -1)
        slopes = (gradients.reshape(points.shape) * moves).sum(axis=2)
        change, predicted = values[2] - values[0], (slopes[0] + 4 * slopes[1] + slopes[2]) / 3
        # Simpson's rule is off by less than the slope varies, also across a kink.
        allowed = _CHECK_TOLERANCE * np.abs(change) + np.abs(slopes[0] - 2 * slopes[1] + slopes[2])
        wrong = np.abs(change - predicted) > allowed + _CHECK_ROUNDING * (1 + np.abs(values[1]))
    wrong &= np.isfinite(change)
    if wrong.sum() <= _CHECK_DIRECTIONS / 2:
        return None
    i = int(np.argmax(wrong))
    return (
        f"the gradient does not match the log density: over a short step from {centers[i]} it "
        f"predicts a change of {predicted[i]:.3g}, but the log density changes by {change[i]:.3g}. "
        "Estimates that use it will be wrong; check its sign and its terms, or use kernel='rwm'"
    )
