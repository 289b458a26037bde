"""The compiled plan for one proposal, and the reasons why there may be none."""

import numpy as np
from numpy.typing import ArrayLike

from ..._g0 import check_g0
from ..._native.paper import NotProportionalError, Plan
from ..._proposal import law_of
from ..._types import Floats, Kernel


def make_plan(
    kernel: Kernel, proposal_cov: Floats, mean: Floats, cov: Floats, g0: ArrayLike | None = None
) -> Plan:
    """The plan for the Gaussian approximation N(mean, cov), from arrays that have been checked."""
    parameters = check_g0(g0, kernel)
    arrays = [np.ascontiguousarray(array) for array in (proposal_cov, mean, cov, parameters)]
    try:
        return Plan(law_of(kernel).langevin, *arrays)
    except NotProportionalError:
        raise ValueError(
            'cov must be proportional to proposal_cov, or method="paper" would be biased; pass a '
            'multiple of proposal_cov, or use method="poisson", which takes any cov'
        ) from None
    except OverflowError:
        raise ValueError(
            f"g0={parameters.tolist()} gives G₀ no finite mean under this proposal; its decay "
            "rates b2 and c1 (entries 2 and 4) should be positive"
        ) from None


def overflow_error() -> ValueError:
    """The error for a result that is not finite."""
    return ValueError(
        "the paper's control overflowed; check that mean and cov describe these states, that the "
        "gradients belong to them, and that g0, if given, has positive decay rates b2 and c1"
    )
