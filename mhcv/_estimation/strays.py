"""Signs, in the draws themselves, that a sampler or one of its chains has gone wrong."""

from collections.abc import Iterator

import numpy as np

from .._chain import Draws
from .._chain.per_chain import source_numbers
from .._chain.weights import Evenness
from .._errors import listed, printable
from .._fitting.layout import Layout
from .._types import Floats

# A chain is stuck if it stays at one point for this share of its length, and this many draws:
# at an acceptance rate of 10%, a stay of 100 draws has a chance of 3e-5.
_STUCK_SHARE, _STUCK_DRAWS = 0.1, 100
# A chain strays if its log density stays this much, and this many of its standard deviations, below
# that of the best. Even one draw of a Gaussian has a chance of about 1e-6 of that.
_LOWER, _LOWER_SDS = 10.0, 5.0
# Or if it stays this many standard deviations from them.
_FARTHER_SDS = 100.0
# It must do so in most of one of this many parts of its length, as judged at a few draws of each.
_PARTS, _MARKS_A_PART = 8, 5
# One that runs away at the very end is known by its last draw alone, which must be this many times
# as far: a Cauchy draw has a chance of 4e-6.
_LAST_DRAW = 1000.0
_SD_PER_MAD = 1.4826
# Weights fail if they are worth fewer draws than this, or if their tail has a greater Pareto shape
# (Vehtari et al. 2024). A shape has no scale, so it says nothing of weights that are this even.
_FEWEST_WEIGHTS, _HEAVY, _EVEN = 100, 0.7, 0.8
# The largest weight stands out at this many times the weight of one effective draw.
_STANDS_OUT = 4.0


def _remedy(chains: list[int], draws: Draws) -> str:
    """`read` counts the chains of the source, of which some may be left out already."""
    numbers = source_numbers(chains, len(draws.lengths), draws.left_out)
    every = sorted([*draws.left_out, *numbers])
    renumbered = f" (numbered {listed(list(map(str, numbers)))} in the source)"
    return (
        f"chain.drop({chains}), or drop={every} when the run is read"
        f"{renumbered * (numbers != chains)}"
    )


def _stuck(draws: Draws, marks: list[Floats], spacing: int, wide: bool) -> Iterator[str]:
    """A message for the chain that stays longest at one point, if that is too long."""
    stays = []
    for index, (states, length) in enumerate(zip(marks, draws.lengths, strict=True)):
        moved = (states[1:] != states[:-1]).any(axis=1)
        moves = np.concatenate([[-1], np.flatnonzero(moved), [len(moved)]]) * spacing
        longest = (moves[1:] - moves[:-1]).argmax()
        stay = int(moves[longest + 1] - moves[longest]) - spacing
        if 0 < stay >= min(length - spacing, max(_STUCK_DRAWS, _STUCK_SHARE * length)):
            stays.append((-stay, index, int(moves[longest]) + spacing))
    # Of many short chains, a few stay put by chance.
    by_chance = wide and 2 * len(stays) < len(marks) and max(draws.lengths) < _STUCK_DRAWS
    for stay, index, start in sorted(stays)[: not by_chance]:
        advice = "use a smaller step or another start"
        if not draws.independent:
            advice = (
                f"start the walkers closer together, or leave it out with {_remedy([index], draws)}"
            )
        yield (
            f"{_noun(draws.independent)} {index} is stuck: it stays at one point for {1 - stay:,} "
            f"draws or more from draw {start:,}, so the error bars cannot be trusted; {advice}"
        )


def _noun(independent: bool) -> str:
    return "chain" if independent else "walker"


