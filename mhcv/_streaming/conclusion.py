"""From the sums of a stream to its `Estimate`."""

from dataclasses import replace

import numpy as np

from .._estimation.result import Estimate
from .._estimation.summary import summarise
from .._estimation.totals import Totals

# These controls have mean zero only if the target has no boundary, which a pilot can miss.
_NEED_SMOOTHNESS = ("stein", "surrogate")
# The chance that a sound control is dropped for disagreeing with the plain mean.
_FALSE_ALARM = 1e-6


def _contradicts_plain_mean(estimate: Estimate) -> bool:
    from scipy.special import stdtrit

    quantile = -stdtrit(estimate._plain_dof, _FALSE_ALARM / (2 * len(estimate.names)))
    allowed = quantile * (estimate.plain_mcse + estimate.mcse)
    return bool((np.abs(estimate.mean - estimate.plain_mean) > allowed).any())


def conclude(totals: Totals, guard: bool, quiet: bool = False) -> Estimate:
    """`summarise`, unless the stream shows that the pilot's control is biased."""
    if totals.method in _NEED_SMOOTHNESS and _contradicts_plain_mean(
        summarise(totals, guard=guard, quiet=True)
    ):
        alarm = (
            f'"{totals.method}" and the plain mean differ beyond chance, so the plain mean stands '
            "in; the stream has met a boundary or a mode that the pilot did not, or is of another "
            'target. Use method="poisson"'
        )
        chains = tuple(replace(c, correction=np.zeros_like(c.plain)) for c in totals.chains)
        alarms = (*totals.alarms, alarm)
        totals = Totals(chains, totals.outputs, "plain", totals.independent, alarms=alarms)
    return summarise(totals, guard=guard, quiet=quiet)
