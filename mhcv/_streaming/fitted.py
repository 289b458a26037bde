"""The running sums of any control that was fitted on a pilot chain."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._batches import Batching
from .._controls import methods
from .._controls.control import Control
from .._error_bar import Allowance, share_despite_lost
from .._estimands import Estimands
from .._estimation.selection import Correction
from .._estimation.totals import Totals, Uses
from .._fitting.problem import Problem
from .._native.accumulator import Batches
from .._rows import Rows
from .._saving import pack, saved_as, unpack
from .._types import Floats
from .._unseen import Unseen
from .log_density import Carry, aligned
from .rows import log_ratios, recorded, stretch

# Numbers in one array of a block: enough to hide the cost of the Python calls, and few enough
# that a pickle, which carries an unfinished block, stays under a megabyte or so.
_BLOCK_NUMBERS = 1 << 15
# Fewer rows than this would slow the matrix products.
_FEWEST_ROWS = 128


@saved_as("chain sums")
@dataclass(frozen=True)
class ChainSums:
    """One chain's batch sums. Each batch has `length` draws; the last may have fewer."""

    draws: int
    length: int
    plain: Floats
    correction: Floats


@saved_as("fit")
@dataclass(frozen=True)
class Fit:
    """What the pilot settled. The first four fields and the last two are as in `Totals`."""

    method: str
    allowance: Allowance
    always_valid: bool
    on_trial: bool
    control: Control | None
    block_rows: int
    notes: tuple[str, ...]
    independent: bool
    symmetric: bool  # the log ratios add up to the log density
    had_log_density: bool
    unseen: Unseen
    uses: Uses

    @classmethod
    def of(cls, problem: Problem, correction: Correction, on_trial: bool) -> "Fit":
        draws = problem.draws
        return cls(
            correction.method,
            correction.allowance,
            correction.always_valid,
            on_trial,
            correction.control,
            max(_FEWEST_ROWS, _BLOCK_NUMBERS // max(draws.dim, len(problem.estimands.outputs))),
            correction.notes,
            draws.independent,
            draws.law is not None and draws.law.symmetric,
            draws.has("log_density"),
            correction.unseen,
            correction.uses,
        )

    @property
    def needs(self) -> tuple[str, ...]:
        return () if self.control is None else self.control.needs


def restored(saved: dict[str, Any]) -> Any:
    """The sums that were `saved`, whatever their controls."""
    for _ in methods():  # each defines its tags as it is imported
        pass
    return unpack(saved)


def _lost(rows: Rows) -> int:
    if rows.proposals is None or np.isfinite(rows.proposals).all():
        return 0
    return int((~np.isfinite(rows.proposals)).any(axis=1).sum())


@saved_as("fitted sums")
@dataclass(eq=False)
class FittedSums:
    """Takes rows that have been checked. `add` and `merge` happen whole or not at all.

    Rows are held until they fill a block, and blocks start at fixed draws. So the arithmetic is
    the same however the rows arrive.
    """

    fit: Fit
    estimands: Estimands  # with the tallies of all whole blocks, and of merged chains
    batches: tuple[int, int, Floats]  # the padded contents of a `Batches`
    block: Rows | None = None  # its first `held` rows are in use
    held: int = 0
    lost: int = 0  # proposals that were not finite, in merged chains too
    carry: Carry | None = None
    marks: tuple[bytes, ...] = ()  # the first two distinct states, which name the chain
    merged: tuple[tuple[tuple[bytes, ...], ChainSums], ...] = ()

    @classmethod
    def of(cls, fit: Fit, estimands: Estimands, start: ChainSums | None = None) -> "FittedSums":
        """`start` holds the sums of the draws that come before those to be added."""
        if start is None:
            batches = Batches(0, 1, np.zeros((1, 2 * estimands.width)))
        else:
            batches = Batches(start.draws, start.length, np.hstack([start.plain, start.correction]))
        return cls(fit, estimands, batches.contents(padded=True))

    @property
    def method(self) -> str:
        return self.fit.method

    @property
    def own_draws(self) -> int:
        return self.batches[0] + self.held

    @property
    def draws(self) -> int:
        return self.own_draws + sum(sums.draws for _, sums in self.merged)

    def needs(self, rows: Rows) -> tuple[str, ...]:
        """The row arguments that are read. The first block settles where log densities are from."""
        needs = self.fit.needs + ("values",) * self.estimands.outputs.recorded
        source = self.block or rows
        if source.log_density is None and source.log_ratio is not None and self.fit.symmetric:
            return tuple("log_ratio" if name == "log_density" else name for name in needs)
        return needs

    def _select(self, rows: Rows) -> Rows:
        arrays = {name: getattr(rows, name) for name in ("states", *self.needs(rows))}
        if "proposals" in arrays:
            arrays["log_ratio"] = log_ratios(rows)
        return Rows(**arrays)

    def _add_block(self, rows: Rows, batches: Batches) -> None:
        control, edges = self.fit.control, batches.cut(len(rows))
        with np.errstate(all="ignore"):  # `conclude` reports what is not finite
            values = self._values(rows)
            self.estimands = self.estimands.added(values)
            plain = self.estimands.sums(values, edges)
            if control is not None and "log_density" in control.needs:
                fitted, had = control.fitted_log_density, self.fit.had_log_density
                log_density, self.carry = aligned(rows, self.carry, fitted, had)
                rows = replace(rows, log_density=log_density)
            sums = np.zeros_like(plain) if control is None else control.sums(rows, edges)
        batches.add(len(rows), np.hstack([plain, sums]))

    def _values(self, rows: Rows) -> Floats:
        """The outputs, of which any that are not finite are missing from now on."""
        values = self.estimands.outputs.of_rows(rows)
        self.estimands = self.estimands.noting(values)
        return self.estimands.outputs.filled(values)

    def _empty_block(self, rows: Rows) -> Rows:
        size = self.fit.block_rows
        return Rows(**{name: np.zeros((size, *a.shape[1:])) for name, a in recorded(rows).items()})

    def add(self, rows: Rows) -> None:
        rows, size, draft = self._select(rows), self.fit.block_rows, replace(self)
        block = self.block or self._empty_block(rows)
        batches = Batches(*self.batches) if self.held + len(rows) >= size else None
        done = 0
        while done < len(rows):
            part = stretch(rows, done, done + size - draft.held)
            done += len(part)
            if len(part) < size:
                for name, array in recorded(part).items():
                    getattr(block, name)[draft.held : draft.held + len(part)] = array
                draft.held += len(part)
                if draft.held < size:
                    with np.errstate(all="ignore"):
                        draft._values(part)  # if f fails, it must be on this call
                    break
                part, block, draft.held = block, self._empty_block(rows), 0
            assert batches is not None
            draft._add_block(part, batches)
        if batches is not None:
            draft.batches = batches.contents(padded=True)
        draft.block, draft.marks, draft.lost = (
            block,
            self._marks(rows.states),
            self.lost + _lost(rows),
        )
        vars(self).update(vars(draft))

    def _marks(self, states: Floats) -> tuple[bytes, ...]:
        if len(self.marks) == 2:
            return self.marks
        first = np.frombuffer(self.marks[0]) if self.marks else states[0]
        others = np.flatnonzero((states != first).any(axis=1))[:1]
        return tuple(state.tobytes() for state in (first, *states[others]))

    def _finished(self) -> tuple[tuple[tuple[tuple[bytes, ...], ChainSums], ...], Estimands]:
        """Every chain's marks and sums, and the estimands, with the rows that are held."""
        if self.own_draws == 0:
            return self.merged, self.estimands
        batches, draft = Batches(*self.batches), replace(self)
        if self.block is not None and self.held:
            draft._add_block(stretch(self.block, 0, self.held), batches)
        draws, length, sums = batches.contents()
        plain, correction = (part.copy() for part in np.hsplit(sums, 2))
        own = self.marks, ChainSums(draws, length, plain, correction)
        return (own, *self.merged), draft.estimands

    def merge(self, other: "FittedSums") -> None:
        if not self.estimands.matches(other.estimands):
            raise ValueError(
                "other was fitted on a different pilot or with a different f, quantiles or "
                "covariance; make one accumulator with from_pilot, and a copy.copy of it for each "
                "chain"
            )
        known = {self.marks, *(marks for marks, _ in self.merged)}
        chains, estimands = other._finished()
        if any(len(marks) == 2 and marks in known for marks, _ in chains):
            raise ValueError(
                "other holds a chain that is already here; each chain can be merged only once, "
                "and chains need different seeds"
            )
        self.estimands = self.estimands.merged(estimands)
        self.merged, self.lost = self.merged + chains, self.lost + other.lost

    def copy(self) -> "FittedSums":
        return replace(self, block=copy.deepcopy(self.block))

    def saved(self) -> dict[str, Any]:
        """As plain values that share nothing that will change."""
        return dict(pack(self.copy()))

    def __reduce__(self) -> tuple[Any, ...]:
        return restored, (self.saved(),)

    def totals(self, pilot_draws: int = 0) -> Totals:
        """Of all chains, which hold this many of the pilot's own draws."""
        marked, estimands = self._finished()
        fit, chains = self.fit, [sums for _, sums in marked]
        if not fit.independent and len({chain.draws for chain in chains}) > 1:
            raise ValueError(
                "the pilot's chains are an ensemble's walkers, so every merged walker needs the "
                f"same number of draws, not {sorted({chain.draws for chain in chains})}"
            )
        share = share_despite_lost(self.lost, self.draws)
        note = f"{self.lost} proposals are not finite, so the control is scaled by {share:.2g}"
        return Totals(
            Batching(
                tuple(c.draws for c in chains), tuple(c.length for c in chains), fit.independent
            ),
            np.vstack([chain.plain for chain in chains]),
            share * np.vstack([chain.correction for chain in chains]),
            estimands,
            fit.method,
            fit.allowance.streamed(pilot_draws / self.draws),
            fit.always_valid,
            fit.on_trial and pilot_draws < self.draws,
            fit.notes + (note,) * bool(self.lost),
            unseen=fit.unseen,
            uses=fit.uses,
        )
