"""What every method is given, and what it gives back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from .._chain import Chain
from .._rows import Rows
from .._types import Floats, Indices
from .errors import Errors, batch_errors
from .layout import Layout
from .outputs import Outputs


@dataclass(frozen=True)
class Problem:
    """A chain, the functions whose means are wanted, and their plain batch sums."""

    chain: Chain
    outputs: Outputs
    layout: Layout
    plain: Floats  # (chains, batches, 2k): batch sums of `outputs.columns`
    threads: int
    mean: Floats | None = None  # the user's Gaussian approximation, checked for shape and sanity
    cov: Floats | None = None

    def errors(self, sums: Floats, memory: Floats | None = None) -> Errors:
        """The standard errors of any (chains, batches, width) sums on this layout."""
        chains, layout = self.layout.chains, self.layout
        return batch_errors(
            list(sums),
            [layout.length] * chains,
            [layout.draws] * chains,
            independent=self.chain.independent,
            memory=memory,
            threads=self.threads,
        )

    @cached_property
    def plain_errors(self) -> Errors:
        return self.errors(self.plain)

    @cached_property
    def typical_error(self) -> float:
        """The median standard error of the plain means that have one, in standard deviations."""
        errors = self.plain_errors.error[: len(self.outputs)]
        return float(np.median(errors[errors > 0])) if (errors > 0).any() else 0.0


class Control(Protocol):
    """A fitted, picklable control: what it adds to `Outputs.columns` has mean zero."""

    def sums(self, rows: Rows, edges: Indices) -> Floats:
        """Its sums over rows edges[i]:edges[i + 1], shaped (len(edges) - 1, 2k)."""


@dataclass(frozen=True)
class Correction:
    """One method's work on a stored chain."""

    method: str
    sums: Floats  # (chains, batches, 2k): add these to `Problem.plain`
    control: Control | None  # fitted on the whole chain, for draws that are yet to come
    # What the batch sums cannot show, for all 2k columns or for each. `inflation` multiplies the
    # standard error on this chain only; `doubt` is a possible bias, added in quadrature.
    inflation: Floats | float = 1.0
    doubt: Floats | float = 0.0
    notes: tuple[str, ...] = ()  # lines for the foot of the table
    # A generous allowance, in standard errors, that joins `inflation` once a choice is made.
    caution: Floats | float = 0.0


class NotApplicableError(ValueError):
    """A method cannot be used on this chain; the message says why, and what to do."""


class UnsuitableError(Exception):
    """The chain holds what a method needs, but its draws do not suit it. The message says why."""


class RuledOutError(UnsuitableError):
    """The method would be biased on this target, which deserves a warning."""


class BoundaryError(RuledOutError):
    """The target has a wall, which rules out every polynomial control.

    Where the wall is a steep slope, there is mass behind it that the chain misses, and no control
    can restore. `unexplored` is then a possible bias of each column, in plain standard errors.
    """

    def __init__(self, message: str, unexplored: Floats | float = 0.0) -> None:
        super().__init__(message)
        self.unexplored = unexplored
