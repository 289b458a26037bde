"""A chain as the estimators read it."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from .._arguments import Reals
from .._proposal import law_of
from .._rows import Rows
from .._types import Floats, Indices
from .chain import Chain
from .values import Values, value_names, value_rows
from .weights import are_sorted_points, by_weight, draw_weights, reading_order


class Draws:
    """Gives any draws in float64, whatever the type, counts and lengths of the chain's arrays.

    A row with a count of n is n draws. They are repeated as they are read, never all at once.
    Weighted points that came sorted are read at random, so that one stretch is like another.
    """

    def __init__(self, chain: Chain) -> None:
        self._record, self._values = chain._record, chain.values
        self.dim, self.lengths = self._record.dim, tuple(self._record.steps())
        self.total = sum(self.lengths)
        self.law = None if chain.kernel is None else law_of(chain.kernel)
        self.unordered, self.rounding = chain._unordered, chain._rounding
        self.proposal_cov, self.bounds = chain.proposal_cov, chain.bounds
        self.independent, self.names = chain.independent, chain.names
        self.smooth, self.left_out = chain.smooth, chain._left_out
        self.limits, self.derivation = chain._limits, chain._derivation
        self.value_names = (
            None if chain.values is None else value_names(chain.values, chain._labels)
        )
        self._first_draw = np.array([0, *accumulate(self.lengths)])
        self._first_row = np.array([0, *accumulate(self._record.lengths())])
        self._ends = None if chain.counts is None else np.concatenate(list(chain.counts)).cumsum()
        # For the chains laid end to end: the draw of its chain that each place reads; its weight.
        self._order: Indices | None = None
        self.all_weights: Floats | None = None
        self.shuffled = False
        if chain.weights is not None:
            weights = draw_weights(self._record)
            shuffled = [chain._unordered or self._is_sorted(c, w) for c, w in enumerate(weights)]
            self.shuffled = all(shuffled)
            places = list(map(reading_order, weights, shuffled))
            self._order, self.all_weights = map(np.concatenate, zip(*places, strict=True))

    def _is_sorted(self, chain: int, weights: Floats) -> bool:
        at = np.flatnonzero(weights)
        keys = [weights[at], *(self.take(k, chain, at) for k in ["log_density"] if self.has(k))]
        return are_sorted_points(self.take("states", chain, at), keys)

    def _places(self, chain: int | Indices, draw: slice | Indices) -> Indices:
        draw = np.arange(*draw.indices(self.lengths[chain])) if isinstance(draw, slice) else draw
        return np.asarray(self._first_draw[chain] + draw)

    def share_before(self, chain: Indices, draw: Indices) -> Floats:
        """The share of its chain that came before each of these weighted draws, as it was given."""
        assert self._order is not None
        return np.asarray(self._order[self._places(chain, draw)] / np.take(self.lengths, chain))

    def weights(self, chain: int | Indices, draw: slice | Indices) -> Floats | None:
        """The importance weights of these draws, if there are any. The mean of all is one."""
        return None if self.all_weights is None else self.all_weights[self._places(chain, draw)]

    @property
    def unweighted(self) -> "Draws":
        """The same draws in the same order, which then are not of the target."""
        twin = copy.copy(self)
        twin.all_weights = None
        return twin

    @property
    def resampled(self) -> "Draws":
        """As many draws of equal weight, of which a heavy one repeats like a Metropolis state."""
        if self._order is None or self.all_weights is None:
            return self
        parts = (np.split(each, self._first_draw[1:-1]) for each in (self._order, self.all_weights))
        twin, pairs = self.unweighted, zip(*parts, strict=True)
        twin._order = np.concatenate([order[by_weight(w, len(w))] for order, w in pairs])
        return twin

    def has(self, name: str) -> bool:
        """Whether this row argument of `Chain` was recorded."""
        return getattr(self._record, name) is not None

    def recorded(self, name: str) -> Sequence[Reals]:
        """Each chain's rows as they are stored, which are its draws unless it has counts."""
        rows: Sequence[Reals] = getattr(self._record, name)
        return rows

    def with_log_density(self, log_density: Sequence[Floats]) -> "Draws":
        """The same draws with these log densities, one for each stored row."""
        twin = copy.copy(self)
        twin._record = replace(self._record, log_density=tuple(log_density))
        return twin

    def with_values(self, values: Values) -> "Draws":
        """The same draws with these recorded outputs."""
        twin = copy.copy(self)
        twin._values, twin.value_names = values, value_names(values)
        return twin

    def divergences(self) -> int:
        """The rows that are flagged as divergent."""
        return (
            sum(map(np.count_nonzero, self.recorded("divergent"))) if self.has("divergent") else 0
        )

    @cached_property
    def met_no_wall(self) -> bool:
        """Whether they are of HMC with no divergence, whose paths have shown no hard wall near."""
        return self.has("gradients") and self.has("divergent") and not self.divergences()

    def every(self, stride: int) -> tuple[Indices, Indices]:
        """The chain and the number of every stride-th draw of each chain."""
        draws = [np.arange(0, length, stride) for length in self.lengths]
        return np.arange(len(draws)).repeat(list(map(len, draws))), np.concatenate(draws)

    def spaced(self, count: int) -> tuple[Indices, Indices]:
        """The same for `count` draws of the chains laid end to end, or for as many as there are.

        They are evenly spaced in weight, so they stand for the target with none, and may repeat.
        """
        count = min(count, self.total)
        if self.all_weights is None:
            place = np.arange(count, dtype=np.int64) * self.total // count
        else:
            place = by_weight(self.all_weights, count)
        chain = np.searchsorted(self._first_draw, place, side="right") - 1
        return chain, place - self._first_draw[chain]

    def _stored(self, chain: int | Indices, draw: slice | Indices) -> slice | Indices:
        """The stored rows that hold these draws."""
        if self._order is not None:
            draw = self._order[self._places(chain, draw)]
        if self._ends is None:
            return draw
        draw = np.arange(draw.start, draw.stop) if isinstance(draw, slice) else draw
        row = np.searchsorted(self._ends, self._first_draw[chain] + draw, side="right")
        return np.asarray(row - self._first_row[chain])

    def rows(self, chain: int | Indices, draw: slice | Indices) -> Rows:
        """All that a control may read of a stretch of one chain, or of single draws of any."""
        return self._record.rows(chain, self._stored(chain, draw))

    def take(self, name: str, chain: int | Indices, draw: slice | Indices) -> Floats:
        """One row argument of those draws."""
        return self._record.take(name, chain, self._stored(chain, draw))

    def values(self, chain: int | Indices, draw: slice | Indices) -> Floats:
        """Their recorded outputs."""
        assert self._values is not None
        assert self.value_names is not None
        rows = self._stored(chain, draw)
        if isinstance(chain, int):
            return value_rows(self._values, chain, rows)
        assert not isinstance(rows, slice)
        values = np.empty((len(rows), len(self.value_names)))
        for index in np.unique(chain).tolist():
            values[chain == index] = value_rows(self._values, index, rows[chain == index])
        return values
