"""`Accumulator`: an estimate from draws that arrive in blocks."""

import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._chain import Chain, checked_rows, checked_values
from .._controls import method_names
from .._controls.paper.plan import make_plan
from .._estimation.conclusion import conclude
from .._estimation.pose import pose
from .._estimation.result import Estimate
from .._estimation.selection import select
from .._rows import Rows
from .._saving import pack, unpack
from .._types import Floats, Kernel, StateFunction
from . import format_1, format_2
from .fitted import Fit, FittedSums, restored
from .fitting import Sums, check_method, paper_sums
from .known import KnownSums
from .rows import joined, recorded, stretch

# Raise it whenever a release writes a pickle that earlier ones would misread, and add a migration.
_PICKLE_FORMAT = 3
# The statistical checks of `Chain` need this many draws ...
_FEWEST_AUDITED = 2_000
# ... and are given up to this many, if one block brings them.
_MOST_AUDITED = 20_000

format_1.install_names()


class Accumulator:
    """Estimates posterior means from blocks of draws, in memory that does not grow with them.

    The result is the same however the chain is cut into blocks. An accumulator follows one chain;
    give each chain its own, and merge them. It can be pickled at any point, and later releases
    will open the pickle.

    Args:
        kernel: As in `Chain`.
        proposal_cov: The sampler's proposal covariance, which must stay fixed.
        mean: The mean of a Gaussian approximation of the target, such as its mode.
        cov: Its covariance. A poor approximation costs precision, not correctness.
        method: "poisson", or "paper", whose `cov` must be proportional to `proposal_cov`.
            `from_pilot` offers the other methods, and functions of the state.
        names: One a coordinate.
        smooth: As for `Chain`. With `from_pilot`, the pilot says so.
        check: False skips the statistical checks of `Chain` on the first 2,000 draws.
    """

    __module__ = "mhcv"

    def __init__(
        self,
        kernel: str,
        proposal_cov: ArrayLike,
        *,
        mean: ArrayLike,
        cov: ArrayLike,
        method: str = "poisson",
        names: Iterable[object] | None = None,
        smooth: bool = False,
        check: bool = True,
    ) -> None:
        kernel = arguments.kernel_name(kernel)
        if arguments.choice(method, "method", method_names()) not in ("poisson", "paper"):
            raise ValueError(
                f'method must be "poisson" or "paper" for a known Gaussian; "{method}" is fitted '
                "on draws, so use Accumulator.from_pilot(chain, method)"
            )
        mean = arguments.vector(mean, "mean")
        dim = len(mean)
        proposal_cov = arguments.covariance(proposal_cov, "proposal_cov", dim)
        cov = arguments.covariance(cov, "cov", dim)
        if method == "paper":
            make_plan(kernel, proposal_cov, mean, cov)  # for its refusals
        names = arguments.coordinate_names(names, dim)
        sums = KnownSums.empty(
            method, kernel, proposal_cov, mean, cov, names, arguments.flag(smooth, "smooth")
        )
        self._start(sums, dim, kernel, proposal_cov, arguments.flag(check, "check"))

    @classmethod
    def from_pilot(
        cls,
        chain: Chain,
        method: str = "auto",
        *,
        f: StateFunction | None = None,
        quantiles: ArrayLike | None = None,
        covariance: bool = False,
        proposal_cov: ArrayLike | None = None,
        threads: int | None = None,
        check: bool = True,
    ) -> "Accumulator":
        """An empty accumulator whose controls are fitted on a stored chain of the same target.

        The pilot's draws are not part of the estimate.

        Args:
            chain: The pilot. Some tens of thousands of draws give the controls their full gain.
            method: As in `estimate`.
            f: As in `estimate`. It is pickled with the accumulator. Without it, a pilot that
                has `values` makes those the outputs, and every block must bring them.
            quantiles: As in `estimate`.
            covariance: As in `estimate`.
            proposal_cov: That of the draws to come, if it is not the pilot's. The kernel must be.
            threads: For the fit.
            check: False skips the statistical checks of `Chain` on the first 2,000 draws.
        """
        check_method(arguments.choice(method, "method", method_names()), f, quantiles, covariance)
        check = arguments.flag(check, "check")
        problem = pose(chain, f=f, quantiles=quantiles, covariance=covariance, threads=threads)
        dim = problem.draws.dim
        if chain.weights is not None:
            raise ValueError(
                "the pilot has weights, and a stream takes none; pass one without them"
            )
        proposal = None
        if proposal_cov is not None:
            proposal = arguments.covariance(proposal_cov, "proposal_cov", dim)
        sums: Sums
        if method == "paper":
            sums = paper_sums(problem, proposal)
            proposal = _own_proposal(chain) if proposal is None else proposal
        else:
            fit = Fit.of(problem, select(problem, method).announced(), on_trial=method == "auto")
            if fit.control is not None and "proposals" in fit.needs:
                proposal = _own_proposal(chain) if proposal is None else proposal
                fit = replace(fit, control=fit.control.for_proposal(proposal))
            sums = FittedSums.of(fit, problem.estimands.emptied())
        self = cls.__new__(cls)
        self._start(
            sums, dim, chain.kernel and arguments.kernel_name(chain.kernel), proposal, check
        )
        return self

    def _start(
        self, sums: Sums, dim: int, kernel: Kernel | None, proposal_cov: Floats | None, check: bool
    ) -> None:
        self._sums, self._dim, self._kernel = sums, dim, kernel
        self._proposal_cov = proposal_cov
        self._check = check  # until the statistical checks have passed
        self._unchecked: list[Rows] = []  # the latest draws, on their way to those checks
        self._last: tuple[int, Rows] | None = None  # a number of draws, and the last of them
        self._lock = threading.RLock()

    @property
    def draws(self) -> int:
        """The draws so far, those of merged chains included."""
        with self._lock:
            return self._sums.draws

    @property
    def method(self) -> str:
        """The method in use; for "auto", the one that the pilot chose."""
        return self._sums.method

    def update(
        self,
        states: ArrayLike,
        proposals: ArrayLike | None = None,
        *,
        log_ratio: ArrayLike | None = None,
        accept_prob: ArrayLike | None = None,
        log_density: ArrayLike | None = None,
        gradients: ArrayLike | None = None,
        values: Any = None,
    ) -> None:
        """Add the next (n, d) block of the chain. The arguments are those of `Chain`.

        A block that is refused leaves the accumulator unchanged.
        """
        with self._lock:
            draws = self._sums.own_draws
            # Compiled code may have pushed steps since the last block.
            last = self._last[1] if self._last and self._last[0] == draws else None
            rows = checked_rows(
                states,
                proposals,
                dim=self._dim,
                kernel=self._kernel,
                previous=last,
                offset=draws,
                log_ratio=log_ratio,
                accept_prob=accept_prob,
                log_density=log_density,
                gradients=gradients,
            )
            needs = self._sums.needs(rows)
            if "values" in needs:
                assert isinstance(self._sums, FittedSums)
                names = self._sums.estimands.outputs.names
                rows = replace(rows, values=checked_values(values, len(rows), names))
            elif values is not None:
                raise ValueError(
                    "this accumulator does not estimate values; make it with from_pilot, from a "
                    "chain that has them and with no f"
                )
            self._require(rows, needs)
            if len(rows) == 0:
                return
            unchecked = self._unchecked if last else []
            due = self._check and sum(map(len, [*unchecked, rows])) >= _FEWEST_AUDITED
            if due:
                self._audit(joined([*unchecked, stretch(rows, 0, _MOST_AUDITED)]), needs)
            self._sums.add(rows)
            self._last = draws + len(rows), joined([stretch(rows, len(rows) - 1, len(rows))])
            self._check &= not due
            self._unchecked = [*unchecked, joined([rows])] if self._check else []

    def _require(self, rows: Rows, needs: tuple[str, ...]) -> None:
        for name in needs:
            if getattr(rows, name) is None:
                other = ' (or, for "rwm", log_ratio)' if name == "log_density" else ""
                raise ValueError(
                    f'this block has no {name}, which the "{self.method}" control reads; pass '
                    f"{name}{other} with every block, or use a method that needs none"
                )

    def _audit(self, rows: Rows, needs: tuple[str, ...]) -> None:
        """Run the statistical checks. The proposal's law matters only if a control relies on it."""
        arrays: dict[str, Any] = recorded(replace(rows, values=None))
        if "proposals" in needs:
            Chain(**arrays, kernel=self._kernel, proposal_cov=self._proposal_cov)
        else:
            Chain(rows.states, log_density=rows.log_density, gradients=rows.gradients)

    def merge(self, other: "Accumulator") -> None:
        """Add the chains of `other`, which is left as it is.

        It must have the same method, and the same Gaussian or the same pilot. Later blocks
        continue this accumulator's own chain.
        """
        if not isinstance(other, Accumulator):
            raise TypeError(f"other must be an mhcv.Accumulator, not {type(other).__name__}")
        if other is self:
            raise ValueError("other is this accumulator itself; merge that of another chain")
        if other.method != self.method:
            raise ValueError(
                f'other uses the method "{other.method}" and this accumulator "{self.method}"; '
                "make both with the same arguments, or from the same pilot"
            )
        first, second = sorted((self, other), key=id)  # one order, so threads cannot deadlock
        with first._lock, second._lock:
            if type(other._sums) is not type(self._sums):
                raise ValueError(
                    "other and this accumulator must both come from one pilot, or both from one "
                    "known Gaussian"
                )
            self._sums.merge(other._sums)  # type: ignore[arg-type]

    def result(self) -> Estimate:
        """The estimate from all draws so far. It changes nothing, so ask at any time."""
        with self._lock:
            if self._sums.draws == 0:
                raise ValueError("the accumulator holds no draws yet; call update first")
            totals = self._sums.totals()
        return conclude(totals)

    def __copy__(self) -> "Accumulator":
        twin = type(self).__new__(type(self))
        with self._lock:
            twin._start(self._sums.copy(), self._dim, self._kernel, self._proposal_cov, self._check)
            twin._last = self._last
        return twin

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {
                "format": _PICKLE_FORMAT,
                "sums": self._sums.saved(),
                "dim": self._dim,
                "kernel": self._kernel,
                "proposal_cov": self._proposal_cov,
                "check": self._check,
                "last": pack(self._last),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _PICKLE_FORMAT:
            raise ValueError(
                f"this accumulator was pickled in format {state['format']}, and this mhcv reads "
                f"formats up to {_PICKLE_FORMAT}; upgrade mhcv"
            )
        sums, last = state["sums"], state["last"]
        if state["format"] == 1:
            sums, last = format_1.migrate((sums, last))
        if state["format"] <= 2:
            sums = format_2.migrate(sums)
        self._start(restored(sums), *(state[k] for k in ("dim", "kernel", "proposal_cov", "check")))
        self._last = unpack(last)

    def __repr__(self) -> str:
        return f"<mhcv.Accumulator: {self.method}, d = {self._dim}, {self.draws:,} draws>"


def _own_proposal(chain: Chain) -> Floats:
    """The proposal covariance that all the pilot's chains share."""
    assert chain.proposal_cov is not None
    if (chain.proposal_cov != chain.proposal_cov[0]).any():
        raise ValueError(
            "the pilot's chains have different proposal covariances, and this control depends on "
            "it; pass proposal_cov, that of the chain which the accumulator will follow"
        )
    return np.array(chain.proposal_cov[0])


def address(accumulator: Accumulator) -> int:
    """The address of the C accumulator inside, for compiled code that pushes steps to it."""
    if not isinstance(accumulator, Accumulator):
        raise TypeError(
            f"accumulator must be an mhcv.Accumulator, not {type(accumulator).__name__}"
        )
    if not isinstance(accumulator._sums, KnownSums):
        raise ValueError(
            "compiled code can push only to an accumulator made from a known Gaussian, or from a "
            'pilot with method="paper"; give this one blocks with update'
        )
    return int(accumulator._sums.core.address)
