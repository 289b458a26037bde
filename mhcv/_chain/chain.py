"""The record of an MCMC run."""

import copy
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, SupportsIndex, TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import column_names, coordinate_names, count, flag, kernel_name
from .._errors import warn
from .._proposal import law_of, shown
from .._types import Floats, Kernel
from .archive import FilePath
from .bounds import box
from .checks.alignment import check_axes
from .checks.exact import Tally, scan
from .checks.statistical import check_statistics
from .derived import Derivation
from .files import read_chain, write_chain
from .from_blackjax import blackjax_arguments
from .held import Held
from .labels import Labels
from .named import NamedFunction
from .per_chain import PerChain, joined, kept_chains, read_only, source_numbers
from .record import Record, proposal_covariances, shaped_record
from .to_arviz import inference_data
from .values import Values, shaped_values, value_labels
from .weights import check_weights


class Chain:
    """The draws of one or more chains, and what the sampler knew at each.

    Row i holds the state x_i, the point y_i proposed *from* x_i, the log ratio of that move, and
    the log density and its gradient at x_i. So `states[i + 1]` is `states[i]` or `proposals[i]`.
    Floating arrays are not copied: do not write to them afterwards.

    Args:
        states: (draws,), (draws, d) or (chains, draws, d), or a list of chains of unequal length.
        proposals: every proposed point, accepted or not, shaped like `states`.
        kernel: "rwm", "mala", or "gi-mala" and its γ, as in "gi-mala 0.5"; required with proposals.
        proposal_cov: the proposal's covariance, as a variance, a diagonal, a matrix or one matrix
            a chain; required with proposals. MALA's mean is x + proposal_cov @ gradient / 2.
        log_ratio: the Metropolis-Hastings log ratio of each move. NaN counts as a rejection.
        accept_prob: min(1, exp(log_ratio)), if the ratio itself was not kept.
        log_density: at each state, up to a constant.
        gradients: of the log density at each state; required for MALA's proposals.
        values: recorded outputs, which an estimate reports in place of the states: a mapping from
            names to (chains, draws, ...) arrays, an xarray Dataset, or a DataFrame for each chain.
        counts: how many steps the chain stayed at each row, in whole numbers.
        weights: importance weights of the rows, at any scale, for a reweighted chain or for
            independent points such as a nested sampler's. `log_density` and `gradients` are then
            those of the weighted target.
        divergent: a flag for each draw.
        bounds: (low, high) of a box prior, each a number or one a coordinate.
        smooth: True declares that the density has no wall, jump or hidden mass inside `bounds`,
            which narrows the error bars.
        independent: False if the chains are an ensemble's walkers.
        names: one a coordinate; by default a DataFrame's columns, or x[0], x[1] and so on.
        check: False skips the statistical checks of the input.

    The attributes have the same names, always have the chain axis, and are None where nothing was
    recorded. If the chains differ in length, those with rows are tuples of one array a chain.

    Example:
        >>> x = np.random.default_rng(0).standard_normal((4, 1000, 2))
        >>> chain = mhcv.Chain(x, gradients=-x, values={"scale": np.exp(x[..., 0])})
        >>> mhcv.estimate(chain).names
        ('scale',)
    """

    __module__ = "mhcv"

    _record: Record
    _checked: bool = True
    _unscanned: bool = False  # its rows have yet to be checked; see `unscanned_chain`
    _values: Values | None = None
    _labels: Labels = Labels()
    _derivation: Derivation | None = None  # only while an estimate has `derived` rows
    _smooth: bool = False
    _rounding: float = 0.0  # of a density that was sampled in single precision, in sds
    _unordered: bool = False  # its weighted rows are known to be independent points
    _density: Held | None = None
    # Those of recorded values, by name, if the files state the whole prior; or else None.
    _limits: Mapping[str, tuple[float, float]] | None = None
    _notes: tuple[str, ...] = ()  # what `read` has to say, for the foot of an estimate's table
    _evidence_notes: tuple[str, ...] = ()  # and of constants that the log density may lack
    _left_out: tuple[int, ...] = ()  # the chains that were dropped, as their source numbers them
    log_evidence_ratio: tuple[float, float] | None = None
    kernel: Kernel | None
    proposal_cov: Floats | None
    bounds: tuple[Floats, Floats] | None
    independent: bool
    names: tuple[str, ...]

    def __init__(
        self,
        states: ArrayLike,
        proposals: ArrayLike | None = None,
        *,
        kernel: str | None = None,
        proposal_cov: ArrayLike | None = None,
        log_ratio: ArrayLike | None = None,
        accept_prob: ArrayLike | None = None,
        log_density: ArrayLike | None = None,
        gradients: ArrayLike | None = None,
        values: Any = None,
        counts: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        divergent: ArrayLike | None = None,
        bounds: Sequence[Any] | Floats | None = None,
        smooth: bool = False,
        independent: bool = True,
        names: Iterable[object] | None = None,
        check: bool = True,
    ) -> None:
        check = flag(check, "check")
        record = shaped_record(
            {
                "states": states,
                "proposals": proposals,
                "log_ratio": log_ratio,
                "accept_prob": accept_prob,
                "log_density": log_density,
                "gradients": gradients,
                "counts": counts,
                "weights": weights,
                "divergent": divergent,
            }
        )
        lengths, dim = record.lengths(), record.dim
        chains, draws, unequal = len(lengths), max(lengths), len(set(lengths)) > 1
        if draws == 0:
            raise ValueError("states is empty: it has no draws; was all of it dropped as warm-up?")
        if record.weights is not None:
            check_weights(record.weights)
        self.kernel = None if kernel is None else shown(kernel)
        self.independent = flag(independent, "independent")
        self._smooth = flag(smooth, "smooth")
        if proposals is not None:
            _require_proposal_law(self.kernel, proposal_cov, gradients)
        if not self.independent:
            _require_one_length(record.steps())
        # The axes are checked before anything whose shape depends on d. Unequal lengths, counts
        # and weights show which axis is time.
        plain = not unequal and counts is None and weights is None
        if check and (proposals is None or draws == 1) and plain:
            check_axes(record.states)
        self._values = None if values is None else shaped_values(values, lengths)
        self._labels = value_labels(values)
        self.bounds = None if bounds is None else box(bounds, record.states)
        tally = None if self._unscanned else scan(record, self.bounds)
        self.proposal_cov = (
            None if proposal_cov is None else proposal_covariances(proposal_cov, chains, dim)
        )
        if names is None:
            names = column_names(cast(Any, states)[0] if unequal else states)
        self.names = coordinate_names(names, dim)
        self._record, self._checked = record, check
        if tally is not None:
            self._accept(tally)

    def _accept(self, tally: Tally) -> None:
        """The checks that follow those of every row."""
        if tally.clipped:
            # Estimators read a log ratio as a difference of log densities, which these are not.
            acceptance = self._record.acceptance()
            self._record = replace(self._record, log_ratio=None, accept_prob=acceptance)
        if self._checked:
            law = None if self.kernel is None else law_of(self.kernel)
            check_statistics(self._record, tally, law, self.proposal_cov)
        self._unscanned = False

    @property
    def states(self) -> PerChain:
        """(chains, draws, d)."""
        return self._record.states

    @property
    def proposals(self) -> PerChain | None:
        """(chains, draws, d)."""
        return self._record.proposals

    @property
    def gradients(self) -> PerChain | None:
        """(chains, draws, d)."""
        return self._record.gradients

    @property
    def log_density(self) -> PerChain | None:
        """(chains, draws)."""
        return self._record.log_density

    @property
    def log_ratio(self) -> PerChain | None:
        """(chains, draws)."""
        return self._record.log_ratio

    @cached_property
    def accept_prob(self) -> PerChain | None:
        """(chains, draws): as recorded, or else worked out from `log_ratio`."""
        return self._record.acceptance()

    @property
    def values(self) -> Mapping[str, PerChain] | None:
        """A read-only mapping from each name to its (chains, draws, ...) array."""
        return self._values

    @property
    def counts(self) -> PerChain | None:
        """(chains, draws), in int64. The other attributes keep one row for each count."""
        return self._record.counts

    @property
    def weights(self) -> PerChain | None:
        """(chains, draws), at the scale at which they were given."""
        return self._record.weights

    @property
    def divergent(self) -> PerChain | None:
        """(chains, draws), boolean."""
        return self._record.divergent

    @property
    def smooth(self) -> bool:
        """Whether the density was declared positive and smooth everywhere inside `bounds`."""
        return self._smooth

    def drop(self, chains: SupportsIndex | Iterable[SupportsIndex]) -> "Chain":
        """A new `Chain` without these chains or walkers; the others are numbered again from 0."""
        kept = kept_chains(chains, len(self.states), "chains")

        def rest(arrays: Mapping[str, PerChain]) -> dict[str, PerChain]:
            return {name: read_only(joined([a[c] for c in kept])) for name, a in arrays.items()}

        result = copy.copy(self)
        vars(result).pop("accept_prob", None)
        total = len(self.states)
        gone = source_numbers(set(range(total)).difference(kept), total, self._left_out)
        result._left_out = tuple(sorted([*self._left_out, *gone]))
        result.log_evidence_ratio = None  # which was of all chains
        result._record = Record(**rest(self._record.arrays()))
        result._values = None if self._values is None else Values(rest(self._values))
        if (cov := self.proposal_cov) is not None:
            # One matrix that all chains share stays one matrix.
            matrices = cov[:1] if cov.strides[0] == 0 else cov[kept]
            result.proposal_cov = np.broadcast_to(matrices, (len(kept), *cov.shape[1:]))
        return result

    def reweighted(self, log_ratio: ArrayLike | NamedFunction, *, smooth: bool = False) -> "Chain":
        """The chain for a new prior or an added likelihood.

        Its `log_evidence_ratio` is the log of the new evidence over the old, and the error of that.
        Its log densities are those of the new target. Gradients and proposals belong to the old
        one, and are left out.

        Args:
            log_ratio: The log of the new density over the old at each row, which may be -inf: a
                (chains, draws) array, or a function of `p` as for `derived`.
            smooth: Declares the new density smooth, as for `Chain`.
        """
        from .._estimation.reweighting import reweighted

        return reweighted(self, log_ratio, flag(smooth, "smooth"))

    def save(self, path: FilePath) -> None:
        """Write an .npz file at exactly `path`, replacing any file there in one step."""
        others = {
            "values": self.values,
            "kernel": self.kernel and kernel_name(self.kernel),
            "proposal_cov": self.proposal_cov,
            "bounds": self.bounds,
            "smooth": self.smooth or None,
            "limits": None if self._limits is None else json.dumps(self._limits),
            "labels": None if self._labels == Labels() else self._labels.to_json(),
            "unordered": self._unordered or None,
            "rounding": self._rounding or None,
            "log_evidence_ratio": self.log_evidence_ratio,
            "independent": self.independent,
            "names": self.names,
            "check": None if self._checked else False,
        }
        write_chain(path, self._record.arrays() | others)

    @classmethod
    def load(cls, path: FilePath, *, check: bool = True) -> "Chain":
        """Read a file from `save`, or from `numpy.savez` with the arguments of `Chain` as keys.

        Nothing is unpickled. The statistical checks run unless `check` is False, here or in the
        chain that was saved. Other keys are used, refused or named in a warning.
        """
        arguments, renamed, warnings = read_chain(path)
        for message in warnings:
            warn(message)
        if not flag(check, "check"):
            arguments["check"] = False
        limits, labels = arguments.pop("limits", None), arguments.pop("labels", Labels())
        unordered, rounding = arguments.pop("unordered", False), arguments.pop("rounding", 0.0)
        ratio = arguments.pop("log_evidence_ratio", None)
        try:
            chain = cls(**arguments)
        except ValueError as error:
            if renamed:
                keys = " and ".join(f"{key!r} as {name}" for name, key in renamed.items())
                error.args = (f"{error} (reading the file's {keys})",)
            raise
        chain._limits, chain._labels, chain._unordered = limits, labels, unordered
        chain._rounding, chain.log_evidence_ratio = rounding, ratio
        chain._notes = tuple(f"warning: {message}" for message in warnings)
        return chain

    @classmethod
    def from_emcee(
        cls,
        sampler: Any,
        *,
        discard: int = 0,
        thin: int = 1,
        drop: SupportsIndex | Iterable[SupportsIndex] = (),
        bounds: Sequence[Any] | Floats | None = None,
        smooth: bool = False,
        names: Iterable[object] | None = None,
        check: bool = True,
    ) -> "Chain":
        """Read the states and log densities of a finished emcee sampler or backend.

        `discard` and `thin` are emcee's. The walkers become chains with `independent=False`.
        Those in `drop` are left out before any check. `names` defaults to the sampler's
        `parameter_names`.
        """
        from .._readers.emcee import is_sampler
        from .._readers.read import read

        if not is_sampler(sampler):
            raise TypeError(
                f"sampler must be an emcee sampler or backend, not {type(sampler).__name__}; for a "
                "file, pass emcee.backends.HDFBackend(path, read_only=True)"
            )
        chain = read(
            sampler,
            discard=count(discard, "discard", 0),
            thin=thin,
            drop=cast(Any, drop),
            bounds=bounds,
            smooth=smooth,
            names=names,
            check=check,
        )
        chain._values = None  # its rows are the parameters, with no blobs
        return chain

    @classmethod
    def from_blackjax(
        cls,
        log_density: Callable[[Any], Any],
        start: Any,
        draws: int,
        *,
        key: Any,
        sigma: ArrayLike | None = None,
        step_size: float | None = None,
        chains: int = 4,
        warmup: int = 0,
        bounds: Sequence[Any] | Floats | None = None,
        smooth: bool = False,
        names: Iterable[object] | None = None,
        check: bool = True,
    ) -> "Chain":
        """Run BlackJAX's RWM or MALA, and record the proposals that its `info` leaves out.

        Args:
            log_density: a JAX function of one position.
            start: a position: a (d,) array or a pytree, which the chain holds flattened.
            draws: steps recorded in each chain, after `warmup` steps that are not. Nothing adapts.
            key: a JAX random key.
            sigma: runs `normal_random_walk`: a standard deviation, one for each coordinate, or a
                square root L of the proposal's covariance L @ L.T.
            step_size: runs `mala`, whose proposal has the variance 2 * step_size.

        The other arguments are those of `Chain`.
        """
        run = blackjax_arguments(log_density, start, draws, key, sigma, step_size, chains, warmup)
        if names is not None:
            run["names"] = names
        return cls(**run, bounds=bounds, smooth=smooth, check=check)

    def to_arviz(self) -> Any:
        """Export to ArviZ: an InferenceData for 0.x, and a DataTree for 1.x.

        `posterior` has the values, and `unconstrained_posterior` the states; without values,
        `posterior` has the states. Arrays are whole, with their labels, and one called `log_lik`
        is in `log_likelihood`. `sample_stats` has `lp`, `acceptance_rate` and `diverging`.
        Rows are repeated by their counts. Weighted ones are resampled, and shorter chains end in
        NaN, each with a warning. The attributes of `posterior` keep `bounds` and `independent`.
        """
        return inference_data(self)

    def __repr__(self) -> str:
        steps, dim = self._record.steps(), self._record.dim
        unit = ("chain" if self.independent else "walker") + "s" * (len(steps) != 1)
        draws = " to ".join(f"{n:,}" for n in sorted({min(steps), max(steps)}))
        kernel = f", {self.kernel}" if self.kernel else ""
        recorded = ", ".join(self._record.arrays()) + ", values" * (self.values is not None)
        return f"<mhcv.Chain: {len(steps)} {unit} of {draws} draws, d = {dim}{kernel}; {recorded}>"


