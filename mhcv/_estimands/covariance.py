"""The posterior covariance."""

from dataclasses import dataclass, replace

import numpy as np

from .._error_bar import Averages
from .._saving import saved_as
from .._types import Floats, Indices
from .estimand import Estimand, Report, Request, Scan
from .outputs import Outputs
from .sd import variances

# Each pair of outputs is a column to be controlled, and this many outputs make 5,000 of them.
_MOST_CONTROLLED = 100


def _pairs(k: int) -> tuple[Indices, Indices]:
    return np.triu_indices(k if k <= _MOST_CONTROLLED else 0, 1)


def _valid_correlation(matrix: Floats) -> Floats:
    """Corrections, or rounding, can take a nearly singular matrix out of the semidefinite ones."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= 0:
        return matrix
    root = vectors * np.sqrt(np.maximum(values, 0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return np.asarray(root @ root.T)


@saved_as("covariance")
@dataclass(frozen=True)
class Covariance(Estimand):
    monomial, name = True, "cov"

    products: Floats  # (k, k): the sum of t t' over the draws
    draws: int

    @classmethod
    def prepare(cls, request: Request, outputs: Outputs, scan: Scan) -> Estimand | None:
        if not request.covariance:
            return None
        products, done = np.zeros((len(outputs), len(outputs))), 0
        for t in map(outputs.standard, scan.blocks(scan.draws)):
            if scan.weights is not None:
                t *= np.sqrt(scan.weights[done : done + len(t), None])
            products += t.T @ t
            done += len(t)
        return cls(products, done)

    def factors(self, k: int) -> Indices:
        return np.column_stack(_pairs(k))

    def columns(self, t: Floats) -> Floats:
        i, j = _pairs(t.shape[1])
        return t[:, i] * t[:, j]

    def emptied(self) -> "Covariance":
        return Covariance(np.zeros_like(self.products), 0)

    def added(self, values: Floats, outputs: Outputs) -> "Covariance":
        t = outputs.standard(values)
        return self.merged(Covariance(t.T @ t, len(t)))

    def merged(self, other: "Covariance") -> "Covariance":
        return replace(
            self, products=self.products + other.products, draws=self.draws + other.draws
        )

    def report(self, averages: Averages, own: Indices, outputs: Outputs) -> Report:
        k = len(outputs)
        plain = self.products / self.draws - np.outer(*[averages.plain_mean[:k]] * 2)
        variance, controlled = variances(averages, k)
        varies = (np.diag(plain) > 0) & (variance > 0) & ~outputs.missing
        unit = np.sqrt(np.where(varies, np.diag(plain), np.inf))
        correlation = plain / unit / unit[:, None]

        # The errors of a covariance and of its two variances go together, and largely cancel in
        # the correlation. So that is corrected only if all three are.
        i, j = _pairs(k)
        used = averages.controlled[own] & (controlled & varies)[i] & (controlled & varies)[j]
        i, j, mean = i[used], j[used], averages.mean
        corrected = (mean[own[used]] - mean[i] * mean[j]) / np.sqrt(variance[i] * variance[j])
        correlation[i, j] = correlation[j, i] = corrected
        np.fill_diagonal(correlation, 1.0)

        sd = outputs.scale * np.sqrt(variance)
        cov = _valid_correlation(correlation) * np.outer(sd, sd)
        np.fill_diagonal(cov, sd**2)
        note = f"with more than {_MOST_CONTROLLED} outputs, the correlations in cov are plain ones"
        notes = (note,) if k > _MOST_CONTROLLED and controlled.any() else ()
        return Report({"cov": (cov + cov.T) / 2}, notes=notes)
