"""What is estimated: the outputs, and each summary of their distribution."""

from .collection import Estimands
from .covariance import Covariance
from .estimand import Estimand, Report, Request, Scan, Statistic
from .mean import Mean
from .outputs import Outputs
from .quantiles import Quantiles
from .sd import StandardDeviation

# In the order of the table. The first two are always there, and must stay first.
ESTIMANDS: list[type[Estimand]] = [
    Mean,
    StandardDeviation,
    Quantiles,
    Covariance,
]

__all__ = [
    "ESTIMANDS",
    "Estimand",
    "Estimands",
    "Outputs",
    "Report",
    "Request",
    "Scan",
    "Statistic",
]
