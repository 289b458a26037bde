"""The running sums of any control that was fitted on a pilot chain."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._controls.outputs import Outputs
from .._controls.problem import Correction, Problem
from .._estimation.totals import ChainSums, Totals
from .._native.accumulator import Batches
from .._rows import Rows
from .._types import Floats
from .levels import Level, levelled
from .rows import log_ratios, recorded, stretch

# Numbers in one array of a block: enough to hide the cost of the Python calls, and few enough
# that a pickle, which carries an unfinished block, stays under a megabyte or so.
_BLOCK_NUMBERS = 1 << 15
# Fewer rows than this would slow the matrix products.
_FEWEST_ROWS = 128
# A proposal that is not finite takes a term out of a control that reads it. As on a stored chain,
# the control is scaled down until the plain error that returns is this many times that bias.
_LOST_MARGIN = 4.0


@dataclass(frozen=True)
class Fit:
    """What the pilot settled."""

    method: str
    control: Any  # a `Control`, or None for the plain mean
    outputs: Outputs
    block_rows: int
    guard: bool  # as in `summarise`
    doubt: Floats | float
    notes: tuple[str, ...]
    independent: bool
    rwm: bool
    had_log_density: bool

    @classmethod
    def of(cls, problem: Problem, correction: Correction, guard: bool) -> "Fit":
        chain = problem.chain
        width = max(chain.states.shape[2], len(problem.outputs))
        return cls(
            correction.method,
            correction.control,
            problem.outputs,
            max(_FEWEST_ROWS, _BLOCK_NUMBERS // width),
            guard,
            correction.doubt,
            correction.notes,
            chain.independent,
            chain.kernel == "rwm",
            chain.log_density is not None,
        )

    @property
    def needs(self) -> tuple[str, ...]:
        return () if self.control is None else tuple(self.control.needs)


def _lost(rows: Rows) -> int:
    if rows.proposals is None or np.isfinite(rows.proposals).all():
        return 0
    return int((~np.isfinite(rows.proposals)).any(axis=1).sum())


class FittedSums:
    """Takes rows that have been checked. `add` and `merge` happen whole or not at all.

    Rows are held until they fill a block, and blocks start at fixed draws. So the arithmetic is
    the same however the rows arrive.
    """

    def __init__(self, fit: Fit, start: ChainSums | None = None) -> None:
        """`start` holds the sums of the draws that come before those to be added."""
        self.fit = fit
        if start is None:
            self.batches = Batches(0, 1, np.zeros((1, 4 * len(fit.outputs))))
        else:
            sums = np.hstack([start.plain, start.correction])
            self.batches = Batches(start.draws, start.length, sums)
        self.block: Rows | None = None  # its first `held` rows are in use
        self.held = 0
        self.lost = 0  # proposals that were not finite, in merged chains too
        self.level: Level | None = None
        self.marks: tuple[bytes, ...] = ()  # the first two distinct states, which name the chain
        self.merged: tuple[tuple[tuple[bytes, ...], ChainSums], ...] = ()

    @property
    def method(self) -> str:
        return self.fit.method

    @property
    def guard(self) -> bool:
        return self.fit.guard

    @property
    def own_draws(self) -> int:
        return self.batches.draws + self.held

    @property
    def draws(self) -> int:
        return self.own_draws + sum(sums.draws for _, sums in self.merged)

    def needs(self, rows: Rows) -> tuple[str, ...]:
        """The row arguments that are read. The first block settles where log densities are from."""
        needs, source = self.fit.needs, self.block or rows
        if source.log_density is None and source.log_ratio is not None and self.fit.rwm:
            return tuple("log_ratio" if name == "log_density" else name for name in needs)
        return needs

    def _select(self, rows: Rows) -> Rows:
        arrays = {name: getattr(rows, name) for name in ("states", *self.needs(rows))}
        if "proposals" in arrays:
            arrays["log_ratio"] = log_ratios(rows)
        return Rows(**arrays)

    def _add_block(self, rows: Rows, batches: Batches, level: Level | None) -> Level | None:
        fit, edges = self.fit, batches.cut(len(rows))
        plain = fit.outputs.sums(rows.states, edges)
        with np.errstate(all="ignore"):  # `summarise` reports a control that overflows
            if "log_density" in fit.needs:
                fitted = fit.control.fitted_log_density
                values, level = levelled(rows, level, fitted, fit.had_log_density)
                rows = replace(rows, log_density=values)
            sums = np.zeros_like(plain) if fit.control is None else fit.control.sums(rows, edges)
        batches.add(len(rows), np.hstack([plain, sums]))
        return level

    def _empty_block(self, rows: Rows) -> Rows:
        size = self.fit.block_rows
        return Rows(**{name: np.zeros((size, *a.shape[1:])) for name, a in recorded(rows).items()})

    def add(self, rows: Rows) -> None:
        rows, size = self._select(rows), self.fit.block_rows
        block, held = self.block or self._empty_block(rows), self.held
        batches, level = self.batches, self.level
        if held + len(rows) >= size:
            batches = Batches(*batches.contents(padded=True))
        done = 0
        while done < len(rows):
            part = stretch(rows, done, done + size - held)
            done += len(part)
            if len(part) == size:
                level = self._add_block(part, batches, level)
                continue
            for name, array in recorded(part).items():
                getattr(block, name)[held : held + len(part)] = array
            held += len(part)
            if held == size:
                level = self._add_block(block, batches, level)
                block, held = self._empty_block(rows), 0
            else:
                self.fit.outputs.values(part.states)  # if f fails, it must be on this call
        marks = self._marks(rows.states)
        lost = self.lost + _lost(rows)
        self.batches, self.block, self.held, self.level = batches, block, held, level
        self.marks, self.lost = marks, lost

    def _marks(self, states: Floats) -> tuple[bytes, ...]:
        if len(self.marks) == 2:
            return self.marks
        first = np.frombuffer(self.marks[0]) if self.marks else states[0]
        others = np.flatnonzero((states != first).any(axis=1))[:1]
        return tuple(state.tobytes() for state in (first, *states[others]))

    def _chains(self) -> tuple[tuple[tuple[bytes, ...], ChainSums], ...]:
        if self.own_draws == 0:
            return self.merged
        batches = Batches(*self.batches.contents(padded=True))
        if self.block is not None and self.held:
            self._add_block(stretch(self.block, 0, self.held), batches, self.level)
        draws, length, sums = batches.contents()
        plain, correction = (part.copy() for part in np.hsplit(sums, 2))
        return ((self.marks, ChainSums(draws, length, plain, correction)), *self.merged)

    def merge(self, other: "FittedSums") -> None:
        ours, theirs = self.fit.outputs, other.fit.outputs
        if not all(
            np.array_equal(getattr(ours, name), getattr(theirs, name))
            for name in ("center", "scale", "names")
        ):
            raise ValueError(
                "other was fitted on a different pilot or with a different f; make one "
                "accumulator with from_pilot, and a copy.copy of it for each chain"
            )
        known = {self.marks, *(marks for marks, _ in self.merged)}
        chains = other._chains()
        if any(len(marks) == 2 and marks in known for marks, _ in chains):
            raise ValueError(
                "other holds a chain that is already here; each chain can be merged only once, "
                "and chains need different seeds"
            )
        self.merged, self.lost = self.merged + chains, self.lost + other.lost

    def copy(self) -> "FittedSums":
        twin = copy.copy(self)
        twin.block = copy.deepcopy(self.block)
        return twin

    def totals(self) -> Totals:
        fit, chains = self.fit, tuple(sums for _, sums in self._chains())
        if not fit.independent and len({chain.draws for chain in chains}) > 1:
            raise ValueError(
                "the pilot's chains are an ensemble's walkers, so every merged walker needs the "
                f"same number of draws, not {sorted({chain.draws for chain in chains})}"
            )
        notes = fit.notes
        if self.lost:
            share = 1 / (1 + _LOST_MARGIN * self.lost / np.sqrt(self.draws))
            chains = tuple(replace(c, correction=share * c.correction) for c in chains)
            notes += (
                f"{self.lost} proposals are not finite, so the control is scaled by {share:.2g}",
            )
        return Totals(chains, fit.outputs, fit.method, fit.independent, notes, doubt=fit.doubt)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"batches": self.batches.contents(padded=True)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, batches=Batches(*state["batches"]))
