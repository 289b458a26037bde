"""A weighted sum of fitted controls."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._rows import Rows
from .._types import Floats, Indices
from .problem import Control


@dataclass(frozen=True)
class Blend:
    """Controls, each with a weight for each column. It asks of a stream what they ask."""

    parts: tuple[tuple[Control, Floats], ...]

    @property
    def needs(self) -> tuple[str, ...]:
        needs = (name for control, _ in self.parts for name in getattr(control, "needs", ()))
        return tuple(dict.fromkeys(needs))

    def fitted_log_density(self, states: Floats) -> Floats:
        """That of the part which needs log densities."""
        control = next(c for c, _ in self.parts if hasattr(c, "fitted_log_density"))
        return np.asarray(control.fitted_log_density(states))

    def with_proposal(self, proposal_cov: Floats) -> "Blend":
        return Blend(
            tuple(
                (c.with_proposal(proposal_cov) if hasattr(c, "with_proposal") else c, weight)
                for c, weight in self.parts
            )
        )

    def sums(self, rows: Rows, edges: Indices) -> Floats:
        return np.asarray(sum(c.sums(rows, edges) * weight for c, weight in self.parts))


def blended(parts: Sequence[tuple[Control, Floats]]) -> Control:
    """One control for the weighted sum of these."""
    if len(parts) == 1 and (parts[0][1] == 1).all():
        return parts[0][0]
    return Blend(tuple(parts))
