"""From the batch sums of a stored or a streamed run to its `Estimate`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._batches import Batching
from .._error_bar import Averages, contradicts
from .._errors import listed, warn
from .._estimands import Report
from .._types import Flags, Floats
from .._unseen import from_sums
from .diagnostics import Health, mixing_from_sums, poor_mixing, runaways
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
    if totals.mixing is None:
        unseen = from_sums(unseen, estimands, averages.plain_mean, plain.error, batching.total)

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


def _missing(every: Sequence[str], missing: Flags) -> list[str]:
    names = list(compress(every, missing))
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


class _Treatment(NamedTuple):
    """What was done with the mean of each output."""

    missing: Flags
    controlled: Flags
    unhelped: Flags
    guessed: Flags  # it never varied
    narrowing: Floats  # of its error, if the density were declared smooth

    @classmethod
    def of(cls, totals: Totals, averages: Averages, bare: Averages) -> "_Treatment":
        missing, means = totals.estimands.outputs.missing, np.arange(len(totals.estimands.outputs))
        controlled, narrowing = averages.controlled[means], np.ones(len(means))
        unvaried = (averages.plain_errors.error[means] == 0) & ~missing
        if controlled.any() and not totals.unseen.smooth:
            declared = bare.allowing(replace(totals.unseen, smooth=True))
            errors = (each.error_bar(means[controlled]).mcse for each in (averages, declared))
            narrowing[controlled] = np.divide(*errors)
        guessed = unvaried & (averages.plain_error[means] > 0)
        return cls(missing, controlled, ~controlled & ~missing & ~unvaried, guessed, narrowing)


def _footer(result: Estimate, treated: _Treatment, chosen: bool) -> Iterator[str]:
    """What the `chosen` controls were, where there were none, and what the errors allow for."""
    texts = {name: " and ".join(map(str, own)) for name, own in result.controls.items()}
    if chosen and any(texts.values()):
        others = (name for name, text in texts.items() if text != texts["mean"])
        rest = [f"for {_TITLES.get(name, name)}, {texts[name] or 'none'}" for name in others]
        yield "controls: " + "; ".join([texts["mean"] or "none for the means", *rest])
    if (helped := treated.controlled.any()) and (count := int(treated.unhelped.sum())):
        yield f"no control helped {count} of {len(result.names)} rows: those are plain means"
    if treated.guessed.any():
        names = listed([result.names[j] for j in np.flatnonzero(treated.guessed)])
        yield f"{names} never varied, so the error is a guess at an event that has yet to happen"
    if (
        helped
        and (factor := np.exp(np.log(treated.narrowing[treated.controlled]).mean())) > _NARROWER
    ):
        yield (
            "the errors include what the draws cannot rule out, such as a wall or mass beyond "
            "them; if you know that there is none, smooth=True makes them about "
            f"{_rounded(factor)} times smaller"
        )


def _rounded(factor: Floats) -> str:
    return f"{float(f'{factor:.2g}'):,g}" if factor < 1e6 else f"{factor:.0e}"


class _Part(NamedTuple):
    """All that is kept of a block of outputs, whose batch sums are far larger."""

    estimate: Estimate
    warnings: tuple[str, ...]
    treatment: _Treatment
    health: Health
    batching: Batching
    chosen: bool


def _part(totals: Totals) -> _Part:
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
        treatment, health = _Treatment.of(totals, averages, bare), Health.of(totals, averages, rhat)
    estimate = Estimate._of(
        reports,
        rhat=rhat,
        ess_bulk=ess_bulk,
        ess_tail=ess_tail,
        controls=_controls(totals, averages),
        names=outputs.names,
        method=totals.method,
        draws=totals.batching.total,
        notes=(*totals.notes, *(note for report in reports for note in report.notes)),
        _plain_dof=averages.plain_errors.dof[estimands.means],
    )
    warnings = (
        *totals.alarms,
        *(() if totals.mixing else runaways(totals)),
        *(warning for report in reports for warning in report.warnings),
    )
    return _Part(estimate, warnings, treatment, health, totals.batching, bool(totals.uses))


def conclude(totals: Totals | Iterable[Totals], *, quiet: bool = False) -> Estimate:
    """The estimate, from the totals of each block of outputs. It warns unless `quiet`."""
    parts = list(map(_part, [totals] if isinstance(totals, Totals) else totals))
    result = Estimate._joined([part.estimate for part in parts])
    treatment = _Treatment(*map(np.hstack, zip(*(part.treatment for part in parts), strict=True)))
    health = Health(*map(np.hstack, zip(*(part.health for part in parts), strict=True)))
    with np.errstate(all="ignore"):
        footer = tuple(_footer(result, treatment, any(part.chosen for part in parts)))
    warnings = [
        *dict.fromkeys(message for part in parts for message in part.warnings),
        *_missing(result.names, treatment.missing),
        *poor_mixing(parts[0].batching, result.names, health),
    ]
    for message in () if quiet else warnings:
        warn(message)
    return replace(result, notes=(*footer, *result.notes, *(f"warning: {w}" for w in warnings)))
