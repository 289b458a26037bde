"""Chains that share a seed: they are copies, or coalesce, or are driven by the same noise."""

import numpy as np

from .._types import Floats
from .draws import Draws

# A budget of work: the chains that are compared, the draws of each that are looked for in the
# others, the coordinates that are read, and the first steps whose noise is compared.
_CHAINS, _MARKS, _COORDINATES, _STEPS = 16, 64, 4, 512
# A place in a chain is known by two draws this far apart, since rounded ones agree by chance.
_LAG = 7
# Standard errors by which the chains' steps must agree: a chance of about 1e-9.
_BEYOND_CHANCE = 6.0


def _multiplicity(series: list[Floats]) -> float:
    """In how many chains a typical place occurs; 1 where one chain returns to its own places."""
    places = [np.ascontiguousarray(x[_LAG:] + np.pi * x[:-_LAG]).sum(axis=1) for x in series]
    marks = np.concatenate([each[:: -(-len(each) // _MARKS)] for each in places])
    marks = np.sort(marks)
    found, returns = np.zeros(len(marks)), 0
    for each in places:
        each = np.sort(each[np.append(True, each[1:] != each[:-1])])
        counts = each.searchsorted(marks, "right") - each.searchsorted(marks)
        found, returns = found + (counts > 0), returns + int(np.count_nonzero(counts > 1))
    return float(found.mean()) if 4 * returns < len(marks) else 1.0


def _common_noise(series: list[Floats]) -> bool:
    """Whether the chains step the same way at the same time, from their starts."""
    length = min(_STEPS, *map(len, series))
    signs = np.sign(np.diff([x[:length] for x in series], axis=1))
    agreement = np.sum(signs.sum(axis=0) ** 2 - np.sum(signs**2, axis=0), axis=1)
    return bool(agreement.sum() > _BEYOND_CHANCE * np.sqrt(np.sum(agreement**2)))


def copies(draws: Draws) -> float:
    """How many chains each independent one is repeated in, on average."""
    chains, shortest = len(draws.lengths), min(draws.lengths)
    if chains == 1 or not draws.independent or shortest <= 2 * _LAG:
        return 1.0
    series = [
        np.array(rows[-_MARKS * _STEPS :, :_COORDINATES], dtype=np.float64)
        for rows in draws.recorded("states")[:_CHAINS]
    ]
    if min(map(len, series)) <= 2 * _LAG:
        return 1.0
    repeated = _multiplicity(series)
    if _common_noise(series):
        # Before they coalesce, their correlation says how much of each is the others.
        x = np.array([each[: min(map(len, series))] for each in series])
        x = np.nan_to_num((x - x.mean(axis=(0, 1))) / x.std(axis=(0, 1)))
        repeated = max(repeated, float(np.sum(x.sum(axis=0) ** 2) / np.sum(x * x)))
    # One shared draw in twenty may be a common start.
    return 1 + (repeated - 1) * (chains - 1) / (len(series) - 1) if repeated > 1.05 else 1.0
