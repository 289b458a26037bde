"""The columns that a fit regresses, which need not be all."""

from dataclasses import dataclass, replace

import numpy as np

from .._estimands import Estimands
from .._types import Floats, Indices
from .crossfit import Fit
from .problem import Problem
from .wide import is_wide


@dataclass(frozen=True)
class Targets:
    estimands: Estimands
    at: Indices  # among their columns
    groups: list[slice]  # those of each estimand, among these
    wide: bool

    @classmethod
    def of(cls, problem: Problem, skipped: Indices | None = None) -> "Targets":
        estimands = problem.estimands
        at = np.setdiff1d(np.arange(estimands.width), [] if skipped is None else skipped)
        ends = (at.searchsorted([group.start, group.stop]) for group in estimands.groups)
        groups = [slice(start, stop) for start, stop in ends if stop > start]
        return cls(estimands, at, groups, is_wide(problem, groups))

    def __call__(self, values: Floats) -> Floats:
        """A row for each, from (n, outputs) values."""
        return np.asarray(self.estimands.columns(values).T[self.at])

    def of_all(self, fit: Fit) -> Fit:
        """The fit for all columns, which does nothing for those that were skipped."""

        def spread(array: Floats, filling: float = 0.0) -> Floats:
            every = np.full((*array.shape[:-1], self.estimands.width), filling)
            every[..., self.at] = array
            return every

        return replace(
            fit,
            whole=spread(fit.whole),
            held_out=spread(fit.held_out, 1),
            in_sample=spread(fit.in_sample, 1),
            unfitted=spread(fit.unfitted, 1),
            spread=spread,
        )
