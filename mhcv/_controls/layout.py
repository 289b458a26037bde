"""How a stored chain is cut into batches, folds and blocks, and the pass over those blocks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._threads import ordered_map
from .._types import Floats, Indices

# Batches a chain. The standard error reads at most 64 frequencies from them, and needs about four
# batches for each.
_BATCHES = 256
# Many chains (an ensemble's walkers) get fewer batches each, so that the sums stay small.
_BATCHES_IN_ALL = 8192
_FEWEST_BATCHES = 32
# Folds for coefficients that must be fitted without the draws that they correct.
FOLDS = 8
# Numbers in one array of a block: 2 MB hides the cost of a Python call and stays in cache.
_BLOCK_NUMBERS = 1 << 18


@dataclass(frozen=True)
class Block:
    """Draws start:stop of one chain, all in one fold."""

    chain: int
    start: int
    stop: int
    fold: int
    batch: int  # the batch of its first draw
    edges: Indices  # where its batches begin and end, from 0 to stop - start


@dataclass(frozen=True)
class Layout:
    """Batches of `length` draws (the last may be shorter), and folds of whole batches.

    A fold is the same stretch of time in every chain, so walkers that interact share a fold.
    """

    chains: int
    draws: int
    length: int
    block_rows: int

    @classmethod
    def of(cls, chains: int, draws: int, width: int) -> "Layout":
        """The layout for `chains` chains of `draws` rows of `width` numbers."""
        batches = max(_FEWEST_BATCHES, min(_BATCHES, _BATCHES_IN_ALL // chains))
        return cls(chains, draws, -(-draws // batches), max(1, _BLOCK_NUMBERS // width))

    @property
    def batches(self) -> int:
        return -(-self.draws // self.length)

    @property
    def counts(self) -> Indices:
        """The draws in each batch."""
        return np.diff(np.minimum(np.arange(self.batches + 1) * self.length, self.draws))

    @property
    def fold_edges(self) -> Indices:
        """Fold i is draws fold_edges[i]:fold_edges[i + 1] of each chain."""
        folds = min(FOLDS, self.batches)
        return np.minimum(np.arange(folds + 1) * self.batches // folds * self.length, self.draws)

    def blocks(self) -> Iterator[Block]:
        """Every block, in the order in which sums are taken."""
        folds = self.fold_edges.tolist()
        for chain in range(self.chains):
            for fold in range(len(folds) - 1):
                for start in range(folds[fold], folds[fold + 1], self.block_rows):
                    stop = min(start + self.block_rows, folds[fold + 1])
                    first, last = start // self.length, -(-stop // self.length)
                    edges = np.arange(first, last + 1, dtype=np.intp) * self.length - start
                    edges[0], edges[-1] = 0, stop - start
                    yield Block(chain, start, stop, fold, first, edges)

    def single(self, chain: int, draw: int) -> Block:
        """The block of one draw."""
        fold = int(np.searchsorted(self.fold_edges, draw, side="right")) - 1
        return Block(chain, draw, draw + 1, fold, draw // self.length, np.arange(2, dtype=np.intp))

    def sweep(self, sums: Callable[[Block], Floats], width: int, threads: int) -> Floats:
        """Add up each block's (len(edges) - 1, width) sums into (chains, batches, width)."""
        total = np.zeros((self.chains, self.batches, width))
        for block, part in ordered_map(lambda b: (b, sums(b)), self.blocks(), threads):
            total[block.chain, block.batch : block.batch + len(part)] += part
        return total
