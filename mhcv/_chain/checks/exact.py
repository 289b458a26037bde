"""One pass over every row: finite values, true probabilities, and moves that join up."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._native.moves import ACCEPTED, BROKEN, NOT_FINITE, REJECTED, UNRESOLVED, classify
from ..._rows import Rows
from ..._types import Flags, Floats
from ..bounds import outside
from ..record import Record
from .alignment import broken_move_cause

Outcomes = NDArray[np.uint8]

# Numbers in one array of a block: 2 MB hides the cost of the Python calls.
_BLOCK_NUMBERS = 1 << 18
# How far a probability may pass 1 by rounding: a few float32 errors.
_ROUNDING = 1e-6
# accept_prob and log_ratio, where both are given, may differ by the rounding of printed numbers.
_PRINTED = 1e-3
# A proposal that is the state has a probability near 1; this much less is not rounding.
_NEARLY_SURE = 0.9
# Rounding makes the odd row look impossible: a proposal equal to its state, or a rejection at a log
# ratio of zero. This many such rows, and this share of them, are a mistake.
_MANY_ROWS, _MANY_SHARE = 4, 0.02
# No rounding of a log ratio comes to this much.
_FLAGRANT = 2.0

_NOT_FINITE_CAUSES = {
    "states": "a chain never moves to such a point (only a rejected proposal may hold one), so "
    "the sampler diverged, or the array was not filled to its end. Cut the chain before that "
    "row, or leave that chain out",
    "log_density": "a chain never moves to such a point, so it was taken at the proposal, or the "
    "chain started outside the support and its first draws must be discarded",
    "gradients": "they must be taken at the state, not at the proposal",
}


@dataclass(frozen=True)
class Place:
    """Where a block begins, for messages."""

    chain: int | None
    start: int

    def __call__(self, row: int | np.integer) -> str:
        of_chain = "" if self.chain is None else f" of chain {self.chain}"
        return f"row {self.start + row}{of_chain}"


@dataclass
class Tally:
    """What became of the proposals of a whole run."""

    accepted: int = 0
    rejected: int = 0
    overwritten: int = 0  # the proposal is exactly the state
    overwritten_unsure: bool = False  # and in one such row the probability is well below 1
    uphill: bool = False  # some log ratio is positive
    level: bool = False  # some accepted move has a log ratio of exactly zero
    downhill: bool = False  # some accepted move has a negative one
    contradictions: int = 0  # outcomes that their probabilities rule out
    flagrant: bool = False  # one of them is beyond any rounding
    first_contradiction: str = ""

    @property
    def contradicted(self) -> bool:
        """Whether the probabilities are not those by which the moves were accepted."""
        return self.flagrant or self.contradictions >= max(_MANY_ROWS, _MANY_SHARE * self.rejected)

    @property
    def clipped(self) -> bool:
        """Whether the log ratios are min(0, ratio): the logs of the probabilities."""
        return self.level and self.downhill and not self.uphill

    def add(self, rows: Rows, outcome: Outcomes, place: Place) -> None:
        """Count the moves from the first len(outcome) rows."""
        n = len(outcome)
        accepted, rejected = outcome == ACCEPTED, outcome == REJECTED
        self.accepted += int(np.count_nonzero(accepted))
        self.rejected += int(np.count_nonzero(rejected))
        if rows.log_ratio is not None:
            name, value, never, always = "log_ratio", rows.log_ratio[:n], -np.inf, 0.0
            self.uphill = self.uphill or bool((rows.log_ratio > 0).any())
            if not self.uphill:
                self.level |= bool((accepted & (value == 0)).any())
                self.downhill |= bool((accepted & (value < 0)).any())
        else:
            name, value, never, always = "accept_prob", rows.acceptance()[:n], 0.0, 1.0
        impossible = (rejected & (value >= always)) | (accepted & (value == never))
        if impossible.any():
            self.contradictions += int(np.count_nonzero(impossible))
            self.flagrant |= bool((np.abs(value[impossible]) > _FLAGRANT).any())
            row = impossible.argmax()
            verb = "accepted" if accepted[row] else "rejected"
            self.first_contradiction = self.first_contradiction or (
                f"{name} is {value[row]:.6g} at {place(row)}, yet that move was {verb}"
            )
        if self.rejected == 0 and rows.proposals is not None:
            same = (outcome == UNRESOLVED) & (rows.proposals[:n] == rows.states[:n]).all(axis=1)
            self.overwritten += int(np.count_nonzero(same))
            self.overwritten_unsure |= bool((rows.acceptance()[:n][same] < _NEARLY_SURE).any())

    def check_proposals_were_kept(self) -> None:
        many = self.overwritten >= max(_MANY_ROWS, _MANY_SHARE * self.accepted)
        if self.rejected == 0 and (many or self.overwritten_unsure):
            raise ValueError(
                "proposals equals the next state throughout, so it holds the state after the "
                "accept step (as BlackJAX's info.proposal does); record the proposed point itself, "
                "whether or not it is accepted"
            )


class Scan:
    """The checks of a record's blocks, in order. Each ends with the next one's first row.

    `offset` is the number that messages give to the first row.
    """

    def __init__(
        self, record: Record, bounds: tuple[Floats, Floats] | None, offset: int = 0
    ) -> None:
        self._record, self._bounds, self._offset, self._tally = record, bounds, offset, Tally()

    def add(self, chain: int, start: int, rows: Rows, outcome: Outcomes | None = None) -> None:
        """`outcome` is from `classify`, if a pass for another purpose has found it already."""
        place = Place(chain if len(self._record.states) > 1 else None, self._offset + start)
        if outcome is None and rows.proposals is not None:
            gradients = None if rows.gradients is None else rows.gradients[1:]
            outcome = classify(rows.states, rows.proposals, rows.states[1:], gradients)
        worst = NOT_FINITE if outcome is None else outcome.max(initial=0)
        _check_finite(rows, place, first_only=bool(worst != NOT_FINITE))
        _check_probabilities(rows, place)
        if self._bounds is not None:
            _check_inside(rows.states, *self._bounds, place)
        if outcome is None:
            return
        if worst == BROKEN:
            row = int(outcome.argmax())
            raise ValueError(
                f"states[i + 1] must equal states[i] or proposals[i], but the state after "
                f"{place(row)} is neither: {broken_move_cause(self._record, chain, start + row)}"
            )
        with np.errstate(under="ignore"):
            self._tally.add(rows, outcome, place)

    def finish(self) -> Tally:
        self._tally.check_proposals_were_kept()
        return self._tally


def scan(record: Record, bounds: tuple[Floats, Floats] | None, offset: int = 0) -> Tally:
    """Check every row, in a pass for that alone."""
    checks = Scan(record, bounds, offset)
    for block in _overlapping_blocks(record):
        checks.add(*block)
    return checks.finish()


def _overlapping_blocks(record: Record) -> Iterator[tuple[int, int, Rows]]:
    """Blocks that share one row with the next, so that each move lies inside one."""
    step = max(1, _BLOCK_NUMBERS // record.dim)
    for chain, draws in enumerate(record.lengths()):
        for start in range(0, max(draws - 1, 1), step):
            at = slice(start, start + step + 1)
            rows = record.rows(chain, at)
            if record.weights is not None:  # where one is zero, so may the density be
                live = record.weights[chain][at] > 0
                given = {name: getattr(rows, name) for name in ("log_density", "gradients")}
                kept = {k: np.where(live, v.T, 0).T for k, v in given.items() if v is not None}
                rows = replace(rows, **kept)
            yield chain, start, rows


def _first(bad: Flags) -> tuple[int, ...]:
    return tuple(np.argwhere(bad)[0].tolist())


def _check_finite(rows: Rows, place: Place, first_only: bool) -> None:
    """`first_only` if `classify` has read the other states and gradients, and found them finite."""
    for name in _NOT_FINITE_CAUSES:
        values = getattr(rows, name)
        if values is not None and first_only and name != "log_density":
            values = values[:1]
        if values is not None and not np.isfinite(values).all():
            index = _first(~np.isfinite(values))
            found = "NaN" if np.isnan(values[index]) else f"infinity ({values[index]})"
            raise ValueError(
                f"{name} must be finite, but {place(index[0])} holds {found}: "
                f"{_NOT_FINITE_CAUSES[name]}"
            )


def _check_probabilities(rows: Rows, place: Place) -> None:
    prob = rows.accept_prob
    if prob is None:
        return
    if prob.min() < 0:
        (row,) = _first(prob < 0)
        raise ValueError(
            f"accept_prob must be a probability, but it is negative ({prob[row]:.6g}) at "
            f"{place(row)}; if these are logs, pass them as log_ratio"
        )
    if prob.max() > 1 + _ROUNDING:
        (row,) = _first(prob > 1 + _ROUNDING)
        raise ValueError(
            f"accept_prob must be a probability, but it is above 1 ({prob[row]:.6g}) at "
            f"{place(row)}; pass np.minimum(1, ratio), or better the ratio's log as log_ratio"
        )
    if rows.log_ratio is not None:
        with np.errstate(under="ignore"):
            differs = np.abs(np.exp(np.minimum(rows.log_ratio, 0.0)) - prob) > _PRINTED
        if differs.any():
            (row,) = _first(differs)
            raise ValueError(
                f"accept_prob must be min(1, exp(log_ratio)), but at {place(row)} they are "
                f"{prob[row]:.6g} and {rows.log_ratio[row]:.6g}; has log_ratio the wrong sign? One "
                "of the two is enough"
            )


def _check_inside(states: Floats, low: Floats, high: Floats, place: Place) -> None:
    beyond = outside(states, low, high)
    if beyond.any():
        row, j = _first(beyond)
        raise ValueError(
            f"states must lie within bounds, but coordinate {j} is {states[row, j]:.6g} at "
            f"{place(row)}, outside ({low[j]:.6g}, {high[j]:.6g}); bounds is (all lower limits, "
            "all upper limits), on the scale of the states"
        )
