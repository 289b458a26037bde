"""How much of each control to add: shrunken regressions on long sums, fitted out of fold.

Column c gets θ times its own control, plus multiples of its partner's (t and t² are partners) and
of the control of ‖u‖². The last two take up some of the target's skewness.
"""

import numpy as np

from ..._types import Floats, Indices
from ..layout import Layout

# The sums are over spans of this many autocorrelation times, as long as that leaves so many spans.
_SPAN_MEMORIES = 2
_FEWEST_SPANS = 48
# A coefficient moves from its prior value by the share 1 − _EVIDENCE / t², if that is positive.
_EVIDENCE = 2.0
# Heavy tails need θ of up to about 5. A negative θ is noise, since G rises with its column.
_LARGEST_THETA = 10.0
# The share of a control's variance that must be its own, and not that of those before it.
_DISTINCT = 1e-6
# Spans that a regression needs, beyond its coefficients, for its standard errors to mean anything.
_SPARE_SPANS = 4
_CONTROLS = 3


def _regressors(controls: Floats) -> list[Floats]:
    own = controls[..., :-1]
    return [own, np.roll(own, own.shape[-1] // 2, axis=-1), controls[..., -1:] * np.ones_like(own)]


def combine(controls: Floats, weights: Floats) -> Floats:
    """The correction (..., 2k) from sums of the controls (..., 2k + 1) and weights (3, 2k)."""
    with np.errstate(invalid="ignore", over="ignore"):
        parts = [
            np.where(w == 0, 0.0, w * x)
            for w, x in zip(weights, _regressors(controls), strict=True)
        ]
        total: Floats = np.sum(parts, axis=0)
    return total


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _dot(a: Floats, b: Floats) -> Floats:
    sums: Floats = np.einsum("ij,ij->j", a, b)
    return sums


def _slope(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The c that makes y + c x smallest, and its variance, for each column."""
    size = _dot(x, x)
    slope = -_ratio(_dot(x, y), size)
    residual = y + slope * x
    error = _dot(residual, residual)
    # The larger of the usual variance and the sandwich, for heavy tails, and more if both series
    # are autocorrelated.
    noise = np.maximum(size * error / (len(x) - _CONTROLS - 1), _dot(x * residual, x * residual))
    memory = _ratio(_dot(x[1:], x[:-1]), size) * _ratio(_dot(residual[1:], residual[:-1]), error)
    memory = np.maximum(memory, 0)
    return slope, _ratio(_ratio(noise * (1 + memory), size * (1 - memory)), size)


def _shrink(change: Floats, variance: Floats) -> Floats:
    return change * np.maximum(1 - _EVIDENCE * _ratio(variance, change**2), 0)


def _fit(plain: Floats, controls: Floats, counts: Floats) -> Floats:
    """The weights (3, 2k), from sums over spans of `counts` draws."""
    weights = np.zeros((_CONTROLS, plain.shape[1]))
    if len(counts) < _CONTROLS + 1 + _SPARE_SPANS:
        return weights
    residual, *regressors = (
        x - np.outer(counts, x.sum(axis=0) / counts.sum()) for x in (plain, *_regressors(controls))
    )

    theta, variance = _slope(regressors[0], residual)
    prior = np.zeros_like(theta)
    for half in np.split(np.arange(len(theta)), 2):
        if (known := theta[half][theta[half] != 0]).size:
            prior[half] = np.median(known)
    weights[0] = np.clip(prior + _shrink(theta - prior, variance), 0, _LARGEST_THETA) * (theta != 0)
    residual += theta * regressors[0]

    # Each further control is made orthogonal to those before; its recipe says what it then is.
    earlier = [(regressors[0], np.eye(_CONTROLS)[:, :1])]
    for index in range(1, _CONTROLS):
        x, recipe = regressors[index], np.eye(_CONTROLS)[:, index : index + 1]
        for other, other_recipe in earlier:
            overlap = _ratio(_dot(x, other), _dot(other, other))
            x, recipe = x - overlap * other, recipe - overlap * other_recipe
        x = x * (_dot(x, x) > _DISTINCT * _dot(regressors[index], regressors[index]))
        slope, variance = _slope(x, residual)
        weights += _shrink(slope, variance) * recipe
        residual += slope * x
        earlier.append((x, recipe))
    return weights


def _spans(layout: Layout, folds: Indices, memory: float) -> tuple[Indices, Indices]:
    """The first batch of each span, and its fold."""
    length = min(
        _SPAN_MEMORIES * memory / layout.length, layout.chains * layout.batches / _FEWEST_SPANS
    )
    parts = np.maximum(np.round(np.diff(folds) / max(length, 1)), 1).astype(np.intp)
    starts = [
        folds[i] + np.arange(count) * (folds[i + 1] - folds[i]) // count
        for i, count in enumerate(parts)
    ]
    return np.concatenate(starts), np.repeat(np.arange(len(parts)), parts)


def blend(plain: Floats, controls: Floats, layout: Layout, memory: float) -> tuple[Floats, Floats]:
    """The correction's batch sums, each fold weighted by the others, and the weights of all folds.

    `memory` is the plain series' typical autocorrelation time.
    """
    folds = -(-layout.fold_edges // layout.length)
    starts, fold_of = _spans(layout, folds, memory)
    y, x = (np.add.reduceat(sums, starts, axis=1) for sums in (plain, controls))
    counts = np.tile(np.add.reduceat(layout.counts, starts).astype(np.float64), (layout.chains, 1))

    sums = np.empty_like(plain)
    for fold in range(len(folds) - 1):
        others, batches = fold_of != fold, slice(folds[fold], folds[fold + 1])
        weights = _fit(np.vstack(y[:, others]), np.vstack(x[:, others]), counts[:, others].ravel())
        sums[:, batches] = combine(controls[:, batches], weights)
    return sums, _fit(np.vstack(y), np.vstack(x), counts.ravel())
