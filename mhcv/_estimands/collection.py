"""All the estimands of one call, with their columns side by side."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from .._saving import saved_as
from .._types import Flags, Floats, Indices
from .estimand import Estimand
from .mean import Mean
from .outputs import Outputs
from .sd import StandardDeviation

# Numbers in the columns that are formed at a time, where there are far more than outputs.
_MOST_NUMBERS = 1 << 20


@saved_as("estimands")
@dataclass(frozen=True)
class Estimands:
    """The columns begin with each output t, for the means, and then each t², for the sds."""

    outputs: Outputs
    members: tuple[Estimand, ...]

    @classmethod
    def moments(cls, outputs: Outputs) -> "Estimands":
        """Just the means and the sds."""
        return cls(outputs, (Mean(), StandardDeviation()))

    @cached_property
    def _factors(self) -> list[Indices]:
        return [member.factors(len(self.outputs)) for member in self.members]

    @cached_property
    def factors(self) -> Indices:
        """(width, 2): see `Estimand.factors`."""
        return np.vstack(self._factors)

    @cached_property
    def monomial(self) -> Flags:
        """For each column: see `Estimand.monomial`."""
        return np.repeat([each.monomial for each in self.members], list(map(len, self._factors)))

    @cached_property
    def thresholds(self) -> Floats:
        """For each column: see `Estimand.thresholds`."""
        pairs = zip(self.members, self._factors, strict=True)
        return np.hstack([np.broadcast_to(each.thresholds(), len(own)) for each, own in pairs])

    @cached_property
    def degrees(self) -> Indices:
        """For each column, the power of the outputs with which it grows."""
        return np.asarray(np.count_nonzero(self.factors >= 0, axis=1) * self.monomial)

    @cached_property
    def groups(self) -> list[slice]:
        """Each member's columns."""
        return [slice(*ends) for ends in pairwise([0, *accumulate(map(len, self._factors))])]

    @property
    def width(self) -> int:
        return sum(map(len, self._factors))

    @property
    def means(self) -> slice:
        return self.groups[0]

    @property
    def squares(self) -> slice:
        return self.groups[1]

    def columns(self, values: Floats) -> Floats:
        """The (n, width) columns at these values of the outputs."""
        t = self.outputs.standard(values)
        return np.hstack([member.columns(t) for member in self.members])

    def sums(self, values: Floats, edges: Indices) -> Floats:
        """The sums of `columns` over rows edges[i]:edges[i + 1]."""
        moments = self.outputs.moments(values, edges)
        if self.width == moments.shape[1]:
            return moments
        return np.hstack([moments, self.further_sums(values, edges)])

    def further_sums(self, values: Floats, edges: Indices) -> Floats:
        """The same for the columns beyond t and t²."""
        rest = np.zeros((len(edges) - 1, self.width - self.squares.stop))
        step = max(1, _MOST_NUMBERS // self.width)
        for start in range(0, len(values), step):
            t = self.outputs.standard(values[start : start + step])
            columns = np.hstack([member.columns(t) for member in self.members[2:]])
            cuts = np.clip(edges - start, 0, len(t))
            met = np.flatnonzero(np.diff(cuts))
            rest[met] += np.add.reduceat(columns, cuts[met])
        return rest

    def noting(self, values: Floats) -> "Estimands":
        """With the outputs that are not finite among these values marked as missing."""
        if np.isfinite(values).all():
            return self
        return Estimands(
            self.outputs.without(np.asarray(~np.isfinite(values).all(axis=0))), self.members
        )

    def emptied(self) -> "Estimands":
        """Before any draws, for a stream."""
        return Estimands(self.outputs, tuple(member.emptied() for member in self.members))

    def added(self, values: Floats) -> "Estimands":
        """With one more block in their tallies."""
        members = tuple(member.added(values, self.outputs) for member in self.members)
        same = all(new is old for new, old in zip(members, self.members, strict=True))
        return self if same else Estimands(self.outputs, members)

    def merged(self, other: "Estimands") -> "Estimands":
        """With the tallies of another chain."""
        members = (a.merged(b) for a, b in zip(self.members, other.members, strict=True))
        missing = self.outputs.missing | other.outputs.missing
        return Estimands(replace(self.outputs, missing=missing), tuple(members))

    def matches(self, other: "Estimands") -> bool:
        """Whether sums of their columns can be added together."""
        return (
            all(
                np.array_equal(getattr(self.outputs, name), getattr(other.outputs, name))
                for name in ("center", "scale", "names")
            )
            and list(map(type, self.members)) == list(map(type, other.members))
            and all(a.matches(b) for a, b in zip(self.members, other.members, strict=True))
        )
