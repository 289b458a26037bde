"""One chain between two steps, and the proposal that it uses."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._native.metropolis import Stop, StoppedError, Team, advance
from .._proposal import ProposalLaw, law_of
from .._rows import Rows
from .._types import Floats, Kernel
from ..models import Model
from ..models._factor import Factor

__all__ = ["ChainState", "Proposal", "Stop", "StoppedError", "empty_rows", "row_bytes"]

# Seconds in compiled code at a time: a thousand times the cost of the call, and short enough to
# answer Ctrl-C and to keep chains abreast.
_SLICE = 0.02
# A slice is at most this many times the last, whose time may have been too short to measure.
_GROWTH = 8


@dataclass(frozen=True, eq=False)
class Proposal:
    """A Gaussian proposal with covariance step² L L'."""

    kernel: Kernel  # "gi-mala" takes its γ from the step, unless it has one
    factor: Factor
    step: float
    given: Floats | None = None  # that covariance as the user wrote it, bit for bit

    @property
    def cov(self) -> Floats:
        return self.step**2 * self.factor.cov() if self.given is None else self.given

    @cached_property
    def law(self) -> ProposalLaw:
        if self.kernel != "gi-mala":
            return law_of(self.kernel)
        square = min(self.step, 1.0) ** 2  # which is 2γ − γ²
        return ProposalLaw.invariant(float(square / (1 + (1 - square) ** 0.5)))


@dataclass(eq=False)
class ChainState:
    """All that a chain needs to go on, in any thread or process. One thread uses it at a time."""

    point: Floats
    log_density: float
    gradient: Floats | None  # None for RWM
    proposal: Proposal
    bits: np.random.BitGenerator
    # These set the length of the next slice, and never change the draws.
    stride: int = 1
    step_seconds: float = np.inf

    def advance(self, model: Model, rows: Rows, stop: Stop | None = None) -> None:
        """Fill `rows` with the next draws, which do not depend on how a run is cut into calls.

        Raises `StoppedError` once `stop` is set. After any exception the state is spent.
        """
        done, stop = 0, stop or Stop()
        while done < len(rows):
            done = advance_slice(model, [self], [rows], done, len(rows), stop)


def advance_slice(
    model: Model,
    states: Sequence[ChainState],
    rows: Sequence[Rows],
    start: int,
    end: int,
    stop: Stop,
    team: Team | None = None,
) -> int:
    """Fill as many of rows start:end as take a moment, and return the first that is left.

    The chains' proposals may differ only in their steps.
    """
    first = states[0]
    count, began = min(first.stride, end - start), time.perf_counter()
    factor = first.proposal.factor.native
    advance(model._target, factor, states, rows, start, start + count, stop, team)
    seconds = max(time.perf_counter() - began, 1e-7) / count
    stride = max(1, min(max(first.stride, _GROWTH * count), int(_SLICE / seconds)))
    for state in states:
        state.stride, state.step_seconds = stride, seconds / len(states)
    return start + count


def empty_rows(draws: int, dim: int, kernel: Kernel) -> Rows:
    """Room for `draws` steps of one chain."""
    return split_rows(empty_arrays(1, draws, dim, kernel))[0]


def empty_arrays(chains: int, draws: int, dim: int, kernel: Kernel) -> dict[str, Floats]:
    """Room for all that the sampler records, by the names of `Chain`'s arguments."""
    vectors = ("states", "proposals", *["gradients"] * (kernel != "rwm"))
    arrays: dict[str, Floats] = {name: np.empty((chains, draws, dim)) for name in vectors}
    return arrays | {name: np.empty((chains, draws)) for name in ("log_ratio", "log_density")}


def split_rows(arrays: dict[str, Floats]) -> list[Rows]:
    """Each chain's part of `empty_arrays`."""
    chains = range(len(arrays["states"]))
    return [Rows(**{name: array[i] for name, array in arrays.items()}) for i in chains]


def row_bytes(dim: int, kernel: Kernel) -> int:
    """The memory that one recorded draw takes."""
    return sum(array.nbytes for array in empty_arrays(1, 1, dim, kernel).values())
