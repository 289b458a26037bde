"""The columns of the states, sorted into free, discrete and derived ones."""

from dataclasses import dataclass

import numpy as np

from ..._chain import Draws
from ..._densities.frame import Frame
from ..._fitting.subsample import Subsample
from ..._types import Flags, Floats
from ..findings import Finding, Kind
from .functional import derived_columns
from .labels import discrete_columns, variables
from .linear import linear_frame


@dataclass(frozen=True)
class Columns:
    frame: Frame  # of the continuous columns that do not follow from others
    discrete: Flags  # the discrete columns on which the density depends
    derived: Flags  # all others that vary, and are not in the frame
    findings: tuple[Finding, ...] = ()
    ambiguous: bool = False  # the density may be that of other columns, but for a Jacobian

    @classmethod
    def of(
        cls,
        draws: Draws,
        subsample: Subsample,
        states: Floats,
        gradients: Floats | None,
        log_density: Floats | None,
    ) -> "Columns":
        """From the rows of a subsample."""
        if draws.has("proposals"):  # a Gaussian proposal moves every column freely
            return cls(Frame.of(states, subsample.weight), *np.zeros((2, draws.dim), dtype=bool))
        discrete = discrete_columns(states)
        frame = linear_frame(states, subsample.weight, ~discrete, log_density, gradients)
        labels = variables(frame, states, discrete, log_density, gradients)
        found, rivals = derived_columns(frame, states, labels, log_density, gradients)
        if found:
            among = np.isin(np.arange(draws.dim), found, invert=True) & ~discrete
            frame = linear_frame(states, subsample.weight, among, log_density, gradients)
        derived = (states != states[0]).any(axis=0) & ~labels
        derived[frame.free] = False
        kinds = {Kind.DISCRETE: discrete, Kind.DERIVED: derived & ~discrete}
        if rivals:
            kinds = {Kind.AMBIGUOUS: np.isin(np.arange(draws.dim), found + rivals)}
        names = np.array(draws.names, dtype=object)
        findings = (Finding(kind, tuple(names[at])) for kind, at in kinds.items() if at.any())
        return cls(frame, labels, derived, tuple(findings), bool(rivals))

    @property
    def arguments(self) -> Flags:
        """The columns of which the log density is a function."""
        arguments = self.discrete.copy()
        arguments[self.frame.free] = True
        return arguments
