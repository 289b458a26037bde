"""The one selection among controls: which methods are tried, and what is said of the outcome."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from .._controls import methods
from .._controls.control import Control, WeightedSum
from .._controls.method import (
    Candidate,
    Family,
    Hazard,
    Method,
    MismatchError,
    RuledOutError,
    UnsuitableError,
)
from .._error_bar import Allowance, contradicts
from .._errors import printable, warn
from .._estimands import Estimands
from .._fitting.problem import Problem
from .._types import Flags, Floats
from .weights import best_weights, error_ratio, weighted

# With errors this far below the plain ones, for every mean, no further method is tried: it would
# cost time and seldom add anything.
_ENOUGH = 0.1
# With this much on average, a method's fit is good and its cruder ones are not tried.
_ENOUGH_ON_AVERAGE = 0.2
# Beyond this dimension a second method takes many seconds, and a tenfold gain on average will do.
_COSTLY_DIM, _ENOUGH_IF_COSTLY = 500, 0.1**0.5
# Inside declared bounds, a method that integrates is tried unless every error is this far below.
_ENOUGH_IN_A_BOX = 0.01
# What a method that integrates is called in messages, since it shares its name.
_FITTED = "a fitted density"
_UNTRIED = f"{_FITTED} may gain more, and takes longer: effort=2 or summary() tries it"
_CHECK = "; with density=, a few new evaluations allow for a boundary of any shape"


@dataclass(frozen=True)
class Correction:
    """The control that was chosen for a stored chain."""

    method: str
    sums: Floats  # batch sums, to be added to `Problem.plain`
    allowance: Allowance = field(default_factory=Allowance)
    control: Control | None = None  # fitted on the whole chain, for draws that are yet to come
    always_valid: bool = True  # no hazard could bias it
    notes: tuple[str, ...] = ()  # lines for the foot of the table
    estimands: Estimands | None = None  # in the place of the problem's


@dataclass(frozen=True)
class _Entry:
    name: str
    method: Method
    family: Family
    ratios: Floats  # (candidates, columns): see `error_ratio`


@dataclass
class _Selection:
    """The methods tried so far."""

    problem: Problem
    entries: list[_Entry] = field(default_factory=list)
    failures: dict[str, UnsuitableError] = field(default_factory=dict)
    hazards: Hazard = Hazard.NONE  # those that have been found
    pending: tuple[_Entry, int] | None = None  # integrated, and not yet compared with the others
    untried: bool = False  # a method that integrates might have helped

    def _add(self, name: str, method: Method, family: Family) -> None:
        ratios = np.array([error_ratio(self.problem, each) for each in family.candidates])
        if method.valid_at != Hazard.ANY:
            refuse_contradiction(self.problem, family, ratios)
        self.entries.append(_Entry(name, method, family, ratios))

    def enter(self, name: str, method: Method) -> None:
        """Add a method's families, until one is good or is unsuitable."""
        before = len(self.entries)
        try:
            for family in method.families(self.problem):
                self._add(name, method, family)
                self.failures.pop(name, None)  # that of another method of the same name
                good = np.log(self._least_ratios()).mean() < np.log(_ENOUGH_ON_AVERAGE)
                if self.settled if method.refines else good:
                    break
        except np.linalg.LinAlgError:
            self.failures[name] = UnsuitableError("its fit overflowed on these draws")
        except UnsuitableError as error:
            # A cruder fit of the density sees walls where a better one has found none.
            if len(self.entries) == before:
                self.failures[name] = error
                if isinstance(error, RuledOutError):
                    self.hazards |= error.hazard

    def integrate(self, name: str, method: Method, first_column: int = 0) -> None:
        """Add a method that integrates, for those columns from the first on where it does best."""
        if any(isinstance(each, MismatchError) for each in self.failures.values()):
            return
        problem = self.problem.suspecting_a_wall() if Hazard.WALL in self.hazards else self.problem
        families = method.families(problem)
        try:
            family = next(families)
            (only,) = family.candidates
            # The error of an integration is certain, unlike other bounds on bias.
            certain = np.nan_to_num(only.allowance.bias_bound / problem.plain_errors.error)
            ratio = np.hypot(error_ratio(problem, only), certain)
            refuse_contradiction(problem, family, ratio[None])
        except np.linalg.LinAlgError:
            self.failures[_FITTED] = UnsuitableError("its fit overflowed on these draws")
        except UnsuitableError as error:
            self.failures[_FITTED] = error
            if problem.density is not None and isinstance(error, RuledOutError):
                self.hazards = Hazard.ANY
        else:
            if problem.density is not None:
                self.hazards |= family.hazards
            self.pending = _Entry(name, method, family, ratio[None]), first_column
            # Its further families are ordinary ones.
            with suppress(RuledOutError):
                for more in () if first_column else families:
                    self._add(name, method, more)

    def admit(self) -> None:
        """Enter the method that integrates in the columns where it beats all the others."""
        if self.pending is None:
            return
        (entry, first_column), self.pending = self.pending, None
        (only,), ratio = entry.family.candidates, entry.ratios[0]
        best = ratio <= np.vstack([ratio, *(each.ratios for each in self.entries)]).min(axis=0)
        best[:first_column] = False
        if self.problem.density is None and not (best & (ratio < 1)).any():
            return
        only = replace(weighted([only], best[None] * 1.0, slice(None)), label=only.label)
        family = replace(entry.family, candidates=(only,))
        self.entries.append(replace(entry, family=family, ratios=np.where(best, entry.ratios, 1)))

    def _least_ratios(self, at: slice | Flags | None = None) -> Floats:
        """For each mean that varies, or each such column of these: its best error ratio so far."""
        at = self.problem.estimands.means if at is None else at
        live = self.problem.plain_errors.error[at] > 0
        entries = [*self.entries, *(self.pending or ())[:1]]
        ratios = np.vstack([np.ones(len(live)), *(each.ratios[:, at] for each in entries)])
        return np.asarray(ratios.min(axis=0)[live if live.any() else slice(None)])

    def leaves_much(self, at: slice | Flags | None = None) -> bool:
        """Whether the means, or these columns, are worth the cost of an integration."""
        ratios, bounds = self._least_ratios(at), self.problem.draws.bounds
        # Densities that are not the sampler's would mislead it too.
        misled = (isinstance(e, RuledOutError) and not e.hazard for e in self.failures.values())
        if not ratios.size or any(misled):
            return False
        if bounds is not None and np.isfinite(bounds).any():
            return bool(ratios.max() > _ENOUGH_IN_A_BOX)
        outputs = self.problem.estimands.outputs
        # An f may put an indicator among smooth outputs, whose gains would hide it.
        if at is None and outputs.f is not None and ratios.max() > _ENOUGH_ON_AVERAGE:
            return True
        smooth = at is None and outputs.are_coordinates
        return bool(np.log(ratios).mean() > np.log(_ENOUGH_ON_AVERAGE if smooth else _ENOUGH))

    @property
    def must_be_quick(self) -> bool:
        """Whether only the means of the coordinates are wanted, and nothing speaks of a wall."""
        problem, estimands = self.problem, self.problem.estimands
        bounded = problem.draws.bounds is not None and np.isfinite(problem.draws.bounds).any()
        plain = estimands.outputs.are_coordinates and estimands.width == estimands.squares.stop
        return plain and problem.effort <= 1 and not (bounded or self.hazards)

    @property
    def settled(self) -> bool:
        ratios = self._least_ratios()
        if self.problem.draws.dim > _COSTLY_DIM:
            return bool(np.log(ratios).mean() < np.log(_ENOUGH_IF_COSTLY))
        return bool(ratios.max() < _ENOUGH)

    def worth_trying(self, method: Method) -> bool:
        """Whether "auto" should go on to this method."""
        if not method.competes or self.hazards not in method.valid_at:
            return False
        failure = self.failures.get(method.stands_in_for or "")
        done = any(each.name == method.stands_in_for for each in self.entries)
        needless = done or (failure is not None and not isinstance(failure, RuledOutError))
        return not needless and method.lacks(self.problem) is None

    def outcome(self) -> Correction:
        """The best weighted sum of the candidates, with a note of what went into it."""
        problem, means = self.problem, self.problem.estimands.means
        names = [each.name for each in self.entries for _ in each.family.candidates]
        candidates = [one for each in self.entries for one in each.family.candidates]
        if not candidates:
            return _plain(problem, f"no control applies to this chain{_advice(problem)}")
        ratios = np.vstack([each.ratios for each in self.entries])
        weights = best_weights(problem, candidates, names, ratios)
        shares = weights[:, means].mean(axis=1)
        if not weights.any():
            return _plain(problem, "no control did better than it")

        result = weighted(candidates, weights, slice(None))
        counts = np.cumsum([len(each.ratios) for each in self.entries])
        parts = zip(self.entries, np.split(weights, counts[:-1]), strict=True)
        used = [(entry, part) for entry, part in parts if part.any()]
        controls = [
            (entry.family.control(part), np.ones(weights.shape[1]))
            for entry, part in used
            if entry.family.control is not None
        ]
        missed = np.maximum(_missed_mass(problem), max(e.family.missed for e in self.entries))
        unseen = (e.family.unseen for e in self.entries)
        bias = reduce(np.maximum, unseen, result.allowance.bias_bound)
        return Correction(
            max(dict.fromkeys(["plain", *names]), key=lambda n: shares[np.array(names) == n].sum()),
            result.sums,
            replace(result.allowance, missed=missed, bias_bound=bias),
            WeightedSum.of(controls) if len(controls) == len(used) else None,
            all(entry.method.valid_at == Hazard.ANY for entry, _ in used),
            _notes(problem, names, candidates, weights[:, means]),
            next(
                (
                    e.family.estimands(np.abs(w).sum(axis=0) > 0)
                    for e, w in used
                    if e.family.estimands
                ),
                None,
            ),
        )


