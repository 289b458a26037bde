"""Estimates of a proposal's scale and shape from warm-up draws."""

import math

import numpy as np

from .._types import Floats, Kernel
from ..models import _factor

# The optimal acceptance rates (Roberts and Rosenthal 2001), and that of bench/invariant.py.
TARGET = {"rwm": 0.234, "mala": 0.574, "gi-mala": 0.8}
# Minus the derivative of logit(acceptance) in log(step) at that rate, for a Gaussian of high
# dimension. It is smaller in low dimensions, where updates then fall short and never overshoot.
_SLOPE = {"rwm": 2.6, "mala": 4.5, "gi-mala": 4.5}
# A rate nearer than this to 0 or 1 says only in which direction the step must move.
_SATURATED = 0.02
# A round whose rate is off by this much over sqrt(draws), about four standard errors, shows that
# the earlier rounds no longer apply.
_SURPRISE = 1.6
# One update changes log(step) by at most this.
_LONGEST_LEAP = 8.0
# Separate estimates of the covariance, whose differences measure its noise.
_FEWEST_GROUPS = 4
_MOST_GROUPS = 8
# A variance differs from the rest if the square of the difference in logs exceeds this many times
# that of its standard error.
_NOISE_MARGIN = 3.0
# One window thins a direction by no more than this, which is well above rounding.
_THINNEST = 1e-10


def optimal_step(kernel: Kernel, dim: int) -> float:
    """The best step for a Gaussian of high dimension whose covariance is the proposal's shape."""
    step = float(2.38 / dim**0.5 if kernel == "rwm" else 1.65 / dim ** (1 / 6))
    return min(step, 1.0) if kernel == "gi-mala" else step


def mixing_steps(kernel: Kernel, dim: int) -> float:
    """About the autocorrelation time of a coordinate in that case."""
    return float(3.3 * dim if kernel == "rwm" else 2 * dim ** (1 / 3))


def acceptance(log_ratio: Floats, stationary: bool) -> Floats:
    """Terms whose mean is the acceptance rate.

    In a stationary chain a log ratio l is exp(l) times as likely to come as -l as it is to come as
    itself. So 2 / (1 + exp|l|) is the acceptance probability given |l|, with half its variance.
    """
    if not stationary:
        return np.exp(np.minimum(log_ratio, 0))
    small: Floats = np.exp(-np.abs(log_ratio))
    return 2 * small / (1 + small)


class StepTuner:
    """Newton's method on the acceptance rate, averaged over the rounds that agree with it."""

    def __init__(self, kernel: Kernel, step: float) -> None:
        self.step = step
        self.most = math.inf
        self._kernel = kernel
        self._draws = 0
        self._streak = 0  # saturated rounds in a row, with the sign of their direction

    @property
    def draws(self) -> int:
        """Those that agree with the step."""
        return self._draws

    def forget(self) -> None:
        self._draws = 0

    def update(self, rate: float, draws: int) -> None:
        target = TARGET[self._kernel]
        if self.step >= self.most and rate >= target:
            self._draws += draws
            return
        if abs(rate - target) > _SURPRISE / math.sqrt(draws):
            self.forget()
        clipped = min(max(rate, _SATURATED), 1 - _SATURATED)
        change = (_logit(clipped) - _logit(target)) / _SLOPE[self._kernel]
        if clipped == rate:
            self._streak = 0
        else:
            # A step that is wrong by many powers of ten is reached by leaps that double.
            sign = 1 if rate > target else -1
            self._streak = sign * (1 + max(0, sign * self._streak))
            change = sign * min(abs(change) * 2.0 ** min(abs(self._streak) - 1, 8), _LONGEST_LEAP)
            self._draws = 0 if abs(self._streak) > 1 else self._draws
        self._draws += draws
        self.step = min(self.step * math.exp(change * draws / self._draws), self.most)


def _logit(p: float) -> float:
    return math.log(p / (1 - p))


