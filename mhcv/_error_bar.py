"""The error bar of every estimate, stored or streamed, whatever its method.

Batches of draws show the variance of a mean. A method declares what they cannot show as an
`Allowance`, the diagnosis says what is `Unseen`, and this module alone puts them together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from . import _calibration as tuned
from ._batches import BatchErrors, Batching
from ._saving import saved_as
from ._types import Flags, Floats, Indices

if TYPE_CHECKING:
    from ._unseen import Unseen

# A control can be exact, as on a Gaussian. Its error is then rounding, which need not average out:
# this many units in the last place of the standard deviation.
_ROUNDING = 32 * float(np.finfo(np.float64).eps)
# Stretches of a chain from which a skewness is found: few, so that each holds a whole excursion.
_STRETCHES = 50
# The Cornish-Fisher expansion moves a t statistic's quantile z by (2z² + 1) / 6 for each unit of
# the mean's skewness. This is that shift over z, for a 95% interval.
_WIDENING = (2 * 1.96**2 + 1) / (6 * 1.96)
# A bound on the chance that a sound control is dropped for disagreeing with the plain mean.
_FALSE_ALARM = 1e-5
# A bias of a quarter of the standard error costs a 95% interval less than one point of coverage.
_BIAS_MARGIN = 4.0
# A correction of this many plain errors is no accident, whatever the shape of its cause.
_SUSPECT_SHIFT = 3.0


@saved_as("allowance")
@dataclass(frozen=True)
class Allowance:
    """What the batches of a corrected series cannot show: one number, or one for each column."""

    # The share of the variance that counts twice, because folds were fitted on each other.
    coupling: Floats | float = 0.0
    # What the control leaves where the chain has not been: a standard error, times √draws.
    tails: Floats | float = 0.0
    # A bias that more draws would not reduce, as from a wall.
    bias_bound: Floats | float = 0.0
    # How much of the control leaves the tails to the chain, so that the mean is skewed: 0 to 1.
    skewed: Floats | float = 0.0
    # Mass that the sampler cannot reach, as in a neck: a share of the plain standard error.
    missed: Floats | float = 0.0

    @property
    def shared_with_plain(self) -> Flags:
        """Where so much is missed that no bar is below the plain one, which has the bias too."""
        return np.asarray(self.missed) >= 1

    def _each(self, width: int) -> Floats:
        rows = np.empty((len(vars(self)), width))
        for row, value in zip(rows, vars(self).values(), strict=True):
            row[:] = value
        return rows

    def at(self, columns: slice | Indices, width: int) -> "Allowance":
        """That of some of its `width` columns."""
        return Allowance(*self._each(width)[:, columns])

    @classmethod
    def of_sum(cls, parts: Sequence["Allowance"], weights: Floats) -> "Allowance":
        """That of a sum of controls with (parts, width) weights."""
        total = np.zeros((len(fields(cls)), weights.shape[1]))
        for part, weight in zip(parts, weights, strict=True):
            total += weight * np.where(weight != 0, part._each(len(weight)), 0)
        return cls(*total)

    def streamed(self, fitted_share: float) -> "Allowance":
        """For a run in which only this share of the draws took part in the fit."""
        return replace(self, coupling=self.coupling * fitted_share)


@dataclass(frozen=True)
class ErrorBar:
    """For each of some estimates."""

    variance: Floats
    dof: Floats
    bias_bound: Floats
    batch_error: Floats  # the part of the error that the batches show

    @property
    def mcse(self) -> Floats:
        return np.asarray(np.sqrt(self.variance + self.bias_bound**2))

    def arrays(self) -> list[Floats]:
        return [self.variance, self.dof, self.bias_bound, self.batch_error]


def _widening(batching: Batching, sums: Floats) -> Floats:
    """The share by which a symmetric interval falls short of the longer side of a skewed one.

    A run that has seen too little of a long tail has both a low mean and a small error.
    """
    size = max(1, max(batching.batches) // _STRETCHES)
    return _WIDENING * np.abs(batching.skewness(sums, size))


def _joint_dof(dof: Floats, batched: Floats, other: Floats) -> Floats:
    """Satterthwaite's, for a variance from batches plus another that owes nothing to them.

    The other is no exact figure either, and is taken to be as well known as the first.
    """
    share = np.divide(other, batched + other, out=np.zeros_like(other), where=other > 0)
    return np.asarray(dof / (share**2 + (1 - share) ** 2))


def error_bar(
    batching: Batching, corrected: Floats, plain: BatchErrors, allowance: Allowance
) -> ErrorBar:
    """The error bar of each corrected series, whose plain one has the errors `plain`."""
    batches = batching.errors(corrected, plain.autocorr_time)
    tails = allowance.tails**2 / batching.total
    variance = batches.error**2 * (1 + allowance.coupling) + tails

    # The plain mean suffers from skew and from missed mass too, so its error is the most that those
    # can call for.
    shared = batches.error**2 + (allowance.missed * plain.error) ** 2
    if np.any(allowance.skewed):
        widening = 1 + allowance.skewed * _widening(batching, corrected)
        shared = np.fmax(shared, (widening * batches.error) ** 2)
    variance = np.fmax(variance, np.minimum(shared, plain.error**2))
    bias = np.broadcast_to(allowance.bias_bound, len(variance))
    dof = _joint_dof(batches.dof, variance - tails, tails + bias**2)
    return ErrorBar(variance, dof, bias, batches.error)


def expected_error(
    batching: Batching, corrected: Floats, plain: BatchErrors, allowance: Allowance
) -> Floats:
    """The likely size of each error, for a choice among controls; infinite after an overflow.

    An error bar is generous by design, and includes what is only possible.
    """
    error = batching.errors(corrected, plain.autocorr_time).error
    tails = tuned.LIKELY_SHARE * allowance.tails
    variance = error**2 * (1 + allowance.coupling) + tails**2 / batching.total
    error = np.sqrt(variance + np.square(allowance.bias_bound))
    return np.where(np.isfinite(error), error, np.inf)


def contradicts(shift: Floats, error: Floats, plain: BatchErrors, monomial: Flags, k: int) -> bool:
    """Whether a control moves any column further than chance can. There are k outputs.

    This is the last guard against a wall or a mismatch: the plain mean is unbiased, if imprecise.
    """
    # A bound on Student's quantile: P(|t| > a) <= (1 + a² / dof)^(-dof / 2).
    quantile = np.sqrt(plain.dof * np.expm1(2 * np.log(len(shift) / _FALSE_ALARM) / plain.dof))
    # On a heavy tail a plain mean square is often far too low, but never far too high. A product
    # may be either.
    excess = np.abs(shift) * ~monomial
    excess[:k], excess[k : 2 * k] = np.abs(shift[:k]), -shift[k : 2 * k]
    return bool(np.any((plain.error > 0) & (excess > quantile * (plain.error + error))))


def share_despite_lost(lost: int, draws: int) -> float:
    """How much to keep of a control that reads proposals, if this many are not finite.

    Each takes a term out of the control, which biases the mean by up to about 1 / √draws of the
    plain standard error. The part of that error which is let back in hides the bias.
    """
    return float(1 / (1 + _BIAS_MARGIN * lost / np.sqrt(draws)))


@dataclass(frozen=True)
class Averages:
    """The means of all columns, plain and corrected, and the error of any combination of them."""

    batching: Batching
    plain: Floats  # batch sums
    correction: Floats  # what the control adds to them; zero in a column that has none
    allowance: Allowance
    plain_errors: BatchErrors
    far: Floats | float = 0.0  # the effect of one more independent draw, at each column's far end
    long_tail: Floats | float = 0.0  # `Unseen.long_tail`, over the draws
    smooth: bool = True  # nothing more is allowed for

    def allowing(self, unseen: "Unseen") -> "Averages":
        """With what the draws cannot rule out in its error bars.

        A wall takes mass away, and a far end or the tails add it, so the largest counts. No wall
        can put a mean further out than its distance from the plain one, and that one's error.
        """
        assert unseen.far is not None
        plain, far = self.plain_errors.error, unseen.far / self.batching.total
        limit, more = np.hypot(plain, self.shift), unseen.jump / self.batching.total
        tail = unseen.long_tail / self.batching.total
        if not unseen.smooth:
            suspect = np.abs(self.shift) > _SUSPECT_SHIFT * np.hypot(plain, far)
            wall = np.where(suspect & (unseen.wall > 0), limit, np.minimum(unseen.wall, limit))
            more = np.fmax(unseen.trust * np.fmax(far, tail), wall)
        more = np.fmax(more, np.minimum(unseen.missed, plain))
        more = np.sqrt(np.fmax(more**2 - self.allowance.tails**2 / self.batching.total, 0))
        bias = np.hypot(self.allowance.bias_bound, more * self.controlled)
        allowance = replace(self.allowance, bias_bound=bias)
        return replace(self, allowance=allowance, far=far, long_tail=tail, smooth=unseen.smooth)

    @cached_property
    def plain_error(self) -> Floats:
        return np.maximum(self.plain_errors.error + self.long_tail, self.far)

    @cached_property
    def plain_mean(self) -> Floats:
        return self.batching.means(self.plain)

    @cached_property
    def shift(self) -> Floats:
        return self.batching.means(self.correction)

    @cached_property
    def mean(self) -> Floats:
        return self.plain_mean + self.shift

    @cached_property
    def controlled(self) -> Flags:
        return np.asarray(self.shift != 0)

    def without(self, columns: Flags) -> "Averages":
        """With no control in these columns."""
        if not columns.any():
            return self
        return replace(self, correction=np.where(columns, 0.0, self.correction))

    def _bar(
        self,
        corrected: Floats,
        plain: BatchErrors,
        far: Floats | float,
        allowance: Allowance,
        controlled: Flags,
    ) -> ErrorBar:
        bias = np.where(allowance.shared_with_plain, allowance.bias_bound, np.zeros(len(plain.dof)))
        bar = ErrorBar(np.maximum(plain.error, far) ** 2, plain.dof, bias, plain.error)
        if not controlled.any():
            return bar
        own = error_bar(self.batching, corrected, plain, allowance)
        own = replace(own, variance=own.variance + _ROUNDING**2)
        return ErrorBar(*np.where(controlled, own.arrays(), bar.arrays()))

    @cached_property
    def _bars(self) -> ErrorBar:
        corrected = self.plain + self.correction if self.controlled.any() else self.plain
        plain, controlled = self.plain_errors, self.controlled
        bar = self._bar(corrected, plain, self.plain_error, self.allowance, controlled)
        # A control leaves a larger share of a long tail than it does of the error.
        left = bar.batch_error / np.where(plain.error > 0, plain.error, np.inf)
        least = bar.batch_error + self.long_tail * np.fmin(tuned.LEFT_IN_TAILS * left, 1)
        return replace(bar, variance=np.maximum(bar.variance, least**2))

    def error_bar(self, columns: Indices) -> ErrorBar:
        """That of the mean of each of these columns."""
        return ErrorBar(*(array[columns] for array in self._bars.arrays()))

    def moment_error_bar(
        self, terms: Sequence[tuple[Floats | float, Indices]], controlled: Flags
    ) -> ErrorBar:
        """That of a function of second or higher moments, from its slope in each of some columns.

        This is the delta method, on the corrected means where `controlled` and on the plain ones
        elsewhere. A power is skewed by its nature, so that is allowed for with any control or none.
        """
        width = self.plain.shape[1]
        series = np.asarray(sum(slope * self.plain[:, at] for slope, at in terms))
        plain, allowance = self.batching.errors(series), Allowance()
        skewed = plain.error * (1 + _widening(self.batching, series))
        if controlled.any():
            parts = [(np.abs(slope), self.allowance.at(at, width)) for slope, at in terms]
            allowance = replace(
                parts[0][1],
                tails=sum(size * part.tails for size, part in parts),
                bias_bound=sum(size * part.bias_bound for size, part in parts),
                skewed=0.0,
            )
            series += controlled * sum(slope * self.correction[:, at] for slope, at in terms)
        bar = self._bar(series, plain, 0.0, allowance, controlled)
        far, tail = (
            sum(np.abs(slope) * np.broadcast_to(each, width)[at] for slope, at in terms)
            for each in (self.far, self.long_tail)
        )
        widest = np.maximum(skewed + tail, far)
        more = bar.batch_error**2 * ((1 + _widening(self.batching, series)) ** 2 - 1)
        # What a control leaves of a power is mostly in the tails, of which a run may have seen
        # little. So it must take off most of the error before the bar narrows.
        weak = np.fmin(tuned.LEFT_IN_TAILS * bar.batch_error * (1 + tail / plain.error), widest)
        least = np.where(controlled, weak * (not self.smooth), widest)
        return replace(bar, variance=np.maximum(bar.variance + more, least**2))
