"""What a control believes about the density, which the signs of a wall are held against."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ...._arguments import as_float64
from ...._chain import Chain
from ...._types import Floats, Indices
from ..frame import Frame

# A log ratio this far below the expected one is the least that counts as a refusal. A region that
# costs less is entered often enough for the draws to show it.
LEAST_GAP = 3.0
# Scores that typically stray no further than this from a linear function are a Gaussian's.
_NEARLY_LINEAR = 0.05


@dataclass(frozen=True)
class Leak:
    """A sign of a wall."""

    size: float  # the bias that it could cause, in standard deviations
    certain: bool  # False: chance alone gives such a sign in a few runs of a thousand
    cause: str
    direction: Floats | None = None  # its normal in the frame, where that is known
    edge: bool = False  # the sign is only that the draws stop


class Model(Protocol):
    @property
    def wall(self) -> float:
        """A log ratio this far below the expected one is a wall, not an error of the model."""

    def gradients(self, chain: Indices, draw: Indices) -> Floats:
        """The gradients that the control uses at these draws."""

    def ahead(self, chain: Indices, draw: Indices, points: Floats) -> tuple[Floats, Floats]:
        """The expected rise of the log density from these draws to points, and gradients there."""


@dataclass(frozen=True)
class GradientModel:
    """The recorded gradients, and the average curvature that they show."""

    chain: Chain
    frame: Frame
    z: Floats
    s: Floats
    weight: Floats

    @cached_property
    def wall(self) -> float:
        if np.median(np.einsum("dn,dn->n", self.rest, self.rest)) < _NEARLY_LINEAR**2:
            return LEAST_GAP
        # An average curvature says little of a skewed density far out, and MALA's ratio holds
        # the square of the gradient there.
        return 200.0 if self.chain.kernel == "rwm" else 1e5

    @cached_property
    def slope(self) -> Floats:
        """The regression of the score on z, which is white: s ≈ constant + slope z."""
        return (self.s * self.weight) @ self.z.T / float(self.weight.sum())

    @cached_property
    def rest(self) -> Floats:
        """What that regression leaves of the scores."""
        rest = self.s - self.slope @ self.z
        return np.asarray(rest - np.average(rest, axis=1, weights=self.weight)[:, None])

    def gradients(self, chain: Indices, draw: Indices) -> Floats:
        assert self.chain.gradients is not None
        return as_float64(self.chain.gradients[chain, draw])

    def ahead(self, chain: Indices, draw: Indices, points: Floats) -> tuple[Floats, Floats]:
        step, before = points - self.chain.states[chain, draw], self.gradients(chain, draw)
        change = step @ (self.frame.whiten.T @ self.slope @ self.frame.whiten).T
        return np.einsum("nd,nd->n", step, before + change / 2), before + change


@dataclass(frozen=True)
class SurrogateModel:
    """A fitted log density, as a function that gives values and gradients."""

    chain: Chain
    fitted: Callable[[Floats], tuple[Floats, Floats]]
    wall: float = 20.0

    def gradients(self, chain: Indices, draw: Indices) -> Floats:
        return self.fitted(as_float64(self.chain.states[chain, draw]))[1]

    def ahead(self, chain: Indices, draw: Indices, points: Floats) -> tuple[Floats, Floats]:
        levels, gradients = self.fitted(points)
        return levels - self.fitted(as_float64(self.chain.states[chain, draw]))[0], gradients
