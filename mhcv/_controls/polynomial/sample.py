"""The states on which the outputs are regressed, and the features that they support."""

from dataclasses import dataclass

from ..._types import Floats, Indices
from ..problem import Problem, UnsuitableError
from .features import Features, least_linear
from .frame import Frame
from .training import Picks, distinct_states

# Distinct states in the fit. Noise in the coefficients adds about features / states to the
# variance, so these are enough, and the cost of the fit does not grow with the chain.
_STATES_PER_FEATURE = 12
_FEWEST_STATES, _MOST_STATES = 4096, 12288
# A state costs d² to whiten and to regress, so beyond d = 200 this many coordinates in all are
# read, though never fewer states than this for each dimension.
_MOST_COORDINATES, _STATES_PER_DIMENSION = 2_500_000, 4


@dataclass(frozen=True)
class Frontier:
    """The farthest draw in each of some directions, and the weight of the tail beyond it."""

    chain: Indices
    draw: Indices
    beyond: Floats


@dataclass(frozen=True)
class Sample:
    picks: Picks
    states: Floats
    z: Floats  # the states in the frame
    features: Features
    columns: Floats  # `Outputs.columns` of the states

    @classmethod
    def of(cls, problem: Problem) -> "Sample":
        dim = problem.chain.states.shape[2]
        wanted = min(_STATES_PER_FEATURE * Features.most(dim), _MOST_COORDINATES // dim)
        wanted = max(wanted, _FEWEST_STATES, _STATES_PER_DIMENSION * dim)
        picks = distinct_states(problem, min(wanted, _MOST_STATES))
        states = picks.take(problem.chain.states)
        frame, gradients = Frame.of(states, picks.weight), problem.chain.gradients
        z = frame.points(states)
        hubs = () if gradients is None else least_linear(frame, z, picks.take(gradients))
        features = Features.affordable(frame, len(picks), hubs)
        if features is None:
            raise UnsuitableError("there are too few distinct draws for its fit")
        return cls(picks, states, z, features, problem.outputs.columns(states))

    @property
    def frame(self) -> Frame:
        return self.features.frame
