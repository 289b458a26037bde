"""The one diagnosis of a target: its columns, its support, a funnel, and if its inputs agree."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Literal, TypeAlias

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
from .consistency import draw_faults, gradient_faults, resolution
from .findings import Finding, Kind
from .necks import Neck, necks
from .steps import Sides, Steps, find_steps
from .support import Support, effects
from .survey import Survey

if TYPE_CHECKING:
    from .._densities.fitted import FittedDensity, Seen
    from .exploration import Exploration

# When a density is fitted to find the walls.
Density: TypeAlias = Literal["always", "at any sign", "at walls", "never"]

# The inputs that describe the density. A control that rests on either is wrong if they are.
DENSITY_INPUTS = frozenset({"gradients", "log_density"})
# Log densities printed this far apart say little about moves, which change them by about 1.
_COARSE = 0.5
# A wall whose normal has this cosine with that of a limit is the limit itself, which is curved.
_ALIGNED = 0.9
# The least hidden share that is worth a line, and the visits that a missed region is short of.
_SHOWN, _VISITS = 1e-4, 5


@dataclass(frozen=True)
class Target:
    """All that the controls which rest on the density are told."""

    sample: Sample
    columns: Columns
    support: Support
    neck: Neck | None  # one that was missed
    surrogates: list[Surrogates]  # the polynomials that stood in for gradients, if any did
    density: "FittedDensity | None" = None  # cut at the walls, if it was fitted to find them
    exploration: "Exploration | None" = None
    hidden: float = 0.0  # the share of that density which the exploration found behind a wall
    missed: float = 0.0  # the posterior's share that it found and the chain did not, if notable
    mismatch: float = 0.0  # a bias, too small to veto an input, from their disagreement or rounding
    blocked: bool = False  # a wall is too near for any control that runs on through it
    steps: tuple[Steps, Sides] | None = None  # those that fields with kinks can follow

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

    def finding(self, *found: Finding, vetoes: Collection[str] = ()) -> "Diagnosis":
        return replace(
            self, inputs=self.inputs.difference(vetoes), findings=(*self.findings, *found)
        )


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
    edges, bearable = [wall.name for wall in found], tuned.BEARABLE * problem.typical_error
    # Files that state their prior leave one likely reason for an edge: the chain stopped short.
    short = draws.limits is not None and (support.abrupt or any(w.bias > bearable for w in found))
    kinds = {
        Kind.BOUND: [wall.name for wall in support.walls if wall.declared],
        Kind.UNEXPLORED: [*edges, *support.abrupt] if short else [],
        Kind.WALL: [] if short else edges,
        Kind.HOLE: [names[j] for j in support.holes[0]] or [""] if support.holes else [],
    }
    findings = [Finding(kind, tuple(dict.fromkeys(at))) for kind, at in kinds.items() if at]
    shares = {Kind.HIDDEN: target.hidden * (target.hidden >= _SHOWN), Kind.MISSED: target.missed}
    return findings + [Finding(kind, size=size) for kind, size in shares.items() if size]


def _with_density(
    problem: Problem, survey: Survey, columns: Columns, within: Callable[[Support], Target]
) -> Target:
    """A fitted density shows walls far better than scores do, and new evaluations better still."""
    from .._densities.training import fit_density  # which is slow to import

    uncut = fit_density(problem, survey.sample, columns.discrete)
    support, fitted = survey.by_density(uncut)
    if fitted.misfit > tuned.POOR_FIT:  # the mass that it has beyond the draws is its own error
        support = survey.by_scores.allowing(support.unseen, 0.0)
    target = replace(within(support), density=fitted)
    return target if problem.density is None else _explored(problem, target, survey, uncut)


def _explored(problem: Problem, target: Target, survey: Survey, uncut: "FittedDensity") -> Target:
    """What the draws could not rule out is settled by new points, and only those leave a doubt."""
    from .._densities.training import refitted
    from .exploration import explore

    if target.columns.derived.any():
        raise UnsuitableError("some columns of the states follow from the others")
    assert target.density is not None
    supports = {target.density: target.support}

    def refit(start: "FittedDensity", seen: "Seen") -> "FittedDensity":
        support, fitted = survey.by_density(refitted(problem, target.sample, uncut, start, seen))
        supports[fitted] = support
        return fitted

    found, fitted = explore(problem, target.sample, target.density, refit)
    support, fitted = supports[fitted], found.trimmed(fitted)
    unseen = found.unseen(fitted, (hidden := found.hidden(fitted)).sum() >= _SHOWN)
    reach = np.abs(found.u).max(axis=0, initial=1) ** problem.estimands.degrees.clip(1)[:, None]
    crossing = np.maximum(support.crossing, reach @ hidden)
    support = replace(support, holes=(), abrupt=(), leak=0.0, missed=0.0, crossing=crossing)
    trust = float(np.mean(found.trust(*found.at_draws(*support.frontier.at)) ** 2) ** 0.5)
    support = replace(support, unseen=unseen * np.ones_like(crossing), mass=unseen, trust=trust)
    # Mass is missed if the chain should have been there several times.
    missed = found.missed.sum()
    missed *= missed * found.effective > _VISITS and missed > 2 * np.linalg.norm(found.missed)
    return replace(
        target,
        density=fitted,
        support=support,
        exploration=found,
        hidden=float(hidden.sum()),
        missed=float(missed / (1 + missed)),
    )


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


def _sampled(
    problem: Problem, found: Diagnosis
) -> tuple[Diagnosis, Sample, Columns, Floats | None]:
    """The draws on which all the rest is judged, the kinds of their columns, and log densities."""
    draws, outputs = problem.draws, problem.estimands.outputs
    subsample = Subsample.distinct(problem, sample_size(draws.dim))
    states = draws.take("states", *subsample.at)
    gradients, log_density = (
        draws.take(name, *subsample.at) if draws.has(name) else None
        for name in ("gradients", "log_density")
    )
    if log_density is not None and resolution(log_density) >= _COARSE:
        found = found.finding(Finding(Kind.ROUNDED), vetoes=["log_density"])
        log_density = None
    columns = Columns.of(draws, subsample, states, gradients, log_density)
    found = found.finding(*columns.findings, vetoes=DENSITY_INPUTS if columns.ambiguous else ())
    values = states if outputs.are_coordinates else outputs.at(draws, *subsample.at)
    sample = Sample(
        subsample, states, gradients, values, columns.frame, columns.frame.points(states)
    )
    return found, sample, columns, log_density


def _wants_density(survey: Survey, density: Density) -> bool:
    if density in ("always", "never"):
        return density == "always"
    # Where the scores are the sampler's own, a mere sign of a hole is only allowed for.
    support, signs = survey.by_scores, survey.sample.gradients is None or density == "at any sign"
    return bool(support.walls or support.holes or (support.suspect and signs))


def _surveyed(
    problem: Problem, sample: Sample, columns: Columns, density: Density
) -> tuple[Target, str]:
    """The target with its support and its necks; and why no density was fitted, if that failed."""
    surrogates, narrowing, obstacle = [], [], ""
    if sample.gradients is None:
        surrogates = fit_surrogates(problem, columns.arguments)
        scores = -sample.z  # those of a Gaussian, if no polynomial fits
        if surrogates:
            scores = sample.frame.scores(surrogates[0].whole(sample.states)[1])
    else:
        scores = sample.frame.scores(sample.gradients)
        narrowing = necks(problem, sample.frame, sample.z, scores, sample.subsample.weight)
    neck = next((each for each in narrowing if each.missed), None)
    survey = Survey.of(problem, sample, scores, neck is not None)
    within, target = partial(Target, sample, columns, neck=neck, surrogates=surrogates), None
    if _wants_density(survey, density):
        try:
            target = _with_density(problem, survey, columns, within)
        except UnsuitableError as error:
            obstacle = str(error)
    target = target or within(survey.by_scores)
    support = _with_thin_necks(problem, sample, target.support, [] if neck else narrowing)
    bias = max((wall.bias for wall in support.walls), default=0.0)
    blocked = bias > tuned.BEARABLE * problem.typical_error or bool(support.holes)
    blocked |= target.hidden > tuned.BEARABLE * problem.typical_error**2 or target.missed > 0
    return replace(
        target, support=support, blocked=blocked, mismatch=problem.draws.rounding
    ), obstacle


def _examined(problem: Problem, found: Diagnosis, density: Density) -> Diagnosis:
    found, sample, columns, log_density = _sampled(problem, found)
    if not found.inputs & DENSITY_INPUTS:
        return found
    density = density if "log_density" in found.inputs else "never"
    target, obstacle = _surveyed(problem, sample, columns, density)
    if sample.gradients is not None and log_density is not None:
        fault, bias, possible = gradient_faults(problem, target, log_density)
        bias = max(bias, target.mismatch)
        target = replace(target, mismatch=bias, support=target.support.allowing(possible, 0.0))
        if fault is Kind.MISMATCH:
            return found.finding(Finding(fault), vetoes=DENSITY_INPUTS)
        if fault is Kind.JUMP:  # what stands in for the gradients has tails of its own
            found = found.finding(Finding(fault), vetoes=["gradients"])
            sample = replace(sample, gradients=None)
            if target.exploration is None:
                target, obstacle = _surveyed(problem, sample, columns, density)
            else:  # its evaluations are spent
                surrogates = fit_surrogates(problem, columns.arguments)
                target = replace(target, sample=sample, surrogates=surrogates, neck=None)
    if target.neck is not None:
        found = found.finding(Finding(Kind.NECK, (target.neck.name,), target.neck.side))
    # The test needs the draws' own errors, which points with no order in time do not show.
    elif target.exploration is None and not problem.draws.unordered:
        fault, possible = draw_faults(problem, target)
        if fault is not None:
            return found.finding(Finding(fault), vetoes=DENSITY_INPUTS)
        target = replace(target, support=target.support.allowing(possible, 0.0))
    if sample.gradients is not None:
        target = replace(target, steps=find_steps(problem, sample))
    return replace(
        found.finding(*_wall_findings(problem, target)), target=target, obstacle=obstacle
    )


def diagnose(problem: Problem, density: Density = "at walls") -> Diagnosis:
    """Examine the target."""
    found, obstacle = Diagnosis.unexamined(problem), "its fit overflowed on these draws"
    if not found.inputs & DENSITY_INPUTS:
        return found
    with suppress(np.linalg.LinAlgError):
        try:
            return _examined(problem, found, density)
        except UnsuitableError as error:
            obstacle = str(error)
    return replace(found, obstacle=obstacle)
