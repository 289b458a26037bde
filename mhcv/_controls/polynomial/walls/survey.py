"""What the signs of a wall mean for a control."""

from dataclasses import dataclass, replace

import numpy as np

from .... import _calibration as tuned
from ...._fitting.problem import Problem
from ...._types import Floats
from ...conditional.necks import Neck, necks
from ...method import Hazard, RuledOutError, UnsuitableError
from ..sample import Sample
from ..tails import Frontier
from .edges import edges
from .gaps import gaps
from .model import GradientModel, Model, Sign, SurrogateModel
from .planes import planes
from .refusals import Rejections, distant_wall, refusal_bound, steep_side

# A bias below the rounding of the sums.
_NEGLIGIBLE = 1e-16
# A bound on bias below this share of the plain error is not worth a note.
_NOTABLE = 0.01
# The cosine between two directions that are more alike than not.
_ALIGNED = 0.5


def _exposure(problem: Problem, sample: Sample, direction: Floats | None) -> Floats:
    """How much each column changes towards a wall, from its regression on a parabola."""
    if direction is None:
        return np.ones(problem.estimands.width)
    along = direction @ sample.z
    # At a wall three standard deviations out, (along² − 1) / 2 is about as large as along.
    return np.asarray(np.hypot(*sample.column_means(problem, np.array([along, along**2 - 1]))))


def _bearable(sign: Sign, problem: Problem) -> float:
    """The largest bias from this sign that does not rule a control out."""
    law, share = problem.draws.law, tuned.CERTAIN_SHARE if sign.certain else tuned.UNCERTAIN_SHARE
    if sign.edge and law is not None and law.langevin and problem.draws.has("proposals"):
        share = tuned.STEEP_SIDE_SHARE
    return share * problem.typical_error


def _is_the_necks(sign: Sign, neck: Neck) -> bool:
    """Whether the draws may stop at this edge only because they stop in the neck."""
    if not sign.edge or sign.direction is None:
        return False
    return not sign.certain or bool(sign.direction @ neck.direction > _ALIGNED)


def _signs(problem: Problem, sample: Sample, model: Model) -> tuple[list[Sign], Frontier, float]:
    """Every sign, the frontier, and the bias from refusals that may not be a wall's."""
    frame, signs = sample.frame, list(gaps(sample, problem.draws.names))
    if not problem.draws.has("proposals"):
        found, frontier = edges(problem, sample, model, [])
        return found + signs, frontier, 0.0

    least, steep = tuned.LEAST_GAP, tuned.CURVATURE_GAP
    low = {gap: Rejections.of(problem, frame, model, gap) for gap in {least, steep, model.wall}}
    fitted = planes(problem, frame, model, low[least])
    found, frontier = edges(problem, sample, model, fitted)
    refused = low[model.wall].refused(model.wall)
    # Proposals pass an edge that is there by chance, and a wall would have refused them.
    most = max(refused, low[steep].refused(steep))
    signs += [sign if sign.certain else replace(sign, bias=min(sign.bias, most)) for sign in found]
    cause = "proposals were refused outright where the density should be high"
    signs.append(Sign(max(refused, distant_wall(problem, frame)), True, cause))
    # Wall or not, a surrogate counts on visits to where π̃ far exceeds π, and those are rare.
    return signs, frontier, low[least].refused(least) if isinstance(model, SurrogateModel) else 0.0