def _require_one_length(steps: list[int]) -> None:
    if min(steps) != max(steps):
        raise ValueError(
            "independent=False is for an ensemble's walkers, which move in step, but these have "
            f"from {min(steps):,} to {max(steps):,} steps; cut them to one length, or leave it out "
            "if they are separate runs"
        )


def _require_proposal_law(kernel: Kernel | None, proposal_cov: object, gradients: object) -> None:
    if kernel is None:
        raise ValueError("proposals need kernel: 'rwm' or 'mala', whichever made them")
    if proposal_cov is None:
        raise ValueError("proposals need proposal_cov: the covariance that they were drawn with")
    if law_of(kernel).langevin and gradients is None:
        raise ValueError(
            f"kernel={kernel!r} needs gradients: that of the log density at each state"
        )


def are_arguments(source: object) -> TypeGuard[dict[str, Any]]:
    """Whether it is a dict of the arguments of `Chain`."""
    return isinstance(source, dict) and "states" in source


def unscanned_chain(arguments: Mapping[str, Any]) -> Chain:
    """A `Chain` whose rows are left for the pass that reads them to `Scan`, and then `_accept`."""
    chain = Chain.__new__(Chain)
    chain._unscanned = True
    Chain.__init__(chain, **arguments)
    return chain


def trusted_chain(
    states: PerChain,
    proposals: PerChain | None = None,
    *,
    kernel: Kernel | None = None,
    proposal_cov: Floats | None = None,
    bounds: tuple[Floats, Floats] | None = None,
    smooth: bool = False,
    rounding: float = 0.0,
    independent: bool = True,
    names: tuple[str, ...] | None = None,
    values: Mapping[str, PerChain] | None = None,
    **others: PerChain | None,
) -> Chain:
    """A `Chain` from arguments that already have the shapes of its attributes, with no checks."""
    arrays = {"states": states, "proposals": proposals, **others}
    chain = Chain.__new__(Chain)
    chain._record = Record(**{k: read_only(a) for k, a in arrays.items() if a is not None})
    chain._values = None if values is None else Values(values)
    chain.kernel = kernel and shown(kernel)
    chain.proposal_cov = None if proposal_cov is None else read_only(proposal_cov)
    chain.bounds = bounds
    chain._smooth, chain._rounding = smooth, rounding
    chain.independent = independent
    chain.names = coordinate_names(None, chain._record.dim) if names is None else tuple(names)
    return chain
