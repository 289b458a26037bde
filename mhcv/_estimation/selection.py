"""The one selection among controls: diagnose, plan, fit, and weigh what was fitted."""

from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import groupby

import numpy as np

from .._batches import Batching
from .._controls import methods
from .._controls.control import Control, WeightedSum
from .._controls.method import Family
from .._diagnosis.diagnosis import DENSITY_INPUTS, Density, Diagnosis, diagnose
from .._diagnosis.ends import unseen_ends
from .._diagnosis.findings import Finding, Kind
from .._diagnosis.seen import has_steep_side
from .._error_bar import Allowance, contradicts, expected_error
from .._errors import UnsuitableError, warn
from .._estimands import Estimands
from .._fitting.problem import Problem
from .._types import Floats
from .._unseen import Unseen
from . import wording
from .plan import GOOD, Request, SoFar, Step, plan
from .totals import Uses
from .weights import best_weights, error_ratio, weighted


@dataclass(frozen=True)
class Correction:
    """The control that was chosen for a stored chain."""

    method: str
    sums: Floats  # batch sums, to be added to `Problem.plain`
    unseen: Unseen
    allowance: Allowance = field(default_factory=Allowance)
    control: Control | None = None  # fitted on the whole chain, for draws that are yet to come
    always_valid: bool = True  # no wall or mismatch could bias it
    notes: tuple[str, ...] = ()  # lines for the foot of the table
    estimands: Estimands | None = None  # in the place of the problem's
    uses: Uses = ()
    warnings: tuple[str, ...] = ()
    batching: Batching | None = None  # in the place of the problem's

    def announced(self) -> "Correction":
        """With its warnings issued now, and kept as notes."""
        for message in self.warnings:
            warn(message)
        return replace(self, notes=(*self.notes, *(f"warning: {each}" for each in self.warnings)))


@dataclass(frozen=True)
class _Entry:
    step: Step
    family: Family
    ratios: Floats  # (candidates, columns): see `error_ratio`
    for_steps: bool = False


def _so_far(problem: Problem, entries: list[_Entry]) -> SoFar:
    estimands, live = problem.estimands, problem.plain_errors.error > 0
    smooth = [each.ratios for each in entries if not each.for_steps]
    least = np.vstack([np.ones(estimands.width), *smooth]).min(axis=0)
    means, rough = least[estimands.means][live[estimands.means]], live & ~estimands.monomial
    unfollowed, owners = None, estimands.factors[:, 0]
    for each in entries:
        if each.for_steps:
            followed = owners[each.family.candidates[0].sums.any(axis=0)]
            unfollowed = least[rough & ~np.isin(owners, followed)]
    kinked = np.vstack([least, *(each.ratios for each in entries)]).min(axis=0)[rough]
    return SoFar(means if means.size else np.zeros(1), least[rough], unfollowed, kinked)


def _for_steps(problem: Problem, entries: list[_Entry]) -> list[tuple[Step, Family]]:
    """What the fit that does most for the moments can do for indicators."""
    moments = slice(problem.estimands.squares.stop)
    fits = [
        (np.log(ratios[moments]).sum(), place, entry)
        for entry in entries
        if entry.family.for_steps
        for place, ratios in enumerate(entry.ratios)
    ]
    if not fits:
        return []
    _, place, best = min(fits, key=lambda fit: fit[0])
    assert best.family.for_steps is not None
    return [(best.step, family) for family in best.family.for_steps(place)]


