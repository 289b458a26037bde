"""Sums over batches of draws, which are all that a mean and its standard error need."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ._native.series import mean_skewness, standard_errors
from ._types import Flags, Floats, Indices

# A budget of work: walkers are compared only if their spread would multiply the error by this much.
_FAR_APART = 2.0
# Up to this many chains, however short, their means are too few to be the only guide to the error.
_FEW_CHAINS = 32


@dataclass(frozen=True)
class BatchErrors:
    """For each column: the standard error of its mean, and what that rests on."""

    error: Floats
    dof: Floats
    autocorr_time: Floats  # in draws
    disagree: Flags  # the chains' means differ beyond chance

    def at(self, columns: slice | Indices) -> "BatchErrors":
        return BatchErrors(*(array[columns] for array in vars(self).values()))


@dataclass(frozen=True)
class Batching:
    """Chain c has draws[c] draws in batches of lengths[c], of which the last may be shorter.

    An array of batch sums has a row for each batch, chain after chain.
    """

    draws: tuple[int, ...]
    lengths: tuple[int, ...]
    independent: bool = True  # False: an ensemble's walkers, all of one length
    copies: float = 1.0  # chains that share a seed repeat each independent one this many times

    @cached_property
    def total(self) -> int:
        return sum(self.draws)

    @cached_property
    def is_wide(self) -> bool:
        """Whether there are more independent chains than draws in each, as from a GPU."""
        return self.independent and len(self.draws) > max(*self.draws, _FEW_CHAINS)

    @cached_property
    def batches(self) -> list[int]:
        """How many each chain has."""
        return [-(-n // size) for n, size in self._chains]

    @cached_property
    def starts(self) -> Indices:
        """Chain c has rows starts[c]:starts[c + 1]."""
        return np.array([0, *accumulate(self.batches)])

    @cached_property
    def counts(self) -> Floats:
        """The draws in each batch."""
        counts = np.array(self.lengths, dtype=np.float64).repeat(self.batches)
        counts[self.starts[1:] - 1] = [(n - 1) % size + 1 for n, size in self._chains]
        return counts

    @property
    def _chains(self) -> "zip[tuple[int, int]]":
        return zip(self.draws, self.lengths, strict=True)

    def split(self, sums: Floats) -> list[Floats]:
        """Each chain's rows."""
        return [sums[first:last] for first, last in pairwise(self.starts.tolist())]

    def means(self, sums: Floats) -> Floats:
        return np.asarray(sums.sum(axis=0) / self.total)

    def skewness(self, sums: Floats, size: int) -> Floats:
        """That of each mean, if stretches of `size` batches are independent; 0 for a constant."""
        return mean_skewness(np.ascontiguousarray(sums), self.counts, self.starts, size)

    def errors(self, sums: Floats, least_autocorr_time: Floats | None = None) -> BatchErrors:
        """The errors that the batches show. For a corrected series, pass the plain one's time.

        Walkers that interact are one chain in a larger space, so their average is the series. It
        may hardly move while they sit in separate places, so walkers that differ beyond chance
        count as chains that disagree do.
        """
        sums = np.ascontiguousarray(sums)
        least = np.zeros(sums.shape[1]) if least_autocorr_time is None else least_autocorr_time
        if self.is_wide:
            found = self._between_chains(sums)
        elif self.independent:
            found = self._errors(self.split(sums), least)
        else:
            walkers = sums.reshape(len(self.draws), -1, sums.shape[1])
            found = self._errors([walkers.mean(axis=0)], least)
            spread = walkers.sum(axis=1).std(axis=0) / self.draws[0] / len(walkers) ** 0.5
            if len(at := np.flatnonzero(spread > _FAR_APART * found[0])):
                apart = self._errors(list(np.ascontiguousarray(walkers[..., at])), least[at])
                found[:3, at] = np.where(apart[3] > 0, apart[:3], found[:3, at])
        error, dof, time, disagree = found
        return BatchErrors(error * self.copies**0.5, dof / self.copies, time, disagree > 0)

    def _between_chains(self, sums: Floats) -> Floats:
        """Each of many short chains is one batch, since its own would miss its slow part."""
        totals, draws = np.add.reduceat(sums, self.starts[:-1]), np.array(self.draws)[:, None]
        squares = np.sum((totals - draws * self.means(sums)) ** 2, axis=0)
        error, dof = np.sqrt(squares * len(draws) / (len(draws) - 1)) / self.total, len(draws) - 1
        return np.array(np.broadcast_arrays(error, dof, draws.mean(), 0))

    def _errors(self, chains: list[Floats], least: Floats) -> Floats:
        return standard_errors(chains, self.lengths, self.draws, np.ascontiguousarray(least))
