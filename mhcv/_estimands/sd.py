"""The posterior standard deviation."""

from dataclasses import dataclass

import numpy as np

from .._error_bar import Averages
from .._saving import saved_as
from .._types import Flags, Floats, Indices
from .estimand import Estimand, Report, Statistic
from .outputs import Outputs


def variances(averages: Averages, k: int) -> tuple[Floats, Flags]:
    """The variance of each t, and whether it is the corrected one.

    A corrected mean square less the square of a plain mean, or the reverse, would be worse than
    either; so both are plain unless the square has a control.
    """
    plain, corrected = (m[k : 2 * k] - m[:k] ** 2 for m in (averages.plain_mean, averages.mean))
    controlled = averages.controlled[k : 2 * k] & (corrected > 0)
    return np.where(controlled, corrected, np.maximum(plain, 0)), controlled


@saved_as("sd")
@dataclass(frozen=True)
class StandardDeviation(Estimand):
    monomial, name = True, "sd"

    def factors(self, k: int) -> Indices:
        return np.arange(k).repeat(2).reshape(k, 2)

    def columns(self, t: Floats) -> Floats:
        return t * t

    def report(self, averages: Averages, own: Indices, outputs: Outputs) -> Report:
        first = np.arange(len(own))
        variance, controlled = variances(averages, len(own))
        mean = np.where(controlled, averages.mean[first], averages.plain_mean[first])
        # The delta method on E t² − (E t)². The square of the mean's error is of second order, but
        # it is all that there is for a fair coin.
        bar = averages.moment_error_bar([(1.0, own), (-2 * mean, first)], controlled)
        errors = averages.error_bar(first).mcse, averages.plain_error[first]
        second = np.where(controlled, *errors) ** 2
        sd, error = np.sqrt(variance), np.hypot(bar.mcse, np.sqrt(2) * second)
        mcse = np.divide(error, 2 * sd, out=np.sqrt(error), where=sd > 0)
        arrays = {"sd": outputs.scale * sd, "sd_mcse": outputs.scale * mcse}
        return Report(arrays, {"sd": Statistic("sd_mcse", ("sd",), bar.dof)})
