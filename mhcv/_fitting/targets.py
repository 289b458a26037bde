"""What a fit regresses: some of the estimands' columns, and perhaps further functions."""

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
    values: Floats  # of the outputs, at the points of the fit
    at: Indices  # among the columns
    groups: list[slice]  # those of each estimand, among these
    wide: bool
    further: Floats  # a row for each of the targets that come last, and get no control

    @classmethod
    def of(
        cls,
        problem: Problem,
        values: Floats,
        skipped: Indices | None = None,
        further: Floats | None = None,
    ) -> "Targets":
        estimands = problem.estimands
        at = np.setdiff1d(np.arange(estimands.width), [] if skipped is None else skipped)
        ends = (at.searchsorted([group.start, group.stop]) for group in estimands.groups)
        groups = [slice(start, stop) for start, stop in ends if stop > start]
        further = values.T[:0] if further is None else further
        return cls(estimands, values, at, groups, is_wide(problem, groups), further)

    def __call__(self, rows: slice) -> Floats:
        """A row for each, at some of the points."""
        t, parts = self.estimands.outputs.standard(self.values[rows]), []
        for member, own in zip(self.estimands.members, self.estimands.groups, strict=True):
            if len(at := self.at[(own.start <= self.at) & (self.at < own.stop)]):
                parts.append(member.columns(t).T[at - own.start])
        return np.vstack([*parts, self.further[:, rows]])

    def of_all(self, fit: Fit) -> Fit:
        """The fit for all columns, which does nothing for those that were skipped."""

        def spread(array: Floats, filling: float = 0.0) -> Floats:
            every = np.full((*array.shape[:-1], self.estimands.width), filling)
            every[..., self.at] = array[..., : len(self.at)]
            return every

        return replace(
            fit,
            whole=spread(fit.whole),
            held_out=spread(fit.held_out, 1),
            in_sample=spread(fit.in_sample, 1),
            unfitted=spread(fit.unfitted, 1),
            spread=spread,
        )
