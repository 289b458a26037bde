"""How much of each control to add: regressions on long sums, fitted out of fold.

Column c gets θ times its own control, plus multiples of its partner's (t, or for t itself t²) and
of the control of ‖u‖². The last two take up some of the target's skewness.

What matters is the variance of the sum of the whole chain. A control is a multiple of its column
plus noise that is soon forgotten, so sums over spans shorter than the column's autocorrelation time
show all of the noise but only part of the signal, and would give too small a θ. The part of each
control that follows its column is therefore magnified before the regression.
"""

import numpy as np

from ..._estimands import Estimands
from ..._fitting.layout import Layout
from ..._fitting.problem import Problem
from ..._types import Floats, Indices

_CONTROLS = 3
# The sums are over spans of this many autocorrelation times, if their number stays in this range.
_SPAN_TIMES = 2
_FEWEST_SPANS, _MOST_SPANS = 48, 128
# Spans that a regression needs, beyond its coefficients.
_SPARE_SPANS = 4
# The share of a control's variance that must be its own, and not that of those before it.
_DISTINCT = 1e-6


def partners_of(estimands: Estimands) -> Indices:
    """The partner of each column."""
    partners = estimands.factors[:, 0].copy()
    partners[estimands.means] += len(estimands.outputs)
    return partners


def _regressors(controls: Floats, partners: Indices) -> list[Floats]:
    own = controls[..., :-1]
    return [own, own[..., partners], np.broadcast_to(controls[..., -1:], own.shape)]


def combine(controls: Floats, weights: Floats, partners: Indices) -> Floats:
    """The correction, from (n, columns + 1) sums of the controls and (3, columns) weights.

    Each of the n may have its own weights, in an axis between those two.
    """
    total = np.zeros_like(controls[:, :-1])
    with np.errstate(invalid="ignore", over="ignore"):
        for weight, control in zip(weights, _regressors(controls, partners), strict=True):
            total += np.where(weight == 0, 0.0, weight * control)
    return total


def _ratio(top: Floats, bottom: Floats) -> Floats:
    ratio: Floats = np.divide(top, bottom, out=np.zeros_like(bottom), where=bottom > 0)
    return ratio


def _dot(a: Floats, b: Floats) -> Floats:
    sums: Floats = np.einsum("i...,i...->...", a, b)
    return sums


def _centred(sums: Floats, counts: Floats) -> Floats:
    centred: Floats = sums - counts[..., None] * (sums.sum(axis=0) / counts.sum(axis=0)[..., None])
    return centred


def _fit(
    estimands: Estimands, plain: Floats, controls: Floats, counts: Floats, magnify: Floats
) -> Floats:
    """The weights (3, fits, columns), from sums over spans of `counts` draws, (spans, fits).

    The spans that a fit lacks come last, and hold zeros.
    """
    plain, weights = _centred(plain, counts), np.zeros((_CONTROLS, *plain.shape[1:]))
    gain, residual = _ratio(magnify - 1, _dot(plain, plain)), magnify * plain
    # Each control is made orthogonal to those before it; its recipe says what it then is.
    earlier: list[tuple[Floats, Floats]] = []
    regressors = _regressors(_centred(controls, counts), partners_of(estimands))
    for x, recipe in zip(regressors, np.eye(_CONTROLS)[:, :, None, None], strict=True):
        x = whole = x + gain * _dot(x, plain) * plain
        for other, its_recipe in earlier:
            overlap = _ratio(_dot(x, other), _dot(other, other))
            x, recipe = x - overlap * other, recipe - overlap * its_recipe
        x = x * (_dot(x, x) > _DISTINCT * _dot(whole, whole))
        slope = -_ratio(_dot(x, residual), _dot(x, x))
        residual = residual + slope * x
        # A negative θ is noise, since G rises with its column.
        weights += (slope if earlier else np.maximum(slope, 0)) * recipe
        earlier.append((x, recipe))
    return weights


def _spans(layout: Layout, autocorr_time: float) -> tuple[Indices, Indices]:
    """The first batch of each span, and its fold."""
    total = layout.batching.starts[-1]
    wanted = _SPAN_TIMES * autocorr_time / layout.length
    length = max(min(wanted, total / _FEWEST_SPANS), total / _MOST_SPANS, 1)
    first = (layout.batching.starts[:-1, None] + layout.fold_batches[:, :-1]).ravel()
    sizes = np.diff(layout.fold_batches).ravel()
    parts = np.maximum(np.round(sizes / length), sizes > 0).astype(np.intp)
    owner = np.repeat(np.arange(len(parts)), parts)
    within = np.arange(len(owner)) - (np.cumsum(parts) - parts)[owner]
    return first[owner] + within * sizes[owner] // parts[owner], owner % layout.folds


def _magnification(problem: Problem, own: Floats, starts: Indices, counts: Floats) -> Floats:
    """How much more of the column's standard error than of the noise's the spans fail to show."""
    y, x = (_centred(np.add.reduceat(sums, starts), counts) for sums in (problem.plain, own))
    slope, plain = _ratio(_dot(x, y), _dot(y, y)), problem.plain_errors
    noise = x - slope * y
    noise_error = problem.batching.errors(own - slope * problem.plain, plain.autocorr_time).error
    ratio = _ratio(plain.error**2 * _dot(noise, noise), noise_error**2 * _dot(y, y))
    magnify: Floats = np.sqrt(np.fmax(ratio, 1))
    return magnify


def cross_fit(problem: Problem, controls: Floats) -> tuple[Floats, Floats]:
    """The correction's batch sums, each fold weighted by the others; and the weights of all."""
    layout, time = problem.layout, problem.plain_errors.autocorr_time
    estimands, partners = problem.estimands, partners_of(problem.estimands)
    starts, fold_of = _spans(
        layout, float(np.median(np.nan_to_num(time[: estimands.squares.stop])))
    )
    y, x, counts = (
        np.add.reduceat(a, starts) for a in (problem.plain, controls, layout.batching.counts)
    )
    magnify = _magnification(problem, controls[:, :-1], starts, counts)

    # A fit without each fold, and last one with all.
    kept = fold_of[:, None] != np.arange(layout.folds + 1)
    able = kept.sum(axis=0) >= _CONTROLS + 1 + _SPARE_SPANS
    rows = np.sort(np.where(kept, np.arange(len(kept))[:, None], len(kept)), axis=0)[:, able]
    y, x, counts = (np.concatenate([a, np.zeros_like(a[:1])])[rows] for a in (y, x, counts))
    weights = np.zeros((_CONTROLS, layout.folds + 1, estimands.width))
    weights[:, able] = _fit(estimands, y, x, counts, magnify)
    folds = np.repeat(fold_of, np.diff(starts, append=len(controls)))
    return combine(controls, weights[:, folds], partners), weights[:, -1]