def _middle(values: Floats, axis: int) -> Floats:
    """The lower median, so that of two chains the wild one does not set a scale."""
    return np.asarray(np.sort(values, axis=axis).take((values.shape[axis] - 1) // 2, axis=axis))


def _levels(marks: list[Floats]) -> tuple[Floats, Floats]:
    """(chains, parts + 1, columns): each part's median, then the last draw; and the spreads."""
    count = _PARTS * _MARKS_A_PART
    rows = np.array([each[np.arange(count) * len(each) // count] for each in marks])
    levels = _middle(rows.reshape(len(marks), _PARTS, _MARKS_A_PART, -1), 2)
    spreads = _SD_PER_MAD * _middle(np.abs(rows - _middle(levels, 1)[:, None]), 1)
    return np.hstack([levels, [each[-1:] for each in marks]]), spreads


def _astray(draws: Draws, marks: list[Floats], log_density: list[Floats] | None) -> Iterator[str]:
    """A message for the chains that are far from the rest."""
    levels, spreads = _levels(marks)
    leniency = np.append(np.ones(_PARTS), _LAST_DRAW)[:, None]
    # In each column, distances are from the chain whose spread is the median one.
    usual = np.argsort(spreads, axis=0)[(len(marks) - 1) // 2], slice(None), np.arange(draws.dim)
    spread = np.where(spreads[usual[::2]] > 0, spreads[usual[::2]], np.inf)
    distance = np.abs(levels - _middle(levels[usual], 1)) / (leniency * spread)
    astray = distance.max(axis=(1, 2)) > _FARTHER_SDS
    chain, part, j = np.unravel_index(np.argmax(distance), distance.shape)
    how = f"{printable(draws.names[j])} reaches {levels[chain, part, j]:.3g}"
    if log_density is not None:
        levels, spreads = _levels(log_density)
        lower = _middle(levels, 1).max() - levels
        low = (lower > leniency * (_LOWER + _LOWER_SDS * _middle(spreads, 0))).any(axis=(1, 2))
        if low.any():
            astray, how = astray | low, f"a log density lower by {lower.max():.3g}"
    found = np.flatnonzero(astray).tolist()
    if 0 < len(found) < len(marks):
        yield strayed(found, draws.independent, how, f"use {_remedy(found, draws)}")


def strayed(chains: list[int], independent: bool, how: str, remedy: str) -> str:
    """The message for these chains."""
    who = f"{_noun(independent)}{'s' * (len(chains) > 1)} {listed(list(map(str, chains)))}"
    return (
        f"{who} strayed from the others ({how}), which spoils every estimate; discard more "
        f"warm-up if that is all it is, or else {remedy}"
    )


def weights_in_words(weights: Floats) -> str:
    effective, shape = Evenness.of(weights)
    tail = f", and their Pareto k̂ is {shape:.2f}" if np.isfinite(shape) else ""
    return f"the effective number of the {len(weights):,} weights is {effective:,.0f}{tail}"


def uneven(weights: Floats) -> Iterator[str]:
    effective, shape = Evenness.of(weights)
    # k̂ has no scale, and is as large for a few weights that hardly stand out, as in a nested run.
    heavy = shape > _HEAVY and weights.max() * effective > _STANDS_OUT * weights.sum()
    if effective < _EVEN * len(weights) and (effective < _FEWEST_WEIGHTS or heavy):
        yield (
            f"the weights are too uneven to trust: {weights_in_words(weights)}. The estimates may "
            "be wrong beyond their error bars; sample nearer to the weighted target"
        )


def sampler_alarms(draws: Draws, layout: Layout) -> Iterator[str]:
    """Messages for chains that stray or are stuck, and for divergences."""
    chain, draw = draws.every(layout.length)
    ends, split = layout.batching.starts[1:], layout.batching.split
    marks = split(draws.take("states", chain, draw))  # the first draw of each batch
    if len(marks) > 1 and min(map(len, marks)) >= 2 * _PARTS:
        draw[ends - 1] = np.subtract(draws.lengths, 1)
        states = split(draws.resampled.take("states", chain, draw))
        log_density = None
        if draws.has("log_density"):
            log_density = split(draws.resampled.take("log_density", chain, draw)[:, None])
        with np.errstate(all="ignore"):
            yield from list(_astray(draws, states, log_density))
    yield from _stuck(draws, marks, layout.length, layout.batching.is_wide)
    if (copies := layout.batching.copies) > 1:
        yield (
            f"the {len(draws.lengths)} chains repeat each other, as with one seed, and count "
            f"as {len(draws.lengths) / copies:.2g}; give each chain its own seed"
        )
    if draws.all_weights is not None:
        yield from uneven(draws.all_weights)
    if divergences := draws.divergences():
        yield (
            f"{divergences:,} of the draws diverged, so the sampler may have missed a region, such "
            "as a funnel's neck, and no error bar can show that bias; raise its target acceptance "
            "rate or reparametrise the model"
        )
