"""Quantiles from the corrected distribution function.

Another control corrects the share of the draws below one cut, and takes a step from there with a
slope that the draws give. The fitted density corrects the share below every point, and needs none.
"""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from scipy.special import expit, logit, ndtri

from ..._error_bar import Averages
from ..._estimands import Estimands, Outputs, Report
from ..._estimands.quantiles import Quantiles
from ..._fitting.problem import Problem
from ..._types import Flags, Floats, Indices

# Where the function is found: this many plain errors to each side of a probability. They are
# placed both by the draws, which a poor fit needs, and by the fit, which reaches beyond the draws.
_STEPS = np.linspace(-4.5, 4.5, 20)
# The farthest of them is at most this far off in logits, and beyond all the draws as a rule.
_WIDEST = 3.0
# A corrected share is kept this far inside (0, 1).
_TINY = 1e-9
_Z = NormalDist().inv_cdf(0.975)


def _asked(estimands: Estimands) -> tuple[Quantiles, slice] | None:
    pairs = zip(estimands.members, estimands.groups, strict=True)
    return next(((each, own) for each, own in pairs if isinstance(each, Quantiles)), None)


def edges_of(problem: Problem, values: Floats, weight: Floats, missed: float) -> Floats:
    """(k, 2^m − 1) points, in standard units, from the outputs at weighted nodes; m may be 0.

    A share of the mass that the chain has `missed` is an error of its own.
    """
    outputs, asked = problem.estimands.outputs, _asked(problem.estimands)
    if asked is None:
        return np.empty((len(outputs), 0))
    quantiles, own = asked
    p, rows = quantiles.probabilities[:, None], []
    errors = np.maximum(problem.plain_errors.error[own], problem.typical_error + missed).reshape(
        len(p), -1
    )
    widths = np.fmin(errors / np.sqrt(p * (1 - p)), _WIDEST / _STEPS[-1])
    for j, column in enumerate(values.T):
        levels, order = expit(logit(p) + widths[:, j, None] * _STEPS), np.argsort(column)
        # Like the cuts, these are off the draws, unless they are inside an atom.
        drawn = quantiles.distribution.ranked(j).quantiles(levels.ravel()).reshape(levels.shape)
        points = np.append(
            drawn[:, :-1] / 2 + drawn[:, 1:] / 2,
            np.interp(levels, np.cumsum(weight[order]), column[order]),
        )
        points = np.append((points - outputs.center[j]) / outputs.scale[j], quantiles.cuts[:, j])
        # With its neighbour below, each shows any atom that it lies on.
        rows.append(np.sort(np.append(points, np.nextafter(points, -np.inf))))
    size = len(rows[0])
    return np.pad(rows, ((0, 0), (0, (1 << size.bit_length()) - 1 - size)), mode="edge")


@dataclass(frozen=True)
class _CorrectedQuantiles(Quantiles):
    edges: Floats
    below: Floats  # the corrected share up to each
    used: Flags  # (q, k): where the fitted density was chosen

    @property
    def name(self) -> str:
        return "quantiles"

    def report(self, averages: Averages, own: Indices, outputs: Outputs) -> Report:
        report, shape = super().report(averages, own, outputs), self.cuts.shape
        value, mcse = report.arrays["quantiles"], report.arrays["quantile_mcse"]
        unit = np.sqrt(self.probabilities * (1 - self.probabilities))[:, None]
        shares = self.probabilities[:, None] + unit * averages.mean[own].reshape(shape)
        errors = unit * averages.error_bar(own).mcse.reshape(shape)
        plain_errors = unit * averages.plain_errors.error[own].reshape(shape)
        for i, j in np.argwhere(self.used & averages.controlled[own].reshape(shape)):
            ranked, near = self.distribution.ranked(j), plain_errors[i, j] * np.linspace(-1, 1, 5)
            # Between two atoms there are no draws, and the share below one cut says it all. So it
            # must for a few values that are not whole, since no others can be reported.
            atoms = len(set(ranked.quantiles(self.probabilities[i] + near)))
            if ranked.discrete and (atoms <= 2 or not ranked.whole):
                continue
            edges, below = self.edges[j], self.below[j]
            # At the cut it is the chosen share, which may be an average with another control's.
            below = below + (shares[i, j] - below[edges.searchsorted(self.cuts[i, j])])
            below = (np.maximum.accumulate(below) + np.minimum.accumulate(below[::-1])[::-1]) / 2
            levels = self.probabilities[i] + _Z * errors[i, j] * np.array([0, -1, 1])
            inside = (below[0] < levels) & (levels < below[-1])
            # Where the draws are far off, even one side of the interval is better than theirs.
            if inside.all() or (
                inside.sum() == 2 and abs(shares[i, j] - levels[0]) > 4 * plain_errors[i, j]
            ):
                levels = levels[inside]
                # Between edges it is taken as straight in normal scores. That errs by at most a
                # quarter of what a chord of twice the length does.
                scores, z = ndtri(np.clip(below, _TINY, 1 - _TINY)), ndtri(levels)
                step = (_STEPS[1] - _STEPS[0]) * plain_errors[i, j] / NormalDist().pdf(z[0])
                at = np.interp(z, scores, edges)
                bend = (at[0] - np.interp([z[0] - step, z[0] + step], scores, edges).mean()) / 4
                value[i, j] = outputs.center[j] + outputs.scale[j] * at[0]
                mcse[i, j] = outputs.scale[j] * np.hypot(np.abs(at - at[0]).max() / _Z, bend)
                if ranked.whole:  # in fine steps
                    value[i, j], mcse[i, j] = np.rint(value[i, j]), np.hypot(mcse[i, j], 0.5)
        value.sort(axis=0)
        return report


def corrected(edges: Floats, below: Floats, estimands: Estimands, used: Flags) -> Estimands:
    """The same estimands, which read the quantiles of the `used` columns from this function."""
    if (asked := _asked(estimands)) is None:
        return estimands
    old, own = asked
    new = _CorrectedQuantiles(
        **vars(old), edges=edges, below=below, used=used[own].reshape(old.cuts.shape)
    )
    return replace(estimands, members=tuple(new if m is old else m for m in estimands.members))
