"""The running sums of "paper" and "poisson" from a known Gaussian: the C accumulator."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._batches import Batching
from .._error_bar import Allowance
from .._estimands import Estimands, Outputs
from .._estimation.totals import Totals
from .._native.accumulator import Core
from .._proposal import law_of
from .._rows import Rows
from .._saving import pack, saved_as, unpack
from .._types import Floats, Kernel
from .._unseen import Unseen
from .rows import log_ratios, stretch

# Numbers in one call to C, which then takes well under a second even at d = 1,000.
_CALL_NUMBERS = 1 << 20


@saved_as("known sums")
@dataclass(eq=False)
class KnownSums:
    """Takes rows that have been checked. `add` and `merge` happen whole or not at all."""

    method: str
    kernel: Kernel
    names: tuple[str, ...]
    mean: Floats
    cov: Floats
    core: Any  # a `Core`, or the bytes of one

    def __post_init__(self) -> None:
        if isinstance(self.core, bytes):
            self.core = Core.load(self.core)

    @classmethod
    def empty(
        cls,
        method: str,
        kernel: Kernel,
        proposal_cov: Floats,
        mean: Floats,
        cov: Floats,
        names: tuple[str, ...],
        smooth: bool,
    ) -> "KnownSums":
        proposal_cov, mean, cov = (np.array(a, order="C") for a in (proposal_cov, mean, cov))
        core = Core.create(method == "paper", law_of(kernel).langevin, proposal_cov, mean, cov)
        if smooth:
            core.declare_smooth()
        return cls(method, kernel, names, mean, cov, core)

    @property
    def draws(self) -> int:
        return int(self.core.draws)

    @property
    def own_draws(self) -> int:
        return int(self.core.own_draws)

    def needs(self, rows: Rows) -> tuple[str, ...]:
        """The row arguments that are read."""
        return law_of(self.kernel).needs

    def add(self, rows: Rows) -> None:
        step = max(1, _CALL_NUMBERS // len(self.mean))
        # Ctrl-C can come between two calls, so several calls go to a copy.
        core = self.core if len(rows) <= step else Core.load(self.core.save())
        for start in range(0, len(rows), step):
            part = law_of(self.kernel).as_mala(stretch(rows, start, start + step))
            assert part.proposals is not None
            gradients = part.gradients if law_of(self.kernel).langevin else None
            core.append(part.states, part.proposals, log_ratios(part), gradients)
        self.core = core

    def merge(self, other: "KnownSums") -> None:
        for name in ("kernel", "names", "mean", "cov"):
            if not np.array_equal(getattr(self, name), getattr(other, name)):
                raise ValueError(
                    f"other has a different {name}; make both accumulators with the same "
                    "arguments (only proposal_cov may differ), or from the same pilot"
                )
        self.core.merge(other.core)

    def copy(self) -> "KnownSums":
        return replace(self, core=self.core.save())

    def saved(self) -> dict[str, Any]:
        """As plain values that share nothing that will change."""
        return dict(pack(self), core=self.core.save())

    def __reduce__(self) -> tuple[Any, ...]:
        return unpack, (self.saved(),)

    def totals(self, pilot_draws: int = 0) -> Totals:
        """Nothing here was fitted, so it does not matter which draws were the pilot's."""
        contents, bias = self.core.snapshot()
        draws, lengths, sums = zip(*contents, strict=True)
        plain, control = np.hsplit(np.vstack(sums), [2 * len(bias)])
        outputs = Outputs.coordinates(self.mean, np.sqrt(np.diag(self.cov)), self.names)
        objection = self.core.objection
        return Totals(
            Batching(draws, lengths),
            plain,
            np.zeros_like(plain) if objection else np.hstack([control, np.zeros_like(control)]),
            Estimands.moments(outputs),
            "plain" if objection else self.method,
            Allowance(bias_bound=np.pad(bias / outputs.scale, (0, len(bias)))),
            alarms=(f'"{self.method}" is ruled out: {objection}',) if objection else (),
            unseen=Unseen(self.core.smooth),
        )
