"""The states on which the target is examined and the outputs are regressed."""

from dataclasses import dataclass

import numpy as np

from .._fitting.problem import Problem
from .._fitting.subsample import Subsample
from .._types import Floats
from .frame import Frame
from .hermite import basis_size

# The normal equations of this many features take about 0.3 s, over all folds.
MOST_FEATURES = 1000
# Distinct states in the fit. Noise in the coefficients adds about features / states to the
# variance, so these are enough, and the cost of the fit does not grow with the chain.
_STATES_PER_FEATURE = 12
_FEWEST_STATES, _MOST_STATES = 4096, 12288
# Where a quadratic is too large, a control has about this many features for each coordinate.
_FEATURES_PER_DIMENSION = 7
# A state costs d² to whiten and to regress, so beyond d = 200 this many coordinates in all are
# read, though never fewer states than this for each dimension.
_MOST_COORDINATES, _STATES_PER_DIMENSION = 2_500_000, 4
# States at which the columns are formed at a time.
_CHUNK = 1024


def sample_size(dim: int) -> int:
    """The distinct states that the largest regression in this many dimensions needs."""
    sizes = basis_size(dim, 3), basis_size(dim, 2) + 2 * dim
    features = next((n for n in sizes if n <= MOST_FEATURES), _FEATURES_PER_DIMENSION * dim)
    wanted = min(_STATES_PER_FEATURE * features, _MOST_COORDINATES // dim)
    return min(max(wanted, _FEWEST_STATES, _STATES_PER_DIMENSION * dim), _MOST_STATES)


@dataclass(frozen=True)
class Sample:
    subsample: Subsample
    states: Floats
    gradients: Floats | None
    values: Floats  # the outputs
    frame: Frame  # of the coordinates that the sampler moved freely
    z: Floats  # the states in the frame

    @property
    def shares(self) -> Floats:
        """The share of the chain that each state stands for."""
        return np.asarray(self.subsample.weight / self.subsample.weight.sum())

    def column_sums(self, problem: Problem, factors: Floats) -> Floats:
        """The sum of each of the estimands' columns times each row of `factors`."""
        used = np.flatnonzero(factors.any(axis=0))
        chunks = np.split(used, range(_CHUNK, len(used), _CHUNK))
        return np.asarray(
            sum(factors[:, at] @ problem.estimands.columns(self.values[at]) for at in chunks)
        )
