"""Calls of the user's own density."""

from dataclasses import dataclass

import numpy as np

from .._densities.fitted import FittedDensity
from .._fitting.problem import Problem
from .._types import Floats

# Draws at which the density is compared with the recorded one.
_CHECKED = 8
# They may differ by this, and by this share of the value, which is rounding to six digits.
_TOLERANCE, _RELATIVE_TOLERANCE = 0.02, 1e-5
# Points in one call: enough for a pool or a vectorised density, and few enough for a progress bar.
_BATCH = 256


def _called(problem: Problem, states: Floats) -> Floats:
    assert problem.density is not None
    levels = np.asarray(problem.density(states.copy()))
    if levels.shape != (len(states),) or levels.dtype.kind not in "iuf":
        raise ValueError(
            f"density must map an (n, d) array to n log densities, but it turned {states.shape} "
            f"into {levels.dtype} of shape {levels.shape}; for a function of one point, pass "
            "lambda x: np.array([log_density(row) for row in x])"
        )
    if np.isposinf(levels).any():
        raise ValueError(
            "density must return log densities below +inf; use -inf outside its support"
        )
    return np.where(np.isnan(levels), -np.inf, levels).astype(np.float64)  # as samplers take NaN


def _checked_shifts(problem: Problem, fitted: FittedDensity) -> tuple[Floats, int]:
    """What the density adds to each group's recorded values, and the draws that it took to see."""
    draws = fitted.draws
    chain, draw = draws.spaced(_CHECKED)
    if len(set(fitted.groups)) > 1:
        chain = np.repeat(np.arange(len(draws.lengths)), 2)
        draw = np.outer(np.array(draws.lengths) - 1, [0, 1]).ravel()
    recorded, group = draws.take("log_density", chain, draw), fitted.groups[chain]
    given = _called(problem, draws.take("states", chain, draw))
    gaps = given - recorded
    shifts = np.array([np.median(gaps[group == g]) for g in range(group.max() + 1)])
    off = np.abs(gaps - shifts[group])
    if not (off <= _TOLERANCE + _RELATIVE_TOLERANCE * np.abs(recorded)).all():
        worst = int(np.argmax(np.where(np.isfinite(gaps), np.nan_to_num(off), np.inf)))
        raise ValueError(
            "density must be the log density that the chain sampled, but it differs from the "
            f"recorded one by more than a constant: at draw {draw[worst]} of chain {chain[worst]} "
            f"it gives {given[worst]:.8g}, against {recorded[worst]:.8g}; does one of them lack "
            "the prior or a Jacobian, or have the wrong sign?"
        )
    return shifts, len(draw)


@dataclass(frozen=True)
class Probe:
    """The density at points u, with the constant of the first group of recorded values."""

    problem: Problem
    fitted: FittedDensity
    shifts: Floats  # what each group's constant is below the first's
    constant: float
    budget: int  # the calls that are left after the check

    @classmethod
    def checked(cls, problem: Problem, fitted: FittedDensity, fewest: int) -> "Probe":
        shifts, used = _checked_shifts(problem, fitted)
        if problem.evaluations < used + fewest:
            raise ValueError(f"evaluations must be at least {used + fewest} here")
        return cls(problem, fitted, shifts - shifts[0], shifts[0], problem.evaluations - used)

    def __call__(self, u: Floats) -> Floats:
        states, levels = self.fitted.space.states(u), [np.empty(0)]
        self.problem.progress.restart(len(states), "evaluating the density", "points")
        for start in range(0, len(states), _BATCH):
            levels.append(_called(self.problem, states[start : start + _BATCH]))
            self.problem.progress.add(len(levels[-1]))
        return np.concatenate(levels) - self.constant
