"""The posterior mean."""

from dataclasses import dataclass

import numpy as np

from .._error_bar import Averages
from .._saving import saved_as
from .._types import Floats, Indices
from .estimand import Estimand, Report, Statistic
from .outputs import Outputs


@saved_as("mean")
@dataclass(frozen=True)
class Mean(Estimand):
    monomial = True

    def columns(self, t: Floats) -> Floats:
        return t

    def report(self, averages: Averages, own: Indices, outputs: Outputs) -> Report:
        mean = outputs.center + outputs.scale * averages.mean[own]
        bar, controlled = averages.error_bar(own), averages.controlled[own]
        # An exact control leaves less than the mean's own last place.
        mcse = np.hypot(outputs.scale * bar.mcse, controlled * np.finfo(np.float64).eps * mean)
        plain_mcse = outputs.scale * averages.plain_error[own]
        ratio = np.divide(
            plain_mcse, mcse, out=np.where(outputs.missing, np.nan, 1), where=controlled
        )
        arrays = {
            "mean": mean,
            "mcse": mcse,
            "plain_mean": outputs.center + outputs.scale * averages.plain_mean[own],
            "plain_mcse": plain_mcse,
            "variance_reduction": ratio**2,
        }
        return Report(arrays, {"mean": Statistic("mcse", ("mean",), bar.dof)})
