"""From the batch sums of a stored or a streamed run to its `Estimate`."""

from dataclasses import replace

import numpy as np

from .._error_bar import Averages, contradicts
from .._errors import listed, warn
from .._estimands import Outputs, Report
from .diagnostics import poor_mixing, runaways, split_rhat
from .result import Estimate
from .totals import Totals


def _guarded(totals: Totals) -> tuple[Averages, Totals]:
    """The averages with no control where it has failed, and the totals with word of that."""
    batching, k = totals.batching, len(totals.estimands.outputs)
    plain, method = batching.errors(totals.plain), totals.method
    averages = Averages(batching, totals.plain, totals.correction, totals.allowance, plain)
    notes, alarms, had = totals.notes, totals.alarms, averages.controlled[:k]
    overflowed = ~np.isfinite(averages.shift)
    if overflowed.any():
        alarms += (f'the "{method}" control overflowed, so the plain mean stands in',)
    # A constant needs no control, whatever a pilot thought.
    constant = averages.plain_mean[k : 2 * k] <= averages.plain_mean[:k] ** 2
    idle = (constant | totals.estimands.outputs.missing)[totals.estimands.factors[:, 0]]
    averages = averages.without(overflowed | idle)

    if totals.on_trial or not totals.always_valid:
        bar = averages.error_bar(np.arange(totals.estimands.width if totals.on_trial else 2 * k))
        if not totals.always_valid and contradicts(averages.shift, bar.mcse, plain, k).any():
            alarms += (
                f'"{method}" and the plain mean differ beyond chance, so the plain mean stands in; '
                "the run has met a boundary or a mode that the fit did not, or is of another "
                'target. Use method="poisson"',
            )
            averages, notes = averages.without(averages.controlled), ()
        elif totals.on_trial:
            error = np.where(totals.allowance.shared_with_plain, bar.batch_error, bar.mcse)
            harmful = ~(error <= plain.error)
            if count := int(np.sum(harmful[:k] & averages.controlled[:k])):
                notes += (f"the control did not help {count} of {k} rows: those are plain means",)
            averages = averages.without(harmful)
    if had.any() and not averages.controlled[:k].any():
        method = "plain"
    return averages, replace(totals, method=method, notes=notes, alarms=alarms)


def _missing(outputs: Outputs) -> list[str]:
    names = [name for name, missing in zip(outputs.names, outputs.missing, strict=True) if missing]
    message = (
        f"{listed(names)} {'are' if len(names) > 1 else 'is'} NaN or infinite at some draws, and "
        "so not estimated; a mean over only the other draws would be a biased one"
    )
    return [message] if names else []


def conclude(totals: Totals, *, quiet: bool = False) -> Estimate:
    """Build the estimate, and issue its warnings unless `quiet`."""
    estimands, outputs = totals.estimands, totals.estimands.outputs
    blank = np.where(outputs.missing, np.nan, 1.0)
    outputs = replace(outputs, center=outputs.center * blank, scale=outputs.scale * blank)
    with np.errstate(invalid="ignore", over="ignore"):  # a control that overflows is dropped
        averages, totals = _guarded(totals)
        reports: list[Report] = [
            member.report(averages, np.arange(own.start, own.stop), outputs)
            for member, own in zip(estimands.members, estimands.groups, strict=True)
        ]
    rhat = split_rhat(totals) * blank
    warnings = [
        *totals.alarms,
        *(() if any("strayed" in alarm for alarm in totals.alarms) else runaways(totals)),
        *_missing(outputs),
        *poor_mixing(totals, averages, rhat),
        *(warning for report in reports for warning in report.warnings),
    ]
    for message in () if quiet else warnings:
        warn(message)
    notes = (*totals.notes, *(note for report in reports for note in report.notes))
    return Estimate._of(
        reports,
        rhat=rhat,
        names=outputs.names,
        method=totals.method,
        draws=totals.batching.total,
        notes=(*notes, *(f"warning: {message}" for message in warnings)),
        _plain_dof=averages.plain_errors.dof[estimands.means],
    )
