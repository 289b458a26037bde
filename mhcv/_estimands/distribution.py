"""The empirical distribution of each output: exact where it fits in memory, else a histogram."""

from dataclasses import dataclass, replace

import numpy as np

from .._chain.weights import by_weight
from .._saving import saved_as
from .._types import Flags, Floats

# The edges of a histogram are quantiles of a sample. This many span all of it, evenly in logits;
# as many again span this much of the logit on each side of a probability that is wanted. There a
# bin is about 0.004 sd wide, and a straight line across it is right to about 1e-5 sd.
_EDGES, _NEAR = 128, 0.5
# Beyond the sample there are this many more on each side. They start this share of its range apart,
# and each gap is this many times the last, which takes them a million ranges out.
_OUTER, _FIRST_GAP, _GROWTH = 160, 0.002, 1.12
# An output with no more distinct values than this is discrete, if it has ten draws for each.
_FEW_VALUES, _DRAWS_A_VALUE = 32, 10


def _logit(p: Floats) -> Floats:
    return np.log(p) - np.log1p(-p)


@dataclass(frozen=True)
class Ranked:
    """One output's order statistics: `values` at `ranks` from 0, and straight lines between."""

    values: Floats
    ranks: Floats
    discrete: bool

    @property
    def whole(self) -> bool:
        return self.discrete and bool((self.values == np.rint(self.values)).all())

    def quantiles(self, levels: Floats) -> Floats:
        """As NumPy's default, except that those of a discrete output are values that it takes."""
        rank = np.clip(levels, 0, 1) * self.ranks[-1]
        if not self.discrete:
            return np.asarray(np.interp(rank, self.ranks, self.values))
        values = np.interp(np.ceil(rank - 0.5), self.ranks, self.values)
        return np.asarray(np.rint(values) if self.whole else values)


@dataclass(frozen=True)
class Sorted:
    """Every value of each output, in order."""

    values: Floats  # (k, n)
    discrete: Flags

    @classmethod
    def of(cls, values: Floats, weights: Floats | None = None) -> "Sorted":
        """`values` is (k, n), and is sorted in place.

        Weighted values are then resampled in that order, which moves no level by over 1 / n.
        """
        discrete, count = np.empty(len(values), dtype=bool), values.shape[1]
        few = min(_FEW_VALUES, count / _DRAWS_A_VALUE)
        for j, row in enumerate(values):
            in_order = None if weights is None else weights[row.argsort()]
            row.sort()
            distinct = 1 + np.count_nonzero(row[1:] != row[:-1])
            discrete[j] = distinct <= few or (row == np.rint(row)).all()
            if in_order is not None:
                row[:] = row[by_weight(in_order, count)]
        return cls(values, discrete)

    def quantiles(self, levels: Floats) -> Floats:
        """`Ranked.quantiles` of every output, at (..., k) levels."""
        last, rows = self.values.shape[1] - 1, np.arange(len(self.values))
        rank = np.nan_to_num(levels).clip(0, 1) * last
        rank = np.where(self.discrete, np.ceil(rank - 0.5), rank)
        place = rank.astype(np.intp)
        below, above = self.values[rows, place], self.values[rows, np.minimum(place + 1, last)]
        return np.asarray(below + (above - below) * (rank - place))

    def ranked(self, j: int) -> Ranked:
        return Ranked(
            self.values[j], np.arange(self.values.shape[1], dtype=float), self.discrete[j]
        )

    def histogram(self, probabilities: Floats) -> "Histogram":
        """An empty one for more draws like these, with narrow bins round those probabilities."""
        k, n = self.values.shape
        steps = np.linspace(-1, 1, _EDGES)
        logits = np.append(np.log(2 * n) * steps, _logit(probabilities)[:, None] + _NEAR * steps)
        ranks = np.unique(np.minimum(n / (1 + np.exp(-logits)), n - 1).astype(np.intp))
        low, high = self.values[:, :1], self.values[:, -1:]
        gaps = _FIRST_GAP * (high - low) * _GROWTH ** np.arange(_OUTER)
        whole = self.discrete & (self.values == np.rint(self.values)).all(axis=1)
        reach = np.cumsum(np.where(whole[:, None], np.maximum(np.rint(gaps), 1), gaps), axis=1)
        edges = np.hstack([low - reach[:, ::-1], self.values[:, ranks], high + reach])
        shape = k, 2 * edges.shape[1] + 1
        empty = np.zeros(shape), np.full(shape, np.inf), np.full(shape, -np.inf)
        return Histogram(np.ascontiguousarray(edges), *empty, self.discrete)


@saved_as("histogram")
@dataclass(frozen=True)
class Histogram:
    """Bin 2i + 1 holds the values that equal edge i, so that atoms are exact, and 2i those below.

    Each bin keeps its count and its least and greatest value.
    """

    edges: Floats  # (k, edges)
    counts: Floats  # (k, 2 edges + 1)
    least: Floats
    most: Floats
    discrete: Flags

    def emptied(self) -> "Histogram":
        infinity = np.full_like(self.least, np.inf)
        return replace(self, counts=np.zeros_like(self.counts), least=infinity, most=-infinity)

    def added(self, values: Floats) -> "Histogram":
        counts, least, most = self.counts.copy(), self.least.copy(), self.most.copy()
        for j, (edges, column) in enumerate(zip(self.edges, np.sort(values.T), strict=True)):
            bins = edges.searchsorted(column)
            bins = 2 * bins + (edges.take(bins, mode="clip") == column)
            first = np.flatnonzero(np.diff(bins, prepend=-1))
            last, met = np.append(first[1:], len(bins)) - 1, bins[first]
            counts[j, met] += last - first + 1
            least[j, met] = np.minimum(least[j, met], column[first])
            most[j, met] = np.maximum(most[j, met], column[last])
        return replace(self, counts=counts, least=least, most=most)

    def merged(self, other: "Histogram") -> "Histogram":
        least, most = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        return replace(self, counts=self.counts + other.counts, least=least, most=most)

    def ranked(self, j: int) -> Ranked:
        used = self.counts[j] > 0
        counts, ends = self.counts[j, used], np.cumsum(self.counts[j, used])
        values = np.column_stack([self.least[j, used], self.most[j, used]]).ravel()
        return Ranked(values, np.column_stack([ends - counts, ends - 1]).ravel(), self.discrete[j])

    def quantiles(self, levels: Floats) -> Floats:
        """`Ranked.quantiles` of every output, at (..., k) levels."""
        outputs = range(len(self.edges))
        return np.stack([self.ranked(j).quantiles(levels[..., j]) for j in outputs], axis=-1)

    def unresolved(self, j: int, values: Floats) -> Floats:
        """How far each value may be off, where its bin is too wide for a straight line."""
        bins = 2 * self.edges[j].searchsorted(values)
        width = np.maximum(self.most[j, bins] - self.least[j, bins], 0)
        inside = (self.least[j, bins] < values) & (values < self.most[j, bins])
        # A density changes across a bin by about the bin's share of the tail that it lies in.
        upto, counts = np.cumsum(self.counts[j]), self.counts[j, bins]
        tail = np.minimum(upto[bins], upto[-1] - upto[bins] + counts)
        bend = 1.0 if self.discrete[j] else counts / np.maximum(tail, 1)
        return np.asarray(width * inside * bend / np.sqrt(12))
