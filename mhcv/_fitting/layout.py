"""How a stored chain is cut into batches, folds and blocks, and the pass over those blocks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._batches import Batching
from .._threads import ordered_map
from .._types import Floats, Indices

# Batches in the longest chain. The standard error reads at most 64 frequencies from them, and
# needs about four batches for each.
_BATCHES = 256
# Many chains (an ensemble's walkers) get fewer batches each, so that the sums stay small.
_BATCHES_IN_ALL = 8192
_FEWEST_BATCHES = 32
# Folds for coefficients that must be fitted without the draws that they correct.
_FOLDS = 8
# Numbers in one array of a block: 2 MB hides the cost of a Python call and stays in cache.
_BLOCK_NUMBERS = 1 << 18


def block_rows(width: int) -> int:
    """The rows of `width` numbers to read at a time."""
    return max(1, _BLOCK_NUMBERS // width)


@dataclass(frozen=True)
class Block:
    """Some consecutive draws of one chain, all in one fold."""

    chain: int
    draws: slice
    fold: int
    batch: int  # the row, in an array of batch sums, of its first draw
    edges: Indices  # where its batches begin and end, from 0 to its length


@dataclass(frozen=True)
class Layout:
    """Batches of one length, and folds of whole batches.

    A fold is the same share of the time of every chain, so walkers that interact share a fold.
    Chains that are many and short stay whole, since their parts would be correlated.
    """

    batching: Batching
    block_rows: int
    most_folds: int = _FOLDS
    weights: Floats | None = None  # of the draws of all chains, end to end; their mean is one

    @classmethod
    def of(
        cls, draws: tuple[int, ...], width: int, independent: bool = True, copies: float = 1.0
    ) -> "Layout":
        """The layout for chains of these lengths, with `width` numbers a draw."""
        batches = max(_FEWEST_BATCHES, min(_BATCHES, _BATCHES_IN_ALL // len(draws)))
        lengths = (-(-max(draws) // batches),) * len(draws)
        return cls(Batching(draws, lengths, independent, copies), block_rows(width))

    @cached_property
    def unfolded(self) -> "Layout":
        """The same batches in fewer blocks, for a pass that holds nothing out."""
        return replace(self, most_folds=1)

    @property
    def length(self) -> int:
        """The draws in a batch."""
        return self.batching.lengths[0]

    @property
    def folds(self) -> int:
        return len(self.fold_edges[0]) - 1

    @cached_property
    def fold_batches(self) -> Indices:
        """Fold i of chain c is its batches [c, i]:[c, i + 1]. A short chain has empty folds."""
        batches = self.batching.batches
        if self.batching.is_wide:
            own = np.arange(len(batches))[:, None] * self.most_folds // len(batches)
            return np.asarray((np.arange(self.most_folds + 1) > own) * np.array(batches)[:, None])
        folds = min(self.most_folds, max(batches))
        return np.outer(batches, np.arange(folds + 1)) // folds

    @cached_property
    def fold_edges(self) -> Indices:
        """The same in draws."""
        draws: Indices = np.array(self.batching.draws)
        return np.minimum(self.fold_batches * self.length, draws[:, None])

    def fold_of(self, chain: Indices, draw: Indices) -> Indices:
        """The fold of each of these draws."""
        offsets = np.cumsum([0, *self.batching.draws[:-1]])
        ends = (offsets[:, None] + self.fold_edges[:, 1:]).ravel()
        return np.asarray(np.searchsorted(ends, offsets[chain] + draw, side="right") % self.folds)

    @cached_property
    def blocks(self) -> list[Block]:
        """Every block, in the order in which sums are taken."""
        return list(self._blocks())

    def _blocks(self) -> Iterator[Block]:
        length, rows = self.length, self.batching.starts.tolist()
        for chain, folds in enumerate(self.fold_edges.tolist()):
            for fold in range(self.folds):
                for start in range(folds[fold], folds[fold + 1], self.block_rows):
                    stop = min(start + self.block_rows, folds[fold + 1])
                    first, last = start // length, -(-stop // length)
                    edges = np.arange(first, last + 1, dtype=np.intp) * length - start
                    edges[0], edges[-1] = 0, stop - start
                    yield Block(chain, slice(start, stop), fold, rows[chain] + first, edges)

    def sweep(self, sums: Callable[[Block], Floats], width: int, threads: int) -> Floats:
        """Add up each block's (len(edges) - 1, width) sums into an array of batch sums.

        Each draw counts by its weight, if there are any.
        """
        if self.weights is not None:
            sums = partial(self._weighted, sums, width)
        total = np.zeros((self.batching.starts[-1], width))
        for block, part in zip(self.blocks, ordered_map(sums, self.blocks, threads), strict=True):
            total[block.batch : block.batch + len(part)] += part
        return self.linearised(total)

    def sweep_by_fold(
        self, sums: Callable[[Indices, Indices, int, Indices], Floats], width: int, threads: int
    ) -> Floats:
        """The same for `sums` of the chains and draws of some rows, their one fold, and edges.

        Short blocks of a fold are taken together, since each call has a cost of its own.
        """

        def of_blocks(*blocks: Block) -> Floats:
            lengths = [block.edges[-1] for block in blocks]
            draw = np.concatenate([np.arange(each.draws.start, each.draws.stop) for each in blocks])
            edges = np.cumsum(np.concatenate([[0], *(np.diff(each.edges) for each in blocks)]))
            return sums(
                np.repeat([each.chain for each in blocks], lengths), draw, blocks[0].fold, edges
            )

        if self.weights is not None:
            return self.sweep(of_blocks, width, threads)
        most = max(1, self.block_rows // int(np.diff(self.fold_edges).max()))
        folds = [[block for block in self.blocks if block.fold == i] for i in range(self.folds)]
        packs = [own[i : i + most] for own in folds for i in range(0, len(own), most)]
        total = np.zeros((self.batching.starts[-1], width))
        parts = ordered_map(lambda pack: of_blocks(*pack), packs, threads)
        for pack, part in zip(packs, parts, strict=True):
            total[np.concatenate([b.batch + np.arange(len(b.edges) - 1) for b in pack])] += part
        return total

    def _weighted(self, sums: Callable[[Block], Floats], width: int, block: Block) -> Floats:
        """The block is read a few draws at a time, with each draw as a batch."""
        assert self.weights is not None
        weights = self.weights[sum(self.batching.draws[: block.chain]) :]
        total, first = np.zeros((len(block.edges) - 1, width)), block.draws.start
        for start in range(first, block.draws.stop, block_rows(width)):
            at = slice(start, min(start + block_rows(width), block.draws.stop))
            each = sums(replace(block, draws=at, edges=np.arange(at.stop - start + 1)))
            cuts = np.clip(block.edges + first - start, 0, len(each))
            met = np.flatnonzero(np.diff(cuts))
            total[met] += np.add.reduceat(each * weights[at, None], cuts[met])
        return total

    @cached_property
    def batch_weights(self) -> Floats:
        """The weight of the draws in each batch."""
        counts = self.batching.counts
        if self.weights is None:
            return counts
        return np.add.reduceat(self.weights, (np.cumsum(counts) - counts).astype(np.intp))

    def linearised(self, sums: Floats) -> Floats:
        """Weighted batch sums as if each batch had its draws' number for its weight.

        A weighted mean is a ratio. These have the same total, and the ratio's error to first order.
        """
        if self.weights is None:
            return sums
        return sums - np.outer(self.batch_weights - self.batching.counts, self.batching.means(sums))
