"""The one diagnosis of a target: its columns, its support, a funnel, and whether its inputs agree."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .. import _calibration as tuned
from .._densities.observations import has_differences
from .._densities.polynomial import Surrogates, fit_surrogates
from .._densities.sample import Sample, sample_size
from .._errors import UnsuitableError
from .._fitting.problem import Problem
from .._fitting.subsample import Subsample
from .._types import Floats
from .columns.kinds import Columns
from .consistency import gradient_faults, is_narrow, resolution
from .findings import Finding, Kind
from .necks import Neck, necks
from .support import Support, Survey, effects

if TYPE_CHECKING:
    from .._densities.fitted import FittedDensity
    from .probes import Probing

# The inputs that describe the density. A control that rests on either is wrong if they are.
DENSITY_INPUTS = frozenset({"gradients", "log_density"})
# Log densities that are printed this far apart say little about moves, which change them by about 1.
_COARSE = 0.5
# A wall whose normal has this cosine with that of a limit is the limit itself, which is curved.
_ALIGNED = 0.9


@dataclass(frozen=True)
class Target:
    """All that the controls which rest on the density are told."""

    sample: Sample
    columns: Columns
    support: Support
    neck: Neck | None  # one that was missed
    surrogates: list[Surrogates]  # the polynomials that stood in for gradients, if any did
    density: "FittedDensity | None" = None  # cut at the walls, if it was fitted to find them
    probing: "Probing | None" = None
    mismatch: float = 0.0  # a bias, too small to veto an input, from their disagreement
    blocked: bool = False  # a wall is too near for any control that runs on through it

    def bias(self, stops_at_walls: bool = False) -> Floats:
        """`Allowance.bias_bound` of such a control."""
        crossing = 0.0 if stops_at_walls else self.support.crossing
        return np.asarray(np.maximum(np.hypot(self.support.leak, crossing), self.mismatch))


@dataclass(frozen=True)
class Diagnosis:
    inputs: frozenset[str]  # those of "gradients", "log_density" and "proposals" that can be used
    findings: tuple[Finding, ...] = ()
    target: Target | None = None
    obstacle: str = ""  # why the target could not be examined, or no density could be fitted

    @classmethod
    def unexamined(cls, problem: Problem) -> "Diagnosis":
        draws = problem.draws
        inputs = {name for name in (*DENSITY_INPUTS, "proposals") if draws.has(name)}
        return cls(frozenset(inputs | ({"log_density"} if has_differences(draws) else set())))

    @property
    def examined(self) -> Target:
        """The target, for a method that the plan has allowed."""
        assert self.target is not None
        return self.target

    def finding(self, *found: Finding, vetoes: frozenset[str] = frozenset()) -> "Diagnosis":
        return replace(self, inputs=self.inputs - vetoes, findings=(*self.findings, *found))


def _wall_findings(problem: Problem, target: Target) -> list[Finding]:
    draws, support = problem.draws, target.support
    limits = [w.normal for w in support.walls if w.declared and w.name in (draws.limits or ())]
    found = [
        wall
        for wall in support.walls
        if not wall.declared
        and wall.beyond * len(target.sample.states) > 1
        and not any(wall.normal @ normal > _ALIGNED for normal in limits)
    ]
    names = np.array(draws.names)[target.sample.frame.free].tolist()
    kinds = {
        Kind.BOUND: [wall.name for wall in support.walls if wall.declared],
        Kind.WALL if draws.limits is None else Kind.UNEXPLORED: [wall.name for wall in found],
        Kind.HOLE: [names[j] for hole in support.holes[:1] for j in hole],
    }
    hidden = target.probing.hidden if target.probing else 0.0
    findings = [Finding(kind, tuple(dict.fromkeys(at))) for kind, at in kinds.items() if at]
    return findings + [Finding(Kind.HIDDEN, size=hidden)] * bool(hidden)


def _with_density(problem: Problem, target: Target, survey: Survey) -> Target:
    """A fitted density shows walls far better than scores do, and new evaluations better still."""
    from .._densities.training import fit_density  # which is slow to import
    from .probes import Probing

    fitted = fit_density(problem, target.sample, target.columns.discrete)
    support, fitted = survey.by_density(fitted)
    if fitted.misfit > tuned.POOR_FIT:  # the mass that it has beyond the draws is its own error
        support = replace(target.support, unseen=np.maximum(support.unseen, target.support.unseen))
    if problem.density is None:
        return replace(target, density=fitted, support=support)
    if target.columns.derived.any():
        raise UnsuitableError("some columns of the states follow from the others")
    probing = Probing.of(problem, fitted)
    unseen = np.maximum(tuned.WALL_SHARE * support.misplaced, probing.unseen)
    support = replace(support, holes=(), leak=0.0, unseen=unseen, mass=probing.unseen)
    return replace(target, density=fitted, probing=probing, support=support)


def _with_thin_necks(
    problem: Problem, sample: Sample, support: Support, thin: list[Neck]
) -> Support:
    for neck in thin:
        # Any sampler leaves about one independent draw beyond its last, which the tails allow for.
        reach = (neck.direction @ sample.z).max(keepdims=True)
        mass = neck.bias / reach - problem.typical_error**2
        # A 95% interval is two errors wide, and so holds all of it.
        bias = mass / 2 * effects(problem, sample, neck.direction[None], reach)[0]
        support = replace(support, missed=np.maximum(support.missed, bias))
    return support


def _examined(
    problem: Problem, found: Diagnosis, needs_density: bool, allows_density: bool
) -> Diagnosis:
    draws, outputs = problem.draws, problem.estimands.outputs
    subsample = Subsample.distinct(problem, sample_size(draws.dim))
    states, gradients, log_density = (
        draws.take(name, *subsample.at) if draws.has(name) else None
        for name in ("states", "gradients", "log_density")
    )
    assert states is not None
    if log_density is not None and resolution(log_density) >= _COARSE:
        found = found.finding(Finding(Kind.ROUNDED), vetoes=frozenset({"log_density"}))
        log_density = None
    columns = Columns.of(draws, subsample, states, gradients, log_density)
    found = found.finding(*columns.findings)
    if columns.ambiguous or not found.inputs & DENSITY_INPUTS:
        return found.finding(vetoes=DENSITY_INPUTS)
    frame = columns.frame
    values = states if outputs.are_coordinates else outputs.at(draws, *subsample.at)
    sample = Sample(subsample, states, gradients, values, frame, frame.points(states))

    surrogates, narrowing = [], []
    if gradients is None:
        surrogates = fit_surrogates(problem, columns.arguments)
        level, gradients = surrogates[0].whole(states)
    scores = frame.scores(gradients)
    if not surrogates:
        narrowing = necks(problem, frame, sample.z, scores, subsample.weight)
    neck = next((each for each in narrowing if each.missed), None)
    survey = Survey.of(problem, sample, scores, neck is not None)
    target = Target(sample, columns, survey.by_scores, neck, surrogates)
    walled = target.support.walls or target.support.holes or target.support.suspect
    if "log_density" in found.inputs and (needs_density or (allows_density and walled)):
        try:
            target = _with_density(problem, target, survey)
        except UnsuitableError as error:
            found = replace(found, obstacle=str(error))
    if surrogates and target.density is not None:
        level, gradients = target.density.on_states(0, states)
        scores = frame.scores(gradients)
    support = _with_thin_necks(problem, sample, target.support, [] if neck else narrowing)
    bias = max((wall.bias for wall in support.walls), default=0.0)
    blocked = bias > tuned.BEARABLE * problem.typical_error or bool(support.holes)
    blocked |= bool(target.probing and target.probing.hidden)
    target = replace(target, support=support, blocked=blocked)

    if not surrogates and log_density is not None:
        fault, bias = gradient_faults(problem, target, scores, log_density)
        if fault is Kind.MISMATCH:
            return found.finding(Finding(fault), vetoes=DENSITY_INPUTS)
        if fault is Kind.JUMP:
            found = found.finding(Finding(fault), vetoes=frozenset({"gradients"}))
        target = replace(target, mismatch=bias)
    if neck is not None:
        found = found.finding(Finding(Kind.NECK, (neck.name,), neck.side))
    elif (surrogates or "gradients" in found.inputs) and target.probing is None:
        if is_narrow(problem, target, scores, level if surrogates else None):
            return found.finding(Finding(Kind.NARROW), vetoes=DENSITY_INPUTS)
    return replace(found.finding(*_wall_findings(problem, target)), target=target)


def diagnose(
    problem: Problem, needs_density: bool = False, allows_density: bool = True
) -> Diagnosis:
    """Examine the target. A density is fitted if it is needed, or is allowed and there is a wall."""
    found, obstacle = Diagnosis.unexamined(problem), "its fit overflowed on these draws"
    if not found.inputs & DENSITY_INPUTS:
        return found
    with suppress(np.linalg.LinAlgError):
        try:
            return _examined(problem, found, needs_density, allows_density)
        except UnsuitableError as error:
            obstacle = str(error)
    return replace(found, obstacle=obstacle)
