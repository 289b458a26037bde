"""What every method is given."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._batches import BatchErrors, Batching
from .._chain import Draws
from .._estimands import Estimands, Outputs
from .._progress import Progress
from .._types import Floats, Indices, StateFunction
from .layout import Block, Layout


@dataclass(frozen=True)
class Problem:
    """A chain, what is to be estimated from it, and the plain batch sums of their columns."""

    draws: Draws
    estimands: Estimands
    layout: Layout
    plain: Floats
    ends: Floats  # (2, outputs): the least and the greatest value of each
    threads: int
    mean: Floats | None = None  # the user's Gaussian approximation, checked for shape and sanity
    cov: Floats | None = None
    g0: Sequence[float] | None = None
    density: StateFunction | None = None  # the user's log density, for new points
    evaluations: int = 0  # the most points at which it may be called
    effort: float = 1.0
    progress: Progress = field(default_factory=lambda: Progress(None, "", show=False))

    @property
    def batching(self) -> Batching:
        return self.layout.batching

    def columns(self, chain: Indices, draw: Indices) -> Floats:
        """The estimands' columns at these draws."""
        return self.estimands.columns(self.estimands.outputs.at(self.draws, chain, draw))

    @cached_property
    def plain_errors(self) -> BatchErrors:
        return self.batching.errors(self.plain)

    @cached_property
    def typical_error(self) -> float:
        """The median standard error of the coordinates' plain means, in standard deviations.

        It is about 1 / √ESS, whatever the outputs are; and 1 if the chain has not moved.
        """
        errors, draws = self.plain_errors.error[self.estimands.means], self.draws
        if not self.estimands.outputs.are_coordinates:
            states = Outputs.of(draws, None, recorded=False)

            def sums(block: Block) -> Floats:
                return states.moments(states.at(draws, block.chain, block.draws), block.edges)

            moments = self.layout.unfolded.sweep(sums, 2 * draws.dim, 1)
            errors = self.batching.errors(moments[:, : draws.dim]).error
        return float(np.median(errors[errors > 0])) if (errors > 0).any() else 1.0

    def reading(self, draws: Draws) -> "Problem":
        """The same problem, on the same draws with more recorded."""
        twin = copy.copy(self)
        vars(twin)["draws"] = draws
        return twin
