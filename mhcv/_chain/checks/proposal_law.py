"""Whether the proposals follow the declared kernel and covariance.

Given the past, the whitened noise z = L⁻¹(y − x − drift) is standard normal, whatever the target
and however badly the chain mixes. So each test below has a known bound on its false alarms.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..._proposal import ProposalLaw
from ..._types import Flags, Floats, Indices
from .confinement import confinement
from .pairs import OVERRIDE, Pairs, log_level

# A variance this far from the declared one passes: it covers rounding and does no visible harm.
_SLACK = 0.02
# Rows are left out where rounding could move z by this much, squared: half of the slack.
_COARSEST = 0.01
_FLOAT32, _FLOAT64 = 2.0**-24, 2.0**-53
# Proposals that are not finite may have been the longest. Without a share f of its largest terms a
# χ² sum keeps more than (1 − f)¹⁰ of its mean. Beyond a trace of them only the scale is tested.
_MISSING_POWER, _TRACE_MISSING = 10, 0.002
# Stretches of time begin and end at these shares of the subsample; adaptation is early.
_STRETCH_EDGES = np.array([0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 7 / 8, 1])
# Above this dimension the subsample says little about eigenvalues, and they cost d³.
_WIDEST_SPECTRUM = 128
# An observed ratio within this factor of a telltale value is given that value's explanation.
_NEAR = 1.25
_WITHIN_ONE_SD = math.erf(math.sqrt(0.5))


@dataclass(frozen=True)
class Steps:
    """The subsample's moves, whitened by the declared covariance."""

    chain: Indices
    noise: Floats  # zero where the proposal is not finite
    pull: Floats  # MALA's drift; without gradients, the way to the mean of the earlier states
    missing: float  # the share of proposals that are not finite


def check_proposal_law(pairs: Pairs, law: ProposalLaw, proposal_cov: Floats) -> None:
    """Refuse a kernel or covariance that the recorded proposals contradict."""
    steps = _whiten(pairs, law, proposal_cov)
    if steps.noise.size == 0:
        return
    complete = steps.missing <= _TRACE_MISSING
    try:
        if complete:
            _check_drift(steps, law)
        _check_scale(steps, law)
        if complete:
            _check_shape(steps.noise)
    except ValueError:
        # Steps that are turned back at an edge fail any of these, for a reason that none names.
        if cause := confinement(pairs.now, proposal_cov):
            raise ValueError(f"{cause} {OVERRIDE}") from None
        raise


def _whiten(pairs: Pairs, law: ProposalLaw, proposal_cov: Floats) -> Steps:
    x, y, gradients = pairs.now.states, pairs.now.proposals, pairs.now.gradients
    assert y is not None
    unit = _FLOAT32 if _is_float32(x) or _is_float32(y) else _FLOAT64
    finite = np.isfinite(y)
    noise = y - x
    if gradients is None:
        pull = np.cumsum(x - x[0], axis=0) / np.arange(1, len(x) + 1)[:, None] - (x - x[0])
    else:
        pull = gradients.copy()
    rounding = np.empty(len(x))
    shared = proposal_cov.strides[0] == 0 or len(proposal_cov) == 1
    for c in [0] if shared else np.unique(pairs.chain).tolist():
        cov, rows = proposal_cov[c], slice(None) if shared else pairs.chain == c
        inverse = solve_triangular(
            np.linalg.cholesky(cov), np.eye(len(cov)), lower=True, check_finite=False
        ).T
        # The covariance itself may have been rounded to float32.
        error = unit * np.abs(x[rows])
        if gradients is not None:
            if law.langevin:
                error += _FLOAT32 * np.abs(gradients[rows]) @ np.abs(cov)
            pull[rows] = gradients[rows] @ cov * (law.drift or 1 / 2)
        if law.langevin:
            noise[rows] -= pull[rows]
        noise[rows], pull[rows] = noise[rows] @ inverse, pull[rows] @ inverse
        precision = np.einsum("ij,ij->i", inverse, inverse)
        rounding[rows] = error**2 @ precision + _FLOAT32 * np.diag(cov) @ precision
    kept = rounding < _COARSEST
    missing = 0.0
    if not finite.all():
        lost = np.asarray(~finite.all(axis=1))
        noise[lost] = 0.0
        missing = float(lost[kept].mean()) if kept.any() else 0.0
    if kept.all():
        return Steps(pairs.chain, noise, pull, missing)
    return Steps(pairs.chain[kept], noise[kept], pull[kept], missing)


def _is_float32(values: Floats) -> bool:
    """Whether the values have been through float32, whatever their type is now."""
    return not (np.abs(values.astype(np.float32) - values) > 0).any()


def _check_drift(steps: Steps, law: ProposalLaw) -> None:
    """The noise along the pull, a direction known beforehand, has mean zero."""
    length = np.sqrt(np.einsum("ij,ij->i", steps.pull, steps.pull))
    along = np.einsum("ij,ij->i", steps.noise, steps.pull) / np.where(length > 0, length, np.inf)
    n = len(along)
    # A larger spread is the scale's fault, and must not be put down to the kernel.
    spread = max(1.0, float(along.std()))
    if not abs(along.mean()) > spread * math.sqrt(2 * log_level(2) / n) + math.sqrt(_COARSEST) / 2:
        return
    if law.symmetric:
        raise ValueError(
            f"kernel={law.name!r} needs proposals centred on the state, but these drift. If they "
            "follow the gradient, pass kernel='mala' with gradients. For any other proposal leave "
            f"out proposals and log_ratio, and pass log_density {OVERRIDE}"
        )
    factor = 1 + along.sum() / length.sum()
    if abs(factor) < 1 / 4:
        cause = "they look like those of kernel='rwm'"
    elif factor < 0:
        cause = "gradients has the wrong sign: it seems to be that of the negative log density"
    else:
        cause = (
            "proposal_cov is out by a factor (it is a variance, not a standard deviation, and "
            "twice the h of x + h·gradient + √(2h)·noise), or gradients is not taken at the state"
        )
    raise ValueError(
        "kernel='mala' needs proposals centred on x + proposal_cov @ gradient / 2, but they drift "
        f"{factor:.2g} times as far: {cause}. Pass what the sampler used, or leave out proposals "
        f"and log_ratio {OVERRIDE}"
    )


