"""`Chain.reweighted`: importance sampling from one posterior to another."""

import copy
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._chain import Chain
from .._chain.catalog import Catalog
from .._chain.held import Held
from .._chain.named import NamedFunction, Source, applied, by_chain
from .._chain.per_chain import is_list, joined, number_array, read_only
from .._chain.record import Record
from .._chain.values import Values
from .._chain.weights import draw_weights, from_logs
from .._errors import listed, warn
from .._types import Floats
from .conclusion import conclude
from .estimate import totals_of
from .strays import uneven


def _at_rows(chain: Chain, log_ratio: ArrayLike | NamedFunction) -> Floats:
    """One number for each stored row, of all chains end to end."""
    lengths = chain._record.lengths()
    if callable(log_ratio):
        logs = applied(log_ratio, Source.of(chain), "log_ratio")
        logs = logs[:, 0] if logs.shape[1:] == (1,) else logs
    elif is_list(log_ratio) and list(map(np.size, parts := list(log_ratio))) == lengths:  # type: ignore[arg-type]
        logs = np.concatenate([number_array(part, "log_ratio") for part in parts], axis=None)
    else:
        logs = number_array(log_ratio, "log_ratio")
        # A flat array of several chains could be in either order.
        if logs.shape == (len(lengths), lengths[0]) or (logs.ndim == 1 and len(lengths) == 1):
            logs = logs.ravel()
        elif logs.ndim == 1:
            logs = logs[None]
    if logs.shape != (sum(lengths),):
        wanted = (len(lengths), lengths[0]) if len(set(lengths)) == 1 else lengths
        raise ValueError(
            f"log_ratio must have a number for each row of each chain, {wanted}, but has "
            f"{logs.size:,} in the shape {np.squeeze(logs).shape}; compute it from chain.states, "
            "or pass a function"
        )
    if logs.dtype.kind == "b":
        raise TypeError("log_ratio is a log, not a flag; for a cut, use np.where(kept, 0, -np.inf)")
    if chain.weights is not None:  # a row of no weight may hold anything
        logs = np.where(np.concatenate(list(chain.weights)) > 0, logs, -np.inf)
    if not (logs < np.inf).all():
        raise ValueError("log_ratio is NaN or +inf at some rows; where it rules one out, use -inf")
    if np.isneginf(logs).all():
        raise ValueError("log_ratio is -inf at every row, so no draw is left")
    return logs.astype(np.float64)


def _evidence_ratio(chain: Chain, logs: Floats) -> tuple[float, float]:
    """The ratio is the mean of exp(log_ratio) under the old posterior."""
    twin = copy.copy(chain)
    twin._values = Values({"ratio": by_chain(from_logs([logs])[0], chain)})
    result = conclude(totals_of(twin, "plain", threads=1), quiet=True)
    return float(np.log(result.mean[0]) + logs.max()), float(result.mcse[0] / result.mean[0])


def _density(chain: Chain, log_ratio: ArrayLike | NamedFunction) -> Held | None:
    """The new density as a function, if the ratio is one and the table is the states."""
    old = chain._density
    if old is None or not callable(log_ratio) or chain._labels.unconstrained:
        return None

    def log_density(states: Floats) -> Floats:
        levels = np.array(old(states), dtype=float)
        if (live := levels > -np.inf).any():
            source = Source.of_block(Catalog.flat(chain.names), states[live], states[live])
            levels[live] += applied(log_ratio, source, "log_ratio").ravel()
        return levels

    return Held(log_density)


def reweighted(chain: Chain, log_ratio: ArrayLike | NamedFunction, smooth: bool) -> Chain:
    logs, old = _at_rows(chain, log_ratio), chain._record
    ratios = list(by_chain(logs, chain))
    with np.errstate(divide="ignore"):
        before = [0.0] * len(ratios) if old.weights is None else list(map(np.log, old.weights))
    weights = from_logs([each + more for each, more in zip(ratios, before, strict=True)])
    rows = {"weights": weights}
    if old.log_density is not None:
        rows["log_density"] = [a + b for a, b in zip(old.log_density, ratios, strict=True)]
    kept = Record(old.states, counts=old.counts, divergent=old.divergent)
    new = copy.copy(chain)
    vars(new).pop("accept_prob", None)
    new._record = replace(kept, **{name: read_only(joined(each)) for name, each in rows.items()})
    new.kernel = new.proposal_cov = new._limits = None
    new._smooth, new._density = smooth, _density(chain, log_ratio)
    if empty := [number for number, each in enumerate(weights) if not each.any()]:
        new = new.drop(empty)
        new._notes += (f"left out for having no weight: chain {listed(list(map(str, empty)))}",)
    for message in uneven(np.concatenate(draw_weights(new._record))):
        warn(message)
    new.log_evidence_ratio = _evidence_ratio(chain, logs)
    return new