def refuse_contradiction(problem: Problem, family: Family, ratios: Floats) -> None:
    """Raise if a candidate, whose `error_ratio`s these are, is at odds with the plain means."""
    plain, k = problem.plain_errors, len(problem.estimands.outputs)
    for each, ratio in zip(family.candidates, ratios, strict=True):
        shift = problem.batching.means(each.sums)
        if (
            contradicts(shift, ratio * plain.error + family.unseen, plain, k) & (ratio[: 2 * k] < 1)
        ).any():
            raise RuledOutError(
                "its result and the plain mean differ beyond chance, as they do with densities "
                "that are not the sampler's (a Jacobian or a prior left out, or tempering), at "
                "a hard boundary or a jump in the density, or before a chain has converged"
            )


def _missed_mass(problem: Problem) -> Floats | float:
    """A property of the sampler, and so the same whichever control was chosen."""
    if problem.draws.law is None or not problem.draws.law.langevin:
        return 0.0
    from .._controls.polynomial.walls.survey import missed_mass

    return missed_mass(problem)


def _notes(
    problem: Problem, names: list[str], candidates: list[Candidate], weights: Floats
) -> tuple[str, ...]:
    """What the foot of the table says of these weights of the means."""
    used = [
        f"{name} ({each.label})" if each.label else name
        for name, each, weight in zip(names, candidates, weights, strict=True)
        if weight.any()
    ]
    notes = ["controls: " + "; ".join(used)] if used else []
    estimands = problem.estimands
    if plain := int(np.sum(~weights.any(axis=0) & ~estimands.outputs.missing)):
        notes.append(f"no control helped {plain} of {weights.shape[1]} rows: those are plain means")
    return tuple(notes)


