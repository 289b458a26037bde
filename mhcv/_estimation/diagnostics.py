"""Signs, in its batch sums, that a run cannot support its error bars."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._batches import Batching
from .._error_bar import Averages
from .._errors import printable
from .._types import Flags, Floats
from .._unseen import autocorr_times
from .mixing import Mixing
from .strays import strayed
from .totals import Totals

# R-hat is noisy on short runs that are sound, so on its own it must be this large ...
_RHAT_ALONE = 1.1
# ... but this much is enough when the chains' means also differ beyond chance.
_RHAT_WITH_TEST = 1.01
# With fewer effective draws than this, the autocorrelation time itself is underestimated.
_FEWEST_EFFECTIVE = 20
# A run that is too short flatters itself, so it is told to aim well inside both limits.
_RHAT_AIMED_AT, _EFFECTIVE_AIMED_AT = 1.05, 100
# The worst of many outputs is worse by chance alone, so both limits are eased until the worst is as
# likely to pass them as one output is to pass this quantile.
_TAIL = 0.01
# A chain has run away if its root mean square is this many times the scale of the first draws seen.
_RUNAWAY = 1e4
# Short chains are too short if their two ends are more alike than not.
_REMEMBERED = 0.5


def _split_rhat(totals: Totals) -> Floats:
    """The greater of Gelman and Rubin's ratios on the halves of each chain, for an output and for
    its distance from the mean; 1 for a constant. The second is as if each half were Gaussian.
    """
    batching, k = totals.batching, len(totals.estimands.outputs)
    counts, sums = [], []
    for draws, length, (first, last) in zip(
        batching.draws, batching.lengths, pairwise(batching.starts), strict=True
    ):
        middle, plain = round(draws / length / 2), totals.plain[first:last, : 2 * k]
        counts += [middle * length, draws - middle * length]
        sums += [plain[:middle].sum(axis=0), plain[middle:].sum(axis=0)]
    usable = np.array(counts) > 1
    if usable.sum() < 2:
        return np.full(k, np.nan)
    n = np.array(counts)[usable, None]
    moments = np.array(sums)[usable] / n
    spread = np.maximum(moments[:, k:] - moments[:, :k] ** 2, 0)
    # A chain counts by its length, as it does in the estimate.
    weights = np.repeat(batching.draws, 2)[usable]
    weights = weights / weights.sum()
    means = moments[:, :k]
    distances = spread + (means - weights @ means) ** 2

    def ratio(means: Floats, spread: Floats) -> Floats:
        total = weights @ (spread + (means - weights @ means) ** 2 * len(n) / (len(n) - 1))
        return np.where(total > 0, np.sqrt(total / (weights @ (spread * n / (n - 1)))), 1.0)

    folded = ratio(np.sqrt(2 / np.pi * distances), (1 - 2 / np.pi) * distances)
    return np.asarray(np.maximum(ratio(means, spread), folded))


def mixing_from_sums(totals: Totals, averages: Averages) -> Mixing:
    """For a run whose draws are not at hand to be ranked. It has no tail ESS."""
    estimands, draws = totals.estimands, totals.batching.total
    times = autocorr_times(estimands, averages.plain_mean, averages.plain_errors.error, draws)
    return Mixing(_split_rhat(totals), draws / np.nan_to_num(times, nan=1), times * np.nan)


def _remember_their_starts(totals: Totals, variance: Floats) -> Flags:
    """For each output of many short chains, which R-hat would fault for their shortness alone.

    They are sound if their last draws owe little to their first, and have the same law.
    """
    batching, k = totals.batching, len(variance)
    moments = totals.plain[:, : 2 * k] / batching.counts[:, None]
    first, last = moments[batching.starts[:-1]], moments[batching.starts[1:] - 1]
    change = last - first
    drift = np.abs(change.mean(axis=0)) * np.sqrt(len(change)) / change.std(axis=0)
    memory = np.mean((first - first.mean(axis=0)) * last, axis=0)[:k] / variance
    drifts = (drift > -NormalDist().inv_cdf(_TAIL**2 / (2 * k))).reshape(2, k).any(axis=0)
    return np.asarray(drifts | (memory > _REMEMBERED))


def runaways(totals: Totals) -> Iterator[str]:
    """A message for chains that have gone far beyond the rest, as a stream's sums can show."""
    batching, names = totals.batching, totals.estimands.outputs.names
    if len(batching.draws) == 1:
        return
    squares = np.add.reduceat(totals.plain[:, totals.estimands.squares], batching.starts[:-1])
    size = np.sqrt(squares / np.array(batching.draws)[:, None])
    far = np.flatnonzero((size > _RUNAWAY * np.maximum(size.min(axis=0), 1)).any(axis=1)).tolist()
    if 0 < len(far) < len(size):
        name = printable(names[int(np.argmax(size.max(axis=0)))])
        yield strayed(far, batching.independent, f"in {name}", "leave it out")


