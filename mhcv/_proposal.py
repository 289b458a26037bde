"""The law of each kernel's proposal."""

from contextlib import suppress
from dataclasses import dataclass, replace

from ._rows import Rows
from ._types import Kernel

KERNELS = ("rwm", "mala", "gi-mala")


@dataclass(frozen=True)
class ProposalLaw:
    """From x, a Gaussian with mean x + drift · proposal_cov · ∇ log π(x)."""

    name: Kernel
    drift: float

    @classmethod
    def invariant(cls, gamma: float) -> "ProposalLaw":
        """Gaussian-invariant MALA (Titsias, Alexopoulos, Liu and Dellaportas, 2025).

        Its mean is x + γ Σ ∇ log π(x) and its covariance (2γ − γ²) Σ, so it never rejects a move on
        a Gaussian with covariance Σ.
        """
        return cls(f"gi-mala {gamma!r}", 1 / (2 - gamma))

    @property
    def langevin(self) -> bool:
        """Whether it follows the gradient."""
        return self.drift != 0

    @property
    def symmetric(self) -> bool:
        """Whether the log ratio is just the change in the log density."""
        return not self.langevin

    @property
    def needs(self) -> tuple[str, ...]:
        """The row arguments from which the mean of a function of the proposal can be found."""
        return ("proposals", "gradients") if self.langevin else ("proposals",)

    def as_mala(self, rows: Rows) -> Rows:
        """The rows with the gradients from which MALA would make the same proposals.

        The controls on proposals need only the mean of each to be right.
        """
        if self.drift <= 1 / 2 or rows.gradients is None:
            return rows
        return replace(rows, gradients=2 * self.drift * rows.gradients)


class _Shown(str):
    """The name "gi-mala", which keeps its γ for whatever it is passed on to."""

    whole: str


def law_of(kernel: object) -> ProposalLaw:
    """That of "rwm", "mala", or "gi-mala" with its γ, as in "gi-mala 0.5"."""
    name = kernel.whole if isinstance(kernel, _Shown) else kernel
    if isinstance(name, str) and name in KERNELS[:2]:
        return ProposalLaw(str(name), (name == "mala") / 2)
    if not (isinstance(name, str) and name.startswith("gi-mala")):
        kind = ValueError if isinstance(name, str) else TypeError
        raise kind(f"kernel must be one of 'rwm', 'mala' or 'gi-mala', not {name!r:.60}")
    with suppress(ValueError):
        if 0 < (gamma := float(name.removeprefix("gi-mala"))) <= 1:
            return ProposalLaw.invariant(gamma)
    raise ValueError(
        'kernel="gi-mala" needs its γ, above 0 and at most 1, as in "gi-mala 0.5". The attribute '
        "kernel of a chain that mhcv sampled carries it, so pass that on"
    )


def has_gamma(kernel: object) -> bool:
    return isinstance(kernel, _Shown) or (isinstance(kernel, str) and kernel.startswith("gi-mala "))


def shown(kernel: object) -> Kernel:
    """A kernel's name as a chain has it."""
    if (whole := law_of(kernel).name) in KERNELS:
        return whole
    name = _Shown(KERNELS[2])
    name.whole = whole
    return name
