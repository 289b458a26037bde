"""Findings, and the outcome of a selection, in words."""

import math
from dataclasses import dataclass

from .._diagnosis.diagnosis import Diagnosis
from .._diagnosis.findings import Finding, Kind
from .._errors import listed, printable
from .._fitting.problem import Problem
from .plan import Request, Step
from .strays import weights_in_words
from .totals import Uses

# To follow 'method="name" '.
LACKS = {
    "gradients": "needs gradients, and this chain has none; record them as Chain(..., "
    'gradients=...), or use method="auto"',
    "log_density": "needs log densities, or the proposals and log ratios of RWM, and this chain "
    'has neither; record Chain(..., log_density=...), or use method="auto"',
    "proposals": "needs the proposals of a RWM or MALA chain, with their log ratios, and this "
    'chain has none; record them, or use method="auto", which needs only gradients or densities',
}
_NOT_THE_SAMPLERS = "a Jacobian or a prior left out, or tempering"
_CHECK = "with density=, a few new evaluations allow for a boundary of any shape"
_WORDS = {
    Kind.DISCRETE: "discrete, so the controls are of the other coordinates: {names}",
    Kind.DERIVED: "not in the density, or a function of the other columns, so treated as an "
    "output: {names}",
    Kind.ROUNDED: "the log densities have too few digits to be used; to gain, record more",
    Kind.HIDDEN: "density= found {size:.2%} of the fitted mass behind a wall, and allows for it",
    Kind.MISSED: "density= found about {size:.1%} of the posterior where the chain has not been. "
    "The results include it, but the plain ones do not; start some chains there",
    Kind.AMBIGUOUS: "the draws cannot tell which of {names} is derived from the other columns, and "
    "the readings differ by a Jacobian; pass the sampler's own coordinates as states, and the rest "
    "as values",
    Kind.MISMATCH: "the gradients are not those of the log density, so neither is used. One may "
    "lack a prior or a Jacobian, the gradients may be clipped or coarse finite differences, or "
    "both may be in other coordinates than the draws; if the density has a jump instead, leave the "
    "gradients out",
    Kind.JUMP: "the log density has a jump that its gradients do not show",
    Kind.NARROW: "the draws are narrower than their density, as they are if it is not the "
    f"sampler's ({_NOT_THE_SAMPLERS}), if a move does not keep its target (like emcee's "
    "DESnookerMove), or at a curved boundary or a jump",
    Kind.LOPSIDED: "the draws lie to one side of their density, as they do beside a curved "
    f"boundary, or if it is not the sampler's ({_NOT_THE_SAMPLERS})",
    Kind.CONTRADICTION: "its result and the plain mean differ beyond chance, as they do with "
    f"densities that are not the sampler's ({_NOT_THE_SAMPLERS}), at a hard boundary or a jump in "
    "the density, or before a chain has converged",
    Kind.NECK: "the sampler has missed the neck of a funnel, at {side} values of {names}. That "
    "mass can at best be extrapolated, so no error bar is smaller than the plain one, and even "
    "that may be too small; reparametrise the model, as by making its effects non-centred, or take "
    "smaller steps",
    Kind.WALL: "the draws stop at an edge, which is taken for a wall, in {names}",
    Kind.UNEXPLORED: "the draws stop at an edge inside the prior that the files state, in {names}, "
    "so the chain may not have explored the posterior; draw more, from other starts. If the "
    "likelihood refuses points there, all is well",
    Kind.BOUND: "the draws of {names} come near a declared bound",
    Kind.HOLE: "the draws of {names} leave a gap, a hole or a corner empty",
}
_NOTES = {Kind.DISCRETE, Kind.DERIVED, Kind.ROUNDED, Kind.HIDDEN}
VETOES = {Kind.AMBIGUOUS, Kind.MISMATCH, Kind.JUMP, Kind.NARROW, Kind.LOPSIDED, Kind.CONTRADICTION}
WARNINGS = {Kind.MISSED, Kind.NECK, Kind.UNEXPLORED}


@dataclass(frozen=True)
class Outcome:
    method: str
    fitted: set[Step]
    failures: dict[Step, str]
    untried: bool  # a method that integrates might have helped
    uses: Uses


def in_words(finding: Finding) -> str:
    names = listed([name or "a combination of coordinates" for name in finding.names])
    side = "high" if finding.size > 0 else "low"
    return _WORDS[finding.kind].format(names=names, size=finding.size, side=side)


def remarks(
    problem: Problem, request: Request, diagnosis: Diagnosis, outcome: Outcome
) -> tuple[list[str], list[str]]:
    """The lines for the foot of the table that are not warnings, and the warnings."""
    draws, target = problem.draws, diagnosis.target
    strongest = "stein" if draws.has("gradients") else "surrogate"
    who = f'"{request.method if request.method != "auto" else strongest}"'
    instead = f'"{outcome.method}" is used instead'
    stops = any(step.method.at_walls == "stops" for step in outcome.fitted)
    lost = target is not None and target.blocked and not stops
    check = f"; {_CHECK}" * (request.stored and "log_density" in diagnosis.inputs)
    notes, warnings = [], []
    if draws.all_weights is not None:
        notes.append(weights_in_words(draws.all_weights))
    for finding in diagnosis.findings if request.method != "poisson" else ():
        text = in_words(finding)
        if finding.kind in _NOTES:
            notes.append(text)
        elif finding.kind in WARNINGS:
            warnings.append(text)
        elif finding.kind in VETOES:
            if finding.kind is not Kind.JUMP or request.method != "surrogate":
                warnings.append(f"{who} is ruled out: {text}; {instead}")
        elif lost:
            warnings.append(f"{who} is ruled out at a boundary: {text}; {instead}{check}")
        elif finding.kind is Kind.HOLE:
            warnings.append(f"{text}, which a fitted density cannot follow{check}")
        elif finding.kind is Kind.WALL:
            advice = "; bounds= declares a box, and density= checks any shape"
            notes.append(text + advice * (problem.density is None))

    failures = {
        step.name: why for step, why in outcome.failures.items() if not step.method.integrates
    }
    if target is None and diagnosis.obstacle and request.method != "poisson":
        failures[who.strip('"')] = diagnosis.obstacle
    for name, why in failures.items():
        if name not in {step.name for step in outcome.fitted}:
            grave = request.method not in ("auto", outcome.method)
            (warnings if grave else notes).append(f'"{name}" is ruled out: {why}; {instead}')
    for why in [why for step, why in outcome.failures.items() if step.method.integrates]:
        unchecked = problem.density is not None
        message = f"a fitted density is not used{', nor is density=' * unchecked}: {why}"
        (warnings if unchecked else notes).append(message)
    if outcome.untried:
        notes.append("a fitted density may gain more, and takes longer: effort=2 tries it")
    if not outcome.uses:
        why = (
            "no control did better than it"
            if outcome.fitted
            else "no control applies to this chain"
        )
        if not Diagnosis.unexamined(problem).inputs:
            why += "; to gain, record the sampler's own log density at each draw, or its gradient"
        notes.append(f"the means are plain means: {why}")
    return list(map(printable, notes)), list(map(printable, dict.fromkeys(warnings)))


def reweighting(log_evidence_ratio: tuple[float, float] | None) -> list[str]:
    if log_evidence_ratio is None:
        return []
    value, error = log_evidence_ratio
    digits = min(max(1 - math.floor(math.log10(error)), 0), 12) if 0 < error < math.inf else 6
    return [
        f"reweighted: the log of the evidence over the one before is {value:.{digits}f} ± "
        f"{error:.{digits}f}"
    ]
