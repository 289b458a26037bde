"""The controls of one Gaussian, one expansion and one proposal."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._native.poisson import Plan, rates
from ..._proposal import law_of
from ..._rows import Rows
from ..._saving import saved_as
from ..._types import Floats, Indices, Kernel
from ..control import Control
from .expansion import Expansion
from .gaussian import Gaussian, cholesky_pair, whitened_cov
from .weights import combine

# An accepted move is modelled as an autoregression. Long steps make its coefficient negative, and
# at −1 even powers would never mix.
_LEAST_AUTOREGRESSION = -0.7


class Solution:
    """Approximate solutions of the Poisson equation for each column, and their controls."""

    def __init__(
        self, kernel: Kernel, proposal_cov: Floats, gaussian: Gaussian, expansion: Expansion
    ) -> None:
        self._law = law_of(kernel)
        root, inverse_root = cholesky_pair(proposal_cov)
        variances, vectors = whitened_cov(gaussian.cov, inverse_root)
        axes, dim, mala = root @ vectors, len(root), self._law.langevin
        rate, acceptance = rates(mala, variances)
        self._expansion, self._directions = expansion, len(expansion.directions)
        self._linear = axes.T @ expansion.linear / rate[:, None]
        self._radial = 1 / (acceptance * np.sqrt(2 * dim))

        # The solution for a square is a quadratic form with 1 / (rate_i + rate_j) in it. With the
        # geometric mean for the arithmetic one it is again a square, tilted to the slow axes.
        tilted = expansion.directions @ axes / np.sqrt(rate)
        slowness = tilted**2 @ variances
        tilted /= np.sqrt(slowness)[:, None]
        length = np.linalg.norm(tilted, axis=1)
        self._degree = len(expansion.powers) + 1
        self._plan = Plan(
            mala,
            np.ascontiguousarray(gaussian.mean),
            axes,
            vectors.T @ inverse_root,
            variances,
            self._degree,
            tilted / length[:, None],
        )

        # He_p decays at the rate acceptance (1 − ρ^p), where ρ is that of an accepted move.
        rho = np.maximum(1 - 1 / (slowness * acceptance), _LEAST_AUTOREGRESSION)
        rho, slowness, length = (each[expansion.along] for each in (rho, slowness, length))
        self._powers = np.zeros((self._degree, len(length)))
        for p, coefficients in enumerate(expansion.powers, start=2):
            decay = np.polyval(np.ones(p), rho) / slowness
            monomials = np.polynomial.hermite_e.herme2poly(np.eye(p + 1)[p])
            for q in range(1, p + 1):
                self._powers[q - 1] += coefficients * monomials[q] * length**q / decay

    def sums(self, rows: Rows, edges: Indices) -> tuple[Floats, int]:
        """Segment sums of the columns' controls and then that of ‖u‖², and the lost rows."""
        raw, lost = self._plan.sums(self._law.as_mala(rows), edges)
        dim, width = self._linear.shape
        sums = np.empty((len(raw), width + 1))
        with np.errstate(invalid="ignore", over="ignore"):  # what overflows gets no weight
            sums[:, :width] = raw[:, :dim] @ self._linear
            sums[:, width] = raw[:, dim] * self._radial
            powers = raw[:, dim + 1 :].reshape(len(raw), self._degree, self._directions)
            ridges = np.einsum("spt,pt->ts", powers[:, :, self._expansion.along], self._powers)
            np.add.at(sums.T, self._expansion.column, ridges)
        return sums, lost


@saved_as("poisson")
@dataclass(frozen=True)
class PoissonControl(Control):
    """The fitted control, for new draws that were proposed with `proposal_cov`."""

    kernel: Kernel
    proposal_cov: Floats
    gaussian: Gaussian
    expansion: Expansion
    weights: Floats  # see `combine`
    partners: Indices

    @property
    def needs(self) -> tuple[str, ...]:
        return law_of(self.kernel).needs

    def for_proposal(self, proposal_cov: Floats) -> "PoissonControl":
        if np.array_equal(proposal_cov, self.proposal_cov):
            return self
        return replace(self, proposal_cov=proposal_cov)

    def sums(self, rows: Rows, edges: Indices) -> Floats:
        return combine(self._solution.sums(rows, edges)[0], self.weights, self.partners)

    @cached_property
    def _solution(self) -> Solution:
        return Solution(self.kernel, self.proposal_cov, self.gaussian, self.expansion)