def _easing(dof: Floats | int, outputs: int) -> Floats:
    """The factor by which a limit on a mean square with `dof` degrees of freedom is eased."""

    def quantile(tail: float) -> Floats:  # Wilson and Hilferty's
        spread = np.sqrt(2 / (9 * np.maximum(dof, 1)))
        return np.asarray((1 - spread**2 - NormalDist().inv_cdf(tail) * spread) ** 3)

    return quantile(_TAIL / outputs) / quantile(_TAIL)


def _longer(batching: Batching, factor: float) -> str:
    factor = float(f"{np.ceil(np.clip(factor, 2, 1e6)):.2g}")
    length = float(f"{factor * max(batching.draws):.2g}")
    return f"draw more (about {factor:,.0f} times as many, or {length:,.0f} a chain)"


class Health(NamedTuple):
    """What the plain series show of each output."""

    rhat: Floats
    effective: Floats  # draws; NaN if there is no error bar
    dof: Floats  # of that error
    moving: Flags
    disagree: Flags  # the chains' means differ beyond chance, or many short ones have not mixed

    @classmethod
    def of(cls, totals: Totals, averages: Averages, rhat: Floats) -> "Health":
        estimands, draws, plain = totals.estimands, totals.batching.total, averages.plain_mean
        errors = averages.plain_errors.at(estimands.means)
        variance = np.maximum(plain[estimands.squares] - plain[estimands.means] ** 2, 0)
        moving, effective = errors.error > 0, np.where(np.isnan(errors.error), np.nan, draws)
        effective[moving] = np.minimum(draws, variance[moving] / errors.error[moving] ** 2)
        disagree = errors.disagree & (rhat > _RHAT_WITH_TEST)
        if totals.batching.is_wide and not np.isnan(errors.error).any():
            with np.errstate(all="ignore"):
                disagree = _remember_their_starts(totals, variance)
        return cls(rhat, effective, errors.dof, moving, disagree)


def poor_mixing(batching: Batching, names: Sequence[str], health: Health) -> Iterator[str]:
    """Messages for chains that disagree or are too short."""
    (rhat, effective, dof, moving, apart), chains = health, len(batching.draws)
    if np.isnan(effective).any():
        yield "the chain is too short for an error bar; draw more"
        return
    outputs, shortfall = max(1, int(moving.sum())), _EFFECTIVE_AIMED_AT / max(effective.min(), 1)
    if (rhat > _RHAT_ALONE).any() and not batching.is_wide:
        apart = apart | (
            rhat > np.sqrt(1 + (_RHAT_ALONE**2 - 1) * _easing(2 * chains - 1, outputs))
        )
    if apart.any():
        worst = int(np.argmax(np.where(apart, rhat, 0)))
        # R-hat² − 1 falls as one over the length.
        factor = max((rhat[worst] ** 2 - 1) / (_RHAT_AIMED_AT**2 - 1), shortfall)
        who = "the chains" if chains > 1 else "the two halves of the chain"
        yield (
            f"{who} disagree: R-hat is {rhat[worst]:.3g} for {printable(names[worst])}, so the "
            f"estimates may be wrong beyond their error bars; {_longer(batching, factor)}, discard "
            "more warm-up, or look for separate modes"
        )
    if effective.min() >= _FEWEST_EFFECTIVE:
        return
    if min((effective * _easing(dof, outputs)).min(), np.median(effective)) < _FEWEST_EFFECTIVE:
        worst = int(np.argmin(effective))
        yield (
            f"the run is too short for its error bars: its {batching.total:,} draws are worth "
            f"about {effective[worst]:.0f} independent ones for {printable(names[worst])}; "
            f"{_longer(batching, shortfall)}"
        )
