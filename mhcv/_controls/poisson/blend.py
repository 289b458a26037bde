"""How much of each control to add: shrunken regressions on long sums, fitted out of fold.

Column c gets θ times its own control, plus multiples of its partner's (t and t² are partners) and
of the control of ‖u‖². The last two take up some of the target's skewness.

What matters is the variance of the sum of the whole chain. A control is a multiple of its column
plus noise with a short memory, so sums over spans that are short beside the column's memory show
all of the noise but only part of the signal, and would give too small a θ. The part of each
control that follows its column is therefore magnified before the regression.
"""

import numpy as np

from ..._types import Flags, Floats, Indices
from ..errors import Errors
from ..layout import Layout
from ..problem import Problem

_CONTROLS = 3
# The sums are over spans of this many autocorrelation times, if their number stays in this range.
_SPAN_MEMORIES = 2
_FEWEST_SPANS, _MOST_SPANS = 48, 128
# Spans that a regression needs, beyond its coefficients, for its standard errors to mean anything.
_SPARE_SPANS = 4
# A coefficient moves from its prior value by the share 1 − _EVIDENCE / t², if that is positive.
_EVIDENCE = 2.0
# That share is multiplied by the trust 1 − _TOO_FEW / ESS. With fewer effective draws than this, a
# column stays on one side of its mean, and relations that hold there do not hold in general.
_TOO_FEW = 20.0
# Heavy tails need θ of up to about 5. A negative θ is noise, since G rises with its column.
_LARGEST_THETA = 10.0
# The share of a control's variance that must be its own, and not that of those before it.
_DISTINCT = 1e-6
# On few effective draws a plain standard error can be this much too small by chance.
_LUCK = 0.4


