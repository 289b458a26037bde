"""The control of fields times functions that have a kink at a step."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from ..._diagnosis.steps import Steps
from ..._fitting.layout import block_rows
from ..._native import kinks
from ..._rows import Rows
from ..._saving import saved_as
from ..._types import Floats, Indices
from ..control import Control

# States whose controls are formed at a time.
CHUNK = 1024
# How fast the kinked functions level off, in standard deviations of the index. It is part of what a
# saved control means.
_RATE = 0.8


@runtime_checkable
class Fields(Protocol):
    """Vector fields, whose controls have mean zero."""

    def design(self, states: Floats, gradients: Floats) -> Floats:
        """A row of ones, then the control of each field."""

    def components(self, states: Floats, directions: Floats, coefficients: Floats) -> Floats:
        """(m, n): each of (fields, m) sums of the fields, along its own row of the directions."""


def components_along(fields: Fields, steps: Steps, states: Floats, coefficients: Floats) -> Floats:
    """(fields of an index, indices, n)."""
    count = len(steps.directions)
    directions = np.tile(steps.directions, (coefficients.shape[1] // count, 1))
    return fields.components(states, directions, coefficients).reshape(-1, count, len(states))


def kernel_at(
    fields: Fields, steps: Steps, rows: Rows, coefficients: Floats, along: Floats
) -> kinks.Kinks:
    """The four fields of each index at these rows, where they have the components `along`."""
    assert rows.gradients is not None
    controls = coefficients.T @ fields.design(rows.states, rows.gradients)[1:]
    index = steps.indices(rows.states)
    return kinks.Kinks(index, along, controls.reshape(along.shape), steps.owners, _RATE)


@saved_as("kinked fields")
@dataclass(frozen=True)
class KinkedControl(Control):
    fields: Fields
    steps: Steps
    coefficients: Floats  # (fields, 4 × indices)
    weights: Floats  # (steps, features)
    width: int

    @property
    def needs(self) -> tuple[str, ...]:
        return ("gradients",)

    def sums(self, rows: Rows, edges: Indices) -> Floats:
        assert rows.gradients is not None
        total = np.zeros((len(edges) - 1, self.width))
        step = max(CHUNK, block_rows(sum(self.coefficients.shape)))
        for start in range(0, len(rows), step):
            at = slice(start, start + step)
            part = Rows(rows.states[at], gradients=rows.gradients[at])
            along = components_along(self.fields, self.steps, part.states, self.coefficients)
            kernel = kernel_at(self.fields, self.steps, part, self.coefficients, along)
            values = kernel.values(self.steps.cuts, self.weights)
            ends = np.clip(edges - start, 0, len(part))
            met = np.flatnonzero(np.diff(ends))
            total[met[:, None], self.steps.columns] += np.add.reduceat(values, ends[met], axis=1).T
        return total
