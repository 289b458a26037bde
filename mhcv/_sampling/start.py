"""Puts chains at their first points, and checks the density there."""

from collections.abc import Sequence

import numpy as np

from .._errors import warn
from .._types import Floats
from ..models import Model
from ..models._base import Guess
from .plan import Plan
from .state import ChainState, Proposal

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


def check_starts(plan: Plan) -> None:
    """Refuse a `start` that a chain could not leave."""
    assert plan.start is not None
    values, gradients = plan.model._target.evaluate(plan.start, plan.kernel == "mala")
    for chain, point in enumerate(plan.start):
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


def first_states(plan: Plan, guess: Guess | None, proposal: Proposal) -> list[ChainState]:
    """A state for each chain, at the user's start or else at a draw from `guess`."""
    states = []
    for chain in range(plan.chains):
        bits = plan.bits(chain)
        if plan.start is not None:
            point = plan.start[chain].copy()
        else:
            assert guess is not None
            point = _scatter(plan, guess, chain, np.random.Generator(bits))
        values, gradients = plan.model._target.evaluate(point[None], plan.kernel == "mala")
        gradient = None if gradients is None else gradients[0]
        states.append(ChainState(point, float(values[0]), gradient, proposal, bits))
    return states


def _scatter(plan: Plan, guess: Guess, chain: int, rng: np.random.Generator) -> Floats:
    model, center = plan.model, guess.centers[chain % len(guess.centers)]
    with np.errstate(all="ignore"):
        floor = model.log_density(center) - model.dim - _DEPTH
        for attempt in range(_ATTEMPTS + 1):
            size = 0.5**attempt if attempt < _ATTEMPTS else 0.0
            point: Floats = center + size * guess.factor.times(rng.standard_normal(model.dim))
            values, gradients = model._target.evaluate(point[None], plan.kernel == "mala")
            if floor <= values[0] < np.inf and (gradients is None or np.isfinite(gradients).all()):
                return point
    raise ValueError(
        f"no start was found near {center} where the log density and its gradient are finite; "
        "pass start, or use kernel='rwm' if the gradient is at fault"
    )


def check_gradient(model: Model, states: Sequence[ChainState]) -> None:
    """Warn if a user's gradient is not that of the log density.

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
    if (wrong & np.isfinite(change)).sum() > _CHECK_DIRECTIONS / 2:
        i = int(np.argmax(wrong & np.isfinite(change)))
        warn(
            f"the gradient does not match the log density: over a short step from {centers[i]} it "
            f"predicts a change of {predicted[i]:.3g}, but the log density changes by "
            f"{change[i]:.3g}. Estimates that use it will be wrong; check its sign and its terms, "
            "or sample with kernel='rwm'"
        )
