"""`Estimate`: posterior summaries with their Monte Carlo errors."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np

from .. import _arguments as arguments
from .._chain.catalog import Catalog
from .._estimands import Report
from .._names import rows_named
from .._types import Floats, Indices
from . import latex, table

# In the order of a DataFrame's columns. Those of any further statistic follow.
_COLUMNS = (
    *("mean", "mcse", "sd", "plain_mean", "plain_mcse", "variance_reduction", "rhat"),
    *("sd_mcse", "ess", "plain_ess", "ess_bulk", "ess_tail"),
)
_OPTIONAL = ("probabilities", "quantiles", "quantile_mcse", "plain_quantiles", "cov")
_LEGEND = "each mcse is the Monte Carlo error of the number to its left, not its posterior spread"

# Beyond this many rows, a table on a screen has only this many at each end.
_MOST_SHOWN, _AT_EACH_END = 60, 10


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

    An output that is not finite at every draw has NaN throughout. `result["tau"]` has the same
    attributes for one row or one array, and `result[["tau", "theta"]]` is an estimate of those.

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
    _source: Catalog | None = None  # if the chain knew more of the rows than their names

    @classmethod
    def _of(cls, reports: Sequence[Report], **known: Any) -> "Estimate":
        others = {name: array for report in reports for name, array in report.arrays.items()}
        known |= {f.name: others.pop(f.name) for f in fields(cls) if f.name in others}
        statistics = {n: (*each,) for report in reports for n, each in report.statistics.items()}
        return cls(**known, _statistics=statistics, _others=others)

    @classmethod
    def _joined(cls, parts: Sequence["Estimate"]) -> "Estimate":
        """The rows of several estimates from one chain, which have no covariance."""
        first, names = parts[0], tuple(name for part in parts for name in part.names)
        if len(parts) == 1:
            return first
        shares: dict[str, Counter[tuple[str, str]]] = {name: Counter() for name in first.controls}
        for part in parts:
            for name, uses in part.controls.items():
                for use in uses:
                    shares[name][use[:2]] += use.share * len(part.names) / len(names)  # type: ignore[assignment]
        arrays: dict[str, Any] = {n: np.hstack([vars(p)[n] for p in parts]) for n in first._by_row}
        return replace(
            first,
            **arrays,
            names=names,
            method=next((part.method for part in parts if part.method != "plain"), "plain"),
            controls={
                n: tuple(ControlUse(*key, x) for key, x in own.items()) for n, own in shares.items()
            },
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            _statistics={
                n: (e, h, np.hstack([part._statistics[n][2] for part in parts]))
                for n, (e, h, _) in first._statistics.items()
            },
            _others={n: np.hstack([part._others[n] for part in parts]) for n in first._others},
        )

    @property
    def _by_row(self) -> list[str]:
        """The arrays whose last axis is the outputs."""
        return [
            n for n, a in vars(self).items() if isinstance(a, np.ndarray) and n != "probabilities"
        ]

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

    @cached_property
    def _catalog(self) -> Catalog:
        known = self._source is not None and self._source.names == self.names
        return self._source if self._source and known else Catalog.flat(self.names)

    @overload
    def __getitem__(self, name: str) -> "Row": ...
    @overload
    def __getitem__(self, name: list[str]) -> "Estimate": ...
    def __getitem__(self, name: str | list[str]) -> "Row | Estimate":
        if isinstance(name, str):
            return Row(self, self._catalog.rows(name))
        if not (isinstance(name, list) and name and all(isinstance(n, str) for n in name)):
            raise TypeError(
                f"an estimate takes a name or a list of names, not {name!r}; for a position, index "
                "an attribute, as in result.mean[0]"
            )
        try:
            return self._rows(rows_named(name, self.names, "the name"))
        except ValueError as error:
            raise KeyError(str(error)) from None

    def __contains__(self, name: object) -> bool:
        return name in self._catalog

    __iter__ = None  # or Python would try result[0], result[1] and so on

    def _ipython_key_completions_(self) -> list[str]:
        return list(self._catalog.variables)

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

    def _rows(self, indices: Iterable[int]) -> "Estimate":
        """Only some outputs."""
        at = list(indices)
        arrays: dict[str, Any] = {n: vars(self)[n][..., at] for n in self._by_row}
        if self.cov is not None:
            arrays["cov"] = arrays["cov"][at]
        return replace(
            self,
            **arrays,
            names=tuple(self.names[j] for j in at),
            _statistics={n: (e, h, dof[..., at]) for n, (e, h, dof) in self._statistics.items()},
            _others={name: array[..., at] for name, array in self._others.items()},
            _source=self._catalog.chosen(at),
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

    def _columns(self) -> dict[str, Floats]:
        """Every number of each row, by its heading."""
        columns = {key: np.array(getattr(self, key)) for key in _COLUMNS}
        for label, values, errors in self._each_statistic():
            if label not in _COLUMNS:
                columns |= {label: np.array(values), f"{label}_mcse": np.array(errors)}
        return columns

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each name.

        A quantile has the columns "5%" and "5%_mcse". `method`, `draws` and any `cov`, as nested
        lists, are in `attrs`.
        """
        try:
            import pandas
        except ImportError as error:
            raise ImportError("Estimate.to_pandas needs pandas: pip install pandas") from error
        frame = pandas.DataFrame(self._columns(), index=list(self.names))
        frame.attrs.update(method=self.method, draws=self.draws)
        if self.cov is not None:
            frame.attrs["cov"] = self.cov.tolist()
        return frame

    def to_xarray(self) -> Any:
        """Return a Dataset with each variable whole, on its own dimensions and their labels.

        The first dimension, "statistic", has the columns of `to_pandas`. `method`, `draws` and
        the `notes`, a line each, are in `attrs`.
        """
        from .to_xarray import dataset

        facts = {"method": self.method, "draws": self.draws, "notes": "\n".join(self.notes)}
        return dataset(self._catalog, self._columns(), facts)

    def to_latex(self, *, digits: int = 6, symbols: Mapping[str, str] | None = None) -> str:
        """Return a `tabular` of the means, their errors, the sds and any quantiles.

        Each number ends at the first digit of its Monte Carlo error. The table needs no package,
        and any warnings are comments above it.

        Args:
            digits: The most significant digits of a row's sd, with which the row's other numbers
                end. 2 is usual in a paper.
            symbols: LaTeX for some rows or arrays, as in {"sigma": r"\\sigma"}. By default a row
                has the symbol that its files gave, or else its name as text.
        """
        finest = latex.last_places(self.sd, arguments.count(digits, "digits"))
        columns = [latex.column(*each, finest) for each in self._each_statistic()]
        columns.insert(1, latex.errors("MCSE", self.mcse))
        warnings = [note for note in self.notes if note.startswith("warning: ")]
        return latex.tabular(self.names, latex.symbols(self._catalog, symbols), columns, warnings)

    def to_string(self) -> str:
        """Return the table with every row. A printed one of over 60 rows has only its ends."""
        return self._table().text()

    def _short_table(self) -> table.Table:
        if (count := len(self.names)) <= _MOST_SHOWN:
            return self._table()
        ends = self._rows([*range(_AT_EACH_END), *range(count - _AT_EACH_END, count)])._table()
        line = f"{len(ends.names)} of {count:,} rows are shown; to_string() or a pipe has them all"
        return replace(ends, gap=_AT_EACH_END, foot=[line, *ends.foot])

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
        return self._short_table().text()

    def _repr_html_(self) -> str:
        return self._short_table().html()


