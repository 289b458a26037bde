"""What a summary must provide in order to be estimated."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._error_bar import Averages
from .._types import Floats, Indices
from .outputs import Outputs


class Scan(NamedTuple):
    """The way to read the outputs of a stored chain."""

    # Called with a number of draws, it yields the values at that many, or at all, in blocks.
    blocks: Callable[[int], Iterator[Floats]]
    draws: int
    weights: Floats | None  # of all the draws, in that order; their mean is one


@dataclass(frozen=True)
class Request:
    """The optional summaries that were asked for."""

    quantiles: Floats | None = None
    covariance: bool = False

    @classmethod
    def checked(cls, quantiles: ArrayLike | None, covariance: bool) -> "Request":
        covariance = arguments.flag(covariance, "covariance")
        if quantiles is None:
            return cls(None, covariance)
        wanted = np.atleast_1d(arguments.float_array(quantiles, "quantiles"))
        if wanted.ndim != 1 or not ((wanted > 0) & (wanted < 1)).all():
            raise ValueError(
                "quantiles must be probabilities strictly between 0 and 1, such as "
                f"(0.05, 0.5, 0.95), not {quantiles!r}"
            )
        return cls(np.sort(wanted) if wanted.size else None, covariance)


class Statistic(NamedTuple):
    """A reported array that has an error bar, and so columns in the table."""

    mcse: str  # the name of the array of its standard errors
    labels: tuple[str, ...]  # a heading for each of its rows
    dof: Floats


@dataclass(frozen=True)
class Report:
    """An estimand's part of an `Estimate`."""

    arrays: dict[str, Floats]  # attributes, in the outputs' own units
    statistics: dict[str, Statistic] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Estimand:
    """A summary of the outputs that follows from the means of some columns.

    Controls correct those means, and never know what they are for. An estimand is immutable, and
    treats all outputs alike.
    """

    # Each column is just the product of the outputs that it depends on.
    monomial = False

    @property
    def name(self) -> str:
        """Its attribute of an `Estimate`."""
        return type(self).__name__.lower()

    @classmethod
    def prepare(cls, request: Request, outputs: Outputs, scan: Scan) -> "Estimand | None":
        """The estimand for a stored chain, or None if it is not wanted."""
        return cls()

    def factors(self, k: int) -> Indices:
        """(columns, 2): the one or two of k outputs on which each column depends; −1 is none."""
        return np.array([range(k), [-1] * k]).T

    def thresholds(self) -> Floats | float:
        """For each column that is a step in its output, where that is in standard units."""
        return np.nan

    def columns(self, t: Floats) -> Floats:
        """Its columns, from the (n, k) outputs in standard units."""
        raise NotImplementedError

    def weighted_sums(self, t: Floats, weight: Floats) -> Floats:
        """The sum of each column times the weights."""
        return weight @ self.columns(t)

    def report(self, averages: Averages, own: Indices, outputs: Outputs) -> Report:
        """Its results. `own` are its columns; output j has t in column j and t² in k + j."""
        raise NotImplementedError

    def flanked(self, gaps: Floats, rises: Floats, noise: float) -> "Estimand":
        """With what a control has found beside its thresholds: see `inversion.Flanks`."""
        return self

    # One that keeps a tally of the draws besides, which is too large for batches, has these too.

    def emptied(self) -> "Estimand":
        """The same estimand before any draws, for a stream."""
        return self

    def added(self, values: Floats, outputs: Outputs) -> "Estimand":
        """With one more block of values."""
        return self

    def merged(self, other: Any) -> "Estimand":
        """With the draws of another chain."""
        return self

    def matches(self, other: Any) -> bool:
        """Whether another of its class has the same columns."""
        return True
