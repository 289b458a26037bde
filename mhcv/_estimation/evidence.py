"""`evidence`: the integral of the density that a chain sampled."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._diagnosis.diagnosis import diagnose
from .._diagnosis.ends import unseen_ends
from .._diagnosis.findings import Finding, Kind
from .._error_bar import Allowance, Averages, error_bar
from .._errors import UnsuitableError, printable, warn
from .._fitting.problem import Problem
from .diagnostics import Health, mixing_from_sums, poor_mixing
from .estimate import read_with, working_on
from .mixing import mixing_of
from .pose import pose
from .selection import is_contradicted
from .strays import sampler_alarms
from .totals import Totals
from .wording import VETOES, WARNINGS, in_words

_OPTIONS = {"density", "evaluations", "effort", "progress", "threads"}
# Beyond this error the weights are too uneven for their spread to be a guide.
_ROUGH = 0.05


@dataclass(frozen=True, repr=False)
class Evidence:
    """The log of the integral of exp(log_density), with its Monte Carlo standard error.

    Attributes:
        log_evidence: It includes whatever constants the recorded log density does.
        mcse: Its standard error.
        notes: What the fit found, and any warnings.
    """

    __module__ = "mhcv"

    log_evidence: float
    mcse: float
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Values that strict JSON can hold."""
        return {"log_evidence": self.log_evidence, "mcse": self.mcse, "notes": list(self.notes)}

    def __repr__(self) -> str:
        digits = int(np.clip(1 - np.floor(np.log10(self.mcse)), 0, 12))
        line = f"log evidence {self.log_evidence:.{digits}f} ± {self.mcse:.{digits}f}"
        return "\n".join([line, *map(printable, self.notes)])


def _sampler_warnings(problem: Problem) -> list[str]:
    batching, nothing = problem.batching, np.zeros_like(problem.plain)
    totals = Totals(batching, problem.plain, nothing, problem.estimands, "plain")
    averages = Averages(batching, problem.plain, nothing, Allowance(), problem.plain_errors)
    rhat = (mixing_of(problem) or mixing_from_sums(totals, averages)).rhat
    health = Health.of(totals, averages, rhat)
    return [
        *sampler_alarms(problem.draws, problem.layout),
        *poor_mixing(totals.batching, totals.estimands.outputs.names, health),
    ]


def _integral(problem: Problem) -> tuple[float, float, list[str], list[str]]:
    """The log evidence, its error, notes, and reasons to think that it is not the one meant."""
    from .._controls.density.control import outcome

    diagnosis, batching = diagnose(problem, "always"), problem.batching
    vetoes = [each for each in diagnosis.findings if each.kind in VETOES - {Kind.JUMP}]
    if diagnosis.target is None or "log_density" not in diagnosis.inputs:
        raise UnsuitableError(
            "; ".join(map(in_words, vetoes or diagnosis.findings)) or diagnosis.obstacle
        )
    sums, log_scale, bias, family = outcome(problem, diagnosis)
    mean, support, only = (
        float(batching.means(sums)[0]),
        diagnosis.target.support,
        family.candidates[0],
    )
    problem = problem.worth_less(problem.overdispersion(only.sums))
    batching = problem.batching
    slowest = [int(np.argmax(np.nan_to_num(problem.plain_errors.autocorr_time)))]
    # The mass that the fit may have wrongly, or else one independent draw's worth that it may lack.
    unseen = max(support.mass, problem.typical_error**2) * (not problem.draws.smooth)
    allowance = Allowance(only.allowance.coupling, bias_bound=np.hypot(bias, unseen))
    plain = problem.plain_errors.at(np.array(slowest))
    mcse = float(error_bar(batching, sums / mean, plain, allowance).mcse[0])
    if not np.isfinite(np.log(mean) + mcse):
        raise UnsuitableError("its weights at the draws overflow")
    if not diagnosis.target.missed and is_contradicted(
        problem, only.sums, only.allowance, unseen_ends(problem)
    ):
        vetoes.append(Finding(Kind.CONTRADICTION))
    warnings = [f"the draws may not be from this density: {in_words(each)}" for each in vetoes]
    if diagnosis.target.columns.derived.any():
        warnings.append(
            "some columns of the states follow from the others, and the integral is over the rest; "
            "another choice would change it by a Jacobian, so pass the sampler's own coordinates"
        )
    grave = WARNINGS | {Kind.HOLE}
    warnings += [in_words(each) for each in diagnosis.findings if each.kind in grave]
    notes = [
        in_words(each)
        for each in diagnosis.findings
        if each.kind not in grave | VETOES | {Kind.BOUND}
    ]
    return log_scale - float(np.log(mean)), mcse, notes, warnings


def evidence(source: Any, **options: Any) -> Evidence:
    """Estimate the evidence, or marginal likelihood, from a chain's log densities.

    The result is the log of the integral of exp(log_density). To compare models, that density must
    hold the normalising constants of the likelihood and of the prior, a flat one's too. A mode that
    no chain visited, such as one with switched labels, is not counted.

    Args:
        source: A `Chain` with `log_density`, or anything that `read` takes.
        **options: Those of `read`, such as `discard`; and `density`, `evaluations`, `effort`,
            `progress` and `threads`, as for `estimate`.

    Raises:
        ValueError: The chain cannot support an estimate, and the message says why.

    Warns:
        DiagnosticWarning: The chains disagree or are too short, or the fit is rough.

    Example:
        >>> from mhcv import Chain
        >>> x = np.random.default_rng(0).normal(size=(1000, 1))
        >>> result = evidence(Chain(x, log_density=-x[:, 0] ** 2 / 2))
        >>> round(result.log_evidence, 2)  # log √(2π)
        0.92
    """
    chain, options = read_with(source, options, "evidence")
    for name in sorted(options.keys() - _OPTIONS):
        raise TypeError(f"evidence has no use for {name}, which is an option of estimate")
    with working_on(chain, options.pop("progress", None), options.pop("threads", None)) as workers:
        # The states are the outputs, whatever else was recorded.
        problem = pose(chain, recorded=False, **options, **workers)
        if not problem.draws.has("log_density"):
            advice = "; ".join(chain._notes) or "record it as Chain(..., log_density=...)"
            raise ValueError(
                f"evidence needs the log density at each draw, with its constants; {advice}"
            )
        with np.errstate(all="ignore"):
            warnings = _sampler_warnings(problem)
            try:
                log_evidence, mcse, notes, doubts = _integral(problem)
            except (UnsuitableError, np.linalg.LinAlgError) as error:
                causes = "; ".join([f"no density can be fitted to it: {error}", *warnings])
                raise ValueError(
                    printable(f"this chain cannot support an evidence, since {causes}")
                ) from None
    if mcse > _ROUGH:
        warnings.append(
            "the fitted density is rough, so the evidence may be wrong beyond its error bar; draw "
            "more, or pass density="
        )
    warnings += doubts
    for message in warnings:
        warn(message)
    notes = [*chain._notes, *chain._evidence_notes, *notes, *(f"warning: {w}" for w in warnings)]
    return Evidence(log_evidence, mcse, tuple(notes))