class Row:
    """`result[name]`: the attributes and methods of an `Estimate`, for one row or one array.

    A number of a row is a float, and that of an array has the array's shape, with NaN where `only`
    left an entry out. Quantiles have their own axis first, and `cov` has the shape twice.
    """

    def __init__(self, whole: Estimate, rows: Indices) -> None:
        self._present = np.asarray(rows >= 0)
        self._own = whole._rows(rows[self._present].tolist())

    def _shaped(self, array: Floats) -> Any:
        result = np.full((*array.shape[:-1], *self._present.shape), np.nan)
        result[..., self._present] = array
        return result if result.ndim else float(result)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(f"'Row' object has no attribute {name!r}")
        value = getattr(self._own, name)
        if not isinstance(value, np.ndarray) or name == "probabilities":
            return value
        return self._shaped(np.moveaxis(self._shaped(value), 0, -1) if name == "cov" else value)

    def __dir__(self) -> list[str]:
        return [name for name in dir(self._own) if not name.startswith("_")]

    def interval(self, level: float = 0.95, of: str = "mean") -> tuple[Any, Any]:
        """See `Estimate.interval`."""
        low, high = self._own.interval(level, of)
        return self._shaped(low), self._shaped(high)

    def __repr__(self) -> str:
        return repr(self._own)

    def _repr_html_(self) -> str:
        return self._own._repr_html_()