def _fit(
    problem: Problem, diagnosis: Diagnosis, steps: tuple[Step, ...]
) -> tuple[list[_Entry], dict[Step, str]]:
    """Carry out a plan. Also returns why any step fitted nothing."""
    entries: list[_Entry] = []
    failures = {}

    def enter(step: Step, family: Family, for_steps: bool = False) -> None:
        ratios = np.array([error_ratio(problem, each) for each in family.candidates])
        entries.append(_Entry(step, family, ratios, for_steps))

    for _, of_one_name in groupby(steps, lambda step: step.name):
        first = len(entries)
        for step in of_one_name:
            if step.is_needless(_so_far(problem, entries)):
                continue
            try:
                for family in step.method.families(problem, diagnosis):
                    enter(step, family)
                    good = np.log(_so_far(problem, entries).means).mean() < np.log(GOOD)
                    if good and not step.method.integrates:
                        break
            except np.linalg.LinAlgError:
                failures[step] = "its fit overflowed on these draws"
            except UnsuitableError as error:
                failures[step] = str(error)
        for step, family in _for_steps(problem, entries[first:]):
            enter(step, family, for_steps=True)
    fitted = {each.step for each in entries}
    return entries, {step: why for step, why in failures.items() if step not in fitted}


def _past_local_fields(
    problem: Problem, entries: list[_Entry], used: list[tuple[_Entry, Floats]]
) -> Floats:
    """What they may leave beyond the draws, as `Unseen.jump`.

    They can follow an output out to the last draw, and so hide how it grows. Further on they level
    off, and do no better than the polynomials, which were fitted first.
    """
    share = sum(part.sum(axis=0) for e, part in used if e.step.method.local and not e.for_steps)
    rigid = reduce(np.fmin, (each.allowance.tails for each in entries[0].family.candidates))
    return np.asarray(share * rigid * np.sqrt(problem.batching.total))


def _weigh(
    problem: Problem, diagnosis: Diagnosis, entries: list[_Entry], plain: Correction
) -> Correction:
    """The best weighted sum of the candidates."""
    if not entries:
        return plain
    names = [each.step.name for each in entries for _ in each.family.candidates]
    candidates = [one for each in entries for one in each.family.candidates]
    weights = best_weights(problem, candidates, names, np.vstack([e.ratios for e in entries]))
    parts = np.split(weights, np.cumsum([len(each.ratios) for each in entries])[:-1])
    used = [(entry, part) for entry, part in zip(entries, parts, strict=True) if part.any()]
    if not used:
        return plain

    result, target, unseen = (
        weighted(candidates, weights, slice(None)),
        diagnosis.target,
        plain.unseen,
    )
    exposed = [part for entry, part in used if entry.step.method.at_walls != "is valid"]
    bias = reduce(np.maximum, (e.family.extrapolated for e in entries), result.allowance.bias_bound)
    allowance = replace(
        result.allowance, bias_bound=bias, missed=float(bool(target and target.neck))
    )
    if target is not None:
        wall = target.support.unseen * sum(part.sum(axis=0) for part in exposed)
        unseen = replace(
            unseen, wall=wall, missed=target.support.missed, trust=target.support.trust
        )
    unseen = replace(unseen, jump=np.fmax(unseen.jump, _past_local_fields(problem, entries, used)))
    ones = np.ones(weights.shape[1])
    controls = [(e.family.control(part), ones) for e, part in used if e.family.control]
    estimands = problem.estimands
    for entry, part in used:
        if entry.family.estimands:
            estimands = entry.family.estimands(estimands, np.asarray(part.any(axis=0)))
    uses = tuple(
        tuple(
            (name, each.label, float(weight[own].mean()))
            for name, each, weight in zip(names, candidates, weights, strict=True)
            if weight[own].any()
        )
        for own in problem.estimands.groups
    )
    shares = {n: sum(share for name, _, share in uses[0] if name == n) for n in ["plain", *names]}
    return Correction(
        max(shares, key=shares.__getitem__),
        result.sums,
        unseen,
        allowance,
        WeightedSum.of(controls) if len(controls) == len(used) else None,
        not exposed or bool(target and target.missed),  # the plain means are then the biased ones
        tuple(note for each in entries for note in each.family.notes),
        estimands,
        uses,
    )


