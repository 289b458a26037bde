"""What every method is given."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._batches import BatchErrors, Batching
from .._chain import Draws
from .._chain.weights import effective_number
from .._estimands import Estimands, Outputs
from .._progress import Progress
from .._types import Floats, Indices, StateFunction
from .layout import Block, Layout

# Plain errors by which a mean may be off.
_BY_CHANCE = 3.0
# Points at which the outputs are followed through a nested run.
_FOLLOWED = 2000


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
            states = Outputs.of(draws.resampled, None, recorded=False)

            def sums(block: Block) -> Floats:
                return states.moments(states.at(draws, block.chain, block.draws), block.edges)

            moments = self.layout.unfolded.sweep(sums, 2 * draws.dim, 1)
            errors = self.batching.errors(moments[:, : draws.dim]).error
        return float(np.median(errors[errors > 0])) if (errors > 0).any() else 1.0

    def volume_noise(self) -> float:
        """The most that the unknown prior volumes of a nested run multiply a plain error by.

        With n live points, each point shrinks the log volume of all later ones by 1/n ± 1/n, which
        moves an estimate by 1/n of their share T in it: a variance of Σ T² / n² (Higson, Handley,
        Hobson and Lasenby 2018). Few files state n. On a Gaussian the log volume has a variance of
        about (d + 1) / 2, and then the weights' effective number is n √(2π (d + 1)).
        """
        draws, columns = self.draws, slice(self.estimands.squares.stop)
        if not draws.shuffled or (weights := draws.all_weights) is None:
            return 1.0
        live = effective_number(weights) / np.sqrt(2 * np.pi * (draws.dim + 1))
        chain, draw = draws.spaced(_FOLLOWED)
        order = (share := draws.share_before(chain, draw)).argsort()
        values = self.columns(chain[order], draw[order])[:, columns]
        later = np.cumsum(values - values.mean(axis=0), axis=0)[:-1] / len(values)
        variances = draws.total * np.diff(share[order]) @ later**2 / live**2
        ratios = variances / self.plain_errors.error[columns] ** 2
        return float(np.sqrt(1 + ratios.max(where=np.isfinite(ratios), initial=0)))

    def overdispersion(self, sums: Floats) -> float:
        """How many times too small the plain errors are, to judge by a control with these sums.

        The points of a nested sampler count as independent, having no order in time. But each
        began as a copy of another, and only a control can show how far that is remembered.
        """
        means, errors = self.estimands.means, self.plain_errors.error[self.estimands.means]
        scores = (self.batching.means(sums)[means] / errors)[errors > 0]
        if not (self.draws.unordered and scores.size and np.abs(scores).max() > _BY_CHANCE):
            return 1.0
        return float(
            np.nan_to_num(max(np.mean(scores**2) ** 0.5, np.abs(scores).max() / 2), posinf=1)
        )

    def worth_less(self, factor: float) -> "Problem":
        """The same, with every error this many times as large."""
        batching = replace(self.batching, copies=self.batching.copies * factor**2)
        return replace(self, layout=replace(self.layout, batching=batching))

    def reading(self, draws: Draws) -> "Problem":
        """The same problem, on the same draws with more recorded."""
        twin = copy.copy(self)
        vars(twin)["draws"] = draws
        return twin
