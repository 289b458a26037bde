"""The family of the conditional fields, in the chain's own coordinates or in non-centred ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._densities.frame import Frame
from ..._diagnosis.diagnosis import Diagnosis
from ..._fitting.problem import Problem
from ..method import Family, Method
from .family import FEWEST_DRAWS, fitted_family
from .fields import field_learner
from .noncentring import Noncentred, Noncentring


def _extrapolating(problem: Problem, family: Family) -> Family:
    """The family, whose shift of the plain means is their bias, as far as it is not its noise.

    No draw vouches for that shift. A 95% interval has two errors on each side, and so holds it all.
    """
    (only,) = family.candidates
    shift, noise = problem.batching.means(only.sums), problem.batching.errors(only.sums).error
    shift = np.where(np.isfinite(shift**2), np.abs(shift), 0)  # a column that overflows is left out
    only = replace(only, removes=np.sqrt(np.fmax(shift**2 - noise**2, 0)))
    return replace(family, candidates=(only,), extrapolated=shift / 2)


def _families(problem: Problem, diagnosis: Diagnosis) -> Iterator[Family]:
    """Non-centred, if a neck was missed and its mass can be followed.

    Where the draws go down a neck, even thinly, they say more of it than an extrapolation does.
    The change of coordinates is fitted on all the draws. The bias from that falls as 1 / draws, and
    is lost in the error bars of a missed neck.
    """
    target = diagnosis.examined
    sample, neck = target.sample, target.neck
    assert sample.gradients is not None
    weight, missed = sample.subsample.weight, neck is not None
    if neck is not None:
        from .beyond import Beyond  # slow to import, and seldom needed

        change = Noncentring.fit(sample.frame, neck, sample.states, sample.gradients)
        u, s = change.rows(sample.states, sample.gradients)
        parts = [Beyond.of(problem, sample, change, each, u.T, s.T) for each in change.necks]
        if parts and parts[0]:
            scales = tuple(each.index for each in change.necks)
            learn = field_learner(Frame.of(u, weight), u, s, weight, scales)
            family = fitted_family(
                problem,
                target,
                lambda rows: Noncentred(change, learn(rows)),
                target.bias(),
                lambda basis: [part.equation(basis) for part in parts if part],
            )
            yield _extrapolating(problem, family)
            return
    learn = field_learner(sample.frame, sample.states, sample.gradients, weight, coarse=missed)
    yield fitted_family(problem, target, learn, target.bias())


def _suits(diagnosis: Diagnosis) -> bool:
    """These fields can be large in a tail, with more flux through a wall than is allowed for."""
    target = diagnosis.examined
    walled = any(wall.certain for wall in target.support.walls)
    return len(target.sample.subsample) >= FEWEST_DRAWS and not walled


METHOD = Method(_families, "gradients", suits=_suits, local=True)