def _advice(problem: Problem) -> str:
    if any(map(problem.draws.has, ("log_density", "gradients", "proposals"))):
        return ""
    return "; to gain, record the sampler's own log density at each draw, or better its gradient"


def _has_densities(problem: Problem) -> bool:
    return any(method.integrates and not method.lacks(problem) for _, method in methods())


def _plain(problem: Problem, why: str) -> Correction:
    notes = (f"the means are plain means: {why}",)
    return Correction("plain", np.zeros_like(problem.plain), notes=notes)


def _reported(selection: _Selection, result: Correction, asked: str, stored: bool) -> Correction:
    """Add the families' notes and the failures to the result, and warn of the grave ones."""
    families = [each.family for each in selection.entries]
    notes = [*(note for each in families for note in each.notes), *result.notes]
    notes += [_UNTRIED] * selection.untried
    warnings = [warning for each in families for warning in each.warnings]
    checkable = stored and selection.problem.density is None
    for name, failure in selection.failures.items():
        ruled_out = isinstance(failure, RuledOutError)
        wall = isinstance(failure, RuledOutError) and failure.hazard == Hazard.WALL
        if name == _FITTED:
            unchecked = selection.problem.density is not None
            message = f"{_FITTED} is not used{', nor is density=' * unchecked}: {failure}"
            (warnings if ruled_out or unchecked else notes).append(
                printable(message + _CHECK * wall)
            )
            continue
        if wall and any(each.explains_walls for each in families):
            continue
        who = "the polynomial surrogate" if name == result.method else f'"{name}"'
        message = printable(f'{who} is ruled out: {failure}; "{result.method}" is used instead')
        if wall and result.always_valid:
            message += ", which is valid at a boundary"
        if isinstance(failure, RuledOutError) and failure.hazard != Hazard.JUMP and checkable:
            message += _CHECK * _has_densities(selection.problem)
        (warnings if ruled_out or asked not in ("auto", result.method) else notes).append(message)
    for message in dict.fromkeys(warnings):
        warn(message)
        notes.append(f"warning: {message}")
    return replace(result, notes=tuple(dict.fromkeys(notes)))