def _regressors(controls: Floats) -> list[Floats]:
    own = controls[..., :-1]
    partner = np.roll(own, own.shape[-1] // 2, axis=-1)
    return [own, partner, np.broadcast_to(controls[..., -1:], own.shape)]


def combine(controls: Floats, weights: Floats) -> Floats:
    """The correction (..., 2k) from sums of the controls (..., 2k + 1) and weights (3, 2k)."""
    total = np.zeros_like(controls[..., :-1])
    with np.errstate(invalid="ignore", over="ignore"):
        for weight, control in zip(weights, _regressors(controls), strict=True):
            total += np.where(weight == 0, 0.0, weight * control)
    return total


def _ratio(top: Floats, bottom: Floats) -> Floats:
    ratio: Floats = np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
    return ratio


def _dot(a: Floats, b: Floats) -> Floats:
    sums: Floats = np.einsum("ij,ij->j", a, b)
    return sums


def _centred(sums: Floats, counts: Floats) -> Floats:
    centred: Floats = sums - np.outer(counts, sums.sum(axis=0) / counts.sum())
    return centred


def _typical(values: Floats) -> Floats:
    """For each column, the median of the values that are not 0 in its half: t or t²."""
    halves = [half[half != 0] for half in values.reshape(2, -1)]
    return np.repeat([np.median(half) if half.size else 0.0 for half in halves], len(values) // 2)


def _regress(x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """For each column: the c that makes y + c x smallest, its variance, and that residual."""
    size = _dot(x, x)
    slope = -_ratio(_dot(x, y), size)
    residual = y + slope * x
    error, scores = _dot(residual, residual), x * residual
    # The larger of the usual variance and the sandwich, for heavy tails, and more if both series
    # are autocorrelated.
    noise = np.maximum(size * error / (len(x) - _CONTROLS - 1), _dot(scores, scores))
    memory = _ratio(_dot(x[1:], x[:-1]), size) * _ratio(_dot(residual[1:], residual[:-1]), error)
    memory = np.maximum(memory, 0)
    return slope, _ratio(_ratio(noise * (1 + memory), size * (1 - memory)), size), residual


def _shrink(change: Floats, variance: Floats) -> Floats:
    return change - _ratio(np.minimum(_EVIDENCE * variance, change**2) * change, change**2)


def _fit(plain: Floats, controls: Floats, counts: Floats, magnify: Floats, trust: Floats) -> Floats:
    """The weights (3, 2k), from sums over spans of `counts` draws."""
    weights = np.zeros((_CONTROLS, plain.shape[1]))
    if len(counts) < _CONTROLS + 1 + _SPARE_SPANS:
        return weights
    plain = _centred(plain, counts)
    gain = _ratio(magnify - 1, _dot(plain, plain))
    regressors = [
        x + gain * _dot(x, plain) * plain for x in _regressors(_centred(controls, counts))
    ]

    theta, variance, residual = _regress(regressors[0], magnify * plain)
    prior = _typical(theta)
    shrunk = prior + trust * _shrink(theta - prior, variance * magnify**2)
    weights[0] = np.clip(shrunk, 0, _LARGEST_THETA) * (theta != 0)

    # Each further control is made orthogonal to those before; its recipe says what it then is.
    recipes = list(np.eye(_CONTROLS)[:, :, None])
    for index in range(1, _CONTROLS):
        x = regressors[index]
        for other, recipe in zip(regressors[:index], recipes, strict=False):
            overlap = _ratio(_dot(x, other), _dot(other, other))
            x, recipes[index] = x - overlap * other, recipes[index] - overlap * recipe
        x *= _dot(x, x) > _DISTINCT * _dot(regressors[index], regressors[index])
        regressors[index] = x
        slope, variance, residual = _regress(x, residual)
        weights += trust * _shrink(slope, variance) * recipes[index]
    return weights


def _spans(layout: Layout, folds: Indices, memory: float) -> tuple[Indices, Indices]:
    """The first batch of each span of a chain, and its fold."""
    total = layout.chains * layout.batches
    wanted = _SPAN_MEMORIES * memory / layout.length
    length = max(min(wanted, total / _FEWEST_SPANS), total / _MOST_SPANS, 1)
    parts = np.maximum(np.round(np.diff(folds) / length), 1).astype(np.intp)
    starts = [
        folds[i] + np.arange(count) * (folds[i + 1] - folds[i]) // count
        for i, count in enumerate(parts)
    ]
    return np.concatenate(starts), np.repeat(np.arange(len(parts)), parts)


def _magnification(
    problem: Problem, plain: Errors, own: Floats, starts: Indices, counts: Floats
) -> Floats:
    """How much more of the column's standard error than of the noise's the spans fail to show."""
    y, x = (
        _centred(np.add.reduceat(sums, starts, axis=1).reshape(len(counts), -1), counts)
        for sums in (problem.plain, own)
    )
    slope = _ratio(_dot(x, y), _dot(y, y))
    noise = x - slope * y
    noise_error = problem.errors(own - slope * problem.plain, plain.memory).error
    ratio = _ratio(plain.error**2 * _dot(noise, noise), noise_error**2 * _dot(y, y))
    magnify: Floats = np.sqrt(np.fmax(ratio, 1))
    return magnify


def blend(problem: Problem, controls: Floats) -> tuple[Floats, Floats]:
    """The correction's batch sums, each fold weighted by the others, and the weights of all folds.

    Both are zero for a column whose standard error does not fall.
    """
    layout, plain = problem.layout, problem.plain_errors
    folds = -(-layout.fold_edges // layout.length)
    starts, fold_of = _spans(layout, folds, float(np.median(np.nan_to_num(plain.memory))))
    spans = [np.add.reduceat(sums, starts, axis=1) for sums in (problem.plain, controls)]
    counts = np.tile(np.add.reduceat(layout.counts, starts).astype(np.float64), (layout.chains, 1))
    magnify = _magnification(problem, plain, controls[..., :-1], starts, counts.ravel())
    memory = np.fmax(plain.memory, np.roll(plain.memory, len(problem.outputs)))
    trust = np.fmax(1 - _TOO_FEW * memory / counts.sum(), 0)

    def fit(kept: Flags) -> Floats:
        y, x = (sums[:, kept].reshape(-1, sums.shape[2]) for sums in spans)
        return _fit(y, x, counts[:, kept].ravel(), magnify, trust)

    sums = np.empty_like(problem.plain)
    for fold in range(len(folds) - 1):
        batches = slice(folds[fold], folds[fold + 1])
        sums[:, batches] = combine(controls[:, batches], fit(fold_of != fold))

    # A column with little trust is judged together with the typical one.
    ratio = _ratio(problem.errors(problem.plain + sums, plain.memory).error, plain.error)
    helps = (ratio > 0) & (ratio * np.clip(_typical(ratio), _LUCK, 1) ** (1 - trust) < 1)
    return np.where(helps, sums, 0.0), np.where(helps, fit(fold_of >= 0), 0.0)
