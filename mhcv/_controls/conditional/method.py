"""The family of the conditional fields, in the chain's own coordinates or in non-centred ones."""

from dataclasses import replace

import numpy as np

from ..._fitting.problem import Problem
from ..._types import Floats
from ..method import Family
from ..polynomial.frame import Frame
from ..polynomial.sample import Sample
from ..polynomial.tails import Frontier
from .family import fitted_family
from .fields import field_learner
from .necks import Neck
from .noncentring import Noncentred, Noncentring


def conditional_family(
    problem: Problem, neck: Neck | None, frontier: Frontier, bias_bound: Floats | float
) -> Family:
    """Non-centred, if a neck was missed and its mass can be followed.

    Where the draws go down a neck, even thinly, they say more of it than an extrapolation does.
    """
    sample = problem.shared(Sample.of)
    assert sample.gradients is not None
    weight, missed = sample.subsample.weight, neck is not None
    if neck is not None:
        from .beyond import Beyond  # slow to import, and seldom needed

        change = Noncentring.fit(sample.frame, neck, sample.states, sample.gradients)
        u, s = change.rows(sample.states, sample.gradients)
        parts = [Beyond.of(problem, change, each, u.T, s.T) for each in change.necks]
        if parts and parts[0]:
            scales = tuple(each.index for each in change.necks)
            learn = field_learner(Frame.of(u, weight), u, s, weight, scales)
            family = fitted_family(
                problem,
                lambda rows: Noncentred(change, learn(rows)),
                frontier,
                bias_bound,
                lambda basis: [part.equation(basis) for part in parts if part],
            )
            # No draw vouches for this shift. A 95% interval is two errors wide, and holds it all.
            shift = problem.batching.means(family.candidates[0].sums)
            return replace(family, unseen=np.abs(shift) / 2)
    learn = field_learner(sample.frame, sample.states, sample.gradients, weight, coarse=missed)
    return fitted_family(problem, learn, frontier, bias_bound)
