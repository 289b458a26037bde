"""From the batch sums of a stored or a streamed run to its `Estimate`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._error_bar import Averages, contradicts
from .._errors import listed, warn
from .._estimands import Outputs, Report
from .._types import Floats
from .._unseen import guessed_far_ends
from .diagnostics import mixing_from_sums, poor_mixing, runaways
from .result import ControlUse, Estimate
from .totals import Totals

# Error bars that a declaration would narrow by less than this factor get no line under the table.
_NARROWER = 1.2
_TITLES = {"sd": "sds", "cov": "the covariance"}


def _guarded(totals: Totals) -> tuple[Averages, Totals]:
    """The averages with no control where it has failed, and the totals with word of that."""
    batching, estimands, k = totals.batching, totals.estimands, len(totals.estimands.outputs)
    plain, method = batching.errors(totals.plain), totals.method
    averages = Averages(batching, totals.plain, totals.correction, totals.allowance, plain)
    notes, alarms, had = totals.notes, totals.alarms, averages.controlled[:k]
    overflowed = ~np.isfinite(averages.shift)
    if overflowed.any():
        alarms += (f'the "{method}" control overflowed, so the plain mean stands in',)
    # A constant needs no control, whatever a pilot thought.
    constant = averages.plain_mean[k : 2 * k] <= averages.plain_mean[:k] ** 2
    idle = (constant | estimands.outputs.missing)[estimands.factors[:, 0]]
    averages, unseen = averages.without(overflowed | idle), totals.unseen
    if unseen.far is None:
        far = guessed_far_ends(estimands, averages.plain_mean, plain.error, batching.total)
        unseen = replace(unseen, far=far)

    if totals.on_trial or not totals.always_valid:
        bar = averages.error_bar(np.arange(estimands.width))
        error = bar.mcse + np.asarray(unseen.far) / batching.total
        if not totals.always_valid and contradicts(
            averages.shift, error, plain, estimands.monomial, k
        ):
            alarms += (
                f'"{method}" and the plain mean differ beyond chance, so the plain mean stands in; '
                "the run has met a boundary or a mode that the fit did not, or is of another "
                'target. Use method="poisson"',
            )
            averages, notes = averages.without(averages.controlled), ()
        elif totals.on_trial:
            error = np.where(totals.allowance.shared_with_plain, bar.batch_error, bar.mcse)
            averages = averages.without(~(error <= plain.error))
    if had.any() and not averages.controlled[:k].any():
        method = "plain"
    return averages, replace(totals, method=method, notes=notes, alarms=alarms, unseen=unseen)


def _missing(outputs: Outputs) -> list[str]:
    names = [name for name, missing in zip(outputs.names, outputs.missing, strict=True) if missing]
    message = (
        f"{listed(names)} {'are' if len(names) > 1 else 'is'} NaN or infinite at some draws, and "
        "so not estimated; a mean over only the other draws would be a biased one"
    )
    return [message] if names else []


def _controls(totals: Totals, averages: Averages) -> dict[str, tuple[ControlUse, ...]]:
    """A stream that began from a known Gaussian has just its method."""
    members, controlled = totals.estimands.members, averages.controlled
    uses = totals.uses or [
        [(totals.method, "", float(controlled[totals.estimands.means].mean()))]
    ] * len(members)
    return {
        member.name: tuple(ControlUse(*each) for each in own if controlled[at].any())
        for member, own, at in zip(members, uses, totals.estimands.groups, strict=True)
        if at.stop > at.start
    }


def _footer(totals: Totals, averages: Averages, bare: Averages) -> Iterator[str]:
    """What the controls were, where there were none, and what the error bars allow for."""
    outputs, means = totals.estimands.outputs, np.arange(len(totals.estimands.outputs))
    texts = {name: " and ".join(map(str, own)) for name, own in _controls(totals, averages).items()}
    if totals.uses and any(texts.values()):
        others = (name for name, text in texts.items() if text != texts["mean"])
        rest = [f"for {_TITLES.get(name, name)}, {texts[name] or 'none'}" for name in others]
        yield "controls: " + "; ".join([texts["mean"] or "none for the means", *rest])
    controlled = averages.controlled[means]
    unvaried = (averages.plain_errors.error[means] == 0) & ~outputs.missing
    if controlled.any() and (count := int(np.sum(~controlled & ~outputs.missing & ~unvaried))):
        yield f"no control helped {count} of {len(means)} rows: those are plain means"
    if (unvaried := unvaried & (averages.plain_error[means] > 0)).any():
        names = listed(np.array(outputs.names)[unvaried].tolist())
        yield f"{names} never varied, so the error is a guess at an event that has yet to happen"
    if controlled.any() and not totals.unseen.smooth:
        declared = bare.allowing(replace(totals.unseen, smooth=True)).error_bar(means[controlled])
        factor = np.exp(np.log(averages.error_bar(means[controlled]).mcse / declared.mcse).mean())
        if factor > _NARROWER:
            yield (
                "the errors include what the draws cannot rule out, such as a wall or mass beyond "
                "them; if you know that there is none, smooth=True makes them about "
                f"{_rounded(factor)} times smaller"
            )


def _rounded(factor: Floats) -> str:
    return f"{float(f'{factor:.2g}'):,g}" if factor < 1e6 else f"{factor:.0e}"


def conclude(totals: Totals, *, quiet: bool = False) -> Estimate:
    """Build the estimate, and issue its warnings unless `quiet`."""
    estimands, outputs = totals.estimands, totals.estimands.outputs
    blank = np.where(outputs.missing, np.nan, 1.0)
    outputs = replace(outputs, center=outputs.center * blank, scale=outputs.scale * blank)
    with np.errstate(all="ignore"):  # a control that overflows is dropped
        bare, totals = _guarded(totals)
        averages = bare.allowing(totals.unseen)
        reports: list[Report] = [
            member.report(averages, np.arange(own.start, own.stop), outputs)
            for member, own in zip(estimands.members, estimands.groups, strict=True)
        ]
        rhat, ess_bulk, ess_tail = blank * (totals.mixing or mixing_from_sums(totals, averages))
        footer = tuple(_footer(totals, averages, bare))
    warnings = [
        *totals.alarms,
        *(() if totals.mixing else runaways(totals)),
        *_missing(outputs),
        *poor_mixing(totals, averages, rhat),
        *(warning for report in reports for warning in report.warnings),
    ]
    for message in () if quiet else warnings:
        warn(message)
    notes = (*footer, *totals.notes, *(note for report in reports for note in report.notes))
    return Estimate._of(
        reports,
        rhat=rhat,
        ess_bulk=ess_bulk,
        ess_tail=ess_tail,
        controls=_controls(totals, averages),
        names=outputs.names,
        method=totals.method,
        draws=totals.batching.total,
        notes=(*notes, *(f"warning: {message}" for message in warnings)),
        _plain_dof=averages.plain_errors.dof[estimands.means],
    )
