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


def _extrapolating(problem: Problem, family: Family) -> Family:
    """The family, whose shift of the plain means is their bias, as far as it is not its noise.

    No draw vouches for that shift. A 95% interval has two errors on each side, and so holds it all.
    """
    (only,) = family.candidates
    shift, noise = problem.batching.means(only.sums), problem.batching.errors(only.sums).error
    shift = np.where(np.isfinite(shift**2), np.abs(shift), 0)  # a column that overflows is left out
    only = replace(only, removes=np.sqrt(np.fmax(shift**2 - noise**2, 0)))
    return replace(family, candidates=(only,), unseen=shift / 2)


def conditional_family(
    problem: Problem, neck: Neck | None, frontier: Frontier, bias_bound: Floats | float
) -> Family:
    """Non-centred, if a neck was missed and its mass can be followed.

    Where the draws go down a neck, even thinly, they say more of it than an extrapolation does.
    The change of coordinates is fitted on all the draws. The bias from that falls as 1 / draws, and
    is lost in the error bars of a missed neck.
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
            return _extrapolating(problem, family)
    learn = field_learner(sample.frame, sample.states, sample.gradients, weight, coarse=missed)
    return fitted_family(problem, learn, frontier, bias_bound)
