"""`Estimate`: posterior means with their error bars."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._types import Floats
from . import table

_ARRAYS = ("mean", "mcse", "sd", "plain_mean", "plain_mcse", "variance_reduction", "rhat")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """Posterior means, pooled over chains. Each array has one entry for each of `names`.

    Attributes:
        mean: The variance-reduced estimate of the posterior mean.
        mcse: Its Monte Carlo standard error.
        sd: The posterior standard deviation, variance-reduced where the method allows.
        plain_mean: The ergodic mean.
        plain_mcse: Its Monte Carlo standard error.
        variance_reduction: (plain_mcse / mcse)², as this run estimates it.
        rhat: Split R-hat of the plain draws.
        names: What each entry is.
        method: The method that was used; of a blend, the one with the most weight.
        draws: The number of draws, over all chains.
        notes: What the foot of the table says: choices made, and any warnings.
    """

    __module__ = "mhcv"

    mean: Floats
    mcse: Floats
    sd: Floats
    plain_mean: Floats
    plain_mcse: Floats
    variance_reduction: Floats
    rhat: Floats
    names: tuple[str, ...]
    method: str
    draws: int
    notes: tuple[str, ...] = ()
    _dof: Floats
    _plain_dof: Floats

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Return (low, high): a confidence interval for each posterior mean.

        It bounds the Monte Carlo error of `mean`; it is not a credible interval.
        """
        from scipy.special import stdtrit

        if not isinstance(level, Real):
            raise TypeError(f"level must be a number such as 0.95, not {level!r}")
        if not 0 < level < 1:
            raise ValueError(f"level must lie strictly between 0 and 1, such as 0.95, not {level}")
        half = -stdtrit(self._dof, (1 - float(level)) / 2) * self.mcse
        return self.mean - half, self.mean + half

    def to_dict(self) -> dict[str, Any]:
        """Return plain Python values that strict JSON can hold: None for what is not finite."""
        result: dict[str, Any] = {
            "method": self.method,
            "draws": self.draws,
            "names": list(self.names),
        }
        for key in _ARRAYS:
            result[key] = [x if math.isfinite(x) else None for x in getattr(self, key).tolist()]
        return result | {"notes": list(self.notes)}

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each name; `method` and `draws` are in `attrs`."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("Estimate.to_pandas needs pandas: pip install pandas") from error
        frame = pandas.DataFrame(
            {key: np.array(getattr(self, key)) for key in _ARRAYS}, index=list(self.names)
        )
        frame.attrs.update(method=self.method, draws=self.draws)
        return frame

    def _table(self) -> table.Table:
        rows = [
            table.row(name, *values)
            for name, *values in zip(
                self.names, *(getattr(self, key).tolist() for key in _ARRAYS), strict=True
            )
        ]
        return table.Table(rows, [f"method: {self.method}; {self.draws:,} draws", *self.notes])

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
