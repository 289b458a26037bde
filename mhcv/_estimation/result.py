"""`Estimate`: posterior summaries with their Monte Carlo errors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _arguments as arguments
from .._estimands import Report
from .._types import Floats
from . import table

# In the order of a DataFrame's columns. Those of any further statistic follow.
_COLUMNS = (
    *("mean", "mcse", "sd", "plain_mean", "plain_mcse", "variance_reduction", "rhat"),
    *("sd_mcse", "ess", "plain_ess", "ess_bulk", "ess_tail"),
)
_OPTIONAL = ("probabilities", "quantiles", "quantile_mcse", "plain_quantiles", "cov")
_LEGEND = "each mcse is the Monte Carlo error of the number to its left, not its posterior spread"


def _plain_values(array: Floats) -> list[Any]:
    if array.ndim > 1:
        return [_plain_values(row) for row in array]
    return [x if math.isfinite(x) else None for x in array.tolist()]


class ControlUse(NamedTuple):
    """A control that an estimate used."""

    method: str
    label: str  # which of that method's controls it is
    share: float  # its weight, on average over the rows

    def __str__(self) -> str:
        return f"{self.method} ({self.label})" if self.label else self.method


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """Posterior summaries, pooled over chains. Each array ends in an axis for the k `names`.

    An output that is not finite at every draw has NaN throughout.

    Attributes:
        mean: The variance-reduced estimate of the posterior mean.
        mcse: Its Monte Carlo standard error.
        sd: The posterior standard deviation, variance-reduced where the method allows.
        sd_mcse: Its Monte Carlo standard error.
        plain_mean: The ergodic mean.
        plain_mcse: Its Monte Carlo standard error.
        variance_reduction: (plain_mcse / mcse)², as this run estimates it.
        rhat: The rank-normalised, folded split R-hat of the plain draws.
        ess_bulk: Their bulk effective sample size.
        ess_tail: That of their 5% and 95% quantiles. A stream, and "paper", rank nothing: these
            three then come from the batch sums, and this one is NaN.
        controls: For "mean", "sd" and any "quantiles" and "cov", the controls that were used,
            each as a named tuple of its `method`, `label` and `share` of the weight.
        probabilities: (q,), in rising order. This and the next three are None unless asked for.
        quantiles: (q, k), the posterior quantiles at those probabilities.
        quantile_mcse: Their Monte Carlo standard errors.
        plain_quantiles: Those of the draws.
        cov: (k, k), the posterior covariance; None unless asked for.
        names: What each entry is.
        method: The method that was used; of several, the one with the most weight.
        draws: The number of draws, over all chains.
        notes: What the foot of the table says: choices made, and any warnings.
    """

    __module__ = "mhcv"

    mean: Floats
    mcse: Floats
    sd: Floats
    sd_mcse: Floats
    plain_mean: Floats
    plain_mcse: Floats
    variance_reduction: Floats
    rhat: Floats
    ess_bulk: Floats
    ess_tail: Floats
    controls: Mapping[str, tuple[ControlUse, ...]]
    probabilities: Floats | None = None
    quantiles: Floats | None = None
    quantile_mcse: Floats | None = None
    plain_quantiles: Floats | None = None
    cov: Floats | None = None
    names: tuple[str, ...]
    method: str
    draws: int
    notes: tuple[str, ...] = ()
    _plain_dof: Floats
    _statistics: Mapping[str, tuple[str, tuple[str, ...], Floats]]  # see `Statistic`
    _others: dict[str, Floats] = field(default_factory=dict)  # arrays with no field of their own

    @classmethod
    def _of(cls, reports: Sequence[Report], **known: Any) -> "Estimate":
        others = {name: array for report in reports for name, array in report.arrays.items()}
        known |= {f.name: others.pop(f.name) for f in fields(cls) if f.name in others}
        statistics = {n: (*each,) for report in reports for n, each in report.statistics.items()}
        return cls(**known, _statistics=statistics, _others=others)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Floats:
            if name not in vars(self).get("_others", ()):
                raise AttributeError(f"'Estimate' object has no attribute {name!r}")
            return self._others[name]

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_dof" in state:  # pickled before sds had errors
            dof = state.pop("_dof")
            statistics = {"mean": ("mcse", ("mean",), dof), "sd": ("sd_mcse", ("sd",), dof)}
            state |= {
                "sd_mcse": np.full_like(dof, np.nan),
                "_statistics": statistics,
                "_others": {},
            }
        unknown = np.full_like(state["mean"], np.nan)  # to those pickled before these were kept
        vars(self).update({"ess_bulk": unknown, "ess_tail": unknown, "controls": {}} | state)

    def _effective(self, mcse: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(self.sd == 0, self.draws, (self.sd / mcse) ** 2)

    @property
    def ess(self) -> Floats:
        """(sd / mcse)²: the independent draws that would give as precise a mean.

        For a constant it is the number of draws.
        """
        return self._effective(self.mcse)

    @property
    def plain_ess(self) -> Floats:
        """The same for the plain mean."""
        return self._effective(self.plain_mcse)

    def interval(self, level: float = 0.95, of: str = "mean") -> tuple[Floats, Floats]:
        """Return (low, high): a confidence interval for the Monte Carlo error of each estimate.

        This is not a credible interval: it shrinks to a point as the chain grows. For a credible
        interval, ask `estimate` for quantiles.

        Args:
            level: The confidence.
            of: "mean", "sd" or "quantiles".
        """
        from scipy.special import stdtrit

        if not isinstance(level, Real):
            raise TypeError(f"level must be a number such as 0.95, not {level!r}")
        if not 0 < level < 1:
            raise ValueError(f"level must lie strictly between 0 and 1, such as 0.95, not {level}")
        if isinstance(of, str) and of == "quantiles" and self.quantiles is None:
            raise ValueError("this estimate has no quantiles; pass quantiles= to estimate")
        mcse, _, dof = self._statistics[arguments.choice(of, "of", self._statistics)]
        half = -stdtrit(dof, (1 - float(level)) / 2) * getattr(self, mcse)
        return getattr(self, of) - half, getattr(self, of) + half

    def _each_statistic(self) -> Iterator[tuple[str, Floats, Floats]]:
        """The heading, values and errors of each one, with each quantile apart."""
        for name, (mcse, labels, _) in self._statistics.items():
            values, errors = (np.atleast_2d(getattr(self, key)) for key in (name, mcse))
            yield from zip(labels, values, errors, strict=True)

    def _plain(self) -> "Estimate":
        """With the plain means in place of the means."""
        statistics = {"mean": ("mcse", ("mean",), self._plain_dof)}
        return replace(self, mean=self.plain_mean, mcse=self.plain_mcse, _statistics=statistics)

    def _rows(self, indices: Sequence[int]) -> "Estimate":
        """Only some outputs."""
        at = list(indices)
        arrays: dict[str, Any] = {
            n: a[..., at]
            for n, a in vars(self).items()
            if isinstance(a, np.ndarray) and n != "probabilities"
        }
        if self.cov is not None:
            arrays["cov"] = arrays["cov"][at]
        return replace(
            self,
            **arrays,
            names=tuple(self.names[j] for j in at),
            _statistics={n: (e, h, dof[..., at]) for n, (e, h, dof) in self._statistics.items()},
            _others={name: array[..., at] for name, array in self._others.items()},
        )

    def to_dict(self) -> dict[str, Any]:
        """Return plain Python values that strict JSON can hold: None for what is not finite."""
        result: dict[str, Any] = {
            "method": self.method,
            "draws": self.draws,
            "names": list(self.names),
        }
        for key in (*_COLUMNS, *_OPTIONAL, *self._others):
            if (array := getattr(self, key)) is not None:
                result[key] = _plain_values(array)
        controls = {of: [each._asdict() for each in own] for of, own in self.controls.items()}
        return result | {"controls": controls, "notes": list(self.notes)}

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each name.

        A quantile has the columns "5%" and "5%_mcse". `method`, `draws` and any `cov`, as nested
        lists, are in `attrs`.
        """
        try:
            import pandas
        except ImportError as error:
            raise ImportError("Estimate.to_pandas needs pandas: pip install pandas") from error
        columns = {key: np.array(getattr(self, key)) for key in _COLUMNS}
        for label, values, errors in self._each_statistic():
            if label not in _COLUMNS:
                columns |= {label: np.array(values), f"{label}_mcse": np.array(errors)}
        frame = pandas.DataFrame(columns, index=list(self.names))
        frame.attrs.update(method=self.method, draws=self.draws)
        if self.cov is not None:
            frame.attrs["cov"] = self.cov.tolist()
        return frame

    def _table(self) -> table.Table:
        columns: list[table.Column] = []
        for label, values, errors in self._each_statistic():
            columns += table.with_errors(label, "mcse", values, errors)
        if len(self._statistics) <= 2:  # else there is no room
            columns += table.with_errors(
                "plain mean", "plain mcse", self.plain_mean, self.plain_mcse
            )
        columns += [
            table.factors("ess", self.ess),
            table.factors("variance reduction", self.variance_reduction),
            table.ratios("R-hat", self.rhat),
        ]
        foot = [f"method: {self.method}; {self.draws:,} draws", _LEGEND, *self.notes]
        blocks = [columns] if self.cov is None else [columns, table.matrix(self.names, self.cov)]
        return table.Table(self.names, blocks, foot)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
