"""The bounded subsample of a chain on which polynomials are fitted."""

from dataclasses import dataclass

import numpy as np

from ..._arguments import Reals, as_float64
from ..._types import Floats, Indices
from ..problem import Problem

# Consecutive draws that show how often the chain moves.
_PREVIEW_DRAWS = 2000
# However seldom the chain moves, read at most this many rows for each distinct one wanted.
_MOST_REPEATS = 8


def run_starts(states: Reals, edges: Indices) -> Indices:
    """The rows where a state first appears, and those of `edges`, whose last is len(states)."""
    starts = np.ones(len(states) + 1, dtype=bool)
    starts[1:-1] = (states[1:] != states[:-1]).any(axis=1)
    starts[edges] = True
    return np.flatnonzero(starts)


@dataclass(frozen=True)
class Picks:
    """Rows of a chain, sorted by fold, then by chain, then by time."""

    chain: Indices
    draw: Indices
    weight: Floats
    folds: Indices  # fold i is picks folds[i]:folds[i + 1]

    @classmethod
    def of(cls, problem: Problem, chain: Indices, draw: Indices, weight: Floats) -> "Picks":
        edges = problem.layout.fold_edges
        fold = np.searchsorted(edges, draw, side="right") - 1
        order = np.argsort(fold, kind="stable")
        folds = np.searchsorted(fold[order], np.arange(len(edges)))
        return cls(chain[order], draw[order], weight[order], folds)

    def __len__(self) -> int:
        return len(self.draw)

    def take(self, array: Reals | None) -> Floats:
        """The picked rows of one of the chain's arrays."""
        assert array is not None
        return as_float64(array[self.chain, self.draw])

    def chunks(self, size: int) -> list[tuple[int, slice]]:
        """(fold, picks) for stretches of at most `size` picks that do not cross a fold."""
        edges = self.folds.tolist()
        return [
            (fold, slice(start, min(start + size, edges[fold + 1])))
            for fold in range(len(edges) - 1)
            for start in range(edges[fold], edges[fold + 1], size)
        ]


def move_rate(problem: Problem) -> float:
    """Roughly, the share of steps at which a chain moves."""
    states = problem.chain.states
    preview = states[:, : max(2, _PREVIEW_DRAWS // len(states))]
    moves = (preview[:, 1:] != preview[:, :-1]).any(axis=2)
    return (int(moves.sum()) + 1) / (int(moves.size) + 1)


def _spaced(problem: Problem, rows: float) -> tuple[Indices, Indices]:
    """The chains and draws of about `rows` evenly spaced rows, or of all."""
    chains, draws = problem.layout.chains, problem.layout.draws
    total = chains * draws
    kept = min(total, int(rows))
    return np.divmod(np.arange(kept, dtype=np.intp) * total // kept, draws)


def spaced_rows(problem: Problem, most: int) -> Picks:
    """At most `most` evenly spaced rows, of weight one."""
    chain, draw = _spaced(problem, most)
    return Picks.of(problem, chain, draw, np.ones(len(draw)))


def distinct_states(problem: Problem, most: int) -> Picks:
    """About `most` distinct states at the most, each weighted by how often it was met."""
    total, stay = problem.layout.chains * problem.layout.draws, 1 - move_rate(problem)
    # Of n evenly spaced rows, n (1 - stay^(total / n)) are distinct.
    rows = np.linspace(most, _MOST_REPEATS * most, 64)
    distinct = np.minimum(rows, total) * (1 - stay ** np.maximum(total / rows, 1))
    chain, draw = _spaced(problem, rows[distinct <= most].max())
    new_chain = np.flatnonzero(np.diff(chain, append=-1)) + 1
    starts = run_starts(problem.chain.states[chain, draw], new_chain)
    first = starts[:-1]
    return Picks.of(problem, chain[first], draw[first], np.diff(starts).astype(np.float64))
