"""The contest among controls: which are tried, and what is said of the outcome."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .._controls import poisson
from .._controls.blend import blended
from .._controls.errors import skew_allowance
from .._controls.family import Family
from .._controls.polynomial import levels, stein, surrogate
from .._controls.problem import BoundaryError, Correction, Problem, RuledOutError, UnsuitableError
from .._errors import warn
from .._types import Floats
from .selection import Selection
from .table import printable

# With errors this far below the plain mean's, for every output, no further method is tried: it
# would cost time and seldom add anything.
_ENOUGH = 0.1
# With this much on average, a surrogate is good and those of lower degree are not tried.
_ENOUGH_ON_AVERAGE = 0.2
# Beyond this dimension a second method takes many seconds, and a tenfold gain on average will do.
_COSTLY_DIM, _ENOUGH_IF_COSTLY = 500, 0.1**0.5
# A bound on the chance that a sound control is dropped for disagreeing with the plain mean.
_FALSE_ALARM = 1e-5


def _poisson_families(problem: Problem) -> Iterator[Family]:
    correction = poisson.correct(problem)
    control = correction.control
    if control is None:
        raise UnsuitableError("; ".join(correction.notes))
    yield Family({"": correction}, lambda weights: blended([(control, weights[0])]))


_FAMILIES: dict[str, Callable[[Problem], Iterator[Family]]] = {
    "stein": stein.families,
    "surrogate": surrogate.families,
    "poisson": _poisson_families,
}


@dataclass
class _Contest:
    """The methods tried so far."""

    selection: Selection
    families: list[Family] = field(default_factory=list)
    ratios: list[Floats] = field(default_factory=list)
    setbacks: dict[str, UnsuitableError] = field(default_factory=dict)

    def enter(self, method: str) -> None:
        """Add a method's families, until one settles the matter or is unsuitable."""
        before = len(self.families)
        try:
            for family in _FAMILIES[method](self.selection.problem):
                ratios = [self.selection.ratio(each) for each in family.members.values()]
                if method != "poisson":  # which has mean zero on every target
                    self._refuse_disagreement(family, ratios)
                self.families.append(family)
                self.ratios += ratios
                if np.log(self._least_ratios()).mean() < np.log(_ENOUGH_ON_AVERAGE):
                    break
        except np.linalg.LinAlgError:
            self.setbacks[method] = UnsuitableError("its fit overflowed on these draws")
        except UnsuitableError as error:
            # A cruder fit of the density sees walls where a better one has found none.
            if len(self.families) == before:
                self.setbacks[method] = error

    def _refuse_disagreement(self, family: Family, ratios: list[Floats]) -> None:
        """The last guard against a wall or a jump: the plain mean is unbiased, if imprecise."""
        problem, plain = self.selection.problem, self.selection.plain
        k, draws = len(problem.outputs), problem.layout.chains * problem.layout.draws
        # A bound on Student's quantile: P(|t| > a) <= (1 + a² / dof)^(-dof / 2).
        exponent = 2 * np.log(2 * k / _FALSE_ALARM)
        allowed = np.sqrt(plain.dof * np.expm1(exponent / plain.dof)) * plain.error
        for each, ratio in zip(family.members.values(), ratios, strict=True):
            shift = each.sums.sum(axis=(0, 1)) / draws
            # On a heavy tail a plain mean square is often far too low, but never far too high.
            excess = np.concatenate([np.abs(shift[:k]), -shift[k:]])
            if ((ratio < 1) & (excess > allowed * (1 + ratio))).any():
                raise RuledOutError(
                    "its result and the plain mean differ beyond chance, as they do at a hard "
                    "boundary, at a jump in the density, before a chain has converged, or with "
                    "densities that are not the sampler's"
                )

    def _least_ratios(self) -> Floats:
        """For each mean that is not a constant, its best error so far over the plain one."""
        k = len(self.selection.problem.outputs)
        least = np.min([np.ones(2 * k), *self.ratios], axis=0)[:k]
        live = self.selection.plain.error[:k] > 0
        return np.asarray(least[live] if live.any() else least)

    @property
    def settled(self) -> bool:
        ratios = self._least_ratios()
        if self.selection.problem.chain.states.shape[2] > _COSTLY_DIM:
            return bool(np.log(ratios).mean() < np.log(_ENOUGH_IF_COSTLY))
        return bool(ratios.max() < _ENOUGH)

    def _least_error(self, error: Floats) -> Floats | float:
        """These errors with the mass that the chain may have missed; at most the plain mean's."""
        plain = self.selection.plain.error
        for setback in self.setbacks.values():
            if isinstance(setback, BoundaryError):
                return np.asarray(np.minimum(np.hypot(error, setback.unexplored * plain), plain))
        return 0.0

    def _skewed_error(self, result: Correction, error: Floats) -> Floats:
        """These errors with the skewness of what a control leaves; at most the plain mean's."""
        problem = self.selection.problem
        whole = problem.layout.draws // problem.layout.length
        allowance = skew_allowance((problem.plain + result.sums)[:, :whole])
        return np.asarray(np.minimum(allowance * error, self.selection.plain.error))

    def outcome(self) -> Correction:
        """The best blend, with a note of what went into it."""
        k = len(self.selection.problem.outputs)
        members = [item for family in self.families for item in family.members.items()]
        corrections = [each for _, each in members]
        weights = np.zeros((0, 2 * k))
        if members:
            weights = self.selection.weights(corrections, self.ratios)
        if not weights[:, :k].any():
            weights[:] = 0
            why = "did better than it" if members else "applies to this chain"
            note = f"the means are plain means: no control {why}"
            return replace(self.selection.blend(corrections, weights), notes=(note,))

        shares = weights[:, :k].mean(axis=1)
        used = [
            f"{each.method} ({label})" if label else each.method
            for (label, each), share in zip(members, shares, strict=True)
            if share > 0
        ]
        notes = ["controls: " + "; ".join(used)]
        if uncontrolled := int(np.sum(~weights[:, :k].any(axis=0))):
            notes.append(f"no control helped {uncontrolled} of {k} rows: those are plain means")
        parts = np.split(weights, np.cumsum([len(each.members) for each in self.families])[:-1])
        controls = [
            f.blend(part) for f, part in zip(self.families, parts, strict=True) if part.any()
        ]
        methods = np.array([each.method for each in corrections])
        result = self.selection.blend(corrections, weights)
        error = self.selection.error(replace(result, inflation=1.0, doubt=0.0, caution=0.0))
        inflation = np.hypot(result.inflation, result.caution)
        if (result.doubt > inflation * error)[:k].any():
            notes.append("the draws may stop at a boundary, and the error bars allow for that")
        method = max(_FAMILIES, key=lambda name: float(shares[methods == name].sum()))
        least = self._least_error(error)
        if method == "poisson":  # the others have their own allowance for the tails
            least = np.fmax(least, self._skewed_error(result, error))
        return replace(
            result,
            inflation=np.fmax(inflation, least / error),
            caution=0.0,
            method=method,
            control=blended([(control, np.ones(2 * k)) for control in controls]),
            notes=tuple(notes),
        )


def best(problem: Problem, method: str) -> Correction:
    """The best safe control of "stein", of "surrogate", or for "auto" of any method."""
    chain = problem.chain
    contest = _Contest(Selection(problem))
    if method != "auto":
        contest.enter(method)
    elif chain.gradients is not None:
        contest.enter("stein")
    # Gradients do all that a surrogate can, except where they miss a jump.
    setback = contest.setbacks.get("stein")
    jumps = isinstance(setback, RuledOutError) and not isinstance(setback, BoundaryError)
    if method == "auto" and levels.available(chain) and (chain.gradients is None or jumps):
        contest.enter("surrogate")
    if chain.proposals is not None and (
        not contest.settled if method == "auto" else contest.setbacks
    ):
        contest.enter("poisson")

    result = contest.outcome()
    notes = list(result.notes)
    for name, setback in contest.setbacks.items():
        message = printable(f'"{name}" is ruled out: {setback}; "{result.method}" is used instead')
        if isinstance(setback, BoundaryError):
            message += (
                ", which is valid at a boundary. To gain more, sample in unbounded coordinates"
            )
        if isinstance(setback, RuledOutError) or method != "auto":
            warn(message)
            message = f"warning: {message}"
        notes.append(message)
    return replace(result, notes=tuple(notes))
