"""R-hat and the bulk and tail ESS of the plain draws.

They are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), "Rank-normalization,
folding, and localization", with Geyer's (1992) initial monotone sequence for the ESS. Arrays of
draws are (outputs, half chains, draws).
"""

from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts on first use

from .._fitting.problem import Problem
from .._types import Floats

# A budget of work: a run with more values than this is thinned, but to no fewer draws than this.
_MOST_VALUES, _FEWEST_DRAWS = 1 << 21, 1 << 13
# Values that are ranked at a time.
_CHUNK = 1 << 17
# The tail ESS is the lesser of those of these two quantiles.
_TAILS = (0.05, 0.95)
# Half a chain must have this many draws to have a variance.
_SHORTEST = 2


class Mixing(NamedTuple):
    rhat: Floats
    ess_bulk: Floats
    ess_tail: Floats


def _normal_scores(x: Floats, table: Floats) -> tuple[Floats, Floats]:
    """Those of each output's ranks, and its median. `table` has a score for each half rank."""
    rows = x.reshape(len(x), -1)
    order = (rows.argsort(axis=1) + rows.shape[1] * np.arange(len(x))[:, None]).ravel()
    ordered, new = rows.ravel()[order], np.ones(rows.size + 1, dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=new[1:-1])
    new[:: rows.shape[1]] = True
    starts = np.flatnonzero(new)
    lengths, scores = np.diff(starts), np.empty(rows.size)
    # Ties share their mean rank.
    scores[order] = table[2 * (starts[:-1] % rows.shape[1]) + lengths - 1].repeat(lengths)
    middle = ordered.reshape(rows.shape)[:, rows.shape[1] // 2 - 1 :][:, :2]  # the count is even
    return scores.reshape(x.shape), middle.mean(axis=1)


def _rhat(x: Floats) -> Floats:
    within = x.var(axis=2, ddof=1).mean(axis=1)
    between = x.mean(axis=2).var(axis=1, ddof=1)
    return np.asarray(np.sqrt(1 - 1 / x.shape[2] + between / within))


def _ess(x: Floats) -> Floats:
    _, chains, n = x.shape
    means, size = x.mean(axis=2), scipy.fft.next_fast_len(2 * n, real=True)
    spectrum = scipy.fft.rfft((x - means[..., None]).astype(np.float32), size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1, dtype=np.float64)
    covariance = scipy.fft.irfft(power, size)[:, :n] / n
    variance = covariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    rho = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / variance
    rho[:, 0] = 1
    # Sums of pairs of lags count until one is not positive, and may not rise.
    pairs = rho[:, : max((n - 1) // 2, 1) * 2].reshape(len(x), -1, 2)
    sums = np.minimum.accumulate(pairs.sum(axis=2), axis=1)
    last = np.minimum(np.count_nonzero(sums > 0, axis=1), sums.shape[1] - 1)
    time = 2 * np.sum(sums * (np.arange(sums.shape[1]) < last[:, None]), axis=1) - 1
    time += np.maximum(pairs[np.arange(len(x)), last, 0], 0)
    ess = chains * n / np.maximum(time, 1 / np.log10(chains * n))
    return np.asarray(np.where(variance[:, 0] > 0, ess, chains * n))


def _of_draws(whole: Floats, table: Floats) -> Floats:
    """The three statistics, from (outputs, chains, draws)."""
    half, rows = whole.shape[2] // 2, np.sort(whole.reshape(len(whole), -1), axis=1)
    x = np.concatenate([whole[..., :half], whole[..., -half:]], axis=1)
    bulk, median = _normal_scores(x, table)
    folded = _normal_scores(np.abs(x - median[:, None, None]), table)[0]
    cuts = rows[:, [int(p * (rows.shape[1] - 1)) for p in _TAILS]].T
    tail = np.minimum(*(_ess(x <= cut[:, None, None]) for cut in cuts))
    rhat = np.where(rows[:, 0] < rows[:, -1], np.fmax(_rhat(bulk), _rhat(folded)), 1.0)
    return np.array([rhat, _ess(bulk), tail])


def _of_stretch(problem: Problem, first: int, stride: int, count: int) -> Floats:
    """The same from `count` draws of each chain, from the `first` on."""
    draws, outputs = problem.draws.resampled, problem.estimands.outputs
    chains, size = len(draws.lengths), len(draws.lengths) * (count // 2 * 2)
    times = np.add.outer(np.subtract(draws.lengths, min(draws.lengths)), stride * np.arange(count))
    values = outputs.at(draws, np.arange(chains).repeat(count), first + times.ravel()).T
    table, step = (
        scipy.special.ndtri((np.arange(2 * size) / 2 + 5 / 8) / (size + 1 / 4)),
        max(_CHUNK // size, 1),
    )
    parts = (values[j : j + step].reshape(-1, chains, count) for j in range(0, len(values), step))
    return np.hstack([_of_draws(np.ascontiguousarray(each), table) for each in parts])


def mixing_of(problem: Problem) -> Mixing | None:
    """From the last draws of each chain, as many as the shortest has; None if those are too few."""
    lengths, outputs = problem.draws.lengths, problem.estimands.outputs
    n, most = min(lengths), max(_MOST_VALUES // len(outputs), _FEWEST_DRAWS) // len(lengths)
    if n < 2 * _SHORTEST or 2 * n < np.mean(lengths):
        return None
    stride = -(-n // max(most, _FEWEST_DRAWS**0.5 // 1))
    stride, count = int(stride), int(n // stride)
    with np.errstate(all="ignore"):
        found = _of_stretch(problem, 0, stride, count)
        # Thinning loses nothing while neighbours stay correlated. If not, a stretch will do.
        if stride > 1 and (quick := found[1:] > count * len(lengths) / 3).any():
            found[1:][quick] = stride * _of_stretch(problem, n - count, 1, count)[1:][quick]
    found[1:] *= (
        problem.draws.total / (stride * count * len(lengths))
        if stride > 1 or n < max(lengths)
        else 1
    )
    return Mixing(found[0], *found[1:] / problem.batching.copies)
