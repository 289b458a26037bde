"""Importance weights: their checks, the order in which rows are read, and how uneven they are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts on first use

from .._types import Floats, Indices
from .per_chain import PerChain, first_row
from .record import Record

# Consecutive rows are sorted by something if their ranks typically differ by less than this share
# of all rows. For independent rows it is 0.29.
_SORTED = 0.1
# A Markov chain goes further in this many steps than in one. Independent points go as far in one,
# and the second number leaves room for chance.
_LAG, _AS_FAR = 8, 0.8
# Pareto's tail is fitted to this many weights at the least.
_SHORTEST_TAIL = 5


def check_weights(weights: PerChain) -> None:
    for fault, test, advice in (
        ("finite", lambda w: ~np.isfinite(w), "np.exp(logs - logs.max()) does not overflow"),
        ("zero or more", lambda w: w < 0, "if these are logs, pass np.exp(logs - logs.max())"),
    ):
        if found := first_row(weights, test):
            raise ValueError(f"weights must be {fault}, but {found[0]} has {found[1]}; {advice}")
    for chain, part in enumerate(weights):
        if len(part) and not part.any():
            raise ValueError(
                f"weights are all zero in chain {chain}, so it has no draws; leave it out, or if "
                "they have underflowed, pass np.exp(logs - logs.max())"
            )


def from_logs(logs: Sequence[Floats]) -> list[Floats]:
    """Each chain's weights, of which the largest of all is one."""
    if any(np.isnan(each).any() or np.isposinf(each).any() for each in logs):
        raise ValueError(
            "a log weight is NaN or +inf; each must be a number, or -inf for no weight"
        )
    top = max(each.max(initial=-np.inf) for each in logs)
    with np.errstate(under="ignore"):
        return [np.exp(each - (top if np.isfinite(top) else 0), dtype=np.float64) for each in logs]


def draw_weights(record: Record) -> list[Floats]:
    """For each chain, the weight of each of its draws. Their mean over all chains is one."""
    assert record.weights is not None
    parts = [np.asarray(part, dtype=np.float64) for part in record.weights]
    if record.counts is not None:
        parts = [part.repeat(counts) for part, counts in zip(parts, record.counts, strict=True)]
    most = max(part.max() for part in parts)
    mean = np.concatenate([part / most for part in parts]).mean()
    return [part / most / mean for part in parts]


def by_weight(weights: Floats, count: int, offset: float = 0.5) -> Indices:
    """`count` rows in order, each as often as its weight calls for, give or take one."""
    ends = np.cumsum(weights)
    marks = (np.arange(count) + offset) * ends[-1] / count
    return np.asarray(ends[:-1].searchsorted(marks, "right"))


def are_sorted_points(states: Floats, keys: list[Floats]) -> bool:
    """Whether rows are independent points in the order of some key, as a nested sampler's are.

    The key then changes slowly although every coordinate jumps, which no Markov chain does.
    """
    if len(states) < _LAG**2:
        return False
    steps = (np.abs(np.diff(np.argsort(np.argsort(key)))) for key in keys if np.ptp(key) > 0)
    near, far = (np.mean(np.abs(states[lag:] - states[:-lag]), axis=0) for lag in (1, _LAG))
    slow = any(np.median(step) < _SORTED * len(states) for step in steps)
    return slow and bool((near >= _AS_FAR * far).all())


def reading_order(weights: Floats, shuffled: bool) -> tuple[Indices, Floats]:
    """The draw that is read at each place of one chain, and its weight there.

    A draw of weight zero may hold anything, so another is read in its place.
    """
    order = np.arange(len(weights))
    if shuffled:
        order = np.random.default_rng(0).permutation(order)
    weights = weights[order]
    live = np.where(weights > 0, np.arange(len(order)), np.argmax(weights > 0))
    return order[np.maximum.accumulate(live)], weights


def effective_number(weights: Floats) -> float:
    """Kish's number of equal weights that would be as good."""
    return float(weights.sum() ** 2 / (weights @ weights))


class Evenness(NamedTuple):
    effective: float
    pareto_k: float  # the shape of the largest ones' tail; NaN if they have none

    @classmethod
    def of(cls, weights: Floats) -> "Evenness":
        """The shape is that of Vehtari, Simpson, Gelman, Yao and Gabry (2024), "Pareto smoothed
        importance sampling", by the estimator of Zhang and Stephens (2009).
        """
        effective, count = effective_number(weights), len(weights)
        top = np.sort(weights)[-1 - int(np.ceil(min(count / 5, 3 * count**0.5))) :]
        excess = top[top > top[0]] - top[0]
        if (n := len(excess)) < _SHORTEST_TAIL:
            return cls(effective, np.nan)
        # Each θ = −k / σ on their grid has a best k, and is weighted by its likelihood there.
        grid = 30 + int(n**0.5)
        spread = 1 - np.sqrt(grid / (np.arange(grid) + 0.5))
        theta = 1 / excess[-1] + spread / (3 * excess[int(n / 4 + 0.5) - 1])
        k = np.log1p(-np.outer(theta, excess)).mean(axis=1)
        likelihood = np.nan_to_num(n * (np.log(-theta / k) - k), nan=-np.inf)
        best = scipy.special.softmax(likelihood) @ theta
        # It is drawn towards a half, as if by ten more weights.
        return cls(effective, float((np.log1p(-best * excess).sum() + 5) / (n + 10)))
