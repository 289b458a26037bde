"""From batch sums to an `Estimate`."""

import numpy as np

from .._controls.errors import Errors, batch_errors
from .._errors import warn
from .._types import Floats
from .diagnostics import poor_mixing, split_rhat
from .result import Estimate
from .totals import Totals

# A control can be exact, as on a Gaussian. Its error is then rounding, which need not average
# out: this many units in the last place of the standard deviation, and one of the mean.
_ROUNDING_UNITS = 32
_EPSILON = float(np.finfo(np.float64).eps)


def _errors(
    totals: Totals, sums: list[Floats], threads: int, memory: Floats | None = None
) -> Errors:
    return batch_errors(
        [each[:, : len(totals.outputs)] for each in sums],
        [chain.length for chain in totals.chains],
        [chain.draws for chain in totals.chains],
        independent=totals.independent,
        memory=memory,
        threads=threads,
    )


def summarise(
    totals: Totals, *, guard: bool = False, quiet: bool = False, threads: int = 1
) -> Estimate:
    """Build the estimate, and issue its warnings unless `quiet`.

    `guard` drops the control wherever it turns out worse than none. That is for controls which
    were chosen on other draws than these.
    """
    outputs, k = totals.outputs, len(totals.outputs)
    draws = sum(chain.draws for chain in totals.chains)
    plain = np.sum([chain.plain.sum(axis=0) for chain in totals.chains], axis=0) / draws
    plain_errors = _errors(totals, [chain.plain for chain in totals.chains], threads)
    plain_variance = np.maximum(plain[k:] - plain[:k] ** 2, 0)

    with np.errstate(invalid="ignore", over="ignore"):  # a control that overflows is dropped
        shift = np.sum([chain.correction.sum(axis=0) for chain in totals.chains], axis=0) / draws
        errors = plain_errors
        if shift.any():
            corrected = [chain.plain + chain.correction for chain in totals.chains]
            errors = _errors(totals, corrected, threads, plain_errors.memory)
        error = np.hypot(
            errors.error * np.broadcast_to(totals.inflation, 2 * k)[:k],
            np.broadcast_to(totals.doubt, 2 * k)[:k],
        )
    failed = ~(np.isfinite(shift[:k]) & np.isfinite(shift[k:]))
    dropped = failed | (plain_variance == 0) | (guard & ~(error <= plain_errors.error))
    shift = np.where(np.tile(dropped, 2), 0.0, shift)
    controlled = shift[:k] != 0

    first = plain[:k] + shift[:k]
    variance = plain[k:] + shift[k:] - first**2
    variance = np.where((shift[k:] != 0) & (variance > 0), variance, plain_variance)
    mean = outputs.center + outputs.scale * first
    rounding = _EPSILON * _ROUNDING_UNITS * outputs.scale + _EPSILON * np.abs(mean)
    plain_mcse = outputs.scale * plain_errors.error
    mcse = np.where(controlled, np.hypot(outputs.scale * error, rounding), plain_mcse)
    rhat = split_rhat(totals)

    messages = [*totals.alarms, *poor_mixing(totals, plain_errors, plain_variance, rhat)]
    if failed.any():
        messages.append(f'the "{totals.method}" control overflowed, so the plain mean stands in')
    notes = list(totals.notes)
    if guard and dropped.any() and totals.method != "plain":
        notes.append(f"the control did not help {dropped.sum()} of {k} rows: those are plain means")
    for message in () if quiet else messages:
        warn(message)
    return Estimate(
        mean=mean,
        mcse=mcse,
        sd=outputs.scale * np.sqrt(variance),
        plain_mean=outputs.center + outputs.scale * plain[:k],
        plain_mcse=plain_mcse,
        variance_reduction=np.divide(plain_mcse, mcse, out=np.ones(k), where=controlled) ** 2,
        rhat=rhat,
        names=outputs.names,
        method="plain" if (guard or failed.all()) and dropped.all() else totals.method,
        draws=draws,
        notes=(*notes, *(f"warning: {message}" for message in messages)),
        _dof=np.where(controlled, errors.dof, plain_errors.dof),
        _plain_dof=plain_errors.dof,
    )
