"""The bounded subsample of a chain on which controls are fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._chain import Draws
from .._types import Flags, Floats, Indices
from .problem import Problem

# Consecutive draws that show how often the chain moves.
_PREVIEW_DRAWS = 2000
# However seldom the chain moves, read at most this many rows for each distinct one wanted.
_MOST_REPEATS = 8


def run_starts(states: Floats, edges: Indices) -> Indices:
    """The rows where a state first appears, and those of `edges`, whose last is len(states)."""
    starts = np.ones(len(states) + 1, dtype=bool)
    starts[1:-1] = (states[1:] != states[:-1]).any(axis=1)
    starts[edges] = True
    return np.flatnonzero(starts)


def scattered(count: int, wanted: int) -> Indices:
    """About `wanted` of `count` rows, spread evenly but with no period that could skip a chain."""
    if wanted >= count:
        return np.arange(count)
    turns, chosen = np.arange(wanted) * ((np.sqrt(5) - 1) / 2), np.zeros(count, dtype=bool)
    chosen[((turns - np.floor(turns)) * count).astype(np.intp)] = True
    return np.flatnonzero(chosen)


def move_rate(draws: Draws) -> float:
    """Roughly, the share of steps at which a chain moves."""
    counts = np.minimum(draws.lengths, max(2, _PREVIEW_DRAWS // len(draws.lengths)))
    chain = np.repeat(np.arange(len(counts)), counts)
    states = draws.take("states", chain, np.concatenate([np.arange(n) for n in counts]))
    moves = (states[1:] != states[:-1]).any(axis=1)[chain[1:] == chain[:-1]]
    return (int(moves.sum()) + 1) / (len(moves) + 1)


@dataclass(frozen=True)
class Subsample:
    """Weighted draws, sorted by fold, then by chain, then by time."""

    chain: Indices
    draw: Indices
    weight: Floats
    folds: Indices  # fold i is rows folds[i]:folds[i + 1]

    @classmethod
    def _sorted(
        cls, problem: Problem, chain: Indices, draw: Indices, weight: Floats
    ) -> "Subsample":
        fold = problem.layout.fold_of(chain, draw)
        order = np.argsort(fold, kind="stable")
        folds = np.searchsorted(fold[order], np.arange(problem.layout.folds + 1))
        return cls(chain[order], draw[order], weight[order], folds)

    @classmethod
    def spaced(cls, problem: Problem, most: int) -> "Subsample":
        """At most `most` evenly spaced draws, of weight one."""
        chain, draw = problem.draws.spaced(most)
        return cls._sorted(problem, chain, draw, np.ones(len(draw)))

    @classmethod
    def distinct(cls, problem: Problem, most: int) -> "Subsample":
        """About `most` distinct states at the most, each weighted by how often it was met."""
        draws = problem.draws
        # Of n evenly spaced draws, n (1 - stay^(total / n)) are distinct.
        rows, stay = np.linspace(most, _MOST_REPEATS * most, 64), 1 - move_rate(draws.resampled)
        distinct = np.minimum(rows, draws.total) * (1 - stay ** np.maximum(draws.total / rows, 1))
        chain, draw = draws.spaced(int(rows[distinct <= most].max()))
        new_chain = np.flatnonzero(np.diff(chain, append=-1)) + 1
        starts = run_starts(draws.take("states", chain, draw), new_chain)
        first = starts[:-1]
        return cls._sorted(problem, chain[first], draw[first], np.diff(starts).astype(np.float64))

    def __len__(self) -> int:
        return len(self.draw)

    @property
    def at(self) -> tuple[Indices, Indices]:
        """The chains and the draws, as `Draws` takes them."""
        return self.chain, self.draw

    def rows_of(self, draws: Draws) -> Callable[[Any, Any], Indices] | None:
        """From chains and draws to the rows that stand for them, if there is one for every draw."""
        if draws.all_weights is not None or self.weight.sum() != draws.total:
            return None
        order, starts = np.lexsort((self.draw, self.chain)), np.cumsum([0, *draws.lengths])
        rows = order.repeat(self.weight[order].astype(np.intp))
        return lambda chain, draw: rows[starts[chain] + draw]

    def kept(self, keep: Flags) -> "Subsample":
        """Only the rows to keep."""
        folds = np.searchsorted(np.flatnonzero(keep), self.folds)
        return Subsample(self.chain[keep], self.draw[keep], self.weight[keep], folds)

    def chunks(self, size: int) -> list[tuple[int, slice]]:
        """(fold, rows) for stretches of at most `size` rows that do not cross a fold."""
        edges = self.folds.tolist()
        return [
            (fold, slice(start, min(start + size, edges[fold + 1])))
            for fold in range(len(edges) - 1)
            for start in range(edges[fold], edges[fold + 1], size)
        ]