def _is_off(squares: Floats, terms: Floats | Indices | int, missing: float = 0.0) -> Flags:
    """Which sums of `terms` squares are too far from χ², by Chernoff's bound."""
    ratio = squares / terms
    high, low = ratio / (1 + _SLACK), ratio / ((1 - _SLACK) * (1 - missing) ** _MISSING_POWER)
    ratio = np.where(high > 1, high, np.fmin(low, 1.0))
    surprise = terms / 2 * (ratio - 1 - np.log(ratio))
    return np.asarray((surprise > log_level(2 * ratio.size)) | np.isinf(ratio))


def _check_scale(steps: Steps, law: ProposalLaw) -> None:
    """The squared noise is χ², in all, in each chain and in each stretch of time."""
    n, dim = steps.noise.shape
    squares = np.einsum("ij,ij->i", steps.noise, steps.noise)
    edges = (_STRETCH_EDGES * n).astype(np.intp)
    first, last = np.nonzero(edges[:, None] < edges)
    running = np.concatenate([[0.0], np.cumsum(squares)])[edges]
    sums, terms = running[last] - running[first], (edges[last] - edges[first]) * dim
    rows = np.bincount(steps.chain)
    chain_sums = np.bincount(steps.chain, squares)[rows > 0].astype(np.float64)
    chain_terms = rows[rows > 0] * dim
    if steps.missing > _TRACE_MISSING:  # a part may have lost more than its share
        sums, terms = chain_sums, chain_terms = running[-1:], np.array([n * dim])
    if not (
        _is_off(sums, terms, steps.missing).any()
        or _is_off(chain_sums, chain_terms, steps.missing).any()
    ):
        return
    ratio = float(squares.mean() / dim)
    if _is_off(sums / ratio, terms, steps.missing).any():
        early, late = (part.mean() / dim for part in (squares[: n // 16 + 1], squares[n // 2 :]))
        found = f"{early:.2g} times proposal_cov early on and {late:.2g} times it later"
        cause = "the proposal was still adapting. Freeze it, and discard the warm-up"
    elif _is_off(chain_sums / ratio, chain_terms, steps.missing).any():
        ratios = chain_sums / chain_terms
        found = f"from {ratios.min():.2g} to {ratios.max():.2g} times proposal_cov, by chain"
        cause = "pass each chain's own matrix, in an array of shape (chains, d, d)"
    else:
        found, cause = f"{ratio:.3g} times proposal_cov", _scale_cause(ratio, law)
    raise ValueError(f"the variance of the recorded proposals is {found}: {cause} {OVERRIDE}")


def _scale_cause(ratio: float, law: ProposalLaw) -> str:
    causes = [
        "a standard deviation was given for a variance",
        "a factor such as 2 or 2.38²/d was left out",
        "the proposal was still adapting",
        f"the kernel is not {law.name!r}",
    ]
    if any(1 / _NEAR < ratio / telltale < _NEAR for telltale in (0.5, 2.0)):
        hint = " (MALA's is twice its step size)" if law.langevin else ""
        causes[:2] = [f"it is half or twice what it should be{hint}", causes[0]]
    return f"probably {', or '.join(causes)}. Pass the kernel and covariance that made them"


def _check_shape(noise: Floats) -> None:
    """The noise has unit variance in every direction, and is Gaussian."""
    n, dim = noise.shape
    moments = noise.T @ noise / n
    variances = np.diag(moments)
    # A product of two independent normal variables is sub-gamma with variance and scale 1.
    level = log_level(dim * dim) / n
    wrong = (
        _is_off(variances * n, n).any()
        or np.abs(moments - np.diag(variances)).max() > math.sqrt(2 * level) + level + _SLACK
    )
    if not wrong and 2 < dim <= _WIDEST_SPECTRUM:
        # Davidson and Szarek's bound on the singular values of a Gaussian matrix.
        reach = math.sqrt(dim / n) + math.sqrt(2 * log_level(2) / n) + _SLACK
        wrong = np.abs(np.sqrt(np.abs(np.linalg.eigvalsh(moments))) - 1).max() > reach
    if wrong:
        raise ValueError(
            "the recorded proposals are wider than proposal_cov in some directions and narrower in "
            "others: it holds standard deviations for variances, lacks the correlations, is "
            "inverted, or the proposal was still adapting. Pass the matrix that they were drawn "
            f"with, and discard the warm-up {OVERRIDE}"
        )
    inside = np.count_nonzero(np.abs(noise) < 1) / noise.size
    if abs(inside - _WITHIN_ONE_SD) > math.sqrt(log_level(2) / (2 * noise.size)) + _SLACK:
        raise ValueError(
            f"kernel and proposal_cov describe Gaussian proposals, but {inside:.0%} of the "
            f"steps lie within one standard deviation, not {_WITHIN_ONE_SD:.0%}. For any other "
            f"proposal leave out proposals and log_ratio, and pass log_density {OVERRIDE}"
        )
