"""What the signs of a wall mean for a control."""

from dataclasses import replace

import numpy as np

from ...._types import Floats
from ...problem import BoundaryError, Problem
from ..sample import Frontier, Sample
from .edges import edges
from .gaps import gaps
from .model import LEAST_GAP, Leak, Model, SurrogateModel
from .planes import planes
from .refusals import Rejections, distant_wall, steep_side

# A leak rules a control out when it passes this share of the plain mean's standard error. One
# that may be chance must be nearly as large as that error: dropping the control in even one run
# of a hundred would cap the gain at a hundred, while a wider error bar costs no accuracy.
_CERTAIN_SHARE, _UNCERTAIN_SHARE = 0.1, 0.7
# Under MALA, an edge at which no proposal was refused outright is a steep side. It may leak this
# much, since "poisson" is there to take over the columns that it biases.
_STEEP_SIDE_SHARE = 2.0
# The mass that MALA misses on a steep side is allowed for by this much of the plain error, so that
# intervals in that direction hold where the plain mean's do.
_UNEXPLORED = 0.8
# A leak below the rounding of the sums.
_NEGLIGIBLE = 1e-16
# Behind a penalty too steep for the chain to enter, one proposal in this many, or more, has a log
# ratio this far below the expected one.
_HIDDEN, _STEEP = 4.0, 200.0


def _exposure(sample: Sample, direction: Floats | None) -> Floats:
    """How much each column changes towards a wall, from its regression on a parabola."""
    columns = sample.columns
    if direction is None:
        return np.ones(columns.shape[1])
    along, weight = direction @ sample.z, sample.picks.weight / sample.picks.weight.sum()
    # At a wall three standard deviations out, (along² − 1) / 2 is about as large as along.
    return np.asarray(np.hypot((weight * along) @ columns, (weight * (along**2 - 1)) @ columns))


def _bearable(leak: Leak, problem: Problem) -> float:
    """The largest size of this leak that does not rule a control out, in plain standard errors."""
    if leak.edge and problem.chain.kernel == "mala" and problem.chain.proposals is not None:
        return _STEEP_SIDE_SHARE
    return _CERTAIN_SHARE if leak.certain else _UNCERTAIN_SHARE


def _unexplored(problem: Problem, sample: Sample, leaks: list[Leak]) -> Floats | float:
    """See `BoundaryError`."""
    if not steep_side(problem.chain):
        return 0.0
    exposures = [_exposure(sample, leak.direction) for leak in leaks if leak.direction is not None]
    return _UNEXPLORED * (np.minimum(np.max(exposures, axis=0), 1) if exposures else 1.0)


def _allowance(problem: Problem, sample: Sample, leaks: list[Leak]) -> Floats | float:
    """The bias that walls may cause in each column, if it is small enough to bear."""
    leaks = [leak for leak in leaks if leak.size > _NEGLIGIBLE]
    if not leaks:
        return 0.0
    for leak in sorted(leaks, key=lambda leak: (not leak.certain, -leak.size)):
        if leak.size > problem.typical_error * _bearable(leak, problem):
            raise BoundaryError(
                f"{leak.cause}, as at a hard boundary (or at a tail too steep to be sampled, with "
                "warm-up left in, or with densities that are not the sampler's)",
                _unexplored(problem, sample, leaks),
            )
    doubts = [leak.size * _exposure(sample, leak.direction) for leak in leaks]
    return np.asarray(np.max(doubts, axis=0))


def survey(problem: Problem, sample: Sample, model: Model) -> tuple[Floats | float, Frontier]:
    """The doubt that walls leave, and the frontier. Raises if they rule the control out."""
    frame, leaks = sample.frame, list(gaps(sample, problem.chain.names))
    if problem.chain.proposals is None:
        found, frontier = edges(problem, sample, model, [])
        return _allowance(problem, sample, found + leaks), frontier

    steep = min(model.wall, _STEEP)
    low = {gap: Rejections.of(problem, frame, model, gap) for gap in {LEAST_GAP, steep, model.wall}}
    fitted = planes(problem, frame, model, low[LEAST_GAP])
    found, frontier = edges(problem, sample, model, fitted)
    refused = low[model.wall].refused(model.wall)
    # Proposals pass an edge that is there by chance, and a wall would have refused them.
    most = _HIDDEN * max(refused, low[steep].refused(steep))
    leaks += [leak if leak.certain else replace(leak, size=min(leak.size, most)) for leak in found]
    cause = "proposals were refused outright where the density should be high"
    if model.wall == LEAST_GAP and steep_side(problem.chain):
        # These refusals are a steep side's, and the planes say which columns it biases.
        leaks += [Leak(plane.leak, True, cause, plane.normal, edge=True) for plane in fitted]
        refused -= sum(plane.leak for plane in fitted)
    leaks.append(Leak(max(refused, distant_wall(problem, frame)), True, cause))
    doubt = _allowance(problem, sample, leaks)
    if isinstance(model, SurrogateModel):
        # Wall or not, the control counts on visits to where π̃ far exceeds π, and those are rare.
        doubt = np.maximum(doubt, low[LEAST_GAP].refused(LEAST_GAP))
    return doubt, frontier