@dataclass(frozen=True)
class Survey:
    """What the draws say of the density that a control assumes."""

    model: Model
    signs: list[Sign]
    frontier: Frontier
    cause: str | None  # the sign that rules the control out, if any does
    bias_bound: Floats | float  # what the others could cause in each column
    notes: tuple[str, ...] = ()
    neck: Neck | None = None
    touched: bool = False  # a wall is certain, and its bias is bearable but worth a note
    flat: str = ""  # see `Coordinates`

    @classmethod
    def of(
        cls, problem: Problem, sample: Sample, model: Model, neck: Neck | None = None
    ) -> "Survey":
        signs, frontier, least = _signs(problem, sample, model)
        return cls.judged(problem, sample, model, signs, frontier, least, neck)

    @classmethod
    def judged(
        cls,
        problem: Problem,
        sample: Sample,
        model: Model,
        signs: list[Sign],
        frontier: Frontier,
        least: float = 0.0,
        neck: Neck | None = None,
    ) -> "Survey":
        """What follows from these signs, and from a bias of `least` in every column."""
        signs = [sign for sign in signs if sign.bias > _NEGLIGIBLE]
        walls = [sign for sign in signs if sign.declared or not problem.draws.smooth]
        walls = [sign for sign in walls if neck is None or not _is_the_necks(sign, neck)]
        for sign in sorted(walls, key=lambda sign: (not sign.certain, -sign.bias)):
            if sign.bias > _bearable(sign, problem):
                return cls(
                    model, signs, frontier, sign.cause, 0.0, (), neck, flat=sample.coordinates.flat
                )
        bound = np.full(problem.estimands.width, least)
        for sign in walls:
            bound = np.maximum(bound, sign.bias * _exposure(problem, sample, sign.direction))
        notable = [sign.certain for sign in walls if sign.bias > _NOTABLE * problem.typical_error]
        note = "the draws may stop at a boundary, and the error bars allow for that"
        return cls(model, signs, frontier, None, bound, (note,) * bool(notable), neck, any(notable))

    def refuse_walls(self) -> None:
        """Raise if a wall rules the control out."""
        if self.cause is not None and self.neck is not None:
            raise RuledOutError(f"{self.neck}, and {self.cause}", Hazard.WALL)
        if self.cause is not None:
            raise self.refusal(
                "as at a hard boundary (or at a tail too steep to be sampled, with warm-up left "
                "in, or with densities that are not the sampler's)"
            )

    def refusal(self, reading: str) -> RuledOutError:
        """The error for its cause, which is read thus unless a flat column may be behind it."""
        if self.flat:
            reading = (
                f"and the density hardly depends on {self.flat} (pass a derived column as values, "
                "and give a sampled one its bounds)"
            )
        return RuledOutError(f"{self.cause}, {reading}", Hazard.WALL)


def gradient_survey(problem: Problem) -> Survey:
    """The survey of the density that the recorded gradients describe."""
    sample = problem.shared(Sample.of)
    assert sample.gradients is not None
    scores, weight = sample.frame.scores(sample.gradients), sample.subsample.weight
    inputs = sample.frame, sample.z, scores, weight
    found = necks(problem, *inputs)
    missed = next((neck for neck in found if neck.missed), None)
    survey = Survey.of(problem, sample, GradientModel(problem.draws, *inputs), missed)
    for neck in found if missed is None else ():
        # Any sampler leaves about one independent draw beyond its last, which the tails allow for.
        excess = neck.bias - (neck.direction @ sample.z).max() * problem.typical_error**2
        if excess > 0:
            # A 95% interval is two errors wide, and so holds all of it.
            bound = excess / 2 * _exposure(problem, sample, neck.direction)
            survey = replace(survey, bias_bound=np.maximum(survey.bias_bound, bound))
    return survey


def missed_mass(problem: Problem) -> Floats | float:
    """See `Allowance.missed`.

    Where what looks like a wall is a steep slope, there is mass behind it that MALA misses, and
    that no control can restore.
    """
    if not steep_side(problem.draws):
        return 0.0
    try:
        if refusal_bound(problem) <= tuned.STEEP_SIDE_SHARE * problem.typical_error:
            return 0.0
        sample, survey = problem.shared(Sample.of), problem.shared(gradient_survey)
    except (UnsuitableError, np.linalg.LinAlgError):
        return 0.0
    if all(sign.bias <= _bearable(sign, problem) for sign in survey.signs):
        return 0.0
    directions = [sign.direction for sign in survey.signs if sign.direction is not None]
    exposures = [_exposure(problem, sample, each) for each in directions] or [np.ones(1)]
    return np.asarray(tuned.MISSED_MASS * np.minimum(np.max(exposures, axis=0), 1))
