"""Signs that a run cannot support its error bars."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from .._chain import Chain
from .._controls.errors import Errors
from .._controls.layout import Layout
from .._types import Floats
from .table import printable
from .totals import Totals

# R-hat is noisy on short runs that are sound, so on its own it must be this large ...
_RHAT_ALONE = 1.1
# ... but this much is enough when the chains' means also differ beyond chance.
_RHAT_WITH_TEST = 1.01
# With fewer effective draws than this, the autocorrelation time itself is underestimated.
_FEWEST_EFFECTIVE = 20
# The worst of many outputs is worse by chance alone, so both limits are eased until the worst is as
# likely to pass them as one output is to pass this quantile.
_TAIL = 0.01
# A chain is stuck if it stays at one point for this share of its length, and this many draws:
# at an acceptance rate of 10%, a stay of 100 draws has a chance of 3e-5.
_STUCK_SHARE = 0.1
_STUCK_DRAWS = 100


def split_rhat(totals: Totals) -> Floats:
    """Gelman and Rubin's ratio on the halves of each chain; 1 for a constant."""
    k = len(totals.outputs)
    counts, sums = [], []
    for chain in totals.chains:
        middle = round(chain.draws / chain.length / 2)
        counts += [middle * chain.length, chain.draws - middle * chain.length]
        sums += [chain.plain[:middle].sum(axis=0), chain.plain[middle:].sum(axis=0)]
    usable = np.array(counts) > 1
    if usable.sum() < 2:
        return np.full(k, np.nan)
    n = np.array(counts)[usable, None]
    moments = np.array(sums)[usable] / n
    spread = np.maximum(moments[:, k:] - moments[:, :k] ** 2, 0)
    within = np.mean(spread * n / (n - 1), axis=0)
    total = spread.mean(axis=0) + moments[:, :k].var(axis=0, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(total > 0, np.sqrt(total / within), 1.0)


def stuck_chains(chain: Chain, layout: Layout) -> Iterator[str]:
    """A message for the chain that stays longest at one point, if that is too long."""
    marks = chain.states[:, :: layout.length]
    stays = []
    for moved in (marks[:, 1:] != marks[:, :-1]).any(axis=2):
        moves = np.concatenate([[-1], np.flatnonzero(moved), [len(moved)]])
        longest = np.argmax(np.diff(moves))
        stays.append((moves[longest + 1] - moves[longest] - 1, moves[longest] + 1))
    index = int(np.argmax([batches for batches, _ in stays]))
    draws, start = (int(batches) * layout.length for batches in stays[index])
    never_moves = draws > 0 and draws + layout.length >= layout.draws
    if never_moves or draws >= max(_STUCK_DRAWS, _STUCK_SHARE * layout.draws):
        yield (
            f"chain {index} is stuck: it stays at one point for {draws + 1:,} draws or more from "
            f"draw {start:,}, so the error bars cannot be trusted; use a smaller step or another "
            "start"
        )


def _easing(dof: Floats | int, outputs: int) -> Floats:
    """The factor by which a limit on a mean square with `dof` degrees of freedom is eased."""

    def quantile(tail: float) -> Floats:  # Wilson and Hilferty's
        spread = np.sqrt(2 / (9 * np.maximum(dof, 1)))
        return np.asarray((1 - spread**2 - NormalDist().inv_cdf(tail) * spread) ** 3)

    return quantile(_TAIL / outputs) / quantile(_TAIL)


def poor_mixing(totals: Totals, errors: Errors, variance: Floats, rhat: Floats) -> Iterator[str]:
    """Messages for chains that disagree or are too short, from the plain series' errors."""
    names = totals.outputs.names
    if np.isnan(errors.error).any():
        yield "the chain is too short for an error bar; draw more"
        return
    moving = errors.error > 0
    outputs = max(1, int(moving.sum()))
    alone = np.sqrt(1 + (_RHAT_ALONE**2 - 1) * _easing(2 * len(totals.chains) - 1, outputs))
    apart = (rhat > alone) | (errors.disagree & (rhat > _RHAT_WITH_TEST))
    if apart.any():
        worst = int(np.argmax(np.where(apart, rhat, 0)))
        who = "the chains" if len(totals.chains) > 1 else "the two halves of the chain"
        yield (
            f"{who} disagree: R-hat is {rhat[worst]:.3g} for {printable(names[worst])}, so the "
            "estimates may be wrong beyond their error bars; draw more, discard more warm-up, "
            "or look for separate modes"
        )
    draws = sum(chain.draws for chain in totals.chains)
    effective = np.full(len(names), float(draws))
    effective[moving] = np.minimum(draws, variance[moving] / errors.error[moving] ** 2)
    eased = effective * _easing(errors.dof, outputs)
    if min(eased.min(), np.median(effective)) < _FEWEST_EFFECTIVE:
        worst = int(np.argmin(effective))
        yield (
            f"the run is too short for its error bars: its {draws:,} draws are worth about "
            f"{effective[worst]:.0f} independent ones for {printable(names[worst])}; draw more"
        )