def select(problem: Problem, asked: str, stored: bool = False) -> Correction:
    """The best safe control of the method that is asked for, or of any for "auto".

    A method that fails gives way, with a warning, to those that are valid on every target. Unless
    the chain is `stored`, and will not go on, only controls that can serve later draws are tried.
    """
    offered = methods(None if asked == "auto" else asked) if stored else ()
    integrator = next((each for each in offered if each[1].integrates), None)
    if problem.density is not None:
        if integrator is None:
            raise ValueError(
                f'density belongs to "auto" and "surrogate"; "{asked}" does not use it'
            )
        if integrator[1].lacks(problem):
            raise ValueError(
                "density is compared with the log densities at the draws, and this chain has none; "
                "record them as Chain(..., log_density=...)"
            )
    if asked == "plain":
        return Correction("plain", np.zeros_like(problem.plain))
    selection, own = (
        _Selection(problem),
        [each for each in methods(asked) if not each[1].integrates],
    )
    lacking = [method.lacks(problem) for _, method in own]
    if own and all(lacking):
        raise ValueError(f'method="{asked}" {lacking[0]}')
    if own and not own[0][1].competes:
        family = next(own[0][1].families(problem))
        only = family.candidates[0]
        return Correction(asked, only.sums, only.allowance, notes=family.notes)

    # A control may overflow on a wild draw. Its error is then infinite, and it loses.
    with np.errstate(all="ignore"):
        if integrator is not None and problem.density is not None:
            selection.integrate(*integrator)
            integrator = None
        for (name, method), lack in zip(own, lacking, strict=True):
            if lack is None and selection.hazards in method.valid_at:
                selection.enter(name, method)
        done = bool(selection.entries or (own and selection.pending))
        for name, method in methods():
            if done and integrator is None:
                break
            if method.integrates:
                if integrator and method.lacks(problem) is None and selection.leaves_much():
                    if selection.must_be_quick:
                        selection.untried = True
                    else:
                        selection.integrate(*integrator)
                    integrator, done = None, done or bool(own and selection.pending)
            elif not done:
                fallback = name != asked and method.valid_at == Hazard.ANY
                if (asked == "auto" or fallback) and selection.worth_trying(method):
                    selection.enter(name, method)
            done = done or ((bool(selection.entries) or method.integrates) and selection.settled)
        # Last, and for their columns alone, since the means have gained enough without it.
        rough = ~problem.estimands.monomial
        if integrator and integrator[1].lacks(problem) is None and selection.leaves_much(rough):
            selection.integrate(*integrator, first_column=problem.estimands.squares.stop)
        selection.admit()
        return _reported(selection, selection.outcome(), asked, stored)