class ShapeTuner:
    """A window's covariance, shrunk towards the current shape as far as its noise calls for.

    Draws are whitened by the current factor, so the current shape is the identity. Each chain, or
    each part of one, is centred on its own mean: chains in different modes do not widen the result.
    """

    def __init__(self, factor: _factor.Factor, anchors: Floats) -> None:
        chains, dim = anchors.shape
        self._factor, self._whiten, self._anchors = factor, factor.inverse(), anchors
        self.parts = -(-_FEWEST_GROUPS // chains)
        self._groups = min(chains, _MOST_GROUPS)
        self._counts = np.zeros(self.parts)
        self._sums = np.zeros((self.parts, chains, dim))
        self._squares = np.zeros((self.parts, self._groups, dim, dim))

    def add(self, part: int, arrays: dict[str, Floats]) -> None:
        """Take in what the sampler recorded in one of the window's `parts`."""
        white = self._whiten.times(arrays["states"] - self._anchors[:, None])
        self._counts[part] += white.shape[1]
        self._sums[part] += white.sum(axis=1)
        for chain, rows in enumerate(white):
            self._squares[part, chain % self._groups] += rows.T @ rows

    def size(self, factor: _factor.Factor) -> float:
        """The root mean square of the draws' spread, in the units of another shape."""
        sums = self._sums / np.sqrt(self._counts)[:, None, None]
        scatter = self._squares.sum(axis=(0, 1)) - np.einsum("pci,pcj->ij", sums, sums)
        change = factor.inverse().matrix() @ self._factor.matrix()
        numbers = self._counts.sum() * self._anchors.size
        return float(np.sqrt(np.sum(change @ scatter * change) / numbers))

    def result(self) -> tuple[_factor.Factor, float]:
        """The new shape, with the determinant of the old, and how far it has moved.

        That is the ratio of the most to the least that the variance of any direction has grown.
        """
        scatters = self._squares.copy()
        for part, chain in np.ndindex(*self._sums.shape[:2]):
            total = self._sums[part, chain]
            scatters[part, chain % self._groups] -= np.outer(total, total) / self._counts[part]
        scatters = scatters.reshape(-1, *scatters.shape[2:])
        moved = (np.diagonal(scatters, axis1=1, axis2=2) > 0).all(axis=1)
        scatters = scatters[moved & np.isfinite(scatters).all(axis=(1, 2))]
        if len(scatters) < 2:
            return self._factor, 1.0
        # Groups count equally, so that one excursion into a heavy tail does not set the shape.
        variances = np.diagonal(scatters, axis1=1, axis2=2)
        sd = np.sqrt(_credible_variances(variances))
        scatters = scatters / np.outer(sd, sd) / (variances / sd**2).mean(axis=1)[:, None, None]
        # Sample eigenvalues are too spread out, so each is measured on a group that had no part in
        # choosing its direction. That keeps a thin direction thin, as shrinking entries would not.
        total = scatters.sum(axis=0)
        held_out = []
        for scatter in scatters:
            axes = np.linalg.eigh(total - scatter)[1]
            held_out.append(np.maximum((axes * (scatter @ axes)).sum(axis=0), _THINNEST))
        spread = _credible_variances(np.array(held_out))
        half = sd[:, None] * np.linalg.eigh(total)[1] * np.sqrt(spread)
        upper = np.asarray(np.linalg.qr(half.T, mode="r"))
        root = upper.T * np.sign(np.diag(upper))
        factor = _factor.Factor(self._factor.matrix() @ root, np.empty(0))
        return factor, float(np.linalg.cond(root)) ** 2


def _credible_variances(estimates: Floats) -> Floats:
    """Relative variances, with a product of one, from a row of estimates for each group.

    One that differs from the rest by no more than noise is set level with them, and one that stands
    well clear is hardly changed (Breiman's non-negative garrotte, on the logarithms).
    """
    logs = np.log(estimates)
    logs -= np.median(logs, axis=1, keepdims=True)
    mean, noise = logs.mean(axis=0), logs.var(axis=0, ddof=1).mean() / len(logs)
    clear = mean**2 > _NOISE_MARGIN * noise
    kept = np.where(clear, mean - _NOISE_MARGIN * noise / np.where(clear, mean, 1), 0)
    return np.asarray(np.exp(kept - kept.mean()))
