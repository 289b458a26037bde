"""Posterior quantiles.

The column of a quantile is the indicator of lying below a cut, which is its plain estimate. A
control corrects the share of such draws, and `inversion` turns that into a quantile.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .._error_bar import Averages
from .._errors import listed
from .._memory import require
from .._saving import saved_as
from .._types import Floats, Indices
from .distribution import Histogram, Sorted
from .estimand import Estimand, Report, Request, Scan, Statistic
from .inversion import Flanks, Shares, invert
from .outputs import Outputs

# Values that are sorted whole: 64 MB. A longer chain is tallied in a histogram, whose edges come
# from this many values, or from this many draws if that is more.
_MOST_SORTED, _FEWEST_DRAWS = 1 << 23, 4096


def _cuts(values: Floats, probabilities: Floats) -> Floats:
    """For each probability, where to cut these sorted values for that share to lie below.

    A quantile on an atom is in doubt at whichever end of the atom is nearer. The far end of the
    last atom is no cut at all. Each cut is midway between two values: on one, a control that
    follows the output closely could still put that draw on the other side.
    """
    n = len(values)
    quantiles = values[(probabilities * n).astype(np.intp)]
    below, upto = values.searchsorted(quantiles), values.searchsorted(quantiles, "right")
    upper = (below == 0) | ((upto < n) & (upto - probabilities * n < probabilities * n - below))
    first_above = np.where(upper, upto, below)
    return np.asarray(values[first_above - 1] / 2 + values[np.minimum(first_above, n - 1)] / 2)


def _gathered(blocks: Iterator[Floats], numbers: int) -> Iterator[Floats]:
    """The blocks joined into some of about this size, since each costs a call for each output."""
    held: list[Floats] = []
    for block in blocks:
        held.append(block)
        if sum(each.size for each in held) >= numbers:
            yield np.vstack(held)
            held = []
    if held:
        yield np.vstack(held)


@saved_as("quantiles")
@dataclass(frozen=True)
class Quantiles(Estimand):
    probabilities: Floats  # (q,)
    cuts: Floats  # (q, k), in standard units
    distribution: Sorted | Histogram
    flanks: Flanks | None = field(default=None, kw_only=True)  # of a stored chain alone

    @classmethod
    def prepare(cls, request: Request, outputs: Outputs, scan: Scan) -> Estimand | None:
        if request.quantiles is None:
            return None
        count = draws = scan.draws
        if scan.weights is None:
            count = min(draws, max(_MOST_SORTED // len(outputs), _FEWEST_DRAWS))
        require(8 * count * len(outputs), "sorting the draws", "name fewer rows with only=")
        values, done = np.empty((len(outputs), count)), 0
        for block in scan.blocks(count):
            values[:, done : done + len(block)] = block.T
            done += len(block)
        sample = Sorted.of(values, scan.weights)
        cuts = np.column_stack([_cuts(row, request.quantiles) for row in sample.values])
        self = cls(request.quantiles, outputs.standard(cuts), sample)
        if count < draws:
            self = self.emptied()
            for block in _gathered(scan.blocks(draws), _MOST_SORTED // 2):
                self = self.added(block, outputs)
        return self

    def factors(self, k: int) -> Indices:
        return np.tile(super().factors(k), (len(self.probabilities), 1))

    def thresholds(self) -> Floats:
        return self.cuts.ravel()

    def columns(self, t: Floats) -> Floats:
        # Centred and scaled like t, so that an error or a bias means the same in every column.
        p = self.probabilities[:, None]
        sides = np.where(t[:, None] <= self.cuts, np.sqrt((1 - p) / p), -np.sqrt(p / (1 - p)))
        return sides.reshape(len(t), -1)

    def weighted_sums(self, t: Floats, weight: Floats) -> Floats:
        p = self.probabilities[:, None]
        below = [weight @ (t <= cuts).astype(np.float64) for cuts in self.cuts]
        return np.ravel((below - p * weight.sum()) / np.sqrt(p * (1 - p)))

    def flanked(self, gaps: Floats, rises: Floats, noise: float) -> "Quantiles":
        shape = 2, *self.cuts.shape
        return replace(self, flanks=Flanks(gaps.reshape(shape), rises.reshape(shape), noise))

    def emptied(self) -> "Quantiles":
        if isinstance(self.distribution, Sorted):
            return replace(self, distribution=self.distribution.histogram(self.probabilities))
        return replace(self, distribution=self.distribution.emptied())

    def added(self, values: Floats, outputs: Outputs) -> "Quantiles":
        assert isinstance(self.distribution, Histogram)
        return replace(self, distribution=self.distribution.added(values))

    def merged(self, other: "Quantiles") -> "Quantiles":
        assert isinstance(self.distribution, Histogram)
        assert isinstance(other.distribution, Histogram)
        return replace(self, distribution=self.distribution.merged(other.distribution))

    def matches(self, other: "Quantiles") -> bool:
        same = np.array_equal(self.probabilities, other.probabilities)
        return same and np.array_equal(self.cuts, other.cuts)

    def report(self, averages: Averages, own: Indices, outputs: Outputs) -> Report:
        p, shape = self.probabilities[:, None], self.cuts.shape
        bar, unit = averages.error_bar(own), np.sqrt(p * (1 - p))
        parts = averages.plain_mean[own], averages.shift[own], averages.plain_error[own], bar.mcse
        centred, *others = (unit * each.reshape(shape) for each in parts)
        shares, read = Shares(p + centred, *others), self.distribution.quantiles
        cuts, discrete = outputs.center + outputs.scale * self.cuts, self.distribution.discrete
        value, mcse = invert(read, p, cuts, shares, discrete, self.flanks)
        if isinstance(self.distribution, Histogram):
            coarse = [self.distribution.unresolved(j, each) for j, each in enumerate(value.T)]
            mcse = np.hypot(mcse, np.transpose(coarse))
        # An atom may be no more than the rounding of single precision.
        single = (plain := read(np.broadcast_to(p, shape))).astype(np.float32)
        rounded = (single == plain) & ((plain != np.rint(plain)) | ~discrete & (mcse > 0))
        mcse = np.hypot(mcse, np.where(rounded, np.spacing(single) / 2, 0))
        value, mcse, plain = np.where(outputs.missing, np.nan, [value, mcse, plain])
        few = (np.minimum(p, 1 - p) < shares.error).any(axis=0) & ~discrete & ~outputs.missing
        scarce = [outputs.names[j] for j in np.flatnonzero(few)]
        arrays = {
            "probabilities": self.probabilities,
            "quantiles": value,
            "quantile_mcse": mcse,
            "plain_quantiles": plain,
        }
        labels = tuple(f"{100 * each:.12g}%" for each in self.probabilities)
        statistic = Statistic("quantile_mcse", labels, bar.dof.reshape(shape))
        warning = (
            f"hardly one independent draw lies beyond the outer quantiles of {listed(scarce)}, so "
            "their errors are too small; draw more, or ask for less extreme ones"
        )
        return Report(arrays, {"quantiles": statistic}, warnings=(warning,) if scarce else ())
