"""The running sums of "paper" and "poisson" from a known Gaussian: the C accumulator."""

import copy
from typing import Any

import numpy as np

from .._controls.outputs import Outputs
from .._estimation.totals import ChainSums, Totals
from .._native.accumulator import Core
from .._rows import Rows
from .._types import Floats, Kernel
from .rows import log_ratios, stretch

# Numbers in one call to C, which then takes well under a second even at d = 1,000.
_CALL_NUMBERS = 1 << 20


class KnownSums:
    """Takes rows that have been checked. `add` and `merge` happen whole or not at all."""

    guard = False

    def __init__(
        self,
        method: str,
        kernel: Kernel,
        proposal_cov: Floats,
        mean: Floats,
        cov: Floats,
        names: tuple[str, ...],
    ) -> None:
        self.method, self.kernel, self.names = method, kernel, names
        proposal_cov, mean, cov = (np.array(a, order="C") for a in (proposal_cov, mean, cov))
        self.mean, self.cov = mean, cov
        self.core = Core.create(method == "paper", kernel == "mala", proposal_cov, mean, cov)

    @property
    def draws(self) -> int:
        return self.core.draws

    @property
    def own_draws(self) -> int:
        return self.core.own_draws

    def needs(self, rows: Rows) -> tuple[str, ...]:
        """The row arguments that are read."""
        return ("proposals", "gradients") if self.kernel == "mala" else ("proposals",)

    def add(self, rows: Rows) -> None:
        step = max(1, _CALL_NUMBERS // len(self.mean))
        # Ctrl-C can come between two calls, so several calls go to a copy.
        core = self.core if len(rows) <= step else Core.load(self.core.save())
        for start in range(0, len(rows), step):
            part = stretch(rows, start, start + step)
            assert part.proposals is not None
            gradients = part.gradients if self.kernel == "mala" else None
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
        return copy.copy(self)

    def totals(self) -> Totals:
        chains, (contents, bias) = [], self.core.snapshot()
        for draws, length, sums in contents:
            first, second, control = np.hsplit(sums, 3)
            correction = np.hstack([control, np.zeros_like(control)])
            chains.append(ChainSums(draws, length, np.hstack([first, second]), correction))
        outputs = Outputs(None, self.mean, np.sqrt(np.diag(self.cov)), self.names)
        doubt = np.pad(bias / outputs.scale, (0, len(bias)))
        return Totals(tuple(chains), outputs, self.method, doubt=doubt)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"core": self.core.save()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, core=Core.load(state["core"]))