def is_contradicted(problem: Problem, sums: Floats, allowance: Allowance, unseen: Unseen) -> bool:
    """Whether a control and the plain means differ beyond chance."""
    batching, plain = problem.batching, problem.plain_errors
    error = expected_error(batching, problem.plain + sums, plain, allowance)
    error += np.asarray(unseen.far) / batching.total
    return contradicts(
        batching.means(sums),
        error,
        plain,
        problem.estimands.monomial,
        len(problem.estimands.outputs),
    )


def _check(problem: Problem, request: Request, inputs: frozenset[str]) -> None:
    """Refuse a request that this chain can never meet."""
    if problem.density is not None and request.method not in ("auto", "surrogate"):
        raise ValueError(
            f'density belongs to "auto" and "surrogate"; "{request.method}" does not use it'
        )
    if problem.density is not None and "log_density" not in inputs:
        raise ValueError(
            "density is compared with the log densities at the draws, and this chain has none; "
            "record them as Chain(..., log_density=...)"
        )
    for _, method in methods(request.method):
        if method.rests_on not in inputs:
            raise ValueError(f'method="{request.method}" {wording.LACKS[method.rests_on]}')


def _density_for(problem: Problem, request: Request, unexamined: Diagnosis) -> Density:
    """Without gradients, a fit that will be made anyway is the best guide to the walls."""
    rough = not problem.estimands.monomial.all() or problem.effort > 1
    if not request.stored or request.method not in ("auto", "surrogate"):
        return "never"
    needed = (rough and "gradients" not in unexamined.inputs) or problem.density is not None
    return (
        "always" if needed else "at any sign" if rough and request.favours_density else "at walls"
    )


def select(problem: Problem, asked: str, stored: bool = False) -> Correction:
    """The best safe control of the method that is asked for, or of any for "auto".

    A method that fails gives way, with a warning, to those that are valid on every target. Unless
    the chain is `stored`, and will not go on, only controls that can serve later draws are tried.
    """
    request, diagnosis = Request.of(problem, asked, stored), Diagnosis.unexamined(problem)
    _check(problem, request, diagnosis.inputs)

    # A control may overflow on a wild draw. Its error is then infinite, and it loses.
    with np.errstate(all="ignore"):
        if (noise := problem.volume_noise()) > 1:
            problem = problem.worth_less(noise)
        plain = Correction("plain", np.zeros_like(problem.plain), unseen_ends(problem))
        if asked == "plain":
            return replace(plain, batching=problem.batching)
        if asked != "poisson" or has_steep_side(problem.draws):
            diagnosis = diagnose(problem, _density_for(problem, request, diagnosis))
        widened = 0.0
        while True:
            entries, failures = _fit(problem, diagnosis, plan(diagnosis, request))
            result = _weigh(problem, diagnosis, entries, plain)
            if stored and (factor := problem.overdispersion(result.sums)) > 1 and not widened:
                problem, widened = problem.worth_less(factor), factor
                plain = replace(plain, unseen=unseen_ends(problem))
                result = _weigh(problem, diagnosis, entries, plain)
            if result.always_valid or not is_contradicted(
                problem, result.sums, result.allowance, plain.unseen
            ):
                break
            diagnosis = diagnosis.finding(Finding(Kind.CONTRADICTION), vetoes=DENSITY_INPUTS)
        fuller = plan(diagnosis, replace(request, quick=False))
        untried = any(
            step.method.integrates and not step.is_needless(_so_far(problem, entries))
            for step in set(fuller) - set(plan(diagnosis, request))
        )
    outcome = wording.Outcome(
        result.method, {e.step for e in entries}, failures, untried, result.uses
    )
    notes, warnings = wording.remarks(problem, request, diagnosis, outcome)
    if widened:
        notes.append(
            f"to judge by the control, the points are worth {widened**2:.0f} times fewer "
            "independent ones than their weights say; the errors allow for that"
        )
    notes += result.notes
    return replace(result, notes=tuple(notes), warnings=tuple(warnings), batching=problem.batching)
