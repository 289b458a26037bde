"""The arguments of a run, checked before any work is done."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import choice, count, covariance, finite_array
from .._memory import require
from .._proposal import KERNELS, has_gamma, law_of
from .._threads import thread_count
from .._types import Floats, Kernel
from ..models import Model

# What a chain's state, its bit generator and their Python objects take, beyond its vectors.
_CHAIN_BYTES = 4096
# The d × d matrices alive at once, without and with a search for the proposal's shape.
_FEW_MATRICES, _MANY_MATRICES = 3, 24


@dataclass(frozen=True, eq=False)
class Plan:
    """The checked arguments of `sample`, other than the number of draws."""

    model: Model
    kernel: Kernel
    chains: int
    warmup: int | None
    seed: np.random.SeedSequence
    start: Floats | None  # (chains, d)
    proposal_cov: Floats | None
    adapt: str  # "auto" only where the model is to decide between "scale" and "full"
    threads: int

    @property
    def langevin(self) -> bool:
        return self.kernel != "rwm"

    @property
    def family(self) -> str:
        """The kernel, without any γ."""
        return self.kernel.partition(" ")[0]

    def bits(self, chain: int) -> np.random.BitGenerator:
        """A fresh copy of the random stream of one chain."""
        return np.random.SFC64(np.random.SeedSequence(self.seed.entropy, spawn_key=(chain,)))


def make_plan(
    model: Model,
    *,
    kernel: str = "auto",
    chains: int = 4,
    warmup: int | None = None,
    seed: Any = None,
    start: ArrayLike | None = None,
    proposal_cov: ArrayLike | None = None,
    adapt: str = "auto",
    threads: int | None = None,
) -> Plan:
    """Check the options of `sample`. The density is not called."""
    if not isinstance(model, Model) or not hasattr(model, "_target"):
        raise TypeError(
            f"model must be one of mhcv.models, not {type(model).__name__}; wrap a function as "
            "mhcv.models.Density(log_density, dim)"
        )
    chains = count(chains, "chains")
    require(chains * (_CHAIN_BYTES + 64 * model.dim), f"{chains:,} chains", "use fewer chains")
    adapt = choice(adapt, "adapt", ("auto", "none", "scale", "full"))
    matrices = _FEW_MATRICES if model._source == "built-in" and adapt != "full" else _MANY_MATRICES
    require(8 * matrices * model.dim**2, f"warm-up in {model.dim:,} dimensions", "use fewer")
    # Python callables gain nothing from threads unless they release the GIL, and may share state.
    serial = threads is None and model._source == "python"
    return Plan(
        model=model,
        kernel=_kernel(kernel, model),
        chains=chains,
        warmup=None if warmup is None else count(warmup, "warmup", minimum=0),
        start=None if start is None else _starts(start, chains, model.dim),
        proposal_cov=None if proposal_cov is None else _proposal_cov(proposal_cov, model.dim),
        adapt="none" if adapt == "auto" and proposal_cov is not None else adapt,
        threads=1 if serial else thread_count(threads),
        seed=_seed(seed),
    )


def _kernel(kernel: str, model: Model) -> Kernel:
    if has_gamma(kernel):
        kernel = law_of(kernel).name
    else:
        kernel = choice(kernel, "kernel", ("auto", *KERNELS))
    if kernel == "auto":
        return (
            "rwm" if not model.has_gradient else "gi-mala" if model._suits_invariance() else "mala"
        )
    if kernel != "rwm" and not model.has_gradient:
        raise ValueError(
            f"kernel={kernel!r} needs a gradient, which this model lacks; give it one, or use 'rwm'"
        )
    return kernel


def _seed(seed: Any) -> np.random.SeedSequence:
    try:
        generator = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(
            "seed must be None, an integer that is not negative, or anything else that "
            f"numpy.random.default_rng takes, not {seed!r}"
        ) from None
    return np.random.SeedSequence(generator.integers(1 << 32, size=4).tolist())


def _starts(start: ArrayLike, chains: int, dim: int) -> Floats:
    points = np.atleast_1d(finite_array(start, "start"))
    if points.shape not in ((dim,), (1, dim), (chains, dim)):
        raise ValueError(
            f"start must have shape ({dim},), or ({chains}, {dim}) for one point a chain, not "
            f"{points.shape}"
        )
    return np.broadcast_to(points, (chains, dim)).copy()


def _proposal_cov(value: ArrayLike, dim: int) -> Floats:
    array = finite_array(value, "proposal_cov")
    if array.ndim == 3 and len(array):  # an earlier chain's attribute
        if (array != array[0]).any():
            raise ValueError("proposal_cov must be the same for all chains; pass one matrix")
        array = array[0]
    return covariance(array, "proposal_cov", dim)
